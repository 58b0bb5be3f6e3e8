"""What one cell or line of a table says: a value, a remark, a label with its unit, or a time."""

import re
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.numbers import ONE
from mfertool.base.text import cell_text
from mfertool.model.leads import ecg_lead
from mfertool.model.units import is_known_unit

NUMBER = re.compile(
    r"[-+−]?(\d++[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?|[-+]?inf(inity)?", re.I | re.A
)
_REST = r"[^,;\t]*(,\d+[^,;\t.]*)?"  # of a time, with at most a decimal comma
CLOCK = re.compile(
    rf"\[?((\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|\d{{4}}[-/]\d\d?[-/]\d)([T ] *\d\d?:\d{_REST})?"
    rf"|\d+:\d\d?((?=[:., \]]){_REST})?)"
)
MISSING = frozenset(("", "-", "nan", "na", "n/a", "#n/a", "null", "none"))
# What a spreadsheet puts in a cell that it cannot work out, in any language.
ERROR = re.compile(r"#[¡¿]?[^\W\d]{2,10}(/0)?[!?]|#N/?[ABDV]")
_COMMENT = re.compile(r"(?<=[\d\t,;])[\t,; ]#(?:\*|\d{1,3})? +(?=\S)")
_UNIT = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|（([^（）]*)）)", re.DOTALL)
# Units that no format has a code for.
_FURTHER_UNITS = re.compile(
    r"[munµμ]?[STgm](/s(\^?2|²)?)?|(deg|rad|°)/s|a\.? ?u\.?|adu|adc|lsb|counts?|raw|bits?|lux|cm"
    r"|(micro|milli)?siemens",
    re.IGNORECASE,
)
# Seconds for each.
TIME_UNITS = {
    **{
        prefix + second: Fraction(1, 1000**power)
        for power, prefixes in enumerate(("", "m milli", "u µ μ micro", "n nano"))
        for prefix in prefixes.split(" ")
        for second in ("s", "sec", "secs", "second", "seconds")
    },
    **dict.fromkeys(("秒", "m"), ONE),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), Fraction(60)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Fraction(3600)),
}


class Heading(NamedTuple):
    label: str
    unit: str


def heading_of(cell: str, below: str = "") -> Heading:
    """`below` is its cell in a row of units. A lead in brackets is part of the label."""
    text, unit = cell_text(cell), below.strip("()[]-")
    if (match := _UNIT.fullmatch(text)) and not ecg_lead(inner := match[match.lastindex or 0]):
        return Heading(match[1].rstrip(" "), unit or inner.strip())
    return Heading(text, unit)


def is_unit(text: str) -> bool:
    known = text.lower() in TIME_UNITS or is_known_unit(text) or _FURTHER_UNITS.fullmatch(text)
    return bool(text and known)


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def number_in(cell: str) -> float | None:
    """With either decimal mark."""
    return float(cell.replace(",", ".").replace("−", "-")) if NUMBER.fullmatch(cell) else None


def numbers_in(rows: list[list[str]], column: int) -> list[float]:
    found = (number_in(row[column]) for row in rows if column < len(row))
    return [number for number in found if number is not None]


def is_remark(line: str, delimiter: str) -> bool:
    """A row may begin with # too: an error, or a number too wide for its column."""
    cell, _, rest = line.partition(delimiter)
    too_wide = cell.startswith("##") and not cell.strip("#") and is_value(rest.split(delimiter)[0])
    return line.startswith("#") and not (too_wide or ERROR.fullmatch(cell.strip()))


def split_comment(line: str) -> tuple[str, str]:
    """A row of numbers, and the comment that follows its last cell, such as `#* text`."""
    match = _COMMENT.search(line) if "#" in line and line.lstrip(' -"')[:1].isdigit() else None
    return (line[: match.start()], line[match.end() :].strip()) if match else (line, "")


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
