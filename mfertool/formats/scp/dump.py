"""Every section of an SCP-ECG file, with the fields of those that are read."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

from mfertool.base.findings import FaultError, Findings
from mfertool.base.text import counted
from mfertool.codec.cart import Cart
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.formats.scp import reader, report, rules, sections
from mfertool.formats.scp.header import TAGS, TEXT_TAGS, Header, fields_of
from mfertool.formats.scp.sections import HEADER_SIZE, Section

_CODING = (("HHBB", "coding", "step (nV), interval (us), difference order, bimodal"),)
# Each section's first fields, and then those that repeat: layout, name, and what the numbers are.
_LAYOUTS = {
    sections.POINTERS: (("", "", ""), ("HII", "pointer", "section, length, position")),
    sections.HUFFMAN: (("H", "tables", "count, or 19999 for the default"),),
    sections.LEADS: (("BB", "leads", "count, flags"), ("IIB", "lead", "first, last, code")),
    sections.BEATS: (
        ("HHH", "reference beat", "length (ms), fiducial, count of beats"),
        ("HIII", "beat", "type, first, fiducial, last"),
    ),
    sections.REFERENCE: _CODING,
    sections.RHYTHM: _CODING,
    sections.MEASUREMENTS: (
        ("BBHH", "counts", "blocks, spikes, RR (ms), PP (ms)"),
        ("5H3h", "block", "P, P end, QRS, QRS end, T end (ms), axes of P, QRS, T"),
    ),
}
_COUNT_FIELD = {sections.LEADS: 0, sections.BEATS: 2, sections.MEASUREMENTS: 0}
_NUMBERS = {5: "HBB", 25: "HBB", 26: "BBB", 34: "h", 8: "B", 9: "B", 29: "B"}
_NUMBERS |= dict.fromkeys((4, 6, 7), "HB") | dict.fromkeys((11, 12, 27, 28), "H")


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    cart, found = Cart(SourceFile(path), rules.COMMON, options, findings), dict[int, Section]()
    with cart.alone():
        found = sections.read_sections(cart)
        reader.interpret(cart, found)
    for offset, size, name in ((0, 2, "CRC"), (2, 4, "length")):
        value = int.from_bytes(raw := cart.file.peek(offset, size), "little")
        yield DumpRow(offset, 0, name, size, raw, value, str(value))
    header = Header(Cart(cart.file, cart.rules, options, Findings()), found.get(sections.HEADER))
    for section in sorted(found.values(), key=lambda section: section.offset):
        start, size = section.offset - HEADER_SIZE, len(section.body) + HEADER_SIZE
        name, raw = f"section {section.number}", cart.file.peek(start, HEADER_SIZE)
        yield DumpRow(start, 0, name, size, raw, section.title, section.title)
        with contextlib.suppress(FaultError):  # reading the file has reported it
            yield from _fields(section, header)
        if channels := cart.shown.get(section.offset):
            strands = [(channel.label, channel.samples) for channel in channels]
            raw, size = bytes(section.body[6:22]), len(section.body) - 6
            row = samples_row(section.offset + 6, size, raw, "samples", strands, samples)
            yield row._replace(depth=1)


def _numbers(section: Section, at: int, layout: str, name: str, legend: str) -> DumpRow:
    values, size = section.unpack(layout, at), struct.calcsize(f"<{layout}")
    meaning = " ".join(map(str, values)) + f" ({legend})" * bool(legend)
    raw = bytes(section.body[at : at + size])
    return DumpRow(section.offset + at, 1, name, size, raw, list(values), meaning)


def _fields(section: Section, header: Header) -> Iterator[DumpRow]:
    if section.number == sections.HEADER:
        yield from _tags(section, header)
    elif section.number == sections.STATEMENTS:
        for offset, raw in report.statements_of(section):
            text = header.decode(raw)
            yield DumpRow(offset, 1, "statement", len(raw), raw[:16], text, text)
    elif section.number in _LAYOUTS:
        first, *repeated = _LAYOUTS[section.number]
        if first[0]:
            yield _numbers(section, 0, *first)
        for each in repeated:
            size, at = struct.calcsize(f"<{each[0]}"), struct.calcsize(f"<{first[0]}")
            count = len(section.body) // size
            if section.number in _COUNT_FIELD:
                count = section.unpack(first[0])[_COUNT_FIELD[section.number]]
            yield from (_numbers(section, at + n * size, *each) for n in range(count))


def _tags(section: Section, header: Header) -> Iterator[DumpRow]:
    for offset, tag, value in fields_of(section):
        raw, name, layout = value or b"", TAGS.get(tag, f"tag {tag}"), _NUMBERS.get(tag)
        row = DumpRow(offset, 1, name, len(raw), raw[:16], raw.hex(), counted(len(raw), "byte"))
        if tag in TEXT_TAGS:
            row = row._replace(value=header.decode(raw), meaning=header.decode(raw))
        elif layout and len(raw) >= struct.calcsize(f"<{layout}"):
            values = struct.unpack_from(f"<{layout}", raw)
            row = row._replace(value=list(values), meaning=" ".join(map(str, values)))
        yield row
