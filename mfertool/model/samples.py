"""Lazy runs of stored samples, and the ways to cut, join and map them."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mfertool.base.limits import CHUNK_SAMPLES

DType = np.dtype[Any]
Array = np.ndarray[Any, DType]


class Samples(ABC):
    """`length` values of `dtype`, read by range. Callers must not write to what they get."""

    __slots__ = ("dtype", "length")

    def __init__(self, dtype: DType | type, length: int) -> None:
        self.dtype: DType = np.dtype(dtype)
        self.length = length

    @property
    def stored(self) -> int:
        """How many of the values come from a file, as against filler."""
        return self.length

    @abstractmethod
    def read(self, start: int, stop: int) -> Array:
        """The values from `start` to `stop`, where 0 <= start < stop <= length."""


class InMemory(Samples):
    __slots__ = ("_values",)

    def __init__(self, values: Array) -> None:
        self._values = values.astype(values.dtype.newbyteorder("="), copy=False)
        super().__init__(self._values.dtype, len(values))

    def read(self, start: int, stop: int) -> Array:
        return self._values[start:stop]


NO_SAMPLES = InMemory(np.empty(0, np.int16))


class Window(Samples):
    __slots__ = ("_source", "_start")

    def __init__(self, source: Samples, start: int, stop: int) -> None:
        super().__init__(source.dtype, stop - start)
        self._source, self._start = source, start

    @property
    def stored(self) -> int:
        return min(self.length, self._source.stored)

    def read(self, start: int, stop: int) -> Array:
        return self._source.read(self._start + start, self._start + stop)


class Mapped(Samples):
    """A function of one or more runs of equal length, applied value by value."""

    __slots__ = ("_function", "_sources")

    def __init__(self, function: Callable[..., Array], dtype: DType | type, *sources: Samples):
        super().__init__(dtype, min(source.length for source in sources))
        self._function, self._sources = function, sources

    @property
    def stored(self) -> int:
        return min(source.stored for source in self._sources)

    def read(self, start: int, stop: int) -> Array:
        return self._function(*(source.read(start, stop) for source in self._sources))


class Spliced(Samples):
    """Runs laid at rising offsets, with `fill` wherever none lies."""

    __slots__ = ("_fill", "_offsets", "_runs")

    def __init__(
        self, runs: Sequence[tuple[int, Samples]], length: int, dtype: DType | type, fill: float
    ) -> None:
        super().__init__(dtype, length)
        self._offsets = [offset for offset, _ in runs]
        self._runs = [run for _, run in runs]
        self._fill = fill

    @property
    def stored(self) -> int:
        return sum(run.stored for run in self._runs)

    def read(self, start: int, stop: int) -> Array:
        values: Array | None = None
        first = max(0, bisect_right(self._offsets, start) - 1)
        for index in range(first, bisect_right(self._offsets, stop - 1)):
            offset, run = self._offsets[index], self._runs[index]
            low, high = max(start, offset), min(stop, offset + run.length)
            if low >= high:
                continue
            found = run.read(low - offset, high - offset)
            if len(found) == stop - start:
                return found
            if values is None:
                values = np.full(stop - start, self._fill, self.dtype)
            values[low - start : high - start] = found
        return np.full(stop - start, self._fill, self.dtype) if values is None else values


class RunningSum(Samples):
    """Values stored as differences. Checkpoints make a read cost its own length, not its start."""

    __slots__ = ("_checkpoints", "_differences")
    _SPACING = CHUNK_SAMPLES // 16

    def __init__(self, differences: Samples, initial: int) -> None:
        super().__init__(np.int64, differences.length)
        self._differences = differences
        self._checkpoints = [initial]

    def read(self, start: int, stop: int) -> Array:
        wanted = start // self._SPACING
        while (known := len(self._checkpoints)) <= wanted:
            stretch = self._differences.read((known - 1) * self._SPACING, known * self._SPACING)
            self._checkpoints.append(self._checkpoints[-1] + int(stretch.sum(dtype=np.int64)))
        first = wanted * self._SPACING
        sums = np.cumsum(self._differences.read(first, stop), dtype=np.int64)
        return sums[start - first :] + self._checkpoints[wanted]
