"""The audit: hold a DEST against its manifests, and say which sources may be deleted."""

import os
import stat
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mfertool.archive import holdings
from mfertool.archive.database import Database
from mfertool.archive.discovery import Discovery, Found
from mfertool.archive.holdings import Holdings, unbagged
from mfertool.archive.manifest import CHECKSUMS, MANIFEST
from mfertool.archive.preflight import lies_in
from mfertool.archive.rows import Row, hashes, holding, restore_file_of
from mfertool.archive.workers import LocalWorkers, ThreadWorkers, Workers, run_jobs
from mfertool.base.errors import DataError, MfertoolError, UsageError, system_error
from mfertool.base.progress import Progress, no_progress
from mfertool.formats.sources import locate
from mfertool.proof.digests import Digest, digest
from mfertool.proof.restore_file import RestoreFile

_SCHEMA = """
    CREATE TABLE kept (sha256 BLOB, origin BLOB, PRIMARY KEY (sha256, origin)) WITHOUT ROWID;
"""
_KEEP = "INSERT OR IGNORE INTO kept VALUES (?, ?)"
_ORIGINS = "SELECT origin FROM kept WHERE sha256 = ? LIMIT 100"
UNLISTED = "is not in the manifest"
# Hashing is handed out in batches of about this cost, in which opening a file counts as bytes too.
_BATCH_BYTES, _OPENING_BYTES = 4 << 20, 1 << 15


@dataclass
class Verdict:
    """On one file. For one of DEST, `retirable` is None, and `originals` rest on it."""

    path: str
    intact: bool
    problems: list[str] = field(default_factory=list)
    retirable: bool | None = None
    originals: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return dict(vars(self))


class _Check(NamedTuple):
    """One row's outputs in `folder`, which is `prefix` within DEST."""

    folder: str
    prefix: str
    held: Row
    deep: bool


class _Checked(NamedTuple):
    verdicts: list[Verdict]
    rebuilt: list[tuple[str, str]]  # the hash and the origin of each source file that came back


def _problem(path: str, entry: Digest) -> str | None:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return "is no longer a file"
        if status.st_size != entry["size"]:
            return f"has changed: it has {status.st_size:,} bytes, and had {entry['size']:,}"
        return None if digest(path, "")["sha256"] == entry["sha256"] else "has changed"
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    except (OSError, MfertoolError) as error:
        return f"cannot be read ({getattr(error, 'strerror', None) or error})"


def _on_output(path: str, problem: str | None, held: Row) -> Verdict:
    originals = [held["source"]] if held["source"] else []
    return Verdict(path, not problem, [problem] if problem else [], originals=originals)


def _check(check: _Check) -> _Checked:
    held, verdicts = check.held, []
    for entry in held["output_files"]:
        path = os.path.join(check.folder, entry["path"])
        verdicts.append(_on_output(path, _problem(path, entry), held))
    if not (check.deep and all(verdict.intact for verdict in verdicts)):
        return _Checked(verdicts, [])
    origin = held["origin"] or ""
    home = PurePosixPath(check.prefix, origin).parent
    rebuilt = [(held["output_files"][0]["sha256"], check.prefix + origin)] if held["stored"] else []
    if name := restore_file_of(held):
        try:
            restore = RestoreFile(Path(check.folder, name))
            restore.rebuild(lambda source, chunks: deque(chunks, maxlen=0))
            if held["source_files"] and hashes(restore.sources) != hashes(held["source_files"]):
                raise DataError("rebuilds other bytes than the manifest lists")
            rebuilt = [(entry["sha256"], str(home / entry["path"])) for entry in restore.sources]
        except MfertoolError as error:
            verdict = next(v for v in verdicts if v.path == os.path.join(check.folder, name))
            verdict.intact, verdict.problems = False, [f"does not restore: {error}"]
    # A link could lead to the very file that is about to be deleted.
    inside = all(lies_in(verdict.path, check.folder) for verdict in verdicts)
    return _Checked(verdicts, rebuilt if inside else [])


def _unchecked(check: _Check) -> _Checked:
    path = os.path.join(check.folder, check.held["output_files"][0]["path"])
    return _Checked([_on_output(path, "could not be checked: the worker died", check.held)], [])


def _check_all(checks: list[_Check]) -> list[_Checked]:
    return [_check(check) for check in checks]


