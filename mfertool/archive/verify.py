"""Hold a DEST against its books, and run the restore plan into a hash: what may be retired?"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.contents import Contents, unbagged
from mfertool.archive.entry import Entry, Ran, into_hash, run_entry
from mfertool.archive.index import Index
from mfertool.archive.plan import Plan
from mfertool.archive.rows import SUPERSEDED
from mfertool.base.errors import DataError, MfertoolError, UsageError, system_error
from mfertool.base.progress import Progress, no_progress
from mfertool.batch import workers
from mfertool.batch.database import Database
from mfertool.batch.discovery import Discovery, Exclusions, Found, empty_source
from mfertool.disk.guard import CHECKSUMS, MANIFEST
from mfertool.disk.names import located, native, recorded, slashed, within
from mfertool.disk.paths import is_link, lies_in, real
from mfertool.formats.sources import locate
from mfertool.proof.digests import Digest, Output, State, digest

# `gave` has what running the plan gave back, and `pieces` each file of DEST that it ran on.
_SCHEMA = """
    CREATE TABLE gave (content, place, mtime, PRIMARY KEY (content, place)) WITHOUT ROWID;
    CREATE TABLE pieces (sha256, mtime, PRIMARY KEY (sha256, mtime)) WITHOUT ROWID;
    CREATE TABLE ran (row PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE retirable (path, size, mtime);
"""
_ONLY_SUPERSEDED = """SELECT count(*) FROM (
    SELECT sha256 FROM originals CROSS JOIN rows ON id = row WHERE kind = ? GROUP BY sha256
    HAVING min(instr(CAST(? || folder || path AS BLOB), ?) > 0 AND (length(folder) OR id > ?)))"""
_UNLISTED_ROWS = """INSERT OR IGNORE INTO ran SELECT row FROM files
    WHERE row > ? AND path IN (SELECT path FROM unlisted)"""
# Over many files, threads lose more in waiting for each other than processes take to start.
_MOST_FOR_THREADS = 5000
LEADS_OUT = "the link is kept, but what lies behind it is not"
UNLISTED = "is not in the manifest"


@dataclass
class Verdict:
    """On one file. For one of DEST, `retirable` is None, and `originals` rest on it."""

    path: str
    intact: bool
    problems: list[str] = field(default_factory=list)
    retirable: bool | None = None
    originals: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, object]:
        return dict(vars(self))

    @classmethod
    def of_error(cls, error: MfertoolError, path: object = None) -> "Verdict":
        path = str(error.path or path)
        return cls(path, False, [str(error).removeprefix(f"{path}: ")])


class _Proof(NamedTuple):
    """`times` are those of the pieces, if each really lies in DEST."""

    ran: Ran
    times: list[int] | None


class _Seen(NamedTuple):
    """A source file: its hash or a link's target, and its size and time before that was read."""

    content: str
    size: int
    mtime: int


def _on_output(output: Output, state: State | None) -> Verdict:
    problem = state.value if state else "could not be checked: the worker died"
    if state is State.CHANGED and (size := os.path.getsize(output.path)) != output.wanted.size:
        problem += f": it has {size:,} bytes, and had {output.wanted.size:,}"
    problems = [] if state is State.INTACT else [problem]
    return Verdict(
        output.path, not problems, problems, originals=[output.source] if output.source else []
    )


def _prove(entry: Entry) -> _Proof:
    ran, home = run_entry(entry, into_hash), os.path.join(real(entry.folder), "")
    # A link could lead to the very file that is about to be deleted.
    if not all(real(piece).startswith(home) for piece in entry.pieces):
        return _Proof(ran, None)
    return _Proof(ran, [p.stat().st_mtime_ns if p.exists() else 0 for p in entry.pieces])


def _read(found: Found) -> _Seen | MfertoolError:
    try:
        if found.error:
            return found.error
        status = os.lstat(found.path)
        if found.kind == "link":
            content = f"link {recorded(os.readlink(found.path))}"
        elif found.path.is_file():
            content = digest(found.path).sha256
        else:
            return DataError("is no regular file")
        return _Seen(content, status.st_size, status.st_mtime_ns)
    except MfertoolError as error:
        return error
    except OSError as error:
        return system_error(error, found.path, "read")


class Audit:
    """Iterate for a verdict on each file of DEST, then on each of `sources`. Nothing is written.

    Afterwards, `only_superseded` counts the originals that DEST has nowhere else.
    """

    def __init__(
        self,
        dest: Path,
        sources: Sequence[Path] = (),
        *,
        deep: bool = False,
        jobs: int | None = None,
        exclude: Sequence[str] = (),
        progress: Progress = no_progress,
    ) -> None:
        self.dest, self._sources, self._deep = unbagged(dest), sources, deep or bool(sources)
        self._jobs, self._exclude, self._progress = jobs, exclude, progress
        self.exclusions, self.only_superseded = Exclusions(exclude), 0
        self._is_in_dest = lru_cache(64)(lambda folder: lies_in(folder, self.dest))

    def __iter__(self) -> Iterator[Verdict]:
        with Database(_SCHEMA) as self._db:
            yield from self._verdicts()

    def then_retirable(self) -> Iterator[Verdict | Path]:
        """All the verdicts; then each retirable file that has not changed since its check."""
        with Database(_SCHEMA) as self._db:
            yield from self._verdicts()
            for path, size, mtime in self._db.all("SELECT * FROM retirable"):
                try:
                    status = os.lstat(path)
                except OSError:
                    continue
                if (status.st_size, status.st_mtime_ns) == (size, int(mtime)):
                    yield Path(path)

    @property
    def holds_dest(self) -> bool:
        """Whether deleting a source folder whole would delete DEST."""
        return any(lies_in(self.dest, source) for source in self._sources)

    def _verdicts(self) -> Iterator[Verdict]:
        for path in (self.dest, *self._sources):
            if not os.path.lexists(path):
                locate(path)
        if not any((self.dest / name).is_file() for name in (MANIFEST, CHECKSUMS)):
            message = f"has no {MANIFEST}. Name the DEST of a folder run. If it is one, run repair."
            raise UsageError(message, "no manifest", self.dest)
        counts_originals = self._deep or (self.dest / SUPERSEDED).is_dir()
        self._index = index = Index(self._db, self.dest, originals=counts_originals)
        contents = Contents(index, index.load())
        listed_rows = index.loaded
        contents.recover()
        values = ("file", "/", f"/{SUPERSEDED}/", listed_rows)
        self.only_superseded = self._db.one(_ONLY_SUPERSEDED, *values)
        # Files that only a restore file speaks for get one verdict: that they are unlisted.
        self._db.change(_UNLISTED_ROWS, listed_rows)
        if self._deep:
            yield from self._run_plan(contents)
        yield from self._other_outputs()
        yield from self._books(contents)
        if self._sources:
            yield from self._judge_sources()

    def _run_plan(self, contents: Contents) -> Iterator[Verdict]:
        def files() -> Iterator[Entry]:
            for entry in Plan(contents):
                if entry.row.kind == "file":
                    yield entry
                elif entry.row.kind == "link":
                    self._gave(f"link {entry.row.target}", entry.places[0], None)

        with workers.processes(self._jobs) as pool:
            runs = workers.run_jobs(pool, _prove, files(), lambda entry: entry.size)
            for number, (entry, proof) in enumerate(runs, 1):
                self._progress("Checking DEST", min(1, number / self._index.loaded))
                if proof and proof.times is not None and not proof.ran.error:
                    self._note(entry, proof.times)
                if self._db.change("INSERT OR IGNORE INTO ran VALUES (?)", entry.number):
                    yield from _on_pieces(entry, proof and proof.ran)

    def _gave(self, content: str, place: str | None, mtime: int | None) -> None:
        if place:
            self._db.change(
                "INSERT OR IGNORE INTO gave VALUES (?, ?, ?)", content, place, str(mtime)
            )

    def _note(self, entry: Entry, times: list[int]) -> None:
        for file, place in zip(entry.row.source_files, entry.places, strict=True):
            self._gave(file.sha256, place, file.stamp and file.stamp.mtime_ns)
        pairs = zip(entry.row.output_files, times, strict=True)
        pieces = ((file.sha256, str(time)) for file, time in pairs)
        self._db.change_many("INSERT OR IGNORE INTO pieces VALUES (?, ?)", pieces)

    def _other_outputs(self) -> Iterator[Verdict]:
        unchecked = "FROM listed WHERE id NOT IN ran"
        total, root = self._db.one(f"SELECT count(*) {unchecked}"), str(self.dest)
        outputs = (
            Output(located(root, path), Digest(path, size, sha256), source)
            for path, size, sha256, source in self._db.all(
                f"SELECT path, size, sha256, source {unchecked}"
            )
        )
        start = workers.ThreadWorkers if total <= _MOST_FOR_THREADS else workers.processes
        with start(self._jobs) as pool:
            runs = workers.run_jobs(pool, Output.state, outputs, lambda each: each.wanted.size)
            for number, (output, state) in enumerate(runs, 1):
                self._progress("Checking DEST", number / total)
                yield _on_output(output, state)

    def _books(self, contents: Contents) -> Iterator[Verdict]:
        for books in contents.books.values():
            folder, repair = books.manifest.folder, f"; run: mfertool repair {self.dest}"
            problems = [books.damage + repair] if books.damage else []
            if books.manifest.unfinished:
                problems.append("is of a run that has not finished; go on with --resume")
            yield Verdict(str(folder / MANIFEST), not problems, problems)
            problems = [books.checksum_damage + repair] if books.checksum_damage else []
            if books.lacking:
                advice = "; go on with --resume" if books.manifest.unfinished else repair
                problems.append(books.lacking + advice)
            yield Verdict(str(folder / CHECKSUMS), not problems, problems)
        hidden = Exclusions(self._exclude)
        for name in contents.unlisted():
            folders = (name[:end] for end, letter in enumerate(f"{name}/") if letter == "/")
            if not any(map(hidden.hides, folders)):
                yield Verdict(str(within(self.dest, name)), False, [UNLISTED])
        yield from map(Verdict.of_error, contents.problems)

    def _judge_sources(self) -> Iterator[Verdict]:
        sources, exclusions = self._sources, self.exclusions
        discovery = Discovery(sources, skip=self.dest, exclusions=exclusions, everything=True)
        files = (found for found in discovery if found.kind != "folder")
        with workers.ThreadWorkers(self._jobs) as pool:
            for number, (found, seen) in enumerate(workers.run_jobs(pool, _read, files), 1):
                self._progress(f"Checking source {number:,}", 1.0)
                verdict = self._judge(found, seen or DataError("could not be read"))
                verdict.retirable = verdict.intact
                yield verdict
        for folder in discovery.empty:
            raise empty_source(folder)

    def _judge(self, found: Found, seen: _Seen | MfertoolError) -> Verdict:
        path = str(found.path)
        if isinstance(seen, MfertoolError):
            return Verdict(path, False, [str(seen).removeprefix(f"{path}: ")])
        query = "SELECT place FROM gave WHERE content = ?"
        if self._is_part_of_dest(found, seen):
            return Verdict(path, False, ["is part of DEST, or of a copy of it"])
        if (elsewhere := self._db.one(query, seen.content)) is None:
            what = "have this link" if found.kind == "link" else "rebuild these bytes"
            return Verdict(path, False, [f"DEST does not {what}"])
        self._db.change("INSERT INTO retirable VALUES (?, ?, ?)", path, seen.size, str(seen.mtime))
        verdict = Verdict(path, True)
        if not any(
            self._db.one(f"{query} AND place = ?", seen.content, p) for p in self._places(found)
        ):
            verdict.notes.append(f"its bytes are restored under another name, {native(elsewhere)}")
        leads_out = found.kind == "link" and found.path.exists()
        if leads_out and not any(lies_in(found.path, source) for source in self._sources):
            verdict.notes.append(LEADS_OUT)
        return verdict

    def _is_part_of_dest(self, found: Found, seen: _Seen) -> bool:
        """A part of DEST that is mounted elsewhere shows itself by its files' times."""
        is_named_link = found.kind != "link" and is_link(found.path)
        if self._is_in_dest(found.path.parent) or (
            is_named_link and lies_in(found.path, self.dest)
        ):
            return True
        query = """SELECT 1 FROM pieces WHERE (sha256, mtime) = (?1, ?2)
            AND NOT EXISTS (SELECT 1 FROM gave WHERE (content, mtime) = (?1, ?2))"""
        return bool(self._db.one(query, seen.content, str(seen.mtime)))

    def _places(self, found: Found) -> Iterator[str]:
        """Where its return needs no remark: its own path, from its source folder or above."""
        parts = recorded(slashed(os.path.abspath(found.path))).split("/")
        least = max(1, len(found.origin.split("/")) - (len(self._sources) > 1))
        return ("/".join(parts[-depth:]) for depth in range(least, len(parts)))


def _on_pieces(entry: Entry, ran: Ran | None) -> Iterator[Verdict]:
    states = ran.states if ran else [None] * len(entry.pieces)
    is_sound = all(state is State.INTACT for state in states)
    for path, file, state in zip(entry.pieces, entry.row.output_files, states, strict=True):
        verdict = _on_output(Output(str(path), file, entry.row.result.source), state)
        if ran and ran.error and is_sound and path == entry.start:
            verdict.intact, verdict.problems = False, [f"does not restore: {ran.error}"]
        yield verdict
