"""A folder run: hold DEST, have the planned jobs done on workers, and record each."""

import contextlib
import json
import os
import posixpath
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from mfertool.archive import guard_for, messages, preflight
from mfertool.archive.dest import OpenDest
from mfertool.archive.job import Job, Run, run_job, unconverted
from mfertool.archive.names import Names
from mfertool.archive.patients import (
    ID_RULE,
    Visits,
    check_earlier_pseudonyms,
    check_withdrawn,
    remove_empty_pseudonyms,
)
from mfertool.archive.planner import Planner
from mfertool.archive.retired import Done, Site, audit, unaudited
from mfertool.archive.sources import Sources, check_is_new, follow_moved_sources
from mfertool.base.errors import DISK_FULL, DataError, UsageError
from mfertool.base.messages import Message
from mfertool.base.text import counted
from mfertool.batch import workers
from mfertool.batch.cluster import DaskWorkers
from mfertool.batch.database import Database
from mfertool.batch.discovery import Exclusions
from mfertool.batch.messages import UNUSED_PATTERN
from mfertool.batch.patient_rows import Named, PatientRows
from mfertool.conversion.identities import IdentityMap, read_key
from mfertool.conversion.known import WITHDRAWN
from mfertool.conversion.options import Options, Result
from mfertool.conversion.patient_table import PatientTable
from mfertool.disk.guard import MANIFEST
from mfertool.disk.names import is_portable, native
from mfertool.formats.table import target_named
from mfertool.transforms.pseudonymize import Key


class RunOptions(NamedTuple):
    jobs: int | None = None
    resume: bool = False
    scheduler: str | None = None
    whole: bool = False
    exclude: Sequence[str] = ()
    accept_loss: bool = False


class Outcome(NamedTuple):
    """`result` has its outputs as paths from the working folder. `line` is its row.

    `sizes_in` are of those of its files that no other source of the run has brought already.
    """

    result: Result
    line: str
    reused: bool
    sizes_in: Sequence[int]
    sizes_out: Sequence[int]


