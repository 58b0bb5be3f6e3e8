"""Every field of an ISHNE header, and then the samples."""

from collections.abc import Iterator
from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.codec.cart import Cart
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.formats.ishne import reader, rules
from mfertool.formats.ishne.header import LAYOUTS, OFFSETS, SIZE, SIZES, Header


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    cart, recording = Cart(SourceFile(path), rules.COMMON, options, findings), None
    with cart.alone():
        header = Header(cart)
        yield from (_field(header, name) for name in LAYOUTS)
        recording = reader.interpret(cart, header)
    if recording and (text := recording.remarks):
        size = header.number("free text size")
        yield DumpRow(SIZE, 0, "free text", size, cart.file.peek(SIZE, min(size, 16)), text, text)
    for start, channels in cart.shown.items():
        strands, raw = [(c.label, c.samples) for c in channels], cart.file.peek(start, 16)
        yield samples_row(start, cart.file.size - start, raw, "samples", strands, samples)


def _field(header: Header, name: str) -> DumpRow:
    offset, size, values = OFFSETS[name], SIZES[name], list(header.values(name))
    row = DumpRow(offset, 0, name, size, header.raw[offset : offset + size], None, "")
    if isinstance(values[0], bytes):
        return row._replace(value=header.text(name), meaning=header.text(name))
    return row._replace(
        value=values if values[1:] else values[0], meaning=" ".join(map(str, values))
    )
