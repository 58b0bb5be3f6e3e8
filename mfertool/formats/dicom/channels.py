"""One item of a group's channel definitions as a channel of the model, and back."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.numbers import ONE, ZERO, decimal_text
from mfertool.formats.dicom.attributes import ByKeyword, decimal_string, field_text
from mfertool.formats.dicom.codes import (
    is_unspecified,
    lead_of,
    lead_source,
    unit_code,
    unit_of,
)
from mfertool.model.channel import Channel
from mfertool.model.filing import Code
from mfertool.model.filters import read_filters
from mfertool.model.leads import ECG_LEADS, ecg_lead, lead_code
from mfertool.model.samples import Samples

_FILTERS = {
    "HPF": "FilterLowFrequency",
    "LPF": "FilterHighFrequency",
    "BEF": "NotchFilterFrequency",
}
_SCALE = ("ChannelSensitivity", "ChannelSensitivityCorrectionFactor", "ChannelBaseline")
_DELAYS = ("ChannelTimeSkew", "ChannelSampleSkew", "ChannelOffset")
NUMBERS = (*_SCALE, *_DELAYS, *_FILTERS.values())


class Definition(NamedTuple):
    """`numbers` has the decimal attributes that are stated, by keyword."""

    source: Code
    label: str
    unit: Code
    numbers: Mapping[str, Fraction]

    @property
    def stated(self) -> str:
        return str(
            [
                self.source.value,
                self.label,
                self.unit.value,
                *(str(self.numbers.get(n)) for n in _SCALE),
            ]
        )


def native_channel(
    definition: Definition, number: int, samples: Samples, rate: Fraction, missing: float | None
) -> tuple[Channel, Fraction]:
    """The channel, and its delay where that is more than a skew."""
    source, label, unit_code, numbers = definition
    step = numbers.get(_SCALE[0], ZERO) * numbers.get(_SCALE[1], ONE)
    unit = unit_of(unit_code) if step else ""
    lead = lead_of(source)
    name = ECG_LEADS.get(lead or 0) or label or ("" if is_unspecified(source) else source.meaning)
    delay = numbers.get(_DELAYS[0], numbers.get(_DELAYS[1], ZERO) / rate) + numbers.get(
        _DELAYS[2], ZERO
    )
    skewed = 0 <= delay * 10**9 <= 0xFFFF and (delay * 10**9).denominator == 1
    described = label if lead and ecg_lead(label) != lead else ""
    channel = Channel(
        name or f"ch{number + 1}",
        samples,
        rate,
        step or ONE,
        -numbers.get(_SCALE[2], ZERO) / step if step else ZERO,
        unit,
        missing,
        lead or (lead_code(name, unit) if is_unspecified(source) else None),
        calibrated=bool(step),
        filters=tuple(
            f"{kind}={decimal_text(numbers[key])}"
            for kind, key in _FILTERS.items()
            if numbers.get(key)
        ),
        description=described,
        skew_ns=int(delay * 10**9) if skewed else 0,
    )
    return channel, ZERO if skewed else delay


def define(channel: Channel, own: Code | None) -> Definition:
    """For a channel in volts, with each number as a decimal string will hold it.

    `own` is the code that its source gave it.
    """
    source, scaled = own or lead_source(channel.lead), channel.in_unit("uV")
    numbers = dict(zip(_SCALE, (scaled.step, ONE, -scaled.baseline * scaled.step), strict=True))
    numbers[_DELAYS[not channel.skew_ns]] = Fraction(channel.skew_ns, 10**9)
    for kind, hertz in read_filters(channel.filters).corners:
        if kind in _FILTERS:
            numbers.setdefault(_FILTERS[kind], hertz)
    label = field_text(
        channel.description or channel.name if lead_of(source) else channel.label, 16
    )
    unit = unit_code("uV")
    assert unit is not None
    return Definition(
        source, label, unit, {key: Fraction(decimal_string(n)) for key, n in numbers.items()}
    )


def definition_values(definition: Definition) -> ByKeyword:
    return {
        "ChannelSourceSequence": definition.source,
        "ChannelLabel": definition.label or None,
        "ChannelSensitivityUnitsSequence": definition.unit,
        "WaveformBitsStored": 16,
        **{keyword: decimal_string(number) for keyword, number in definition.numbers.items()},
    }
