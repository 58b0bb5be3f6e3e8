"""Every element of an MFER file, with its meaning in words."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mfertool.base.findings import Findings
from mfertool.base.numbers import short_text
from mfertool.base.text import counted
from mfertool.codec.reading import DumpedChannel, DumpRow, ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer import checks, tags
from mfertool.formats.mfer.annotations import KINDS
from mfertool.formats.mfer.channels import ChannelSpec, rate_of
from mfertool.formats.mfer.elements import Element
from mfertool.formats.mfer.parser import Parser
from mfertool.formats.mfer.patients import read_patient
from mfertool.formats.mfer.run import Run
from mfertool.formats.mfer.tags import TAGS, Tag, tag_name
from mfertool.formats.mfer.values import Scaled, Timed
from mfertool.model import leads
from mfertool.model.annotation import Annotation
from mfertool.model.units import BASE_UNITS

_RAW_BYTES = 256


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    parser = Parser(SourceFile(path), findings, options, every_frame=True)
    for element, decoded in parser:
        raw = element.value[:_RAW_BYTES]
        if element.tag == Tag.WAV:
            raw = parser.file.peek(element.start, min(element.length or 0, 16))
            value, meaning = _waveform(parser, element, samples)
        else:
            value, meaning = describe(parser, element, decoded)
        name = tag_name(element.tag)
        yield DumpRow(element.offset, element.depth, name, element.length, raw, value, meaning)


def _entry(table: Any, code: int) -> str:
    known = code in table if isinstance(table, dict) else code < len(table)
    return str(table[code]) if known else f"unknown code {code}"


def describe(parser: Parser, element: Element, value: Any) -> tuple[object, str]:
    """An element's value as JSON data, and in words."""
    tag = element.tag
    if tag not in TAGS:
        return element.value.hex(), "private" if tag >= tags.FIRST_PRIVATE_TAG else "unknown tag"
    if tag == Tag.ATT:
        return (
            element.channel,
            f"channel {element.channel}{' reset' if element.length == 0 else ''}",
        )
    if TAGS[tag].shape == "structure":
        return None, "padding or end of contents" if tag == Tag.ZRO else TAGS[tag].title
    if value is None:
        return None, f"{TAGS[tag].title} reset"
    if isinstance(value, Scaled):
        return _scaled(tag, value)
    if isinstance(value, Timed):
        return _timed(tag, value)
    match tag:
        case Tag.BLE:
            return value, _entry(("big-endian", "little-endian"), value)
        case Tag.DTP:
            return value, _entry([name for _, name in tags.DATA_TYPES], value)
        case Tag.SEX:
            return value, _entry(tags.SEXES, value)
        case Tag.SKW:
            return value, f"{value} ns"
        case Tag.WFM | Tag.LDN | Tag.RPT:
            name = _coded_name(parser, tag, value.code)
            return {**value._asdict(), "name": name}, ": ".join(filter(None, (name, value.text)))
        case Tag.OFF | Tag.NUL:
            data_type = parser.definitions.value(Tag.DTP, parser.scope.channel) or 0
            number = value.as_type(ChannelSpec(data_type=data_type).value_type)
            return number, f"{TAGS[tag].title} {number}"
        case Tag.VER:
            return (version := ".".join(map(str, value))), version
        case Tag.IPD:
            order = "".join(f" ({number})" for number in value[1:])
            return list(value), _entry(tags.INTERPOLATIONS, value[0]) + order
        case Tag.TIM:
            moment = checks.start_time(value)
            return moment and moment.isoformat(), moment.isoformat(" ") if moment else "no date"
        case Tag.AGE:
            patient = read_patient({Tag.AGE: value})
            born = patient.birth_date and patient.birth_date.isoformat()
            fields = {"age": patient.age, "days": patient.age_days, "birth_date": born}
            known = [f"{name} {found}" for name, found in fields.items() if found is not None]
            return fields, ", ".join(known).replace("_", " ") or "unknown"
        case Tag.CMP:
            methods = {0: "none", 2: "compressed header", 3: "compressed waveform data"}
            return {"code": value.code, "size": value.size}, _entry(methods, value.code)
        case Tag.SIG:
            return {"method": value.code, "hash": value.data.hex()}, f"method {value.code}"
        case Tag.MAP:
            entries = [{"name": tag_name(code), "offset": at} for code, at in value if code]
            return entries, ", ".join(f"{entry['name']} at {entry['offset']}" for entry in entries)
    return value, value if isinstance(value, str) else f"{TAGS[tag].title} {value}"


def _coded_name(parser: Parser, tag: int, code: int) -> str:
    if tag == Tag.LDN:
        return leads.lead_label(code, parser.definitions.device) if code else "no code"
    return _entry(leads.WAVEFORM_CLASSES if tag == Tag.WFM else ("any data", "MFER data"), code)


def _scaled(tag: int, value: Scaled) -> tuple[object, str]:
    unit = _entry(tags.RATE_UNITS if tag == Tag.IVL else BASE_UNITS, value.unit)
    meaning = f"{short_text(value.value)} {unit}"
    if tag == Tag.SEN:
        meaning = (
            f"{short_text(value.value * 10**6)} uV" if unit == "V" else meaning
        ) + " per step"
    elif value.unit == tags.SECONDS and value.mantissa:
        meaning += f" ({short_text(rate_of(value))} Hz)"
    return {**value._asdict(), "unit": unit, "value": float(value.value)}, meaning


def _timed(tag: int, value: Timed) -> tuple[object, str]:
    annotation = Annotation(kind=KINDS[tag], code=value.code, text=value.text)
    meaning = str(annotation) or TAGS[tag].title
    if tag == Tag.CND:
        meaning += f" {list(value.details)}"
    if value.start is not None and (tag, value.start) != (Tag.VAL, -1):
        meaning += f", at {value.start}"
    if value.duration:
        meaning += f" for {counted(value.duration, 'interval')}"
    return {**value._asdict(), "name": annotation.title or None}, meaning


def _waveform(parser: Parser, element: Element, samples: int) -> tuple[object, str]:
    layout, geometry = parser.definitions.layout(), parser.sequencer.geometry
    if geometry is None or not geometry.phases:
        return {"channels": []}, "no samples"
    run = Run(layout, geometry, element.offset, geometry.span)
    run.extents.add(element.start, sum(phase.size for phase in geometry.phases))
    channels: list[DumpedChannel] = [
        {"label": template.label, "samples": present}
        for template, present in zip(layout.templates, geometry.present, strict=True)
    ]
    counts = " or ".join(f"{count:,}" for count in dict.fromkeys(geometry.present))
    lines = [f"{counted(len(channels), 'channel')} of {counts} samples"]
    for index, channel in run.channels(parser.file).items() if samples else ():
        count = min(samples, geometry.present[index])
        values = channel.samples.read(0, count).tolist() if count else []
        channels[index]["values"] = values
        lines.append(f"{channel.label}: {' '.join(map(str, values))}")
    return {"channels": channels}, "\n".join(lines) if samples else lines[0]
