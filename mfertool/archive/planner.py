"""Before any work of a folder run: enter each source in the ledger, and settle the names."""

import contextlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from mfertool.archive import ledger, names
from mfertool.archive.database import Database
from mfertool.archive.discovery import Discovery, Found
from mfertool.archive.ledger import Ledger, Planned
from mfertool.archive.names import Names, mirrored, name_key, usable_stem
from mfertool.archive.plan import RunOptions
from mfertool.archive.preflight import lies_in
from mfertool.archive.rows import Row, hashes
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.conversion.identities import read_key
from mfertool.conversion.options import Options, Result
from mfertool.disk.permissions import Privacy
from mfertool.formats.table import target_named
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.digests import digest

SCHEMA = ledger.SCHEMA + names.SCHEMA


class Planner:
    """After `discover`, `run` knows where the sources lie, and `privacy` what they all allow."""

    def __init__(self, db: Database, dest: Path, options: Options, run: RunOptions) -> None:
        self._dest, self._options, self.run = dest, options, run
        self._target = target_named(options.to or "")
        self._key = read_key(options.pseudonyms) if options.pseudonyms else None
        self.ledger = Ledger(db, self._target.output.family)
        self.names = Names(db, self._target)
        self.privacy, self.excluded = Privacy(), 0

    def discover(self, sources: Sequence[Path]) -> None:
        dest, run = self._dest, self.run
        roots = tuple(os.path.realpath(source) for source in sources if source.is_dir())
        dest_in_source = any(lies_in(dest, root) for root in roots)
        overlaps = dest_in_source or any(lies_in(source, dest) for source in sources)
        self.run, home = run._replace(roots=roots, overlaps=overlaps), Path(os.path.realpath(dest))
        discovery = Discovery(
            sources, self._options.reading, skip=dest, exclude=run.exclude, everything=run.whole
        )
        for found in discovery:
            self._enter(found)
            with contextlib.suppress(OSError):
                self.privacy = self.privacy.within(os.stat(found.path))
            if overlaps or os.path.islink(found.path):
                self._protect(Path(os.path.realpath(found.path)), home)
        if discovery.empty:
            message = "holds no files. Check the name, and that the disk is mounted."
            raise UsageError(message, "empty source", discovery.empty[0])
        self.excluded = discovery.excluded

    def _token(self, purpose: str, text: str) -> str:
        return self._key.token(purpose, text)[:32] if self._key else text

    def _enter(self, found: Found) -> None:
        given, wish, stem = str(found.path), mirrored(found.origin), found.path.stem
        folder, slash, _ = wish.rpartition("/")
        verdict = Result.of_error(given, found.error) if found.error else None
        kind: str = "other" if found.kind == "file" else found.kind
        if not verdict and found.is_recording(self._options.reading):
            kind, stem = "recording", usable_stem(stem, self._target.format.names)
            wish = folder + slash + stem
        key = self._token("path", os.path.abspath(given))
        planned = Planned(key, given, self._token("origin", found.origin), kind, None, verdict)
        self.ledger.add(planned, wish, renamed=stem != found.path.stem)
        if "." in folder or kind == "folder":
            for parent in (folder, *map(str, PurePosixPath(folder).parents)):
                self.names.reserve(parent if parent != "." else "")

    def _protect(self, real: Path, home: Path) -> None:
        """A source within DEST keeps its name from every output, even with --force."""
        if real.is_relative_to(home) and real != home:
            self.names.reserve(real.relative_to(home).as_posix())
            self.run = self.run._replace(overlaps=True)

    def settle_names(self, earlier: Iterable[Row]) -> None:
        for old in earlier:
            if old["stored"] and old["output_files"]:
                self.names.reserve(old["name"] or "")
            elif old["name"]:
                self.names.claim(old["name"], old["source_path"])
        for planned, wish in self.ledger.unnamed():
            row = self.ledger.row(planned.key) or self._moved(planned)
            if row and row["output_files"] and not (self.run.resume or self._options.force):
                raise UsageError(
                    f"already holds a conversion of {planned.given}. Use --resume to do only what "
                    "is unfinished or changed, or --force to do it all again.",
                    "output exists",
                    self._dest,
                )
            if planned.kind == "recording" and not self._key:
                self.ledger.set_name(planned.key, self._name_for(planned, wish, row))

    def _name_for(self, planned: Planned, wish: str, row: Row | None) -> str:
        suffixes = [self._target.output.suffix, *self._target.format.further_suffixes]
        suffixes += [RESTORE_SUFFIX] * self._options.reversible

        def usable(name: str) -> bool:
            """Another format's run may have a restore file or a stored copy of that name."""
            taken = self.ledger.taken(name, planned.key)
            return not (taken and any(name_key(name + suffix) in taken for suffix in suffixes))

        if row and row["name"] and not row["stored"] and usable(row["name"]):
            return str(row["name"])
        # Its own stored copy makes way for its outputs.
        stored_as = row and str(PurePosixPath(row["name"] or "?").with_suffix(""))
        if stored_as == wish and not self.ledger.is_converted(wish):
            self.names.hand_over(wish, planned.key)
        return self.names.for_recording(wish, planned.key, usable)

    def _moved(self, planned: Planned) -> Row | None:
        """The row of this very file from before its archive was moved or mounted elsewhere."""
        for row in self.ledger.rows_from(planned.origin) if self.ledger.has_earlier_rows else ():
            was_at = row["source_path"]
            if self.ledger.is_planned(was_at) or (not self._key and os.path.lexists(was_at)):
                continue
            with contextlib.suppress(MfertoolError):
                if hashes(row["source_files"])[:1] == self._hash_of(planned):
                    if row["name"] and not row["stored"]:
                        self.names.hand_over(row["name"], planned.key)
                    return self.ledger.move_row(row, planned.key)
        return None

    def _hash_of(self, planned: Planned) -> list[str]:
        """As its row would state it; none for what is no file."""
        if planned.kind in ("folder", "link") or not os.path.isfile(planned.given):
            return []
        plain = digest(planned.given, "")["sha256"]
        return [self._key.token("content", plain) if self._key else plain]
