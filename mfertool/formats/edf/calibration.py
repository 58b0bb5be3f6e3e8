"""Find four limits of eight characters that state a channel's calibration, exactly if any do."""

import contextlib
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import ZERO, rounded_text
from mfertool.codec.fitting import MisfitError, Room, Scaling, apply_scaling, choose_scaling
from mfertool.codec.survey import Survey
from mfertool.codec.timeline import has_common_grid
from mfertool.codec.writing import CALIBRATION_TOLERANCE
from mfertool.formats.edf.header import VARIANTS, Variant
from mfertool.formats.interface import Output
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.units import base_unit, unit_factor, usual_prefixes

_CANDIDATES = 2048
_GOOD_ENOUGH = 0.01  # of a step


FINEST_VOLTS = "nV"  # the last resort, since few readers know it


class Calibrated(NamedTuple):
    """`error` is how far off the limits are, in steps."""

    stored: Channel
    unit: str
    limits: tuple[str, str, str, str]
    error: Fraction


class _Scale(NamedTuple):
    unit: str
    step: Fraction
    baseline: Fraction

    def text(self, digital: int) -> str | None:
        return eight_characters((digital - self.baseline) * self.step)

    def error(self, digital: int) -> Fraction | None:
        text = self.text(digital)
        return None if text is None else abs(Fraction(text) / self.step + self.baseline - digital)


def eight_characters(value: Fraction) -> str | None:
    """The nearest decimal that fits a numeric field."""
    texts = (rounded_text(value, places) for places in range(6, -1, -1))
    return next((text for text in texts if len(text) <= 8), None)


