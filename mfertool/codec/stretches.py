"""The stretches of time that hold samples, for targets that leave gaps out."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate

from mfertool.base.numbers import ZERO
from mfertool.codec.timeline import snap_annotations
from mfertool.model.annotation import Annotation
from mfertool.model.track import Track


class Stretches:
    """Spans of time, each rounded up to whole `unit`s and laid end to end ("packed").

    A stretch starts exactly where its samples do. Only when spans that share no grid run into
    each other does it start on the recording's grid of `grain` seconds, and the samples snap.
    """

    def __init__(
        self, spans: Iterable[tuple[Fraction, Fraction]], grain: Fraction, unit: Fraction
    ) -> None:
        self.unit = unit
        self.starts: list[Fraction] = []
        self.counts: list[int] = []
        ends: list[Fraction] = []
        for start, end in spans:
            while ends and (start <= ends[-1] or start < self.starts[-1] + self.counts[-1] * unit):
                before = self.starts[-1]
                aligned = ((start - before) / grain).denominator == 1
                self.counts.pop()
                self.starts.pop()
                start, end = before if aligned else before // grain * grain, max(end, ends.pop())
            self.starts.append(start)
            self.counts.append(math.ceil((end - start) / unit))
            ends.append(end)
        self.firsts = list(accumulate(self.counts, initial=0))
        self.end = ends[-1]

    @property
    def total(self) -> int:
        return self.firsts[-1]

    def moved_starts(self, tracks: Sequence[Track]) -> list[Annotation]:
        """A drift annotation for each start that lies off its stretch's sample grid."""
        return snap_annotations(tracks, None if self.starts == [ZERO] else self._origin)

    def _origin(self, time: Fraction) -> Fraction:
        """The start of the stretch that holds `time`."""
        return self.starts[bisect_right(self.starts, time) - 1]

    def packed_time(self, time: Fraction) -> Fraction:
        index = max(0, bisect_right(self.starts, time) - 1)
        return self.firsts[index] * self.unit + time - self.starts[index]

    def packed(self, track: Track) -> Track:
        if self.starts == [ZERO]:
            return track
        pieces = track.piecewise().blocks
        return Track([(self.packed_time(start), piece) for start, piece in pieces])

    def within(self, first: Fraction, last: Fraction) -> Iterator[tuple[int, Fraction, Fraction]]:
        """Each stretch's share of the packed units `first` to `last`, from its own start."""
        index = bisect_right(self.firsts, first) - 1
        while index < len(self.starts) and (begin := self.firsts[index]) < last:
            yield index, max(first - begin, ZERO), min(last - begin, Fraction(self.counts[index]))
            index += 1
