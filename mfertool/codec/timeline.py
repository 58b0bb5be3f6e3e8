"""Lay segments out in time: for readers that find them, and for writers that need a grid."""

import math
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from mfertool.base.limits import MAX_FRAME_SAMPLES
from mfertool.base.numbers import ONE, ZERO, common_measure, decimal_text, nearest
from mfertool.base.ratios import rows_of
from mfertool.codec.fitting import Room, exact_scaling
from mfertool.codec.survey import survey
from mfertool.model.annotation import Annotation
from mfertool.model.channel import WIDE_MISSING, Channel, end_to_end, splice
from mfertool.model.recording import Recording, Segment
from mfertool.model.samples import Array, Mapped
from mfertool.model.track import Track, merge_spans

Gaps = Literal["auto", "fill", "keep"]


class Lane:
    """Places pieces of one part in order of their stated start, absorbing clock drift."""

    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self.drift: list[Annotation] = []
        # For each name, where its channels end so far, as stated and as placed, the earliest first.
        self._ends: dict[str, list[tuple[Fraction, Fraction]]] = defaultdict(list)

    def _continued(self, channels: Sequence[Channel]) -> list[tuple[Fraction, Fraction]]:
        """The ends that these channels go on from. Of two with one name, the first to be free."""
        counts = Counter(channel.name for channel in channels)
        return [end for name, count in counts.items() for end in self._ends[name][:count]]

    def accepts(self, stated: Fraction, channels: Sequence[Channel]) -> bool:
        """An overlap of a second or more with the same lead makes a separate part."""
        return all(end - stated < 1 for end, _ in self._continued(channels))

    def place(self, stated: Fraction, channels: tuple[Channel, ...]) -> Fraction:
        """Add the channels at `stated`, or as soon after as they overlap nothing."""
        start = max([stated, *(end for _, end in self._continued(channels))])
        if start != stated:
            self.drift.append(drift_annotation(start, stated))
        for channel in channels:
            del self._ends[channel.name][:1]
        ends: dict[tuple[int, Fraction], tuple[Fraction, Fraction]] = {}
        for channel in channels:
            if (shape := (channel.length, channel.rate)) not in ends:
                ends[shape] = (stated + channel.duration, start + channel.duration)
            insort(self._ends[channel.name], ends[shape])
        self.segments.append(Segment(start, channels))
        return start


def drift_annotation(placed: Fraction, stated: Fraction) -> Annotation:
    return Annotation(placed, text=decimal_text(stated), kind="drift")


def tidy(segments: Iterable[Segment]) -> tuple[Segment, ...]:
    """Sort segments, put those with one start side by side, and join those that just go on."""
    together: dict[Fraction, list[Channel]] = {}
    for segment in sorted(segments, key=lambda segment: segment.start):
        together.setdefault(segment.start, []).extend(segment.channels)
    runs: list[list[Segment]] = []
    for start, channels in together.items():
        segment = Segment(start, tuple(channels))
        if runs and _continues(runs[-1][-1], segment):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    return tuple(map(_joined, runs))


def _continues(before: Segment, after: Segment) -> bool:
    elapsed = after.start - before.start
    return len(before.channels) == len(after.channels) and all(
        old.duration == elapsed
        and old == new
        and old.samples.dtype == new.samples.dtype
        and not (old.runs or new.runs)
        for old, new in zip(before.channels, after.channels, strict=True)
    )


def _joined(run: list[Segment]) -> Segment:
    if len(run) == 1:
        return run[0]
    columns = zip(*(segment.channels for segment in run), strict=True)
    return Segment(run[0].start, tuple(map(end_to_end, columns)))


def frame_interval(tracks: Sequence[Track]) -> Fraction:
    """The shortest time in which every channel has a whole number of samples."""
    return 1 / common_measure(track.rate for track in tracks)


def keeps_gaps(recording: Recording, gaps: Gaps) -> bool:
    """Whether gaps stay gaps: `auto` fills them unless that would more than double the output."""
    spans = _merged((block.start, block.end) for block in recording.blocks)
    covered = sum((end - start for start, end in spans), ZERO)
    for runs in filter(None, (block.channels[0].runs for block in recording.blocks)):
        covered -= int(runs.ends()[-1] - runs.bounds[-1]) * runs.grain
    if gaps == "fill" or covered == recording.duration:
        return False
    return gaps == "keep" or recording.duration > 2 * covered


def segment_spans(recording: Recording) -> Iterator[tuple[Fraction, Fraction]]:
    """The start and end of each segment."""
    for block in recording.blocks:
        if runs := block.channels[0].runs:
            for first, last in rows_of(runs.offsets, runs.ends()):
                yield block.start + first * runs.grain, block.start + last * runs.grain
        else:
            yield block.start, block.end


def covered_spans(recording: Recording) -> list[tuple[Fraction, Fraction]]:
    return _merged(segment_spans(recording))


def _merged(spans: Iterable[tuple[Fraction, Fraction]]) -> list[tuple[Fraction, Fraction]]:
    merged: list[tuple[Fraction, Fraction]] = []
    for start, end in spans:
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def snap_annotations(
    tracks: Sequence[Track], grid_origin: Callable[[Fraction], Fraction] | None = None
) -> list[Annotation]:
    """A drift annotation for each start that the sample grid in force there has to move."""
    moved: dict[Fraction, Fraction] = {}
    for track in tracks:
        if not grid_origin and all((at * track.rate).denominator == 1 for at, _ in track.blocks):
            continue
        for start, _ in track.piecewise().blocks:
            origin = grid_origin(start) if grid_origin else ZERO
            if start != origin and (index := (start - origin) * track.rate).denominator != 1:
                moved.setdefault(start, origin + nearest(index) / track.rate)
    return [drift_annotation(placed, stated) for stated, placed in sorted(moved.items())]


class Signal(NamedTuple):
    """A track on a grid. One that holds only part of its track lists the spans that it covers."""

    track: Track
    channel: Channel
    spans: list[tuple[int, int]] | None = None


def flatten(track: Track, length: int, room: Room, *, lossy: bool) -> list[Signal]:
    """The track as one channel of `length` samples.

    If its calibrations have no common step within `room`, it becomes one channel for each; with
    `lossy` it stays one, of physical values, for fitting to round.
    """
    if track.uniform:
        return [Signal(track, track.whole(length))]
    track = track.piecewise()
    if channel := on_common_step(track, length, room):
        return [Signal(track, channel)]
    if lossy and not track.first.status:
        pieces = [(index, _physical(piece)) for index, piece in track.placed]
        return [Signal(track, splice(pieces[0][1], pieces, length))]
    # The spans leave no hole, or a reader might give it to another track of the same label.
    edges = [0, *(index for index, _ in track.placed[1:]), length]
    groups: dict[object, list[tuple[int, Channel]]] = defaultdict(list)
    spans: dict[object, list[tuple[int, int]]] = defaultdict(list)
    for (index, piece), span in zip(track.placed, pairwise(edges), strict=True):
        groups[piece.calibration].append((index, piece))
        spans[piece.calibration].append(span)
    return [
        Signal(track, splice(group[0][1], group, length), merge_spans(spans[calibration]))
        for calibration, group in groups.items()
    ]


def on_common_step(track: Track, length: int, room: Room) -> Channel | None:
    """The track on a step that all its calibrations are multiples of, if `room` holds that."""
    track = track.piecewise()
    pieces = [piece for _, piece in track.blocks]
    offsets = [piece.baseline * piece.step for piece in pieces]
    step = common_measure([piece.step for piece in pieces] + offsets)
    largest = max(abs(piece.step) for piece in pieces) / step
    if any(piece.floating or piece.status for piece in pieces) or largest > room.high - room.low:
        return None
    if largest >= 2**28 or max(map(abs, offsets)) / step >= 2**60:
        return None  # int64 would overflow
    rescaled = [(index, _on_step(piece, step)) for index, piece in track.placed]
    # Surveyed without the gaps, which may be far longer than the samples.
    probe = end_to_end([piece for _, piece in rescaled])
    if not exact_scaling(probe, survey([probe], slew=room.slew is not None)[0], room):
        return None
    return splice(rescaled[0][1], rescaled, length)


def _on_step(piece: Channel, step: Fraction) -> Channel:
    factor, offset = int(piece.step / step), int(piece.baseline * piece.step / step)
    samples = Mapped(partial(_multiply, piece, factor, offset), np.int64, piece.samples)
    return replace(
        piece, samples=samples, step=step, baseline=ZERO, missing=WIDE_MISSING, limits=None
    )


def _multiply(piece: Channel, factor: int, offset: int, stored: Array) -> Array:
    values = stored.astype(np.int64) * factor - offset
    if (mask := piece.missing_mask(stored)) is not None:
        values[mask] = WIDE_MISSING
    return values


def _physical(piece: Channel) -> Channel:
    samples = Mapped(piece.rescaled, np.float64, piece.samples)
    return replace(piece, samples=samples, step=ONE, baseline=ZERO, missing=None, limits=None)


def frames_to_cover(tracks: Sequence[Track], interval: Fraction) -> int:
    return max(math.ceil(track.length / (track.rate * interval)) for track in tracks)


def has_common_grid(recording: Recording) -> bool:
    """Whether frames of a bearable size can hold all the channels, each sampled in time."""
    tracks = recording.channels
    frame = frame_interval(tracks) * sum(track.rate for track in tracks)
    return frame <= MAX_FRAME_SAMPLES and not any(track.first.per_metre for track in tracks)
