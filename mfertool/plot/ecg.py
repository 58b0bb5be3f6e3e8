"""The 12-lead page: 25 mm/s and 10 mm/mV on a millimetre grid."""

import contextlib
from collections.abc import Mapping

import numpy as np

from mfertool.base.errors import DataError
from mfertool.base.messages import Message
from mfertool.base.text import listed
from mfertool.model.leads import TWELVE_LEADS
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.model.units import base_unit, unit_factor
from mfertool.plot import messages
from mfertool.plot.layouts import Layout
from mfertool.plot.marks import Marks
from mfertool.plot.paper import (
    BOTTOM,
    INK,
    LEFT,
    MM_PER_MV,
    MM_PER_SECOND,
    PAGE_SECONDS,
    TOP,
    TRACE_LEFT,
    Page,
    Scale,
)
from mfertool.plot.traces import traces
from mfertool.transforms.derive import derive_leads


def ecg_leads(recording: Recording) -> dict[str, Track]:
    with contextlib.suppress(DataError):
        recording = derive_leads(recording)
    usable = (t for t in recording.channels if t.name in TWELVE_LEADS and base_unit(t.unit) == "V")
    return {track.name: track for track in reversed(list(usable))}


def draw_ecg(
    page: Page, recording: Recording, leads: Mapping[str, Track], layout: Layout
) -> list[Message]:
    """Returns notes on what the page leaves out, or draws at another time than its column's."""
    page.grid(BOTTOM, TOP)
    rows = len(layout.columns[0]) + (0 if layout.rhythm is None else 1)
    duration = float(recording.duration)
    pitch = (TOP - BOTTOM) // rows // 5 * 5
    baselines = [TOP - pitch * row - (pitch + 9) // 10 * 5 for row in range(rows)]
    seconds, marks = PAGE_SECONDS / len(layout.columns), Marks(recording)
    # A short recording, such as one beat, is shown whole in every column.
    sequential = duration > seconds * (len(layout.columns) - 0.5)
    notes = []
    for column, names in enumerate(layout.columns):
        width = seconds * MM_PER_SECOND
        scale = Scale(
            column * seconds if sequential else 0.0, seconds, TRACE_LEFT + column * width, width
        )
        for name, baseline in zip(names, baselines, strict=False):
            if note := _lead(page, leads, name, scale, baseline):
                notes.append(note)
            if column:
                page.strokes(
                    [scale.left] * 2,
                    [baseline - 4, baseline + 1.5],
                    [baseline - 1.5, baseline + 4],
                    color="black",
                    lw=0.7,
                )
    if layout.rhythm:
        _lead(page, leads, layout.rhythm, Scale(0, PAGE_SECONDS), baselines[-1])
    marks.draw(page, Scale(0, PAGE_SECONDS), BOTTOM + 1.5, rows=2)
    for baseline in baselines:  # 1 mV for 200 ms
        heights = baseline + MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
        page.axes.plot(LEFT + np.array([0.5, 2, 2, 7, 7, 8.5]), heights, color="black", lw=0.7)
    shifted = any(note.kind is messages.LEAD_SHIFTED for note in notes)
    if duration > PAGE_SECONDS and not shifted:
        notes.append(messages.EXCERPT(shown=PAGE_SECONDS, duration=duration))
    if others := [track.label for track in recording.channels if track.name not in leads]:
        notes.append(messages.NO_ECG_PLACE(labels=listed(others)))
    first = next(iter(leads.values()))
    derived = [name for name in TWELVE_LEADS if name in leads and leads[name].first.derived]
    facts = ["25 mm/s", "10 mm/mV", f"{float(first.rate):g} Hz", *first.first.filters]
    if derived:
        facts.append(f"derived: {', '.join(derived)}")
    facts.append("true size on A4 at 100%")
    page.text(LEFT, 5.5, "     ".join(facts)[:170])
    return notes


def _lead(
    page: Page, leads: Mapping[str, Track], name: str, scale: Scale, baseline: float
) -> Message | None:
    track, label, note = leads.get(name.lstrip("-")), name, None
    if track is None:
        label, note = f"{name} (absent)", messages.LEAD_ABSENT(lead=name)
    else:
        start, seconds = scale[:2]
        spans = [(a / float(track.rate), b / float(track.rate)) for a, b in track.spans(1)]
        shown = sum(max(0, min(b, start + seconds) - max(a, start)) for a, b in spans)
        if shown < min(seconds, spans[0][1] - spans[0][0]) / 2:  # recorded in a group of its own
            start = spans[0][0]
            label = f"{name} (from {start:g} s)"
            note = messages.LEAD_SHIFTED(lead=name, start=start)
        (trace,) = traces([track], start, start + seconds)
        gain = MM_PER_MV * float(unit_factor(track.unit, "mV") or 1) * (-1 if name[0] == "-" else 1)
        page.trace(trace, scale._replace(start=start), baseline, gain, gid=f"lead-{name}")
    page.text(scale.left + 1, baseline + 6.5, label, 9, weight="bold", color=INK)
    return note
