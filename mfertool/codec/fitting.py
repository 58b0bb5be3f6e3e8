"""Fit a channel's samples into the integers that a target offers, exactly if there is a way.

Writers first assume that the samples fit as they are, which costs one pass. The first sample
that does not raises `MisfitError`; the writer then starts again with a survey in hand.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import ONE, ZERO, common_measure, magnitude, short_text
from mfertool.base.text import listed
from mfertool.codec.survey import Survey
from mfertool.model.channel import Channel
from mfertool.model.samples import Array, DType, Samples


class MisfitError(Exception):
    """The samples need a survey before they can be written."""


class _UnfitError(RefusedError):
    default_cause = "does not fit the format"


class Room(NamedTuple):
    """The values a target has for real samples, and the one that it has for missing ones."""

    name: str
    dtype: DType
    low: int
    high: int
    missing: int | None
    whole_baseline: bool = True  # as in WFDB, where it is an integer of 32 bits
    slew: int | None = None  # the largest rise from one sample to the next

    @classmethod
    def of_bits(cls, name: str, bits: int) -> "Room":
        """Two's complement, with the lowest value set aside for missing samples."""
        top = (1 << bits - 1) - 1
        return cls(name, np.dtype(np.int16 if bits <= 16 else np.int32), -top, top, -top - 1)


WIDEST = {"wfdb": Room.of_bits("WFDB", 32)}


class Scaling(NamedTuple):
    """written = (stored - origin) / divisor, which is a whole number if `exact`."""

    origin: Fraction = ZERO
    divisor: Fraction = ONE
    exact: bool = True


class Fitted(Samples):
    """A channel's samples as a target stores them. Every chunk is checked on its way."""

    __slots__ = ("_channel", "_high", "_low", "_room", "error", "infinite", "scaling")

    def __init__(self, channel: Channel, room: Room, scaling: Scaling) -> None:
        super().__init__(room.dtype, channel.length)
        self._channel, self._room, self.scaling = channel, room, scaling
        self.error = 0.0  # the largest so far, in the channel's unit
        self.infinite = False
        if scaling == Scaling():
            self._low, self._high = room.low, room.high
        else:
            ends = sorted(scaling.origin + end * scaling.divisor for end in (room.low, room.high))
            self._low, self._high = math.ceil(ends[0]), math.floor(ends[1])

    @property
    def stored(self) -> int:
        return self._channel.samples.stored

    def read(self, start: int, stop: int) -> Array:
        stored = self._channel.samples.read(start, stop)
        if self._channel.floating or not self.scaling.exact:
            return self._through_floats(stored)
        low, high, marker = int(stored.min()), int(stored.max()), self._channel.missing
        mask = None
        if marker is not None and low <= marker <= high:
            mask = self._channel.missing_mask(stored)
        if mask is not None:
            real = stored[~mask]
            low, high = (int(real.min()), int(real.max())) if len(real) else (self._low, self._low)
        if low < self._low or high > self._high:
            raise MisfitError
        origin, divisor, _ = self.scaling
        if origin or divisor != 1:
            stored = stored.astype(np.int64) - int(origin)
            if divisor != 1:
                stored //= int(divisor)
        return self._marked(stored.astype(self.dtype, copy=mask is not None), mask)

    def _through_floats(self, stored: Array) -> Array:
        channel, (origin, divisor, exact) = self._channel, self.scaling
        with np.errstate(all="ignore"):
            scaled = (stored.astype(np.float64) - float(origin)) / float(divisor)
        mask = ~np.isfinite(scaled)
        if (marked := channel.missing_mask(stored)) is not None:
            mask |= marked
        scaled[mask] = self._room.low
        written = np.rint(scaled)
        if written.min() < self._room.low or written.max() > self._room.high:
            raise MisfitError
        if not exact:
            self.infinite = self.infinite or bool(np.isinf(stored).any())
            error = float(np.abs(written - scaled).max()) * float(abs(divisor * channel.step))
            self.error = max(self.error, error)
        return self._marked(written.astype(self.dtype), mask if mask.any() else None)

    def _marked(self, written: Array, mask: Array | None) -> Array:
        if mask is not None:
            if self._room.missing is None:
                raise MisfitError
            written[mask] = self._room.missing
        return written


def apply_scaling(channel: Channel, room: Room, scaling: Scaling) -> Channel:
    """The channel as the target stores it, with the calibration that keeps its physical values."""
    samples = Fitted(channel, room, scaling)
    if scaling == Scaling():
        return channel.with_stored(samples, room.missing)
    return replace(
        channel,
        samples=samples,
        missing=room.missing,
        step=channel.step * scaling.divisor,
        baseline=(channel.baseline - scaling.origin) / scaling.divisor,
    )


def _exact_grids(channel: Channel, found: Survey, room: Room) -> Iterator[Scaling]:
    """The grids that hold every value, from the least change to the most."""
    spacing = found.spacing
    if spacing is None or found.infinite:
        return
    if not channel.floating:
        yield Scaling()
        zero = Fraction(round(channel.baseline))
        yield Scaling(zero)
        if channel.status:
            return
        yield Scaling(zero, common_measure((spacing, found.low - zero)) or ONE)
        if not room.whole_baseline:
            yield Scaling(found.low, spacing or ONE)
        return
    spacing = common_measure((spacing, channel.baseline)) or ONE
    yield Scaling(ZERO, Fraction(1, spacing.denominator))
    yield Scaling(ZERO, spacing)


