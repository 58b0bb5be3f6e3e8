"""The signal line that describes a fitted channel, and what such a line cannot say."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import (
    ZERO,
    common_measure,
    magnitude,
    parse_decimal,
    significant_text,
    unrounded,
)
from mfertool.base.text import ascii_label, to_ascii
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


def signal_label(channel: Channel, number: int) -> str:
    return ascii_label(channel.bare_label, number)[:_MAX_LABEL].strip() or "signal"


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
    numbers = f"{line.adc_bits} {line.adc_zero} {line.initial_value} {line.checksum} 0"
    return f"{line.file} {storage} {line.scale_text} {numbers} {line.label}"


def with_converter(line: SignalLine, source: Channel, fitted: Channel) -> SignalLine:
    """The source's resolution and zero, as long as its steps are those that are stored."""
    if source.adc is None or fitted.step != source.step:
        return line
    bits, zero = source.adc
    zero += round(fitted.baseline - source.baseline)
    return line._replace(adc_bits=bits, adc_zero=zero) if abs(zero) < 2**31 else line


def layout_line(lines: Sequence[SignalLine]) -> tuple[SignalLine, bool]:
    """One signal's line in a layout, and whether its gain holds every segment exactly.

    The C library rescales each segment to it, in integers of 32 bits.
    """
    finest = max(lines, key=lambda line: abs(line.gain))
    finest = finest._replace(file=NO_FILE, format=0, initial_value=0, checksum=0)
    gains = {abs(line.gain or ASSUMED_GAIN) for line in lines}
    gain = 1 / common_measure(1 / each for each in gains)
    reach = max(
        (2 ** (SIGNAL_FORMATS[line.format].bits - 1) + abs(line.baseline or 0))
        * gain
        / abs(line.gain or ASSUMED_GAIN)
        for line in lines
    )
    text = significant_text(gain)
    exact = len(gains) == 1 or (reach < 2**31 and unrounded(text) == gain)
    if gain in gains or not exact:
        return finest, exact
    bits, scale = math.ceil(math.log2(reach)) + 1, f"{text}(0)/{finest.unit}"
    return finest._replace(
        gain=gain, baseline=ZERO, scale_text=scale, adc_bits=bits, adc_zero=0
    ), True
