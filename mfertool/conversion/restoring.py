"""Rebuild one original from its restore file, or from the copy that was stored of it."""

import contextlib
import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from mfertool.base.errors import DataError, UsageError
from mfertool.base.progress import Progress, no_progress
from mfertool.codec.storage import SourceFile
from mfertool.conversion.options import Result
from mfertool.conversion.superseding import restorable
from mfertool.disk.permissions import Privacy
from mfertool.disk.staging import Staging, check_free
from mfertool.formats.sources import locate
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.digests import Digest, bare, is_intact
from mfertool.proof.restore_file import RestoreFile

_COPY_BYTES = 1 << 20
# What a manifest says of a source file: a digest, and perhaps `mode`, `mtime_ns` and `link`.
Stated = Mapping[str, Any]


def missing_restore_file(path: Path) -> DataError:
    return DataError(
        "is missing. Put it back; it is made by convert --reversible.", "missing piece", path
    )


def open_restore_file(source: Path) -> RestoreFile:
    """`source` is the restore file, or an output beside it."""
    if source.suffix == RESTORE_SUFFIX:
        return RestoreFile(locate(source))
    for path in (Path(f"{source}{RESTORE_SUFFIX}"), source.with_suffix(RESTORE_SUFFIX)):
        if path.is_file():
            return RestoreFile(path)
    locate(source)
    raise missing_restore_file(source.with_suffix(RESTORE_SUFFIX))


def check_within(path: Path, root: Path | None) -> None:
    """A link on the way to `path` may lead anywhere."""
    if root and not Path(os.path.realpath(path.parent)).is_relative_to(os.path.realpath(root)):
        raise DataError(
            "would lie outside DEST, by way of a link, so it was not written.", "unsafe path", path
        )


def set_times_and_mode(path: Path, stated: Stated) -> None:
    """No file is made to run as its owner, whatever a manifest says."""
    with contextlib.suppress(
        OSError, NotImplementedError, OverflowError
    ):  # some disks have neither
        if "mtime_ns" in stated:
            os.utime(path, ns=(stated["mtime_ns"],) * 2, follow_symlinks=not path.is_symlink())
        if "mode" in stated and not path.is_symlink():
            os.chmod(path, stated["mode"] & (0o3777 if path.is_dir() else 0o777))


class Restoration:
    """Files that appear together, each once its SHA-256 is the original's.

    `dest` is where the first goes, and the others keep their places beside it. With a `root`,
    nothing is written outside that, and a file that is there already with its right bytes stays.
    """

    def __init__(self, dest: Path, *, force: bool, root: Path | None = None) -> None:
        self._dest, self._force, self._root = dest, force, root

    def rebuild(
        self, restore: RestoreFile, stated: Sequence[Stated] = (), progress: Progress = no_progress
    ) -> Result:
        if stated and [e["sha256"] for e in stated] != [e["sha256"] for e in restore.sources]:
            message = "is not the one that the manifest lists. Get a sound copy."
            raise DataError(message, "changed piece", restore.path)
        inputs = [restore.path, *(restore.path.with_name(e["path"]) for e in restore.outputs)]
        entries = [
            {**known, **entry}
            for entry, known in zip(restore.sources, stated or repeat({}), strict=False)
        ]
        return self._write(entries, inputs, partial(restore.rebuild, progress=progress))

    def copy(self, stored: Path, stated: Stated) -> Result:
        def chunks() -> Iterator[memoryview]:
            if not stored.is_file():
                raise DataError("is missing. Put it back.", "missing piece", stored)
            file, hashed = SourceFile(stored), hashlib.sha256()
            for start in range(0, file.size, _COPY_BYTES):
                hashed.update(data := file.read(start, min(_COPY_BYTES, file.size - start)).data)
                yield data
            if hashed.hexdigest() != stated["sha256"]:
                raise DataError(
                    "has changed since it was stored. Get a sound copy.", "changed piece", stored
                )

        return self._write([stated], [stored], lambda write: write(bare(stated), chunks()))

    def _write(
        self,
        entries: Sequence[Stated],
        inputs: list[Path],
        make: Callable[[Callable[[Digest, Iterator[memoryview]], None]], object],
    ) -> Result:
        paths = {entry["path"]: self._dest.parent / entry["path"] for entry in entries}
        paths[entries[0]["path"]] = self._dest
        if len(set(paths.values())) < len(paths):
            raise UsageError(
                "is the name of another file of this record. Name a folder.", path=self._dest
            )
        wanted = {
            e["path"]: e
            for e in entries
            if "link" not in e and self._is_due(paths[e["path"]], e, inputs)
        }
        with contextlib.ExitStack() as stack:
            stagings: dict[Path, Staging] = {}

            def write(entry: Digest, chunks: Iterator[memoryview]) -> None:
                if entry["path"] not in wanted:
                    deque(chunks, maxlen=0)
                    return
                path = paths[entry["path"]]
                if path.parent not in stagings:
                    made = Staging(
                        path.parent, privacy=Privacy.of(inputs[:1]), sweeping=not self._root
                    )
                    stagings[path.parent] = stack.enter_context(made)
                with stagings[path.parent].create(path.name) as file:
                    file.writelines(chunks)

            make(write)
            for staging in reversed(stagings.values()):
                staging.commit(staging.names[0], settle=not self._root)
        for name, entry in wanted.items():
            set_times_and_mode(paths[name], entry)
        note, outputs = f"SHA-256 {entries[0]['sha256']}", list(map(str, paths.values()))
        return Result(str(inputs[0]), "converted", outputs, True, True, [note], verifier="SHA-256")

    def _is_due(self, path: Path, entry: Stated, inputs: list[Path]) -> bool:
        check_within(path, self._root)
        if (
            self._root
            and not path.is_symlink()
            and is_intact(path.parent, bare(entry) | {"path": path.name})
        ):
            return self._force and not any(each.exists() and path.samefile(each) for each in inputs)
        check_free(path, inputs, force=self._force)
        if path.suffix == RESTORE_SUFFIX and restorable(path):
            raise UsageError(
                "is a restore file, which is never replaced. Name another DEST.", path=path
            )
        return True
