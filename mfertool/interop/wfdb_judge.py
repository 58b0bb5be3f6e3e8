"""The wfdb package as a judge of WFDB records."""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.codec.reading import Claims
from mfertool.codec.writing import Sheet, WriteJob
from mfertool.formats.interface import Output
from mfertool.interop.judge import Fetched, Judge, Marks, ObjectionError, Reading, plain_path
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.samples import Array

# The bits of each signal format whose lowest value means "missing".
_BITS = {80: 8, 508: 8, 310: 10, 311: 10, 212: 12, 24: 24, 524: 24, 32: 32}


class _Frames:
    """Reads a record in bounded ranges, and keeps the last so that its signals share it."""

    def __init__(self, name: str, sheet: Sheet, averaged: bool) -> None:
        import wfdb

        self._name, self._averaged = name, averaged
        self._frames, self._signals = range(0), list[Array]()
        # Parsing the header is most of the cost of a small record, so it is done once.
        small = 0 < sum(signal.stored.length for signal in sheet.signals) <= CHUNK_SAMPLES
        self.header = self._fetch(0, None) if small else wfdb.rdheader(name)
        self._sums, self._summed = [0] * self.header.n_sig, [0] * self.header.n_sig

    def _fetch(self, first: int, last: int | None) -> Any:
        import wfdb

        self._signals = []
        record = wfdb.rdrecord(
            self._name, first, last, physical=False, smooth_frames=self._averaged, return_res=32
        )
        self._frames = range(first, first + record.sig_len)
        self._signals = list(record.d_signal.T) if self._averaged else record.e_d_signal
        return record

    def read(self, signal: int, start: int, stop: int) -> Array:
        per_frame = self.header.samps_per_frame[signal]
        first, last = start // per_frame, -(-stop // per_frame)
        if first < self._frames.start or last > self._frames.stop:
            self._fetch(max(0, first - 1), min(last + 1, self.header.sig_len))
        skipped = self._frames.start * per_frame
        values = self._signals[signal][start - skipped : stop - skipped]
        if start == self._summed[signal]:
            if not start and values[0] != self.header.init_value[signal]:
                raise ObjectionError(f"signal {signal} does not begin with its initial value")
            self._sums[signal] += int(values.sum(dtype=np.int32))  # may wrap, as only 16 bits count
            self._summed[signal] = stop
        return values

    def check_sums(self) -> None:
        for signal, (total, stated) in enumerate(
            zip(self._sums, self.header.checksum, strict=True)
        ):
            if (total - stated) % 65536:
                raise ObjectionError(f"signal {signal} does not add up to its checksum")


class WfdbJudge(Judge):
    sees = (*Judge.sees, "missing samples", "checksums", "segments")

    @property
    def name(self) -> str:
        import wfdb

        return f"wfdb {wfdb.__version__}"

    @contextlib.contextmanager
    def read(self, path: Path, sheet: Sheet, output: Output) -> Iterator[Reading]:
        with plain_path(path, folder_only=True) as name:
            # Averaging suits only records of one rate, but wfdb needs it for format 61.
            frames = _Frames(name.removesuffix(".hea"), sheet, averaged=output.widths == (61,))
            record = frames.header
            channels = [
                Channel(
                    record.sig_name[n],
                    Fetched(record.sig_len * record.samps_per_frame[n], partial(frames.read, n)),
                    Fraction(record.fs) * record.samps_per_frame[n],
                    1 / Fraction(record.adc_gain[n]),
                    Fraction(record.baseline[n]),
                    record.units[n],
                    -(1 << _BITS.get(int(record.fmt[n]), 16) - 1),
                )
                for n in range(record.n_sig)
            ]
            yield Reading(channels, record.base_datetime or record.base_time)
            if channels:
                frames.check_sums()

    def marks(self, path: Path, job: WriteJob) -> Marks:
        import wfdb

        times, texts, tick = [np.zeros(0)], list[str](), 0.0
        with plain_path(path, folder_only=True) as name:
            for stem, _, extension in (own.rpartition(".") for own in job.files):
                if stem == path.stem and extension not in ("hea", "dat"):
                    found = wfdb.rdann(name.removesuffix(".hea"), extension)
                    times.append(found.sample / found.fs)
                    tick = max(tick, 1 / found.fs)
                    notes = (note.encode("latin-1").decode() for note in found.aux_note)
                    texts += map("{} {}".format, found.symbol, notes)
        return Marks(np.concatenate(times), texts, tick, unseen_at_zero='"')

    def check_whole(self, recording: Recording, path: Path, job: WriteJob) -> None:
        import wfdb

        if any(sheet.name == path.name for sheet in job.sheets):
            return
        with plain_path(path, folder_only=True) as name:
            header = wfdb.rdheader(name.removesuffix(".hea"))
        listed = [f"{segment}.hea" for segment in header.seg_name if segment != "~"]
        written = [sheet.name for sheet in sorted(job.sheets, key=lambda s: not s.listing)]
        if listed != written or sum(header.seg_len) != header.sig_len:
            raise ObjectionError("it reads another list of segments")
        if recording.start != (header.base_datetime or header.base_time):
            raise ObjectionError("it reads another start")

    def objection(self, path: Path, claims: Claims) -> str | None:
        if path.suffix != ".hea":
            return "cannot open a header that is not named .hea"
        try:
            with plain_path(path, folder_only=True) as name:
                return _misreading(name.removesuffix(".hea"), claims)
        except Exception as error:  # it raises all kinds
            return f"cannot open the record: {type(error).__name__}: {error}"


def _misreading(name: str, claims: Claims) -> str | None:
    import wfdb

    theirs = wfdb.rdheader(name)
    if not math.isclose(theirs.fs, claims.rate, rel_tol=1e-8, abs_tol=1e-8):
        return f"reads the frequency as {theirs.fs}; expected {claims.rate:g}"
    for number, signal in enumerate(claims.signals):
        # It must never be sent to a file that we have not checked.
        if theirs.file_name[number] != signal.file:
            return f"reads the file name {signal.file!r} as {theirs.file_name[number]!r}"
        gain, unit = theirs.adc_gain[number], theirs.units[number]
        if unit != signal.unit or not math.isclose(gain, signal.gain):
            return f"reads the gain and unit {signal.text!r} as {gain:g}/{unit}"
    if claims.has_samples and theirs.sig_len:
        wfdb.rdrecord(name, sampto=1, physical=False)
    return None
