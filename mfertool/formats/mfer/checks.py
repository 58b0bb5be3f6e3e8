"""Checks of single values and of a frame's layout. Each yields (rule, message)."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from mfertool.base.findings import PAST_LIMIT, Rule
from mfertool.base.limits import MAX_CHANNELS, MAX_RATE, MIN_RATE, RATE_LIMITS
from mfertool.base.numbers import short_text
from mfertool.base.text import listed
from mfertool.formats.mfer import rules
from mfertool.formats.mfer.annotations import KINDS
from mfertool.formats.mfer.channels import ChannelSpec, rate_of
from mfertool.formats.mfer.charsets import codec_for
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.elements import Element
from mfertool.formats.mfer.frames import Geometry
from mfertool.formats.mfer.rules import Unconfirmed
from mfertool.formats.mfer.tags import (
    DATA_TYPES,
    DIFFERENCE_TYPE,
    INTERPOLATIONS,
    RATE_UNITS,
    SEXES,
    STATUS_TYPE,
    TAGS,
    Tag,
    tag_name,
)
from mfertool.formats.mfer.values import Order, decode
from mfertool.model import events, leads
from mfertool.model.recording import start_at
from mfertool.model.units import BASE_UNITS, base_unit

Problems = Iterator[tuple[Rule, str]]

# Without a sound value for one of these, no sample can be trusted.
_VITAL = (Tag.BLE, Tag.BLK, Tag.CHN, Tag.SEQ, Tag.PNT, Tag.DTP, Tag.IVL, Tag.SEN, Tag.OFF, Tag.NUL)
_FILTER = re.compile(r"(HPF|LPF|BEF|BPF) *= *\d+(\.\d+)? *(\^.*)?", re.DOTALL)


def start_time(fields: tuple[int, ...]) -> dt.datetime | None:
    year, month, day, hour, minute, second, milli, micro = (*fields, *[0] * 8)[:8]
    try:
        moment = start_at(dt.date(year, month, day), hour, minute, second, milli * 1000 + micro)
    except ValueError:
        return None
    return moment if micro < 1000 and second < 0xFF and isinstance(moment, dt.datetime) else None


def birth_date(fields: tuple[int, ...]) -> dt.date | None:
    try:
        return dt.date(*fields[2:]) if len(fields) == 5 else None
    except ValueError:
        return None


def _is_blank(fields: tuple[int, ...]) -> bool:
    return not any(fields) or all(number in (0xFF, 0xFFFF) for number in fields)


def _lengths_text(lengths: range | tuple[int, ...]) -> str:
    if isinstance(lengths, range):
        if lengths.step > 1:
            return f"a multiple of {lengths.step}"
        return f"{lengths[0]} to {lengths[-1]}"
    if len(lengths) > 8:
        first = next(n for n in lengths if n > 2 and n + 1 in lengths)
        return f"{', '.join(str(n) for n in lengths if n < first)}, or {first} to {lengths[-1]}"
    return " or ".join(map(str, lengths))


def check_value(element: Element, value: Any) -> Problems:
    """Hold an element of a known tag against the tag's length and range."""
    tag, name, length = element.tag, tag_name(element.tag), len(element.value)
    if length not in TAGS[tag].lengths:
        message = f"{name} has {length} bytes; expected {_lengths_text(TAGS[tag].lengths)}"
        # A number with leading zeros is still plain to any reader.
        if tag in _VITAL and (length > 8 or (TAGS[tag].shape == "scaled" and length < 3)):
            yield rules.BAD_DEFINITION, message
            return
        yield rules.VALUE_LENGTH, message
    for rule, message in _check_range(element, value):
        yield rule, f"{name} {message}"


def problems_of(tag: int, raw: bytes, value: Any, *, first: bool) -> Sequence[tuple[Rule, str]]:
    """As `check_value`. The files of one device repeat most of their short elements."""
    check = _remembered if len(raw) <= 256 else _remembered.__wrapped__
    return check(tag, raw, value, first) if raw else ()


@lru_cache(maxsize=512)
def _remembered(tag: int, raw: bytes, value: Any, first: bool) -> Sequence[tuple[Rule, str]]:
    return tuple(check_value(Element(int(not first), 0, tag, 0, len(raw), raw), value))


def is_sound(tag: int, raw: bytes, order: Order) -> bool:
    """Whether the value of a known tag may be copied into a file that must pass --strict."""
    value = decode(tag, raw, order, lambda text: text.decode(errors="replace"))
    element = Element(0, 0, tag, 0, len(raw), raw)
    return bool(raw) and all(rule.severity == "note" for rule, _ in check_value(element, value))


