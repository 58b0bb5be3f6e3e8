"""Choose channels and a stretch of time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mfertool.base.errors import UsageError
from mfertool.base.messages import Message
from mfertool.base.numbers import ZERO, clock_text, exact, parse_decimal, short_text
from mfertool.codec.timeline import frame_interval, segment_spans, tidy
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording, Segment
from mfertool.model.track import Track
from mfertool.transforms import messages

Seconds = float | Fraction | str
_CLOCK_TIME = r"(?:(\d{1,9}):([0-5]?\d)|(\d{1,9})):([0-5]?\d(?:\.\d{1,20})?)"  # [HH:]MM:SS


def parse_seconds(value: Seconds) -> Fraction:
    """Seconds as a number, or as MM:SS or HH:MM:SS with an optional fraction."""
    seconds = None
    if not isinstance(value, str):
        seconds = exact(value) if math.isfinite(value) else None
    elif match := re.fullmatch(_CLOCK_TIME, value):
        hours, minutes = int(match[1] or 0), int(match[2] or match[3])
        seconds = 3600 * hours + 60 * minutes + Fraction(match[4])
    else:
        seconds = parse_decimal(value)
    if seconds is None or seconds < 0:
        raise UsageError(f"{value!r} is not a time. Give seconds or HH:MM:SS, from 0 up.")
    return seconds


def _find(recording: Recording, key: str | int) -> Track:
    tracks = recording.channels
    # A label may itself be a number, and then it wins.
    if isinstance(key, str) and not (key.isdecimal() and all(t.label != key for t in tracks)):
        return recording.channel(key)
    if not 1 <= int(key) <= len(tracks):
        raise UsageError(f"there is no channel {key}. Channels count from 1 to {len(tracks)}.")
    return tracks[int(key) - 1]


def _with_tracks(recording: Recording, tracks: Sequence[Track]) -> Recording:
    names = {name for track in tracks for name in (track.name, track.label)}

    def kept(annotation: Annotation) -> Annotation | None:
        if annotation.channel is not None and annotation.channel not in names:
            return None
        numbered = 0 < annotation.signal < len(recording.channels)
        return replace(annotation, signal=0) if numbered else annotation

    return recording.changed(
        segments=tidy(
            Segment(start, (block,)) for track in tracks for start, block in track.blocks
        ),
        order=tuple(track.name for track in tracks),
        annotations=recording.annotation_table.mapped(kept),
    )


def _named(part: Recording, names: list[str]) -> list[Track]:
    found = (track for track in part.channels if track.name in names)
    return sorted(found, key=lambda track: names.index(track.name))


def _clipped(table: AnnotationTable, start: Fraction, stop: Fraction | None) -> AnnotationTable:
    """Those that reach into the selection; the few that cross an end of it are cut there."""
    lasting = [float(pattern.duration or 0) for pattern in table.patterns]
    ends = table.times.floats() + np.array(lasting)[table.which]
    early = table.times.below(start) & bool(start)
    late = table.times.known & ~table.times.below(stop) if stop is not None else early & False
    # Floats only find the candidates, with a margin. Each is then judged exactly.
    overhanging = ends >= (math.inf if stop is None else float(stop) * (1 - 1e-9))
    reaching = np.where(early, ends >= float(start) * (1 - 1e-9), overhanging)
    crossing = reaching & ~late & table.where(lambda pattern: pattern.duration)
    cut = {}
    for row, annotation in zip(np.flatnonzero(crossing).tolist(), table[crossing], strict=True):
        time = annotation.time or ZERO
        first, end = max(time, start) if start else time, time + (annotation.duration or 0)
        if end > first:
            duration = (end if stop is None else min(end, stop)) - first
            cut[row] = replace(annotation, time=first, duration=duration)
    inside = np.flatnonzero(~(early | late | crossing))
    rows = np.concatenate([inside, list(cut)])
    return (table[inside] + AnnotationTable.of(cut.values()))[np.argsort(rows)]


def _grid_start(recording: Recording, start: Fraction) -> Fraction:
    """The time nearest to `start` at which every channel has a sample, so that none is mistimed."""
    anchors = [begin for begin, end in segment_spans(recording) if end > start][:1]
    if not start or not anchors:
        return start
    grain = frame_interval(recording.channels)
    one_rate = len({track.rate for track in recording.channels}) == 1
    rounded = math.ceil if one_rate else math.floor
    return max(ZERO, anchors[0] + rounded((start - anchors[0]) / grain) * grain)


def _within(
    block: Segment, start: Fraction, stop: Fraction | None
) -> Iterator[tuple[Segment, bool]]:
    """Of a block with gaps, the runs that lie wholly inside as one, and the two around them."""
    if (runs := block.channels[0].runs) is None:
        yield block, False
        return
    count = len(runs.offsets)
    low, high = (
        min((time - block.start) / runs.grain, Fraction(2**62))
        for time in (start, stop or block.end)
    )
    first = int(np.searchsorted(runs.offsets, math.ceil(low)))
    last = max(first, int(np.searchsorted(runs.ends(), math.floor(high), "right")))
    for begin, end, whole in (
        (first - 1, first, False),
        (first, last, True),
        (last, last + 1, False),
    ):
        if 0 <= begin < end <= count:
            part = runs.between(begin, end)
            edges = [int(runs.bounds[n]) * runs.grain for n in (begin, end)]
            windows = (channel.packed().between(*edges) for channel in block.channels)
            channels = (window.spread(part) if end - begin > 1 else window for window in windows)
            yield (
                Segment(block.start + int(runs.offsets[begin]) * runs.grain, tuple(channels)),
                whole,
            )


def _between(recording: Recording, start: Fraction, stop: Fraction | None) -> Recording:
    segments = []
    for segment, whole in (
        pair for block in recording.blocks for pair in _within(block, start, stop)
    ):
        if whole:
            segments.append(segment)
            continue
        for channel in segment.channels:
            first = max(0, math.ceil((start - segment.start) * channel.rate))
            last = channel.length
            if stop is not None:
                last = min(last, math.ceil((stop - segment.start) * channel.rate))
            if first < last:
                window = channel.window(first, last)
                segments.append(Segment(segment.start + first / channel.rate, (window,)))
    clipped = _clipped(recording.annotation_table, start, stop)
    order = tuple(track.name for track in recording.channels)
    chosen = recording.changed(segments=tidy(segments), annotations=clipped, order=order)
    return chosen.with_origin_at(start)


def select(
    recording: Recording,
    channels: Sequence[str | int] | None = None,
    start: Seconds | None = None,
    duration: Seconds | None = None,
) -> Recording:
    """Channels by label or by number from 1, and `duration` seconds from `start`.

    The start time and annotations follow. A representative beat keeps its whole length.
    """
    return select_with_notes(recording, channels, start, duration)[0]


def select_with_notes(
    recording: Recording,
    channels: Sequence[str | int] | None,
    start: Seconds | None,
    duration: Seconds | None,
) -> tuple[Recording, list[Message]]:
    parts, notes = recording.parts, []
    if channels is not None:
        if not channels:
            raise UsageError("no channel is named. Give labels, or numbers from 1.")
        tracks = list(dict.fromkeys(_find(recording, key) for key in channels))
        recording = _with_tracks(recording, tracks)
        names = [track.name for track in tracks]
        parts = tuple(_with_tracks(part, _named(part, names)) for part in parts)
    if start is not None or duration is not None:
        asked, length = parse_seconds(start or 0), recording.duration
        stop = None if duration is None else asked + parse_seconds(duration)
        first = _grid_start(recording, asked)
        recording = _between(recording, first, stop)
        if (length and not recording.blocks) or stop == asked:
            raise UsageError(
                f"the selection holds no samples; the recording lasts {short_text(length)} s. "
                "Check --start and --duration."
            )
        if first != asked:
            notes.append(messages.SELECTION_MOVED(start=short_text(first)))
        if asked and (clock := recording.start) is not None:
            notes.append(messages.SELECTION_CLOCK(start=clock_text(float(first)), clock=str(clock)))
        if stop is not None and stop > length > 0:
            notes.append(messages.SELECTION_SHORT(end=short_text(length)))
        parts = tuple(
            p if p.waveform_class == BEAT_CLASS else _between(p, first, stop) for p in parts
        )
    return recording.changed(parts=tuple(part for part in parts if part.blocks)), notes


def choose_part(recording: Recording, number: int) -> Recording:
    """One part alone, counted from 1."""
    parts = (recording.changed(parts=()), *recording.parts)
    if not 1 <= number <= len(parts):
        raise UsageError(f"there is no part {number}. Parts count from 1 to {len(parts)}.")
    return parts[number - 1]
