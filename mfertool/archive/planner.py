"""The jobs of a folder run, in its three rounds."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mfertool.archive.index import Index
from mfertool.archive.job import Job, Run, Task
from mfertool.archive.manifest import Manifest, row_line, row_of
from mfertool.archive.names import Names
from mfertool.archive.retired import Audit, Done, group_of
from mfertool.archive.rows import SUPERSEDED, Original, Row
from mfertool.archive.sources import Planned
from mfertool.batch.discovery import walk_folders
from mfertool.batch.patient_rows import PatientRows
from mfertool.conversion.options import Result
from mfertool.disk.guard import MANIFEST
from mfertool.disk.names import folded, native, recorded, within
from mfertool.disk.staging import exists_error
from mfertool.formats.table import target_named
from mfertool.transforms.pseudonymize import Key

# `met` has each file that a job has read, and `covered` those that are part of a converted record.
# `replaced` has the stems that new bytes have taken.
_SCHEMA = """
    CREATE TABLE met (key PRIMARY KEY, sha256) WITHOUT ROWID;
    CREATE TABLE covered (key PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE replaced (name, folder, PRIMARY KEY (name, folder)) WITHOUT ROWID;
"""


class Planner:
    """Recordings go first, then the other files, since only then is it known which are part of a
    recording; last come the rows that no source has. Each round needs the one before it recorded.
    """

    def __init__(
        self, index: Index, names: Names, run: Run, key: Key | None, patients: PatientRows | None
    ) -> None:
        self._patients = patients
        self._index, self._db, self._names, self._run, self._key = index, index.db, names, run, key
        self._target = target_named(run.options.to or "")
        self._family, self._dest = self._target.output.family, index.root
        self._dest_was_empty = not any(name[:1] != "." for name in _names_in(index.root))
        self._db.create(_SCHEMA)
        for (name,) in self._db.all("SELECT name FROM inside"):
            names.reserve(name)
        for (folder,) in () if key else self._db.all("SELECT DISTINCT folder FROM plan"):
            names.folder(folder)

    def _taken(self, name: str, key: str, *, is_stem: bool) -> list[str]:
        taken = self._names.taken(name, key) if is_stem else []
        if self._run.overlaps:
            query = "SELECT name FROM inside WHERE name BETWEEN ? AND ?"
            taken += [n for (n,) in self._db.all(query, folded(name), f"{folded(name)}~")]
        return taken

    def _job(self, task: Task, planned: Planned, name: str | None, line: str | None) -> Job:
        verdict = Result.from_json(json.loads(planned.verdict)) if planned.verdict else None
        taken = self._taken(name, planned.key, is_stem=task == "convert") if name else []
        is_named = task in ("convert", "store") and not self._key
        refused = is_named and not all(map(self._names.allows, planned.origin.split("/")))
        known = (name, line, taken, verdict, planned.kind == "member", refused)
        return Job(
            self._run, task, planned.given, planned.key, planned.origin, planned.size, *known
        )

    def _line(self, planned: Planned) -> str | None:
        return self._index.line(planned.key, self._family) if self._index.loaded else None

    def recordings(self) -> Iterator[Job]:
        """Those that keep their own stem choose first."""
        query = "SELECT * FROM plan WHERE kind = ? ORDER BY renamed, folder, stem, key"
        reversible = self._run.options.reversible
        asks_first = not (self._run.resume or self._run.site.guard.force or self._dest_was_empty)
        for planned in map(Planned._make, self._db.all(query, "recording")):
            line, key = self._line(planned), planned.key
            name = None if self._key else _earlier_name(line, stored=False)
            if not (
                self._key or (name and self._names.is_usable(name, key, reversible=reversible))
            ):
                name = self._names.for_recording(
                    planned.folder, planned.stem, key, reversible=reversible
                )
            job = self._job("convert", planned, name, line)
            if self._patients:
                job = job._replace(details=self._patients.details(key))
            # A job takes its own earlier output for granted, so a stranger's is looked for here.
            if asks_first and name and not _earlier_name(line, stored=False):
                output = within(self._dest, name + self._target.output.suffix)
                if os.path.lexists(output):
                    job = job._replace(verdict=Result.of_error(job.given, exists_error(output)))
            yield job

    def put_off(self, job: Job, verdict: Result) -> None:
        """A recording that was not converted is then one of the other files."""
        query = "UPDATE plan SET kind = ?, verdict = ? WHERE key = ?"
        self._db.change(query, "other", json.dumps(verdict.as_json()), job.key)

    def others(self) -> Iterator[Job]:
        query = """SELECT * FROM plan WHERE kind != ?
            AND (kind = ? OR verdict IS NOT NULL OR key NOT IN covered) ORDER BY renamed, rowid"""
        for planned in map(Planned._make, self._db.all(query, "recording", "link")):
            line = self._line(planned)
            if planned.kind in ("folder", "link"):
                yield self._job(
                    "folder" if planned.kind == "folder" else "link", planned, None, line
                )
            elif self._run.whole and not os.path.isdir(planned.given):
                name = _earlier_name(line, stored=True)
                name = name or self._names.for_stored_file(planned.origin, planned.key)
                yield self._job("store", planned, name, line)
            elif planned.kind != "member":
                yield self._job("pass over", planned, None, line)

    def note_files(self, job: Job, done: Done) -> list[int]:
        """The sizes of a source's files that no other has brought. Records may share one."""
        sizes = []
        # A dry run's row has no outputs.
        converted = done.row.converted or done.result.status == "converted"
        for number, file in enumerate(() if self._key else done.sources):
            key = _key_of(job.key, file) if number else job.key
            if number and converted and not done.result.stored:
                self._db.change("INSERT OR IGNORE INTO covered VALUES (?)", key)
            if self._db.change("INSERT OR IGNORE INTO met VALUES (?, ?)", key, file.sha256):
                sizes.append(file.size)
        return sizes

    def audits(self) -> Iterator[Audit]:
        """Damage in superseded/ is accepted by `repair` alone."""
        site, query = self._run.site, "SELECT line FROM rows WHERE folder = ? AND NOT seen"
        for _, row in self._superseded_rows():
            self._note_replaced(row.group, row)
        self._db.change(f"CREATE TABLE unseen AS {query}", "")
        for (line,) in self._db.all("SELECT * FROM unseen"):
            if (owner := row_of(line).owner) and owner.is_exact and self._has_new_bytes(owner):
                self._note_replaced(group_of(owner, site.mark), owner)
        for (line,) in self._db.all("SELECT * FROM unseen"):
            if owner := row_of(line).owner:
                yield Audit(site, line, outdated=self._is_outdated(owner))
        for folder, row in self._superseded_rows():
            if row.owner:
                yield Audit(replace(site, accept_loss=False), row_line(row), folder)

    def _superseded_rows(self) -> Iterator[tuple[str, Row]]:
        top = self._dest / SUPERSEDED
        for folder, files, _ in walk_folders(top) if top.is_dir() else ():
            name = recorded(folder.relative_to(self._dest).as_posix())
            yield from ((f"{name}/", row) for row in Manifest(folder) if MANIFEST in files)

    def _note_replaced(self, group: str | None, row: Row) -> None:
        places = ((group, os.path.dirname(path)) for path in row.source_paths if group)
        self._db.change_many("INSERT OR IGNORE INTO replaced VALUES (?, ?)", places)

    def _has_new_bytes(self, row: Row) -> bool:
        query = "SELECT 1 FROM met WHERE key = ? AND sha256 != ?"
        files = row.source_files
        return any(self._db.one(query, _key_of(row.source_path, f), f.sha256) for f in files)

    def _is_outdated(self, row: Row) -> bool:
        query = "SELECT 1 FROM replaced WHERE (name, folder) = (?, ?)"
        group, paths = group_of(row, self._run.site.mark), row.source_paths
        if not any(self._db.one(query, group, os.path.dirname(path)) for path in paths):
            return False
        return self._has_new_bytes(row) or not any(os.path.lexists(native(p)) for p in paths)


def _names_in(folder: Path) -> list[str]:
    return [name for name in os.listdir(folder) if name != MANIFEST] if folder.is_dir() else []


def _key_of(source_path: str, file: Original) -> str:
    return os.path.normpath(os.path.join(os.path.dirname(source_path), file.path))


def _earlier_name(line: str | None, *, stored: bool) -> str | None:
    row = row_of(line).owner if line else None
    return row.name if row and row.output_files and row.result.stored == stored else None
