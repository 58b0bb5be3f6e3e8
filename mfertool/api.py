"""The functions of the Python API that take paths. The commands call these."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Unpack

from mfertool.archive.restoring import restore_file
from mfertool.base.progress import Progress, no_progress
from mfertool.conversion.options import OptionKeywords, Options, Result
from mfertool.conversion.stages import convert_file, write_recording
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording
from mfertool.plot.page import save_page
from mfertool.proof.comparison import Comparison, compare_with_parts
from mfertool.reports.validation import Report, check_codes, validate_file

PathLike = str | os.PathLike[str]


def open(
    path: PathLike,
    *,
    salvage: bool = False,
    encoding: str | None = None,
    annotators: Sequence[str] | None = None,
    allow_outside: bool = False,
) -> Recording:
    """Open an MFER, WFDB, EDF or BDF recording. Samples are read when asked for."""
    options = Options(
        salvage=salvage, encoding=encoding, annotators=annotators, allow_outside=allow_outside
    )
    return open_source(identify(Path(path)), options.reading)


def write(
    recording: Recording,
    dest: PathLike,
    *,
    progress: Progress = no_progress,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Write a recording in the format that `to`, or else the extension of `dest`, names."""

    return write_recording(recording, Path(dest), Options(**options), progress)


def convert(
    source: PathLike,
    dest: PathLike,
    *,
    progress: Progress = no_progress,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Convert one recording. The keywords are the options of the command."""

    return convert_file(Path(source), Path(dest), Options(**options), progress)


def validate(
    path: PathLike,
    *,
    strict: bool = False,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    annotators: Sequence[str] | None = None,
    allow_outside: bool = False,
) -> Report:
    """Every finding about a file, and whether it is valid."""

    if ignore:
        check_codes(ignore)
    options = Options(encoding=encoding, annotators=annotators, allow_outside=allow_outside)
    return validate_file(Path(path), options.reading, strict=strict, ignore=ignore)


def compare(
    a: Recording | PathLike,
    b: Recording | PathLike,
    *,
    tolerance: float | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare by physical value, time and missing samples; by default to half the finer step."""

    first, second = (side if isinstance(side, Recording) else open(side) for side in (a, b))
    return compare_with_parts(first, second, tolerance, progress)


def restore(
    source: PathLike, dest: PathLike, *, force: bool = False, progress: Progress = no_progress
) -> Result:
    """Rebuild an original from its restore file, or from the output beside that."""

    return restore_file(Path(source), Path(dest), force=force, progress=progress)


def save_plot(
    recording: Recording,
    dest: PathLike,
    *,
    layout: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> list[str]:
    """Draw a recording as PNG, SVG or PDF. Returns notes on what the picture leaves out."""

    return save_page(recording, Path(dest), layout, force=force, progress=progress)
