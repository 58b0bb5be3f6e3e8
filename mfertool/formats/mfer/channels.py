"""From the definitions in force for one channel to a channel of the model."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfertool.base.numbers import ONE, ZERO
from mfertool.codec import carry
from mfertool.codec.interleave import Block
from mfertool.formats.mfer.tags import DATA_TYPES, DIFFERENCE_TYPE, HERTZ, METRES, STATUS_TYPE
from mfertool.formats.mfer.values import Coded, Order, SampleValue, Scaled
from mfertool.model import leads
from mfertool.model.channel import Channel
from mfertool.model.samples import NO_SAMPLES, DType
from mfertool.model.units import BASE_UNITS

DEFAULT_INTERVAL = Scaled(HERTZ, 0, 1000)


class ChannelSpec(NamedTuple):
    """What is defined for a channel. `carried` is the text of our own note on it, if any."""

    order: Order = "big"
    data_type: int = 0
    block_samples: int = 1
    interval: Scaled = DEFAULT_INTERVAL
    resolution: Scaled | None = None
    lead: Coded | None = None
    offset: SampleValue | None = None
    null: SampleValue | None = None
    skew: int = 0
    waveform_class: int = 0
    filters: tuple[str, ...] = ()
    carried: str = ""
    legacy: bool = False  # written by 0.1.0, which took codes for ECG leads in every class

    @property
    def block(self) -> Block:
        order = "<" if self.order == "little" else ">"
        return Block(np.dtype(order + DATA_TYPES[self.data_type][0]), self.block_samples)

    @property
    def value_type(self) -> DType:
        """The type of the samples once decoded, which the null value and offset share."""
        code = "i8" if self.data_type == DIFFERENCE_TYPE else DATA_TYPES[self.data_type][0]
        return np.dtype(code)

    @property
    def stated(self) -> str:
        return str([list(value or ()) for value in (self.lead, self.interval, self.resolution)])

    def null_value(self) -> float | None:
        """The stored value that means "missing", if the channel's type can hold it."""
        if self.null is None:
            return None
        value, dtype = self.null.as_type(self.value_type), self.value_type
        if dtype.kind == "f":
            in_range = math.isinf(value) or abs(value) <= float(np.finfo(dtype).max)
            return float(dtype.type(value)) if in_range else None
        return value if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None

    def offset_value(self) -> Fraction | None:
        """The offset; None if it is no usable number."""
        if self.offset is None or self.data_type == STATUS_TYPE:
            return ZERO
        value = self.offset.as_type(self.value_type)
        if self.offset_is_midpoint:
            return -Fraction(value)
        return Fraction(value) if abs(value) < 1e100 else None

    @property
    def offset_is_midpoint(self) -> bool:
        """Adding half the range to unsigned samples could never give a negative value."""
        dtype = self.value_type
        half = 1 << 8 * dtype.itemsize - 1
        return dtype.kind == "u" and self.offset is not None and self.offset.as_type(dtype) == half


def rate_of(interval: Scaled) -> Fraction:
    return interval.value if interval.unit == HERTZ else 1 / interval.value


def _calibration(spec: ChannelSpec) -> tuple[Fraction, str]:
    resolution = spec.resolution
    if spec.data_type == STATUS_TYPE or (resolution and not resolution.mantissa):
        return ONE, ""
    if resolution is None:
        return ONE, "uV"
    if resolution.unit == 0:
        return resolution.value * 10**6, "uV"
    known = resolution.unit < len(BASE_UNITS)
    return resolution.value, BASE_UNITS[resolution.unit] if known else f"unit-{resolution.unit}"


def _naming(spec: ChannelSpec, index: int, unit: str, device: str) -> tuple[str, int | None, str]:
    """The label, lead code and description."""
    code, text = spec.lead or Coded(0)
    electrode = leads.ELECTRODES.get(code) if spec.waveform_class in leads.EEG_CLASSES else None
    if electrode and spec.legacy:
        return text or electrode, None, ""
    ecg_code = code in leads.ECG_LEADS or code in leads.FORBIDDEN_LEADS
    if electrode or (ecg_code and spec.waveform_class in leads.NON_ECG_CLASSES and not spec.legacy):
        site = electrode or leads.code_label(code)
        return text or site, None, site if text not in ("", site) else ""
    if code in leads.ECG_LEADS and leads.ecg_lead(text) != code:
        return leads.ECG_LEADS[code], code, text
    if code:
        return text or leads.lead_label(code, device), code, ""
    return text or f"ch{index + 1}", leads.lead_code(text, unit, device), ""


@lru_cache(maxsize=1024)
def channel_template(spec: ChannelSpec, index: int, frame_class: int, device: str) -> Channel:
    """The channel that `spec` describes, as yet without samples."""
    step, unit = _calibration(spec)
    label, lead, description = _naming(spec, index, unit, device)
    own_class = spec.waveform_class not in (0, frame_class)
    channel = Channel(
        label,
        NO_SAMPLES,
        rate_of(spec.interval),
        step,
        -(spec.offset_value() or ZERO),
        unit,
        spec.null_value(),
        lead,
        status=spec.data_type == STATUS_TYPE or lead == leads.STATUS_LEAD,
        calibrated=spec.resolution is None or spec.resolution.mantissa > 0,
        filters=spec.filters,
        description=description,
        skew_ns=min(spec.skew, 0xFFFF),
        per_metre=spec.interval.unit == METRES,
        waveform_class=spec.waveform_class if own_class else None,
    )
    if channel.status and spec.resolution is None:
        channel = replace(channel, unit="")
    if spec.carried:
        notes = carry.rejoin((None, piece) for piece in spec.carried.split("\n"))
        for _, note in notes:
            fields = carry.detach(note)[1] or {}
            # With no resolution, the step is that of the carried unit, even if that is volts.
            bare = (
                replace(channel, unit="")
                if spec.resolution is None and "unit" in fields
                else channel
            )
            if (restored := carry.restore_channel(bare, fields, spec.stated)) is not bare:
                channel = restored
    return channel
