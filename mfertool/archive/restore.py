"""Run the restore plan into a folder, or one entry of it into a file."""

import os
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from mfertool.archive import guard_for, messages
from mfertool.archive.contents import Contents, dest_around, name_in, unbagged
from mfertool.archive.entry import Chunks, Entry, into_hash, run_entry
from mfertool.archive.index import Index
from mfertool.archive.look import row_of_restore_file
from mfertool.archive.manifest import Manifest, damage_error, row_line, row_of
from mfertool.archive.plan import Plan
from mfertool.archive.rows import Original, Row, Stamp, hashes
from mfertool.base.errors import DataError, MfertoolError, UsageError, system_error
from mfertool.base.messages import Message
from mfertool.base.progress import Progress, no_progress
from mfertool.base.text import listed
from mfertool.batch import workers
from mfertool.batch.database import Database
from mfertool.conversion.options import Result
from mfertool.disk.folders import UnsyncedFolders, make_folders, remove_if_empty
from mfertool.disk.guard import CHECKSUMS, MANIFEST, RESTORE_SUFFIX, Guard, check_name
from mfertool.disk.names import native, recorded, within
from mfertool.disk.paths import is_folder, is_link, lies_in, real
from mfertool.disk.scratch import Scratch, sweep
from mfertool.disk.staging import Staging
from mfertool.disk.system import System
from mfertool.formats.sources import locate
from mfertool.proof.digests import Digest, State, digest, state_of
from mfertool.proof.restore_file import RestoreFile


class _Job(NamedTuple):
    """With a `scratch` folder it is part of a tree: a file that is right already stays."""

    entry: Entry
    dest: Path
    guard: Guard
    scratch: Path | None = None


def _set_stamp(path: Path, stamp: Stamp | None, system: System) -> None:
    """No file is made to run as its owner, whatever a manifest says."""
    if stamp:
        system.set_time(path, stamp.mtime_ns)
        if not is_link(path):
            system.set_mode(path, stamp.mode & (0o3777 if path.is_dir() else 0o777))


def _check_within(path: Path, dest: Path) -> None:
    """A link on the way to `path` may lead anywhere."""
    if not os.path.join(real(path.parent), "").startswith(os.path.join(real(dest), "")):
        message = "would lie outside DEST, by way of a link, so it was not written."
        raise DataError(message, "unsafe path", path)


def _write(job: _Job, progress: Progress = no_progress) -> Result:
    """The files of one entry appear together, each once it has read back as the original."""
    entry, guard = job.entry, job.guard.reading(*job.entry.pieces)
    targets = {place: within(job.dest, place) for place in entry.places if place}
    staged: dict[str, Original] = {}

    def is_there(original: Original, path: Path) -> bool:
        right = not is_link(path) and state_of(path, Digest(*original[:3])) is State.INTACT
        return bool(job.scratch) and right

    def take(original: Original, place: str, chunks: Chunks) -> str:
        if job.scratch:
            _check_within(targets[place], job.dest)
        if is_there(original, targets[place]):
            return into_hash(original, place, chunks)
        guard.check(targets[place])
        name = f"{len(staged)}~" if "/" in place or job.scratch else targets[place].name
        with staging.create(name, targets[place]) as file:
            file.writelines(chunks)
        staged[name] = original
        return digest(staging.path(name)).sha256

    folder = next(iter(targets.values())).parent
    with Staging(folder, guard.system, like=[entry.start], scratch=job.scratch) as staging:
        states, error = run_entry(entry, take, progress)
        if error:
            raise error
        for name, original in staged.items():
            _set_stamp(staging.path(name), original.stamp, guard.system)
        said = []
        for tries_left in (1, 0) if staged else ():
            try:
                said = guard.publish(staging, next(iter(staged)), settle=not job.scratch)
                break
            except UsageError:  # another worker may have brought a file that two records share
                shared = [n for n in staging.names if is_there(staged[n], staging.target(n))]
                if not (shared and tries_left):
                    raise
                for name in shared:
                    staging.withdraw(name)
    for piece, state in zip(entry.pieces, states, strict=True):
        if state is not State.INTACT:
            said.append(messages.CHANGED_PIECE(piece=str(piece), state=state.value))
    said = [messages.RESTORED(sha256=entry.row.source_files[0].sha256), *entry.said, *said]
    outputs = list(map(str, targets.values()))
    return Result(
        str(entry.start), "converted", outputs, True, True, verifier="SHA-256", messages=said
    )


