"""Cut a recording into frames, and choose the root's interval and the marks of its parts."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, pairwise

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import ZERO, common_measure, divisors, magnitude
from mfertool.formats.mfer.annotations import MAX_TICKS
from mfertool.formats.mfer.channels import rate_of
from mfertool.formats.mfer.storing import StoredChannel, interval_for
from mfertool.model.channel import Channel
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording

MAX_FRAME_BYTES = 2**32 - 1
# Up to here each channel is one block, as in a resting ECG from a device.
_ONE_SEQUENCE_SAMPLES = 1 << 20
_COARSEST_TICK = Fraction(1, 100)
_ROUND_TICKS = [{Fraction(1, 10**power)} for power in (3, 2, 1)]


def root_interval(recording: Recording) -> Fraction:
    """The unit of pointers and event times. Simple readers take it for the sampling interval.

    So it is finer only for frames between samples, and for events among slow samples.
    """
    sampling = {1 / max(channel.rate for channel in recording.blocks[0].channels)}
    starts, table = {block.start for block in recording.blocks}, recording.annotation_table
    for block in recording.blocks:
        if runs := block.channels[0].runs:
            steps = (np.gcd.reduce(runs.offsets), runs.offsets[-1])
            starts |= {block.start + int(step) * runs.grain for step in steps}
    stated = [pattern.duration for pattern in table.patterns if pattern.duration]
    latest = max(map(abs, chain(starts, stated, [table.times.largest()])))
    times = {common_measure([*stated, table.times.measure()])}
    wishes = [sampling | starts, starts | times, starts]
    if min(sampling) > _COARSEST_TICK:
        wishes[:0] = [sampling | starts | finer for finer in (times, *_ROUND_TICKS)]
    for wanted in wishes:
        measure = common_measure(wanted)
        for tick in (measure, Fraction(1, measure.denominator)) if measure else ():
            usable = latest / tick <= MAX_TICKS and Fraction(1, 10**9) <= tick <= 10**9
            if usable and rate_of(interval_for(1 / tick)) == 1 / tick:
                return tick
    power = magnitude(latest / MAX_TICKS) + 1 if latest else -6
    return Fraction(10) ** min(max(power, -6), 9)


def frames_of(stored: list[StoredChannel]) -> Iterator[tuple[Fraction, list[StoredChannel]]]:
    """A segment as one frame, or as several if a length would overflow, each with its start."""
    channels = [part.signal.stored for part in stored]
    if sum(c.length * c.samples.dtype.itemsize for c in channels) <= MAX_FRAME_BYTES:
        yield ZERO, stored
        return
    grain = 1 / common_measure(channel.rate for channel in channels)
    grains = int(MAX_FRAME_BYTES / sum(c.rate * grain * c.samples.dtype.itemsize for c in channels))
    if not grains:
        raise RefusedError("the channels' rates have no common multiple that fits in a frame.")
    per_second = max(1, int(1 / grain))
    span = (grains - grains % per_second if grains > per_second else grains) * grain
    for number in range(math.ceil(max(channel.duration for channel in channels) / span)):
        parts = []
        for part, channel in zip(stored, channels, strict=True):
            first, last = (int(n * span * channel.rate) for n in (number, number + 1))
            if first < channel.length:
                window = channel.window(first, min(last, channel.length))
                parts.append(part._replace(signal=part.signal._replace(stored=window)))
        yield number * span, parts


def sequence_count(channels: Sequence[Channel]) -> int:
    """Long recordings get blocks of about a second, so that they can be read as a stream."""
    if sum(channel.length for channel in channels) <= _ONE_SEQUENCE_SAMPLES:
        return 1
    most = math.gcd(*(channel.length for channel in channels))
    per_second = most / max(channel.duration for channel in channels)
    return most // divisors(most, min(max(1, int(per_second)), 1 << 14))[-1]


def parts_are_evident(parts: Sequence[Recording]) -> bool:
    """Whether the frames alone give these parts: at most one rhythm, then beats of one frame."""
    beats = parts if parts[0].waveform_class == BEAT_CLASS else parts[1:]
    names = ({track.name for track in beat.channels} for beat in beats)
    return all(
        beat.waveform_class == BEAT_CLASS and beat.segment_count == 1 for beat in beats
    ) and all(before & after for before, after in pairwise(names))