def _shifted(scaling: Scaling, low: int, high: int, room: Room) -> Scaling | None:
    if high - low > room.high - room.low:
        return None
    if room.low <= low and high <= room.high:
        return scaling
    if room.whole_baseline:  # as little as will do, since the baseline has only 32 bits
        shift = high - room.high if high > room.high else low - room.low
    else:  # to the middle, which leaves the most choice of limits
        shift = low - room.low - ((room.high - room.low) - (high - low)) // 2
    return scaling._replace(origin=scaling.origin + shift * scaling.divisor)


def baseline_fits(baseline: Fraction) -> bool:
    return -(2**31) <= round(baseline) < 2**31


def exact_scaling(channel: Channel, found: Survey, room: Room) -> Scaling | None:
    """A shift of the baseline, or a common factor, that changes no physical value."""
    if found.missing and room.missing is None:
        return None
    for grid in _exact_grids(channel, found, room):
        if room.slew is not None and found.slew / grid.divisor > room.slew:
            continue
        low, high = (int((end - grid.origin) / grid.divisor) for end in (found.low, found.high))
        if scaling := _shifted(grid, low, high, room):
            baseline = (channel.baseline - scaling.origin) / scaling.divisor
            if not room.whole_baseline or baseline_fits(baseline):
                return scaling
    return None


def _lossy_scaling(channel: Channel, found: Survey, room: Room) -> Scaling:
    """The finest step that fits, to five digits, on a grid through physical zero."""
    divisor = (found.high - found.low) / (room.high - room.low - 2)
    if room.slew is not None:
        divisor = max(divisor, found.slew / (room.slew - 2))
    # A baseline has 32 bits, which bounds how fine a step can be far from zero.
    reach = max(abs(found.low - channel.baseline), abs(found.high - channel.baseline))
    divisor = max(divisor, reach / 2**30) or ONE
    digit = Fraction(10) ** (magnitude(divisor) - 4)
    grid = Scaling(channel.baseline, math.ceil(divisor / digit) * digit, exact=False)
    low, high = ((end - grid.origin) / grid.divisor for end in (found.low, found.high))
    return _shifted(grid, math.floor(low), math.ceil(high), room) or grid


def choose_scaling(channel: Channel, found: Survey, room: Room, *, lossy: bool) -> Scaling:
    """The exact scaling, else the lossy one if that is allowed, else a refusal that says why."""
    if scaling := exact_scaling(channel, found, room):
        return scaling
    if lossy and _may_round(channel, found, room):
        return _lossy_scaling(channel, found, room)
    raise _UnfitError(f"channel {channel.label} {_shortfall(channel, found, room)}")


def _may_round(channel: Channel, found: Survey, room: Room) -> bool:
    return not (channel.status or ((found.missing or found.infinite) and room.missing is None))


@contextlib.contextmanager
def naming_ways_out(
    pairs: Sequence[tuple[Channel, Survey]], room: Room, wider: Mapping[str, Room]
) -> Iterator[None]:
    """Add to a refusal of one channel the ways out that work for all. `wider` are by target."""
    try:
        yield
    except _UnfitError as error:
        unfit = [pair for pair in pairs if not exact_scaling(*pair, room)]
        holding = (
            name for name, own in wider.items() if all(exact_scaling(*p, own) for p in pairs)
        )
        ways = [f"--to {next(holding, 'mfer')}"]
        if unfit and all(_fits_if_rounded(*pair, room) for pair in unfit):
            ways.insert(0, "--round to keep the sources' step")
        if 0 < len(unfit) < len(pairs):
            ways.append(f"--channels to leave {listed(channel.label for channel, _ in unfit)} out")
        if all(_may_round(*pair, room) for pair in unfit):
            ways.append("--lossy to allow rounding")
        raise RefusedError(f"{error}. Use {', or '.join(ways)}.", error.cause) from None


def _fits_if_rounded(channel: Channel, found: Survey, room: Room) -> bool:
    if channel.rounded_step is None or channel.floating:
        return False
    ratio = abs(channel.step) / channel.rounded_step
    fits = (found.high - found.low) * ratio + 1 <= room.high - room.low
    return fits and (room.slew is None or found.slew * ratio + 1 <= room.slew)


def _shortfall(channel: Channel, found: Survey, room: Room) -> str:
    if found.missing and room.missing is None:
        return f"has {found.missing:,} missing samples, and {room.name} cannot mark any"
    if found.infinite:
        return f"has {found.infinite:,} infinite values, which {room.name} cannot hold"
    needs = f"{short_text(found.low)} to {short_text(found.high)}"
    offers = f"{room.name} has {room.low} to {room.high}"
    if channel.floating:
        return f"holds floats from {needs} that are no multiples of a step that fits: {offers}"
    if room.slew is not None and found.slew > room.slew:
        return (
            f"changes by {math.ceil(found.slew)} steps between two samples, "
            f"and {room.name} has {-room.slew - 1} to {room.slew}"
        )
    if found.high - found.low <= room.high - room.low:
        return f"needs the range {needs}, too far from zero for a baseline of 32 bits: {offers}"
    bits = " (status bits are never rescaled)" if channel.status else ""
    return (
        f"needs the range {needs} ({int(found.high - found.low) + 1:,} values), "
        f"and {offers} ({room.high - room.low + 1:,} values){bits}"
    )
