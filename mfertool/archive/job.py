"""One source of a folder run, as a worker does it: look, decide, act. It is safe to repeat."""

import contextlib
import os
import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from mfertool.archive import messages
from mfertool.archive.act import DAMAGED, Change, damage_error
from mfertool.archive.decide import (
    Facts,
    Offer,
    Step,
    decide,
    is_as_asked,
    is_same_source,
    offer_of,
)
from mfertool.archive.dest import announce
from mfertool.archive.index import Packed
from mfertool.archive.look import Earlier, Outputs, look_at, open_restore_file, row_of_restore_file
from mfertool.archive.manifest import row_of
from mfertool.archive.patients import pseudonym_of, stated_details, under_todays_rule
from mfertool.archive.retired import Done, Site, group_of
from mfertool.archive.rows import Kind, Original, Row, Stamp, hashes
from mfertool.base.errors import DataError, MfertoolError, UsageError, naming, system_error
from mfertool.base.progress import no_progress
from mfertool.conversion.details import Details
from mfertool.conversion.known import known_of, withdrawn
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import Conversion
from mfertool.disk.guard import RESTORE_SUFFIX, chunks_of
from mfertool.disk.names import folded, lengthened, recorded, within
from mfertool.disk.paths import lies_in, real
from mfertool.disk.staging import Staging, exists_error
from mfertool.formats.sources import identify, likeness, open_source
from mfertool.formats.table import target_named
from mfertool.proof import restore_file
from mfertool.proof.digests import Digest, digest
from mfertool.transforms.pseudonymize import Identity, Key

Task = Literal["convert", "pass over", "store", "folder", "link"]


@dataclass(frozen=True, kw_only=True)
class Run:
    """What all jobs of a run share. `stated` are the options as a row states them."""

    site: Site
    options: Options
    stated: Mapping[str, object]
    whole: bool
    resume: bool
    roots: Sequence[str]  # the source folders
    overlaps: bool  # whether DEST shares a folder with any source
    working_folder: str = ""  # for a cluster, whose workers have their own


class Job(NamedTuple):
    """`key` and `origin` are for the source's row, and are tokens under --pseudonyms.

    `name` is that of the outputs with no extension, or the whole path of a stored copy. `taken`
    has the folded names of files that other rows list. `verdict` is known without further work.
    """

    run: Run
    task: Task
    given: str
    key: str
    origin: str
    size: int
    name: str | None
    previous: str | None
    taken: Sequence[str] = ()
    verdict: Result | None = None
    is_member: bool = False
    name_refused: bool = False
    details: Details | None = None  # from its row of --patients


def run_job(job: Job) -> Done:
    key = job.run.site.check_worker()
    work = _Work(job, key)
    try:
        with naming(work.path):
            return work.do()
    except MfertoolError as error:
        result = Result.of_error(job.given, error)
        if job.task == "convert" and _was_only_tried(work.path, error):
            why = error.cause if job.run.options.hides_patient else str(error)
            said = [messages.NOT_TAKEN(why=why)]
            result = Result(job.given, "skipped", cause="not a recording", messages=said)
    except OSError as error:
        result = Result.of_error(job.given, system_error(error, error.filename or work.path, "use"))
    except Exception as error:  # a bug that one file meets must not stop a million
        problem = f"internal error ({type(error).__name__}: {error}). Please report it."
        result = Result.of_error(job.given, DataError(problem, "internal error", work.path))
    return unconverted(job, result, key, work.sources)


def unconverted(
    job: Job, result: Result, key: Key | None, sources: Sequence[Original] = ()
) -> Done:
    """The outputs of an earlier run may be the only sound copy, so they stay, and stay listed."""
    work = _Work(job, key)
    work.sources = tuple(sources)
    return work.without_outputs(result)


def _was_only_tried(path: Path, error: MfertoolError) -> bool:
    if isinstance(error, UsageError) or error.cause in (
        DAMAGED,
        "failed verification",
        "other patient",
        "bad details",
        "bad side file",
    ):
        return False
    with contextlib.suppress(MfertoolError):
        found = identify(path).format
        return found is not None and found.evident is not None
    return False


