"""Turn a DEST, or a part of one, back into the tree that it was made from."""

import json
import os
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from mfertool.archive import holdings
from mfertool.archive.database import Database
from mfertool.archive.holdings import Holdings, enclosing, unbagged
from mfertool.archive.manifest import MANIFEST, Manifest
from mfertool.archive.names import mirrored, name_key
from mfertool.archive.placing import damage_to, damage_to_home
from mfertool.archive.preflight import lies_in
from mfertool.archive.rows import Row, hashes, holding, is_exact, restore_file_of
from mfertool.archive.workers import LocalWorkers, run_jobs
from mfertool.base.errors import DataError, MfertoolError, UsageError, system_error
from mfertool.base.progress import Progress, no_progress
from mfertool.conversion.options import Result
from mfertool.conversion.restoring import (
    Restoration,
    Stated,
    check_within,
    missing_restore_file,
    open_restore_file,
    set_times_and_mode,
)
from mfertool.disk.staging import Staging, UnsyncedFolders
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.restore_file import RestoreFile

_SCHEMA = """
    CREATE TABLE given (name BLOB PRIMARY KEY, sha256 BLOB) WITHOUT ROWID;
    CREATE TABLE later (kind BLOB, path BLOB, line BLOB);
"""


class _Job(NamedTuple):
    """`source` is a restore file, or a copy of the one source file if it is `stored`."""

    source: Path
    stored: bool
    stated: Sequence[Stated]
    dest: Path
    force: bool
    root: Path | None = None
    warning: str | None = None


def _restore(job: _Job, progress: Progress = no_progress) -> Result:
    restoration = Restoration(job.dest, force=job.force, root=job.root)
    if job.stored:
        return restoration.copy(job.source, job.stated[0])
    if not os.path.lexists(job.source):
        raise missing_restore_file(job.source)
    return restoration.rebuild(RestoreFile(job.source), job.stated, progress)


def _run(job: _Job) -> Result:
    try:
        result = _restore(job)
    except MfertoolError as error:
        return Result.of_error(job.source, error)
    except OSError as error:
        return Result.of_error(job.source, system_error(error, job.dest, "write"))
    if job.warning:
        result.warn(job.warning)
    return result


def _source_of(held: Row) -> str | None:
    return str(held["output_files"][0]["path"]) if held["stored"] else restore_file_of(held)


def restore_one(source: Path, dest: Path, *, into: bool, force: bool, progress: Progress) -> Result:
    """`source` is a restore file, an output, a stored file, or the name that the original had.

    With `into`, or if `dest` is a folder, the original keeps its name there.
    """
    root, held = enclosing(source), None
    if root is not None:
        wanted = Path(os.path.relpath(source, root)).as_posix()
        for row in Manifest(root):
            own = holding(row) or row
            if wanted in own["outputs"] or (
                wanted == own["origin"] and not os.path.lexists(source)
            ):
                held = holding(row)
    if root is not None and held and held["source_files"] and (name := _source_of(held)):
        job = _Job(root / name, held["stored"], held["source_files"], dest, force)
        first = held["source_files"][0]["path"]
    else:
        restore = open_restore_file(source)
        job, first = _Job(restore.path, False, (), dest, force), restore.sources[0]["path"]
    return _restore(job._replace(dest=dest / first) if into or dest.is_dir() else job, progress)


def _tells_case_apart(folder: Path) -> bool:
    with Staging(folder) as staging:
        staging.path("aA\u00e9").touch()
        return not any(os.path.lexists(staging.path(name)) for name in ("Aa\u00e9", "aAe\u0301"))