def _try_to_write(job: _Job) -> Result:
    try:
        return _write(job)
    except MfertoolError as error:
        return Result.of_error(job.entry.start, error)
    except OSError as error:
        return Result.of_error(job.entry.start, system_error(error, job.dest, "write"))


def restore_one(source: Path, dest: Path, *, into: bool, force: bool, progress: Progress) -> Result:
    """`source` is a restore file, an output, a stored file, or the name that the original had.

    With `into`, or if `dest` is a folder, the original keeps its name there.
    """
    folder, row, said = _row_for(source)
    first, *rest = (file.path for file in row.source_files)
    if not (into or dest.is_dir()):
        first, dest = recorded(dest.name), dest.parent
        check_name(dest / native(first))
    if first in rest:
        message = "is the name of another file of this record. Name a folder."
        raise UsageError(message, path=within(dest, first))
    entry = Entry(folder, row, [first, *rest], said)
    return _write(_Job(entry, dest, guard_for(force=force, supersedes=True)), progress)


def _row_for(source: Path) -> tuple[Path, Row, list[Message]]:
    if root := dest_around(source):
        name = name_in(Path(real(root)), source)
        latest = {row.key: row.owner for row in Manifest(root).mentioning(posixpath.basename(name))}
        rows = [row for row in latest.values() if row and row.output_files and row.is_exact]
        named = [row for row in rows if name in row.result.outputs]
        named += [row for row in rows if row.origin == name and (named or not source.exists())]
        rivals = [row for row in named if hashes(row.source_files) != hashes(named[0].source_files)]
        starts = [str(Entry(root, row, ()).start) for row in (*named[:1], *rivals)]
        if rivals and name not in named[0].result.outputs:
            message = f"is the name of several originals. Name one of: {listed(starts)}"
            raise UsageError(message, "ambiguous name", source)
        if named:
            said = [messages.SHARED_NAME(others=listed(starts[1:]))] if rivals else []
            return root, named[0], said
    beside = (Path(f"{source}{RESTORE_SUFFIX}"), source.with_suffix(RESTORE_SUFFIX))
    if (path := next(filter(Path.is_file, beside), None)) is None:
        locate(source)
        message = "is missing. Put it back; it is made by convert --reversible."
        raise DataError(message, "missing piece", beside[1])
    return path.parent, row_of_restore_file(RestoreFile(path), recorded(path.name)), []


