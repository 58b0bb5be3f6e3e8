"""Exact fractions to and from decimal text."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

ZERO, HALF, ONE = Fraction(0), Fraction(1, 2), Fraction(1)

# The bounds keep every accepted number, and products of a few, within a float's range.
_DECIMAL = re.compile(r"[+-]?(\d{1,40}\.?\d{0,60}|\.\d{1,60})([eE][+-]?0{0,2}[0-5]?\d)?", re.ASCII)
_INTEGER = re.compile(r"[+-]?\d{1,30}", re.ASCII)


@lru_cache(maxsize=256)  # headers state the same few numbers again and again
def _decimal(text: str) -> Fraction:
    return Fraction(text)


def parse_decimal(text: str) -> Fraction | None:
    return _decimal(text) if _DECIMAL.fullmatch(text) else None


def parse_integer(text: str) -> int | None:
    return int(text) if _INTEGER.fullmatch(text) else None


def exact(value: float | str | Fraction) -> Fraction:
    """The number that was meant: the float 0.1 gives 1/10, and 1 / 3 gives a third."""
    if not isinstance(value, float):
        return Fraction(value)
    return unrounded(repr(float(value)))


def unrounded(text: str) -> Fraction:
    """Read a decimal; one with all the digits of a float stands for the simplest fraction there."""
    value = _decimal(text)
    digits = text.lower().partition("e")[0].replace(".", "").lstrip("+-0").rstrip("0")
    if len(digits) < 15:
        return value
    return simplest_near(value, abs(value) / 2**51)


def simplest_near(value: Fraction, tolerance: Fraction) -> Fraction:
    """The first continued-fraction convergent of `value` within `tolerance` of it."""
    numerator, denominator = value.numerator, value.denominator
    top, bottom, last_top, last_bottom = 1, 0, 0, 1
    while True:
        whole, rest = divmod(numerator, denominator)
        top, last_top = whole * top + last_top, top
        bottom, last_bottom = whole * bottom + last_bottom, bottom
        error = abs(top * value.denominator - value.numerator * bottom)
        if error * tolerance.denominator <= tolerance.numerator * bottom * value.denominator:
            return Fraction(top, bottom)
        numerator, denominator = denominator, rest


def common_measure(values: Iterable[Fraction]) -> Fraction:
    """The largest fraction of which every value is a whole multiple; 0 if all are 0."""
    numerator, denominator = 0, 1
    for value in values:
        numerator = math.gcd(numerator, value.numerator)
        denominator = math.lcm(denominator, value.denominator)
    return Fraction(numerator, denominator)


def nearest(value: Fraction) -> int:
    """Round half up: unlike `round`, this keeps the distance between two times."""
    return (2 * value.numerator + value.denominator) // (2 * value.denominator)


def decimal_places(value: Fraction) -> int | None:
    """How many places write `value` exactly, or None if its decimal never ends."""
    denominator = value.denominator
    twos = (denominator & -denominator).bit_length() - 1
    denominator >>= twos
    fives = 0
    while denominator % 5 == 0:
        denominator //= 5
        fives += 1
    return max(twos, fives) if denominator == 1 else None


def rounded_text(value: Fraction, places: int) -> str:
    """`value` rounded to `places`, with no exponent and no trailing zeros."""
    scaled = round(value * 10**places)
    digits = str(abs(scaled)).rjust(places + 1, "0")
    cut = len(digits) - places
    text = f"{digits[:cut]}.{digits[cut:]}".rstrip("0").rstrip(".")
    return f"-{text}" if scaled < 0 else text


def decimal_text(value: Fraction, places: int = 12) -> str:
    """`value` exactly if it has a finite decimal, else rounded to `places`."""
    needed = decimal_places(value)
    return rounded_text(value, places if needed is None else needed)


def magnitude(value: Fraction) -> int:
    """The power of ten of the leading digit of a non-zero value."""
    value = abs(value)
    power = len(str(value.numerator)) - len(str(value.denominator))
    return power if value >= Fraction(10) ** power else power - 1


def significant_text(value: Fraction, digits: int = 17) -> str:
    """`value` to `digits` significant digits, with no exponent."""
    if value.denominator == 1:
        return str(value.numerator)
    return rounded_text(value, max(0, digits - 1 - magnitude(value)))


def short_text(value: Fraction | float) -> str:
    """A number for people to read."""
    return f"{float(value):.10g}"


def divisors(number: int, limit: int) -> list[int]:
    """The divisors of `number` up to `limit`, in order."""
    found = set()
    for divisor in range(1, min(limit, math.isqrt(number)) + 1):
        if number % divisor == 0:
            found |= {divisor, number // divisor}
    return sorted(divisor for divisor in found if divisor <= limit)


def clock_text(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02d}:{int(seconds % 60):02d}"
