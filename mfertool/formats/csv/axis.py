"""What a table's times count, and where its recording begins on the clock."""

import contextlib
import datetime as dt
import re
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.findings import FaultError, Findings
from mfertool.base.numbers import ONE, ZERO, parse_decimal, short_text
from mfertool.formats.csv import rules
from mfertool.formats.csv.clock import Clock
from mfertool.formats.csv.layout import Layout
from mfertool.formats.csv.roles import (
    UNIX_TIMES,
    counts_up,
    repeats,
    unit_for_rate,
    unix_unit,
    usual_step,
)
from mfertool.formats.csv.spelling import TIME_UNITS, number_in
from mfertool.formats.csv.titles import Stated
from mfertool.model.recording import later

Start = dt.datetime | dt.time | None
_EPOCH = dt.datetime(1970, 1, 1)


class Axis(NamedTuple):
    """1 in the time column is `second` seconds. `rate` is None where the times must tell it."""

    second: Fraction
    rate: Fraction | None
    counts: bool = False
    is_assumed: bool = False  # the unit, since nothing tells it


def find_axis(layout: Layout, given: Fraction | None, findings: Findings) -> Axis:
    """Raises FaultError."""
    rate = given or layout.stated.rate
    if given and layout.stated.rate not in (None, given):
        message = f"the titles state {short_text(layout.stated.rates[0])} Hz, but --rate is taken"
        findings.add(rules.RATE_OVERRULED, None, message)
    if not layout.is_timed:
        # rdsamp states the interval as the unit of its count.
        interval = (
            parse_decimal(layout.headings[0].unit.removesuffix(" sec")) if layout.kind else None
        )
        if not (rate := rate or (1 / interval if interval and interval > 0 else None)):
            raise FaultError(rules.NO_RATE, None, _why_no_rate(layout))
        if layout.stated.rate_doubt and not given:
            findings.add(rules.RATE_GUESSED, None, layout.stated.rate_doubt)
        return Axis(1 / rate if layout.kind else ONE, rate, counts=True)
    kind, (column, *_), unit = layout.times[0]
    if unit and unit not in TIME_UNITS:
        message = f"the time is in {unit[:40]!r}; expected s, ms, us, ns, min or h"
        raise FaultError(rules.BAD_TIMES, None, message)
    if kind == "clock" or unit:
        return Axis(TIME_UNITS.get(unit, ONE), given)
    by_size = unix_unit(number_in(layout.rows[0][column]) or 0)
    if (step := usual_step(layout.rows, column)) and rate:
        if (fitting := unit_for_rate(step, rate)) == "count":
            return Axis(1 / rate, rate, counts=True)
        if fitting:
            if fitting not in ("s", by_size):
                message = f"the time has no unit, and is in {fitting} at {short_text(rate)} Hz"
                findings.add(rules.TIME_UNIT, None, message)
            return Axis(TIME_UNITS[fitting], given)
        if given and not repeats(layout.rows, column):
            own = 1 / (step * TIME_UNITS[by_size or "s"])
            raise FaultError(
                rules.BAD_TIMES,
                None,
                f"the times give {own:.6g} Hz if they are in {by_size or 's'}, and in no unit the "
                f"{short_text(given)} Hz of --rate. Leave out --rate, or head the column with its "
                "unit, as in time (ms)",
            )
    return Axis(TIME_UNITS[by_size or "s"], given, is_assumed=not (given or by_size))


def _why_no_rate(layout: Layout) -> str:
    problem = "no column is headed as the time"
    if layout.stated.rates:
        problem += f", and the titles state {' and '.join(map(short_text, layout.stated.rates))} Hz"
    step = counts_up(layout.rows, 0) if layout.channels[1:] and not layout.kind else None
    if step and step != 1:
        return (
            f"{problem}. Column 1 may be a channel, or the time in seconds: --rate "
            f"{1 / step:.6g} reads it as that, and another --rate as a channel"
        )
    return f"{problem}. Give --rate, or head the first column time (s)"


