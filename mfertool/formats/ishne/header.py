"""The header that an ISHNE recording and its file of beats both begin with."""

import binascii
import contextlib
import datetime as dt
import struct
from itertools import accumulate
from typing import Any

from mfertool.base.findings import FaultError
from mfertool.base.limits import MAX_HEADER_BYTES
from mfertool.base.text import try_decode
from mfertool.codec.cart import Cart
from mfertool.formats.ishne import rules

LAYOUTS = {
    **{"mark": "8s", "CRC": "H", "free text size": "i", "count of samples": "i"},
    **{"free text position": "i", "samples position": "i", "version": "h", "first name": "40s"},
    **{"last name": "40s", "patient ID": "20s", "sex": "h", "race": "h", "birth date": "3h"},
    **{"start date": "3h", "file date": "3h", "start time": "3h", "count of leads": "h"},
    **{"lead codes": "12h", "quality": "12h", "steps": "12h", "pacemaker": "h", "recorder": "40s"},
    **{"rate": "h", "owner": "80s", "copyright": "80s", "spare": "88s"},
}
SIZES = {name: struct.calcsize(f"<{layout}") for name, layout in LAYOUTS.items()}
OFFSETS = dict(zip(SIZES, accumulate(SIZES.values(), initial=0), strict=False))
SIZE, NOT_STATED = sum(SIZES.values()), -9


class Header:
    def __init__(self, cart: Cart) -> None:
        self._cart, self.raw = cart, cart.file.peek(0, SIZE)
        if len(self.raw) < SIZE:
            message = f"the file ends inside its header of {SIZE} bytes"
            raise FaultError(rules.LENGTH, len(self.raw), message)

    def values(self, name: str) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{LAYOUTS[name]}", self.raw, OFFSETS[name])

    def number(self, name: str) -> int:
        return int(self.values(name)[0])

    def text(self, name: str) -> str:
        return self._decode(OFFSETS[name], self.values(name)[0].partition(b"\0")[0])

    def _decode(self, offset: int, raw: bytes) -> str:
        told = self._cart.options.encoding
        return ((told and try_decode(raw, told)) or self._cart.latin(offset, raw)).strip()

    def free_text(self) -> str:
        start, size = self.number("free text position"), self.number("free text size")
        if size <= 0:
            return ""
        if not SIZE <= start <= self.number("samples position") - size or size > MAX_HEADER_BYTES:
            self._cart.unreadable(OFFSETS["free text size"], "the free text, which is misplaced,")
            return ""
        pieces = self._cart.file.peek(start, size).split(b"\0")
        return self._decode(start, b"\n".join(filter(None, pieces)))

    def date(self, name: str) -> dt.date | None:
        day, month, year = self.values(name)
        return self._cart.date(OFFSETS[name], f"the {name}", year, month, day)

    def time(self) -> dt.time | None:
        hour, minute, second = self.values("start time")
        with contextlib.suppress(ValueError):
            time = dt.time(hour, minute, 0 if second == NOT_STATED else second)
            if second == NOT_STATED:
                self._cart.assume(OFFSETS["start time"], "the start has no second; 0 is taken")
            return time
        if max(hour, minute, second) >= 0:
            self._cart.unreadable(OFFSETS["start time"], "the start time")
        return None

    def check_crc(self, end: int) -> None:
        stated, found = self.number("CRC"), 0xFFFF
        for start in range(10, end, 1 << 20):
            found = binascii.crc_hqx(self._cart.file.peek(start, min(1 << 20, end - start)), found)
        if stated not in (0, found):
            message = f"the header's CRC is {found:04X}h, and the file states {stated:04X}h"
            self._cart.findings.add(rules.CHECKSUM, OFFSETS["CRC"], message)
