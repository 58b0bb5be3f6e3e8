"""Find the sampling rate that a column of rounded times stands for."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from mfertool.base.numbers import ZERO
from mfertool.model.samples import Array

# The line numbers and times of some rows, a piece at a time. It can be asked for again.
Times = Callable[[], Iterator[tuple[Array, Array]]]
_SAMPLE_ROWS = 200_000
_JITTER = 0.02  # of a sample: an error so far below one is rounding
_SLOWEST = 1e13


class Grid(NamedTuple):
    """Row times are `first` + n / `rate`. If `consecutive`, n is the row's number."""

    first: float
    rate: Fraction
    consecutive: bool = False

    def indices(self, times: Array, done: int) -> Array:
        if self.consecutive:
            return np.arange(done, done + len(times))
        return np.asarray(
            np.rint((times - self.first) * float(self.rate)).clip(-1, 2**62), np.int64
        )


class NoGridError(Exception):
    def __init__(self, line: int, rate: Fraction | None) -> None:
        self.line, self.rate = line, rate


def _misfit(grid: Grid, times: Times, unit: Fraction, digits: float | None) -> int | None:
    """The first line whose time is not that of a sample, rounded to `unit`.

    With `digits`, it may be off by that share of itself, and by some jitter.
    """
    on_units = unit and (1 / grid.rate / unit).denominator == 1
    low = high = 0.0
    last, done = -1, 0
    for lines, values in times():
        indices = grid.indices(values, done)
        off = values - grid.first - indices / float(grid.rate)
        highs = np.maximum.accumulate(np.append(high, off))
        lows = np.minimum.accumulate(np.append(low, off))
        # Times that were added up in floats drift by more than one rounding.
        noise = 1e-15 * np.abs(values) + (0 if unit else 1e-3 / float(grid.rate))
        room = (0 if on_units else float(unit) * (1 + 1e-6)) + 4 * noise + 1e-9 * float(unit)
        if digits is not None:
            room += _JITTER / float(grid.rate) + digits * np.abs(values)
        bad = (
            ((highs - lows)[1:] > room) | (np.diff(indices, prepend=last) <= 0) | (indices >= 2**62)
        )
        if bad.any():
            return int(lines[bad.argmax()])
        low, high, last, done = lows[-1], highs[-1], indices[-1], done + len(values)
    return None


def _round_rates(period: float, error: float) -> Iterator[Fraction]:
    """The rates whose period is within `error` of this one, those with few digits first."""
    for digits in range(12):
        for rate in (1 / Fraction(f"{period:.{digits}e}"), Fraction(f"{1 / period:.{digits}e}")):
            if abs(1 / rate - period) <= error + 1e-12 * period:
                yield rate


def _candidates(head: Array, times: Times, unit: Fraction, jitter: float) -> Iterator[Grid]:
    first, steps, size = float(head[0]), np.diff(head), float(unit)
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    if not 1e-12 < usual < _SLOWEST:
        return
    slack = min(1.01 * size, usual * 0.51) if unit else 1e-3 * usual
    noise = max(4e-15 * abs(first), jitter * usual)
    slack = max(slack, min(noise, usual / 2))
    regular = np.abs(steps - usual) <= slack
    exact = Fraction(round(usual / size)) * unit if unit else ZERO
    if exact == unit and np.count_nonzero(~regular) >= max(8, len(steps) / 50):
        # Steps of one unit and of two: a rate a little lower, or else many skipped rows.
        yield Grid(first, Fraction(max(1, round(len(steps) / (head[-1] - first)))), True)
    if exact and exact / unit < 1000:
        yield Grid(first, 1 / exact)
    period, runs = float(steps[regular].mean()), 1 + np.count_nonzero(~regular)
    error = max((size + noise) * runs / np.count_nonzero(regular), 1e-9 * period)
    yield from (Grid(first, rate) for rate in islice(_round_rates(period, error), 6))
    count, last = 0.0, first
    for _, values in times():
        count += np.rint(np.diff(values, prepend=last) / period).sum()
        last = float(values[-1])
    if count > 0 and 1e-12 < (period := (last - first) / count) < _SLOWEST:
        yield from (
            Grid(first, rate)
            for rate in _round_rates(period, max((size + noise) / count, 1e-9 * period))
        )


def find_grid(times: Times, unit: Fraction, rate: Fraction | None, digits: float = 0) -> Grid:
    """`unit` is what the times are rounded to, or 0. Raises NoGridError.

    Failing that, they may jitter a little, and be rounded to `digits` of their own size.
    """
    try:
        return _find_grid(times, unit, rate, None)
    except NoGridError:
        with contextlib.suppress(NoGridError):
            return _find_grid(times, unit, rate, digits)
        raise


def _find_grid(times: Times, unit: Fraction, rate: Fraction | None, digits: float | None) -> Grid:
    pieces, count, line = list[Array](), 0, 0
    for lines, values in times():
        backward = np.diff(values, prepend=pieces[-1][-1] if pieces else -np.inf) <= 0
        if rate is None and backward.any():
            raise NoGridError(int(lines[backward.argmax()]), None)
        pieces.append(values)
        line = line or int(lines[min(1, len(lines) - 1)])
        if (count := count + len(values)) > _SAMPLE_ROWS:
            break
    head, tried = np.concatenate(pieces), set()
    worst: tuple[int, Fraction | None] = (line, None)
    grids: Iterable[Grid] = (
        _candidates(head, times, unit, 0 if digits is None else _JITTER) if count > 1 else ()
    )
    if rate is not None:
        grids = (Grid(float(head[0]), rate, consecutive) for consecutive in (False, True))
    for grid in grids:
        if grid not in tried:
            tried.add(grid)
            if (misfit := _misfit(grid, times, unit, digits)) is None:
                return grid
            worst = (misfit, grid.rate) if misfit > worst[0] or worst[1] is None else worst
    raise NoGridError(*worst)
