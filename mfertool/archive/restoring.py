"""Rebuild originals from converted outputs and their restore files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.discovery import walk_folders
from mfertool.archive.manifest import MANIFEST, read_rows
from mfertool.archive.workers import LocalWorkers, run_jobs
from mfertool.base.errors import DataError, MfertoolError, UsageError
from mfertool.base.progress import Progress, no_progress
from mfertool.base.staging import Staging, check_free
from mfertool.conversion.options import Result
from mfertool.formats.sources import locate
from mfertool.proof.restore_file import RestoreFile

SUFFIX = ".restore"


def _restore_path(source: Path) -> Path:
    """`source` is the restore file, or the output beside it."""
    if source.suffix == SUFFIX:
        return locate(source)
    for path in (Path(f"{source}{SUFFIX}"), source.with_suffix(SUFFIX)):
        if path.is_file():
            return path
    locate(source)
    raise _missing(source.with_suffix(SUFFIX))


def _missing(path: Path) -> DataError:
    message = "is missing. Put it back; it is made by convert --reversible."
    return DataError(message, "missing piece", path)


def restore_file(
    source: Path, dest: Path, *, force: bool = False, progress: Progress = no_progress
) -> Result:
    """Rebuild one original as `dest`, or under its own name if `dest` is a folder."""
    restore = RestoreFile(_restore_path(source))
    if dest.is_dir():
        dest /= restore.source["path"]
    inputs = [restore.path, *(restore.path.with_name(output["path"]) for output in restore.outputs)]
    check_free(dest, inputs, force=force)
    with Staging(dest.parent) as staging:
        with staging.create(dest.name) as file:
            file.writelines(restore.rebuild(progress))
        staging.check(inputs, force=force)
        staging.commit(dest.name)
    note = f"SHA-256 {restore.source['sha256']}"
    return Result(
        str(restore.path), "converted", [str(dest)], True, True, [note], verifier="SHA-256"
    )


def original_name(source: Path) -> str:
    return RestoreFile(_restore_path(source)).source["path"]


class _Job(NamedTuple):
    source: Path
    dest: Path
    force: bool


def _run(job: _Job) -> Result:
    try:
        return restore_file(job.source, job.dest, force=job.force)
    except MfertoolError as error:
        return Result.of_error(job.source, error)


def _folders(source: Path, dest: Path) -> Iterator[tuple[Path, list[str], UsageError | None]]:
    in_place = dest.is_dir() and dest.samefile(source)
    for folder, names, error in walk_folders(source, skip=None if in_place else dest):
        yield folder, [name for name in names if name.endswith(SUFFIX)], error


def count_restore_files(source: Path, dest: Path) -> int:
    return sum(len(names) for _, names, _ in _folders(source, dest))


def restore_folder(source: Path, dest: Path, *, force: bool, jobs: int | None) -> Iterator[Result]:
    """Mirror the tree. A manifest, if there is one, tells of restore files that have gone."""
    problems: list[Result] = []

    def plan() -> Iterator[_Job]:
        for folder, names, error in _folders(source, dest):
            if error is not None:
                problems.append(Result.of_error(folder, error))
            taken: set[str] = set()
            for path in (folder / name for name in names):
                try:
                    name = original_name(path)
                except MfertoolError as damage:
                    problems.append(Result.of_error(path, damage))
                    continue
                while name.casefold() in taken:  # sources from two folders had one name
                    name = f"{path.stem}_{name}"
                taken.add(name.casefold())
                yield _Job(path, dest / folder.relative_to(source) / name, force)

    with LocalWorkers(jobs) as workers:
        for job, result in run_jobs(workers, _run, plan()):
            yield result or Result.of_error(
                job.source, DataError("the worker died.", "worker died", job.source)
            )
    yield from problems
    for row in read_rows(source / MANIFEST):
        for path in (source / output["path"] for output in row["output_files"]):
            if path.suffix == SUFFIX and not os.path.lexists(path):
                yield Result.of_error(path, _missing(path))
