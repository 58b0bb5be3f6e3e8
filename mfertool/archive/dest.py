"""A DEST that is open for writing: its lock, its scratch folder and its books."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from mfertool.archive import messages
from mfertool.archive.act import keep_row, remains
from mfertool.archive.contents import Contents
from mfertool.archive.index import Books, Index, Packed
from mfertool.archive.manifest import Line, Manifest, end_last_line, row_of, sealed, write_books
from mfertool.archive.rows import SUPERSEDED
from mfertool.base.errors import MfertoolError, system_error
from mfertool.base.messages import Message
from mfertool.batch.database import Database
from mfertool.disk.files import Journal
from mfertool.disk.folders import UnsyncedFolders, make_folders, prune, remove_if_empty
from mfertool.disk.guard import BOOKS, CHECKSUMS, MANIFEST, Guard, Kept, chunks_of
from mfertool.disk.names import within
from mfertool.disk.privacy import Privacy
from mfertool.disk.scratch import Scratch, sweep
from mfertool.disk.staging import Staging
from mfertool.proof.digests import State, digest, state_of

_ANNOUNCED = ".rows"


def announce(row: Packed, staging: Staging) -> None:
    """A worker notes a row before it places the files, so that a kill leaves none unlisted."""
    if row.sums:
        path = staging.root.with_name(staging.root.name + _ANNOUNCED)
        with contextlib.closing(Journal(path, Privacy(0o600), staging.system)) as notes:
            notes.append(sealed(row.line))


class OpenDest:
    """Entering locks DEST and reads its books. Nothing in it is changed before `begin`.

    A new DEST is no easier to enter than the folder `like`. `rescued` has an output of each row
    that a stopped run had finished and not yet recorded.
    """

    def __init__(self, path: Path, guard: Guard, db: Database, like: Path | None = None) -> None:
        self.path, self._guard, self._like = path, guard, like
        self.index, self._system = Index(db, path), guard.system
        self._stack, self._unsynced = contextlib.ExitStack(), UnsyncedFolders(guard.system)
        self._privacy, self.rescued = Privacy(), list[str]()
        self._journal: Journal | None = None
        self._last_folder, self._folders = "", [path]

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            try:
                made = make_folders(self.path, self._system, self._like)
            except OSError as error:
                raise system_error(error, self.path, "write") from error
            stack.callback(remove_if_empty, made, self._system)
            self._lock = stack.enter_context(contextlib.closing(self._guard.lock(self.path)))
            self.books = self.index.load()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._stack:
            if self._journal:
                try:
                    self._end(self._journal, stopped=kind is not None)
                except MfertoolError:
                    if kind is None:  # else the first error is the one to tell; the journal stands
                        raise

    @property
    def is_damaged(self) -> bool:
        return bool(self.books.damage or self.books.checksum_damage)

    @property
    def mark(self) -> str:
        """It changes only when a run ends."""
        sums = self.path / CHECKSUMS
        return digest(sums).sha256[:8] if sums.is_file() else "0" * 8

    def begin(self, privacy: Privacy, mend: Callable[[], None] = lambda: None) -> None:
        """`privacy` is what the run's sources allow. Damaged books need `mend` to be mended."""
        self._privacy = privacy
        for book in BOOKS:  # they list the earlier sources too
            with contextlib.suppress(OSError):
                self._privacy = self._privacy.within(os.stat(self.path / book))
        try:
            sweep(self.path, self._system, self._rescue)
            self.scratch = self._stack.enter_context(Scratch(self.path, self._system))
        except OSError as error:
            raise system_error(error, self.path, "write") from error
        mend()
        assert not self.is_damaged, "its lines would be lost"
        if self.rescued:
            self._write()
        self._open_journal()

    def _open_journal(self) -> None:
        self._journal = Journal(self.path / MANIFEST, self._privacy, self._system)
        end_last_line(self._journal)

    def record(self, row: Packed, *, changed: bool = True) -> None:
        assert self._journal
        self.index.put(row)
        if changed:
            self._journal.append(sealed(row.line))
            if row.folder != self._last_folder:
                self._last_folder, folder = row.folder, within(self.path, row.folder)
                self._folders = [folder, *folder.parents[: row.folder.count("/") + 1]]
            self._unsynced.add(*self._folders)

    def record_in(self, folder: str, row: Packed) -> None:
        """The same, for any folder of DEST that has books of its own."""
        if folder:
            self.index.add(row_of(row.line), folder)
            self._write(folder)
        else:
            self.record(row)

    def drop_spares(self, spares: Sequence[Kept]) -> None:
        """Those that guarded against a kill while the rows so far were being recorded."""
        if spares and self._journal:
            self._unsynced.sync()
            self._journal.sync()
            for spare in spares:
                self._guard.drop_spare(spare, self.scratch.path)

    def rewrite(self, folder: str = "") -> None:
        """For a change that no later line of the journal can state."""
        if folder or not self._journal:
            self._write(folder)
        else:
            self._journal.close()
            self._write()
            self._open_journal()

    def _write(self, folder: str = "") -> None:
        """One row for each source, and every output's hash."""
        with Staging(self.index.place(folder), self._system, privacy=self._privacy) as staging:
            write_books(staging, *self.index.sorted_rows(folder))
            self._guard.replace_books(staging, self._lock)

    def _end(self, journal: Journal, *, stopped: bool) -> None:
        journal.close()
        # Closing it frees room, if that is what has run out.
        self.scratch.close(self._rescue if stopped else None)
        self._unsynced.sync()
        prune(self.path / SUPERSEDED, self._system)
        self._write()

    def _rescue(self, scratch: Path) -> None:
        """List what the workers of a stopped run had placed, or were placing."""
        for name in (name for name in os.listdir(scratch) if name.endswith(_ANNOUNCED)):
            staged = scratch / name.removesuffix(_ANNOUNCED)
            with contextlib.suppress(MfertoolError):  # the files are then merely unlisted
                for line in Manifest(scratch, name).lines():
                    known = self.index.line(*line.row.key) == line.text
                    if not (known or line.changed) and self._finish_placing(line, staged):
                        self.index.add(line.row, line=line.text)
                        self.rescued.append(line.row.output_files[0].path)

    def _finish_placing(self, line: Line, staged: Path) -> bool:
        moves = []
        for file in reversed(line.row.output_files):  # so the header comes last
            place = within(self.path, file.path)
            found = place if os.path.lexists(place) else staged / place.name
            if state_of(found, file) is not State.INTACT:
                return False
            moves += [(found, place)] if found != place else []
        try:
            for found, place in moves:
                self._system.move(found, place)
        except OSError:
            return False
        return True

    def mend(self) -> tuple[Contents, list[Message]]:
        """Make each damaged manifest anew. A copy of what there was goes to superseded/."""
        contents, said = Contents(self.index, self.books), []
        contents.recover()
        for folder in sorted(contents.mended | contents.books.keys()):
            books = contents.books.get(folder)
            damage = books and (books.damage or books.checksum_damage)
            if books and damage:
                self._keep_books(books)
                book = books.manifest.folder / (MANIFEST if books.damage else CHECKSUMS)
                kind = messages.REPAIRED if books.damage else messages.SUMS_REPAIRED
                said.append(kind(path=str(book), damage=damage))
            if damage or folder in contents.mended or (books and books.lacking):
                self._write(folder)
        self.books.damage = self.books.checksum_damage = None
        return contents, said

    def _keep_books(self, books: Books) -> None:
        paths = [path for name in BOOKS if (path := books.manifest.folder / name).is_file()]
        files = [digest(path, f"{path.name}.old") for path in paths]

        def copy(home: Staging) -> None:
            for path, file in zip(paths, files, strict=True):
                with home.create(file.path) as twin:
                    twin.writelines(chunks_of(path))

        row, scratch = remains(files, "manifest", messages.OLD_BOOKS()), self.scratch.path
        with Staging(self.path, self._system, privacy=self._privacy, scratch=scratch) as staging:
            keep_row(self._guard, self.path, staging, row, [], add=copy)
