"""Work out from a table's first lines how it is laid out, and whether it holds samples at all."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mfertool.base.findings import PAST_LIMIT, FaultError
from mfertool.base.limits import MAX_TABLE_HEAD_BYTES, MAX_TITLE_LINES
from mfertool.base.text import unicode_form
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.csv import doubts, rules
from mfertool.formats.csv.doubts import Guess
from mfertool.formats.csv.roles import Rows, Time, counts_up, find_times, unit_for_rate
from mfertool.formats.csv.spelling import (
    ERROR,
    MISSING,
    NUMBER,
    Heading,
    heading_of,
    is_remark,
    is_unit,
    is_value,
    split_comment,
    trimmed,
)
from mfertool.formats.csv.text import DELIMITERS, HEAD_BYTES, TableText, cells_of
from mfertool.formats.csv.titles import Stated, bare, is_title, read_titles
from mfertool.model.leads import ecg_lead
from mfertool.model.units import base_unit

SUFFIXES = (".csv", ".tsv")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_COUNT_OF_SAMPLES = re.compile(r"[\s,;\"]*(\d+ samples?[\s,;\"]*)+", re.IGNORECASE)
_WORDED = re.compile(r"(event|comment|mark(er)?|annotation|note|remark|label)s?", re.IGNORECASE)
_USUAL_LINES, _ENOUGH_ROWS = 200, 20


class Layout(NamedTuple):
    """`times` are the ways in which the table tells the time, and the first is the one in use.

    `rows` are the first few. `guesses` are those that it took to get here.
    """

    text: TableText
    delimiter: str
    decimal: str
    skipped: int
    titles: list[str]
    stated: Stated
    headings: list[Heading]
    times: list[Time]
    channels: list[int]
    rows: Rows
    guesses: list[Guess]

    @property
    def kind(self) -> str | None:
        return self.times[0].kind if self.times else None

    @property
    def time_columns(self) -> tuple[int, ...]:
        return self.times[0].columns if self.times else ()

    @property
    def is_timed(self) -> bool:
        return self.kind in ("number", "clock")

    @property
    def worded(self) -> list[int]:
        """The columns that may hold events, beside samples. A table with durations has none."""
        labels = {n: self.headings[n].label for n in self.channels}
        found = [n for n in labels if _WORDED.fullmatch(labels[n]) and not self.headings[n].unit]
        has_samples = len(found) < len(labels) and "duration" not in map(str.lower, labels.values())
        return found if has_samples else []


def _begins_as_data(row: list[str]) -> bool:
    if row[2:] and not row[0] and row == ["", *map(str, range(len(row) - 1))]:
        return False  # the header that pandas gives to columns with no names
    cells = [cell for cell in row if cell not in ("", "-")]  # a row of units may have only those
    known = (cell for cell in cells if cell.lower() not in MISSING)
    cell = next(known, "0" if cells else "")
    return is_value(cell) or bool(ERROR.fullmatch(cell))


def _first_data(rows: Rows) -> int | None:
    """A title may be a number too, but then a wider header follows."""
    starts = [n for n, row in enumerate(rows) if _begins_as_data(row)]
    for at, after in pairwise([*starts, 0]):
        headers = (row for row in rows[at + 1 : after] if not any(map(is_value, row)))
        if not any(len(trimmed(row)) > len(trimmed(rows[at])) for row in headers):
            return at
    return None


def _score(rows: Rows) -> tuple[bool, float, int]:
    """How well a delimiter suits: as wide as the header, with many values."""
    if (first := _first_data(rows)) is None:
        return False, 0, 0
    header = next((row for row in reversed(rows[:first]) if any(row)), rows[first])
    some = rows[first : first + _ENOUGH_ROWS]
    cells = [cell for row in some for cell in row if cell.lower() not in MISSING]
    share = sum(map(is_value, cells)) / max(1, len(cells))
    return len(header) >= len(trimmed(rows[first])), round(share, 1), len(rows[first])


def _are_units(row: list[str]) -> bool:
    def is_one(cell: str) -> bool:
        known = cell.lower() in ("-", "unit", "units", "no_units") or is_unit(cell)
        return known or bool(re.fullmatch(r"[(\[].*[)\]]|h+:m+:s.*|[\d.]+ sec", cell))

    cells = list(filter(None, row))
    return 2 * sum(map(is_one, cells)) >= len(cells)


def _tables(lines: Sequence[str]) -> dict[str, Rows]:
    """The cells by each delimiter that the lines may have. A title or a remark has none."""
    last = "".join(lines[-3:])
    is_parted = re.search(r"[\t;]|, ", last) or ("," in last and ":" in last)
    marks = DELIMITERS if is_parted else (*DELIMITERS, " ")
    leading = next(
        (n for n, line in enumerate(lines) if re.fullmatch(r"[-\d\s.,;]*\d", line)), None
    )
    titles = {
        n
        for n, line in enumerate(lines[:leading])
        if _COUNT_OF_SAMPLES.fullmatch(line) or is_title(line)
    }
    # A lone first line may be a header with a # before it.
    header = -1 if lines[1:] and lines[1].startswith("#") else 0
    return {
        mark: [
            []
            if n in titles or (n != header and is_remark(line, mark))
            else cells_of(split_comment(line)[0], mark)
            for n, line in enumerate(lines)
        ]
        for mark in marks
    }


class _Top(NamedTuple):
    """The first row of data, the header's cells, and the lines that these take."""

    first: int
    names: list[str]
    units: list[str]
    used: list[int]


