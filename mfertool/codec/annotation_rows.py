"""An annotation as a row of a table, and back."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import cast, get_args

from mfertool.base.numbers import (
    decimal_places,
    decimal_text,
    nearest,
    parse_decimal,
    simplest_near,
)
from mfertool.codec.annotators import ANNOTATOR_PATTERN
from mfertool.model.annotation import Annotation, AnnotationKind
from mfertool.model.events import SYMBOL_MEANINGS

COLUMNS = (
    "time", "duration", "kind", "channel", "code", "symbol", "text", "value", "unit", "annotator",
    "name", "part", "subtype", "number", "signal", "group", "details", "meaning",
)  # fmt: skip
_MEASURED = re.compile(r"(-?\d{1,15}(?:\.\d{1,15})?)\^([^^]*)(?:\^(.+))?", re.ASCII | re.DOTALL)
_RANGES = {
    "code": (0, 0xFFFF),
    "subtype": (-128, 1023),
    "number": (-128, 1023),
    "signal": (0, 1023),
    "group": (0, 2**62),
}
# A spreadsheet saves eleven characters, which leave a day's times five decimals.
_SPREADSHEET_ROUNDING = Fraction(5, 10**6)


class Number(str):
    """A decimal, which is written as it is and never taken for a formula."""


def seconds_cell(seconds: Fraction | None) -> Number | None:
    return None if seconds is None else Number(decimal_text(seconds))


def row_of(annotation: Annotation, part: int) -> dict[str, str | int | None]:
    """None for an empty cell. `name` says what the code or symbol means, and is not read back."""
    measured = _MEASURED.fullmatch(annotation.text) if annotation.kind == "measurement" else None
    text = measured[3] if measured else annotation.text
    cells = {name: getattr(annotation, name, None) or None for name in COLUMNS}
    return cells | {
        "time": seconds_cell(annotation.time),
        "duration": seconds_cell(annotation.duration),
        "text": text or None,
        "value": measured and Number(measured[1]),
        "unit": (measured and measured[2]) or None,
        "name": annotation.meaning
        or SYMBOL_MEANINGS.get(annotation.title, annotation.title)
        or None,
        "part": part,
        "group": annotation.group,
        "details": "{} {}".format(*annotation.details) if any(annotation.details) else None,
    }


class CellError(ValueError):
    def __init__(self, column: str, expected: str) -> None:
        self.column, self.expected = column, expected


def seconds_in(column: str, cell: str, rates: Iterable[Fraction]) -> Fraction | None:
    """The time of a sample where the cell is that, rounded."""
    if not (text := cell.strip().replace(",", ".")):
        return None
    if (seconds := parse_decimal(text)) is None or abs(seconds) > 10**15:
        raise CellError(column, "seconds, or nothing")
    places = decimal_places(seconds) or 0
    rounding = min(Fraction(1, 2 * 10**places), _SPREADSHEET_ROUNDING)
    for rate in rates:
        if abs((sample := nearest(seconds * rate) / rate) - seconds) <= rounding:
            return sample
    return simplest_near(seconds, Fraction(1, 2 * 10**12)) if places >= 10 else seconds


def whole_in(column: str, cell: str, low: int, high: int) -> int:
    value = parse_decimal(cell.strip().replace(",", "."))
    if value is None or value.denominator != 1 or not low <= value <= high:
        raise CellError(column, f"a whole number from {low} to {high:,}")
    return int(value)


def pattern_of(cells: Mapping[str, str], rates: Iterable[Fraction]) -> Annotation:
    """All but the time. Raises CellError."""
    numbers = {
        name: whole_in(name, cells[name], *bounds)
        for name, bounds in _RANGES.items()
        if cells.get(name, "").strip()
    }
    text, value = cells.get("text", ""), cells.get("value", "").strip().replace(",", ".")
    if value:
        if parse_decimal(value) is None:
            raise CellError("value", "a number, or nothing")
        text = f"{value}^{cells.get('unit', '')}" + (f"^{text}" if text else "")
    kind = cells.get("kind", "").strip().lower() or ("measurement" if value else "event")
    if kind not in get_args(AnnotationKind):
        raise CellError("kind", f"one of {', '.join(get_args(AnnotationKind))}")
    words = cells.get("details", "").split() or ["0", "0"]
    if len(words) != 2:
        raise CellError("details", "two numbers")
    first, second = (whole_in("details", word, 0, 0xFFFF) for word in words)
    annotator = cells.get("annotator", "").strip()
    if not re.fullmatch(ANNOTATOR_PATTERN, annotator, re.ASCII):
        raise CellError("annotator", "up to 40 letters and digits")
    if ((duration := seconds_in("duration", cells.get("duration", ""), rates)) or 0) < 0:
        raise CellError("duration", "seconds from 0 up")
    return Annotation(
        duration=duration,
        text=text,
        kind=cast("AnnotationKind", kind),
        channel=cells.get("channel") or None,
        code=numbers.get("code", 0),
        details=(first, second),
        group=numbers.get("group"),
        symbol=cells.get("symbol", ""),
        subtype=numbers.get("subtype", 0),
        number=numbers.get("number", 0),
        signal=numbers.get("signal", 0),
        annotator=annotator,
        meaning=cells.get("meaning", ""),
    )
