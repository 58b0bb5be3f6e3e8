"""Which columns tell the time, and in what unit. All others are channels."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from mfertool.base.numbers import ONE
from mfertool.formats.csv.spelling import CLOCK, TIME_UNITS, Heading, is_unit, numbers_in

Rows = list[list[str]]
_TIME = re.compile(
    r"((elapsed |relative )?time( and date| ?stamp)?|elapsed|t|date ?time|zeit|temps|tiempo|"
    r"(経過)?時間|時刻|日時|distance|(?=s$|ms$|sec|milli))[ _/]*+(?P<unit>\w*)"
)
_COUNTER = re.compile(r"|#|n|no\.?|index|sample( ?(#|no\.?|number|index|interval))?|samples|frame")
# These name a time or a count only if the numbers rise.
_TIME_WORDS = frozenset(("time", "timestamp", "timestamps", "unix", "epoch", "clock", "millis"))
_COUNTER_WORDS = re.compile(
    r"(sample|packet|frame|row)?[ _]?(n?seq(uence)?|count(er)?|idx|index|num(ber)?|no|id)"
    r"|unnamed: 0"
)
_USUAL_UNITS = ("s", "ms", "us", "ns")
UNIX_TIMES = (10**8, 10**11)  # in seconds; no elapsed time begins so late
LEAST_ROWS = 8  # fewer prove no pattern


class Time(NamedTuple):
    """A number, a count, or a clock in one column or two. `unit` is empty if none is stated."""

    kind: Literal["number", "count", "clock"]
    columns: tuple[int, ...]
    unit: str = ""


def find_times(headings: Sequence[Heading], rows: Rows) -> list[Time]:
    """The best first. `rows` are the first few, and the first of them is as wide as the header."""
    row, label = rows[0], headings[0].label.lower()
    named = len(headings) > 1 and any(heading.label for heading in headings)
    counted = named and bool(re.fullmatch(r"\d+([.,]0*)?", row[0]))
    counted = counted and bool(label or all(n.is_integer() for n in numbers_in(rows, 0)))
    counted = counted and bool(
        _COUNTER.fullmatch(label) or (_COUNTER_WORDS.fullmatch(label) and usual_step(rows, 0) == 1)
    )
    columns = range(counted, len(row))
    clocks = [n for n in columns if CLOCK.fullmatch(row[n])]
    times = [Time("clock", (n,)) for n in clocks]
    if clocks[1:] and (":" in row[clocks[0]]) != (":" in row[clocks[1]]):
        times[:2] = [Time("clock", tuple(clocks[:2]))]
    for n in (n for n in columns if n not in clocks and columns[1:]):
        # Further right, a T is more likely a temperature.
        if n != counted and not headings[n].label[2:]:
            continue
        unit = time_unit(headings[n])
        if (unit is None or times) and not _rises(numbers_in(rows, n)):
            continue
        if (unit := _loose_time_unit(headings[n]) if unit is None else unit) is not None:
            times.append(Time("number", (n,), unit))
    if len({n for time in times for n in time.columns}) == len(columns):
        del times[1:]  # there would be no channel
    return times + [Time("count", (0,))] * counted


def time_unit(heading: Heading) -> str | None:
    """None if the heading names no time, and empty if it states no unit."""
    match = _TIME.fullmatch(heading.label.lower())
    if match is None or (match["unit"] and match["unit"] not in TIME_UNITS):
        return None
    return heading.unit.lower() or match["unit"]


def _loose_time_unit(heading: Heading) -> str | None:
    """As `time_unit`, for a heading with other words too, or with a unit alone."""
    label, unit = heading.label, heading.unit.lower()
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())
    if label.lower() in TIME_UNITS and not unit:
        return label.lower()
    if _TIME_WORDS.isdisjoint(words) or (is_unit(heading.unit) and unit not in TIME_UNITS):
        return None
    spelled = next((word for word in words if word in TIME_UNITS and word != "m"), "")
    return unit if unit in TIME_UNITS else spelled or "ms" * ("millis" in words)


def _rises(values: list[float]) -> bool:
    return len(values) > 1 and values == sorted(values) and values[0] < values[-1]


def repeats(rows: Rows, column: int) -> bool:
    """Times coarser than the samples do, and then a few rows say little about the rate."""
    return len(set(values := numbers_in(rows, column))) < len(values)


def usual_step(rows: Rows, column: int) -> float | None:
    """From row to row, allowing for rounding and for rows that are skipped."""
    values = np.array(numbers_in(rows, column))
    if len(values) < 2 or not (np.abs(values) < 1e19).all():
        return None
    steps = np.diff(values)
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    usual = steps[(steps >= 0) & (steps <= 2.5 * middle)] if middle > 0 else steps
    return float(usual.mean()) if usual.mean() > 0 else None


def counts_up(rows: Rows, column: int) -> float | None:
    """The step of a column that rises evenly from 0 or more, as no signal does."""
    values, step = np.array(numbers_in(rows, column)), usual_step(rows, column)
    if len(values) < LEAST_ROWS or not step or values[0] < 0:
        return None
    return (
        step
        if np.abs(values - values[0] - step * np.arange(len(values))).max() < step / 2
        else None
    )


def unit_for_rate(step: float, rate: Fraction) -> str | None:
    """The unit that puts rows `step` apart one sample apart; "count" if that is 1."""
    seconds = {unit: TIME_UNITS[unit] for unit in (*_USUAL_UNITS, "min", "h")} | {"count": 1 / rate}
    errors = {unit: round(abs(step * float(each * rate) - 1), 6) for unit, each in seconds.items()}
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < 0.25 else None


def unix_unit(value: float, stated: str = "") -> str | None:
    """The unit in which `value` is a Unix time, which its size tells."""
    low, high = UNIX_TIMES
    units = [stated] if stated else _USUAL_UNITS
    return next((u for u in units if low <= value * TIME_UNITS.get(u, ONE) < high), None)
