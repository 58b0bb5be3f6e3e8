"""Work out from a table's first lines how it is laid out, and whether it holds samples at all."""

import re
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from mfertool.base.numbers import ONE
from mfertool.base.text import cell_text, unicode_form
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.csv.text import DELIMITERS, TableText, cells_of
from mfertool.model.units import BASE_UNITS, base_unit

SUFFIXES = (".csv", ".tsv")
NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?|[-+]?inf(inity)?", re.I | re.A)
MISSING = frozenset(("", "-", "nan", "na", "n/a", "#n/a", "null", "none"))
# What a spreadsheet puts in a cell that it cannot work out, in any language.
_ERROR = re.compile(r"#[¡¿]?[^\W\d]{2,10}(/0)?[!?]|#N/?[ABDV]")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"\[?(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([T ] *\d\d?:\d.*)?|\d+:\d\d?([:., \]].*)?)")
_UNIT = re.compile(r"(.*?) *(?:\(([^()]*)\)|\[([^\[\]]*)\]|（(.*)）)", re.DOTALL)
_TIME = re.compile(
    r"((elapsed |relative )?time( and date| ?stamp)?|elapsed|t|date ?time|zeit|temps|tiempo|"
    r"(経過)?時間|時刻|日時|distance|(?=s$|ms$|sec|milli))[ _/]*(?P<unit>\w*)"
)
_COUNTER = re.compile(r"|#|n|no\.?|index|sample( ?(#|no\.?|number|index|interval))?|samples|frame")
# Seconds for each.
TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "秒", "m"), ONE),
    **dict.fromkeys(("ms", "msec", "milliseconds"), Fraction(1, 1000)),
    **dict.fromkeys(("us", "µs", "μs"), Fraction(1, 10**6)),
    **dict.fromkeys(("min", "minutes"), Fraction(60)),
    **dict.fromkeys(("h", "hours"), Fraction(3600)),
}


class Heading(NamedTuple):
    label: str
    unit: str


class Layout(NamedTuple):
    """`times` are the columns that give the time: a number, a count, a clock, or date and clock."""

    delimiter: str
    decimal: str
    skipped: int
    titles: list[str]
    headings: list[Heading]
    kind: Literal["number", "count", "clock"] | None
    times: list[int]
    channels: list[int]
    # A number, if all that show the decimal mark could as well have a mark of thousands.
    maybe_thousands: str | None


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


def is_remark(line: str, delimiter: str) -> bool:
    """A row may begin with # too: an error, or a number too wide for its column."""
    cell, _, rest = line.partition(delimiter)
    too_wide = cell.startswith("##") and not cell.strip("#") and _is_value(rest.split(delimiter)[0])
    return line.startswith("#") and not (too_wide or _ERROR.fullmatch(cell.strip()))


def _begins_as_data(row: list[str]) -> bool:
    if row[2:] and row == ["", *map(str, range(len(row) - 1))]:
        return False  # the header that pandas gives to columns with no names
    cells = [cell for cell in row if cell not in ("", "-")]  # a row of units may have only those
    known = (cell for cell in cells if cell.lower() not in MISSING)
    cell = next(known, "0" if cells else "")
    return _is_value(cell) or bool(_ERROR.fullmatch(cell))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _first_data(rows: list[list[str]]) -> int | None:
    """A title may be a number too, but then a wider header follows."""
    starts = [n for n, row in enumerate(rows) if _begins_as_data(row)]
    for at, after in pairwise([*starts, 0]):
        headers = (row for row in rows[at + 1 : after] if not any(map(_is_value, row)))
        if not any(len(_trimmed(row)) > len(_trimmed(rows[at])) for row in headers):
            return at
    return None


def _score(rows: list[list[str]]) -> tuple[bool, float, int]:
    """How well a delimiter suits: as wide as the header, with many values."""
    if (first := _first_data(rows)) is None:
        return False, 0, 0
    header = next((row for row in reversed(rows[:first]) if any(row)), rows[first])
    cells = [
        cell for row in rows[first : first + 20] for cell in row if cell.lower() not in MISSING
    ]
    share = sum(map(_is_value, cells)) / max(1, len(cells))
    return len(header) >= len(_trimmed(rows[first])), round(share, 1), len(rows[first])


def _heading(cell: str, below: str) -> Heading:
    text, unit = cell_text(cell), below.strip("()[]-")
    if match := _UNIT.fullmatch(text):
        return Heading(match[1], unit or (match[match.lastindex or 0]).strip())
    return Heading(text, unit)


def _are_units(row: list[str]) -> bool:
    def is_unit(cell: str) -> bool:
        known = cell.lower() in (*TIME_UNITS, "-", "unit", "units") or base_unit(cell) in BASE_UNITS
        return known or bool(re.fullmatch(r"[(\[].*[)\]]|h+:m+:s.*|[\d.]+ sec", cell))

    cells = list(filter(None, row))
    return 2 * sum(map(is_unit, cells)) >= len(cells)


