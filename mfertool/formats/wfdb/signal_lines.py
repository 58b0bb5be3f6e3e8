"""The signal line that describes a fitted channel, and what such a line cannot say."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import magnitude, parse_decimal, significant_text, unrounded
from mfertool.base.text import to_ascii
from mfertool.codec import carry
from mfertool.codec.fitting import baseline_fits
from mfertool.formats.wfdb.header import NO_FILE, SignalLine
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS
from mfertool.formats.wfdb.signals import ASSUMED_GAIN, native_channel, stated_text
from mfertool.model.channel import Channel
from mfertool.model.units import base_unit, usual_spelling

_MAX_LABEL, _MAX_UNIT = 60, 40


class Described(NamedTuple):
    """`rate` is what a reader makes of the line, and `error` how many steps its zero is off."""

    line: SignalLine
    carried: carry.Fields
    rate: Fraction
    error: Fraction


def signal_label(channel: Channel) -> str:
    return to_ascii(channel.bare_label)[:_MAX_LABEL].strip() or "signal"


def signal_unit(unit: str) -> str:
    if base_unit(unit) == "V":
        return "mV"
    return re.sub(r"[^\w^?%/-]+", "_", to_ascii(usual_spelling(unit)))[:_MAX_UNIT] or "NU"


def _gain_text(channel: Channel) -> str:
    gain = 1 / channel.step
    if not channel.calibrated and gain == ASSUMED_GAIN:
        return "0"
    power = magnitude(gain)
    text = significant_text(gain)
    if abs(power) > 20:
        text = f"{significant_text(gain / Fraction(10) ** power)}e{power}"
    if parse_decimal(text) is None or not baseline_fits(channel.baseline):
        raise RefusedError(
            f"the gain or baseline of channel {channel.label} is beyond what a WFDB header can "
            "state. Use --to mfer."
        )
    return text


@lru_cache(maxsize=256)  # the segments of a record, and the files of an archive, are much alike
def describe(
    template: Channel, label: str, number: int, per_frame: int, frame_rate: Fraction, device: str
) -> Described:
    """The line for format `number`, as yet without its file, initial value and checksum."""
    unit = signal_unit(template.unit)
    gain, baseline = _gain_text(template.in_unit(unit)), round(template.baseline)
    line = SignalLine(
        0,
        NO_FILE,
        number,
        per_frame,
        gain=unrounded(gain),
        baseline=Fraction(baseline),
        unit=unit,
        scale_text=f"{gain}({baseline})/{unit}",
        adc_bits=SIGNAL_FORMATS[number].bits,
        label=label,
    )
    native = native_channel(line, template.samples, frame_rate, device)
    wanted = replace(template, label=template.bare_label)
    carried = carry.channel_fields(wanted, native, stated_text(line))
    return Described(line, carried, native.rate, abs(template.baseline - baseline))


def line_text(line: SignalLine) -> str:
    storage = f"{line.format}x{line.per_frame}" if line.per_frame > 1 else line.format
    numbers = f"{line.adc_bits} 0 {line.initial_value} {line.checksum} 0"
    return f"{line.file} {storage} {line.scale_text} {numbers} {line.label}"
