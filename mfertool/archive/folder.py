"""A folder run: plan the names, convert on workers, and keep the manifest."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, Self

from mfertool.archive.discovery import Found, discover
from mfertool.archive.job import Job, make_row, run_job
from mfertool.archive.ledger import Ledger, Planned
from mfertool.archive.lock import folder_lock
from mfertool.archive.manifest import CHECKSUMS, MANIFEST, Journal, Row, read_rows, write_final
from mfertool.archive.workers import DaskWorkers, LocalWorkers, run_jobs
from mfertool.base.errors import DISK_FULL, DataError, MfertoolError, UsageError
from mfertool.base.staging import STAGING_PREFIX, exists_error, sync_folder
from mfertool.codec.reading import ReadOptions
from mfertool.conversion.options import Options, Result
from mfertool.formats.sources import locate, member_names
from mfertool.formats.table import target_named
from mfertool.proof.digests import is_intact

_MOST_UNSYNCED_FOLDERS = 64


class RunOptions(NamedTuple):
    jobs: int | None = None
    resume: bool = False
    scheduler: str | None = None


class Outcome(NamedTuple):
    """`reused` says that an earlier run had already done it."""

    result: Result
    row: Row
    reused: bool


class FolderRun:
    """Entering plans the run and sets `total`; iterating does the work; leaving settles DEST."""

    def __init__(self, sources: Sequence[Path], dest: Path, options: Options, run: RunOptions):
        if options.to is None:
            raise UsageError("a folder run needs --to, as in --to wfdb or --to edf.")
        self._target = target_named(options.to)
        options.check_target(self._target)
        for source in sources:
            if not os.path.lexists(source):
                locate(source)
        if (
            len(sources) == 1
            and sources[0].is_dir()
            and dest.is_dir()
            and dest.samefile(sources[0])
        ):
            raise UsageError("is the source folder. Choose another, or one inside it.", path=dest)
        self._sources, self._dest, self._options, self._run = sources, dest, options, run
        self._scratch = dest / f"{STAGING_PREFIX}work"
        self._stack = contextlib.ExitStack()
        self._journal: Journal | None = None
        self._unsynced: set[Path] = set()
        self.total = 0

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(_ledger_errors())
            run = self._run
            workers = DaskWorkers(run.scheduler) if run.scheduler else LocalWorkers(run.jobs)
            stack.callback(workers.close)
            self._workers, self._ledger = workers, Ledger(self._target)
            stack.callback(self._ledger.close)
            if not self._options.dry_run:
                stack.enter_context(folder_lock(self._dest))
            self._plan()
            if not self._options.dry_run:
                shutil.rmtree(self._scratch, ignore_errors=True)
                stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
                self._journal = Journal(self._dest / MANIFEST)
                stack.push(self._settle)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: Any
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def _settle(self, kind: type[BaseException] | None, *details: object) -> None:
        self._workers.close()
        if self._journal is not None:
            self._journal.close()
        self._sync_folders()
        shutil.rmtree(self._scratch, ignore_errors=True)
        try:
            write_final(self._dest, self._scratch, self._ledger.lines())
        except MfertoolError:
            if kind is None:  # else the first error is the one to tell, and the journal stands
                raise

    def _sync_folders(self) -> None:
        while self._unsynced:
            sync_folder(self._unsynced.pop())

    def _plan(self) -> None:
        ledger, known = self._ledger, False
        for earlier in read_rows(self._dest / MANIFEST):
            ledger.put_row(earlier)
            known = True
            if earlier["name"]:
                ledger.claim(earlier["name"], earlier["source_path"])
        if not (known or self._run.resume or self._options.force):
            for path in (self._dest / MANIFEST, self._dest / CHECKSUMS):
                if path.is_file() and path.stat().st_size:
                    raise exists_error(path)
        home = Path(os.path.realpath(self._dest))
        real_folders: dict[Path, Path] = {}
        for found in discover(self._sources, skip=self._dest):
            recording = found.is_recording()
            kind = str(found.error) if found.error else "recording" if recording else "other"
            ledger.add(found.path, found.folder, kind)
            if found.path.parent not in real_folders:
                real_folders = {found.path.parent: Path(os.path.realpath(found.path.parent))}
            real = real_folders[found.path.parent] / found.path.name
            real = Path(os.path.realpath(real)) if os.path.islink(real) else real
            if recording and real.is_relative_to(home):
                self._protect(found, real.relative_to(home))
        for planned, wish in ledger.unnamed():
            row = (ledger.row(planned.source) or self._moved(planned, wish)) if known else None
            if row and row["output_files"] and not (self._run.resume or self._options.force):
                raise UsageError(
                    f"already holds a conversion of {planned.given}. Use --resume to do only what "
                    "is unfinished or changed, or --force to do it all again.",
                    "output exists",
                    self._dest,
                )
            settled = row and row["name"]
            ledger.assign(planned.source, settled or wish, settled=bool(settled))
        self.total = ledger.count()

    def _protect(self, found: Found, inside: Path) -> None:
        """A source within DEST keeps its name from every output, even with --force."""
        names = {inside.name} if inside.suffix.lower() == self._target.output.suffix else set()
        names |= member_names(found.path, ReadOptions()) if names else set()
        for name in names:
            self._ledger.claim((inside.parent / Path(name).stem).as_posix(), "")

    def _moved(self, planned: Planned, wish: str) -> Row | None:
        """The row of this very file from before its archive was moved or mounted elsewhere."""
        row = self._ledger.row_named(wish)
        if not row or not row["source_files"] or os.path.lexists(row["source_path"]):
            return None
        with contextlib.suppress(MfertoolError):
            if is_intact(Path(planned.source).parent, row["source_files"][0]):
                return self._ledger.move_row(row, planned.source, planned.given)
        return None

    def _job(self, planned: Planned) -> Job:
        # A cluster's workers have their own working folders.
        place = Path.absolute if self._run.scheduler else Path
        return Job(
            planned.given,
            planned.source,
            place(Path(planned.given)),
            place(self._dest),
            planned.name,
            self._options,
            place(self._scratch),
            self._ledger.row(planned.source),
            self._run.resume,
            self._foregone(planned),
        )

    def _foregone(self, planned: Planned) -> Result | None:
        if planned.kind == "other":
            return Result(
                planned.given, "skipped", notes=["not a recording"], cause="not a recording"
            )
        if planned.kind != "recording":
            return Result(planned.given, "failed", error=planned.kind, cause="cannot read")
        # A job takes its own earlier output for granted, so a stranger's is looked for here.
        output = self._dest / f"{planned.name}{self._target.output.suffix}"
        if os.path.lexists(output) and not (self._run.resume or self._options.force):
            return Result.of_error(planned.given, exists_error(output))
        return None

    def __iter__(self) -> Iterator[Outcome]:
        jobs = map(self._job, self._ledger.planned())
        done: Iterator[tuple[Job, tuple[Row, bool] | None]]
        if self.total == 1 and not self._run.scheduler:  # not worth starting a process for
            done = ((job, run_job(job)) for job in jobs)
        else:
            done = run_jobs(self._workers, run_job, jobs)
        for job, outcome in done:
            if outcome is None:
                error = DataError(
                    "its worker died, twice. Check the memory, and the file.",
                    "worker died",
                    job.given,
                )
                outcome = make_row(job, Result.of_error(job.given, error), [], []), False
            yield self._record(*outcome)

    def _record(self, row: Row, reused: bool) -> Outcome:
        if row["cause"] == DISK_FULL:
            raise UsageError(f"{row['error']} Then go on with --resume.", DISK_FULL)
        line = self._ledger.put_row(row)
        if self._journal is not None and not reused:
            self._journal.append(line)
            self._unsynced.update(self._dest / folder for folder in Path(row["name"] or "").parents)
            if len(self._unsynced) > _MOST_UNSYNCED_FOLDERS:
                self._sync_folders()
        result = Result(**{field.name: row[field.name] for field in fields(Result)})
        result.outputs = [str(self._dest / output) for output in result.outputs]
        return Outcome(result, row, reused)


@contextlib.contextmanager
def _ledger_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        message = f"cannot keep the run's working list ({error}). Free some temporary space."
        raise UsageError(message, DISK_FULL) from error
