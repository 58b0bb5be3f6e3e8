"""Parse a table's rows once, into a temporary file of floats that is then read by range.

numpy rounds each decimal to the nearest float, from which up to 15 digits come back exactly.
"""

import contextlib
import copy
import math
import threading
import weakref
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count

import numpy as np

from mfertool.base.findings import FaultError, Findings
from mfertool.base.limits import CHUNK_SAMPLES, MAX_ROW_COMMENTS
from mfertool.base.text import cell_text
from mfertool.disk.temporary import no_room, spool
from mfertool.formats.csv import rules
from mfertool.formats.csv.clock import Clock
from mfertool.formats.csv.decimals import parse_plain
from mfertool.formats.csv.layout import Layout
from mfertool.formats.csv.spelling import MISSING, NUMBER, is_remark, split_comment
from mfertool.formats.csv.text import cells_of
from mfertool.model.samples import Array

_IN_MEMORY, _BLANKS_AT_ONCE = 4 << 20, 1 << 16
_MOST_DIGITS, _LATEST = 15, 1e19


class Decimals:
    """What a column's values have in common. `places` is None once they are more than decimals."""

    def __init__(self) -> None:
        self.places: int | None = 0
        self.divisor = 0  # of the values, in units of the last place
        self.largest = 0.0

    def add(self, values: Array) -> None:
        values = values[~np.isnan(values)]
        self.largest = max(self.largest, float(np.abs(values).max(initial=0)))
        while self.places is not None:
            scale = 10.0**self.places
            if self.places > 22 or not self.largest * scale < 10**_MOST_DIGITS:
                self.places = None
            elif ((whole := np.rint(values * scale)) / scale == values).all():
                if self.divisor != 1:
                    self.divisor = math.gcd(
                        self.divisor, int(np.gcd.reduce(whole.astype(np.int64)))
                    )
                return
            else:
                self.places, self.divisor = self.places + 1, self.divisor * 10


class Counter:
    """A count of so many bits or digits, which goes on when it returns to its start."""

    def __init__(self) -> None:
        self.modulus = 0
        self._last, self._added = math.nan, 0.0

    def unwrapped(self, counts: Array) -> Array:
        if not len(counts):
            return counts
        steps = np.diff(counts, prepend=self._last)
        if not self.modulus and (steps < 0).any():
            before = max(float((counts - steps)[(steps < 0).argmax()]), 15)
            self.modulus = min(base ** math.ceil(math.log(before + 0.5, base)) for base in (2, 10))
        # Any other step back is left for the grid to refuse.
        wraps = (
            (steps < 0) & (steps + self.modulus > 0) & (steps + self.modulus <= self.modulus / 8)
        )
        added = self._added + np.cumsum(wraps) * float(self.modulus)
        self._last, self._added = counts[-1], added[-1]
        return np.asarray(counts + added)


def _without(cells: list[str], columns: list[int], mark: str) -> str:
    if '"' in "".join(cells) or mark == " ":
        raise ValueError
    return mark.join("0" if n in columns else cell for n, cell in enumerate(cells))


