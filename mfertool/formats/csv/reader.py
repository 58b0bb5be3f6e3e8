"""Read a table of samples: each column exactly, at the rate that its times stand for."""

import contextlib
import datetime as dt
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from mfertool.base import limits
from mfertool.base.findings import NOT_A_RECORDING, PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import HALF, ONE, ZERO, exact, nearest, parse_decimal, short_text
from mfertool.base.text import guess_message, listed
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.codec.timeline import tidy
from mfertool.formats.csv import rules
from mfertool.formats.csv.cells import Cells
from mfertool.formats.csv.columns import Column, Placement
from mfertool.formats.csv.layout import TIME_UNITS, Heading, Layout, find_layout, time_unit
from mfertool.formats.csv.text import TableText
from mfertool.formats.csv.timing import Grid, NoGridError, find_grid
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.leads import STATUS_LEAD, lead_code
from mfertool.model.recording import Recording, Segment, later
from mfertool.model.samples import Array
from mfertool.model.units import usual_spelling

_SLACK = Fraction(1, 100)
_UNIX_TIME = 10**8  # seconds; no elapsed time begins so late


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    text = TableText(SourceFile(path), options.encoding)
    layout = find_layout(text)
    if layout is None or not layout.channels:
        findings.add(NOT_A_RECORDING, 0, "the file holds no table of numbers. Check --encoding")
        return None
    if text.guess:
        findings.add(rules.GUESSED, None, guess_message(text.guess))
    try:
        return _Reader(text, layout, options, findings).read(path)
    except FaultError as fault:
        fault.report(findings)
        return None