def _batches(checks: Iterable[_Check]) -> Iterator[list[_Check]]:
    batch, cost = [], 0
    for check in checks:
        batch.append(check)
        cost += sum(entry["size"] + _OPENING_BYTES for entry in check.held["output_files"])
        if cost >= _BATCH_BYTES or check.deep:
            yield batch
            batch, cost = [], 0
    yield from filter(None, [batch])


def _content(found: Found) -> str | MfertoolError:
    """The hash by which a source is looked up; for a link, its target's name."""
    try:
        if found.error:
            return found.error
        if found.kind == "link":
            return f"link {os.readlink(found.path)}"
        if not found.path.is_file():
            return DataError("is no regular file")
        return digest(found.path, "")["sha256"]
    except MfertoolError as error:
        return error
    except OSError as error:
        return system_error(error, found.path, "read")


def audit(
    dest: Path,
    sources: Sequence[Path] = (),
    *,
    deep: bool = False,
    jobs: int | None = None,
    exclude: Sequence[str] = (),
    progress: Progress = no_progress,
) -> Iterator[Verdict]:
    """A verdict on each file of DEST, then on each file of `sources`. Nothing is written."""
    for path in (dest, *sources):
        if not os.path.lexists(path):
            locate(path)
    dest, deep = unbagged(dest), deep or bool(sources)
    if not (dest / MANIFEST).is_file():
        if not (dest / CHECKSUMS).is_file():
            raise UsageError(
                f"has no {MANIFEST}. Name the DEST of a folder run.", "no manifest", dest
            )
        yield Verdict(str(dest / MANIFEST), False, ["is missing"])
    with Database(holdings.SCHEMA + _SCHEMA) as db:
        held = Holdings(db, dest)
        pool = LocalWorkers if deep and held.row_count() > 1 else ThreadWorkers
        with pool(jobs) as workers:
            yield from _outputs(held, db, workers, deep, progress)
        yield from _books(held)
        if sources:
            discovery = Discovery(sources, skip=dest, exclude=exclude, everything=True)
            with ThreadWorkers(jobs) as workers:
                yield from _sources(discovery, dest, db, workers, progress)


def _outputs(
    held: Holdings, db: Database, workers: Workers, deep: bool, progress: Progress
) -> Iterator[Verdict]:
    total, done = held.row_count(), 0

    def checks() -> Iterator[_Check]:
        for prefix, row in held.rows():
            if row["kind"] == "link":
                db.run(_KEEP, f"link {row['target']}", prefix + (row["origin"] or ""))
            if own := holding(row):
                yield _Check(os.path.join(held.root, prefix), prefix, own, deep)

    for batch, results in run_jobs(workers, _check_all, _batches(checks())):
        for result in results or map(_unchecked, batch):
            for pair in result.rebuilt:
                db.run(_KEEP, *pair)
            yield from result.verdicts
        done += len(batch)
        progress("Checking DEST", done / total)


def _books(held: Holdings) -> Iterator[Verdict]:
    held.hold_against_checksums()
    for path in held.unfinished:
        held.books[path].append("is of a run that has not finished; go on with --resume")
    for path, problems in held.books.items():
        yield Verdict(str(held.root / path), not problems, problems)
    for path in held.unlisted():
        yield Verdict(str(held.root / path), False, [UNLISTED])
    for error in held.unreadable:
        yield Verdict(str(error.path), False, [str(error).removeprefix(f"{error.path}: ")])


def _sources(
    discovery: Discovery, dest: Path, db: Database, workers: Workers, progress: Progress
) -> Iterator[Verdict]:
    files = (found for found in discovery if found.kind != "folder")
    for number, (found, content) in enumerate(run_jobs(workers, _content, files), 1):
        progress(f"Checking source {number:,}", 1.0)
        rows = db.run(_ORIGINS, content).fetchall() if isinstance(content, str) else []
        origins = [os.fsdecode(origin) for (origin,) in rows]
        problem = None if origins else "DEST does not rebuild these bytes"
        if not isinstance(content, str):
            problem = str(content).removeprefix(f"{found.path}: ")
        elif found.kind != "link" and lies_in(found.path, dest):
            problem = "is part of DEST"
        elif not origins and found.kind == "link":
            problem = "DEST does not have this link"
        verdict = Verdict(str(found.path), not problem, [problem] if problem else [], not problem)
        if not problem and not any(o.rpartition("/")[2] == found.path.name for o in origins):
            verdict.notes.append(f"its bytes are restored under another name, {origins[0]}")
        yield verdict
    for root in discovery.empty:
        raise UsageError(
            "holds no files. Check the name, and that the disk is mounted.", "empty source", root
        )
