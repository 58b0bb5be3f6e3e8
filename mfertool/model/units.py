"""Units of measure: one spelling for each, and the factors between prefixes."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache

# In the order of MFER's unit codes (ISO 22077-1, Table 5), spelled as wfdb and EDF can hold them.
BASE_UNITS = (
    *("V", "mmHg", "Pa", "cmH2O", "mmHg/s", "dyne", "N", "%", "degC", "/min", "/s", "Ohm", "A"),
    *("rpm", "W", "dB", "kg", "J", "dyne*s/m^2/cm^5", "L", "L/s", "L/min", "cd"),
)
_OTHER_UNITS = ("degF", "K", "s", "ms", "Hz", "deg", "rad", "g", "m", "mm", "Boolean")
_TAKES_PREFIX = ("V", "Pa", "N", "Ohm", "A", "W", "J", "L", "L/s", "L/min")
_PREFIX_POWERS = {"p": -12, "n": -9, "u": -6, "m": -3, "d": -1, "h": 2, "k": 3, "K": 3}

_VOLT_PREFIXES = {"nano": "n", "micro": "u", "mikro": "u", "mc": "u", "milli": "m", "": ""}
_SPELLINGS = {
    **{
        f"{prefix}{gap}{volt}": f"{letter}V"
        for prefix, letter in (_VOLT_PREFIXES | {"u": "u", "m": "m"}).items()
        for gap in (("", " ", "-") if prefix else ("",))
        for volt in ("v", "volt", "volts")
    },
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "msec.", "msecs", "millisec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("°", "deg.", "degree", "degrees"), "deg"),
    **dict.fromkeys(("bpm", "1/min", "beats/min", "/min."), "/min"),
    "mmhg": "mmHg",
    "mm[hg]": "mmHg",
    "mm hg": "mmHg",
    "torr": "mmHg",
    "cmh2o": "cmH2O",
    "cm[h2o]": "cmH2O",
    "°c": "degC",
    "degc": "degC",
    "deg c": "degC",
    "cel": "degC",
    "°f": "degF",
    "ohm": "Ohm",
    "ohms": "Ohm",
    "ω": "Ohm",
    "1/s": "/s",
    "l": "L",
    "ml": "mL",
    "l/s": "L/s",
    "l/min": "L/min",
    "ml/s": "mL/s",
    "ml/min": "mL/min",
    "nu": "",
}


def respelled(unit: str) -> str:
    """The one spelling of the table, or else `unit` with its µ as u."""
    plain = unit if unit.isascii() else "".join(map(_narrow, unit))
    plain = re.sub("(?:(?<! ) ++)?/ *", "/", plain.replace("µ", "u").replace("μ", "u"))
    return _SPELLINGS.get(plain.lower(), plain)


def _narrow(character: str) -> str:
    """Japanese text has full-width letters, and signs such as ㎷. A raised digit stays raised."""
    is_wide = unicodedata.east_asian_width(character) in "FW" or character == "℃"
    return unicodedata.normalize("NFKC", character) if is_wide else character


@lru_cache(maxsize=256)
def split_unit(unit: str) -> tuple[str, Fraction]:
    """The base unit and the factor to it: `µV` gives (`V`, 1/1000000)."""
    plain = respelled(unit)
    if plain[1:] in _TAKES_PREFIX and plain[0] in _PREFIX_POWERS:
        return plain[1:], Fraction(10) ** _PREFIX_POWERS[plain[0]]
    return plain, Fraction(1)


def base_unit(unit: str) -> str:
    return split_unit(unit)[0]


def is_known_unit(unit: str) -> bool:
    return base_unit(unit) in (*BASE_UNITS, *_OTHER_UNITS)


@lru_cache(maxsize=256)
def unit_factor(source: str, target: str) -> Fraction | None:
    """How many `target` make one `source`, or None if they measure different things."""
    if source == target:
        return Fraction(1)
    (source_base, source_factor), (target_base, target_factor) = map(split_unit, (source, target))
    return source_factor / target_factor if source_base == target_base else None


def usual_spelling(unit: str) -> str:
    """`unit` in ASCII with no brackets or spaces, where there is such a spelling."""
    # Readers scale volts by their spelling, and pass other units on as they are.
    plain = unit.isascii() and unit.isalnum() and base_unit(unit) != "V"
    return unit if plain else respelled(unit)


def usual_prefixes(unit: str) -> list[str]:
    """`unit`, then the same measure under other prefixes. Volts only as every reader knows them."""
    base = base_unit(unit)
    others = [prefix + base for prefix in ("u", "m", "")] if base in _TAKES_PREFIX else []
    if base == "V":
        return sorted(others, key=lambda other: unit_factor(unit, other) != 1)
    return list(dict.fromkeys([unit, *others, *([f"n{base}"] if others else [])]))
