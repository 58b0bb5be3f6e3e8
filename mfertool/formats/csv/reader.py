"""Read a table of samples: each column exactly, at the rate that its times stand for."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from mfertool.base import limits
from mfertool.base.findings import NOT_A_RECORDING, PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import HALF, ONE, ZERO, exact, nearest, short_text
from mfertool.base.text import guess_message, listed
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.codec.timeline import tidy
from mfertool.formats.csv import rules
from mfertool.formats.csv.axis import find_axis, find_origin
from mfertool.formats.csv.cells import Cells
from mfertool.formats.csv.columns import Column, Placement
from mfertool.formats.csv.doubts import doubts, scale_doubts
from mfertool.formats.csv.layout import Layout, find_layout
from mfertool.formats.csv.roles import LEAST_ROWS
from mfertool.formats.csv.timing import Grid, NoGridError, find_grid
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.leads import STATUS_LEAD, lead_code
from mfertool.model.recording import Recording, Segment
from mfertool.model.samples import Array
from mfertool.model.units import usual_spelling

_SLACK = Fraction(1, 100)
_SIX_DIGITS = 1e-5  # minutes and hours have no finite decimals, so they are cut to some digits


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    return _read(path, options, findings)[0]


def _read(
    path: Path, options: ReadOptions, findings: Findings
) -> tuple[Recording | None, Layout | None]:
    layout = None
    try:
        layout = find_layout(SourceFile(path), options)
        if layout is None or not layout.channels:
            raise FaultError(
                NOT_A_RECORDING, 0, "the file holds no table of numbers. Check --encoding"
            )
        if len(layout.channels) > limits.MAX_CHANNELS:
            message = (
                f"the columns are past the limit of {limits.MAX_CHANNELS:,} channels. If the "
                "samples run along the rows, save them as columns"
            )
            raise FaultError(PAST_LIMIT, None, message)
        if layout.text.guess:
            findings.add(rules.GUESSED, None, guess_message(layout.text.guess))
        reader = _by_a_time_that_fits(layout, options, findings)
        return reader.read(path), reader.layout
    except FaultError as fault:
        fault.report(findings)
        return None, layout


def _by_a_time_that_fits(layout: Layout, options: ReadOptions, findings: Findings) -> "_Reader":
    """A logger may note when each packet arrived, beside the time or the count of its sensor."""
    first = _Reader(layout, options, findings)
    try:
        return first.fitted()
    except FaultError as fault:
        for time in layout.times[1:] if fault.rule is rules.BAD_TIMES else ():
            times = [time, *(other for other in layout.times if other != time)]
            with contextlib.suppress(FaultError):
                other = _Reader(layout._replace(times=times), options, Findings()).fitted()
                if math.isclose(other.span, first.span, rel_tol=0.05, abs_tol=1):
                    unfit, taken = (_names(layout, t.columns) for t in (layout.times[0], time))
                    message = f"the times of {unfit} fit no rate, so {taken} is taken"
                    findings.add(rules.UNFIT_TIME, None, message)
                    return other.reporting_to(findings)
        raise


def _names(layout: Layout, columns: Iterable[int]) -> str:
    return listed(layout.headings[n].label or f"column {n + 1}" for n in columns)


class _Reader:
    def __init__(self, layout: Layout, options: ReadOptions, findings: Findings):
        self.layout, self._options, self._findings = layout, options, findings
        self._axis = find_axis(layout, options.rate, findings)
        self._second, self._rate = self._axis.second, self._axis.rate
        self._cells = cells = Cells(layout, findings)
        if not cells.rows:
            raise FaultError(rules.BAD_CELL, None, "there is no row of samples; expected some")
        last = cells.chunk((cells.rows - 1) // cells.chunk_rows)
        self._ends = exact(float(cells.chunk(0)[0, 1])), exact(float(last[-1, 1]))
        self.span = float((self._ends[1] - self._ends[0]) * self._second)
        self._places: list[Placement] = []

    def fitted(self) -> "_Reader":
        self._places = [Placement(grid) for grid in self._grids()]
        return self

    def reporting_to(self, findings: Findings) -> "_Reader":
        """Its findings about the cells are there already, from the first attempt."""
        for found in self._findings.items:
            if found.rule is rules.TIME_UNIT:
                findings.add(found.rule, None, found.message)
        self._findings = findings
        return self

    def _times(self, column: int | None) -> Iterator[tuple[Array, Array]]:
        for rows in self._cells.chunks():
            if len(own := rows if column is None else rows[~np.isnan(rows[:, column])]):
                yield own[:, 0], own[:, 1]

    def _grids(self) -> list[Grid]:
        """One for all the columns; failing that, one for each, as when rates do not nest."""
        columns, places = range(2, self._cells.width), self._cells.decimals[1].places
        if self.layout.kind is None:
            return [Grid(0, self._rate or ONE, True) for _ in columns]
        unit = ZERO if places is None else Fraction(1, 10**places)
        rate = self._rate and self._rate * self._second
        digits = _SIX_DIGITS if self._second > 1 and not self._axis.counts else 0
        try:
            return [find_grid(partial(self._times, None), unit, rate, digits)] * len(columns)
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
                f"line {error.line}, column {self.layout.time_columns[0] + 1}: the time fits no "
                f"rate; expected {expected}. Nothing is resampled: mend the times, or drop the "
                "column and give --rate",
            ) from None

    def read(self, path: Path) -> Recording:
        cells, layout, places = self._cells, self.layout, self._places
        commented, comments = np.array(list(cells.comments)), list[tuple[int, Fraction]]()
        for number, rows in enumerate(cells.chunks()):
            indices = {
                g: g.indices(rows[:, 1], number * cells.chunk_rows)
                for g in {p.grid for p in places}
            }
            for column, place in enumerate(places, 2):
                place.add(indices[place.grid][~np.isnan(rows[:, column])])
            for row in (
                np.flatnonzero(np.isin(rows[:, 0], commented)).tolist() if cells.comments else ()
            ):
                grid = places[0].grid
                time = exact(grid.first) + int(indices[grid][row]) / grid.rate
                comments.append((int(rows[row, 0]), time * self._second))
        head, tail = self._ends
        origin, start = find_origin(
            layout, self._axis, cells.clock, head * self._second, self._findings
        )
        alike = len({place.stride for place in places if place.count}) < 2
        segments, channels = list[Segment](), list[Channel]()
        kept = {
            column: place
            for column, place in enumerate(places, 2)
            if place.count or layout.channels[column - 2] not in cells.with_words
        }
        for column, place in kept.items():
            samples, rate, at = self._column(column, place, (head, tail), alike=alike)
            at -= origin
            if abs((snapped := nearest(at * rate) / rate) - at) <= self._rounding():
                at = snapped
            channels.append(channel := self._channel(column - 2, samples, rate))
            segments += [
                Segment(max(at, ZERO) + low / rate, (channel.window(low, high + 1),))
                for low, high in samples.stretches()
            ]
        self._note_guesses(list(kept.values()), channels)
        notes = tuple(Annotation(kind="note", text=title) for title in layout.titles)
        notes += tuple(Annotation(at - origin, text=cells.comments[line]) for line, at in comments)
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
        label, unit = self.layout.headings[self.layout.channels[number]]
        label, unit = label or f"ch{number + 1}", usual_spelling(unit or self._options.unit or "")
        lead = lead_code(label, unit)
        spatial = _names(self.layout, self.layout.time_columns).lower().startswith("distance")
        return Channel(
            label, samples, rate, samples.step, ZERO, unit, samples.missing, lead, per_metre=spatial
        )

    def _note_guesses(self, places: list[Placement], channels: list[Channel]) -> None:
        layout, add = self.layout, self._findings.add
        found = doubts(layout.headings, layout.channels, layout.rows, timed=layout.is_timed)
        for rule, message in (*layout.guesses, *found, *scale_doubts(layout.stated, channels)):
            add(rule, None, message)
        unused = (n for time in layout.times[1:] if time.kind != "count" for n in time.columns)
        if names := _names(layout, unused):
            used = _names(layout, layout.time_columns)
            add(
                rules.TIME_COLUMNS,
                None,
                f"the time is that of {used}; left out as further times: {names}",
            )
        if modulus := self._cells.counter.modulus:
            add(
                rules.COUNT_WRAPS, None, f"the count returns from {modulus - 1:,} to 0, and goes on"
            )
        pairs = list(zip(places, channels, strict=True))
        place, fullest = max(pairs, key=lambda pair: pair[0].count / max(1, pair[1].length))
        # At twice the rate of the times, the rows fill half of the samples and one more.
        if 2 * place.count - (place.count >= LEAST_ROWS) * 2 < fullest.length:
            add(
                rules.MOSTLY_MISSING,
                None,
                f"at {short_text(fullest.rate)} Hz, {fullest.length - place.count:,} of "
                f"{fullest.length:,} samples are missing. Check the unit of the time, and --rate",
            )
        stated = None if self._options.rate else layout.stated.rate
        if stated and not any(abs(channel.rate / stated - 1) < _SLACK for channel in channels):
            add(
                rules.RATE_DIFFERS,
                None,
                f"the titles state {short_text(stated)} Hz, but the times give "
                f"{short_text(fullest.rate)} Hz, which is taken",
            )
        if bare := listed(c.label for c in channels if not c.unit and c.lead != STATUS_LEAD):
            self._findings.add(
                rules.NO_UNIT, None, f"no unit is stated for {bare}; --unit gives one"
            )
        if self._axis.is_assumed and (fastest := max(channel.rate for channel in channels)) <= 1:
            message = (
                f"the times were taken as seconds, which gives {short_text(fastest)} Hz; a heading "
                f"such as time (ms), or --rate, says otherwise"
            )
            add(rules.SECONDS_GUESSED, None, message)


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    """How the table was understood. All is at offset 0, since it is worked out from many lines."""
    recording, layout = _read(path, options, findings)
    if layout is None:
        return
    facts: list[tuple[str, object]] = [
        ("encoding", layout.text.codec),
        ("delimiter", layout.delimiter),
        ("decimal_mark", layout.decimal),
        *(("title", title) for title in layout.titles),
        ("first_data_line", layout.skipped + 1),
    ]
    yield from (DumpRow(0, 0, name, 0, b"", value, repr(value)) for name, value in facts)
    roles = {
        n: "further time" for time in layout.times if time.kind != "count" for n in time.columns
    }
    roles |= dict.fromkeys(layout.time_columns, "time") | dict.fromkeys(layout.channels, "channel")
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
