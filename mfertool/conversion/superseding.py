"""Keep outputs that are about to be displaced: any of them may be the last copy of a recording."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from mfertool.base.errors import DataError, system_error
from mfertool.conversion.stages import Conversion
from mfertool.disk import scratch as hidden
from mfertool.disk.staging import Staging, sync_file, sync_folder
from mfertool.proof.digests import Digest, digest, is_intact
from mfertool.proof.restore_file import RestoreFile

SUPERSEDED = "superseded"


def home_of(dest: Path, name: str, files: Sequence[Digest]) -> Path:
    """A folder of its own for each set of files, and always the same one."""
    listing = "".join(
        sorted(f"{entry['sha256']} {PurePosixPath(entry['path']).name}" for entry in files)
    )
    mark = hashlib.sha256(os.fsencode(listing)).hexdigest()[:12]
    path = PurePosixPath(name)
    return dest / SUPERSEDED / path.parent / f"{os.fsdecode(os.fsencode(path.name)[:200])}.{mark}"


def keep(
    paths: Sequence[Path],
    home: Path,
    staging: Staging,
    describe: Callable[[Path], None] | None = None,
) -> None:
    """Give these files a second name in `home`, which appears whole or not at all.

    `describe` may add files to the folder. The caller replaces or removes the first names.
    """
    import shutil

    try:
        home.parent.mkdir(parents=True, exist_ok=True)
        folder = hidden.make(staging.root)
        try:
            for path in paths:
                try:
                    os.link(path, folder / path.name)
                except OSError:  # some disks have no hard links
                    shutil.copy2(path, folder / path.name)
                    sync_file(folder / path.name, os.O_RDONLY)
            if describe:
                describe(folder)
            sync_folder(folder)
            os.rename(folder, home)
        finally:
            hidden.remove(folder)
    except OSError as error:
        raise system_error(error, home, "write") from error
    for parent in list(home.parents)[:8]:
        sync_folder(parent)


def restorable(path: Path) -> RestoreFile | None:
    """The restore file at `path`, if there is one and all that it needs is beside it."""
    if not os.path.isfile(path):
        return None
    try:
        restore = RestoreFile(path)
        restore.check_outputs()
    except DataError:
        return None
    return restore


def keep_earlier(conversion: Conversion, staging: Staging) -> list[Path]:
    """Set aside a reversible result that would be broken. Returns its files that are to go."""
    folder, name = conversion.path.parent, conversion.restore_name
    if (earlier := restorable(folder / name)) is None:
        return []
    files = [*earlier.outputs, digest(earlier.path, name)]
    touched = [entry for entry in files if entry["path"] in staging.names]
    if all(is_intact(staging.root, entry) for entry in touched):
        return []
    inputs = {os.path.realpath(path) for path in conversion.inputs}
    if not (name in staging.names and RestoreFile(staging.path(name)).sources == earlier.sources):
        home = home_of(folder, conversion.path.stem, files)
        if not home.exists():
            keep([folder / entry["path"] for entry in files], home, staging)
        conversion.result.warn(
            f"the earlier outputs restore {earlier.sources[0]['path']}, patient's details and all, "
            f"and may be its only copy; they were moved to {home}"
        )
    rest = (folder / entry["path"] for entry in files if entry not in touched)
    return [path for path in rest if os.path.realpath(path) not in inputs]
