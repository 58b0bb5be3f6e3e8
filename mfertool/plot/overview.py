"""A long recording on one page: all of it above, and below ten seconds that show beats."""

from collections.abc import Sequence

import numpy as np

from mfertool.base.messages import Message
from mfertool.base.numbers import clock_text
from mfertool.base.progress import Progress
from mfertool.base.text import listed
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.model.units import base_unit
from mfertool.plot import messages
from mfertool.plot.marks import Marks
from mfertool.plot.paper import (
    BOTTOM,
    INK,
    LEFT,
    PAGE_SECONDS,
    RIGHT,
    TOP,
    TRACE_LEFT,
    Page,
    Scale,
    fitted_gain,
)
from mfertool.plot.strips import ENVELOPE_KEY, stack
from mfertool.plot.traces import Trace, traces

_MOST_STRIPS, _MOST_DETAILS = 8, 6
_DETAIL_TOP = 110
_SECONDS_PER_COLUMN = 2  # so that each holds a beat, and the band's edges are a trend


def draw_overview(page: Page, recording: Recording, progress: Progress) -> list[Message]:
    waves = [track for track in recording.channels if not track.first.status] or recording.channels
    tracks, duration = waves[:_MOST_STRIPS], float(recording.duration)
    columns = int(min(1000, max(50, duration / _SECONDS_PER_COLUMN)))
    found = traces(tracks, 0, duration, progress, columns)
    whole = stack(page, recording, tracks, found, _DETAIL_TOP + 17)
    scale = Scale(_first_whole_window(tracks[0], found[0]), PAGE_SECONDS)
    edges = whole.x(np.array([scale.start, min(duration, scale.start + PAGE_SECONDS)]))
    page.axes.fill_between(
        edges + np.array([0, 0.3]), _DETAIL_TOP + 17, TOP - 9, color="#f2b705", alpha=0.35, lw=0
    )
    _draw_detail(page, tracks[:_MOST_DETAILS], scale)
    Marks(recording).draw(page, scale, _DETAIL_TOP + 1, rows=2)
    key = (
        f"On the grid: {PAGE_SECONDS} s from {clock_text(scale.start)}, marked above in yellow, "
        "at 25 mm/s on A4"
    )
    page.text(LEFT, 5.5, key)
    page.text(RIGHT, 5.5, ENVELOPE_KEY, 7, ha="right")
    notes = []
    if duration > PAGE_SECONDS:
        notes.append(messages.DETAIL_EXCERPT(shown=PAGE_SECONDS, duration=duration))
    if others := [track.label for track in recording.channels if track not in tracks]:
        notes.append(messages.NO_PLACE(labels=listed(others)))
    return notes


def _first_whole_window(track: Track, overview: Trace) -> float:
    """Of some that are tried, the first ten seconds that have every sample and are not flat."""
    starts = np.unique(np.floor(overview.times[~np.isnan(overview.low)])).tolist()
    first = track.spans(1)[0][0] / float(track.rate)
    for start in [first, *starts[:: max(1, len(starts) // 50)]]:
        (trace,) = traces([track], start, start + PAGE_SECONDS)
        if len(trace.low) and trace.high.max() > trace.low.min():  # false with any NaN
            return float(start)
    return first


def _draw_detail(page: Page, tracks: Sequence[Track], scale: Scale) -> None:
    page.grid(BOTTOM, _DETAIL_TOP)
    pitch = (_DETAIL_TOP - BOTTOM) / len(tracks)
    for row, trace in enumerate(traces(tracks, scale.start, scale.start + scale.seconds)):
        track, middle = tracks[row], _DETAIL_TOP - (row + 0.5) * pitch
        values = np.append(trace.low, trace.high).clip(-1e200, 1e200)
        gain, words = fitted_gain(track, values, pitch - 1)
        if not np.isnan(values).all():
            low, high = np.nanmin(values), np.nanmax(values)
            page.trace(
                trace,
                scale,
                middle - (low + high) / 2 * gain,
                gain,
                gid=f"detail-{row + 1}",
                marker="." if len(trace.low) < 50 else "",
            )
            if base_unit(track.unit) != "V":
                words += f"\n{low:.4g} to {high:.4g}"
        page.text(
            TRACE_LEFT - 1, middle + 1, track.label[:10], weight="bold", color=INK, ha="right"
        )
        for number, line in enumerate(words.split("\n"), 1):
            page.text(TRACE_LEFT - 1, middle + 0.5 - 2.6 * number, line, 6, color=INK, ha="right")