class _Reader:
    def __init__(self, text: TableText, layout: Layout, options: ReadOptions, findings: Findings):
        self._layout, self._options, self._findings = layout, options, findings
        if len(layout.channels) > limits.MAX_CHANNELS:
            raise FaultError(
                PAST_LIMIT,
                None,
                f"the columns are past the limit of {limits.MAX_CHANNELS:,} channels",
            )
        self._heading = layout.headings[layout.times[0]] if layout.times else Heading("", "")
        self._rate = options.rate
        stated = parse_decimal(
            self._heading.unit.removesuffix(" sec")
        )  # as rdsamp's exports have it
        if layout.kind == "count" and stated and stated > 0:
            self._rate = self._rate or 1 / stated
        if layout.kind in (None, "count") and self._rate is None:
            raise FaultError(
                rules.NO_RATE,
                None,
                "no column is headed as the time. Give --rate, or head the first column time (s)",
            )
        self._second = self._time_unit()
        self._cells = Cells(text, layout, findings)
        if not self._cells.rows:
            raise FaultError(rules.BAD_CELL, None, "there is no row of samples; expected some")

    def _time_unit(self) -> Fraction:
        """The seconds that 1 in the time column stands for."""
        if self._layout.kind != "number":
            return 1 / (self._rate or ONE) if self._layout.kind == "count" else ONE
        if (unit := time_unit(self._heading)) and unit not in TIME_UNITS:
            raise FaultError(
                rules.BAD_TIMES, None, f"the time is in {unit[:40]!r}; expected s, ms, us, min or h"
            )
        return TIME_UNITS.get(unit or "s", ONE)

    def _times(self, column: int | None) -> Iterator[tuple[Array, Array]]:
        for rows in self._cells.chunks():
            if len(own := rows if column is None else rows[~np.isnan(rows[:, column])]):
                yield own[:, 0], own[:, 1]

    def _grids(self) -> list[Grid]:
        """One for all the columns; failing that, one for each, as when rates do not nest."""
        columns, places = range(2, self._cells.width), self._cells.decimals[1].places
        if self._layout.kind is None:
            return [Grid(0, self._rate or ONE, True) for _ in columns]
        unit = ZERO if places is None else Fraction(1, 10**places)
        rate = self._rate and self._rate * self._second
        try:
            return [find_grid(partial(self._times, None), unit, rate)] * len(columns)
        except NoGridError as error:
            with contextlib.suppress(NoGridError, ValueError):
                grids = [find_grid(partial(self._times, n), unit, rate) for n in columns]
                if len({grid.rate for grid in grids}) > 1 and not any(g.consecutive for g in grids):
                    return grids
            expected = (
                f"a sample at {short_text(error.rate / self._second)} Hz"
                if error.rate
                else "a later one"
            )
            raise FaultError(
                rules.BAD_TIMES,
                None,
                f"line {error.line}, column {self._layout.times[0] + 1}: the time fits no rate; "
                f"expected {expected}. Nothing is resampled: mend the times, or drop the column "
                f"and give --rate",
            ) from None

    def _origin(self, first: Fraction) -> tuple[Fraction, dt.datetime | dt.time | None]:
        """The time in the table at which the recording starts, and its start on the clock."""
        for remark in self._cells.clock.remarks:
            self._findings.add(rules.GUESSED, None, remark)
        if self._layout.kind == "number" and first >= _UNIX_TIME:
            self._findings.add(rules.GUESSED, None, "the times were taken as Unix time, in UTC")
            return first, later(dt.datetime(1970, 1, 1), first)
        if first < 0:
            message = f"the first time, {short_text(first)} s, is taken as 0, and all move with it"
            self._findings.add(rules.GUESSED, None, message)
        return min(first, ZERO), self._cells.clock.start

    def read(self, path: Path) -> Recording:
        cells, layout = self._cells, self._layout
        places = [Placement(grid) for grid in self._grids()]
        for number, rows in enumerate(cells.chunks()):
            indices = {
                g: g.indices(rows[:, 1], number * cells.chunk_rows)
                for g in {p.grid for p in places}
            }
            for column, place in enumerate(places, 2):
                place.add(indices[place.grid][~np.isnan(rows[:, column])])
        head, tail = (exact(float(time)) for time in (cells.chunk(0)[0, 1], rows[-1, 1]))
        origin, start = self._origin(head * self._second)
        alike = len({place.stride for place in places if place.count}) < 2
        segments, channels = list[Segment](), list[Channel]()
        for column, place in enumerate(places, 2):
            samples, rate, at = self._column(column, place, (head, tail), alike=alike)
            at -= origin
            if abs((snapped := nearest(at * rate) / rate) - at) <= self._rounding():
                at = snapped
            channels.append(channel := self._channel(column - 2, samples, rate))
            segments += [
                Segment(max(at, ZERO) + low / rate, (channel.window(low, high + 1),))
                for low, high in samples.stretches()
            ]
        self._note_guesses(channels)
        notes = tuple(Annotation(kind="note", text=title) for title in layout.titles)
        order = tuple(channel.name for channel in channels)
        recording = Recording(
            tidy(segments),
            start,
            annotations=notes,
            format="csv",
            files=(path,),
            findings=self._findings,
        )
        return recording.changed(order=order) if len(recording.blocks) > 1 else recording

    def _column(
        self, column: int, place: Placement, ends: tuple[Fraction, Fraction], *, alike: bool
    ) -> tuple[Column, Fraction, Fraction]:
        """Its samples, their rate, and the time of the first.

        `ends` are the first and last rows' times, which bound it even where its cells are empty.
        """
        grid, stride, (head, tail) = place.grid, 1 if alike else place.stride, ends
        rate, first = grid.rate / self._second / stride, exact(grid.first)
        if not limits.MIN_RATE <= rate <= limits.MAX_RATE:
            raise FaultError(PAST_LIMIT, None, f"the rate is past {limits.RATE_LIMITS}")
        begin = -math.floor((first - head) * grid.rate + _SLACK)
        last = math.floor(
            (tail - first) * grid.rate + (HALF if first == head and alike else _SLACK)
        )
        end = self._cells.rows if grid.consecutive else max(place.last, last) + 1
        if end - begin >= 2**62:
            raise FaultError(PAST_LIMIT, None, "the times are past the limit of 2**62 samples")
        span = range(begin + (place.first - begin) % stride, end)
        start = (first + span.start / grid.rate) * self._second
        return Column(self._cells, column, place, stride, span), rate, start

    def _rounding(self) -> Fraction:
        places = self._cells.decimals[1].places
        return self._second / Fraction(2 * 10 ** (9 if places is None else places))

    def _channel(self, number: int, samples: Column, rate: Fraction) -> Channel:
        label, unit = self._layout.headings[self._layout.channels[number]]
        label, unit = label or f"ch{number + 1}", usual_spelling(unit or self._options.unit or "")
        lead = lead_code(label, unit)
        spatial = self._heading.label.lower().startswith("distance")
        return Channel(
            label, samples, rate, samples.step, ZERO, unit, samples.missing, lead, per_metre=spatial
        )

    def _note_guesses(self, channels: list[Channel]) -> None:
        if number := self._layout.maybe_thousands:
            message = f"numbers such as {number} were read as decimals, and not as thousands"
            self._findings.add(rules.GUESSED, None, message)
        if bare := listed(c.label for c in channels if not c.unit and c.lead != STATUS_LEAD):
            self._findings.add(
                rules.NO_UNIT, None, f"no unit is stated for {bare}; --unit gives one"
            )
        unstated = self._layout.kind == "number" and not time_unit(self._heading) and not self._rate
        if unstated and (fastest := max(channel.rate for channel in channels)) <= 1:
            message = (
                f"the times were taken as seconds, which gives {short_text(fastest)} Hz; a heading "
                f"such as time (ms) says otherwise"
            )
            self._findings.add(rules.GUESSED, None, message)


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    """How the table was understood. All is at offset 0, since it is worked out from many lines."""
    recording, text = read(path, options, findings), TableText(SourceFile(path), options.encoding)
    if (layout := find_layout(text)) is None:
        return
    facts: list[tuple[str, object]] = [
        ("encoding", text.codec),
        ("delimiter", layout.delimiter),
        ("decimal_mark", layout.decimal),
        *(("title", title) for title in layout.titles),
        ("first_data_line", layout.skipped + 1),
    ]
    yield from (DumpRow(0, 0, name, 0, b"", value, repr(value)) for name, value in facts)
    roles = dict.fromkeys(layout.times, "time") | dict.fromkeys(layout.channels, "channel")
    for number, (label, unit) in enumerate(layout.headings):
        role = roles.get(number, "row number")
        value = {"label": label, "unit": unit, "role": role}
        yield DumpRow(
            0,
            1,
            "column",
            0,
            b"",
            value,
            f"{number + 1}: {label} ({unit}), {role}".replace(" ()", ""),
        )
    if recording is not None:
        yield samples_row(
            0, 0, b"", "rows", [(t.label, t.first.samples) for t in recording.channels], samples
        )