def _check_range(element: Element, value: Any) -> Problems:
    match element.tag:
        case Tag.BLE if value > 1:
            yield rules.BAD_DEFINITION, f"is {value}; expected 0 (big-endian) or 1 (little-endian)"
        case Tag.DTP if value >= len(DATA_TYPES):
            yield rules.BAD_DEFINITION, f"is {value}; expected a data type from 0 to 9"
        case Tag.BLK | Tag.CHN if value == 0:
            yield rules.BAD_DEFINITION, "is 0; expected 1 or more"
        case Tag.CHN if value > MAX_CHANNELS:
            yield PAST_LIMIT, f"is {value:,}, past the limit of {MAX_CHANNELS:,} channels"
        case Tag.IVL if value.unit >= len(RATE_UNITS):
            yield rules.BAD_DEFINITION, f"has unit {value.unit}; expected 0 (Hz), 1 (s) or 2 (m)"
        case Tag.IVL if not value.mantissa:
            yield rules.BAD_DEFINITION, "is 0; expected a rate or interval above 0"
        case Tag.IVL if not MIN_RATE <= rate_of(value) <= MAX_RATE:
            yield PAST_LIMIT, f"gives {short_text(rate_of(value))} Hz, past {RATE_LIMITS}"
        case Tag.SEN if value.unit >= len(BASE_UNITS):
            yield rules.VALUE_RANGE, f"has unit {value.unit}; expected 0 to {len(BASE_UNITS) - 1}"
        case Tag.SEN if not value.mantissa:
            yield rules.VALUE_RANGE, "is 0, so the samples are uncalibrated; expected more than 0"
        case Tag.CMP if value.code:
            what = {2: "the header", 3: "the waveform data"}.get(value.code, "the content")
            yield (
                rules.COMPRESSED,
                f"is {value.code}: {what} is compressed by an algorithm that no MFER text "
                "defines; expected 0. Export it uncompressed from the maker's software",
            )
        case Tag.SEX if value >= len(SEXES):
            yield rules.VALUE_RANGE, f"is {value}; expected 0 to 3"
        case Tag.IPD if value[0] not in INTERPOLATIONS:
            yield rules.VALUE_RANGE, f"has code {value[0]}; expected 1 to 6"
        case Tag.RPT if value.code > 1:
            yield rules.VALUE_RANGE, f"has data class {value.code}; expected 0 or 1"
        case Tag.TXC if codec_for(value) is None:
            yield rules.UNKNOWN_CHARSET, f"is {value!r}; expected a set such as UTF-8 or ISO 2022"
        case Tag.PRE if element.offset or not element.value.startswith(b"MFR "):
            yield rules.PREAMBLE, "is expected first in the file, beginning with 'MFR '"
        case Tag.WFM if value.code not in leads.WAVEFORM_CLASSES:
            yield rules.UNKNOWN_CODE, f"is {value.code}; expected a class of Table 10"
        case Tag.FLT if re.match("[A-Z]{3} *=", value) and not _FILTER.fullmatch(value):
            yield rules.ECG_TEXT_FORM, "is expected as HPF, LPF, BEF or BPF=frequency^description"
        case Tag.TIM | Tag.AGE:
            yield from _check_date(element.tag, value)
        case Tag.EVT | Tag.INF | Tag.VAL | Tag.CND:
            is_coded = value.code not in (0, 0xFFFF)
            if is_coded and not events.code_name(KINDS[element.tag], value.code):
                yield rules.UNKNOWN_CODE, f"has code {value.code:04X}h; expected one of Part 2"
            if element.tag == Tag.VAL and "^" not in value.text:
                yield rules.ECG_TEXT_FORM, "is expected as value^unit"


def _check_date(tag: int, fields: tuple[int, ...]) -> Problems:
    # Dates identify the patient and messages reach logs, so no date is quoted.
    if tag == Tag.AGE:
        if len(fields) == 5 and not _is_blank(fields[2:]) and birth_date(fields) is None:
            yield rules.BAD_DATE, "has a birth date that does not exist; expected a calendar date"
    elif start_time(fields) is None:
        if not _is_blank(fields):
            yield rules.BAD_DATE, "is no real date and time; expected each field within its range"
    elif fields[5:6] >= (60,):
        yield (
            rules.BAD_DATE,
            "has 60 seconds or more, which carry into the minute; expected 0 to 59",
        )
    elif not 1900 <= fields[0] <= 2100:
        yield rules.UNUSUAL_DATE, "has a year outside the expected 1900 to 2100"


