"""How one channel is stored in MFER: its data type, its scale and the definitions that say so."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import ONE, ZERO
from mfertool.base.text import cut_utf8
from mfertool.codec import carry
from mfertool.codec.fitting import Fitted, MisfitError, Room, Scaling, apply_scaling
from mfertool.codec.survey import Survey
from mfertool.codec.writing import CALIBRATION_TOLERANCE, WriteJob, WrittenSignal
from mfertool.formats.mfer import messages
from mfertool.formats.mfer.annotations import MAX_TEXT_BYTES
from mfertool.formats.mfer.channels import ChannelSpec, channel_template, rate_of
from mfertool.formats.mfer.tags import DATA_TYPES, HERTZ, METRES, SECONDS, STATUS_TYPE
from mfertool.formats.mfer.values import Coded, SampleValue, Scaled
from mfertool.model import leads
from mfertool.model.channel import Channel
from mfertool.model.filters import says_no_filter
from mfertool.model.samples import DType, Mapped
from mfertool.model.units import BASE_UNITS, base_unit, split_unit

_TYPE_CODES = {np.dtype(code): n for n, (code, _) in reversed(list(enumerate(DATA_TYPES)))}
_MAX_LABEL_BYTES, _MAX_FILTERS = 32, 16
_ELECTRODE_CODES = {name: code for code, name in leads.ELECTRODES.items()}


class StoredChannel(NamedTuple):
    """`spec` lacks only the block length and byte order, which the frame decides."""

    spec: ChannelSpec
    signal: WrittenSignal


@lru_cache(maxsize=64)
def interval_for(rate: Fraction, per_metre: bool = False) -> Scaled:
    """An interval, as devices write, unless a frequency is nearer or shorter."""
    if per_metre:
        return Scaled.nearest(METRES, 1 / rate)
    choices = (Scaled.nearest(SECONDS, 1 / rate), Scaled.nearest(HERTZ, rate))
    return min(choices, key=lambda choice: (abs(rate_of(choice) - rate), choice.mantissa >= 2**15))


def _plain_bits(channel: Channel) -> bool:
    """MFER's status type has no calibration, so it suits only bits that have none either."""
    return channel.status and channel.step == 1 and base_unit(channel.unit) not in BASE_UNITS


def _room(dtype: DType, missing: float | None) -> Room:
    bounds = np.iinfo(dtype)
    if missing is None:
        return Room("MFER", dtype, bounds.min, bounds.max, None)
    if dtype.kind == "u":
        return Room("MFER", dtype, bounds.min, bounds.max - 1, bounds.max)
    return Room("MFER", dtype, bounds.min + 1, bounds.max, bounds.min)


def _integer_choices(channel: Channel, found: Survey | None) -> Iterator[tuple[Room, Scaling]]:
    """Ways to store integers, best first: the baseline folded in, else left to MWF_OFF."""
    sign = ONE if channel.step > 0 else -ONE
    missing = channel.missing if found is None or found.missing else None
    codes = ["u2"] if _plain_bits(channel) else []
    may_be_wide = channel.samples.dtype.itemsize == 4 and found is None
    codes += ["i4", "u4"] if may_be_wide else ["i2", "i4", "u4"]
    for code in codes:
        yield _room(np.dtype(code), missing), Scaling(Fraction(round(channel.baseline)), sign)
    if abs(channel.baseline) < 2**31 - 1:
        yield _room(np.dtype("i4"), missing), Scaling(ZERO, sign)


def _as_stored(channel: Channel, found: Survey | None) -> Channel:
    """The channel in one of MFER's types, with a positive step."""
    dtype = channel.samples.dtype
    if channel.floating:
        return channel if channel.step > 0 else _negated(channel)
    suits = dtype == np.uint16 if _plain_bits(channel) else dtype in _TYPE_CODES
    if suits and channel.step > 0 and not round(channel.baseline):
        return channel
    extremes = (found.low, found.high) if found and found.count else ()
    for room, scaling in _integer_choices(channel, found):
        ends = ((end - scaling.origin) / scaling.divisor for end in extremes)
        if all(room.low <= end <= room.high for end in ends):
            return apply_scaling(channel, room, scaling)
    if max(map(abs, extremes)) > 2**53:
        raise RefusedError(f"channel {channel.label} needs more than the 53 bits that MFER has.")
    as_floats = partial(channel.rescaled, step=channel.step, baseline=channel.baseline)
    samples = Mapped(as_floats, np.float64, channel.samples)
    return _as_stored(replace(channel, samples=samples, missing=None), found)


def _negated(channel: Channel) -> Channel:
    return replace(
        channel,
        samples=Mapped(np.negative, channel.samples.dtype, channel.samples),
        step=-channel.step,
        baseline=-channel.baseline,
        missing=None if channel.missing is None else -channel.missing,
    )


def _lead(channel: Channel, own_class: int, device: str) -> Coded:
    code = 0 if channel.lead in leads.FORBIDDEN_LEADS else channel.lead or 0
    text = channel.label
    if own_class in leads.NON_ECG_CLASSES and (not code or code in leads.ECG_LEADS):
        sites = _ELECTRODE_CODES if own_class in leads.EEG_CLASSES else {}
        site = channel.description or text
        code = sites.get(site) or leads.code_in(site)
        text = "" if code and site == text else text
    elif code in leads.ECG_LEADS:
        text = channel.description  # BioSig names a lead only by a bare code
    elif code and text == leads.lead_label(code, device):
        text = ""
    text = cut_utf8(text, _MAX_LABEL_BYTES).rstrip("\0 ")
    return Coded(code, text if text.isprintable() and (text or code) else "?")