def _is_key_and_value(lines: Sequence[str], at: int, width: int) -> bool:
    """Whether line `at` is one more title, though it is the last to look like a header.

    `lines` end with the first row of data, which is `width` wide.
    """
    key, *values = re.split("[,;\t]", bare(lines[at]))
    if all(map(bare, lines[at:])):
        return False
    is_unit_of_all = len(values) == 1 and base_unit(values[0]) == "V" and not is_unit(key)
    is_pair = at > 0 and len(values) == width == 1
    return any(map(is_title, lines[at:-1])) or is_pair or (is_unit_of_all and at > 2)


def _top(lines: Sequence[str], rows: Rows, first: int, delimiter: str) -> _Top:
    width = max(len(trimmed(row)) for row in rows[first : first + _ENOUGH_ROWS])
    above = [n for n in range(first) if any(rows[n])]
    headers = [n for n in above if not any(map(is_value, rows[n]))]
    if headers and headers[-1] != above[-1] and len(trimmed(rows[headers[-1]])) >= width:
        # Beneath the header are rows whose first cells are damaged.
        first, above = above[above.index(headers[-1]) + 1], [n for n in above if n <= headers[-1]]
    if not above or len(rows[above[-1]]) < len(trimmed(rows[first])):
        remark = lines[first - 1] if first and not is_title(lines[first - 1]) else ""
        names = trimmed(cells_of(remark.lstrip("# "), delimiter))
        is_header = remark.startswith("#") and len(names) == width > 1 and delimiter != " "
        return _Top(first, names, [], [first - 1]) if is_header else _Top(first, [], [], [])
    names = rows[above[-1]]
    if _is_key_and_value(lines[: first + 1], above[-1], len(trimmed(rows[first]))):
        return _Top(first, [], [], [])
    if above[1:] and len(rows[above[-2]]) >= len(trimmed(names)) and _are_units(names):
        return _Top(first, rows[above[-2]], names, above[-2:])
    return _Top(first, names, [], above[-1:])


def _headings(top: _Top, width: int, stated: Stated) -> list[Heading]:
    names, units = ([*cells, *[""] * width][:width] for cells in (top.names, top.units))
    if not any(names) and len(stated.labels) in (width, width - 1):
        names[width - len(stated.labels) :] = stated.labels
    return [heading_of(name.lstrip("# "), unit) for name, unit in zip(names, units, strict=True)]


