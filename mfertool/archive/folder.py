"""A folder run: plan the names, do the work on workers, and keep the manifest."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any, Self

from mfertool.archive import ledger, names
from mfertool.archive.database import Database
from mfertool.archive.discovery import Discovery, walk_folders
from mfertool.archive.job import Done, run_job, unconverted
from mfertool.archive.ledger import Ledger, Planned
from mfertool.archive.lock import folder_lock
from mfertool.archive.manifest import CHECKSUMS, MANIFEST, Journal, Manifest, write_final
from mfertool.archive.names import Names, mirrored, name_key, usable_stem
from mfertool.archive.placing import discard_spare, keep_books, tidy_superseded
from mfertool.archive.plan import Job, RunOptions, Task
from mfertool.archive.preflight import EarlierRuns, check_call, lies_in
from mfertool.archive.rows import Row, hashes, is_exact
from mfertool.archive.workers import DaskWorkers, LocalWorkers, run_jobs
from mfertool.base import scratch as hidden
from mfertool.base.errors import DISK_FULL, DataError, MfertoolError, UsageError, system_error
from mfertool.base.permissions import Privacy
from mfertool.base.staging import UnsyncedFolders, exists_error
from mfertool.conversion.identities import IdentityMap, read_key
from mfertool.conversion.options import Options, Result
from mfertool.conversion.superseding import SUPERSEDED
from mfertool.formats.table import target_named
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.digests import digest


class FolderRun:
    """Entering plans the run and sets `total`; iterating does the work; leaving settles DEST.

    `warnings` are about the run as a whole. Recordings go first, then the other files, since only
    then is it known which are part of a recording; last, the outputs of retired sources are
    checked.
    """

    def __init__(self, sources: Sequence[Path], dest: Path, options: Options, run: RunOptions):
        if options.to is None:
            raise UsageError("a folder run needs --to, as in --to wfdb or --to edf.")
        self._options = options = replace(options, reversible=True) if run.whole else options
        self._target = target_named(options.to or "")
        options.check_target(self._target)
        self._key = read_key(options.pseudonyms) if options.pseudonyms else None
        check_call(sources, dest, options)
        roots = tuple(os.path.realpath(source) for source in sources if source.is_dir())
        overlaps = any(lies_in(dest, root) for root in roots) or any(
            lies_in(s, dest) for s in sources
        )
        self._sources, self._dest = sources, dest
        self._run = run._replace(roots=roots, overlaps=overlaps)
        self._stack = contextlib.ExitStack()
        self._journal: Journal | None = None
        self._unsynced = UnsyncedFolders()
        self._privacy, self._scratch = Privacy(), dest
        self.total = self.excluded = 0
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            run, options = self._run, self._options
            db = stack.enter_context(Database(ledger.SCHEMA + names.SCHEMA))
            self._ledger, self._names = (
                Ledger(db, self._target.output.family),
                Names(db, self._target),
            )
            self._map = IdentityMap(Path(options.map), force=options.force) if options.map else None
            self._workers = DaskWorkers(run.scheduler) if run.scheduler else LocalWorkers(run.jobs)
            stack.callback(self._workers.close)
            self._discover()
            if not options.dry_run:
                stack.enter_context(folder_lock(self._dest))
            earlier = EarlierRuns(self._dest, options, run)
            self._name(earlier.load(self._ledger))
            self.warnings += earlier.warnings
            if not options.dry_run:
                self._begin(stack, unsound=earlier.unsound)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: Any
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def _token(self, purpose: str, text: str) -> str:
        return self._key.token(purpose, text)[:32] if self._key else text

    def _discover(self) -> None:
        run, home, rule = self._run, Path(os.path.realpath(self._dest)), self._target.format.names
        discovery = Discovery(
            self._sources,
            self._options.reading,
            skip=self._dest,
            exclude=run.exclude,
            everything=run.whole,
        )
        for found in discovery:
            given, wish, stem = str(found.path), mirrored(found.origin), found.path.stem
            verdict = Result.of_error(given, found.error) if found.error else None
            recording = not verdict and found.is_recording(self._options.reading)
            kind = "recording" if recording else "other" if found.kind == "file" else found.kind
            if recording:
                stem = usable_stem(stem, rule)
                wish = "".join(wish.rpartition("/")[:2]) + stem
            key, origin = (
                self._token("path", os.path.abspath(given)),
                self._token("origin", found.origin),
            )
            self._ledger.add(
                Planned(key, given, origin, kind, None, verdict),
                wish,
                renamed=stem != found.path.stem,
            )
            with contextlib.suppress(OSError):
                self._privacy = self._privacy.within(os.stat(given))
            if run.overlaps or os.path.islink(given):
                self._protect(Path(os.path.realpath(given)), home)
            if "." in (folder := wish.rpartition("/")[0]) or kind == "folder":
                for parent in (folder, *map(str, PurePosixPath(folder).parents)):
                    self._names.reserve(parent if parent != "." else "")
        if discovery.empty:
            message = "holds no files. Check the name, and that the disk is mounted."
            raise UsageError(message, "empty source", discovery.empty[0])
        self.excluded = discovery.excluded
        self.total = self._ledger.count("recording", "other", "folder", "link")
        if not self._ledger.count("recording"):
            self.warnings.append("no recording was found among the sources")

    def _protect(self, real: Path, home: Path) -> None:
        """A source within DEST keeps its name from every output, even with --force."""
        if real.is_relative_to(home) and real != home:
            self._names.reserve(real.relative_to(home).as_posix())
            self._run = self._run._replace(overlaps=True)

    def _name(self, earlier: Iterable[Row]) -> None:
        for old in earlier:
            if old["stored"] and old["output_files"]:
                self._names.reserve(old["name"] or "")
            elif old["name"]:
                self._names.claim(old["name"], old["source_path"])
        for planned, wish in self._ledger.unnamed():
            row = (
                (self._ledger.row(planned.key) or self._moved(planned))
                if self._ledger.has_earlier_rows
                else None
            )
            if row and row["output_files"] and not (self._run.resume or self._options.force):
                raise UsageError(
                    f"already holds a conversion of {planned.given}. Use --resume to do only what "
                    "is unfinished or changed, or --force to do it all again.",
                    "output exists",
                    self._dest,
                )
            if planned.kind == "recording" and not self._key:
                self._ledger.set_name(planned.key, self._name_for(planned, wish, row))

    def _name_for(self, planned: Planned, wish: str, row: Row | None) -> str:
        suffixes = [self._target.output.suffix, *self._target.format.further_suffixes]
        suffixes += [RESTORE_SUFFIX] * self._options.reversible

        def usable(name: str) -> bool:
            """Another format's run may have a restore file or a stored copy of that name."""
            taken = self._ledger.taken(name, planned.key)
            return not (taken and any(name_key(name + suffix) in taken for suffix in suffixes))

        if row and row["name"] and not row["stored"] and usable(row["name"]):
            return str(row["name"])
        # Its own stored copy makes way for its outputs.
        stored_as = row and str(PurePosixPath(row["name"] or "?").with_suffix(""))
        if stored_as == wish and not self._ledger.is_converted(wish):
            self._names.hand_over(wish, planned.key)
        return self._names.for_recording(wish, planned.key, usable)

    def _moved(self, planned: Planned) -> Row | None:
        """The row of this very file from before its archive was moved or mounted elsewhere."""
        for row in self._ledger.rows_from(planned.origin):
            if self._ledger.is_planned(row["source_path"]) or (
                not self._key and os.path.lexists(row["source_path"])
            ):
                continue
            with contextlib.suppress(MfertoolError):
                own = (
                    [digest(Path(planned.given), "")["sha256"]]
                    if planned.kind not in ("folder", "link") and os.path.isfile(planned.given)
                    else []
                )
                own = [self._key.token("content", each) for each in own] if self._key else own
                if hashes(row["source_files"])[:1] == own:
                    if row["name"] and not row["stored"]:
                        self._names.hand_over(row["name"], planned.key)
                    return self._ledger.move_row(row, planned.key)
        return None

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

    def _job(
        self, task: Task, planned: Planned, previous: Row | None, dest: Path | None = None
    ) -> Job:
        # A cluster's workers have their own working folders.
        place, options = Path.absolute if self._run.scheduler else Path, self._options
        if self._run.scheduler:
            files = [os.path.abspath(path) for path in options.annotations]
            options = replace(
                options,
                annotations=files,
                pseudonyms=options.pseudonyms and os.path.abspath(options.pseudonyms),
            )
        return Job(
            task,
            planned.given,
            place(Path(planned.given)),
            planned.key,
            planned.origin,
            planned.name,
            place(dest or self._dest),
            place(self._scratch),
            options,
            self._run,
            previous,
            self._ledger.taken(planned.name, planned.key)
            if planned.name and task == "convert"
            else frozenset(),
            planned.verdict,
            planned.kind == "member",
        )

    def _conversions(self) -> Iterator[Job]:
        for planned in self._ledger.recordings():
            # A job takes its own earlier output for granted, so a stranger's is looked for here.
            output = f"{self._dest}/{planned.name}{self._target.output.suffix}"
            if not (self._run.resume or self._options.force) and os.path.lexists(output):
                planned = planned._replace(
                    verdict=Result.of_error(planned.given, exists_error(Path(output)))
                )
            yield self._job(
                "pass over" if planned.verdict else "convert",
                planned,
                self._ledger.row(planned.key),
            )

    def _others(self) -> Iterator[Job]:
        for planned in self._ledger.others():
            row = self._ledger.row(planned.key)
            if planned.kind in ("folder", "link"):
                yield self._job(
                    "folder" if planned.kind == "folder" else "link",
                    planned._replace(name=None),
                    row,
                )
            elif self._run.whole and not os.path.isdir(planned.given):
                settled = row["name"] if row and row["stored"] else None
                name = settled or self._names.for_stored_file(
                    mirrored(planned.origin), planned.key, self._ledger
                )
                yield self._job("store", planned._replace(name=name), row)
            elif planned.kind != "member":
                yield self._job(
                    "pass over", planned._replace(name=row["name"] if row else None), row
                )

    def _audits(self) -> Iterator[Job]:
        def job(task: Task, row: Row, folder: Path) -> Job:
            planned = Planned(
                row["source_path"], row["source"], row["origin"], "other", row["name"]
            )
            return self._job(task, planned, row, folder)

        yield from (
            job("audit", row, self._dest)
            for row in self._ledger.untouched_rows()
            if row["output_files"]
        )
        if (self._dest / SUPERSEDED).is_dir():
            for folder, files, _ in walk_folders(self._dest / SUPERSEDED, follow_links=False):
                for row in Manifest(folder) if MANIFEST in files else ():
                    yield job("audit superseded", row, folder)

    def __iter__(self) -> Iterator[Done]:
        """Each result's outputs are given as paths from the working folder."""
        for jobs in (self._conversions, self._others, self._audits):
            for job, done in self._do(jobs()):
                if done.result.cause == DISK_FULL:
                    raise UsageError(f"{done.result.error} Then go on with --resume.", DISK_FULL)
                if job.task.startswith("audit") and done.reused:
                    if done.result.error:
                        yield done
                elif (
                    self._run.whole
                    and jobs == self._conversions
                    and done.result.status != "converted"
                    and not _is_kept(done)
                ):
                    self._ledger.put_off(job.key, done.result)
                else:
                    self._record(job, done)
                    outputs = [os.path.join(self._dest, output) for output in done.result.outputs]
                    yield done._replace(result=replace(done.result, outputs=outputs))

    def _do(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Done]]:
        first = list(islice(jobs, 2))
        if len(first) < 2 and not self._run.scheduler:  # not worth starting a process for
            yield from ((job, run_job(job)) for job in first)
            return
        for job, done in run_jobs(self._workers, run_job, chain(first, jobs)):
            if done is None:
                error = DataError(
                    "its worker died, twice. Check the memory, and the file.",
                    "worker died",
                    job.given,
                )
                done = unconverted(job, Result.of_error(job.given, error), [])
            yield job, done

    def _record(self, job: Job, done: Done) -> None:
        row = done.row
        line = self._ledger.put_row(row)
        if row["status"] == "converted" and not self._key:
            for entry in row["source_files"][1:]:
                self._ledger.cover(os.path.join(os.path.dirname(job.key), entry["path"]))
        if self._map and done.identity:
            self._map.add(job.given, done.identity, done.result.outputs[0])
        if self._journal is None or row == job.previous:
            return
        self._journal.append(line)
        self._unsynced.add(*(self._dest / folder for folder in Path(row["name"] or "").parents))
        if done.spare:
            self._unsynced.sync()
            self._journal.sync()
            discard_spare(done.spare, self._scratch)


def _is_kept(done: Done) -> bool:
    """Whether a recording that failed now can be restored from what an earlier run made of it."""
    return done.row["status"] == "converted" and is_exact(done.row)
