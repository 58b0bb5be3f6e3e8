"""Choose the signal format for a segment's channels, and fit them into it."""

import math
from collections.abc import Sequence
from fractions import Fraction

from mfertool.codec.fitting import (
    WIDEST,
    Fitted,
    MisfitError,
    Room,
    Scaling,
    apply_scaling,
    baseline_fits,
    choose_scaling,
    exact_scaling,
    naming_ways_out,
)
from mfertool.codec.interleave import Block, chunk_ranges
from mfertool.codec.survey import Survey, survey
from mfertool.codec.writing import WriteJob
from mfertool.formats.wfdb import messages
from mfertool.formats.wfdb.signal_formats import SignalFormat
from mfertool.model.channel import Channel

# The C library takes this value for a missing sample in every format, however wide.
C_MISSING = -32768


def fit(
    channels: list[Channel], formats: Sequence[SignalFormat], job: WriteJob
) -> tuple[SignalFormat, list[Channel]]:
    """The first of the formats that holds the samples exactly, else the last."""
    chosen = formats[0]
    if not job.surveyed:
        if any(c.floating or not baseline_fits(c.baseline) for c in channels):
            raise MisfitError
        return chosen, [apply_scaling(channel, chosen.room, Scaling()) for channel in channels]
    surveys = survey(channels, job.progress, slew=chosen.differences)
    pairs = list(zip(channels, surveys, strict=True))
    for chosen in formats:
        if all(exact_scaling(channel, found, chosen.room) for channel, found in pairs):
            break
    fitted, room = [], chosen.room
    for channel, found in pairs:
        with naming_ways_out(pairs, room, WIDEST):
            scaling = choose_scaling(channel, found, room, lossy=job.options.lossy)
        if chosen.bits > 16:
            scaling = _clear_of_missing(channel, found, room, scaling, job)
        fitted.append(apply_scaling(channel, room, scaling))
    return chosen, fitted


def _clear_of_missing(
    channel: Channel, found: Survey, room: Room, scaling: Scaling, job: WriteJob
) -> Scaling:
    low, high = ((end - scaling.origin) / scaling.divisor for end in (found.low, found.high))
    low, high = Fraction(math.floor(low)), Fraction(math.ceil(high))
    samples = Fitted(channel, room, scaling)
    ranges = chunk_ranges([Block(samples.dtype, 1)], samples.length)
    chunks = (samples.read(each.start, each.stop) for each in ranges)
    if not (low <= C_MISSING <= high and any((chunk == C_MISSING).any() for chunk in chunks)):
        return scaling
    for shift in sorted((C_MISSING + 1 - low, C_MISSING - 1 - high), key=abs):
        shifted = scaling._replace(origin=scaling.origin - shift * scaling.divisor)
        baseline = (channel.baseline - shifted.origin) / scaling.divisor
        if room.low <= low + shift and high + shift <= room.high and baseline_fits(baseline):
            return shifted
    job.note(messages.TAKEN_FOR_MISSING(label=channel.label, value=C_MISSING))
    return scaling