def _to_last_text(pieces: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """Without the blank lines at the end of the file, which are no rows even of one column."""
    blank = range(0)
    for first, lines in pieces:
        end = first + len(lines)
        while lines and not lines[-1].strip():
            lines.pop()
        if lines:
            for number in blank[::_BLANKS_AT_ONCE]:
                yield number, [""] * min(_BLANKS_AT_ONCE, blank.stop - number)
            yield first, lines
        blank = range(blank.start if blank and not lines else first + len(lines), end)


class Cells:
    """Row by row: the line's number, its time, and each channel's value or NaN."""

    def __init__(self, layout: Layout, findings: Findings) -> None:
        self._layout, self._findings, self._lock = layout, findings, threading.Lock()
        self._file = spool(_IN_MEMORY)
        weakref.finalize(self, self._file.close)
        heading = layout.headings[layout.time_columns[0]].label if layout.times else ""
        self.clock = Clock(elapsed="elapsed" in heading.lower())
        self.counter, self.comments = Counter(), dict[int, str]()  # by line
        self._worded, self.with_words = layout.worded, set[int]()  # columns of the table
        self.width, self.rows = 2 + len(layout.channels), 0
        self.chunk_rows, self._recent = max(2, CHUNK_SAMPLES // 2 // self.width), dict[int, Array]()
        self.decimals = [Decimals() for _ in range(self.width)]
        for first, lines in _to_last_text(layout.text.pieces(layout.skipped)):
            table = self._parse(first, lines)
            if layout.kind == "count":
                table[:, 1] = self.counter.unwrapped(table[:, 1])
            for column, decimals in zip(table.T[1:], self.decimals[1:], strict=True):
                decimals.add(column)
            try:
                self._file.write(table.tobytes())
            except OSError as error:
                raise no_room(error) from error
            self.rows += len(table)

    def chunk(self, number: int) -> Array:
        size = 8 * self.width * self.chunk_rows
        with self._lock:
            if number not in self._recent:  # the columns are read in turn, over the same rows
                self._file.seek(number * size)
                self._recent = dict(list(self._recent.items())[-3:])
                self._recent[number] = np.frombuffer(self._file.read(size)).reshape(-1, self.width)
            return self._recent[number]

    def chunks(self) -> Iterator[Array]:
        return map(self.chunk, range(-(-self.rows // self.chunk_rows)))

    def _parse(self, first: int, lines: list[str]) -> Array:
        with contextlib.suppress(ValueError):
            return self._in_bulk(first, lines)
        rows = filter(None, map(self._row, count(first), lines))
        return np.array(list(rows), np.float64).reshape(-1, self.width)

    def _in_bulk(self, first: int, lines: list[str]) -> Array:
        """Raises ValueError for anything unusual, which `_row` then reads or names."""
        layout, mark, stamps = self._layout, self._layout.delimiter, tuple[str, ...]()
        width = len(layout.headings)
        if not lines or "" in lines or (layout.kind == "clock" and layout.time_columns != (0,)):
            raise ValueError
        if layout.kind == "clock":
            stamps, _, rests = zip(*(line.partition(mark) for line in lines), strict=True)
            lines = [f"0{mark}{rest}" for rest in rests]
        if unused := [n for time in layout.times[1:] if time.kind == "clock" for n in time.columns]:
            lines = [_without(line.split(mark), unused, mark) for line in lines]
        table = self._numbers(lines)
        if len(table) != len(lines) or table.shape[1] < width:
            raise ValueError
        times = table[:, layout.time_columns[0]] if layout.times else np.zeros(len(table))
        if not (np.isnan(table[:, width:]).all() and (np.abs(times) < _LATEST).all()):
            raise ValueError
        if not layout.times and np.isnan(table).all(axis=1).any():
            raise ValueError
        if stamps:
            clock = copy.copy(self.clock)
            times = np.append(clock.seconds(stamps[0]), clock.in_bulk(list(stamps[1:])))
            self.clock = clock
        numbers = np.arange(first, first + len(lines))
        return np.column_stack([numbers, times, table[:, layout.channels]])

    def _numbers(self, lines: list[str]) -> Array:
        mark = self._layout.delimiter
        parse = partial(np.loadtxt, delimiter=mark.strip(" ") or None, ndmin=2, comments=None)
        if not lines[0].strip():
            raise ValueError
        with contextlib.suppress(ValueError):
            return parse_plain(lines, mark, self._layout.decimal)
        if self._layout.decimal == ".":
            with contextlib.suppress(ValueError):
                return parse(lines)
        text = "\n".join(["", *lines, ""])
        if mark == " " or (self._layout.decimal == "," and ("." in text or mark == ",")):
            raise ValueError
        for before, after in ((mark, mark), (mark, mark), (mark, "\n"), ("\n", mark)):
            text = text.replace(before + after, f"{before}nan{after}")
        return parse(text.replace(self._layout.decimal, ".").split("\n")[1:-1])

    def _row(self, number: int, line: str) -> list[float] | None:
        layout, width = self._layout, len(self._layout.headings)
        line, comment = split_comment(line)
        cells = cells_of(line, layout.delimiter)
        if self._worded and not is_remark(line, layout.delimiter):
            comment = "; ".join(filter(None, [*self._take_words(cells), comment]))
        if comment and len(self.comments) < MAX_ROW_COMMENTS:
            self.comments[number] = comment
        elif comment:
            message = f"the comment in line {number} is past the limit of {MAX_ROW_COMMENTS:,}"
            self._findings.add(rules.REMARK, None, f"{message}, and is left out")
        if is_remark(line, layout.delimiter):
            self._findings.add(rules.REMARK, None, f"line {number} is a remark, and is left out")
            return None
        if not any(cells) and not comment:
            if layout.times or (len(cells) < 2 <= width):
                return None
            # With no times, that is the only way to say that a sample is missing.
            message = f"line {number} has only empty cells, which are taken as missing samples"
            self._findings.add(rules.EMPTY_ROW, None, message)
        if extra := [n for n in range(width, len(cells)) if cells[n]]:
            raise self._fault(number, extra[0], f"has no heading; expected {width} columns")
        if len(cells) < width:
            message = (
                f"line {number} has {len(cells)} cells; expected {width}. The rest are missing"
            )
            self._findings.add(rules.SHORT_ROW, None, message)
            cells += [""] * (width - len(cells))
        return [
            number,
            self._time(number, cells),
            *(self._value(number, n, cells[n]) for n in layout.channels),
        ]

    def _take_words(self, cells: list[str]) -> Iterator[str]:
        """The text in the columns for events, whose cells are left empty."""
        for n in self._worded:
            if (
                n < len(cells)
                and cells[n].lower() not in MISSING
                and not NUMBER.fullmatch(cells[n])
            ):
                self.with_words.add(n)
                yield cell_text(cells[n])
                cells[n] = ""

    def _time(self, number: int, cells: list[str]) -> float:
        if not (columns := self._layout.time_columns):
            return 0
        text = " ".join(cells[n] for n in columns)
        with contextlib.suppress(ValueError, OverflowError):
            if self._layout.kind == "clock":
                return self.clock.seconds(text)
            if abs(time := self._value(number, columns[0], text)) < _LATEST:
                return time
        raise self._fault(number, columns[0], f"is {text[:40]!r}; expected a time like the first")

    def _value(self, number: int, column: int, cell: str) -> float:
        if cell.lower() in MISSING:
            return math.nan
        decimal = self._layout.decimal
        if not NUMBER.fullmatch(cell) or ",.".replace(decimal, "") in cell:
            kind = "comma" if decimal == "," else "point"
            raise self._fault(
                number,
                column,
                f"is {cell[:40]!r}; expected a number with a decimal {kind}, or nothing. Mend the "
                f"cell, or take the column out",
            )
        return float(cell.replace(",", ".").replace("−", "-"))

    def _fault(self, number: int, column: int, problem: str) -> FaultError:
        return FaultError(rules.BAD_CELL, None, f"line {number}, column {column + 1} {problem}")