def time_unit(heading: Heading) -> str | None:
    """None if the heading names no time, and empty if it states no unit."""
    match = _TIME.fullmatch(heading.label.lower())
    if match is None or (match["unit"] and match["unit"] not in TIME_UNITS):
        return None
    return heading.unit.lower() or match["unit"]


def _time_columns(
    headings: list[Heading], row: list[str]
) -> tuple[Literal["number", "count", "clock"] | None, list[int], list[int]]:
    """The kind and columns of the time, and the columns of the channels."""
    named = len(headings) > 1 and any(heading.label for heading in headings)
    counted = named and bool(_COUNTER.fullmatch(headings[0].label.lower())) and row[0].isdigit()
    columns = list(range(counted, len(row)))
    if clocks := [n for n in columns if _CLOCK.fullmatch(row[n])][:2]:
        return "clock", clocks, [n for n in columns if n not in clocks]
    # Further right, a T is more likely a temperature.
    timed = (
        n
        for n in columns
        if time_unit(headings[n]) is not None and (n == counted or headings[n].label[2:])
    )
    if columns[1:] and (time := next(timed, None)) is not None:
        return "number", [time], [n for n in columns if n != time]
    return ("count", [0], columns) if counted else (None, [], columns)


def find_layout(text: TableText) -> Layout | None:
    lines = text.head[:200]
    if any("\0" in line for line in lines):
        return None
    spaced = not any(mark in "".join(lines[-3:]) for mark in DELIMITERS)
    tables = {
        mark: [
            [] if n and is_remark(line, mark) else cells_of(line, mark)
            for n, line in enumerate(lines)
        ]
        for mark in ((*DELIMITERS, " ") if spaced else DELIMITERS)
    }
    delimiter = max(tables, key=lambda mark: _score(tables[mark]))
    rows = tables[delimiter]
    if (first := _first_data(rows)) is None:
        return None
    width = max(len(_trimmed(row)) for row in rows[first : first + 20])
    above = [n for n in range(first) if any(rows[n])]
    headers = [n for n in above if not any(map(_is_value, rows[n]))]
    if headers and headers[-1] != above[-1] and len(_trimmed(rows[headers[-1]])) >= width:
        # Beneath the header are rows whose first cells are damaged.
        first, above = above[above.index(headers[-1]) + 1], [n for n in above if n <= headers[-1]]
    names: list[str] = []
    units: list[str] = []
    if above and len(rows[above[-1]]) >= len(_trimmed(rows[first])):
        names = rows[above.pop()]
        if above and len(rows[above[-1]]) >= len(_trimmed(names)) and _are_units(names):
            names, units = rows[above.pop()], names
        width = max(len(_trimmed(names)), len(_trimmed(rows[first])))
    names, units, row = ([*cells, *[""] * width][:width] for cells in (names, units, rows[first]))
    headings = [_heading(name.lstrip("# "), unit) for name, unit in zip(names, units, strict=True)]
    kind, times, channels = _time_columns(headings, row)
    if kind not in ("number", "clock") and _score(rows)[1] < 0.5:
        return None
    numbers = [cell for row in rows[first:] for cell in row if NUMBER.fullmatch(cell)]
    usual = "," if delimiter == ";" else "."
    decimal = next((mark for mark in ".," if mark in "".join(numbers)), usual)
    marked = [number for number in numbers if decimal in number]
    unsure = marked[0] if decimal != usual and all(map(_THOUSANDS.fullmatch, marked)) else None
    kept = set(above) | {n for n in range(1, first) if is_remark(lines[n], delimiter)}
    titles = [lines[n].strip(delimiter + ' #"') for n in sorted(kept)]
    titles = [title for title in titles if title and not title.startswith("sep=")]
    while not times and any(names) and not any(cells_of(lines[first - 1], delimiter)):
        first -= 1  # with no times, an empty row beneath the header is a missing sample too
    return Layout(delimiter, decimal, first, titles, headings, kind, times, channels, unsure)


def recognize(file: SourceFile, head: bytes) -> str | None:
    """Under another name than .csv, a table of numbers needs a time column or a header."""
    named_so = file.path.suffix.lower() in SUFFIXES
    if not named_so and b"\0" in head and not unicode_form(head):
        return None
    found = find_layout(TableText(file, None))
    if found is None or not found.channels or _lists_annotations(found):
        return None
    described = found.kind in ("number", "clock") or all(
        h.label for h in found.headings[1:] or found.headings
    )
    return "csv" if named_so or (described and len(found.headings) > 1) else None


def _lists_annotations(found: Layout) -> bool:
    return {"time", "duration", "kind"} <= {heading.label for heading in found.headings}


def evident(file: SourceFile, options: ReadOptions) -> bool:
    """Whether the table and the options say all that a recording needs: a rate and units."""
    found = find_layout(TableText(file, options.encoding))
    if found is None or file.path.suffix.lower() not in SUFFIXES:
        return False
    timed = found.kind in ("number", "clock") or options.rate is not None
    return timed and (
        options.unit is not None or any(found.headings[n].unit for n in found.channels)
    )
