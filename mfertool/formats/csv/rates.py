"""The sampling rates that a title states, as rates or as intervals."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.limits import MAX_RATE, MIN_RATE
from mfertool.formats.csv.spelling import TIME_UNITS

# All of a number or none of it: the 1 of 1 000, or the 250 of 250-500, is no rate.
_AMOUNT = (
    r"(?P<number>(?>[1-9][0-9]{0,2}(?:[ '’\u2009\u202f][0-9]{3}){1,2}(?![0-9])|[0-9]{1,9})"
    r"(?:[.,][0-9]{1,12})?+(?:e[-+]?[0-9]{1,3})?+)(?: ?/ ?(?P<divisor>[1-9][0-9]{0,8}))?+"
    r"(?![0-9]|(?:[.,]| ?[-–~/] ?)[0-9])"
)
_UNIT_AND_MARKS = r"(?: ?[(\[](?P<before>[^()\[\]]{1,12})[)\]])?[\s\"':=,;]{1,9}"
# The unit follows the number, or has the last cell to itself.
_AFTER = r"(?: ?(?P<after>[^\W\d]+(?: ?/ ?[^\W\d]+| per \w+)?)|[\s\",;]{1,4}(?P<cell>[\w/]+)$)?"
_RATES = (
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|^(?:rate|fs|sfreq|srate)"
    r"|(?:(?:down|up|re)-?sampled|decimated) to"
    r"|abtast(?:rate|frequenz)|échantillonnage|muestreo|サンプ(?:ル|リング)(?:レート|周波数))"
    rf"{_UNIT_AND_MARKS}{_AMOUNT}{_AFTER}",
    # Spelled out, it is the rate in any language. A filter's is written Hz.
    rf"^[^\d,;\t]{{1,40}}[,;\t]\"?{_AMOUNT} ?(?P<after>hertz|ヘルツ)",
)
_INTERVALS = (
    rf"^(?:sampl(?:e|ing)[ _-]?(?:interval|period)|interval|dt){_UNIT_AND_MARKS}{_AMOUNT}{_AFTER}",
    rf"^{_AMOUNT} ?(?P<after>\w+) ?/ ?sample$",
)
_PATTERNS = {re.compile(text, re.IGNORECASE): text in _INTERVALS for text in _RATES + _INTERVALS}
_PER_TIME = re.compile(
    r"(?P<kilo>k|kilo)?(?:hz|hertz|ヘルツ|sps|samples|(?:samples|sa?|points)/(?P<time>\w+))?"
)


class StatedRate(NamedTuple):
    """`doubt` says how a number was read whose mark may be a decimal one, or one of thousands."""

    hertz: Fraction
    doubt: str = ""


def stated_rates(text: str, decimal: str) -> Iterator[StatedRate]:
    """`decimal` is the mark that the table's own numbers have."""
    for pattern, is_interval in _PATTERNS.items():
        for match in pattern.finditer(text):
            found = match.groupdict()
            unit = (found.get("before") or found["after"] or "").lower()
            scale_of = _seconds_in if is_interval else _hertz_in
            scale = (not unit and scale_of((found.get("cell") or "").lower())) or scale_of(unit)
            if not scale:
                continue
            # Nobody samples at thousands of kHz, or thousands of seconds apart.
            may_be_thousands = scale < 1 if is_interval else scale <= 1
            amount, doubt = _amount(match["number"], decimal if may_be_thousands else "")
            amount *= scale / int(match["divisor"] or 1)
            hertz = 1 / amount if is_interval and amount else amount
            # These are as usual as their other reading is rare: 1.000 ms, and 1,000 Hz.
            usual = rf"\d+\{decimal}\d+" if is_interval else r"\d+,\d00" * (decimal == ".")
            if MIN_RATE <= hertz <= MAX_RATE:
                yield StatedRate(hertz, "" if re.fullmatch(usual, match["number"]) else doubt)


def _seconds_in(unit: str) -> Fraction | None:
    return TIME_UNITS.get(unit.partition("/")[0].strip())


def _hertz_in(unit: str) -> Fraction | None:
    match = _PER_TIME.fullmatch(re.sub(" ?/ ?| per ", "/", unit))
    seconds = match and TIME_UNITS.get(match["time"] or "s")
    return (1000 if match["kilo"] else 1) / seconds if match and seconds else None


def _amount(number: str, decimal: str) -> tuple[Fraction, str]:
    """In 1.024, a mark other than `decimal` is one of thousands. With no `decimal`, none is."""
    plain = re.sub(r"[^-+\w.,]", "", number).replace(",", ".")
    if not (decimal and re.fullmatch(r"[1-9]\d?[.,]\d{3}", number)):
        return Fraction(plain), ""
    readings = [plain.rstrip("0").rstrip("."), plain.replace(".", "")]
    taken, other = readings if decimal in number else readings[::-1]
    doubt = f"{number} in the titles was read as {taken}, and not as {other}; --rate decides"
    return Fraction(taken), doubt
