"""Annotations as columns, since a day's Holter has 100,000 and few that differ but in time."""

from array import array
from collections.abc import Callable, Iterable, Iterator, MutableSequence, Sequence
from fractions import Fraction
from itertools import compress

import numpy as np

from mfertool.base.numbers import exact
from mfertool.base.ratios import Integers, Ratios, integers, rows_of
from mfertool.model.annotation import Annotation


class AnnotationTable:
    """Row n is `patterns[which[n]]` at `times[n]`. Patterns have no time, and each is in use."""

    __slots__ = ("patterns", "times", "which")

    def __init__(self, times: Ratios, which: Integers, patterns: Sequence[Annotation]) -> None:
        self.times, self.which, self.patterns = times, which, patterns

    @classmethod
    def of(cls, annotations: Iterable[Annotation]) -> "AnnotationTable":
        builder = TableBuilder()
        for annotation in annotations:
            builder.add(annotation)
        return builder.table()

    @classmethod
    def joined(cls, tables: Iterable["AnnotationTable"]) -> "AnnotationTable":
        filled = [table for table in tables if table]
        if len(filled) < 2:
            return filled[0] if filled else NO_ANNOTATIONS
        numbers: dict[Annotation, int] = {}
        which = [
            np.array([numbers.setdefault(p, len(numbers)) for p in t.patterns], np.int32)[t.which]
            for t in filled
        ]
        return cls(Ratios.joined(t.times for t in filled), np.concatenate(which), list(numbers))

    def __len__(self) -> int:
        return len(self.which)

    def __add__(self, other: "AnnotationTable") -> "AnnotationTable":
        return self.joined((self, other))

    def __iter__(self) -> Iterator[Annotation]:
        return (self.annotation(*row) for row in self.rows())

    def __getitem__(self, rows: Integers | slice) -> "AnnotationTable":
        which = self.which[rows]
        used = np.bincount(which, minlength=len(self.patterns)) > 0
        numbers = (np.cumsum(used) - 1).astype(np.int32)
        return AnnotationTable(
            self.times[rows], numbers[which], list(compress(self.patterns, used))
        )

    def rows(self) -> Iterator[tuple[int, int, int]]:
        """The top and bottom of each time, and the number of the pattern."""
        return rows_of(self.times.tops, self.times.bottoms, self.which)

    def annotation(self, top: int, bottom: int, pattern: int) -> Annotation:
        return self.patterns[pattern].at(Fraction(top, bottom) if bottom else None)

    def where(self, test: Callable[[Annotation], object]) -> Integers:
        """The rows whose pattern passes."""
        passes: Integers = np.array([bool(test(p)) for p in self.patterns], bool)[self.which]
        return passes

    def timed(self) -> "AnnotationTable":
        return self._only(self.times.known)

    def untimed(self) -> list[Annotation]:
        return list(self._only(~self.times.known))

    def _only(self, wanted: Integers) -> "AnnotationTable":
        count = np.count_nonzero(wanted)
        if count == len(self):
            return self
        return self[wanted] if count else NO_ANNOTATIONS

    def in_order(self) -> "AnnotationTable":
        """By time, and else as they were. Those without a time come first."""
        times = np.nan_to_num(self.times.floats(), nan=-np.inf)
        return self if (times[1:] >= times[:-1]).all() else self[np.argsort(times, kind="stable")]

    def mapped(self, change: Callable[[Annotation], Annotation | None]) -> "AnnotationTable":
        """Change each pattern, or drop its rows. `change` is not shown the time."""
        numbers: dict[Annotation, int] = {}
        changed = (change(pattern) for pattern in self.patterns)
        renumbered = [-1 if p is None else numbers.setdefault(p, len(numbers)) for p in changed]
        which = np.array(renumbered, np.int32)[self.which]
        return AnnotationTable(self.times[which >= 0], which[which >= 0], list(numbers))

    def shifted(self, seconds: Fraction) -> "AnnotationTable":
        times = self.times.shifted(seconds) if seconds else self.times
        return AnnotationTable(times, self.which, self.patterns)


class TableBuilder:
    """A reader decodes the first annotation of a kind with `add`, and the rest with `repeat`."""

    def __init__(self) -> None:
        self._tops: MutableSequence[int] = array("q")
        self._bottoms: MutableSequence[int] = array("q")
        self._which = array("i")
        self._numbers: dict[Annotation, int] = {}

    def add(self, annotation: Annotation) -> int:
        """Returns the number of its pattern."""
        pattern = self._numbers.setdefault(annotation.at(None), len(self._numbers))
        time = annotation.time
        self.repeat(*((0, 0) if time is None else exact(time).as_integer_ratio()), pattern)
        return pattern

    def repeat(self, top: int, bottom: int, pattern: int) -> None:
        try:
            self._tops.append(top)
            self._bottoms.append(bottom)
        except OverflowError:
            self._tops, self._bottoms = (
                [*self._tops[: len(self._which)], top],
                [*self._bottoms, bottom],
            )
        self._which.append(pattern)

    def table(self) -> AnnotationTable:
        if not self._which:
            return NO_ANNOTATIONS
        times = Ratios(integers(self._tops), integers(self._bottoms))
        return AnnotationTable(times, np.asarray(self._which, np.int32), list(self._numbers))


NO_ANNOTATIONS = AnnotationTable(Ratios(integers(()), integers(())), np.zeros(0, np.int32), ())
