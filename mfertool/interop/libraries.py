"""wfdb and pyedflib as independent readers: the two that users open the results with."""

import contextlib
import datetime as dt
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS
from mfertool.interop.wfdb_tables import remembered_tables
from mfertool.model.channel import Channel
from mfertool.model.samples import Array, Samples


class LibraryReading(NamedTuple):
    channels: list[Channel]
    start: dt.datetime | dt.time | None
    comments: Sequence[str] = ()


class _Fetched(Samples):
    __slots__ = ("_fetch",)

    def __init__(self, length: int, fetch: Callable[[int, int], Array]) -> None:
        super().__init__(np.int32, length)
        self._fetch = fetch

    def read(self, start: int, stop: int) -> Array:
        return self._fetch(start, stop)


@contextlib.contextmanager
def plain_path(path: Path, *, folder_only: bool) -> Iterator[str]:
    """An absolute, local name for `path` that the libraries cannot misread.

    wfdb takes some characters for patterns or protocols, and pyedflib needs UTF-8. A link stands
    in for such a name; where links cannot be made, the library has to try the real one.
    """
    path = path.absolute()
    if not re.search(r"[*?\[\]]|::|[^ -~]", str(path)):
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="mfertool-") as temporary:
        link, name = Path(temporary, "link"), str(path)
        with contextlib.suppress(OSError):
            os.symlink(path.parent if folder_only else path, link, target_is_directory=folder_only)
            name = str(link / path.name if folder_only else link)
        yield name


def wfdb_name() -> str:
    import wfdb

    return f"wfdb {wfdb.__version__}"


def pyedflib_name() -> str:
    import pyedflib

    return f"pyedflib {pyedflib.__version__}"


def wfdb_header(path: Path) -> Any:
    import wfdb

    with plain_path(path, folder_only=True) as name:
        return wfdb.rdheader(name.removesuffix(".hea"))


class _WfdbFrames:
    """Reads a record in bounded ranges, and keeps the last so that its signals share it."""

    def __init__(self, name: str, samples: int, averaged: bool) -> None:
        import wfdb

        self._name, self._averaged = name, averaged
        self._frames, self._signals = range(0), list[Array]()
        if samples <= CHUNK_SAMPLES:  # parsing the header is most of the cost, so do it once
            self.header = self._fetch(0, None)
        else:
            self.header = wfdb.rdheader(name)

    def _fetch(self, first: int, last: int | None) -> Any:
        import wfdb

        self._signals = []
        with remembered_tables():
            record = wfdb.rdrecord(
                self._name, first, last, physical=False, smooth_frames=self._averaged, return_res=32
            )
        self._frames = range(first, first + record.sig_len)
        self._signals = list(record.d_signal.T) if self._averaged else record.e_d_signal
        return record

    def reader(self, signal: int) -> Callable[[int, int], Array]:
        per_frame = self.header.samps_per_frame[signal]

        def read(start: int, stop: int) -> Array:
            first, last = start // per_frame, -(-stop // per_frame)
            if first < self._frames.start or last > self._frames.stop:
                self._fetch(max(0, first - 1), min(last + 1, self.header.sig_len))
            skipped = self._frames.start * per_frame
            return self._signals[signal][start - skipped : stop - skipped]

        return read


@contextlib.contextmanager
def read_with_wfdb(header: Path, samples: int, *, averaged: bool) -> Iterator[LibraryReading]:
    """One segment. `averaged` suits only records of one rate, but wfdb needs it for format 61."""

    with plain_path(header, folder_only=True) as name:
        frames = _WfdbFrames(name.removesuffix(".hea"), samples, averaged)
        record = frames.header
        channels = [
            Channel(
                record.sig_name[n],
                _Fetched(record.sig_len * record.samps_per_frame[n], frames.reader(n)),
                Fraction(record.fs) * record.samps_per_frame[n],
                1 / Fraction(record.adc_gain[n]),
                Fraction(record.baseline[n]),
                record.units[n],
                SIGNAL_FORMATS[int(record.fmt[n])].missing,
            )
            for n in range(record.n_sig)
        ]
        yield LibraryReading(channels, record.base_datetime or record.base_time, record.comments)


@contextlib.contextmanager
def open_with_pyedflib(path: Path) -> Iterator[Any]:
    import pyedflib

    with (
        plain_path(path, folder_only=False) as name,
        pyedflib.EdfReader(
            name,
            pyedflib.READ_ALL_ANNOTATIONS
            if path.stat().st_size < 1 << 24
            else pyedflib.DO_NOT_READ_ANNOTATIONS,
        ) as reader,
    ):
        yield reader


@contextlib.contextmanager
def read_with_pyedflib(path: Path) -> Iterator[LibraryReading]:
    """The start is to the second, as pyedflib has its fraction wrong."""
    with open_with_pyedflib(path) as reader:

        def channel(n: int) -> Channel:
            low, high = (
                Fraction(repr(float(get(n))))
                for get in (reader.getPhysicalMinimum, reader.getPhysicalMaximum)
            )
            first, last = int(reader.getDigitalMinimum(n)), int(reader.getDigitalMaximum(n))
            step = (high - low) / (last - first)
            return Channel(
                reader.getLabel(n),
                _Fetched(
                    int(reader.getNSamples()[n]),
                    lambda a, b: reader.readSignal(n, a, b - a, digital=True),
                ),
                Fraction(float(reader.getSampleFrequency(n))),
                step,
                first - low / step,
                reader.getPhysicalDimension(n),
                limits=(first, last),
            )

        start = reader.getStartdatetime().replace(microsecond=0)
        yield LibraryReading([channel(n) for n in range(reader.signals_in_file)], start)