def _with_units(
    headings: list[Heading], channels: list[int], units: Sequence[str]
) -> list[Heading]:
    """A title's units: one for all, or one for each channel, or for each column."""
    columns = range(len(headings)) if len(units) == len(headings) else channels
    units = [*units] * len(channels) if len(units) == 1 else units
    given = dict(zip(columns, units, strict=True)) if len(units) == len(columns) else {}
    return [h._replace(unit=h.unit or given.get(n, "")) for n, h in enumerate(headings)]


def _unheaded_time(
    headings: list[Heading], rows: Rows, rate: Fraction | None
) -> tuple[list[Time], list[Guess]]:
    """A first column that rises by one sample's time from row to row is that time."""
    step = counts_up(rows, 0) if headings[1:] and not headings[0].unit else None
    unit = unit_for_rate(step, rate) if step and rate and step != 1 else None
    if unit is None or unit == "count":
        return [], []
    message = f"column 1 rises by one sample's time in {unit}, so it was read as the time"
    return [Time("number", (0,), unit)], [(rules.TIME_GUESSED, message)]


@lru_cache(maxsize=3)  # telling a file's format and reading it ask in turn, for up to three heads
def _layout(text: TableText, count: int, rate: Fraction | None) -> Layout | None:
    """From the first `count` lines."""
    lines, guesses = text.head[:count], list[Guess]()
    if any("\0" in line for line in lines):
        return None
    tables = _tables(lines)
    delimiter = max(tables, key=lambda mark: _score(tables[mark]))
    if (first := _first_data(rows := tables[delimiter])) is None:
        return None
    top = _top(lines, rows, first, delimiter)
    first = top.first
    above = (lines[n] for n in range(first) if n not in top.used)
    titles = [t for t in map(bare, above) if t and not t.startswith("sep=")]
    titles = [title for title in titles if not _COUNT_OF_SAMPLES.fullmatch(title)]
    if delimiter == "," or len(rows[first]) == 1:
        named = len(trimmed(top.names)) or len(read_titles(titles, ",").labels)
        data = [line for line in text.head[first:] if not is_remark(line, ",")]
        is_one, guess = doubts.decimal_comma(data, named)
        if is_one and delimiter == ",":
            delimiter, rows = ";", tables[";"]
        # One label with a unit, or a lead, is surely a header. Other words may be a title.
        is_sure = any(heading_of(name).unit or ecg_lead(name) for name in top.names)
        guesses += [guess] if guess and not is_sure and (top.names or not named) else []
    numbers = [cell for row in rows[first:] for cell in row if NUMBER.fullmatch(cell)]
    usual = "," if delimiter == ";" else "."
    decimal = next((mark for mark in ".," if mark in "".join(numbers)), usual)
    marked = [number for number in numbers if decimal in number]
    if decimal != usual and all(map(_THOUSANDS.fullmatch, marked)):
        message = f"numbers such as {marked[0]} were read as decimals, and not as thousands"
        guesses.append((rules.THOUSANDS_GUESSED, message))
    stated, skipped = read_titles(titles, decimal), first
    if opening := doubts.start_and_rate(rows[first:]):
        stated = opening._replace(labels=stated.labels, units=stated.units)
        message = f"lines {first + 1} and {first + 2} were read as the start and the rate"
        zone = ", the start as Unix time in UTC" * (":" not in rows[first][0])
        guesses.append((rules.FIRST_ROW_GUESSED, message + zone))
        first = skipped = first + 2
    elif doubts.is_count_row(text, first, list(filter(any, rows[first:]))):
        message = f"line {first + 1} was read as each channel's count of samples, and is left out"
        guesses.append((rules.FIRST_ROW_GUESSED, message))
        first = skipped = first + 1
    else:
        while any(top.names) and not any(cells_of(lines[skipped - 1], delimiter)):
            skipped -= 1  # with no times, an empty row beneath the header is a missing sample too
    some = rows[first : first + (1 if top.names else _ENOUGH_ROWS)]
    width = max(1, len(trimmed(top.names)), *(len(trimmed(row)) for row in some))
    headings = _headings(top, width, stated)
    sample = [[*rows[first], *[""] * width][:width], *filter(any, rows[first + 1 :])]
    times = find_times(headings, sample)
    if not times:
        times, more = _unheaded_time(headings, sample, rate or stated.rate)
        guesses += more
    channels = [n for n in range(width) if not any(n in time.columns for time in times)]
    if times and times[0].kind != "count":
        skipped = first
    elif _score(rows)[1] < 0.5:
        return None
    headings = _with_units(headings, channels, stated.units)
    return Layout(
        text,
        delimiter,
        decimal,
        skipped,
        titles,
        stated,
        headings,
        times,
        channels,
        sample,
        guesses,
    )


