"""Framing: the walk over tags, lengths and values, and its inverse. It knows no meanings."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mfertool.base.findings import PAST_LIMIT, FaultError, Findings
from mfertool.base.limits import MAX_HEADER_BYTES, MAX_NESTING
from mfertool.codec.storage import ReadAhead, SourceFile
from mfertool.formats.mfer import rules
from mfertool.formats.mfer.tags import CONSTRUCTED, Tag, tag_name

_INDEFINITE = 0x80
_LONGEST_HEADER = 16
_ZRO, _END, _ATT, _SET, _WAV = map(int, (Tag.ZRO, Tag.END, Tag.ATT, Tag.SET, Tag.WAV))


_SKIMMED, _SKIM_BYTES = frozenset(map(int, (Tag.EVT, Tag.VAL, Tag.ATT))), 256
# Is given bytes, where in them an element begins, and their offset. It takes the elements that it
# knows by sight, and returns where the first other one begins.
Skim = Callable[[bytes, int, int], int]


class Element(NamedTuple):
    """`start` is where the value begins. `length` is None if indefinite.

    `value` is empty for waveform data and containers. A run of padding is one element.
    """

    offset: int
    depth: int
    tag: int
    start: int
    length: int | None
    value: bytes = b""
    channel: int = 0


class Walk:
    """Yields a file's elements in order, and reports damage to its structure as findings.

    Waveform data that the file cuts short is still yielded, with its declared length.
    """

    def __init__(self, file: SourceFile, findings: Findings, skim: Skim | None = None) -> None:
        self._file, self._findings, self._skim = file, findings, skim
        self._buffer = ReadAhead(file)
        self.bytes_at = self._buffer.at
        self.position = 0  # may be moved on between elements at depth 0

    def __iter__(self) -> Iterator[Element]:
        try:
            yield from self._elements(0, self._file.size, None)
        except FaultError as fault:
            fault.report(self._findings)
        except _EndTagError:
            pass

    def _elements(self, depth: int, end: int, unclosed: Element | None) -> Iterator[Element]:
        while (offset := self.position) < end:
            head = self.bytes_at(offset, min(_LONGEST_HEADER, end - offset))
            if head[0] in _SKIMMED and self._skim and not depth:
                self.bytes_at(offset, _SKIM_BYTES)
                start = self._buffer.start
                self.position = start + self._skim(self._buffer.data, offset - start, start)
                if self.position > offset:
                    continue
            if head[0] == _ZRO:
                closes = unclosed is not None and head[:2] == b"\0\0"
                self.position = offset + 2 if closes else self._after_padding(offset, end)
                yield Element(offset, depth, _ZRO, offset, self.position - offset)
                if closes:
                    return
            elif head[0] == _END:
                yield self._end_tag(offset, depth, unclosed)
                raise _EndTagError
            else:
                element = self._header(offset, depth, head, end)
                if element.length is None or element.tag in (_ATT, _SET):
                    yield from self._container(element, end)
                elif element.tag == _WAV:
                    self.position = element.start + element.length
                    if self.position <= end or end == self._file.size:
                        yield element
                    self._check_fits(element, end)
                else:
                    self._check_fits(element, end)
                    self.position = element.start + element.length
                    yield self._with_value(element, element.length)
        if unclosed is not None:
            raise self._cut(
                unclosed.offset,
                end,
                f"{tag_name(unclosed.tag)} of indefinite length lacks its 00 00",
            )

    def _after_padding(self, offset: int, end: int) -> int:
        size = _LONGEST_HEADER
        while offset < end:
            data = self.bytes_at(offset, min(size, end - offset))
            rest = len(data.lstrip(b"\0"))
            offset += len(data) - rest
            if rest:
                break
            size = min(4 * size, ReadAhead.SIZE)
        return offset

    def _end_tag(self, offset: int, depth: int, unclosed: Element | None) -> Element:
        if depth:
            inside = "an unclosed" if unclosed else "a"
            message = f"MWF_END stands inside {inside} channel definition or group"
            self._findings.add(rules.OVERRUN, offset, f"{message}; expected it at the top level")
        elif self._after_padding(offset + 1, self._file.size) < self._file.size:
            self._trailing(offset + 1)
        return Element(offset, depth, _END, offset + 1, 0)

    def _trailing(self, start: int) -> None:
        message = f"{self._file.size - start:,} bytes follow MWF_END and are ignored; expected none"
        if self._file.holds_data(start):
            begins = self._after_padding(start, self._file.size)
            message += (
                ". They may be a further recording, which is left out; to convert it, save the "
                f"bytes from {begins} on as a file of their own"
            )
            self._findings.samples_lost = True
        self._findings.add(rules.TRAILING_DATA, start, message)

    def _header(self, offset: int, depth: int, head: bytes, end: int) -> Element:
        tag, at, channel = head[0], 1, 0
        try:
            more = tag == _ATT
            while more:
                if at > 5:
                    message = "a channel number is past the limit of five bytes"
                    raise FaultError(PAST_LIMIT, offset, message)
                channel, more, at = channel << 7 | head[at] & 0x7F, head[at] > 0x7F, at + 1
            length, at = head[at], at + 1
            if length == _INDEFINITE and tag & CONSTRUCTED:
                return Element(offset, depth, tag, offset + at, None, b"", channel)
            if length >= _INDEFINITE:
                count = self._length_bytes(offset, tag, length - _INDEFINITE)
                length = int.from_bytes(head[at : at + count - 1]) << 8 | head[at + count - 1]
                at += count
        except IndexError:
            raise self._cut(offset, end, f"{tag_name(tag)} lacks a whole length field") from None
        return Element(offset, depth, tag, offset + at, length, b"", channel)

    def _length_bytes(self, offset: int, tag: int, count: int) -> int:
        if not 0 < count <= 4:
            found = f"a length field of {count} bytes" if count else "an indefinite length"
            message = f"{tag_name(tag)} has {found}; expected a length in at most four bytes"
            if not 0 < count <= 8:
                raise FaultError(rules.BAD_LENGTH_FIELD, offset, message)
            self._findings.add(rules.LONG_LENGTH_FIELD, offset, message)
        return count

    def _container(self, element: Element, end: int) -> Iterator[Element]:
        if element.depth >= MAX_NESTING:
            message = f"elements nest deeper than the limit of {MAX_NESTING} levels"
            raise FaultError(PAST_LIMIT, element.offset, message)
        self.position = element.start
        if element.length is None:
            children = self._elements(element.depth + 1, end, element)
            if element.tag in (_ATT, _SET):
                yield element
                yield from children
            else:  # what is inside a foreign container means nothing to us
                for _ in children:
                    pass
                yield self._with_value(element, self.position - 2 - element.start)
            return
        self._check_fits(element, end)
        yield element
        stop = element.start + element.length
        try:
            yield from self._elements(element.depth + 1, stop, None)
        except FaultError as fault:
            if fault.rule is not rules.OVERRUN:
                raise
            fault.report(self._findings)  # the container's own length says where to go on
        self.position = stop

    def _with_value(self, element: Element, size: int) -> Element:
        if size > MAX_HEADER_BYTES:
            message = (
                f"{tag_name(element.tag)} has {size:,} bytes, past the limit of "
                f"{MAX_HEADER_BYTES:,} for an element other than waveform data"
            )
            raise FaultError(PAST_LIMIT, element.offset, message)
        return Element(*element[:5], self.bytes_at(element.start, size))

    def _check_fits(self, element: Element, end: int) -> None:
        if element.start + (element.length or 0) > end:
            raise self._cut(
                element.offset,
                end,
                f"{tag_name(element.tag)} declares {element.length:,} bytes "
                f"and only {end - element.start:,} follow",
            )

    def _cut(self, offset: int, end: int, what: str) -> FaultError:
        if end == self._file.size:
            return FaultError(rules.TRUNCATED, offset, f"the file is truncated: {what}")
        return FaultError(rules.OVERRUN, offset, f"{what} within its channel definition or group")


class _EndTagError(Exception):
    """Leaves the walk from any depth."""


def element_header(tag: int, length: int, channel: int = 0) -> bytes:
    header = bytearray([tag])
    if tag == _ATT:
        shifts = range((max(channel.bit_length(), 1) - 1) // 7 * 7, -1, -7)
        header += bytes(channel >> shift & 0x7F | (0x80 if shift else 0) for shift in shifts)
    if length < _INDEFINITE and tag != _WAV:
        return bytes([*header, length])
    # Devices always give waveform data four bytes of length, and simple readers expect it.
    count = 4 if tag == _WAV else (length.bit_length() + 7) // 8
    return bytes([*header, _INDEFINITE + count]) + length.to_bytes(count)


def element_bytes(tag: int, value: bytes, channel: int = 0) -> bytes:
    return element_header(tag, len(value), channel) + value
