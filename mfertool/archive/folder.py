"""A folder run: hold DEST, have the planned jobs done on workers, and keep the manifest."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

from mfertool.archive.database import Database
from mfertool.archive.dispatch import Dispatch
from mfertool.archive.job import Done, run_job, unconverted
from mfertool.archive.lock import folder_lock
from mfertool.archive.manifest import CHECKSUMS, MANIFEST, Journal, write_final
from mfertool.archive.placing import discard_spare, keep_books, tidy_superseded
from mfertool.archive.plan import Job, RunOptions
from mfertool.archive.planner import SCHEMA, Planner
from mfertool.archive.preflight import EarlierRuns, check_call
from mfertool.archive.rows import is_exact
from mfertool.archive.workers import DaskWorkers, LocalWorkers, run_jobs
from mfertool.base.errors import DISK_FULL, DataError, MfertoolError, UsageError, system_error
from mfertool.conversion.identities import IdentityMap, read_key
from mfertool.conversion.options import Options, Result
from mfertool.disk import scratch as hidden
from mfertool.disk.staging import UnsyncedFolders
from mfertool.formats.table import target_named


class FolderRun:
    """Entering plans the run and sets `total`; iterating does the work; leaving settles DEST.

    `warnings` are about the run as a whole. Recordings go first, then the other files, since only
    then is it known which are part of a recording; last, the outputs of retired sources are
    checked.
    """

    def __init__(self, sources: Sequence[Path], dest: Path, options: Options, run: RunOptions):
        if options.to is None:
            raise UsageError("a folder run needs --to, as in --to wfdb or --to edf.")
        self._options = replace(options, reversible=True) if run.whole else options
        self._options.check_target(target_named(options.to))
        if options.pseudonyms:
            read_key(options.pseudonyms)  # so that a bad one is the first thing said
        check_call(sources, dest, options)
        self._sources, self._dest, self._run = sources, dest, run
        self._stack = contextlib.ExitStack()
        self._journal: Journal | None = None
        self._unsynced, self._scratch = UnsyncedFolders(), dest
        self.total = self.excluded = 0
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            dest, options, run = self._dest, self._options, self._run
            planner = Planner(stack.enter_context(Database(SCHEMA)), dest, options, run)
            self._map = IdentityMap(Path(options.map), force=options.force) if options.map else None
            self._workers = DaskWorkers(run.scheduler) if run.scheduler else LocalWorkers(run.jobs)
            stack.callback(self._workers.close)
            planner.discover(self._sources)
            self._ledger, self._privacy = planner.ledger, planner.privacy
            self.total = self._ledger.count("recording", "other", "folder", "link")
            self.excluded = planner.excluded
            if not self._ledger.count("recording"):
                self.warnings.append("no recording was found among the sources")
            if not options.dry_run:
                stack.enter_context(folder_lock(dest))
            earlier = EarlierRuns(dest, options, run)
            planner.settle_names(earlier.load(self._ledger))
            self.warnings += earlier.warnings
            if not options.dry_run:
                self._begin(stack, unsound=earlier.unsound)
            self._dispatch = Dispatch(planner, dest, self._scratch, options)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: Any
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def _begin(self, stack: contextlib.ExitStack, *, unsound: bool) -> None:
        dest, books = self._dest, [self._dest / MANIFEST, self._dest / CHECKSUMS]
        hidden.sweep(dest)
        try:
            self._scratch = hidden.make(dest)
        except OSError as error:
            raise system_error(error, dest, "write") from error
        stack.callback(hidden.remove, self._scratch)
        with contextlib.suppress(OSError):  # it lists the earlier sources too
            self._privacy = self._privacy.within(books[0].stat())
        if unsound:
            keep_books(dest, self._scratch, self._privacy)
        if unsound or self._ledger.has_moved_rows:
            self._write_final()
        self._journal = Journal(books[0], self._privacy)
        stack.push(self._settle)

    def _write_final(self) -> None:
        write_final(self._dest, self._ledger.lines(), self._ledger.row_count(), self._privacy)

    def _settle(self, kind: type[BaseException] | None, *details: object) -> None:
        self._workers.close()
        if self._journal is not None:
            self._journal.close()
        self._unsynced.sync()
        tidy_superseded(self._dest)
        hidden.remove(self._scratch)  # which frees room, if that is what has run out
        try:
            self._write_final()
            if self._map:
                self._map.save()
        except MfertoolError:
            if kind is None:  # else the first error is the one to tell, and the journal stands
                raise

    def __iter__(self) -> Iterator[Done]:
        """Each result's outputs are given as paths from the working folder."""
        for job, done in self._do(self._dispatch.conversions()):
            if self._run.whole and done.result.status != "converted" and not _is_kept(done):
                self._ledger.put_off(job.key, done.result)
            else:
                yield self._record(job, done)
        for job, done in self._do(self._dispatch.others()):
            yield self._record(job, done)
        for job, done in self._do(self._dispatch.audits()):
            if not done.reused:
                yield self._record(job, done)
            elif done.result.error:
                yield done

    def _do(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Done]]:
        first = list(islice(jobs, 2))
        outcomes: Iterable[tuple[Job, Done | None]]
        if len(first) < 2 and not self._run.scheduler:  # not worth starting a process for
            outcomes = ((job, run_job(job)) for job in first)
        else:
            outcomes = run_jobs(self._workers, run_job, chain(first, jobs))
        for job, done in outcomes:
            if done is None:
                message = "its worker died, twice. Check the memory, and the file."
                error = DataError(message, "worker died", job.given)
                done = unconverted(job, Result.of_error(job.given, error), [])
            if done.result.cause == DISK_FULL:
                raise UsageError(f"{done.result.error} Then go on with --resume.", DISK_FULL)
            yield job, done

    def _record(self, job: Job, done: Done) -> Done:
        row = done.row
        line = self._ledger.put_row(row)
        sizes_in = []
        if not (self._options.pseudonyms or job.task.startswith("audit")):
            for number, entry in enumerate(row["source_files"]):
                key = os.path.join(os.path.dirname(job.key), entry["path"])
                if number and row["status"] == "converted":
                    self._ledger.cover(key)
                if self._ledger.meet(os.path.normpath(key)):
                    sizes_in.append(entry["size"])
        if self._map and done.identity:
            self._map.add(job.given, done.identity, done.result.outputs[0])
        if self._journal is not None and row != job.previous:
            self._journal.append(line)
            self._unsynced.add(*(self._dest / folder for folder in Path(row["name"] or "").parents))
            if done.spare:
                self._unsynced.sync()
                self._journal.sync()
                discard_spare(done.spare, self._scratch)
        outputs = [os.path.join(self._dest, output) for output in done.result.outputs]
        return done._replace(result=replace(done.result, outputs=outputs), sizes_in=sizes_in)


def _is_kept(done: Done) -> bool:
    """Whether a recording that failed now can be restored from what an earlier run made of it."""
    return done.row["status"] == "converted" and is_exact(done.row)
