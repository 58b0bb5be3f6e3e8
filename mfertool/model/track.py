"""One channel across all the segments of a recording."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from mfertool.base.errors import DataError, UsageError
from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.base.numbers import ONE, ZERO, nearest
from mfertool.model.channel import Channel, splice
from mfertool.model.runs import Gapped
from mfertool.model.samples import Array
from mfertool.model.units import base_unit

# Channels with their start times.
Timed = list[tuple[Fraction, Channel]]


class Track:
    """The pieces of one lead at one rate, with their start times.

    Sample n lies n / rate seconds into the recording, and is missing where no piece covers it.
    A piece that starts between two samples counts from the nearer one.
    `blocks` are the pieces as they are held: many of one layout may be one channel with gaps.
    """

    def __init__(self, pieces: Timed | None = None, *, blocks: Timed | None = None) -> None:
        """Takes either; a piece is a block without gaps."""
        if not (given := pieces or blocks) or (pieces and blocks):
            raise UsageError("a Track takes either pieces or blocks, and at least one.")
        self.blocks = given
        self.first = given[0][1]
        self.label, self.name = self.first.label, self.first.name
        self.rate, self.unit = self.first.rate, self.first.unit

    def __repr__(self) -> str:
        return f"<Track {self.label!r}: {self.length} samples at {float(self.rate):g} Hz>"

    @cached_property
    def pieces(self) -> Timed:
        return [piece for start, block in self.blocks for piece in block.pieces(start)]

    def piecewise(self) -> Track:
        """The same track with a block for each piece, for work that goes piece by piece."""
        return Track(self.pieces) if any(block.runs for _, block in self.blocks) else self

    @property
    def sample_count(self) -> int:
        """Without the gaps."""
        return sum(block.packed().length for _, block in self.blocks)

    @cached_property
    def placed(self) -> list[tuple[int, Channel]]:
        """The blocks with the index of their first sample."""
        return [(nearest(start * self.rate) if start else 0, block) for start, block in self.blocks]

    @property
    def length(self) -> int:
        index, last = self.placed[-1]
        return index + last.length

    @property
    def resolution(self) -> Fraction:
        """Units per stored step; the finest, if it changes along the way."""
        return min((piece.step for _, piece in self.blocks), key=abs)

    @cached_property
    def uniform(self) -> bool:
        """Whether one calibration holds throughout."""
        calibration = self.first.calibration
        return all(piece.calibration == calibration for _, piece in self.blocks[1:])

    def spans(self, least_gap: int = 4096) -> list[tuple[int, int]]:
        """Ranges that hold all the samples. Within a block, short gaps are not worth skipping."""
        return [
            (index + start, index + stop)
            for index, block in self.placed
            for start, stop in (
                block.samples.spans(least_gap)
                if isinstance(block.samples, Gapped)
                else [(0, block.length)]
            )
        ]

    def overlapping(self, start: int, stop: int) -> Iterator[tuple[int, Channel, Array]]:
        """For each piece within the range: the first index covered, the piece, and its values."""
        first = max(0, bisect_right(self.placed, start, key=lambda placed: placed[0]) - 1)
        for position in range(first, len(self.placed)):
            index, piece = self.placed[position]
            if index >= stop:
                break
            low, high = max(start, index), min(stop, index + piece.length)
            if low < high:
                yield low, piece, piece.samples.read(low - index, high - index)

    def rescaled(self, start: int, stop: int, step: Fraction, baseline: Fraction) -> Array:
        """The samples as floats on the given scale, NaN where missing."""
        values = np.full(stop - start, np.nan)
        for index, piece, stored in self.overlapping(start, stop):
            position = index - start
            values[position : position + len(stored)] = piece.rescaled(stored, step, baseline)
        return values

    def physical(self, start: int = 0, stop: int | None = None) -> Array:
        """Samples `start` to `stop` in the channel's unit, as float64 with NaN where missing."""
        return self.rescaled(*self._clamp(start, stop), ONE, ZERO)

    def stored(self, start: int = 0, stop: int | None = None) -> np.ma.MaskedArray:
        """Samples `start` to `stop` as the file stores them, masked where missing."""
        start, stop = self._clamp(start, stop)
        inside = [p for at, p in self.placed if at < stop and at + p.length > start] or [self.first]
        if len({piece.calibration for piece in inside}) > 1:
            raise DataError(
                f"{self.label}: the calibration changes within this range, so stored values "
                "do not compare. Read physical values, or one segment at a time."
            )
        dtype = np.result_type(*{piece.packed().samples.dtype for piece in inside})
        values, absent = np.zeros(stop - start, dtype), np.ones(stop - start, bool)
        for index, piece, stored in self.overlapping(start, stop):
            covered = slice(index - start, index - start + len(stored))
            mask = piece.missing_mask(stored)
            if piece.runs and mask is not None and stored.dtype != dtype:
                stored = np.where(mask, 0, stored)
            values[covered], absent[covered] = stored, False if mask is None else mask
        return np.ma.MaskedArray(values, absent)

    def whole(self, length: int) -> Channel:
        """A uniform track as one channel of `length` samples."""
        return splice(self.first, self.placed, length)

    def _clamp(self, start: int, stop: int | None) -> tuple[int, int]:
        start, stop, _ = slice(start, stop).indices(self.length)
        return start, max(start, stop)


def build_tracks(
    segments: Iterable[tuple[Fraction, Sequence[Channel]]], order: Sequence[str] = ()
) -> list[Track]:
    """Give each piece to the first track of its name, rate and measure that is free by then."""
    tracks: list[Timed] = []
    alike: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for start, channels in segments:
        # Repeated labels keep their order, so the search never goes back within a segment.
        tried: dict[tuple[object, ...], int] = {}
        for channel in channels:
            rate = channel.rate
            key = (channel.name, rate.numerator, rate.denominator, base_unit(channel.unit))
            candidates, position = alike[key], tried.get(key, 0)
            while position < len(candidates):
                last_start, last = tracks[candidates[position]][-1]
                if last_start + last.duration <= start:
                    channel = channel.in_unit(last.unit)
                    break
                position += 1
            else:
                candidates.append(len(tracks))
                tracks.append([])
            tracks[candidates[position]].append((start, channel))
            tried[key] = position + 1
    built = [Track(pieces) for pieces in tracks]
    ranks: dict[str, deque[int]] = defaultdict(deque)
    for rank, name in enumerate(order):
        ranks[name].append(rank)

    def next_rank(track: Track) -> int:
        # An earlier release may have listed a label that it did not know for a lead's.
        free = ranks[track.label] or ranks[track.name]
        if not free:
            return len(order)
        return free.popleft() if len(free) > 1 else free[0]

    return sorted(built, key=next_rank) if order else built


def in_step(
    rates: Sequence[Fraction], spans: Sequence[Sequence[tuple[int, int]]]
) -> Iterator[tuple[int, int, int]]:
    """Walk many channels' sample spans together in bounded chunks: (channel, start, stop).

    Going by time lets channels that are interleaved in a file share each read.
    """
    total = sum(map(float, rates))

    def chunks(index: int) -> Iterator[tuple[float, int, int, int]]:
        rate = float(rates[index])
        size = max(256, int(CHUNK_SAMPLES * rate / total))
        for start, stop in spans[index]:
            for low in range(start, stop, size):
                yield low / rate, index, low, min(low + size, stop)

    for _, index, start, stop in heapq.merge(*map(chunks, range(len(rates)))):
        yield index, start, stop


def merge_spans(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged
