"""One pass over the samples, to learn what a target would need to hold them."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mfertool.base.limits import MAX_MISSING_RUNS
from mfertool.base.numbers import ZERO, common_measure
from mfertool.base.progress import Progress, no_progress
from mfertool.model.channel import Channel
from mfertool.model.samples import Array
from mfertool.model.track import in_step


class Survey:
    """What one channel's stored values are like. `low` and `high` are 0 if all are missing."""

    def __init__(self) -> None:
        self.count = self.missing = self.infinite = 0
        self.low = self.high = self.slew = ZERO
        # Every value lies a multiple of this from `low`. None for floats with no usable step.
        self.spacing: Fraction | None = ZERO
        # Start and stop of each run of missing samples; None when there are too many to list.
        self.missing_runs: list[tuple[int, int]] | None = []
        self._last: float | None = None

    def add(self, channel: Channel, start: int, stored: Array, slew: bool) -> None:
        if (mask := channel.missing_mask(stored)) is not None:
            self._add_missing(start, mask)
            stored = stored[~mask]
        if channel.floating:
            finite = np.isfinite(stored)
            self.infinite += len(stored) - int(finite.sum())
            stored = stored[finite].astype(np.float64)
        if not len(stored):
            return
        low, high = Fraction(stored.min().item()), Fraction(stored.max().item())
        if channel.floating:
            self._add_float_spacing(stored, max(-low, high))
        elif self.spacing != 1:
            self._add_integer_spacing(stored, int(self.low if self.count else low))
        if slew:
            self._add_slew(stored)
        self.low = min(self.low, low) if self.count else low
        self.high = max(self.high, high) if self.count else high
        self.count += len(stored)

    def _add_missing(self, start: int, mask: Array) -> None:
        self.missing += int(np.count_nonzero(mask))
        runs = self.missing_runs
        if runs is None:
            return
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        if len(runs) + len(edges) // 2 > MAX_MISSING_RUNS:
            self.missing_runs = None
            return
        for low, high in edges.reshape(-1, 2).tolist():
            begin = runs.pop()[0] if runs and runs[-1][1] == start + low else start + low
            runs.append((begin, start + high))

    def _add_integer_spacing(self, stored: Array, anchor: int) -> None:
        spacing = int(self.spacing or 0)
        # The first few values nearly always settle it.
        for values in (stored[:64], stored):
            if spacing != 1:
                spacing = math.gcd(spacing, int(np.gcd.reduce(values.astype(np.int64) - anchor)))
        self.spacing = Fraction(spacing)

    def _add_float_spacing(self, stored: Array, largest: Fraction) -> None:
        if self.spacing is None or not largest:
            return
        shift = 62 - math.frexp(float(largest))[1]
        scaled = np.ldexp(stored, shift)
        whole = scaled.astype(np.int64)
        if np.array_equal(np.ldexp(whole.astype(np.float64), -shift), stored):
            found = int(np.gcd.reduce(whole)) / Fraction(2) ** shift
            self.spacing = common_measure((self.spacing, found))
        else:
            self.spacing = None

    def _add_slew(self, stored: Array) -> None:
        values = stored.astype(np.float64)
        with np.errstate(over="ignore"):
            steps = np.diff(values, prepend=values[0] if self._last is None else self._last)
        # A signed byte falls by up to 128 but rises by only 127.
        fall = min(-float(steps.min()), 1e308)
        rise = min(float(steps.max()), 1e308)
        self.slew = max(self.slew, Fraction(rise), Fraction(fall) * 127 / 128)
        self._last = float(values[-1])


def survey(
    channels: Sequence[Channel], progress: Progress = no_progress, *, slew: bool = False
) -> list[Survey]:
    """Survey channels in one pass; `slew` also measures the largest change between samples."""
    found = [Survey() for _ in channels]
    total, done = sum(channel.length for channel in channels), 0
    spans = [[(0, channel.length)] for channel in channels]
    for index, start, stop in in_step([channel.rate for channel in channels], spans):
        channel = channels[index]
        found[index].add(channel, start, channel.samples.read(start, stop), slew)
        done += stop - start
        progress("Measuring", done / total)
    return found