class _Work:
    def __init__(self, job: Job, key: Key | None) -> None:
        self._job, self._run, self._site, self._key = job, job.run, job.run.site, key
        self._options, self._stated, self._name = job.run.options, job.run.stated, job.name
        self.path = lengthened(Path(job.run.working_folder, job.given))
        self.sources: tuple[Original, ...] = ()
        self._previous = row_of(job.previous) if job.previous else None
        self._old = self._previous and self._previous.owner
        self._identity: Identity | None = None

    def do(self) -> Done:
        match self._job.task:
            case "convert" if not self._job.verdict:
                return self._convert()
            case "store":
                return self._store()
            case "convert" | "pass over":
                return self.without_outputs(self._why_not())
            case kind:
                return self._list(kind)

    # Look.

    def _describe(self, paths: Sequence[Path], digests: Sequence[Digest]) -> None:
        if self._key:
            token = self._key.token
            self.sources = tuple(Original("file", 0, token("content", d.sha256)) for d in digests)
            return
        self.sources = tuple(
            Original(*found, Stamp.of(path), bool(number) and self._is_linked(path, found.path))
            for number, (path, found) in enumerate(zip(paths, digests, strict=True))
        )

    def _is_linked(self, path: Path, name: str) -> bool:
        return self._run.whole and real(path) != str(within(Path(real(self.path.parent)), name))

    def _describe_file(self) -> None:
        self._describe([self.path], [digest(self.path, recorded(self.path.name))])

    def _look(self) -> Earlier | None:
        return look_at(self._old, self._site.dest) if self._old else None

    def _adopt_restore_file(self) -> None:
        """A restore file of this source that lies unlisted under its name is an earlier result."""
        name, old = f"{self._name}{RESTORE_SUFFIX}", self._old
        if (old and old.is_exact) or folded(name) in self._job.taken:
            return
        if restore := open_restore_file(within(self._site.dest, name)):
            row = row_of_restore_file(restore, name)
            includes_old = not old or set(old.output_files) <= set(row.output_files)
            is_free = not any(folded(file.path) in self._job.taken for file in row.output_files)
            if includes_old and is_free and hashes(row.source_files) == hashes(self.sources):
                self._old = row

    def _why_not(self) -> Result:
        job, what = self._job, "not a recording"
        if job.verdict:
            return job.verdict
        if job.is_member:
            what = "part of a record that was not converted"
        elif self.path.is_file() and (reason := likeness(self.path)):
            error = DataError(
                f"is no sound recording. {reason}.", "looks like a recording", job.given
            )
            return Result.of_error(job.given, error)
        note = messages.NO_RECORDING(what=what if self.path.exists() else "a link to nothing")
        return Result(job.given, "skipped", cause=what, messages=[note])

    # Make what this run has to offer.

    def _convert(self) -> Done:
        if left_out := withdrawn(self.path, self._options):
            return self.without_outputs(replace(left_out, source=self._job.given))
        recording = open_source(identify(self.path), self._options.reading)
        # Hashed first: reading the samples then notices any change from here on.
        original = restore_file.Original.of(recording.files)
        self._describe(recording.files, original.digests)
        known = known_of(recording, self._options, self._job.details)
        details = stated_details(known, self._options, self._job.origin, self._key)
        self._stated, identity = {**self._stated, **details}, None
        if self._key:
            content = "".join(hashes(original.digests))
            self._identity = identity = self._key.identity(known.recording, lambda: content)
            mark = self._key.token("name", self._job.origin + "".join(hashes(self.sources)))
            self._name = f"{identity.pseudonym}/{identity.pseudonym}_{mark[:12]}"
        self._adopt_restore_file()
        if (old := self._old) and is_same_source(old, self.sources):
            if old.restore_file and not self._options.reduces:  # what holds more stays as much
                self._options = replace(self._options, reversible=True)
                self._stated = {**self._stated, "reversible": True}
            if identity:
                old = under_todays_rule(old, known, identity)
                if (before := pseudonym_of(old)) != identity.pseudonym:
                    changed = messages.PSEUDONYM_CHANGED(old=before, new=identity.pseudonym)
                    known = known._replace(said=[*known.said, changed])
            if is_as_asked(old, self._stated) and self._may_reuse():
                return self._reused(old, old.result)
        name = f"{self._name}{target_named(self._options.to or '').output.suffix}"
        dest = within(self._site.dest, name)
        conversion = Conversion(known, dest, self._options, no_progress, identity)
        with self._site.staging(conversion.path.parent, conversion.inputs) as staging:
            conversion.stage(staging, original)
            result = replace(conversion.result, source=self._job.given)
            names = (recorded(os.path.basename(path)) for path in result.outputs)
            result.outputs = [posixpath.join(posixpath.dirname(name), each) for each in names]
            renamed = conversion.path.stem != self.path.stem or self._job.name_refused
            if renamed and not identity:
                result.say(messages.RENAMED(name=conversion.path.stem))
            return self._offer(result, staging, conversion.inputs)

    def _store(self) -> Done:
        if self.path.exists() and not self.path.is_file():
            message = "is no regular file, so it cannot be stored. Leave it out with --exclude."
            raise DataError(message, "cannot store")
        result, old = self._why_not(), self._old
        self._describe_file()
        if old and old.result.stored and is_same_source(old, self.sources) and self._may_reuse():
            verdict = {"status": result.status, "error": result.error, "cause": result.cause}
            return self._reused(old, replace(old.result, **verdict))  # type: ignore[arg-type]
        target = within(self._site.dest, self._name or "")
        result = replace(result, stored=True, outputs=[self._name or ""])
        as_it_was = target.name == self.path.name
        result.say(messages.STORED() if as_it_was else messages.STORED_AS(name=target.name))
        if self._job.name_refused:
            result.say(messages.RENAMED(name=target.name))
        with self._site.staging(target.parent, [self.path]) as staging:
            with staging.create(target.name) as copy:
                copy.writelines(() if staging.discard else chunks_of(self.path))
            if not staging.discard:
                result.lossless, result.verified, result.verifier = True, True, "SHA-256"
            return self._offer(result, staging, [self.path])

    def _list(self, kind: Kind) -> Done:
        """A folder or a link is kept by its row alone."""
        is_link, said = kind == "link", [messages.LISTED(kind=kind)]
        leads_somewhere = is_link and self.path.exists()
        if leads_somewhere and not any(lies_in(self.path, root) for root in self._run.roots):
            said.append(messages.LINK_OUT())
        result = Result(self._job.given, "skipped", stored=True, cause=kind, messages=said)
        target = recorded(os.readlink(self.path)) if is_link else None
        stamp = Stamp.of(self.path, follow=not is_link)
        row = replace(self._row(result), kind=kind, target=target, stamp=stamp)
        with self._site.staging(self._site.dest, [self.path]) as staging:
            return self._settle(result, row, staging, [])

    def _may_reuse(self) -> bool:
        """Without --resume or --force, a run gets here only for a file seen by another path."""
        wanted = self._run.resume or not self._site.guard.force
        return (
            wanted and (earlier := self._look()) is not None and earlier.outputs is Outputs.INTACT
        )

    def _offer(self, result: Result, staging: Staging, inputs: Sequence[Path]) -> Done:
        names = () if staging.discard else result.outputs
        files = tuple(digest(staging.path(within(Path(), n).name), n) for n in names)
        if result.stored and files and hashes(files) != hashes(self.sources):
            message = "its copy does not read back the same. Check the disk, and try again."
            raise DataError(message, "failed verification")
        return self._settle(result, replace(self._row(result), output_files=files), staging, inputs)

    # Decide, and act.

    def _settle(self, result: Result, new: Row, staging: Staging, inputs: Sequence[Path]) -> Done:
        site, old, earlier = self._site, self._old, self._look()
        offer = offer_of(new, old)
        steps = decide(Facts(earlier.outputs if earlier else Outputs.NONE, offer))
        if earlier and Step.REPORT in steps:
            raise damage_error(earlier, site.dest)
        for name in result.outputs:
            if folded(name) in self._job.taken:
                message = "is a source, or belongs to another conversion. Choose another DEST."
                raise UsageError(message, "output exists", within(site.dest, name))
        change = Change(site.guard.reading(*inputs), site.dest, staging, new, site.shared)
        same_bytes = offer is Offer.COVERING or (old and is_same_source(old, self.sources))
        if earlier:
            change.do(steps, earlier, None if same_bytes else group_of(earlier.row, site.mark))
        self._make_room(change, staging)
        result.say(*change.said)
        also_at = self._previous.also_at if self._previous and (same_bytes or not old) else ()
        new = replace(new, result=self._shown(result), also_at=also_at)
        done = Done(result, Packed.of(new), self.sources, new.output_files, identity=self._identity)
        last = within(Path(), result.outputs[0]).name if result.outputs else None
        change.commit(last, lambda: announce(done.row, staging))
        return done._replace(spares=change.spares)

    def _make_room(self, change: Change, staging: Staging) -> None:
        strangers = change.in_the_way()
        if strangers and staging.discard and self._run.resume:
            staging.roll_back(0)  # whether they would have the same bytes is not known
            change.targets = []
        elif strangers and self._run.overlaps:
            message = "is in the way, and may be an original. Choose a DEST apart from the sources."
            raise UsageError(message, "output exists", strangers[0])
        elif strangers and not strangers[0].is_file():
            message = "is in the way, and is no regular file. Move it away."
            raise UsageError(message, "output exists", strangers[0])
        elif strangers and not self._site.guard.force:
            raise exists_error(strangers[0])
        own = folded(self._name or "")
        change.keep_restore_files(lambda n: folded(n) in self._job.taken or own not in folded(n))
        change.keep_strangers()

    def without_outputs(self, result: Result) -> Done:
        if not self.sources and os.path.isfile(self.path):
            with contextlib.suppress(MfertoolError, OSError):
                self._describe_file()
        site, old, earlier = self._site, self._old, self._look()
        intact = earlier is not None and earlier.outputs is Outputs.INTACT
        if old and intact and is_same_source(old, self.sources):
            # What was made of these very bytes is still true, and holds more than is offered now.
            if old.result.stored and result.status == "skipped":
                return self._reused(old, old.result)
            if old.restore_file or not self._is_to_be_stored():
                return self._reused(old, old.result)._replace(result=result, reused=False)
        row = self._row(result)
        if self._is_to_be_stored():
            return Done(result, Packed.of(row), put_off=True)
        if earlier:
            kept, damage, said = site.settle_without_source(earlier)
            if damage:
                error = " ".join(filter(None, (result.error, str(damage))))
                result = replace(result, status="failed", cause=DAMAGED, error=error)
            result.say(*said, *([messages.STILL_KEPT()] if kept else []))
            row = self._row(result)
            if kept:
                row = replace(row, earlier=old, name=earlier.row.name)
                row = replace(row, output_files=earlier.row.output_files)
        return Done(result, Packed.of(row), self.sources, row.output_files)

    def _is_to_be_stored(self) -> bool:
        return self._run.whole and self._job.task == "convert"

    # The row.

    def _shown(self, result: Result) -> Result:
        """Under --pseudonyms a row names no source. An error does, and may quote it."""
        if not self._options.pseudonyms:
            return result
        return replace(result, source=self._job.key, error=result.error and result.cause)

    def _row(self, result: Result) -> Row:
        return Row(
            result=self._shown(result),
            source_path=self._job.key,
            format=target_named(self._options.to or "").output.family,
            origin=self._job.origin,
            name=self._name,
            source_files=self.sources,
            options=self._stated,
        )

    def _reused(self, old: Row, result: Result) -> Done:
        """The earlier row, with what may have changed about a source whose bytes have not."""
        job, result = self._job, replace(result, source=self._job.given)
        complete = len(self.sources) == len(old.source_files)
        row = replace(
            old,
            result=self._shown(result),
            source_path=job.key,
            format=target_named(self._options.to or "").output.family,
            origin=job.origin,
            source_files=self.sources if complete else old.source_files,
        )
        files = (row.source_files, row.output_files)
        return Done(result, Packed.of(row), *files, reused=True, identity=self._identity)