def check_layout(layout: Layout) -> Problems:
    for spec, channel in zip(layout.shape.specs, layout.templates, strict=True):
        for rule, message in _check_channel(spec, layout.shape.device):
            yield rule, f"channel {channel.label} {message}"
        in_volts = channel.lead in leads.PRESSURE_LEADS and base_unit(channel.unit) == "V"
        if in_volts and spec.waveform_class not in leads.NON_ECG_CLASSES:
            message = f"channel {channel.label} is a pressure in volts; expected a unit of pressure"
            yield rules.PRESSURE_IN_VOLTS, message
    if layout.shape.waveform_class in leads.PART_2_CLASSES:
        yield from _check_ecg(layout)


def _check_channel(spec: ChannelSpec, device: str) -> Problems:
    code = spec.lead.code if spec.lead else 0
    status = spec.data_type == STATUS_TYPE or code == leads.STATUS_LEAD
    if spec.resolution is None and not status and not spec.carried:
        yield rules.DEFAULT_RESOLUTION, "has no MWF_SEN; the default of 1 uV per step is taken"
    if code and leads.lead_name(code, device) is None:
        yield rules.UNKNOWN_CODE, f"has lead code {code:04X}h, which is in no known table"
    width = spec.block.dtype.itemsize
    if spec.null and len(spec.null.raw) != width and spec.data_type != DIFFERENCE_TYPE:
        taken = spec.null_value()
        outcome = "it is not used" if taken is None else f"{taken} is taken as missing"
        yield (
            rules.SAMPLE_VALUE_WIDTH,
            f"has a null value of {len(spec.null.raw)} bytes; expected {width}, so {outcome}",
        )
    if (offset := spec.offset_value()) is None:
        yield rules.BAD_DEFINITION, "has an offset that is not a finite number; expected one"
    elif offset and not spec.carried:
        reading = Unconfirmed.HALF_RANGE if spec.offset_is_midpoint else Unconfirmed.OFFSET
        yield reading.rule, str(reading)
    if spec.data_type == DIFFERENCE_TYPE:
        yield Unconfirmed.DIFFERENCES.rule, str(Unconfirmed.DIFFERENCES)


def _check_ecg(layout: Layout) -> Problems:
    pairs = zip(layout.shape.specs, layout.templates, strict=True)
    ecg = [(s, c) for s, c in pairs if s.waveform_class in leads.PART_2_CLASSES and not c.status]
    for spec, channel in ecg:
        code, text = spec.lead or (0, "")
        if base_unit(channel.unit) != "V" or channel.per_metre:
            yield rules.ECG_UNIT, f"channel {channel.label} is expected in volts, sampled in time"
        if code in leads.FORBIDDEN_LEADS:
            name = leads.FORBIDDEN_LEADS[code]
            yield rules.ECG_LEAD, f"lead code {code} ({name}) is expected never to be stored"
        elif not code and not text:
            yield rules.ECG_LEAD, f"channel {channel.label} is expected to have a lead code or name"
    standard = [channel for _, channel in ecg if channel.lead in leads.ECG_LEADS]
    if len({channel.lead for channel in standard}) < len(standard):
        yield rules.ECG_LEAD_SET, "a lead stands twice in the frame; expected each once"
    if len({(channel.rate, channel.skew_ns) for channel in standard}) > 1:
        yield rules.ECG_LEAD_SET, "the leads differ in rate or skew; expected them synchronous"


def check_frame(layout: Layout, geometry: Geometry, size: int) -> Problems:
    expected = geometry.expected_size
    sizes = f"MWF_WAV has {size:,} bytes; expected {expected:,}"
    if size < expected:
        short = [
            channel.label
            for channel, present, length in zip(
                layout.templates, geometry.present, geometry.lengths, strict=True
            )
            if present < length
        ]
        filled = f", and the end of {listed(short)} is missing" if short else ""
        yield rules.SHORT_DATA, f"{sizes}. The frame ends at the last sample present{filled}"
    elif size > expected:
        yield rules.LONG_DATA, f"{sizes}. Only --salvage reads the last {size - expected:,}"
    elif not geometry.regular:
        pairs = zip(geometry.lengths, layout.templates, strict=True)
        if len({length / channel.rate for length, channel in pairs}) > 1:
            yield rules.UNEQUAL_CHANNELS, "the channels differ in duration; expected one for all"
