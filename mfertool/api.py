"""The functions of the Python API that take paths. The commands call these."""

import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Unpack

from mfertool.archive import guard_for
from mfertool.archive.restore import restore_one
from mfertool.archive.run import FolderRun, RunOptions
from mfertool.archive.verify import Audit, Verdict
from mfertool.base.messages import Message, texts
from mfertool.base.progress import Progress, no_progress
from mfertool.codec.reading import ReadOptions
from mfertool.codes import check_codes
from mfertool.conversion.options import OptionKeywords, Options, Result
from mfertool.conversion.single import convert_file, write_recording
from mfertool.conversion.stages import with_parts_beside
from mfertool.disk.guard import Guard
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording
from mfertool.plot.page import save_page
from mfertool.proof.comparison import Comparison, compare_with_parts
from mfertool.reports.validation import Report, validate_file

PathLike = str | os.PathLike[str]


def open(
    path: PathLike,
    *,
    salvage: bool = False,
    encoding: str | None = None,
    annotators: Sequence[str] | None = None,
    allow_outside: bool = False,
    rate: float | Fraction | str | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a recording of any format. Samples are read when asked for."""
    options = Options(
        salvage=salvage,
        encoding=encoding,
        annotators=annotators,
        allow_outside=allow_outside,
        rate=rate,
        unit=unit,
    )
    return open_source(identify(Path(path)), options.reading)


def _checked(keywords: OptionKeywords) -> Options:
    options = Options(**keywords)
    check_codes(options.ignore)
    return options


def _guard(options: Options) -> Guard:
    return guard_for(force=options.force, dry_run=options.dry_run, supersedes=True)


def write(
    recording: Recording,
    dest: PathLike,
    *,
    progress: Progress = no_progress,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Write a recording in the format that `to`, or else the extension of `dest`, names."""
    checked = _checked(options)
    return write_recording(recording, Path(dest), checked, _guard(checked), progress).ignoring(
        checked.ignore
    )


def convert(
    source: PathLike,
    dest: PathLike,
    *,
    progress: Progress = no_progress,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Convert one recording. The keywords are the options of the command."""
    checked = _checked(options)
    return convert_file(Path(source), Path(dest), checked, _guard(checked), progress).ignoring(
        checked.ignore
    )


def convert_folder(
    source: PathLike | Sequence[PathLike],
    dest: PathLike,
    *,
    whole: bool = False,
    resume: bool = False,
    exclude: Sequence[str] = (),
    accept_loss: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[OptionKeywords],
) -> Iterator[Result]:
    """A folder run, done as it is iterated. Warnings on the whole run go with the first result.

    One that no result can carry, as after the last, is given to `warnings.warn`.
    Workers are new processes, so a script calls this under `if __name__ == "__main__":`.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else source
    patterns = [exclude] if isinstance(exclude, str) else exclude
    options.setdefault("verify", True)
    settings = RunOptions(jobs, resume, scheduler, whole, patterns, accept_loss)
    checked = _checked(options)

    def tell(message: Message) -> None:
        if message.severity == "warning" and message.code not in checked.ignore:
            warnings.warn(message.text, stacklevel=1)

    with FolderRun([Path(each) for each in sources], Path(dest), checked, settings, tell) as run:
        for done in run:
            done.result.say(*run.messages)
            run.messages.clear()
            yield done.result.ignoring(checked.ignore)


def validate(
    path: PathLike,
    *,
    strict: bool = False,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    annotators: Sequence[str] | None = None,
    allow_outside: bool = False,
    rate: float | Fraction | str | None = None,
    unit: str | None = None,
) -> Report:
    """Every finding about a file, and whether it is valid."""
    check_codes(ignore)
    options = Options(
        encoding=encoding, annotators=annotators, allow_outside=allow_outside, rate=rate, unit=unit
    )
    return validate_file(Path(path), options.reading, strict=strict, ignore=ignore)


def compare(
    a: Recording | PathLike,
    b: Recording | PathLike,
    *,
    tolerance: float | None = None,
    all: bool = False,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare by physical value, time and missing samples; by default to half the finer step.

    `all` adds labels, leads, annotations, the patient, the device and parts in files beside.
    """
    first, second = (side if isinstance(side, Recording) else open(side) for side in (a, b))
    if all:
        first, second = (
            with_parts_beside(x, y, ReadOptions()) for x, y in ((first, second), (second, first))
        )
    return compare_with_parts(first, second, tolerance, progress, everything=all)


def restore(
    source: PathLike, dest: PathLike, *, force: bool = False, progress: Progress = no_progress
) -> Result:
    """Rebuild an original from its restore file, the output beside that, or its stored copy."""
    into = os.fspath(dest).endswith(("/", os.sep))
    return restore_one(Path(source), Path(dest), into=into, force=force, progress=progress)


def verify(
    dest: PathLike,
    *sources: PathLike,
    deep: bool = False,
    jobs: int | None = None,
    exclude: Sequence[str] = (),
    progress: Progress = no_progress,
) -> Iterator[Verdict]:
    """Audit the DEST of a folder run: a verdict on each of its files, then of `sources`."""
    paths = [Path(source) for source in sources]
    return iter(Audit(Path(dest), paths, deep=deep, jobs=jobs, exclude=exclude, progress=progress))


def save_plot(
    recording: Recording,
    dest: PathLike,
    *,
    layout: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> list[str]:
    """Draw a recording as PNG, SVG or PDF. Returns notes on what the picture leaves out."""
    return texts(save_page(recording, Path(dest), layout, guard_for(force=force), progress))
