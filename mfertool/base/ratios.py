"""A column of exact fractions. It uses 64-bit integers, and Python's own where those overflow."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

Integers = np.ndarray[Any, np.dtype[Any]]
_SAFE = 2**62
_BATCH = 1 << 14


def integers(values: Sequence[int]) -> Integers:
    """Of 64 bits only where two of them can be added."""
    with contextlib.suppress(OverflowError):
        if _reach(narrow := np.asarray(values, np.int64)) < _SAFE:
            return narrow
    return np.array(values, object)


def _reach(values: Integers | int) -> int:
    if isinstance(values, int):
        return abs(values)
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


def product(values: Integers, factor: Integers | int) -> Integers:
    """With room left to add another such product."""
    if isinstance(factor, int) and factor == 1:
        return values
    fits = max(_reach(values), 1) * max(_reach(factor), 1) < _SAFE
    result: Integers = (values if fits else values.astype(object)) * factor
    return result


def rows_of(*columns: Integers) -> Iterator[Any]:
    """The columns' values as tuples of Python's numbers, without holding them all."""
    for start in range(0, len(columns[0]), _BATCH):
        yield from zip(*(c[start : start + _BATCH].tolist() for c in columns), strict=True)


class Ratios:
    """Each value is `tops[n] / bottoms[n]`, not always in lowest terms; a bottom of 0 is None."""

    __slots__ = ("bottoms", "tops")

    def __init__(self, tops: Integers, bottoms: Integers) -> None:
        self.tops, self.bottoms = tops, bottoms

    @classmethod
    def joined(cls, columns: Iterable["Ratios"]) -> "Ratios":
        tops, bottoms = zip(*((column.tops, column.bottoms) for column in columns), strict=True)
        return cls(np.concatenate(tops), np.concatenate(bottoms))

    def __len__(self) -> int:
        return len(self.tops)

    def __getitem__(self, rows: Integers | slice) -> "Ratios":
        return Ratios(self.tops[rows], self.bottoms[rows])

    @property
    def known(self) -> Integers:
        return np.asarray(self.bottoms != 0, bool)

    def _divisors(self) -> Integers:
        return np.where(self.known, self.bottoms, 1)

    def floats(self) -> Integers:
        """NaN for None."""
        return np.where(self.known, (self.tops / self._divisors()).astype(np.float64), np.nan)

    def scaled(self, factor: Fraction) -> "Ratios":
        return Ratios(
            product(self.tops, factor.numerator), product(self.bottoms, factor.denominator)
        )

    def shifted(self, offset: Fraction) -> "Ratios":
        tops = product(self.tops, offset.denominator) + product(self.bottoms, offset.numerator)
        return Ratios(tops, product(self.bottoms, offset.denominator)).reduced()

    def reduced(self) -> "Ratios":
        shared = np.gcd(self.tops, self._divisors())
        tops, bottoms = np.where(self.known, self.tops // shared, 0), self.bottoms // shared
        return Ratios(*(integers(c.tolist()) if c.dtype == object else c for c in (tops, bottoms)))

    def below(self, limit: Fraction) -> Integers:
        """False for None."""
        less = product(self.tops, limit.denominator) < product(self.bottoms, limit.numerator)
        return np.asarray(less & self.known, bool)

    def whole(self) -> Integers:
        return np.asarray((self.tops % self._divisors() == 0) & self.known, bool)

    def nearest(self) -> Integers:
        """Rounded half up, as `numbers.nearest` does it."""
        bottoms = self._divisors()
        rounded: Integers = (product(self.tops, 2) + bottoms) // product(bottoms, 2)
        return rounded

    def measure(self) -> Fraction:
        """The largest fraction of which every value is a whole multiple; 0 if all are 0."""
        top, bottom = 0, 1
        for start in range(0, len(self), _BATCH):
            part = self[start : start + _BATCH].reduced()
            top = math.gcd(top, int(np.gcd.reduce(part.tops)))
            bottom = math.lcm(bottom, *set(part._divisors().tolist()))
            if bottom > 2**1000:  # finer than any format can state, and costly to go on with
                break
        return Fraction(top, bottom)

    def largest(self) -> Fraction:
        """The value that is furthest from 0, without its sign; 0 if there is none."""
        if not self.known.any():
            return Fraction(0)
        row = int(np.nanargmax(np.abs(self.floats())))
        return abs(Fraction(int(self.tops[row]), int(self.bottoms[row])))
