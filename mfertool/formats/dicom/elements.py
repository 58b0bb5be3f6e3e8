"""Framing: where each element of a DICOM file lies. No value is read until it is asked for.

pydicom cannot do this, as it loads all that is inside a sequence, a day's samples included.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from mfertool.base.findings import PAST_LIMIT, FaultError
from mfertool.base.limits import MAX_NESTING
from mfertool.codec.storage import ReadAhead, SourceFile
from mfertool.formats.dicom import rules

WAVEFORM_SEQUENCE, WAVEFORM_DATA = 0x54000100, 0x54001010
ITEM, ITEM_END, SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
UNDEFINED = 0xFFFFFFFF
WAVEFORM_CLASSES = "1.2.840.10008.5.1.4.1.1.9."
_SOP_CLASS, _TRANSFER_SYNTAX = 0x00020002, 0x00020010
_BIG_ENDIAN, _DEFLATED = "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.1.99"
_LONG_FORMS = frozenset(re.findall(b"..", b"OBODOFOLOVOWSQSVUCUNURUTUV"))
_PREFIX, _MARK = 132, b"DICM"
_MARK_TAGS = (0x49444D43, 0x4449434D)  # the mark, read as a tag in each byte order


class Element(NamedTuple):
    """Its value lies from `start` to `stop`. `vr` is empty where the file does not state it."""

    offset: int
    tag: int
    vr: str
    start: int
    stop: int


class Framing:
    """An element that is cut short is given as far as it goes, and `damage` says where."""

    def __init__(self, file: SourceFile) -> None:
        self.file, self.at = file, ReadAhead(file).at
        self.order, self.damage = "<", list[FaultError]()
        self.meta: list[Element] = []
        self.has_preamble = self.at(_PREFIX - 4, 4) == _MARK
        self.further: int | None = None  # where another file begins
        self._body = _PREFIX if self.has_preamble else 4 * (self.at(0, 4) == _MARK)
        while self.at(self._body, 2) == b"\2\0" and len(self.meta) < 100:
            element, self._body = self._element(self._body, file.size, 0, explicit=True)
            self.meta.append(element)
        uids = {
            e.tag: self.at(e.start, min(64, e.stop - e.start)).strip(b"\0 ").decode("latin-1")
            for e in self.meta
        }
        self.sop_class, self._syntax = uids.get(_SOP_CLASS, ""), uids.get(_TRANSFER_SYNTAX)
        self.order = ">" if self._syntax == _BIG_ENDIAN else "<"
        # Going by the bytes also suits files that name the wrong syntax.
        self.explicit = bool(re.fullmatch(b"[A-Z]{2}", self.at(self._body + 4, 2)))

    def top(self) -> Iterator[Element]:
        if self._syntax == _DEFLATED:
            message = "the data set is deflated; expected it plain. Convert it with DCMTK's dcmconv"
            raise FaultError(rules.ENCODING, self._body, message)
        whole = Element(0, ITEM, "SQ" if self.explicit else "", self._body, self.file.size)
        for element in self.within(whole):
            if element.tag in _MARK_TAGS:
                self.further = element.offset + 4 - _PREFIX
                return
            yield element

    def within(self, outer: Element) -> Iterator[Element]:
        """The items of a sequence, or the elements of an item."""
        position, explicit = outer.start, outer.vr == "SQ"
        while position < outer.stop:
            element, position = self._element(position, outer.stop, 0, explicit=explicit)
            if element.tag:
                yield element

    def _element(self, offset: int, end: int, depth: int, *, explicit: bool) -> tuple[Element, int]:
        """The element at `offset`, and where the next begins. An item has its sequence's `vr`."""
        head = self.at(offset, min(12, end - offset))
        group, number, length = struct.unpack(f"{self.order}HHI", head[:8].ljust(8, b"\0"))
        tag, vr, start = group << 16 | number, "", offset + 8
        if group == 0xFFFE:
            vr = "SQ" if explicit else ""
        elif explicit:
            vr, long = head[4:6].decode("latin-1"), head[4:6] in _LONG_FORMS
            field, start = (head[8:], offset + 12) if long else (head[6:8], start)
            length = int.from_bytes(field, "big" if self.order == ">" else "little")
        if not tag and not any(head):  # zeros that pad the file
            return Element(offset, 0, "", end, end), self._after_zeros(offset, end)
        stop = after = start + length
        if length == UNDEFINED and start <= end:
            stop, after = self._delimited(start, end, depth + 1, explicit=vr not in ("", "UN"))
        if after > end:
            if not self.damage:
                place = "the file is truncated" if end == self.file.size else "its sequence ends"
                self.damage.append(
                    FaultError(
                        rules.TRUNCATED, offset, f"{place} inside the element {tag_text(tag)}"
                    )
                )
            start, stop, after = min(start, end), min(stop, end), end
        return Element(offset, tag, vr, start, stop), after

    def _after_zeros(self, offset: int, end: int) -> int:
        data = self.at(offset, min(ReadAhead.SIZE, end - offset))
        zeros = len(data) - len(data.lstrip(b"\0"))
        return offset + (zeros if zeros == len(data) else zeros & ~1)

    def _delimited(self, position: int, end: int, depth: int, *, explicit: bool) -> tuple[int, int]:
        if depth > MAX_NESTING:
            raise FaultError(
                PAST_LIMIT, position, f"elements nest deeper than the limit of {MAX_NESTING} levels"
            )
        while position < end:
            element, after = self._element(position, end, depth, explicit=explicit)
            if element.tag in (ITEM_END, SEQUENCE_END):
                return position, after
            position = after
        return end, end + 8


def tag_text(tag: int) -> str:
    return f"({tag >> 16:04X},{tag & 0xFFFF:04X})"


def recognize(file: SourceFile, head: bytes) -> str | None:
    """An object with a waveform, or one of a waveform class that is damaged before it."""
    of_class = WAVEFORM_CLASSES.encode() in head[:1024]
    # A bare data set begins with its identifying group, or with the file's own.
    is_bare = of_class and head.removeprefix(_MARK)[:2] in (b"\2\0", b"\x08\0")
    if head[_PREFIX - 4 : _PREFIX] != _MARK and not is_bare:
        return None
    try:
        framing = Framing(file)
        found = next((e for e in framing.top() if e.tag == WAVEFORM_SEQUENCE), None)
    except FaultError:
        return "dicom" if of_class else None
    return (
        "dicom" if (found and found.stop > found.start) or (of_class and framing.damage) else None
    )
