"""Any recording as stacked strips, with units, gaps and annotations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mfertool.base.messages import Message
from mfertool.base.numbers import clock_text
from mfertool.base.progress import Progress
from mfertool.base.text import counted
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.plot import messages
from mfertool.plot.marks import Marks
from mfertool.plot.paper import BOTTOM, INK, RIGHT, TOP, Page, Scale
from mfertool.plot.traces import Trace, traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STRIPS = 32
_CLOCK_STEPS = (10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_BAND = "#b5cde6"
ENVELOPE_KEY = "The band spans the lowest and highest samples, and the line is their mean"


def draw_strips(page: Page, recording: Recording, progress: Progress) -> list[Message]:
    tracks, duration = recording.channels[:MAX_STRIPS], float(recording.duration)
    found = traces(tracks, 0, duration, progress)
    stack(page, recording, tracks, found, BOTTOM + 7)
    notes = []
    if any(trace.envelope for trace in found):
        page.text(RIGHT, 4, ENVELOPE_KEY, 7, ha="right")
        notes.append(messages.ENVELOPE())
    if (rest := len(recording.channels) - len(tracks)) > 0:
        notes.append(messages.NO_ROOM(channels=counted(rest, "channel")))
    return notes


def stack(
    page: Page, recording: Recording, tracks: Sequence[Track], found: Sequence[Trace], bottom: float
) -> Scale:
    """The whole recording, a strip for each track, from under the annotations to `bottom`."""
    from matplotlib.ticker import MaxNLocator

    scale, top = Scale(0, float(recording.duration), 40, RIGHT - 40), TOP - 8
    pitch = (top - bottom) / len(tracks)
    for number, (track, trace) in enumerate(zip(tracks, found, strict=True)):
        axes = page.panel(scale.left, top - (number + 1) * pitch, scale.width, pitch * 0.86)
        _strip(axes, trace, scale.seconds, 0.5 / float(track.rate))
        _time_axis(axes, scale.seconds, track.first.per_metre, labelled=track is tracks[-1])
        label = track.label[:16]
        if track.unit:
            label += ("\n" if pitch > 7 else " ") + f"({track.unit[:10]})"
        lines = "\n".join(map(page.drawable, label.split("\n")[:2]))
        page.axes.text(
            scale.left - 11, top - (number + 0.57) * pitch, lines, size=7.5, ha="right", va="center"
        )
        axes.yaxis.set_major_locator(
            MaxNLocator(3 if pitch > 14 else 2 if pitch > 8 else 1, min_n_ticks=1)
        )
        axes.ticklabel_format(axis="y", useOffset=False)
    Marks(recording).draw(page, scale, top, rows=3, usual=scale.seconds <= 60)
    return scale


def _strip(axes: "Axes", trace: Trace, duration: float, half_interval: float) -> None:
    low, high = (np.clip(values, -1e300, 1e300) for values in (trace.low, trace.high))
    if trace.envelope:
        axes.fill_between(trace.times, low, high, color=_BAND, lw=0.4, step="mid")
        axes.plot(trace.times, trace.mean, color=INK, lw=0.5)
    else:
        axes.plot(trace.times, low, color=INK, lw=0.6, marker="." if len(low) < 100 else "")
    half = (trace.times[1] - trace.times[0]) / 2 if len(low) > 1 else half_interval
    edges = np.flatnonzero(np.diff(np.isnan(low), prepend=False, append=False)).reshape(-1, 2)
    gaps = [(trace.times[first] - half, (last - first) * 2 * half) for first, last in edges]
    axes.broken_barh(
        gaps, (0, 1), transform=axes.get_xaxis_transform(), color="#d9d9d9", lw=0.5, zorder=0
    )
    axes.set_xlim(0, duration)
    axes.tick_params(labelsize=7, length=2)
    axes.grid(axis="x", color="#ececec", lw=0.5)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _time_axis(axes: "Axes", duration: float, per_metre: bool, *, labelled: bool) -> None:
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    title = "Distance (m)" if per_metre else "Time (s); grey where samples are missing"
    if not per_metre and duration > 120:
        days = 86400 * (duration // (86400 * 12) + 1)
        axes.xaxis.set_major_locator(
            MultipleLocator(next((s for s in _CLOCK_STEPS if duration / s <= 12), days))
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: clock_text(seconds)))
        title = title.replace("(s)", "(h:mm:ss)")
    axes.tick_params(labelbottom=labelled)
    axes.set_xlabel(title * labelled, size=7.5, labelpad=2)
