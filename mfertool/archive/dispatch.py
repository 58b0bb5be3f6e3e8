"""The jobs of a planned folder run, in its three rounds."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mfertool.archive.discovery import walk_folders
from mfertool.archive.ledger import Planned
from mfertool.archive.manifest import MANIFEST, Manifest
from mfertool.archive.names import mirrored
from mfertool.archive.plan import Job, Task
from mfertool.archive.planner import Planner
from mfertool.archive.rows import Row
from mfertool.conversion.options import Options, Result
from mfertool.conversion.superseding import SUPERSEDED
from mfertool.disk.staging import exists_error
from mfertool.formats.table import target_named


class Dispatch:
    """Each round is asked for only when the one before it is recorded in the ledger."""

    def __init__(self, planner: Planner, dest: Path, scratch: Path, options: Options) -> None:
        self._ledger, self._names, self._run = planner.ledger, planner.names, planner.run
        self._dest, self._scratch, self._options = dest, scratch, options
        if self._run.scheduler:
            self._options = replace(
                options,
                annotations=[os.path.abspath(path) for path in options.annotations],
                pseudonyms=options.pseudonyms and os.path.abspath(options.pseudonyms),
            )

    def _for_worker(self, path: Path) -> Path:
        """A cluster's workers have their own working folders."""
        return path.absolute() if self._run.scheduler else path

    def _job(
        self, task: Task, planned: Planned, previous: Row | None, dest: Path | None = None
    ) -> Job:
        name = planned.name
        return Job(
            task=task,
            given=planned.given,
            path=self._for_worker(Path(planned.given)),
            key=planned.key,
            origin=planned.origin,
            name=name,
            dest=self._for_worker(dest or self._dest),
            scratch=self._for_worker(self._scratch),
            options=self._options,
            run=self._run,
            previous=previous,
            taken=self._ledger.taken(name, planned.key)
            if name and task == "convert"
            else frozenset(),
            verdict=planned.verdict,
            member=planned.kind == "member",
        )

    def conversions(self) -> Iterator[Job]:
        suffix = target_named(self._options.to or "").output.suffix
        for planned in self._ledger.recordings():
            # A job takes its own earlier output for granted, so a stranger's is looked for here.
            output = f"{self._dest}/{planned.name}{suffix}"
            if not (self._run.resume or self._options.force) and os.path.lexists(output):
                verdict = Result.of_error(planned.given, exists_error(Path(output)))
                planned = planned._replace(verdict=verdict)
            task: Task = "pass over" if planned.verdict else "convert"
            yield self._job(task, planned, self._ledger.row(planned.key))

    def others(self) -> Iterator[Job]:
        for planned in self._ledger.others():
            row = self._ledger.row(planned.key)
            if planned.kind in ("folder", "link"):
                task: Task = "folder" if planned.kind == "folder" else "link"
                yield self._job(task, planned._replace(name=None), row)
            elif self._run.whole and not os.path.isdir(planned.given):
                settled = row["name"] if row and row["stored"] else None
                name = settled or self._names.for_stored_file(
                    mirrored(planned.origin), planned.key, self._ledger
                )
                yield self._job("store", planned._replace(name=name), row)
            elif planned.kind != "member":
                name = row["name"] if row else None
                yield self._job("pass over", planned._replace(name=name), row)

    def audits(self) -> Iterator[Job]:
        for row in self._ledger.untouched_rows():
            if row["output_files"]:
                yield self._audit("audit", row, self._dest)
        if (self._dest / SUPERSEDED).is_dir():
            for folder, files, _ in walk_folders(self._dest / SUPERSEDED, follow_links=False):
                for row in Manifest(folder) if MANIFEST in files else ():
                    yield self._audit("audit superseded", row, folder)

    def _audit(self, task: Task, row: Row, folder: Path) -> Job:
        planned = Planned(row["source_path"], row["source"], row["origin"], "other", row["name"])
        return self._job(task, planned, row, folder)
