"""The bytes of an annotation file in MIT format, to entries and back."""

import re
import struct
import sys
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain

from mfertool.base.findings import FaultError
from mfertool.base.numbers import parse_decimal, significant_text, unrounded
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import rules

NOTE, LAST_CODE, MAX_AUX_BYTES = 22, 49, 255
_SKIP, _NUM, _SUB, _CHN, _AUX = range(59, 64)
_RESOLUTION, _DEFINITIONS, _END = (
    b"## time resolution: ",
    b"## annotation type definitions",
    b"## end of definitions",
)
_READ_BYTES = 1 << 16


@dataclass(slots=True, eq=False, repr=False)
class Entry:
    """One annotation as stored, and its offset in the file."""

    tick: int
    code: int
    subtype: int = 0
    signal: int = 0
    number: int = 0
    aux: bytes = b""
    offset: int = 0


@dataclass(eq=False, repr=False)
class Definitions:
    """What the leading notes of a file say: ticks per second, and (mnemonic, meaning) by code."""

    resolution: Fraction | None = None
    labels: dict[int, tuple[bytes, bytes]] = field(default_factory=dict)


def _signed_byte(value: int) -> int:
    return (value & 127) - (value & 128)


def _words(file: SourceFile) -> Iterator[int]:
    for start in range(0, file.size, _READ_BYTES):
        data = file.peek(start, _READ_BYTES)
        words = array("H", data[: len(data) & ~1])
        if sys.byteorder == "big":
            words.byteswap()
        yield from words


def read_entries(file: SourceFile) -> Iterator[Entry]:
    """Every entry, definitions included. Raises FaultError after the last sound one."""
    words = enumerate(_words(file))
    tick = signal = number = at = code = 0
    entry: Entry | None = None
    rule, problem = rules.BAD_ANNOTATIONS, "the file is truncated; expected the end mark 00 00"
    try:
        for at, word in words:
            code, low = word >> 10, word & 1023
            if code <= _SKIP and entry is not None:
                yield entry
                entry = None
            if word == 0:
                if any(rest for _, rest in words):
                    problem = "data follows the end mark; expected none"
                    break
                return
            if code <= LAST_CODE:
                tick += low
                entry = Entry(tick, code, 0, signal, number, b"", 2 * at)
            elif code == _SKIP:
                interval = next(words)[1] << 16 | next(words)[1]
                tick += interval - (interval >> 31 << 32)
            elif code < _SKIP or entry is None:
                problem = f"a word has type {code}; expected an annotation of type 1 to {LAST_CODE}"
                break
            elif code == _NUM:
                number = entry.number = _signed_byte(low)
            elif code == _SUB:
                entry.subtype = _signed_byte(low)
            elif code == _CHN:
                signal = entry.signal = low & 255
            else:
                text = [next(words)[1] for _ in range((low + 1) // 2)]
                entry.aux = struct.pack(f"<{len(text)}H", *text)[:low].rstrip(b"\0")
        else:
            if file.size % 2 == 0 and code != _SKIP:
                rule, at = rules.NO_END_MARK, file.size // 2
                problem = "the end mark 00 00 is missing, so annotations may have been cut off"
    except StopIteration:
        entry = None
    if entry is not None:
        yield entry
    raise FaultError(rule, 2 * at, problem, file.path.name)


def take_definitions(entries: Iterable[Entry], found: Definitions) -> Iterator[Entry]:
    """The real annotations; the definitions before them go into `found`."""
    entries, in_table, held = iter(entries), False, []
    for entry in entries:
        if (entry.tick, entry.code, entry.subtype) != (0, NOTE, 0):
            held.append(entry)
            break
        text = entry.aux.strip()
        if text.startswith(_RESOLUTION):
            stated = text[len(_RESOLUTION) :].decode("latin-1")
            if not 1e-9 <= (parse_decimal(stated) or 0) <= 1e12:
                message = "the time resolution is expected as a number above 0"
                raise FaultError(rules.BAD_ANNOTATIONS, entry.offset, message)
            found.resolution = unrounded(stated)
        elif text in (_DEFINITIONS, _END):
            in_table = text == _DEFINITIONS
        elif in_table and (row := re.fullmatch(rb"(\d\d?) (\S+)\s*(.*)", text, re.DOTALL)):
            if 1 <= int(row.group(1)) <= LAST_CODE:
                found.labels[int(row.group(1))] = (row.group(2), row.group(3))
        else:
            held.append(entry)
    yield from (entry for entry in chain(held, entries) if entry.code)


def _word(code: int, low: int) -> bytes:
    return (code << 10 | low).to_bytes(2, "little")


def _skip(interval: int) -> bytes:
    return _word(_SKIP, 0) + struct.pack("<HH", interval >> 16 & 0xFFFF, interval & 0xFFFF)


def _aux(text: bytes) -> bytes:
    return _word(_AUX, len(text)) + text + bytes(len(text) % 2)


def encode_entries(
    definitions: Definitions, entries: Iterable[tuple[int, Entry]]
) -> Iterator[bytes]:
    """Each entry is written at the tick beside it, so that one may serve many."""
    notes = []
    if definitions.resolution is not None:
        notes.append(_RESOLUTION + significant_text(definitions.resolution).encode())
    if definitions.labels:
        rows = [b"%d %s %s" % (code, *label) for code, label in definitions.labels.items()]
        notes += [_DEFINITIONS, *rows, _END]
    yield from (_word(NOTE, 0) + _aux(note) for note in notes)
    # This null annotation closes the definitions, so that a real note at time 0 is not hidden.
    yield _skip(-1) + _word(0, 1)
    tick = signal = number = 0
    for time, entry in entries:
        interval, tick = time - tick, time
        while not 0 <= interval <= 1023:
            stride = max(-(2**31), min(interval, 2**31 - 1))
            yield _skip(stride)
            interval -= stride
        yield _word(entry.code, interval)
        if entry.subtype:
            yield _word(_SUB, entry.subtype & 1023)
        if entry.signal != signal:
            yield _word(_CHN, signal := entry.signal)
        if entry.number != number:
            yield _word(_NUM, (number := entry.number) & 1023)
        if entry.aux:
            yield _aux(entry.aux)
    yield _word(0, 0)