class TreeRestore:
    """Iterate for a result on each file, folder and link."""

    def __init__(self, source: Path, dest: Path, *, force: bool, jobs: int | None) -> None:
        source = unbagged(source)
        self._root = dest_around(source / MANIFEST) or source
        part = Path(os.path.relpath(real(source), real(self._root))).as_posix()
        self._root, self._part = (source, "") if part == "." else (self._root, f"{recorded(part)}/")
        self._dest, self._jobs = dest, jobs
        self._guard = guard_for(force=force)
        self.total = 0

    def __iter__(self) -> Iterator[Result]:
        system = self._guard.system
        with Database("CREATE TABLE later (kind, place, line);") as self._db:
            index = Index(self._db, self._root, originals=True)
            contents = Contents(index, index.load(), is_folder(self._dest))
            contents.recover()
            self.total = index.loaded
            try:
                made = make_folders(self._dest, system, self._root)
                sweep(self._dest, system)
                with Scratch(self._dest, system) as scratch:
                    yield from self._files(contents, scratch)
                    yield from self._folders_and_links(scratch.path)
            except OSError as error:
                raise system_error(error, self._dest, "write") from error
            if not self._stamp_folders():
                remove_if_empty(made, system)
            yield from self._not_kept()
            yield from self._books(contents)

    def _files(self, contents: Contents, scratch: Scratch) -> Iterator[Result]:
        tells_apart = scratch.tells_names_apart()
        plan = Plan(contents, self._part, allows=scratch.allows, tells_apart=tells_apart)

        def jobs() -> Iterator[_Job]:
            for entry in chain(plan, plan.unaccounted() if "" in contents.books else ()):
                if isinstance(entry, MfertoolError):
                    contents.problems.append(entry)
                elif entry.row.kind == "file":
                    yield _Job(entry, self._dest, self._guard, scratch.path)
                else:
                    result = Result(entry.row.result.source, "converted", messages=list(entry.said))
                    line = row_line(replace(entry.row, result=result))
                    values = (entry.row.kind, entry.places[0], line)
                    self._db.change("INSERT INTO later VALUES (?, ?, ?)", *values)

        unsynced = UnsyncedFolders(self._guard.system)
        with workers.processes(self._jobs) as pool:
            for job, result in workers.run_jobs(
                pool, _try_to_write, jobs(), lambda j: j.entry.size
            ):
                died = DataError("the worker died.", "worker died", job.entry.start)
                yield result or Result.of_error(job.entry.start, died)
                unsynced.add(within(self._dest, job.entry.places[0] or "").parent)
        unsynced.sync()

    def _later(self, kind: str) -> Iterator[tuple[Path, Row]]:
        """The deepest first, since a folder's time changes with what is made in it."""
        query = (
            "SELECT place, line FROM later WHERE kind = ? ORDER BY place = ?, length(place) DESC"
        )
        for place, line in self._db.all(query, kind, "."):
            yield self._dest if place == "." else within(self._dest, place), row_of(line)

    def _folders_and_links(self, scratch: Path) -> Iterator[Result]:
        for path, row in chain(self._later("folder"), self._later("link")):
            try:
                if path != self._dest:
                    _check_within(path, self._dest)
                if row.kind == "folder":
                    make_folders(path, self._guard.system)
                elif not (is_link(path) and recorded(os.readlink(path)) == row.target):
                    self._make_link(path, row, scratch)
                yield replace(row.result, outputs=[str(path)], lossless=True, cause=row.kind)
            except MfertoolError as error:
                yield Result.of_error(row.result.source, error)
            except OSError as error:
                yield Result.of_error(row.result.source, system_error(error, path, "write"))

    def _make_link(self, path: Path, row: Row, scratch: Path) -> None:
        if os.path.lexists(path) and not is_link(path):
            raise UsageError("is in the way of a link. Move it away.", "output exists", path)
        with Staging(path.parent, self._guard.system, scratch=scratch) as staging:
            staging.create_link(path.name, native(row.target or ""))
            _set_stamp(staging.path(path.name), row.stamp, self._guard.system)
            self._guard.publish(staging, path.name)

    def _stamp_folders(self) -> bool:
        """Whether there were any."""
        found = False
        for path, row in self._later("folder"):
            if found := path.is_dir() and not is_link(path) and lies_in(path, self._dest):
                _set_stamp(path, row.stamp, self._guard.system)
        return found

    def _not_kept(self) -> Iterator[Result]:
        query = "SELECT folder, line FROM rows WHERE NOT exact AND length(source)"
        for folder, row in ((folder, row_of(line)) for folder, line in self._db.all(query)):
            is_wanted = (folder + (row.origin or "")).startswith(self._part)
            if is_wanted and row.result.cause != "superseded":
                why = "not reversible" if row.result.status == "converted" else "was not kept"
                why = "was given up" if row.result.cause == "lost" else why
                said = [messages.NOT_RESTORED(why=why)]
                yield Result(row.result.source, "skipped", cause=why, messages=said)

    def _books(self, contents: Contents) -> Iterator[Result]:
        def warning(path: Path, message: Message) -> Result:
            return Result(str(path), "skipped", cause="not listed", messages=[message])

        for books in contents.books.values():
            manifest, dest = books.manifest, str(books.manifest.folder)
            if books.damage and manifest.ours:
                yield Result.of_error(manifest.path, damage_error(manifest.path, books.damage))
            elif books.damage:
                yield warning(manifest.path, messages.NO_BOOKS(damage=books.damage, dest=dest))
            elif books.checksum_damage:
                message = messages.BAD_CHECKSUMS(damage=books.checksum_damage, dest=dest)
                yield warning(manifest.folder / CHECKSUMS, message)
        if "" not in contents.books and (names := listed(islice(contents.unaccounted(), 100))):
            yield warning(self._root, messages.PASSED_OVER(names=names))
        yield from (Result.of_error(error.path, error) for error in contents.problems)
