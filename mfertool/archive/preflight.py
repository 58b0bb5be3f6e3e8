"""What is checked before a folder run writes anything."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from mfertool.archive.discovery import Discovery, walk_folders
from mfertool.archive.ledger import Ledger
from mfertool.archive.manifest import CHECKSUMS, MANIFEST, Manifest, read_checksums
from mfertool.archive.names import RESERVED
from mfertool.archive.plan import RunOptions, key_mark
from mfertool.archive.rows import Row
from mfertool.base.errors import DataError, UsageError
from mfertool.base.text import listed
from mfertool.conversion.identities import read_key
from mfertool.conversion.options import Options
from mfertool.conversion.stages import NAMES_ARE_KEPT
from mfertool.conversion.superseding import SUPERSEDED
from mfertool.disk.scratch import is_scratch
from mfertool.formats.sources import locate
from mfertool.proof import RESTORE_SUFFIX


def lies_in(path: str | os.PathLike[str], folder: str | os.PathLike[str]) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def check_call(sources: Sequence[Path], dest: Path, options: Options) -> None:
    for source in sources:
        if not os.path.lexists(source):
            locate(source)
    if len(sources) == 1 and sources[0].is_dir() and dest.is_dir() and dest.samefile(sources[0]):
        raise UsageError("is the source folder. Choose another, or one inside it.", path=dest)
    for path, what in ((options.map, "The table of who is who"), (options.pseudonyms, "The key")):
        if path and lies_in(path, dest):
            raise UsageError(
                f"lies in DEST. {what} must not be handed over with it; keep it outside.", path=path
            )
    if options.annotations and (len(sources) > 1 or sources[0].is_dir()):
        raise UsageError("--annotations belong to one recording. Name one SOURCE.")
    if not os.path.lexists(dest / MANIFEST):
        _check_no_originals(sources, dest)


def _check_no_originals(sources: Sequence[Path], dest: Path) -> None:
    """DEST is never read as a source, so recordings in it would be left behind in silence."""
    if dest.is_dir() and any(
        s.is_dir() and lies_in(dest, s) and not dest.samefile(s) for s in sources
    ):
        for found in Discovery([dest]):
            if found.is_recording():
                raise UsageError(
                    f"lies in the source, and holds recordings of its own, such as {found.origin}. "
                    "Choose a new or empty folder.",
                    "output is a source",
                    dest,
                )


class EarlierRuns:
    """Loads the manifest in DEST, and sees that it is ours, whole, and fit to be added to."""

    def __init__(self, dest: Path, options: Options, run: RunOptions) -> None:
        self._dest, self._options, self._run = dest, options, run
        self.warnings: list[str] = []
        self.unsound = False  # and accepted so

    def load(self, ledger: Ledger) -> Iterator[Row]:
        manifest, kinds = Manifest(self._dest), set()
        for row in manifest:
            ledger.load(row)
            if row["output_files"] or row["options"].get("pseudonyms") or self._options.pseudonyms:
                stated = (row["earlier"] or row)["options"]
                kinds.add(
                    str(
                        stated.get("pseudonyms")
                        or ("anonymous" if stated.get("anonymize") else "identified")
                    )
                )
            yield row
        if manifest.foreign:
            raise _someone_elses(manifest.path)
        stray = any(
            entry is None or not (entry[0] == MANIFEST or ledger.lists(*entry))
            for entry in read_checksums(self._dest)
        )
        if stray and not ledger.has_earlier_rows:
            raise _someone_elses(self._dest / CHECKSUMS)
        if manifest.damage or stray:
            self._accept(
                manifest.path if manifest.damage else self._dest / CHECKSUMS,
                manifest.damage or "it has lines that the manifest does not",
            )
        self._check_mixing(kinds, ledger)

    def _accept(self, path: Path, damage: str) -> None:
        if not self._run.accept_loss:
            raise DataError(
                f"{damage}, so a row may be lost. Put it back from a backup, or go on without it "
                "with --accept-loss, which keeps a copy.",
                "damaged manifest",
                path,
            )
        self.unsound = True
        self.warnings.append(f"{path}: {damage}; a copy is kept in {SUPERSEDED}/")

    def _check_mixing(self, kinds: set[str], ledger: Ledger) -> None:
        options, dest = self._options, self._dest
        if options.pseudonyms:
            mine = key_mark(read_key(options.pseudonyms))
            strange = (
                not ledger.has_earlier_rows
                and dest.is_dir()
                and any(
                    not (is_scratch(n) or n in RESERVED[:2] or re.fullmatch("P[0-9A-F]{16}", n))
                    for n in os.listdir(dest)
                )
            )
            if strange or kinds - {mine}:
                what = (
                    "other files"
                    if strange or kinds & {"identified", "anonymous"}
                    else "pseudonyms under another key"
                )
                raise UsageError(
                    f"holds {what}, which pseudonyms are never mixed with. Choose a new folder.",
                    "mixed output",
                    dest,
                )
        elif kinds - {"identified", "anonymous"}:
            raise UsageError(
                "holds pseudonyms, and takes nothing else. Give the same --pseudonyms, or choose "
                "a new folder.",
                "mixed output",
                dest,
            )
        elif options.anonymize and "identified" in kinds:
            raise UsageError(
                "holds outputs that identify their patients, and they are never deleted. Choose "
                "a new folder for anonymous ones.",
                "mixed output",
                dest,
            )
        elif options.anonymize:
            self.warnings.append(
                f"{NAMES_ARE_KEPT}. The manifest has the sources' paths and hashes"
            )
            self._name_restore_files()
        elif "anonymous" in kinds:
            self.warnings.append(
                f"{dest} holds anonymous outputs, and now gets identified ones too"
            )

    def _name_restore_files(self) -> None:
        walk = walk_folders(self._dest) if self._dest.is_dir() else ()
        found = (str(f / n) for f, names, _ in walk for n in names if n.endswith(RESTORE_SUFFIX))
        if names := listed(islice(found, 100), 3):
            self.warnings.append(f"these restore files identify their patients: {names}")


def _someone_elses(path: Path) -> UsageError:
    return UsageError(
        "is not from an earlier run here, and is never replaced, even with --force. Move it "
        "away, or choose another DEST.",
        "output exists",
        path,
    )
