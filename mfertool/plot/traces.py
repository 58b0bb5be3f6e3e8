"""Turn any number of samples into a bounded number of points to draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfertool.base.progress import Progress, no_progress
from mfertool.model.samples import Array
from mfertool.model.track import Track, in_step

_COLUMNS = 2000


class Trace(NamedTuple):
    """Times in seconds, with the lowest, highest and mean value at each, or NaN."""

    times: Array
    low: Array
    high: Array
    mean: Array
    envelope: bool


def traces(
    tracks: Sequence[Track],
    start: float,
    stop: float,
    progress: Progress = no_progress,
    columns: int = _COLUMNS,
) -> list[Trace]:
    """Every sample if there are few, else the extremes in each of so many columns."""
    ranges = [
        (int(np.ceil(start * float(t.rate) - 1e-9)), int(np.ceil(stop * float(t.rate) - 1e-9)))
        for t in tracks
    ]
    sizes = [
        1 if last - first <= 5 * columns else -((first - last) // columns) for first, last in ranges
    ]
    counts = [-((first - last) // size) for (first, last), size in zip(ranges, sizes, strict=True)]
    lows, highs = ([np.full(count, np.nan) for count in counts] for _ in range(2))
    sums, numbers = ([np.zeros(count) for count in counts] for _ in range(2))
    spans = [
        [(max(a, first), min(b, last)) for a, b in track.spans() if a < last and b > first]
        for track, (first, last) in zip(tracks, ranges, strict=True)
    ]
    whole, done = sum(b - a for each in spans for a, b in each), 0
    for index, low, high in in_step([track.rate for track in tracks], spans):
        values, size, at = tracks[index].physical(low, high), sizes[index], low - ranges[index][0]
        values[np.isinf(values)] = np.nan
        first, within = divmod(at, size)
        edges = [0, *range(size - within, len(values), size)]
        own, real = slice(first, first + len(edges)), ~np.isnan(values)
        lows[index][own] = np.fmin(lows[index][own], np.fmin.reduceat(values, edges))
        highs[index][own] = np.fmax(highs[index][own], np.fmax.reduceat(values, edges))
        sums[index][own] += np.add.reduceat(np.where(real, values, 0).clip(-1e200, 1e200), edges)
        numbers[index][own] += np.add.reduceat(real, edges, dtype=np.int64)
        done += high - low
        progress("Drawing", done / whole)
    return [
        Trace(
            (float(first) + (np.arange(len(low)) + 0.5) * size - 0.5) / float(track.rate),
            low,
            high,
            total / np.where(number, number, np.nan),
            size > 1,
        )
        for track, (first, _), size, low, high, total, number in zip(
            tracks, ranges, sizes, lows, highs, sums, numbers, strict=True
        )
    ]
