"""Whether a table, as first understood, looks like a recording, and what else it may be."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import zip_longest

from mfertool.base.findings import FaultError, Rule
from mfertool.base.numbers import exact
from mfertool.base.text import counted, listed
from mfertool.formats.csv import rules
from mfertool.formats.csv.roles import LEAST_ROWS, Rows, counts_up
from mfertool.formats.csv.spelling import (
    CLOCK,
    MISSING,
    NUMBER,
    Heading,
    is_unit,
    number_in,
    numbers_in,
    split_comment,
    trimmed,
)
from mfertool.formats.csv.text import DELIMITERS, TableText, cells_of
from mfertool.formats.csv.titles import Stated, read_titles
from mfertool.model.channel import Channel
from mfertool.model.leads import ecg_lead
from mfertool.model.recording import later
from mfertool.model.units import unit_factor

Guess = tuple[Rule, str]
_SPLIT_DECIMALS = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NO_WHOLE_NUMBERS = re.compile(r"^[-−]0,|,0\d")
_MANY_COLUMNS, _MOST_LEADS_IN_ROWS = 100, 256
_FAR = 20  # times the span of the other rows


def decimal_comma(lines: Sequence[str], names: int) -> tuple[bool, Guess | None]:
    """Whether rows of two whole numbers are one number each. The table names so many columns."""
    rows = [line.strip() for line in lines if line.strip().lower() not in MISSING]
    pairs = [row for row in rows if "," in row]
    if names > 1 or not pairs:
        return False, None
    if not all(map(_SPLIT_DECIMALS.fullmatch, rows)):
        if not names:
            _check_wider_rows(rows)
        return False, None
    if any(map(_NO_WHOLE_NUMBERS.search, pairs)):
        return True, None
    # Of two signals, it is rare that only the first is ever negative.
    is_one = (
        names == 1 or len(pairs) < len(rows) or (len(rows) >= LEAST_ROWS and "-" in "".join(rows))
    )
    one, two = "one number with a decimal comma", "two channels"
    message = (
        f"a row such as {pairs[0]} was read as {one if is_one else two}, and not as "
        f"{two if is_one else one}; a first line with a label for each channel decides"
    )
    return is_one, (rules.COMMA_GUESSED, message)


def _check_wider_rows(rows: Sequence[str]) -> None:
    if not all(re.fullmatch(r"(-?\d+,\d+,)+", f"{row},") for row in rows):
        return
    for row in rows:
        if any(map(_NO_WHOLE_NUMBERS.search, re.findall(r"-?\d+,\d+", row))):
            raise FaultError(
                rules.BAD_CELL,
                None,
                f"the row {row[:40]!r} has commas both as decimal marks and between its numbers, "
                "or else whole numbers such as -0 or 025. Save it with semicolons between the "
                "numbers, or add a first line with a label for each whole number",
            )


def start_and_rate(rows: Rows) -> Stated | None:
    """Two first rows that give each column the same moment and the same rate, and then samples."""
    if len(rows) < 4 or any(len(set(trimmed(row))) != 1 for row in rows[:2]):
        return None
    (moment, *_), (hertz, *_) = rows[:2]
    rest = [abs(value) for n in range(len(rows[0])) for value in numbers_in(rows[2:], n)]
    if not (rest and max(rest) < 1e8 and 0 < (rate := number_in(hertz) or 0) <= 1e5):
        return None
    if CLOCK.fullmatch(moment):
        return read_titles([f"start: {moment}"], ".")._replace(rates=(exact(rate),))
    if not 1e9 <= (seconds := number_in(moment) or 0) < 4e9:
        return None
    start = later(dt.datetime(1970, 1, 1), Fraction(repr(seconds)))
    return Stated((exact(rate),), start)


def is_count_row(text: TableText, first: int, rows: Rows) -> bool:
    """Whether the first row is unlike the rest, and gives the number of rows beneath it."""
    counts = {n: number_in(cell) or 0 for n, cell in enumerate(rows[0]) if cell}
    most = max(counts.values(), default=0)
    if not LEAST_ROWS <= len(rows) - 1 <= most < text.size:
        return False
    for n, count in counts.items():
        rest = numbers_in(rows[1:], n) or [0]
        is_alike = min(rest) <= count <= max(rest) and not any(value % 1 for value in rest)
        if count < 1 or count % 1 or is_alike:
            return False
    total = 0
    for _, lines in text.pieces(first + 1):
        if (total := total + sum(1 for line in lines if line.strip(",; \t"))) > most:
            return False
    return total == most


def turned(text: TableText) -> tuple[TableText, Guess] | None:
    """A few long rows of numbers, each perhaps after its label, as columns."""
    lines = [line for line in text.head if line.strip()]
    if not text.is_whole or not 0 < len(lines) <= _MOST_LEADS_IN_ROWS:
        return None
    last = lines[-1].strip()
    mark = next((mark for mark in DELIMITERS[:2] if mark in last), ",")
    mark = (
        " " if mark == "," and last.count(" ") >= last.count(",") - 1 and ", " not in last else mark
    )
    rows = [trimmed(cells_of(split_comment(line)[0], mark)) for line in lines]
    width = len(rows[-1])
    first = next(n for n, row in enumerate(rows) if 2 * len(row) >= width)
    titles, rows = lines[:first], rows[first:]
    is_long = width >= 16 * len(rows) or (width >= _MANY_COLUMNS and width >= 4 * len(rows))
    cells = (cell for row in rows for cell in row[1:])
    if not is_long or not all(NUMBER.fullmatch(cell) or cell.lower() in MISSING for cell in cells):
        return None
    columns = ["\t".join(column) for column in zip_longest(*rows, fillvalue="")]
    message = (
        f"the samples seem to run along the rows, so the table was read as "
        f"{counted(len(rows), 'column')}, and not as {width:,} channels; a first line with a "
        "label for each column says otherwise"
    )
    return text.with_lines([*(f"# {title}" for title in titles), *columns]), (rules.TURNED, message)


def doubts(
    headings: Sequence[Heading], channels: Sequence[int], rows: Rows, *, timed: bool
) -> Iterator[Guess]:
    """What is unlike a recording, though no other reading is better. `rows` are the first few."""
    names = {n: headings[n].label or f"column {n + 1}" for n in channels}
    unnamed = not any(heading.label for heading in headings)
    if len(channels) >= _MANY_COLUMNS and not timed and (unnamed or len(rows) < LEAST_ROWS):
        yield (
            rules.TURNED,
            f"each of the {len(channels):,} columns was read as a channel. If the samples run "
            "along the rows, save them as columns",
        )
    # A time or a count comes first, or has no heading.
    bare = [n for n in channels if not (headings[n].unit or (n and headings[n].label))]
    bare = [n for n in bare if channels[1:] and not timed and not ecg_lead(headings[n].label)]
    if rising := listed(names[n] for n in bare if counts_up(rows, n)):
        yield (
            rules.COUNTS_UP,
            f"{rising} only counts up, but was read as a channel. If it is the time or a count, "
            "head it time (s) or sample, or leave it out with --channels",
        )
    if odd := listed(names[n] for n in channels if not timed and _begins_apart(rows, n)):
        yield (
            rules.FIRST_ROW,
            f"the first row of {odd} is far unlike the rest, but was read as samples. If it is "
            "none, put # before it",
        )
    units = (headings[n].unit for n in channels)
    if unknown := listed(unit for unit in units if unit and not is_unit(unit)):
        yield (
            rules.UNIT_GUESSED,
            f"{unknown} is no known unit, but was read as one. If it is part of a label, take its "
            "brackets off",
        )


def scale_doubts(stated: Stated, channels: Sequence[Channel]) -> Iterator[Guess]:
    """What suggests that the numbers are not in the unit that they were given."""
    if stated.scale and all(c.unit and c.step.denominator == 1 for c in channels):
        yield (
            rules.UNSCALED,
            f"the whole numbers were read as they stand, and the title {stated.scale[:60]!r} is "
            "not applied. If they are a converter's steps, scale them first",
        )
    for channel in channels:
        ending = re.search(r"(?:[_/]| in )([munµμ]?V)$", channel.label)
        if ending and channel.unit and unit_factor(ending[1], channel.unit) != 1:
            yield (
                rules.OTHER_UNIT,
                f"{channel.label} was read in {channel.unit}. If it is in {ending[1]}, put that "
                "in brackets after its label",
            )


def _begins_apart(rows: Rows, column: int) -> bool:
    """The second row may be no sample either."""
    first, rest = numbers_in(rows[:1], column), numbers_in(rows[2:], column)
    if not first or len(rest) < LEAST_ROWS or not (span := max(rest) - min(rest)):
        return False
    return not min(rest) - _FAR * span <= first[0] <= max(rest) + _FAR * span
