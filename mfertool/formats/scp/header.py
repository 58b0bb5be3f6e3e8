"""Section 1: the patient, the device and the start, as tagged fields."""

import contextlib
import datetime as dt
import struct
from collections.abc import Iterator
from fractions import Fraction

from mfertool.base.text import decode_undeclared, try_decode
from mfertool.codec.cart import Cart, aged, components, filters_of, person_name
from mfertool.formats.scp.sections import Section
from mfertool.model.recording import Patient, Recording

TAGS = {
    **{0: "last name", 1: "first name", 2: "patient ID", 3: "second last name", 4: "age"},
    **{5: "birth date", 6: "height", 7: "weight", 8: "sex", 9: "race", 10: "drugs"},
    **{11: "systolic pressure", 12: "diastolic pressure", 13: "reason", 14: "recording device"},
    **{15: "analysing device", 16: "recording institution", 17: "analysing institution"},
    **{18: "recording department", 19: "analysing department", 20: "referring doctor"},
    **{21: "confirming doctor", 22: "technician", 23: "room", 24: "urgency", 25: "start date"},
    **{26: "start time", 27: "high-pass filter", 28: "low-pass filter", 29: "filter bits"},
    **{30: "comment", 31: "sequence number", 32: "coded history", 33: "electrodes"},
    **{34: "time zone", 35: "history"},
}
TEXT_TAGS = (0, 1, 2, 3, 13, *range(16, 24), 30, 31, 35)
_END = 255
_AGE_UNITS = {1: "years", 2: "months", 3: "weeks", 4: "days", 5: "hours"}
_CHARACTER_SETS = {
    **{0x03 + 8 * n: f"iso8859-{part}" for n, part in enumerate((2, 4, 5, 6, 7, 8, 11, 15))},
    **{0x01: "latin-1", 0x07: "utf-8", 0x37: "utf-8", 0x27: "gb18030", 0x2F: "cp949"},
    **dict.fromkeys((0x0F, 0x17, 0x1F), "euc_jp"),
}


def fields_of(section: Section) -> Iterator[tuple[int, int, bytes | None]]:
    """The offset, tag and value of each. The value is None if it overruns the section."""
    at, body = 0, section.body
    while at + 3 <= len(body) and body[at] != _END:
        end = at + 3 + int.from_bytes(body[at + 1 : at + 3], "little")
        yield section.offset + at, body[at], bytes(body[at + 3 : end]) if end <= len(body) else None
        at = end


class Header:
    def __init__(self, cart: Cart, section: Section | None) -> None:
        self._cart, self._asked = cart, set[int]()
        self._offset, self._protocol = (section.offset, section.protocol) if section else (0, 0)
        self._fields: dict[int, list[tuple[int, bytes]]] = {}
        for offset, tag, value in fields_of(section) if section else ():
            if value is None:
                cart.unreadable(offset, f"tag {tag}, which runs past the end of section 1,")
            elif value:
                self._fields.setdefault(tag, []).append((offset, value))
        language = (self._value(14)[16:17] or b"\0")[0]
        # Files that declare ASCII are written in Latin-1.
        self._codec = _CHARACTER_SETS.get(language) if language & 1 else "latin-1"

    def _field(self, tag: int) -> tuple[int, bytes]:
        self._asked.add(tag)
        return self._fields.get(tag, [(self._offset, b"")])[0]

    def _value(self, tag: int) -> bytes:
        return self._field(tag)[1]

    def _number(self, tag: int, size: int = 2) -> int:
        return int.from_bytes(self._value(tag)[:size], "little")

    def decode(self, raw: bytes) -> str:
        raw, codec = raw.partition(b"\0")[0], self._cart.options.encoding or self._codec
        if codec == "latin-1" and not self._cart.options.encoding:
            return self._cart.latin(self._offset, raw).strip()
        if codec == "euc_jp" and b"\x1b" in raw:
            codec = "iso2022_jp"
        if (text := try_decode(raw, codec or "ascii")) is None:
            text, guess = decode_undeclared(raw)
            message = f"text is not as declared, and was read as {guess or 'UTF-8'}"
            self._cart.assume(self._offset, f"{message}; --encoding names another set")
        return text.strip()

    def _text(self, tag: int) -> str:
        return self.decode(self._value(tag))

    def _date(self, tag: int) -> dt.date | None:
        offset, raw = self._field(tag)
        numbers = struct.unpack_from("<HBB", raw.ljust(4, b"\0"))
        return self._cart.date(offset, f"the {TAGS[tag]}", *numbers)

    def _time(self) -> dt.time | None:
        offset, raw = self._field(26)
        with contextlib.suppress(ValueError, IndexError):
            return dt.time(raw[0], raw[1], raw[2])
        if raw:
            self._cart.unreadable(offset, f"the {TAGS[26]}")
        return None

    def filters(self) -> tuple[str, ...]:
        high_pass, bits = Fraction(self._number(27), 100), self._number(29, 1)
        if not self._protocol and high_pass >= 5:  # Burdick writes 500 for 0.05 Hz
            high_pass /= 100
        notches = (Fraction(hertz) for bit, hertz in ((1, 60), (2, 50)) if bits & bit)
        others = (name for bit, name in ((4, "Artefact"), (8, "Baseline")) if bits & bit)
        return (*filters_of(high_pass, Fraction(self._number(28)), *notches), *others)

    def _device(self) -> str:
        raw = self._value(14)
        texts = [*map(self.decode, raw[36:].split(b"\0")[:5]), *[""] * 5]
        _, serial, software, _, maker = ("" if t.lower() == "unknown" else t for t in texts[:5])
        return components(maker, self.decode(raw[8:14]), software, serial)

    def identity(self) -> Recording:
        sex = self._number(8, 1)
        patient = Patient(
            self._text(2),
            person_name(f"{self._text(0)} {self._text(3)}", self._text(1)),
            "M" if sex == 1 else "F" if sex == 2 else None,
            self._date(5),
        )
        unit = _AGE_UNITS.get(int.from_bytes(self._value(4)[2:3]), "")
        self._asked.add(30)
        comments = (self.decode(raw) for _, raw in self._fields.get(30, ()))
        return Recording(
            (),
            self._cart.start(self._field(25)[0], self._date(25), self._time()),
            aged(patient, self._number(4) or None, unit),
            self._device(),
            technician=self._text(22),
            remarks="\n".join(filter(None, comments)),
        )

    def unasked(self) -> Iterator[str]:
        for tag, values in self._fields.items():
            if tag not in self._asked and any(any(raw) for _, raw in values):
                yield TAGS.get(tag, "the maker's own tags")
