"""Read a CSV output back with the standard library, and hold it against the recording."""

import csv
import datetime as dt
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from mfertool.base.text import cell_text
from mfertool.codec.writing import WriteJob
from mfertool.interop.judge import Judge, ObjectionError
from mfertool.model.recording import Recording
from mfertool.model.samples import Array
from mfertool.model.track import Track

_CHUNK_CELLS = 1 << 15


def _seconds(cells: list[str], start: dt.datetime | dt.time | None, last: float) -> Array:
    if start is None:
        return np.array(cells, np.float64)
    if isinstance(start, dt.datetime):
        elapsed: Array = np.array(cells, "M8[us]") - np.datetime64(start, "us")
        return elapsed.astype(np.int64) / 1e6
    dated = [f"2000-01-01T{cell}" for cell in cells]
    seconds = _seconds(dated, dt.datetime.combine(dt.date(2000, 1, 1), start), last)
    # A time of day wraps, and rows only go forward.
    times: Array = last + np.cumsum(np.diff(seconds, prepend=last).round(6) % 86400)
    return times


def _real_samples(track: Track, size: int) -> Iterator[tuple[float, float]]:
    for first, last in track.spans():
        for start in range(first, last, size):
            values = track.physical(start, min(start + size, last))
            found = np.flatnonzero(~np.isnan(values))
            times = (start + found) / float(track.rate)
            yield from zip(times.tolist(), values[found].tolist(), strict=True)


class CsvJudge(Judge):
    sees = ("samples", "missing samples", "times", "units", "labels")
    suffices = True

    @property
    def name(self) -> str:
        return "Python's csv module"

    def check_whole(self, recording: Recording, path: Path, job: WriteJob) -> None:
        with open(path, newline="", encoding="utf-8") as file:
            first, *headings = next(csv.reader(file))
        clock = job.options.time == "clock"
        wanted = [s.label for s in job.sheets[0].signals]
        named = list(map(cell_text, headings)) == wanted
        spatial = recording.channels[0].first.per_metre
        if not named or first != ("time" if clock else "distance (m)" if spatial else "time (s)"):
            raise ObjectionError(f"it reads the headings {[first, *headings]}")
        if problem := _difference(recording, path, clock=clock):
            raise ObjectionError(problem)


def _difference(recording: Recording, path: Path, *, clock: bool) -> str | None:
    """Each column's filled cells must be its real samples, in order and at their times."""
    tracks, last = recording.channels, 0.0
    size = max(16, _CHUNK_CELLS // len(tracks))
    expected = [_real_samples(track, size) for track in tracks]
    tolerances = {track: _tolerance(track) for track in tracks}
    with open(path, newline="", encoding="utf-8") as file:
        rows = islice(csv.reader(file), 1, None)
        while chunk := list(islice(rows, size)):
            stamps, *columns = zip(*chunk, strict=True)
            times = _seconds(list(stamps), recording.start if clock else None, last)
            last = float(times[-1])
            for track, wanted, cells in zip(tracks, expected, columns, strict=True):
                filled = [row for row, cell in enumerate(cells) if cell]
                pairs = np.array(list(islice(wanted, len(filled)))).reshape(-1, 2)
                values = np.array([cells[row] for row in filled], np.float64)
                whole = len(pairs) == len(filled)
                if not (whole and _agree(track, tolerances[track], times[filled], values, pairs)):
                    return f"{track.label} differs before {last:g} s"
    return "the file ends early" if any(next(wanted, None) for wanted in expected) else None


def _tolerance(track: Track) -> tuple[float, float]:
    """Relative and absolute. A 32-bit float has only the digits that single it out."""
    relative = 1e-7 if any(piece.floating for _, piece in track.blocks) else 1e-14
    steps = (abs(float(piece.step)) for _, piece in track.blocks if not piece.floating)
    return relative, 1e-5 * max(steps, default=1e-39)


def _agree(
    track: Track, tolerance: tuple[float, float], times: Array, values: Array, expected: Array
) -> bool:
    return bool(
        np.allclose(values, expected[:, 1], *tolerance)
        and np.allclose(times, expected[:, 0], 1e-12, float(1 / track.rate) / 2 + 1e-6)
    )