class FolderRun:
    """Entering plans the run and sets `total`; iterating does the work; leaving settles DEST.

    `messages` are about the run as a whole, and `tell` gets those that cannot wait.
    """

    def __init__(
        self,
        sources: Sequence[Path],
        dest: Path,
        options: Options,
        settings: RunOptions,
        tell: Callable[[Message], None] = lambda message: None,
    ) -> None:
        if options.to is None:
            raise UsageError("a folder run needs --to, as in --to wfdb or --to edf.")
        self._options = replace(options, reversible=True) if settings.whole else options
        self._options.check_target(target := target_named(options.to))
        self._key = read_key(options.pseudonyms) if options.pseudonyms else None
        preflight.check_call(sources, dest, options)
        self._paths, self._path, self._settings, self._target = sources, dest, settings, target
        self._guard, self._tell = guard_for(force=options.force, dry_run=options.dry_run), tell
        if options.patients:
            self._guard = self._guard.reading(Path(os.path.abspath(options.patients)))
        self._stack, self.exclusions = contextlib.ExitStack(), Exclusions(settings.exclude)
        self.total = 0
        self.messages: list[Message] = []

    def __enter__(self) -> Self:
        options, settings, family = self._options, self._settings, self._target.output.family
        with contextlib.ExitStack() as stack:
            db = stack.enter_context(Database())
            self._map = IdentityMap.of(options, self._guard.reading(*self._paths))
            self._workers = stack.enter_context(self._start_workers())
            table = PatientTable(options.patients, options.encoding) if options.patients else None
            sources, self._visits = self._discover(db), Visits(db)
            patients = self._match(db, table) if table else None
            like = self._paths[0] if self._paths[0].is_dir() else self._paths[0].parent
            self._dest = dest = OpenDest(self._path, self._guard, db, like)
            stack.push(self._tell_what_is_left)
            stack.enter_context(dest)
            preflight.check_books(dest, accept_loss=settings.accept_loss)
            self.messages += preflight.check_audience(dest, options, self._key)
            if not (settings.resume or options.force):
                check_is_new(dest.index, family)
            mark = dest.mark
            dest.begin(sources.privacy, self._mend)
            stack.callback(self._finish)
            if dest.index.loaded and follow_moved_sources(dest.index, family, self._key):
                dest.rewrite()
            if self._key:
                self.messages += check_earlier_pseudonyms(dest.index, family)
            run = self._shared(mark, overlaps=sources.overlaps)
            allows = is_portable if settings.whole else dest.scratch.allows
            one_case = settings.whole or not dest.scratch.tells_names_apart()
            names = Names(dest.index, self._target, allows, one_case=one_case)
            self._planner = Planner(dest.index, names, run, self._key, patients)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: Any
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def _start_workers(self) -> workers.Workers:
        if not self._settings.scheduler:
            return workers.processes(self._settings.jobs)
        with contextlib.ExitStack() as stack:
            cluster = stack.enter_context(DaskWorkers(self._settings.scheduler, self._tell))
            cluster.check_releases()
            stack.pop_all()
        return cluster

    def _discover(self, db: Database) -> Sources:
        sources, settings = Sources(db, self._path, self._options, self._key), self._settings
        may_be_empty = settings.accept_loss and self._path.is_dir()
        sources.discover(
            self._paths, self.exclusions, whole=settings.whole, may_be_empty=may_be_empty
        )
        self.total = sources.count("recording", "other", "folder", "link")
        if not sources.count("recording"):
            self.messages.append(messages.NONE_FOUND())
        self.messages += [UNUSED_PATTERN(pattern=text) for text in self.exclusions.unmatched]
        return sources

    def _match(self, db: Database, table: PatientTable) -> PatientRows:
        query = "SELECT key, given, folder FROM plan WHERE kind = ?"
        sources = (
            Named(key, given, posixpath.join(folder, os.path.basename(given)))
            for key, given, folder in db.all(query, "recording")
        )
        rows = PatientRows(db, table, sources, one_tree=len(self._paths) == 1)
        self.messages += rows.said
        return rows

    def _mend(self) -> None:
        if self._dest.is_damaged:
            self.messages += self._dest.mend()[1]

    def _finish(self) -> None:
        self._workers.close()
        if self._key and self._dest.index.loaded:
            remove_empty_pseudonyms(self._path, self._guard.system)
        if self._map:
            self._map.save()

    def _tell_what_is_left(self, kind: type[BaseException] | None, *details: object) -> None:
        """Only a worker knew whose the rescued outputs are, and it may write that nowhere."""
        if self._map and (lacking := self._map.lacking(self._dest.rescued)):
            count, path = counted(len(lacking), "output"), str(self._options.map)
            self._tell(messages.UNMAPPED(path=path, count=count, example=lacking[0]))
        if kind is KeyboardInterrupt and (self._path / MANIFEST).is_file():
            self._tell(messages.STOPPED(path=str(self._path / MANIFEST)))

    def _shared(self, mark: str, *, overlaps: bool) -> Run:
        options, settings, stated = self._options, self._settings, self._options.as_json()
        here = os.getcwd() if settings.scheduler else ""
        key_file = options.pseudonyms and os.path.join(here, options.pseudonyms)
        if self._key:
            # Any of these may hold a path or a name.
            for name in {"annotations", "channels", "leads", "annotators"} & stated.keys():
                stated[name] = self._key.token("option", json.dumps(stated[name]))[:16]
            stated |= {"pseudonyms": self._key.mark, **ID_RULE}
        site = Site(
            dest=Path(here, self._path),
            scratch=Path(here, self._dest.scratch.path),
            guard=self._guard,
            mark=mark,
            shared=self._dest.index.shared(),
            accept_loss=settings.accept_loss,
            key=(str(key_file), self._key.mark) if self._key else None,
        )
        annotations = [os.path.join(here, path) for path in options.annotations]
        table = options.patients and os.path.join(here, options.patients)
        return Run(
            site=site,
            options=replace(options, annotations=annotations, pseudonyms=key_file, patients=table),
            stated=stated,
            whole=settings.whole,
            resume=settings.resume,
            roots=[os.path.abspath(path) for path in self._paths if path.is_dir()],
            overlaps=overlaps,
            working_folder=here,
        )

    def __iter__(self) -> Iterator[Outcome]:
        for jobs in (self._planner.recordings, self._planner.others):
            for job, done in workers.run_jobs(self._workers, run_job, jobs(), lambda job: job.size):
                done = done or _lost_with_its_worker(job, self._key)
                if done.result.cause == DISK_FULL:
                    raise UsageError(f"{done.result.error} Then go on with --resume.", DISK_FULL)
                if done.put_off:
                    self._planner.put_off(job, done.result)
                    continue
                if self._map and done.identity:
                    self._map.note(job.given, done.identity, done.result.outputs[0])
                self._dest.record(done.row, changed=done.row.line != job.previous)
                self._dest.drop_spares(done.spares)
                if done.identity:
                    done.result.say(*self._visits.add(done.identity, done.result.messages))
                elif done.result.cause in WITHDRAWN and not done.result.stored:
                    index, family = self._dest.index, self._target.output.family
                    done.result.say(*check_withdrawn(index, job.given, family, self._key))
                yield self._outcome(done, self._planner.note_files(job, done))
        for check, done in workers.run_jobs(self._workers, audit, self._planner.audits()):
            done = done or unaudited(check)
            if not (done.reused or check.folder):
                self._dest.record(done.row)
            if done.result.error or not done.reused:
                yield self._outcome(done, [])

    def _outcome(self, done: Done, sizes_in: list[int]) -> Outcome:
        result, dest = done.result, os.fspath(self._path)
        result.outputs = [os.path.join(dest, native(output)) for output in result.outputs]
        sizes_out = [file.size for file in done.outputs]
        return Outcome(result, done.row.line, done.reused, sizes_in, sizes_out)


def _lost_with_its_worker(job: Job, key: Key | None) -> Done:
    message = "its worker died, twice. Check the memory, and the file."
    error = DataError(message, "worker died", job.given)
    return unconverted(job, Result.of_error(job.given, error), key)
