"""The work on one source of a folder run, as done in a worker. It is safe to repeat."""

import contextlib
import os
import stat
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from mfertool.archive.placing import DAMAGED, damage_to, damage_to_home, displace, give_up, place
from mfertool.archive.plan import Job
from mfertool.archive.rows import Row, hashes, holding, restore_file_of, result_of
from mfertool.base.errors import DataError, MfertoolError, UsageError, naming, system_error
from mfertool.base.progress import no_progress
from mfertool.codec.storage import SourceFile
from mfertool.conversion.identities import read_key
from mfertool.conversion.options import Result
from mfertool.conversion.restoring import Stated
from mfertool.conversion.stages import Conversion, identity_of
from mfertool.conversion.superseding import SUPERSEDED
from mfertool.disk.permissions import Privacy
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, likeness, open_source
from mfertool.formats.table import target_named
from mfertool.proof.digests import Digest, bare, digest, is_intact
from mfertool.proof.restore_file import Original
from mfertool.transforms.pseudonymize import Identity

_PROCESS_TOKEN = os.urandom(6).hex()  # process numbers repeat across the machines of a cluster
_COPY_BYTES = 1 << 20
RENAMED = "as its own name is taken or not allowed here"


class Done(NamedTuple):
    """`result` is what the run reports, with outputs from DEST on. `row` is for the manifest.

    `reused` says that an earlier run had done it. `spare` is a copy in superseded/ that guarded
    against a crash, and can go once the row is on disk. `sizes_in` has the source's files that no
    other source of the run has brought already.
    """

    result: Result
    row: Row
    reused: bool = False
    spare: Path | None = None
    identity: Identity | None = None
    sizes_in: Sequence[int] = ()


def run_job(job: Job) -> Done:
    sources: list[Stated] = []
    try:
        with naming(job.path):
            return _TASKS[job.task](job, sources)
    except MfertoolError as error:
        result = Result.of_error(job.given, error)
        if job.task == "convert" and _was_only_tried(job, error):
            result = Result(job.given, "skipped", cause="not a recording")
            result.warn(
                f"not taken for a recording: {error.cause if job.options.hides_patient else error}"
            )
    except OSError as error:
        result = Result.of_error(job.given, system_error(error, error.filename or job.path, "use"))
    except Exception as error:  # a bug that one file meets must not stop a million
        message = f"{job.path}: internal error ({type(error).__name__}: {error}). Please report it."
        result = Result(job.given, "failed", error=message, cause="internal error")
    return unconverted(job, result, sources)


def _was_only_tried(job: Job, error: MfertoolError) -> bool:
    if isinstance(error, UsageError) or error.cause in (DAMAGED, "failed verification"):
        return False
    with contextlib.suppress(MfertoolError):
        found = identify(job.path).format
        return found is not None and found.evident is not None
    return False


def unconverted(job: Job, result: Result, sources: list[Stated]) -> Done:
    """The outputs of an earlier run may be the only sound copy, so they stay, and stay listed."""
    if not sources and os.path.isfile(job.path):
        with contextlib.suppress(MfertoolError, OSError):
            sources = _described(job, [job.path], [digest(job.path, job.path.name)])
    if (held := holding(job.previous)) is None:
        return Done(result, job.row(result, sources))
    if damage := damage_to(held, job.dest):
        if job.run.accept_loss:
            give_up(job, held)
            return Done(result, job.row(result, sources))
        result.status, result.cause = "failed", DAMAGED
        result.error = " ".join(filter(None, (result.error, damage)))
    elif sources and hashes(sources) == hashes(held["source_files"]):
        # What was made of these very bytes is still true, and holds more than this run asks for.
        kept = result_of(held) if held["stored"] and result.status == "skipped" else result
        return Done(replace(kept, source=job.given), held, reused=kept is not result)
    result.notes.append("the outputs of an earlier run are kept")
    return Done(result, job.row(result, sources, output_files=held["output_files"], earlier=held))


def _stat(path: Path, *, follow: bool = True) -> dict[str, int]:
    status = os.stat(path, follow_symlinks=follow)
    return {"mode": stat.S_IMODE(status.st_mode), "mtime_ns": status.st_mtime_ns}