class TreeRestore:
    """Iterate for a result on each file. Links come last, so that none can redirect a write."""

    def __init__(self, source: Path, dest: Path, *, force: bool, jobs: int | None) -> None:
        source = unbagged(source)
        self._root = source if (source / MANIFEST).is_file() else enclosing(source) or source
        within = Path(os.path.relpath(source, self._root)).as_posix()
        self._within = "" if within == "." else f"{within}/"
        self._source, self._dest, self._force, self._jobs = source, dest, force, jobs
        self._untold: deque[Result] = deque()
        self.total = 0

    def __iter__(self) -> Iterator[Result]:
        in_place = self._dest.is_dir() and self._dest.samefile(self._root)
        with Database(holdings.SCHEMA + _SCHEMA) as self._db, LocalWorkers(self._jobs) as workers:
            held = Holdings(self._db, self._root, skip=None if in_place else self._dest)
            self.total, self._exact_names = held.row_count(), _tells_case_apart(self._dest)
            unsynced = UnsyncedFolders()
            for job, result in run_jobs(workers, _run, self._plan(held)):
                yield result or Result.of_error(
                    job.source, DataError("the worker died.", "worker died", job.source)
                )
                unsynced.add(job.dest.parent)
            unsynced.sync()
            yield from self._untold
            yield from self._links_and_folders()
            for path, problems in held.books.items():
                for problem in problems:
                    error = DataError(
                        f"{problem}, so files may be lacking. Get a sound copy.",
                        "damaged manifest",
                        self._root / path,
                    )
                    yield Result.of_error(self._root / path, error)
            yield from (Result.of_error(error.path, error) for error in held.unreadable)

    def _place(self, origin: str) -> str | None:
        """The path in DEST, or None if it was not asked for."""
        if not self._within:
            return origin
        inside = next(
            (o for o in (origin, mirrored(origin)) if f"{o}/".startswith(self._within)), None
        )
        return inside and (inside[len(self._within) :] or ".")

    def _plan(self, held: Holdings) -> Iterator[_Job]:
        for prefix, row in held.rows():
            own = holding(row)
            origin = (own or row)["origin"] or (own and own["name"])
            origin = origin or os.path.basename(row["source"])
            place = self._place(prefix.rstrip("/") if prefix and origin == "." else prefix + origin)
            if place is None:
                continue
            if row["kind"] != "file":
                self._db.run(
                    "INSERT INTO later VALUES (?, ?, ?)", row["kind"], place, json.dumps(row)
                )
            elif own and (name := _source_of(own)):
                moved = (
                    not prefix
                    and not damage_to_home(own, self._root)
                    and damage_to(own, self._root)
                )
                if not moved:  # by a run that was killed, and so restored from superseded/
                    yield from self._job(
                        self._root / prefix / name, own["stored"], own["source_files"], place
                    )
            if row["kind"] == "file" and row["source"] and not is_exact(row):
                self._db.run(
                    "INSERT INTO later VALUES (?, ?, ?)", "lacking", place, json.dumps(row)
                )
        for path in held.unlisted():
            if path.endswith(RESTORE_SUFFIX) and (place := self._place(path)) is not None:
                self.total += 1
                yield from self._job(self._root / path, False, (), place)

    def _job(
        self, source: Path, stored: bool, stated: Sequence[Stated], place: str
    ) -> Iterator[_Job]:
        files = stated
        if not stored and (not stated or len(stated) > 1):
            try:
                files = (
                    RestoreFile(source).sources if os.path.lexists(source) or not stated else stated
                )
            except MfertoolError as error:
                self._untold.append(Result.of_error(source, error))
                return
        folder, first, warning = PurePosixPath(place).parent, files[0]["path"], None
        names, marks = [entry["path"] for entry in files], count(2)
        while not self._claim(folder, names, hashes(files)):
            mark, path = next(marks), PurePosixPath(first)
            if len(files) == 1:
                names = [f"{path.stem}_{mark}{path.suffix}"]
            else:  # a record's files name each other, so they move together
                folder = PurePosixPath(place).parent / f"{path.stem}_{mark}"
            warning = (
                f"restored as {folder / names[0]}, since another original has the name {first} on "
                "this disk"
            )
        yield _Job(
            source, stored, stated, self._dest / folder / names[0], self._force, self._dest, warning
        )

    def _claim(self, folder: PurePosixPath, names: list[str], contents: list[str]) -> bool:
        """Two records may share a file, which is then written once."""
        paths = [str(folder / name) for name in names]
        keys = [os.fsencode(path) if self._exact_names else name_key(path) for path in paths]
        pairs = list(zip(keys, contents, strict=True))
        if any(
            self._db.one("SELECT 1 FROM given WHERE name = ? AND sha256 != ?", *pair)
            for pair in pairs
        ):
            return False
        for pair in pairs:
            self._db.run("INSERT OR IGNORE INTO given VALUES (?, ?)", *pair)
        return True

    def _links_and_folders(self) -> Iterator[Result]:
        def rows(kind: str) -> Iterator[tuple[Path, Row]]:
            # The deepest first, since a folder's time changes with what is made in it.
            query = (
                "SELECT path, line FROM later WHERE kind = ? ORDER BY path = ?, length(path) DESC"
            )
            return (
                (self._dest / os.fsdecode(p), json.loads(line))
                for p, line in self._db.run(query, kind, ".")
            )

        for _, row in rows("lacking"):
            cause = "not reversible" if row["status"] == "converted" else "was not kept"
            yield Result(row["source"], "skipped", notes=[cause], cause=cause)
        for kind in ("folder", "link"):
            for path, row in rows(kind):
                try:
                    self._make(path, row)
                    yield Result(row["source"], "converted", [str(path)], True, cause=kind)
                except MfertoolError as error:
                    yield Result.of_error(row["source"], error)
                except OSError as error:
                    yield Result.of_error(row["source"], system_error(error, path, "write"))
        for path, row in rows("folder"):
            if path.is_dir() and not path.is_symlink() and lies_in(path, self._dest):
                set_times_and_mode(path, row["stat"])

    def _make(self, path: Path, row: Row) -> None:
        if path != self._dest:
            check_within(path, self._dest)
        if row["kind"] == "folder":
            path.mkdir(parents=True, exist_ok=True)
        elif not (path.is_symlink() and os.readlink(path) == row["target"]):
            if os.path.lexists(path) and not (self._force and path.is_symlink()):
                raise UsageError("is in the way of a link. Move it away.", "output exists", path)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            os.symlink(row["target"], path)
            set_times_and_mode(path, row["stat"])
