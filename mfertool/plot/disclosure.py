"""Full disclosure: every beat, a minute or less to a line, on as many pages as it takes."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from mfertool.base.numbers import clock_text
from mfertool.base.text import listed
from mfertool.model.recording import Recording, later
from mfertool.model.track import merge_spans
from mfertool.model.units import base_unit
from mfertool.plot import messages
from mfertool.plot.marks import Marks
from mfertool.plot.paper import BOTTOM, INK, LEFT, RIGHT, TOP, TRACE_LEFT, Page, Scale, fitted_gain
from mfertool.plot.traces import traces

_TRACES_PER_PAGE, _MOST_CHANNELS = 24, 3
_COLUMNS = 1250  # a fifth of a millimetre each
_HALF_MINUTES_UP_TO = 3600


class Disclosure:
    """Lines with no sample in them are left out."""

    def __init__(self, recording: Recording) -> None:
        self._start, self._marks = recording.start, Marks(recording)
        leads = [track for track in recording.channels if base_unit(track.unit) == "V"]
        few = len(recording.channels) <= _MOST_CHANNELS
        self._tracks = (recording.channels if few else leads or recording.channels)[:_MOST_CHANNELS]
        self._seconds = 30 if recording.duration <= _HALF_MINUTES_UP_TO else 60
        self._per_page = _TRACES_PER_PAGE // len(self._tracks)
        self._spans = merge_spans(
            (
                int(first / track.rate // self._seconds),
                int((last - 1) / track.rate // self._seconds) + 1,
            )
            for track in self._tracks
            for first, last in track.spans(1)
        )
        self.page_count = -(-sum(last - first for first, last in self._spans) // self._per_page)
        self._pitch = (TOP - BOTTOM) / _TRACES_PER_PAGE
        others = [track.label for track in recording.channels if track not in self._tracks]
        self.notes = [messages.NO_PLACE(labels=listed(others))] if others else []

    def pages(self, new_page: Callable[[], Page]) -> Iterator[Page]:
        lines = (line * self._seconds for span in self._spans for line in range(*span))
        gains = self._gains()
        for number in range(1, self.page_count + 1):
            page = new_page()
            for row, start in enumerate(islice(lines, self._per_page)):
                self._line(
                    page, Scale(start, self._seconds), TOP - row * len(gains) * self._pitch, gains
                )
            scales = [
                f"{t.label[:16]}: {words}"
                for t, (_, words) in zip(self._tracks, gains, strict=True)
            ]
            page.text(LEFT, 5, "     ".join([f"{self._seconds} s to a line", *scales]))
            page.text(RIGHT, 5, f"Page {number:,} of {self.page_count:,}", ha="right")
            yield page

    def _gains(self) -> list[tuple[float, str]]:
        """One for all pages, so that they compare: that of a middling line, among some."""
        lines = [range(*span) for span in self._spans[:: max(1, len(self._spans) // 9)]]
        starts = [
            line * self._seconds
            for own in lines
            for line in own[:: max(1, len(own) * len(lines) // 9)]
        ]
        tried = [
            traces(self._tracks, start, start + self._seconds, columns=_COLUMNS) for start in starts
        ]
        gains = []
        for number, track in enumerate(self._tracks):
            own = (np.append(line[number].low, line[number].high) for line in tried)
            fitted = sorted(
                fitted_gain(track, values, self._pitch)
                for values in own
                if not np.isnan(values).all()
            )
            gains.append(fitted[len(fitted) // 2] if fitted else (1.0, "no samples"))
        return gains

    def _line(self, page: Page, scale: Scale, top: float, gains: list[tuple[float, str]]) -> None:
        found = traces(self._tracks, scale.start, scale.start + scale.seconds, columns=_COLUMNS)
        pitch = self._pitch * (0.88 if gains[1:] else 1)  # which sets the lines apart
        for row, (trace, (gain, _)) in enumerate(zip(found, gains, strict=True)):
            if not np.isnan(trace.mean).all():
                zero = top - 1.5 - (row + 0.6) * pitch - np.nanmedian(trace.mean) * gain
                page.trace(trace, scale, zero, gain, lw=0.3, gid="line")
        clock = later(self._start, Fraction(scale.start))
        time = f"{clock:%H:%M:%S}" if clock else clock_text(scale.start)
        page.text(TRACE_LEFT - 2, top - 1.5 - 0.7 * pitch, time, 7, ha="right", color=INK)
        self._marks.draw(page, scale, top - 1.5, size=4.5, usual=False)
