"""An A4 page in millimetres, with the grid, the traces and the text that every layout draws."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfertool.model.samples import Array
from mfertool.model.track import Track
from mfertool.model.units import unit_factor
from mfertool.plot.traces import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAGE_MM = (297, 210)
LEFT, RIGHT, BOTTOM, TOP = 15, 280, 10, 190
# Traces begin after room for a calibration pulse or a time.
TRACE_LEFT, TRACE_MM = 25, 250
PAGE_SECONDS, MM_PER_SECOND, MM_PER_MV = 10, 25, 10
INK, MARK = "#14365c", "#b4431e"


class Scale(NamedTuple):
    """`seconds` from `start` on, across the page from `left`."""

    start: float
    seconds: float
    left: float = TRACE_LEFT
    width: float = TRACE_MM

    def x(self, times: Any) -> Any:
        return self.left + (times - self.start) * (self.width / self.seconds)


class Page:
    """`drawable` makes text from a file safe to draw."""

    def __init__(self, drawable: Callable[[str], str]) -> None:
        from matplotlib.figure import Figure

        self.figure = Figure(figsize=(PAGE_MM[0] / 25.4, PAGE_MM[1] / 25.4))
        self.drawable = drawable
        self.axes = self.panel(0, 0, *PAGE_MM)
        self.axes.set(xlim=(0, PAGE_MM[0]), ylim=(0, PAGE_MM[1]), zorder=1)
        self.axes.set_axis_off()
        self.unnamed = 0  # annotations that had no room for their text

    def panel(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = PAGE_MM
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def text(self, x: float, y: float, text: str, size: float = 8, **style: Any) -> None:
        self.axes.text(x, y, self.drawable(text), size=size, **style)

    def strokes(self, x: Any, low: Any, high: Any, **style: Any) -> None:
        """Upright lines."""
        x, low, high = np.broadcast_arrays(x, low, high)
        ends = np.column_stack([low, high, np.full(len(x), np.nan)])
        self.axes.plot(np.repeat(x, 3), ends.ravel(), **style)

    def grid(self, bottom: int, top: int) -> None:
        for spacing, colour, width in ((1, "#f8d5d2", 0.25), (5, "#eb9f9a", 0.5)):
            style: dict[str, Any] = {"colors": colour, "linewidths": width, "zorder": 0}
            self.axes.vlines(np.arange(LEFT, RIGHT + 1, spacing), bottom, top, **style)
            self.axes.hlines(np.arange(bottom, top + 1, spacing), LEFT, RIGHT, **style)

    def trace(self, trace: Trace, scale: Scale, zero: float, gain: float, **style: Any) -> None:
        """A value of 0 lies at the height `zero`, and `gain` is millimetres to the unit."""
        times, values = trace.times, trace.low
        if trace.envelope:
            times, values = np.repeat(times, 2), np.column_stack([trace.low, trace.high])
            falling = np.diff(trace.mean, append=trace.mean[-1]) < 0
            values = np.where(falling[:, None], values[:, ::-1], values).ravel()
        heights = np.clip(zero + np.clip(values, -1e200, 1e200) * gain, -1e4, 1e4)
        style.setdefault("lw", 0.6)
        self.axes.plot(scale.x(times), heights, color="black", solid_joinstyle="round", **style)


def fitted_gain(track: Track, values: Array, height: float) -> tuple[float, str]:
    """Millimetres to the unit at which the values fit `height`, and that in words."""
    real = values[np.isfinite(values)].clip(-1e200, 1e200)
    span = float(np.ptp(np.percentile(real, [0.05, 99.95]))) if len(real) else 0.0
    if factor := unit_factor(track.unit, "mV"):
        fitting = [gain for gain in (10, 5, 2.5, 1.25) if span * factor * gain <= height]
        if fitting and not 0 < span * factor < 0.2:  # an EEG would be a flat line
            return fitting[0] * float(factor), f"{fitting[0]:g} mm/mV"
    least = max(span / height, 1e-200) if span else 1.0
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)
    return 1 / step, f"{step:g} {track.unit[:10] or 'units'}/mm"
