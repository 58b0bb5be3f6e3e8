"""What is checked before a folder run writes anything."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from mfertool.archive import messages
from mfertool.archive.contents import dest_around, has_our_manifest, name_in
from mfertool.archive.dest import OpenDest
from mfertool.archive.look import is_restore_name
from mfertool.archive.manifest import Manifest, damage_error, read_checksums
from mfertool.archive.rows import ANONYMOUS, IDENTIFIED
from mfertool.base.errors import UsageError
from mfertool.base.messages import Message
from mfertool.base.text import listed
from mfertool.batch.discovery import Discovery, walk_folders
from mfertool.conversion.messages import NAMES_AND_HASHES_KEPT
from mfertool.conversion.options import Options
from mfertool.disk.guard import BOOKS, CHECKSUMS, MANIFEST
from mfertool.disk.paths import lies_in, real, same
from mfertool.disk.scratch import is_scratch
from mfertool.formats.sources import locate
from mfertool.transforms.pseudonymize import Key

_PSEUDONYM = re.compile("P[0-9A-F]{16}")


def check_call(sources: Sequence[Path], dest: Path, options: Options) -> None:
    for source in sources:
        if not os.path.lexists(source):
            locate(source)
    folders = [source for source in sources if source.is_dir()]
    if len(sources) == 1 and folders and same(dest, folders[0]):
        raise UsageError("is the source folder. Choose another, or one inside it.", path=dest)
    for path, what in ((options.map, "The table of who is who"), (options.pseudonyms, "The key")):
        if path and lies_in(path, dest):
            message = f"lies in DEST. {what} must not be handed over with it; keep it outside."
            raise UsageError(message, path=path)
    if options.annotations and (len(sources) > 1 or folders):
        raise UsageError("--annotations belong to one recording. Name one SOURCE.")
    if options.set and (len(sources) > 1 or folders):
        raise UsageError("--set is for one SOURCE. For many, give a table with --patients.")
    if options.patients and options.hides_patient and lies_in(options.patients, dest):
        message = "lies in DEST, and names the patients. Keep it outside."
        raise UsageError(message, path=options.patients)
    check_not_nested(dest)
    in_source = any(lies_in(dest, folder) and not same(dest, folder) for folder in folders)
    if in_source and dest.is_dir() and not os.path.lexists(dest / MANIFEST):
        _check_no_originals(dest)


def check_not_nested(dest: Path) -> None:
    """Two manifests would claim the same files. One that an earlier release began may go on."""
    outer = dest_around(Path(real(dest)))
    if outer and has_our_manifest(outer):
        start = name_in(outer, Path(real(dest))) + "/"
        claimed = any(f.path.startswith(start) for row in Manifest(outer) for f in row.output_files)
        if claimed or not has_our_manifest(dest):
            message = (
                f"lies in another DEST, by {outer / MANIFEST}. Name that, or a folder outside it."
            )
            raise UsageError(message, "nested output", dest)


def _check_no_originals(dest: Path) -> None:
    """DEST is never read as a source, so recordings in it would be left behind in silence."""
    for found in () if (dest / CHECKSUMS).exists() else Discovery([dest]):
        if found.is_recording():
            raise UsageError(
                f"lies in the source, and holds recordings of its own, such as {found.origin}. "
                "Choose a new or empty folder.",
                "output is a source",
                dest,
            )


def check_books(dest: OpenDest, *, accept_loss: bool) -> None:
    """They must be ours, and whole unless their loss is accepted."""
    books, sums = dest.books, dest.path / CHECKSUMS
    has_rows = books.manifest.ours or dest.index.loaded
    evidently_ours = has_rows or (dest.is_damaged and _sums_a_restore_file(dest.path))
    if not evidently_ours and (books.manifest.foreign or dest.is_damaged):
        raise UsageError(
            "is not from an earlier run here, and is never replaced, even with --force. Move it "
            f"away, or choose another DEST. If it is ours, run: mfertool repair {dest.path}",
            "output exists",
            books.manifest.path if books.manifest.foreign else sums,
        )
    if dest.is_damaged and not accept_loss:
        path = books.manifest.path if books.damage else sums
        raise damage_error(path, books.damage or books.checksum_damage or "")


def _sums_a_restore_file(dest: Path) -> bool:
    return any(line and is_restore_name(line[0]) for line in read_checksums(dest))


def check_audience(dest: OpenDest, options: Options, key: Key | None) -> list[Message]:
    """Identified outputs never lie unmentioned beside anonymous ones."""
    path, there = dest.path, dest.index.audiences
    keyed = there - {IDENTIFIED, ANONYMOUS}
    if key and (there - keyed or (not dest.index.loaded and _has_other_files(path))):
        raise _mixed(path, "other files, which pseudonyms are never mixed with")
    if key and keyed - {key.mark}:
        raise _mixed(path, "pseudonyms under another key, which pseudonyms are never mixed with")
    if keyed and not key:
        what = "pseudonyms, and takes nothing else"
        raise _mixed(path, what, "Give the same --pseudonyms, or choose a new folder")
    if options.anonymize and not key:
        if IDENTIFIED in there:
            what = "outputs that identify their patients, and they are never deleted"
            raise _mixed(path, what, "Choose a new folder for anonymous ones")
        return [NAMES_AND_HASHES_KEPT(), *_name_restore_files(path)]
    return [messages.NOW_IDENTIFIED(dest=str(path))] if ANONYMOUS in there else []


def _mixed(dest: Path, what: str, way_out: str = "Choose a new folder") -> UsageError:
    return UsageError(f"holds {what}. {way_out}.", "mixed output", dest)


def _has_other_files(dest: Path) -> bool:
    names = os.listdir(dest) if dest.is_dir() else []
    return any(not (is_scratch(n) or n in BOOKS or _PSEUDONYM.fullmatch(n)) for n in names)


def _name_restore_files(dest: Path) -> list[Message]:
    walk = walk_folders(dest) if dest.is_dir() else ()
    found = (str(folder / n) for folder, names, _ in walk for n in names if is_restore_name(n))
    names = listed(islice(found, 100), 3)
    return [messages.NAMED_FILES_BESIDE(names=names)] if names else []
