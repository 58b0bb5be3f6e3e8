"""Compare all of two recordings but their samples. No message quotes the patient's details."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from mfertool.base.numbers import short_text
from mfertool.base.text import listed
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.leads import evident_class
from mfertool.model.recording import Recording
from mfertool.model.track import Track

# The kind of difference, a message, and the channel.
Found = tuple[Literal["label", "annotation", "patient", "device", "field"], str, str | None]
_CHANNEL_FIELDS = ("lead", "status", "filters", "transducer", "description", "skew_ns")
_FIELDS = ("title", "study_id", "technician", "remarks", "counter")
_LISTED = 10


def plain_name(track: Track) -> str:
    """Without the type that EDF+ puts before a pair of electrodes."""
    return track.name.removeprefix("EEG ") if track.first.lead else track.name


def differences(
    a: Recording, b: Recording, pairs: Sequence[tuple[Track, Track]]
) -> Iterator[Found]:
    for first, second in pairs:
        for name in _CHANNEL_FIELDS:
            if (x := getattr(first.first, name)) != (y := getattr(second.first, name)):
                kind: Any = "label" if name == "lead" else "field"
                yield kind, f"{first.label}: {name} is {x!r} in A and {y!r} in B", first.label
    if names := a.patient.differences(b.patient):
        yield "patient", f"the patient differs in {listed(names)}", None
    if a.device != b.device:
        yield "device", f"the device is {a.device!r} in A and {b.device!r} in B", None
    names = [name for name in _FIELDS if getattr(a, name) != getattr(b, name)]
    if _waveform_class(a) != _waveform_class(b):
        names.append("waveform_class")
    for name in names:
        yield "field", f"the {name.replace('_', ' ')} differs", None
    yield from _annotations(a.annotation_table, b.annotation_table)


def _waveform_class(recording: Recording) -> int:
    return recording.waveform_class or evident_class(track.name for track in recording.channels)


def _annotations(a: AnnotationTable, b: AnnotationTable) -> Iterator[Found]:
    """Their order does not count, since each format has its own."""
    if not (both := a + b):
        return
    times, sides = both.times.reduced(), np.repeat([1, -1], [len(a), len(b)])
    columns = (both.which, times.tops, times.bottoms)
    order = np.lexsort(
        [np.unique(c, return_inverse=True)[1] if c.dtype == object else c for c in columns]
    )
    new = np.zeros(len(order), bool)
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    firsts = np.append(0, np.flatnonzero(new))
    surplus = np.add.reduceat(sides[order], firsts)
    if not surplus.any():
        return
    in_a, in_b = (int(np.maximum(sign * surplus, 0).sum()) for sign in (1, -1))
    counts = f"{in_a:,} of {len(a):,} annotations in A and {in_b:,} of {len(b):,} in B"
    yield "annotation", f"{counts} have no equal", None
    rows, signs = order[firsts[surplus != 0]], surplus[surplus != 0]
    earliest = np.argsort(np.nan_to_num(times[rows].floats(), nan=-np.inf), kind="stable")[:_LISTED]
    for annotation, sign in zip(both[rows[earliest]], signs[earliest], strict=True):
        when = "" if annotation.time is None else f" at {short_text(annotation.time)} s"
        lasting = "" if annotation.duration is None else f" for {short_text(annotation.duration)} s"
        side = "A" if sign > 0 else "B"
        yield (
            "annotation",
            f"only in {side}{when}{lasting}: {str(annotation)[:80]}",
            annotation.channel,
        )