def _sample_value(value: float, dtype: DType) -> SampleValue:
    with np.errstate(over="ignore"):
        return SampleValue(np.array(value, dtype.newbyteorder(">")).tobytes(), "big")


@lru_cache(maxsize=256)  # the segments of a recording are much alike
def _spec(stored: Channel, dtype: DType, frame_class: int, device: str) -> ChannelSpec:
    unit, factor = split_unit(stored.unit)
    bits = _plain_bits(stored) and dtype == np.uint16
    resolution = None
    if unit in BASE_UNITS and not bits:
        resolution = Scaled.nearest(BASE_UNITS.index(unit), stored.step * factor)
    offset = float(-stored.baseline) if dtype.kind == "f" else -round(stored.baseline)
    own_class = stored.waveform_class or frame_class
    volts_over_time = unit == "V" and not stored.per_metre
    if own_class in leads.PART_2_CLASSES and not (volts_over_time or stored.status):
        own_class = 0  # Part 2 allows its classes only volts over time
    filters = [text.strip() for text in stored.filters if text.isprintable() and text.strip()]
    filters = [text for text in filters if not says_no_filter(text)]  # that would be a reset
    return ChannelSpec(
        data_type=STATUS_TYPE if bits else _TYPE_CODES[dtype],
        interval=interval_for(stored.rate, stored.per_metre),
        resolution=resolution,
        lead=_lead(stored, own_class, device),
        offset=_sample_value(offset, dtype) if offset else None,
        null=None if stored.missing is None else _sample_value(stored.missing, dtype),
        skew=stored.skew_ns,
        waveform_class=own_class,
        filters=tuple(dict.fromkeys(cut_utf8(text, MAX_TEXT_BYTES).strip() for text in filters))[
            :_MAX_FILTERS
        ],
    )


def store_channel(
    channel: Channel, index: int, found: Survey | None, frame_class: int, device: str, job: WriteJob
) -> StoredChannel:
    def defined(stored: Channel) -> tuple[Channel, ChannelSpec, Channel]:
        stored = replace(stored, label=channel.bare_label)
        spec = _spec(stored.template(), stored.samples.dtype, frame_class, device)
        return stored, spec, channel_template(spec, index, frame_class, device)

    stored, spec, native = defined(_as_stored(channel, found))
    error = ZERO if spec.resolution is None else _calibration_error(stored, native, found)
    if error > CALIBRATION_TOLERANCE and not channel.status:
        if found is None:
            raise MisfitError
        if aligned := _aligned(channel, native.in_unit(channel.unit).step, found):
            stored, spec, native = defined(aligned[0])
            spec, error = spec._replace(offset=None), aligned[1]
            native = channel_template(spec, index, frame_class, device)
        else:
            physical = Mapped(channel.rescaled, np.float64, channel.samples)
            stored, spec, native = defined(
                replace(channel, samples=physical, step=ONE, baseline=ZERO, missing=None)
            )
            error = ZERO
    job.check_rate(channel, native.rate, "MFER")
    slack = 0.0
    if spec.resolution is not None:
        slack = job.check_calibration(stored, error, "MFER")
    elif base_unit(channel.unit) or not channel.status:
        unit = f"the unit {channel.unit!r}" if base_unit(channel.unit) else "a channel with no unit"
        job.note(messages.UNIT_AS_TEXT(unit=unit))
    if fields := carry.channel_fields(stored, native, spec.stated):
        spec = spec._replace(carried=carry.attach("", {"channel definition": 1, **fields}))
    return StoredChannel(spec, WrittenSignal(stored.label, native.unit, channel, stored, slack))


def _calibration_error(stored: Channel, native: Channel, found: Survey | None) -> Fraction:
    stated = native.in_unit(stored.unit)
    if (stated.step, stated.baseline) == (stored.step, stored.baseline):
        return ZERO
    if found is not None:
        reach = max(abs(found.low), abs(found.high)) + abs(stored.baseline)
        samples = stored.samples
        reach += abs(samples.scaling.origin) if isinstance(samples, Fitted) else 0
    elif stored.samples.dtype.itemsize > 2:
        raise MisfitError
    else:
        reach = Fraction(2**16)
    return abs(stated.baseline - stored.baseline) + abs(stated.step / stored.step - 1) * reach


def _aligned(channel: Channel, stated: Fraction, found: Survey) -> tuple[Channel, Fraction] | None:
    """Integers shifted so that the stated step gives their true values, and the error in steps.

    Far from zero, the rounding of a step adds up to more than a step.
    """
    ratio, sign = channel.step / stated, ONE if channel.step > 0 else -ONE
    middle = Fraction(round((found.low + found.high) / 2))
    scaling = Scaling(middle - sign * round((middle - channel.baseline) * ratio), sign)
    room = _room(np.dtype("i4"), channel.missing if found.missing else None)
    ends = [((end - scaling.origin) / sign, end) for end in (found.low, found.high)]
    error = max(abs(new - (old - channel.baseline) * ratio) for new, old in ends)
    fits = not channel.floating and all(room.low <= new <= room.high for new, _ in ends)
    return (
        (apply_scaling(channel, room, scaling), error)
        if fits and error <= CALIBRATION_TOLERANCE
        else None
    )
