"""Find an SCP-ECG file's sections by their pointers, and check their CRCs."""

import binascii
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from mfertool.base.findings import PAST_LIMIT, FaultError
from mfertool.base.limits import MAX_HEADER_BYTES
from mfertool.codec.cart import Cart
from mfertool.formats.scp import rules, sniff

POINTERS, HEADER, HUFFMAN, LEADS, BEATS, REFERENCE, RHYTHM, MEASUREMENTS, STATEMENTS = range(9)
TITLES = (
    *("pointers", "patient and device", "Huffman tables", "leads", "places of beats"),
    *("reference beat", "rhythm", "global measurements", "statements", "the maker's own"),
    *("measurements by lead", "coded statements"),
)
HEADER_SIZE, _FIRST, _VERSION_3 = 16, 6, 30


class Section(NamedTuple):
    """`offset` is that of the body. A section that is not `sound` is cut short or fails its CRC."""

    number: int
    offset: int
    protocol: int
    body: memoryview
    sound: bool

    @property
    def title(self) -> str:
        return TITLES[self.number] if self.number < len(TITLES) else TITLES[9]

    def unpack(self, layout: str, at: int = 0) -> tuple[Any, ...]:
        if at + struct.calcsize(f"<{layout}") > len(self.body):
            message = f"section {self.number} ({self.title}) ends before its fields do"
            raise FaultError(rules.COMMON.bad_waveform, self.offset + at, message)
        return struct.unpack_from(f"<{layout}", self.body, at)

    def rows(self, layout: str, at: int, count: int) -> Iterator[tuple[Any, ...]]:
        (data,) = self.unpack(f"{struct.calcsize(f'<{layout}') * count}s", at)
        return struct.iter_unpack(f"<{layout}", data)


def _crc_holds(data: memoryview) -> bool:
    return binascii.crc_hqx(data[2:], 0xFFFF) == int.from_bytes(data[:2], "little")


def read_sections(cart: Cart) -> dict[int, Section]:
    file, findings, head = cart.file, cart.findings, cart.file.peek(0, 22).ljust(22, b"\0")
    if sniff.is_big_endian(file, head):
        raise cart.refused(
            2, "a big-endian layout, as Heal Force monitors write, is no SCP-ECG, and"
        )
    if head[15] >= _VERSION_3:
        raise cart.refused(15, f"version {head[15] / 10} of SCP-ECG")
    if file.size > MAX_HEADER_BYTES:
        raise FaultError(
            PAST_LIMIT, 0, f"the file is past the limit of {MAX_HEADER_BYTES >> 20} MiB"
        )
    data, before = memoryview(file.peek(0, file.size)), findings.total
    stated, first_size = struct.unpack_from("<I4xI", head, 2)
    if not (pointers := _section(cart, data, POINTERS, first_size, _FIRST)):
        return {}
    sections, room = {POINTERS: pointers}, 2 * len(data)
    for number, size, position in pointers.rows("HII", 0, len(pointers.body) // 10):
        if not size or number == POINTERS:
            continue
        room -= min(size, max(0, len(data) - position))
        if number in sections or room < 0:
            raise FaultError(rules.TRUNCATED, pointers.offset, "the sections repeat or overlap")
        if found := _section(cart, data, number, size, position - 1):
            sections[number] = found
    if findings.total == before:  # or the fault has been told, with its place
        if stated > len(data):
            message = f"the file states {stated:,} bytes and has {len(data):,}; no section is cut"
            findings.add(rules.REPORT_TRUNCATED, 2, message)
        elif not _crc_holds(data[:stated]):
            findings.add(
                rules.REPORT_CHECKSUM, 0, "the file's CRC is wrong, and each section's right"
            )
    end = max(stated, *(each.offset + len(each.body) for each in sections.values()))
    if tail := bytes(data[end:]).strip(b"\0\x1a\xff"):
        findings.add(
            rules.SURPLUS, end, f"{len(data) - end:,} bytes follow the end, and are left out"
        )
        findings.samples_lost |= sniff.MARK in tail
    return sections


def _section(cart: Cart, data: memoryview, number: int, size: int, start: int) -> Section | None:
    """A fault in the report, sections 7 and up, is never a reason to lose the samples."""
    vital, whole = number <= RHYTHM, data[max(0, start) : start + size]
    cut = rules.TRUNCATED if vital else rules.REPORT_TRUNCATED
    if len(whole) < HEADER_SIZE or start < 0 or int.from_bytes(whole[2:4], "little") != number:
        place = min(max(0, start), len(data))
        cart.findings.add(cut, place, f"section {number} is not where its pointer says")
        return None
    sound = False
    if len(whole) < size:
        message = f"section {number} has {size:,} bytes, and the file ends after {len(whole):,}"
        cart.findings.add(cut, start, message)
    elif not (sound := _crc_holds(whole)):
        rule = rules.CHECKSUM if vital else rules.REPORT_CHECKSUM
        fate = "any value in it may be wrong" if vital else "it is left out"
        cart.findings.add(rule, start, f"section {number} does not have its CRC, so {fate}")
    return Section(number, start + HEADER_SIZE, whole[9], whole[HEADER_SIZE:], sound)