@lru_cache(maxsize=256)
def _exact_values(step: Fraction, baseline: Fraction) -> list[range]:
    """The digital values whose physical value has a decimal of at most eight characters."""
    found = []
    for places in range(7):
        scaled = step * 10**places
        offset = baseline * scaled.numerator
        if offset.denominator != 1:
            continue
        # (digital - baseline) * scaled is whole for every `period`th digital value.
        period = scaled.denominator
        phase = int(offset) * pow(scaled.numerator, -1, period) % period
        most = 10 ** (7 if places else 8) - 1
        least = 0 if places == 6 else -(most // 10)
        low, high = sorted(end / scaled + baseline for end in (least, most))
        first = math.ceil(low)
        found.append(range(first + (phase - first) % period, math.floor(high) + 1, period))
    return [values for values in found if values]


def _exact_at_most(scale: _Scale, limit: int) -> int | None:
    ranges = _exact_values(scale.step, scale.baseline)
    below = (min(r[-1], limit - (limit - r.start) % r.step) for r in ranges if r.start <= limit)
    return max(below, default=None)


def _exact_at_least(scale: _Scale, limit: int) -> int | None:
    ranges = _exact_values(scale.step, scale.baseline)
    above = (max(r.start, limit + (r.start - limit) % r.step) for r in ranges if r[-1] >= limit)
    return min(above, default=None)


def _scales(channel: Channel, scaling: Scaling, units: Sequence[str]) -> list[_Scale]:
    step = channel.step * scaling.divisor
    baseline = (channel.baseline - scaling.origin) / scaling.divisor
    return [_Scale(unit, step * (unit_factor(channel.unit, unit) or 1), baseline) for unit in units]


def _exact_limits(
    channel: Channel, scales: list[_Scale], need: tuple[int, int] | None, lowest: int
) -> tuple[_Scale, int, int] | None:
    """The source's own limits, else the widest, else any that a shift brings into range."""
    highest = -lowest - 1
    for scale in scales:
        pairs = [(_exact_at_least(scale, lowest), _exact_at_most(scale, highest))]
        if channel.limits and not any(scale.error(end) != 0 for end in channel.limits):
            pairs.insert(0, channel.limits)
        for low, high in pairs:
            if low is None or high is None or not lowest <= low < high <= highest:
                continue
            if need is None or (low <= need[0] and need[1] <= high):
                return scale, low, high
    if need is None:
        return None
    for scale in scales:
        low, high = _exact_at_most(scale, need[0]), _exact_at_least(scale, need[1])
        if low is not None and high is not None and 0 < high - low <= highest - lowest:
            return scale, low, high
    return None


def _nearest_end(scale: _Scale, outer: int, inner: int) -> tuple[Fraction, int] | None:
    """The digital value between the two whose physical value rounds best, the outer ones first."""
    direction = 1 if inner >= outer else -1
    count = min(abs(inner - outer) + 1, _CANDIDATES)
    steps = direction * np.arange(count)
    digital = np.concatenate([outer + steps, (inner - steps)[::-1]])
    with np.errstate(all="ignore"):
        physical = (digital - float(scale.baseline)) * float(scale.step)
        digits = np.maximum(np.floor(np.log10(np.abs(physical))), 0) + 1 + (physical < 0)
        power = 10.0 ** np.maximum(7 - digits, 0)
        errors = np.abs(np.rint(physical * power) / power - physical) / abs(float(scale.step))
    errors[digits > 8] = np.inf
    best = int(digital[np.maximum(errors, _GOOD_ENOUGH).argmin()])
    error = scale.error(best)
    return None if error is None else (error, best)


def _approximate_limits(
    channel: Channel, scales: list[_Scale], need: tuple[int, int], variant: Variant
) -> tuple[_Scale, int, int, Fraction]:
    choices = []
    for scale in scales:
        low = _nearest_end(scale, variant.lowest, need[0])
        high = _nearest_end(scale, -variant.lowest - 1, need[1])
        if low and high and scale.text(low[1]) != scale.text(high[1]):
            choices.append((scale, low[1], high[1], max(low[0], high[0])))
    if not choices:
        raise RefusedError(
            f"the physical values of channel {channel.label} cannot be stated in the eight "
            f"characters that {variant.name} has. Use --to wfdb or --to mfer."
        )
    return min(choices, key=lambda choice: max(float(choice[3]), 10 * _GOOD_ENOUGH))


def calibrate(
    channel: Channel, found: Survey | None, variant: Variant, *, lossy: bool
) -> Calibrated:
    """Fit the channel and choose its limits. The digital minimum is set aside if any is missing."""
    usual = usual_prefixes(channel.unit)
    if base_unit(channel.unit) == "V":
        with contextlib.suppress(RefusedError):
            first = _calibrate(channel, found, variant, usual, lossy)
            if first.error <= CALIBRATION_TOLERANCE:
                return first
        usual.append(FINEST_VOLTS)
    return _calibrate(channel, found, variant, usual, lossy)


def _calibrate(
    channel: Channel, found: Survey | None, variant: Variant, units: Sequence[str], lossy: bool
) -> Calibrated:
    reserve = bool(found and (found.missing or found.infinite))
    room = Room.of_bits(variant.name, 8 * variant.width)._replace(whole_baseline=False)
    if not reserve:
        room = room._replace(low=variant.lowest, missing=None)
    scaling, need, error = Scaling(), None, ZERO
    if found is not None:
        scaling = choose_scaling(channel, found, room, lossy=lossy)
        low, high = ((end - scaling.origin) / scaling.divisor for end in (found.low, found.high))
        first, last = math.floor(low) - reserve, math.ceil(high)
        need = (
            (first, last) if first < last else (first - 1, last) if last > 0 else (first, last + 1)
        )
    elif channel.floating:
        raise MisfitError
    scales = _scales(channel, scaling, units)
    if exact := _exact_limits(channel, scales, need, variant.lowest):
        scale, first, last = exact
    elif need is None:
        raise MisfitError
    else:
        scale, first, last, error = _approximate_limits(channel, scales, need, variant)
    physical = (scale.text(first) or "", scale.text(last) or "")
    shift = max(0, last + variant.lowest + 1) + min(0, first - variant.lowest)
    scaling = scaling._replace(origin=scaling.origin + shift * scaling.divisor)
    first, last = first - shift, last - shift
    room = room._replace(low=first + reserve, high=last, missing=first if reserve else None)
    stored = apply_scaling(channel, room, scaling)
    return Calibrated(stored, scale.unit, (*physical, str(first), str(last)), error)


def holds(recording: Recording, pairs: Sequence[tuple[Channel, Survey]], output: Output) -> bool:
    try:
        return has_common_grid(recording) and all(
            calibrate(channel, found, VARIANTS[output.family], lossy=False).error
            <= CALIBRATION_TOLERANCE
            for channel, found in pairs
        )
    except RefusedError:
        return False