def find_origin(
    layout: Layout, axis: Axis, clock: Clock, first: Fraction, findings: Findings
) -> tuple[Fraction, Start]:
    """The second in the table at which the recording starts, and its start on the clock.

    `first` is the first row's time in seconds, and `clock` has read the time column.
    """
    start = clock.start
    if start is None and layout.times:
        clock, start = _other_clock(layout)
    stated = layout.stated
    remarks = clock.remarks if start else stated.remarks * bool(stated.start)
    if isinstance(start, dt.time) and stated.day:
        start, remarks = _on_day(start, stated.day, stated.start), remarks + stated.remarks
    for remark in remarks:
        findings.add(rules.ZONE_LEFT_OUT if "zone" in remark else rules.DATE_GUESSED, None, remark)
    if start is None and (start := _unix_start(layout, axis, first)) is not None:
        findings.add(rules.UNIX_TIME, None, "the times were taken as Unix time, in UTC")
    if not isinstance(start, dt.datetime) and _is_unread(stated):
        message = (
            f"the start in the titles, {stated.moment[:40]!r}, cannot be read, and is only a "
            "note. Write it as 2021-03-04 10:20:30, or give --set start=..."
        )
        findings.add(rules.START_UNREAD, None, message)
    if start is not None:
        if stated.start and not _are_close(start, stated.start):
            message = f"the titles state the start {stated.start}, but the times give {start}"
            findings.add(rules.START_DIFFERS, None, f"{message}, which is taken")
        return first, start
    label = layout.headings[layout.time_columns[0]].label.lower() if layout.times else ""
    # A count or a time stamp runs on from whenever its device began.
    if first < 0 or (first and (axis.counts or "stamp" in label or first >= UNIX_TIMES[0])):
        if not (axis.counts and first == axis.second):
            what = (
                f"count, {short_text(first / axis.second)}"
                if axis.counts
                else f"time, {short_text(first)} s"
            )
            message = f"the first {what}, is taken as 0, and all move with it"
            findings.add(rules.FIRST_TIME, None, message)
        return first, layout.stated.start
    if first:
        message = f"the first row is at {short_text(first)} s, so missing samples come before it"
        findings.add(rules.FIRST_TIME, None, message)
    return ZERO, layout.stated.start


def _on_day(time: dt.time, day: dt.date, stated: Start) -> Start:
    """A time of day that lies long before the stated start is past midnight."""
    start = dt.datetime.combine(day, time)
    is_next_day = isinstance(stated, dt.datetime) and stated - start > dt.timedelta(hours=12)
    return later(start, Fraction(86400)) if is_next_day else start


def _is_unread(stated: Stated) -> bool:
    """Whether the titles have a date that gave no day."""
    return stated.day is None and bool(re.search(r"\d[-/.]\d+[-/.]\d", stated.moment))


def _are_close(one: dt.datetime | dt.time, other: dt.datetime | dt.time) -> bool:
    """A title may leave out the seconds, or the date."""
    day = next((m for m in (one, other) if isinstance(m, dt.datetime)), _EPOCH)
    a, b = (dt.datetime.combine(day, m) if isinstance(m, dt.time) else m for m in (one, other))
    return abs(a - b) < dt.timedelta(minutes=1)


def _other_clock(layout: Layout) -> tuple[Clock, Start]:
    """The first row's time, by a clock that is not the time in use."""
    for time in layout.times[1:]:
        text, clock = " ".join(layout.rows[0][n] for n in time.columns), Clock(elapsed=False)
        with contextlib.suppress(ValueError, OverflowError):
            if time.kind == "clock" and ":" in text:
                clock.seconds(text)
        if isinstance(clock.start, dt.datetime):
            return clock, clock.start
    return Clock(elapsed=False), None


def _unix_start(layout: Layout, axis: Axis, first: Fraction) -> Start:
    if layout.kind == "number" and not axis.counts and UNIX_TIMES[0] <= first < UNIX_TIMES[1]:
        return later(_EPOCH, first)
    for kind, (column, *_), stated in layout.times[1:]:
        value = parse_decimal(layout.rows[0][column].replace(",", "."))
        if kind == "number" and value and (unit := unix_unit(float(value), stated)) in TIME_UNITS:
            return later(_EPOCH, value * TIME_UNITS[unit or "s"])
    return None