def _heads(file: SourceFile, encoding: str | None) -> Iterator[tuple[TableText, int]]:
    """More and more of the file, with the number of its lines to look at."""
    yield TableText(file, encoding, HEAD_BYTES), _USUAL_LINES
    text = TableText(file, encoding, MAX_TABLE_HEAD_BYTES)
    yield text, _USUAL_LINES
    yield text, MAX_TITLE_LINES + _ENOUGH_ROWS


def find_layout(file: SourceFile, options: ReadOptions, *, far: bool = True) -> Layout | None:
    """`far` looks beyond the usual first lines. Raises FaultError."""
    for text, count in _heads(file, options.encoding):
        if other := doubts.turned(text):
            found = _layout(other[0], count, options.rate)
            return found and found._replace(guesses=[other[1], *found.guesses])
        found = _layout(text, count, options.rate)
        seen_all = text.is_whole and len(text.head) <= count
        if seen_all or not far or (found and len(found.rows) >= _ENOUGH_ROWS):
            return found
    if found is None and "\0" not in "".join(text.head[:count]):
        raise FaultError(
            PAST_LIMIT,
            None,
            f"no row of numbers comes within the limits of {MAX_TITLE_LINES:,} lines and "
            f"{MAX_TABLE_HEAD_BYTES:,} bytes from the start. Take out some titles or columns",
        )
    return found


def is_table(file: SourceFile) -> bool:
    """Whether it holds numbers, whatever it is named and however little it says about them."""
    try:
        found = find_layout(file, ReadOptions())
    except FaultError:
        return True  # reading it says what is wrong
    return found is not None and bool(found.channels) and not _lists_annotations(found)


def recognize(file: SourceFile, head: bytes) -> str | None:
    """Under another name than .csv, a table of numbers needs a time, a rate or a header."""
    if (suffix := file.path.suffix.lower()) in SUFFIXES:
        return "csv" if is_table(file) else None
    if b"\0" in head and not unicode_form(head):
        return None
    try:
        found = find_layout(file, ReadOptions(), far=suffix == ".txt")
    except FaultError:
        return None
    if found is None or not found.channels or _lists_annotations(found):
        return None
    headed = found.headings[1:] and all(heading.label for heading in found.headings[1:])
    return "csv" if found.is_timed or headed or found.stated.rate else None


def _lists_annotations(found: Layout) -> bool:
    return {"time", "duration", "kind"} <= {heading.label for heading in found.headings}


def evident(file: SourceFile, options: ReadOptions) -> bool:
    """Whether the table and the options say all that a recording needs: a rate and units."""
    try:
        found = find_layout(file, options) if file.path.suffix.lower() in SUFFIXES else None
    except FaultError:
        return False
    if found is None or not (found.is_timed or options.rate or found.stated.rate):
        return False
    return options.unit is not None or any(found.headings[n].unit for n in found.channels)
