"""One signal's header fields as a channel of the model, and back."""

import re
from collections.abc import Mapping
from fractions import Fraction

from mfertool.base.numbers import ONE, ZERO, decimal_text
from mfertool.base.text import ascii_label, to_ascii
from mfertool.formats.edf.header import SIGNAL_FIELDS, is_annotation_label, number_in
from mfertool.model.channel import Channel
from mfertool.model.filters import read_filters
from mfertool.model.leads import ECG_LEADS, STATUS_LEAD, ecg_lead, lead_code
from mfertool.model.samples import Samples
from mfertool.model.units import usual_spelling

LIMIT_FIELDS = ("physical_minimum", "physical_maximum", "digital_minimum", "digital_maximum")
# The model spells filters as MFER does.
_FILTER_KINDS = {"HP": "HPF", "LP": "LPF", "N": "BEF"}
_FILTER_PREFIXES = {kind: prefix for prefix, kind in _FILTER_KINDS.items()}
_EDF_FILTER = re.compile(r"(HP|LP|N):(\d+(?:\.\d+)?)Hz")


def stated_text(fields: Mapping[str, str]) -> str:
    return "|".join(fields[name] for name in ("label", "unit", *LIMIT_FIELDS))


def calibration_of(fields: Mapping[str, str]) -> tuple[Fraction, Fraction] | None:
    """The step and the baseline, or None if the limits give none."""
    lowest, highest, first, last = (number_in(fields[name]) for name in LIMIT_FIELDS)
    if lowest is None or highest is None or first is None or last is None:
        return None
    if lowest == highest or first == last:
        return None
    step = (highest - lowest) / (last - first)
    return step, first - lowest / step


def native_channel(
    fields: Mapping[str, str], samples: Samples, rate: Fraction, device: str
) -> Channel:
    calibration = calibration_of(fields)
    step, baseline = calibration or (ONE, ZERO)
    first, last = (int(number_in(fields[name]) or 0) for name in LIMIT_FIELDS[2:])
    label, unit = fields["label"], fields["unit"].replace("µ", "u").replace("μ", "u")
    lead = lead_code(label, unit, device)
    return Channel(
        label,
        samples,
        rate,
        step,
        baseline,
        unit,
        lead=lead,
        status=lead == STATUS_LEAD,
        calibrated=calibration is not None,
        filters=_parse_filters(fields["prefiltering"]),
        transducer=fields["transducer"],
        limits=(first, last),
    )


def _parse_filters(text: str) -> tuple[str, ...]:
    matches = [_EDF_FILTER.fullmatch(word) for word in text.split()]
    if not all(matches):
        return (text,)
    return tuple(f"{_FILTER_KINDS[match[1]]}={match[2]}" for match in matches if match)


def typed_label(channel: Channel) -> str:
    """EDF+ labels begin with the type of the signal."""
    spelled = (ecg_lead(channel.label), ecg_lead(f"ECG {channel.label}"))
    if channel.lead in ECG_LEADS and channel.lead in spelled:
        return f"ECG {channel.name}"
    electrodes = channel.lead is not None and channel.lead >> 14 == 1
    if electrodes and channel.limits is None and not channel.label.startswith("EEG "):
        return f"EEG {channel.label}"
    return channel.label


def _fit(name: str, text: str) -> str:
    return to_ascii(text)[: SIGNAL_FIELDS[name]].strip()


def _filter_text(text: str) -> str:
    """MFER's spelling becomes EDF's. Any other stays as its source has it."""
    corners = read_filters([text]).corners if re.match("[A-Z]{3} *=", text) else []
    known = [(_FILTER_PREFIXES[kind], hertz) for kind, hertz in corners if kind in _FILTER_PREFIXES]
    return " ".join(f"{prefix}:{decimal_text(hertz)}Hz" for prefix, hertz in known) or text


def text_fields(channel: Channel, number: int, unit: str) -> dict[str, str]:
    label = _fit("label", ascii_label(typed_label(channel), number))
    return {
        "label": label.replace(" ", "_") if is_annotation_label(label) else label,
        "transducer": _fit("transducer", channel.transducer),
        "unit": _fit("unit", usual_spelling(unit)),
        "prefiltering": _fit("prefiltering", " ".join(map(_filter_text, channel.filters))),
    }
