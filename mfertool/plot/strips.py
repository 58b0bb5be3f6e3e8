"""Any recording as stacked strips, with units, gaps and annotations."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mfertool.base.progress import Progress
from mfertool.base.text import counted
from mfertool.model.recording import Recording
from mfertool.plot.traces import Trace, traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STRIPS = 32
_LABELLED_ANNOTATIONS = 40
_CLOCK_STEPS = (10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_INK, _BAND, _MARK = "#14365c", "#5f8cbd", "#b4431e"


def draw_strips(
    figure: "Figure", recording: Recording, drawable: Callable[[str], str], progress: Progress
) -> list[str]:
    from matplotlib.ticker import MaxNLocator

    tracks, duration = recording.channels[:MAX_STRIPS], float(recording.duration)
    rows = figure.subplots(len(tracks), 1, sharex=True, squeeze=False)[:, 0]
    figure.subplots_adjust(left=0.125, right=0.97, top=0.86, bottom=0.08, hspace=0.14)
    found = traces(tracks, 0, duration, progress)
    for axes, track, trace in zip(rows, tracks, found, strict=True):
        _strip(axes, trace, duration, 0.5 / float(track.rate))
        label, unit = drawable(track.label)[:20], drawable(track.unit)[:10]
        label += ("\n" if len(tracks) <= 16 else " ") + f"({unit})" if unit else ""
        axes.set_ylabel(label, rotation=0, ha="right", va="center", size=8)
        axes.yaxis.set_major_locator(MaxNLocator(3 if len(tracks) <= 12 else 1, min_n_ticks=1))
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.align_ylabels()
    _time_axis(rows[-1], duration, tracks[0].first.per_metre)
    notes = _annotations(list(rows), recording, duration, drawable)
    if any(trace.envelope for trace in found):
        figure.text(
            0.97, 0.02, "Each column spans the lowest and highest sample in it", ha="right", size=7
        )
        notes.append("drawn as an envelope; --start and --duration show single beats")
    if (rest := len(recording.channels) - len(tracks)) > 0:
        notes.append(f"{counted(rest, 'channel')} did not fit on the page; choose with --channels")
    return notes


def _strip(axes: "Axes", trace: Trace, duration: float, half_interval: float) -> None:
    low, high = (np.clip(values, -1e300, 1e300) for values in (trace.low, trace.high))
    if trace.envelope:
        axes.fill_between(trace.times, low, high, color=_BAND, lw=0.4, step="mid")
    else:
        axes.plot(trace.times, low, color=_INK, lw=0.6, marker="." if len(low) < 100 else "")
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


def _time_axis(axes: "Axes", duration: float, per_metre: bool) -> None:
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    if per_metre or duration <= 120:
        axes.set_xlabel(
            "Distance (m)" if per_metre else "Time (s); grey where samples are missing", size=8
        )
        return
    step = next(
        (s for s in _CLOCK_STEPS if duration / s <= 12), 86400 * (duration // (86400 * 12) + 1)
    )
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda s, _: f"{int(s // 3600)}:{int(s // 60 % 60):02d}:{int(s % 60):02d}")
    )
    axes.set_xlabel("Time (h:mm:ss); grey where samples are missing", size=8)


def _annotations(
    rows: list["Axes"], recording: Recording, duration: float, drawable: Callable[[str], str]
) -> list[str]:
    shown = [a for a in recording.annotations if a.time is not None and 0 <= a.time <= duration]
    top = rows[0].get_xaxis_transform()
    if len(shown) > _LABELLED_ANNOTATIONS:
        columns = np.unique(np.rint([float(a.time or 0) / duration * 2000 for a in shown]))
        rows[0].vlines(
            columns * duration / 2000, 1.02, 1.1, _MARK, lw=0.4, transform=top, clip_on=False
        )
        return [f"{len(shown):,} annotations are drawn as ticks; a shorter --duration names them"]
    for number, annotation in enumerate(sorted(shown, key=lambda a: a.time or 0)):
        time = float(annotation.time or 0)
        for axes in rows:
            axes.axvline(time, color=_MARK, lw=0.4, alpha=0.6)
            if annotation.duration:
                axes.axvspan(
                    time,
                    min(duration, time + float(annotation.duration)),
                    color=_MARK,
                    alpha=0.07,
                    lw=0,
                )
        rows[0].annotate(
            drawable(str(annotation))[:32],
            (time, 1),
            (0, 2 + 8 * (number % 3)),
            top,
            "offset points",
            ha="right" if time > 0.9 * duration else "left",
            size=6.5,
            color=_MARK,
        )
    return []