def _described(job: Job, paths: Sequence[Path], digests: Sequence[Digest]) -> list[Stated]:
    if job.options.pseudonyms:
        token = read_key(job.options.pseudonyms).token
        return [
            {"path": "file", "size": 0, "sha256": token("content", e["sha256"])} for e in digests
        ]
    stated: list[Stated] = []
    for path, entry in zip(paths, digests, strict=True):
        linked = job.run.whole and stated and _through_link(path, job.path.parent)
        stated.append({**entry, **_stat(path), **({"link": True} if linked else {})})
    return stated


def _through_link(path: Path, home: Path) -> bool:
    """Such a file comes back as the link that it was, or not at all if it lay outside the tree."""
    inside = os.path.relpath(os.path.abspath(path), os.path.abspath(home))
    return inside.startswith("..") or os.path.realpath(path) != os.path.join(
        os.path.realpath(home), inside
    )


def _own_scratch(job: Job) -> Path:
    """One folder for all of a worker's jobs: making and removing one is a tenth of a small job."""
    return job.scratch / f"{_PROCESS_TOKEN}-{os.getpid()}-{threading.get_ident()}"


def _again(job: Job, held: Row, sources: list[Stated]) -> Done:
    """The earlier row, with what may have changed about a source whose bytes have not."""
    row = held | {"source": job.shown, "source_files": sources, "origin": job.origin}
    return Done(replace(result_of(row), source=job.given), row, reused=True)


def _convert(job: Job, sources: list[Stated]) -> Done:
    recording = open_source(identify(job.path), job.options.reading)
    # Hashed first: reading the samples then notices any change from here on.
    original, held = Original.of(recording.files), holding(job.previous)
    sources += _described(job, recording.files, original.digests)
    identity, target = identity_of(recording, job.options), target_named(job.options.to or "")
    same = held is not None and [bare(e) | {"path": ""} for e in held["source_files"]] == [
        bare(e) | {"path": ""} for e in sources
    ]
    if held and same and held["status"] == "converted":
        # An earlier result that holds more than is asked for now stays as much.
        if restore_file_of(held) and not job.options.reduces:
            job = job._replace(options=replace(job.options, reversible=True))
        asked, had = job.stated_options(), held["options"]
        as_asked = asked == had or (not job.options.verify and asked | {"verify": True} == had)
        if job.run.resume and as_asked and not damage_to(held, job.dest):
            return _again(job, held, sources)._replace(identity=identity)
    if identity:
        mark = read_key(job.options.pseudonyms or "").token(
            "name", job.origin + "".join(hashes(sources))
        )
        job = job._replace(name=f"{identity.pseudonym}/{identity.pseudonym}_{mark[:12]}")
    name = PurePosixPath(f"{job.name}{target.output.suffix}")
    conversion = Conversion(recording, job.dest / name, job.options, no_progress)
    privacy = Privacy.of(conversion.inputs)
    with Staging(
        conversion.path.parent,
        scratch=_own_scratch(job),
        discard=job.options.dry_run,
        privacy=privacy,
    ) as staging:
        conversion.stage(staging, original)
        result = conversion.result
        result.source = job.given
        result.outputs = [str(name.with_name(os.path.basename(path))) for path in result.outputs]
        if name.stem != job.path.stem and not identity:
            result.warn(f"named {name.stem}, {RENAMED}")
        return _placed(job, staging, result, sources, conversion.inputs)._replace(identity=identity)


def _placed(
    job: Job, staging: Staging, result: Result, sources: list[Stated], inputs: Sequence[Path]
) -> Done:
    outputs = [digest(staging.path(path.rpartition("/")[2]), path) for path in result.outputs]
    row, warnings = job.row(result, sources, output_files=outputs), len(result.warnings)
    spare = place(job, staging, row, result, inputs)
    if staging.discard or len(result.warnings) > warnings:
        row = job.row(result, sources, output_files=[] if staging.discard else outputs)
    return Done(result, row, spare=spare)


def _pass_over(job: Job, sources: list[Stated]) -> Done:
    return unconverted(job, job.verdict or _why_not(job), sources)


