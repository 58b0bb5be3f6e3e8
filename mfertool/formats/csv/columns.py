"""One column of a table as samples on a grid."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mfertool.base.numbers import ONE
from mfertool.formats.csv.cells import Cells
from mfertool.formats.csv.timing import Grid
from mfertool.model.samples import Array, DType, Samples

_MISSING = {np.dtype(kind): int(np.iinfo(kind).min) for kind in (np.int16, np.int32, np.int64)}


_LONG_GAP, _MOST_GAPS = 1 << 14, 10_000


class Placement:
    """Where one column's filled cells lie on a grid, gathered a chunk of rows at a time."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.count = grid, 0
        self.first = self.last = self.divisor = 0
        self._nearest = 2**62
        self.gaps: list[tuple[int, int]] = []  # the long ones, by the filled cells around each
        self.edges = array("q")  # for each chunk, the index after its last filled cell

    def add(self, indices: Array) -> None:
        if len(indices):
            self.first = self.first if self.count else int(indices[0])
            steps = np.diff(indices, prepend=self.last) if self.count else np.diff(indices)
            if self._nearest > 1 and len(steps):
                self.divisor = math.gcd(self.divisor, int(np.gcd.reduce(steps)))
                self._nearest = min(self._nearest, int(steps.min()))
            after = indices[len(indices) - len(steps) :]
            for row in np.flatnonzero(steps > _LONG_GAP)[: _MOST_GAPS - len(self.gaps)].tolist():
                self.gaps.append((int(after[row] - steps[row]), int(after[row])))
            self.last, self.count = int(indices[-1]), self.count + len(indices)
        self.edges.append(self.last + 1 if self.count else 0)

    @property
    def stride(self) -> int:
        """A column that fills only every nth place has a rate of its own."""
        return self.divisor if self.count > 2 and self.divisor == self._nearest else 1


class Column(Samples):
    """Sample n is at index `phase` + n * `stride` of the grid."""

    __slots__ = (
        "_cells",
        "_column",
        "_divisor",
        "_phase",
        "_place",
        "_scale",
        "_stride",
        "missing",
        "step",
    )

    def __init__(
        self, cells: Cells, column: int, place: Placement, stride: int, span: range
    ) -> None:
        self._cells, self._column, self._place, self._stride = cells, column, place, stride
        self._phase, found = span.start, cells.decimals[column]
        self._scale, self._divisor = 10 ** (found.places or 0), found.divisor or 1
        self.step = ONE if found.places is None else Fraction(self._divisor, self._scale)
        dtype: DType = np.dtype(np.float64)
        if found.places is not None:
            dtype = next(
                kind for kind, low in _MISSING.items() if found.largest / self.step < -low - 0.5
            )
        super().__init__(dtype, len(span[::stride]))
        self.missing = _MISSING.get(dtype)

    def stretches(self) -> Iterator[tuple[int, int]]:
        """The first and last sample between long gaps, which would else be filled."""
        gaps = [gap for gap in self._place.gaps if gap[1] - gap[0] > self._stride]
        edges = [(edge - self._phase) // self._stride for gap in gaps for edge in gap]
        edges = [0, *edges, self.length - 1]
        return zip(edges[::2], edges[1::2], strict=True)

    @property
    def stored(self) -> int:
        return min(self.length, self._cells.rows)

    def read(self, start: int, stop: int) -> Array:
        place, values = self._place, np.full(stop - start, self.missing or np.nan, self.dtype)
        low, high = (self._phase + n * self._stride for n in (start, stop))
        for number in range(bisect_right(place.edges, low), len(place.edges)):
            rows = self._cells.chunk(number)
            indices = place.grid.indices(rows[:, 1], number * self._cells.chunk_rows)
            first, last = np.searchsorted(indices, (low, high))
            found = rows[first:last, self._column]
            filled = ~np.isnan(found)
            if self.missing is not None:
                found = np.rint(found * self._scale) / self._divisor
            values[(indices[first:last][filled] - low) // self._stride] = found[filled]
            if place.edges[number] >= high:
                break
        return values
