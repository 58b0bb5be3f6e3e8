"""The 12-lead page: 25 mm/s and 10 mm/mV on a millimetre grid, in page millimetres."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mfertool.model.track import Track
from mfertool.model.units import unit_factor
from mfertool.plot.layouts import Layout
from mfertool.plot.traces import traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAGE_MM = (297, 210)
PAGE_SECONDS = 10
_MM_PER_SECOND, _MM_PER_MV = 25, 10
_LEFT, _RIGHT, _BOTTOM, _TOP = 15, 280, 10, 190
_PULSE_MM = 10


def draw_ecg(
    figure: "Figure", leads: Mapping[str, Track], layout: Layout, duration: float
) -> list[str]:
    """Returns notes on leads that could not be drawn at their column's time."""
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_MM[0]), ylim=(0, PAGE_MM[1]))
    axes.set_axis_off()
    _grid(axes)
    rows = len(layout.columns[0]) + (layout.rhythm is not None)
    pitch = (_TOP - _BOTTOM) // rows // 5 * 5
    baselines = [_TOP - pitch * row - (pitch + 9) // 10 * 5 for row in range(rows)]
    seconds = PAGE_SECONDS / len(layout.columns)
    # A short recording, such as one beat, is shown whole in every column.
    sequential = duration > seconds * (len(layout.columns) - 0.5)
    notes = []
    for column, names in enumerate(layout.columns):
        left = _LEFT + _PULSE_MM + column * seconds * _MM_PER_SECOND
        for name, baseline in zip(names, baselines, strict=False):
            start = column * seconds if sequential else 0.0
            if note := _lead(axes, leads, name, (left, baseline), start, seconds):
                notes.append(note)
            if column:
                axes.vlines(
                    [left] * 2,
                    [baseline - 4, baseline + 1.5],
                    [baseline - 1.5, baseline + 4],
                    "black",
                    lw=0.7,
                )
    if layout.rhythm:
        _lead(axes, leads, layout.rhythm, (_LEFT + _PULSE_MM, baselines[-1]), 0, PAGE_SECONDS)
    for baseline in baselines:  # 1 mV for 200 ms
        x, y = (
            _LEFT + np.array([0.5, 2, 2, 7, 7, 8.5]),
            baseline + _MM_PER_MV * np.array([0, 0, 1, 1, 0, 0]),
        )
        axes.plot(x, y, color="black", lw=0.7)
    return notes


def _grid(axes: "Axes") -> None:
    for spacing, colour, width in ((1, "#f8d5d2", 0.25), (5, "#eb9f9a", 0.5)):
        style = {"colors": colour, "linewidths": width, "zorder": 0}
        axes.vlines(np.arange(_LEFT, _RIGHT + 1, spacing), _BOTTOM, _TOP, **style)  # type: ignore[arg-type]
        axes.hlines(np.arange(_BOTTOM, _TOP + 1, spacing), _LEFT, _RIGHT, **style)  # type: ignore[arg-type]


def _lead(
    axes: "Axes",
    leads: Mapping[str, Track],
    name: str,
    origin: tuple[float, float],
    start: float,
    seconds: float,
) -> str | None:
    track, label, note = leads.get(name.lstrip("-")), name, None
    if track is None:
        label, note = f"{name} (absent)", f"lead {name} is absent"
    else:
        spans = [(a / float(track.rate), b / float(track.rate)) for a, b in track.spans(1)]
        shown = sum(max(0, min(b, start + seconds) - max(a, start)) for a, b in spans)
        if shown < min(seconds, spans[0][1] - spans[0][0]) / 2:  # recorded in a group of its own
            start = spans[0][0]
            label, note = f"{name} (from {start:g} s)", f"lead {name} is drawn from {start:g} s"
        (trace,) = traces([track], start, start + seconds)
        scale = (
            _MM_PER_MV * float(unit_factor(track.unit, "mV") or 1) * (-1 if name[0] == "-" else 1)
        )
        times, values = trace.times, trace.low
        if trace.envelope:
            times, values = np.repeat(times, 2), np.column_stack([trace.low, trace.high]).ravel()
        x, y = origin[0] + (times - start) * _MM_PER_SECOND, origin[1] + values * scale
        axes.plot(x, y, color="black", lw=0.6, solid_joinstyle="round", gid=f"lead-{name}")
    axes.text(origin[0] + 1, origin[1] + 6.5, label, size=9, weight="bold", color="#14365c")
    return note