def _why_not(job: Job) -> Result:
    if job.path.is_symlink() and not job.path.exists():
        return Result(job.given, "skipped", notes=["a link to nothing"], cause="not a recording")
    if job.member:
        cause = "part of a record that was not converted"
        return Result(job.given, "skipped", notes=[cause], cause=cause)
    if job.path.is_file() and (reason := likeness(job.path)):
        return Result.of_error(
            job.given,
            DataError(f"is no sound recording. {reason}.", "looks like a recording", job.given),
        )
    return Result(job.given, "skipped", notes=["not a recording"], cause="not a recording")


def _store(job: Job, sources: list[Stated]) -> Done:
    """Keep a file as it is."""
    if not stat.S_ISREG(os.stat(job.path).st_mode):
        raise DataError(
            "is no regular file, so it cannot be stored. Leave it out with --exclude.",
            "cannot store",
        )
    file, result, held = SourceFile(job.path), job.verdict or _why_not(job), holding(job.previous)
    sources += _described(job, [job.path], [digest(job.path, job.path.name)])
    same = held is not None and hashes(held["source_files"])[:1] == hashes(sources)
    if held and same and held["stored"] and job.run.resume and not damage_to(held, job.dest):
        verdict = {key: getattr(result, key) for key in ("status", "error", "cause")}
        return _again(job, held | verdict, sources)
    name = PurePosixPath(job.name or "")
    result.stored, result.outputs = True, [str(name)]
    result.notes.append("stored as it is" + f", as {name.name}" * (name.name != job.path.name))
    with Staging(
        job.dest / name.parent,
        scratch=_own_scratch(job),
        discard=job.options.dry_run,
        privacy=Privacy.of([job.path]),
    ) as staging:
        with staging.create(name.name) as copy:
            for start in range(0, 0 if staging.discard else file.size, _COPY_BYTES):
                copy.write(file.read(start, min(_COPY_BYTES, file.size - start)).data)
        if not staging.discard:
            if not is_intact(staging.root, bare(sources[0]) | {"path": name.name}):
                raise DataError(
                    "its copy does not read back the same. Check the disk.", "failed verification"
                )
            result.lossless = result.verified = True
            result.verifier = "SHA-256"
        return _placed(job, staging, result, sources, [job.path])


def _list(job: Job, sources: list[Stated]) -> Done:
    """A folder or a link is kept by its row alone."""
    link = job.task == "link"
    result = Result(
        job.given,
        "skipped",
        stored=True,
        cause=job.task,
        notes=[f"a {job.task}, kept in the manifest"],
    )
    if (
        link
        and job.path.exists()
        and not any(Path(os.path.realpath(job.path)).is_relative_to(root) for root in job.run.roots)
    ):
        result.warn("is a link out of the source; the link is kept, but not what it leads to")
    if (held := holding(job.previous)) and not job.options.dry_run:
        with Staging(job.dest, scratch=_own_scratch(job)) as staging:
            result.warn(displace(job, staging, held))
    known = {
        "stat": _stat(job.path, follow=not link),
        "target": os.readlink(job.path) if link else None,
    }
    return Done(result, job.row(result, [], kind=job.task, **known))


def _audit(job: Job, sources: list[Stated]) -> Done:
    """Check the outputs of a source that this run has not seen, and that may be retired."""
    row, held = job.previous or {}, holding(job.previous)
    result = replace(result_of(row), status="skipped", error=None)
    if held is None or not (
        damage := damage_to(held, job.dest, superseded=job.task == "audit superseded")
    ):
        return Done(result, row, reused=True)
    moved = job.task == "audit" and not damage_to_home(held, job.dest)  # by a run that was killed
    if not (moved or (job.run.accept_loss and job.task == "audit")):
        return Done(Result(job.given, "failed", error=damage, cause=DAMAGED), row, reused=True)
    give_up(job, held)
    result = Result(row["source"], "skipped", cause="superseded" if moved else "lost")
    result.warn(
        f"its outputs are in {SUPERSEDED}/"
        if moved
        else f"its damaged outputs are given up; what is left is in {SUPERSEDED}/"
    )
    return Done(result, row | result.as_json() | {"output_files": [], "earlier": None})


_TASKS = {
    "convert": _convert,
    "pass over": _pass_over,
    "store": _store,
    "folder": _list,
    "link": _list,
    "audit": _audit,
    "audit superseded": _audit,
}
