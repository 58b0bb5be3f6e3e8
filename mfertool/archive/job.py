"""The work on one source of a folder run, as done in a worker. It is safe to repeat."""

import contextlib
import datetime as dt
import os
import threading
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from mfertool.archive.manifest import VERSION, Row
from mfertool.base.errors import MfertoolError, system_error
from mfertool.base.progress import no_progress
from mfertool.base.staging import Staging
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import Conversion, naming
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import target_named
from mfertool.proof.digests import Digest, digest, is_intact
from mfertool.version import __version__

_PROCESS_TOKEN = os.urandom(6).hex()  # process numbers repeat across the machines of a cluster


class Job(NamedTuple):
    """`given` names the source for people, and `path` for the worker. `name` has no extension."""

    given: str
    source_path: str
    path: Path
    dest: Path
    name: str | None
    options: Options
    scratch: Path
    previous: Row | None = None
    resume: bool = False
    foregone: Result | None = None  # known without converting, so that only the hash is left to do


def make_row(job: Job, result: Result, sources: list[Digest], outputs: list[Digest]) -> Row:
    if job.previous and job.previous["output_files"] and result.status != "converted":
        # They may be the only sound copy that is left, so they stay, and stay listed.
        outputs = [entry for entry in job.previous["output_files"] if is_intact(job.dest, entry)]
        result.notes += ["the outputs of an earlier run are kept"] * bool(outputs)
    return {
        "version": VERSION,
        **result.as_json(),
        "source": job.given,
        "source_path": job.source_path,
        "source_size": sources[0]["size"] if sources else None,
        "source_sha256": sources[0]["sha256"] if sources else None,
        "source_files": sources,
        "output_files": outputs,
        "name": job.name,
        "format": target_named(job.options.to or "").output.family,
        "options": job.options.as_json(),
        "tool_version": __version__,
        "time": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
    }


def run_job(job: Job) -> tuple[Row, bool]:
    """The source's row, and whether it is the earlier run's, still true."""
    sources: list[Digest] = []
    try:
        if (result := job.foregone) is None:
            with naming(job.path):
                return _convert(job, sources)
    except MfertoolError as error:
        result = Result.of_error(job.given, error)
    except OSError as error:
        result = Result.of_error(job.given, system_error(error, error.filename or job.path, "use"))
    except Exception as error:  # a bug that one file meets must not stop a million
        message = f"{job.path}: internal error ({type(error).__name__}: {error}). Please report it."
        result = Result(job.given, "failed", error=message, cause="internal error")
    if not sources and os.path.isfile(job.path):
        with contextlib.suppress(MfertoolError):
            sources.append(digest(job.path, job.path.name))
    return make_row(job, result, sources, []), False


def _convert(job: Job, sources: list[Digest]) -> tuple[Row, bool]:
    options, previous = job.options, job.previous
    recording = open_source(identify(job.path), options.reading)
    # Hashed first: reading the samples then notices any change from here on.
    sources += [digest(path, path.name) for path in recording.files]
    if job.resume and previous and _still_true(previous, job, sources):
        return previous | {"source": job.given}, True
    name = PurePosixPath(f"{job.name}{target_named(options.to or '').output.suffix}")
    conversion = Conversion(recording, job.dest / name, options, no_progress)
    earlier = previous["output_files"] if previous else []
    with Staging(
        conversion.path.parent, scratch=_own_scratch(job), discard=options.dry_run
    ) as staging:
        conversion.stage(staging)
        ours = {PurePosixPath(entry["path"]).name for entry in earlier}
        staging.check(recording.files, force=options.force, replaceable=ours)
        result = conversion.result
        result.outputs = [str(name.with_name(Path(output).name)) for output in result.outputs]
        outputs = []
        if not options.dry_run:
            outputs = [digest(staging.path(PurePosixPath(p).name), p) for p in result.outputs]
            staging.commit(name.name, settle=bool(earlier))  # before any of those is removed
            for entry in earlier:
                if entry["path"] not in result.outputs and is_intact(job.dest, entry):
                    (job.dest / entry["path"]).unlink()
    if name.stem != job.path.stem:
        result.warn(f"named {name.stem}, as its own name is taken or not allowed here")
    return make_row(job, result, sources, outputs), False


def _own_scratch(job: Job) -> Path:
    """One folder for all of a worker's jobs: making and removing one is a tenth of a small job."""
    return job.scratch / f"{_PROCESS_TOKEN}-{os.getpid()}-{threading.get_ident()}"


def _still_true(previous: Row, job: Job, sources: list[Digest]) -> bool:
    return bool(
        previous["status"] == "converted"
        and previous["options"] == job.options.as_json()
        and previous["source_files"] == sources
        and all(is_intact(job.dest, entry) for entry in previous["output_files"])
    )
