"""The frequencies in a text about filters, however a format or a device spells them."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.numbers import decimal_text

# By MFER's name. To an EEG technician, the "low filter" is the high-pass one.
_SPELLINGS = {
    "HPF": "hpf?|high[ _-]?pass|lff|low[ _-]?cut|tc",
    "LPF": "lpf?|low[ _-]?pass|hff|high[ _-]?cut",
    "BEF": "bef|nf?|notch",
    "BPF": "bpf",
}
_KIND = "|".join(f"(?P<{kind}>{spellings})" for kind, spellings in _SPELLINGS.items())
_FILTER = re.compile(
    rf"(?<![a-z])(?:{_KIND})(?: ?filter)?(?: *[:=] *|(?<=\w\w) ?)"
    r"(?![1-9]\d?,\d{3}(?! ?k|\d))"  # 1,000 Hz may be one, or a thousand
    r"(?:dc|off|none|nan|(?P<number>\d{1,6}(?:[.,]\d{1,8})?|\.\d{1,8})(?![.,]?\d| ?[-/] ?\d))"
    r"(?: ?(?P<unit>[km]?hz|m?s(?:ec)?))?(?![a-z\d])"
    r"(?: *\^.*?(?=\b[a-z]{3} *=|\Z))?",  # MFER's remark, as far as the next filter
    re.IGNORECASE | re.ASCII | re.DOTALL,
)
_NONE = re.compile(r"no[ _-]?(pre-?)?filter(s|ing)?|unfiltered|none|off", re.IGNORECASE)


class Filters(NamedTuple):
    """`corners` are MFER's names with hertz. `unread` is the text that gave none."""

    corners: list[tuple[str, Fraction]]
    unread: list[str]

    def texts(self) -> tuple[str, ...]:
        return tuple(f"{kind}={decimal_text(hertz)}" for kind, hertz in self.corners)


def says_no_filter(text: str) -> bool:
    return bool(_NONE.fullmatch(text.strip()))


def read_filters(texts: Iterable[str]) -> Filters:
    corners, unread = [], []
    for text in texts:
        for match in _FILTER.finditer(text):
            if hertz := _hertz(match):
                corners.append((next(kind for kind in _SPELLINGS if match[kind]), hertz))
        rest = (part.strip(" ;,|/.") for part in re.split("[\0;]", _FILTER.sub("\0", text)))
        unread += [part for part in rest if part and not says_no_filter(part)]
    return Filters(list(dict.fromkeys(corners)), list(dict.fromkeys(unread)))


def _hertz(match: re.Match[str]) -> Fraction:
    """0 for a filter that is off."""
    number, unit = Fraction((match["number"] or "0").replace(",", ".")), match["unit"] or ""
    number *= Fraction(10) ** {"k": 3, "m": -3}.get(unit[:1].lower(), 0)
    is_time_constant = "s" in unit.lower() or (not unit and match[0].lower().startswith("tc"))
    return Fraction(f"{1 / (2 * math.pi * number):.3g}") if number and is_time_constant else number
