"""The one model that every reader fills and every writer empties."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mfertool.base.errors import UsageError
from mfertool.base.findings import Findings
from mfertool.base.numbers import ZERO
from mfertool.base.text import listed
from mfertool.model.channel import Channel
from mfertool.model.events import code_name
from mfertool.model.leads import ecg_lead
from mfertool.model.track import Track, build_tracks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

AnnotationKind = Literal["event", "information", "measurement", "condition", "note", "drift"]


@dataclass(frozen=True, slots=True)
class Annotation:
    """An event, measurement or note. With no time it holds for the whole recording.

    `code`, `details` and `group` are MFER's. `symbol`, `subtype`, `number` and `annotator` are
    WFDB's, and so is `signal`, the signal number where no `channel` name can stand for it.
    """

    time: Fraction | None = None
    duration: Fraction | None = None
    text: str = ""
    kind: AnnotationKind = "event"
    channel: str | None = None
    code: int = 0
    details: tuple[int, int] = (0, 0)
    group: int | None = None
    symbol: str = ""
    subtype: int = 0
    number: int = 0
    signal: int = 0
    annotator: str = ""

    @property
    def title(self) -> str:
        """What the annotation's code or symbol says, without its free text."""
        if self.kind == "drift":
            return "Clock drift, stated start in seconds"
        if self.code in (0, 0xFFFF):
            return self.symbol
        return code_name(self.kind, self.code) or f"{self.kind.capitalize()} {self.code:04X}h"

    def __str__(self) -> str:
        text = self.text.replace("^", " ") if self.kind == "measurement" else self.text
        return ": ".join(filter(None, (self.title, text.strip())))


@dataclass(frozen=True, slots=True)
class Patient:
    """`age` is in years. `remarks` are what else a source says in its patient field."""

    id: str = ""
    name: str = ""
    sex: Literal["M", "F", "O"] | None = None
    birth_date: dt.date | None = None
    age: int | None = None
    age_days: int | None = None
    remarks: str = ""


class Segment(NamedTuple):
    """Channels that begin together, `start` seconds into the recording. They may end apart."""

    start: Fraction
    channels: tuple[Channel, ...]

    @property
    def end(self) -> Fraction:
        shapes = {(channel.length, channel.rate) for channel in self.channels}
        return self.start + max(length / rate for length, rate in shapes)


class CustomLabel(NamedTuple):
    """A WFDB annotation type that an annotation file defines for itself."""

    annotator: str
    code: int
    symbol: str
    meaning: str


class OpaqueElement(NamedTuple):
    """An MFER element that only MFER has a place for, such as a private tag."""

    tag: int
    value: bytes
    little_endian: bool = False
    channel: str | None = None


@dataclass(frozen=True)
class Recording:
    """Segments in order of their start, and all that is known about them.

    Segments may overlap in time, but the pieces of one track never do. `start` is a time of day
    where the date is unknown. `order` lists track names where first appearance is not the order.
    `parts` are recordings from the same file that must not be joined to this one.
    """

    segments: tuple[Segment, ...]
    start: dt.datetime | dt.time | None = None
    patient: Patient = field(default_factory=Patient)
    device: str = ""
    annotations: tuple[Annotation, ...] = ()
    waveform_class: int | None = None
    title: str = ""
    study_id: str = ""
    technician: str = ""
    remarks: str = ""
    counter: str = ""  # WFDB's counter frequency and base, as in "999.56(0)"
    custom_labels: tuple[CustomLabel, ...] = ()
    opaque: tuple[OpaqueElement, ...] = ()
    order: tuple[str, ...] = ()
    parts: tuple[Recording, ...] = ()
    format: str | None = field(default=None, compare=False)
    files: tuple[Path, ...] = field(default=(), compare=False)
    findings: Findings = field(default_factory=Findings, compare=False, repr=False)

    @cached_property
    def channels(self) -> list[Track]:
        """Each channel across all segments."""
        return build_tracks(self.segments, self.order)

    @cached_property
    def duration(self) -> Fraction:
        """Seconds from the start to the end of the last sample."""
        return max((segment.end for segment in self.segments), default=ZERO)

    @cached_property
    def stored_count(self) -> int:
        """How many of the samples come from a file, as against filler."""
        return sum(c.samples.stored for segment in self.segments for c in segment.channels)

    @property
    def warnings(self) -> list[str]:
        return self.findings.warnings()

    def channel(self, key: str | int) -> Track:
        """The channel with this label, or at this index from 0."""
        if isinstance(key, int):
            return self.channels[key]
        lead = ecg_lead(key)
        found = (
            [track for track in self.channels if track.label == key]
            or [track for track in self.channels if track.label.casefold() == key.casefold()]
            or [track for track in self.channels if lead and track.first.lead == lead]
        )
        if len(found) > 1:
            numbers = " and ".join(str(self.channels.index(track) + 1) for track in found)
            raise UsageError(
                f"the label {key!r} is ambiguous: channels {numbers} have it. Choose by number."
            )
        if not found:
            labels = listed((track.label for track in self.channels), 40)
            raise UsageError(f"no channel is labelled {key!r}. The channels are: {labels}.")
        return found[0]

    @classmethod
    def from_arrays(
        cls,
        arrays: dict[str, ArrayLike],
        *,
        rate: float | Fraction,
        resolution: float | Fraction = 1,
        unit: str = "",
        missing: int | None = None,
        start: dt.datetime | None = None,
        annotations: Sequence[Annotation] = (),
    ) -> Recording:
        """A recording of one segment, from stored samples by label, all sampled alike."""
        channels = tuple(
            Channel.from_array(
                label, np.asarray(values), rate=rate, step=resolution, unit=unit, missing=missing
            )
            for label, values in arrays.items()
        )
        segments = (Segment(ZERO, channels),) if channels else ()
        return cls(segments, start=start, annotations=tuple(annotations))

    def with_origin_at(self, seconds: Fraction) -> Recording:
        """The same recording, counted from `seconds`; no sample moves on the clock."""
        if not seconds:
            return self
        return replace(
            self,
            start=later(self.start, seconds),
            segments=tuple(s._replace(start=s.start - seconds) for s in self.segments),
            annotations=tuple(
                a if a.time is None else replace(a, time=a.time - seconds) for a in self.annotations
            ),
        )


def later(start: dt.datetime | dt.time | None, seconds: Fraction) -> dt.datetime | dt.time | None:
    """`start` moved by `seconds`, to the microsecond; None beyond the calendar."""
    if start is None:
        return None
    try:
        delta = dt.timedelta(microseconds=round(seconds * 10**6))
        if isinstance(start, dt.datetime):
            return start + delta
        return (dt.datetime.combine(dt.date(5000, 1, 1), start) + delta).time()
    except OverflowError:
        return None
