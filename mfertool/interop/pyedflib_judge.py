"""pyedflib as a judge of EDF and BDF files."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.codec.reading import Claims
from mfertool.codec.writing import Sheet, WriteJob
from mfertool.formats.interface import Output
from mfertool.interop.judge import Fetched, Judge, Marks, Reading, plain_path
from mfertool.model.channel import Channel

_TICK = 2e-7  # EDFlib cuts times to 100 ns
_LARGEST_READ_WHOLE = 1 << 24  # as it holds all annotations, and anybody's file may have millions


@contextlib.contextmanager
def _opened(path: Path, *, annotations: bool) -> Iterator[Any]:
    """Reading the annotations also makes it check the start of every record."""
    import pyedflib

    mode = pyedflib.READ_ALL_ANNOTATIONS if annotations else pyedflib.DO_NOT_READ_ANNOTATIONS
    with plain_path(path, folder_only=False) as name, pyedflib.EdfReader(name, mode) as reader:
        yield reader


def _channel(reader: Any, number: int, marks_missing: bool) -> Channel:
    low, high = (
        Fraction(repr(float(get(number))))
        for get in (reader.getPhysicalMinimum, reader.getPhysicalMaximum)
    )
    first, last = int(reader.getDigitalMinimum(number)), int(reader.getDigitalMaximum(number))
    step = (high - low) / (last - first)
    return Channel(
        reader.getLabel(number),
        Fetched(
            int(reader.getNSamples()[number]),
            lambda start, stop: reader.readSignal(number, start, stop - start, digital=True),
        ),
        Fraction(float(reader.getSampleFrequency(number))),
        step,
        first - low / step,
        reader.getPhysicalDimension(number),
        first if marks_missing else None,
    )


class PyedflibJudge(Judge):
    @property
    def name(self) -> str:
        import pyedflib

        return f"pyedflib {pyedflib.__version__}"

    @contextlib.contextmanager
    def read(self, path: Path, sheet: Sheet, output: Output) -> Iterator[Reading]:
        # It knows no missing samples. Our own reader checks which signals are marked as having any.
        marked = {n for n, s in enumerate(sheet.signals) if s.stored.missing is not None}
        with _opened(path, annotations=False) as reader:
            channels = [_channel(reader, n, n in marked) for n in range(reader.signals_in_file)]
            yield Reading(channels, reader.getStartdatetime(), whole_seconds=True)

    def marks(self, path: Path, job: WriteJob) -> Marks:
        with _opened(path, annotations=True) as reader:
            times, durations, texts = (
                reader.readAnnotations() if reader.annotations_in_file else ([], [], [])
            )
        return Marks(np.asarray(times), texts, _TICK, np.asarray(durations))

    def objection(self, path: Path, claims: Claims) -> str | None:
        try:
            with _opened(path, annotations=path.stat().st_size < _LARGEST_READ_WHOLE):
                return None
        except Exception as error:  # it raises all kinds
            return f"cannot open the file: {str(error).partition(': ')[2] or error}"
