"""Many segments of one layout as columns: telemetry has thousands, with a gap after each."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.model.samples import Array, Samples

# Fewer are not worth the columns.
LEAST_RUNS = 16


class Runs(NamedTuple):
    """Run n begins `offsets[n]` grains after the first, and is `bounds[n]` to `bounds[n + 1]` of
    the grains that are stored. Every channel has a whole number of samples in a grain.
    """

    grain: Fraction
    offsets: Array
    bounds: Array

    def lengths(self) -> Array:
        return np.diff(self.bounds)

    def ends(self) -> Array:
        ends: Array = self.offsets + self.lengths()
        return ends

    def unpacked(self, seconds: Fraction) -> Fraction:
        """From a time in the runs laid end to end, to the time with the gaps in place."""
        run = int(np.searchsorted(self.bounds, seconds // self.grain, "right")) - 1
        return seconds + int(self.offsets[run] - self.bounds[run]) * self.grain

    def between(self, first: int, last: int) -> "Runs":
        offsets, bounds = self.offsets[first:last], self.bounds[first : last + 1]
        return Runs(self.grain, offsets - offsets[0], bounds - bounds[0])


class Gapped(Samples):
    """Runs that lie end to end in `source`, at their own offsets and with `fill` between."""

    __slots__ = ("_bounds", "_ends", "_offsets", "fill", "runs", "source", "source_missing")

    def __init__(self, source: Samples, missing: float | None, runs: Runs, per_grain: int) -> None:
        self.source, self.source_missing, self.runs = source, missing, runs
        self._offsets, self._bounds = runs.offsets * per_grain, runs.bounds * per_grain
        self._ends = runs.ends() * per_grain
        dtype = source.dtype
        if missing is None and dtype.kind != "f":
            # Any stored value may be real, so "missing" needs a type with a value to spare.
            dtype = np.dtype(np.int32 if dtype.itemsize < 4 else np.int64)
            missing = np.iinfo(dtype).min
        self.fill = missing
        super().__init__(dtype, int(self._ends[-1]))

    @property
    def stored(self) -> int:
        return self.source.stored

    def spans(self, least_gap: int) -> list[tuple[int, int]]:
        """Where the runs lie. Gaps of fewer than `least_gap` samples count as part of them."""
        cuts = np.flatnonzero(self._offsets[1:] - self._ends[:-1] >= least_gap)
        starts, stops = self._offsets[np.append(0, cuts + 1)], self._ends[np.append(cuts, -1)]
        return list(zip(starts.tolist(), stops.tolist(), strict=True))

    def read(self, start: int, stop: int) -> Array:
        values = np.full(stop - start, np.nan if self.fill is None else self.fill, self.dtype)
        first = int(np.searchsorted(self._ends, start, "right"))
        last = int(np.searchsorted(self._offsets, stop))
        if first < last:
            edges = np.column_stack((self._offsets[first:last], self._ends[first:last]))
            widths = np.diff(edges.ravel().clip(start, stop), prepend=start, append=stop)
            inside = np.repeat(np.arange(len(widths)) % 2 == 1, widths)
            low = int(self._bounds[first]) + max(0, start - int(self._offsets[first]))
            values[inside] = self.source.read(low, low + int(widths[1::2].sum()))
        return values
