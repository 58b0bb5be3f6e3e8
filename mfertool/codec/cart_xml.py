"""What the XML formats of carts share: reading and dumping a tree, and the values in it."""

import binascii
import contextlib
import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mfertool.base.findings import Findings
from mfertool.base.numbers import parse_decimal
from mfertool.codec import xml_tree
from mfertool.codec.cart import Cart, CartRules
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_tree import Element, Sink
from mfertool.model.recording import Recording

_SHOWN_CHARACTERS, _LONGEST_NUMBER = 200, 110
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})", re.ASCII)
_TIME = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,6})0*)?)? ?(?:([AP]M)|(Z|[+-]\d\d(?::?\d\d)?))?",
    re.ASCII | re.IGNORECASE,
)


class XmlReader(NamedTuple):
    """`interpret` makes a recording of a root. `sinks` gives those for one file."""

    rules: CartRules
    interpret: Callable[[Cart, Element], Recording]
    sinks: Callable[[], Mapping[str, Callable[[], Sink]]] = dict

    def _read(self, cart: Cart) -> tuple[Element | None, Recording | None]:
        document = xml_tree.parse(cart.file, cart.options.encoding, cart.findings, self.sinks())
        if document is None:
            return None, None
        with cart.alone():
            recording = self.interpret(cart, document.root)
            if cart.findings.blocked is None:  # or much was never asked for
                cart.leave_out(document.root.unasked())
            return document.root, recording
        return document.root, None

    def read(self, path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
        return self._read(Cart(SourceFile(path), self.rules, options, findings))[1]

    def dump(
        self, path: Path, options: ReadOptions, findings: Findings, samples: int
    ) -> Iterator[DumpRow]:
        cart = Cart(SourceFile(path), self.rules, options, findings)
        root, _ = self._read(cart)
        for depth, element in root.walk() if root else ():
            name, offset = element.name.rpartition(" ")[2], element.offset
            size, text = None if element.end is None else element.end - offset, element.text
            if channels := cart.shown.get(offset):
                strands = [(channel.label, channel.samples) for channel in channels]
                yield samples_row(offset, size or 0, b"", name, strands, samples)._replace(
                    depth=depth
                )
            else:
                short = text[:_SHOWN_CHARACTERS] + ".." * (len(text) > _SHOWN_CHARACTERS)
                yield DumpRow(offset, depth, name, size, b"", text or None, short)
            for key, value in element.attributes.items():
                key = f"@{key.rpartition(' ')[2]}"
                yield DumpRow(offset, depth + 1, key, len(value), b"", value, value)


def number(text: str) -> Fraction | None:
    """Some exports write a decimal comma. One that might mark thousands is no number."""
    return _number(text) if 0 < len(text) <= _LONGEST_NUMBER else None


@lru_cache(maxsize=1024)  # every lead repeats the same few
def _number(text: str) -> Fraction | None:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        return None
    return parse_decimal(text.replace(",", "."))


def positive(cart: Cart, offset: int, name: str, text: str) -> Fraction:
    """A number that the samples depend on."""
    if (value := number(text)) is None or value <= 0:
        found = f"is {text[:20]!r}" if text else "is absent"
        raise cart.damaged(offset, f"{name} {found}, where a number above 0 is expected")
    return value


def from_base64(cart: Cart, element: Element) -> bytes:
    if element.end is None:
        raise cart.damaged(element.offset, f"{element.name} is absent or cut short")
    try:
        packed = element.text.encode().translate(None, b" \t\r\n")
        return binascii.a2b_base64(packed, strict_mode=True)
    except ValueError:
        raise cart.damaged(element.offset, f"{element.name} is not sound Base64") from None


def writes_day_first(cart: Cart, dates: Iterable[Element]) -> bool:
    """Month-day-year is usual, but the dates of a file that fit only one order tell its own."""
    found = [(each, m) for each in dates if (m := _YEAR_LAST.fullmatch(each.text))]
    telling = next((each for each, m in found if int(m[2]) <= 12 < int(m[1]) <= 31), None)
    if telling is None:
        return False
    mixed = any(int(m[1]) <= 12 < int(m[2]) <= 31 for _, m in found)
    taken = "and another date has not; month-day-year" if mixed else "so day-month-year"
    cart.assume(telling.offset, f"{telling.name[:40]} has its day first, {taken} is taken for all")
    return not mixed


def date_in(
    cart: Cart, offset: int, name: str, text: str, *, day_first: bool = False
) -> dt.date | None:
    """The year is where the four digits stand."""
    if found := _YEAR_FIRST.fullmatch(text):
        return cart.date(offset, name, *map(int, found.groups()))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.groups())
        return cart.date(offset, name, year, *((second, first) if day_first else (first, second)))
    if text.strip("-"):
        cart.unreadable(offset, name)
    return None


def time_in(cart: Cart, offset: int, name: str, text: str) -> dt.time | None:
    """The local time, on a clock of 24 hours or of 12."""
    with contextlib.suppress(ValueError):
        if found := _TIME.fullmatch(text):
            hour, minute, second = map(int, found.groups("0")[:3])
            if found[5] and hour <= 12:
                hour = hour % 12 + 12 * (found[5].upper() == "PM")
            if found[6]:
                cart.unused.append("the time zone")
            return dt.time(hour, minute, second, int((found[4] or "").ljust(6, "0")))
    if text.strip("-"):
        cart.unreadable(offset, name)
    return None
