"""The one model that every reader fills and every writer empties."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypedDict, Unpack

import numpy as np

from mfertool.base.errors import UsageError
from mfertool.base.findings import Findings
from mfertool.base.messages import texts
from mfertool.base.numbers import ZERO
from mfertool.base.text import listed
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import NO_ANNOTATIONS, AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.events import own_meaning
from mfertool.model.filing import Filing
from mfertool.model.leads import ecg_lead
from mfertool.model.patient_parts import Ids, Name
from mfertool.model.runs import Runs
from mfertool.model.track import Track, build_tracks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


Sex = Literal["M", "F", "O"]
SEXES: dict[str, Sex] = {"M": "M", "F": "F", "O": "O"}


@dataclass(frozen=True, slots=True)
class Patient:
    """`age` is in years. `remarks` are what else a source says in its patient field."""

    id: str = ""
    name: str = ""
    sex: Sex | None = None
    birth_date: dt.date | None = None
    age: int | None = None
    age_days: int | None = None
    remarks: str = ""

    @property
    def id_parts(self) -> Ids:
        return Ids.of(self.id)

    @property
    def name_parts(self) -> Name:
        return Name.of(self.name)

    def age_on(self, start: dt.datetime | dt.time | None) -> int | None:
        """In whole years, going by the birth date alone."""
        born = self.birth_date
        if not (born and isinstance(start, dt.datetime) and born <= start.date()):
            return None
        return start.year - born.year - ((start.month, start.day) < (born.month, born.day))

    def differences(self, other: Patient) -> list[str]:
        """The fields that differ, in words. Another spelling of the same parts is no difference."""
        if self == other:
            return []
        a, b = self._meaning(), other._meaning()
        return [name.replace("_", " ") for name in a if a[name] != b[name]]

    def _meaning(self) -> dict[str, object]:
        parts = {"id": self.id_parts, "name": self.name_parts, "remarks": self.remarks.split()}
        return asdict(self) | parts


class PatientFields(TypedDict, total=False):
    """Some fields of a `Patient`, as a reader gathers them."""

    id: str
    name: str
    sex: Sex | None
    birth_date: dt.date | None
    age: int | None
    age_days: int | None
    remarks: str


class Segment(NamedTuple):
    """Channels that begin together, `start` seconds into the recording. They may end apart."""

    start: Fraction
    channels: tuple[Channel, ...]

    @property
    def end(self) -> Fraction:
        shapes = {(channel.length, channel.rate) for channel in self.channels}
        return self.start + max(length / rate for length, rate in shapes)


def segments_of(block: Segment) -> Iterator[Segment]:
    """A block is a segment, or many whose channels share their runs and overlap no other block."""
    if not (block.channels and block.channels[0].runs):
        yield block
        return
    for pieces in zip(*(channel.pieces(block.start) for channel in block.channels), strict=True):
        yield Segment(pieces[0][0], tuple(piece for _, piece in pieces))


def packed_block(block: Segment) -> tuple[Segment, Runs | None]:
    """A block with its runs end to end, and the runs that `Channel.spread` takes to undo that."""
    runs = block.channels[0].runs if block.channels else None
    return Segment(block.start, tuple(channel.packed() for channel in block.channels)), runs


class _Segments:
    """A field that holds blocks, and gives their segments when asked."""

    def __get__(self, recording: Recording | None, owner: object) -> tuple[Segment, ...]:
        if recording is None:
            raise AttributeError("segments")  # which tells dataclasses that there is no default
        return recording._segments

    def __set__(self, recording: Recording, blocks: Iterable[Segment]) -> None:
        vars(recording)["_blocks"] = tuple(blocks)


class _Annotations:
    """A field that takes a table or objects, and gives objects when asked."""

    def __get__(self, recording: Recording | None, owner: object) -> tuple[Annotation, ...]:
        return () if recording is None else recording._annotations

    def __set__(self, recording: Recording, given: Iterable[Annotation]) -> None:
        if isinstance(given, AnnotationTable):
            vars(recording)["annotation_table"] = given
        else:
            vars(recording)["_annotations"] = tuple(given)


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


class RecordingFields(TypedDict, total=False):
    """Some fields of a `Recording`, as a reader gathers them or `changed` takes them."""

    segments: Iterable[Segment]
    start: dt.datetime | dt.time | None
    patient: Patient
    device: str
    annotations: Iterable[Annotation]
    waveform_class: int | None
    title: str
    study_id: str
    technician: str
    remarks: str
    counter: str
    custom_labels: tuple[CustomLabel, ...]
    opaque: tuple[OpaqueElement, ...]
    order: tuple[str, ...]
    parts: tuple[Recording, ...]
    format: str | None
    files: tuple[Path, ...]
    findings: Findings
    filing: Filing


@dataclass(frozen=True)
class Recording:
    """Segments in order of their start, and all that is known about them.

    Segments may overlap in time, but the pieces of one track never do. `start` is a time of day
    where the date is unknown. `order` lists track names where first appearance is not the order.
    `parts` are recordings from the same file that must not be joined to this one.

    `segments` and `annotations` are made on first use from `blocks` and `annotation_table`, which
    hold them as columns. mfertool's own code uses those, and `changed` in place of `replace`.
    """

    segments: _Segments = _Segments()
    start: dt.datetime | dt.time | None = None
    patient: Patient = field(default_factory=Patient)
    device: str = ""
    annotations: _Annotations = _Annotations()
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
    filing: Filing = field(default_factory=Filing, compare=False, repr=False)

    def __post_init__(self) -> None:
        """A label that the recording defines for itself has that meaning wherever it stands."""
        own = {
            (c.annotator, c.symbol): own_meaning(c.symbol, c.meaning) for c in self.custom_labels
        }

        def defined(pattern: Annotation) -> Annotation:
            meaning = pattern.meaning or own.get((pattern.annotator, pattern.symbol), "")
            return replace(pattern, meaning=meaning)

        if own and any(defined(each) != each for each in self.annotation_table.patterns):
            vars(self)["annotation_table"] = self.annotation_table.mapped(defined)
            vars(self).pop("_annotations", None)

    @property
    def blocks(self) -> tuple[Segment, ...]:
        blocks: tuple[Segment, ...] = vars(self)["_blocks"]
        return blocks

    @cached_property
    def _segments(self) -> tuple[Segment, ...]:
        return tuple(segment for block in self.blocks for segment in segments_of(block))

    @cached_property
    def annotation_table(self) -> AnnotationTable:
        return AnnotationTable.of(self._annotations) if self._annotations else NO_ANNOTATIONS

    @cached_property
    def _annotations(self) -> tuple[Annotation, ...]:
        return tuple(self.annotation_table)

    def changed(self, **changes: Unpack[RecordingFields]) -> Recording:
        if not changes:
            return self
        columns: RecordingFields = {"segments": self.blocks, "annotations": self.annotation_table}
        return replace(self, **columns | changes)

    @property
    def segment_count(self) -> int:
        runs = (block.channels[0].runs for block in self.blocks)
        return sum(len(each.offsets) if each else 1 for each in runs)

    @cached_property
    def channels(self) -> list[Track]:
        """Each channel across all segments."""
        return build_tracks(self.blocks, self.order)

    @cached_property
    def duration(self) -> Fraction:
        """Seconds from the start to the end of the last sample."""
        return max((block.end for block in self.blocks), default=ZERO)

    @cached_property
    def stored_count(self) -> int:
        """How many of the samples come from a file, as against filler."""
        return sum(c.samples.stored for block in self.blocks for c in block.channels)

    @property
    def warnings(self) -> list[str]:
        return texts(each for each in self.findings.messages() if each.severity == "warning")

    def channel(self, key: str | int) -> Track:
        """The channel with this label, or at this index from 0. `select` counts from 1."""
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
        return self.changed(
            start=later(self.start, seconds),
            segments=(block._replace(start=block.start - seconds) for block in self.blocks),
            annotations=self.annotation_table.shifted(-seconds),
        )


def elapsed(first: dt.datetime, second: dt.datetime) -> Fraction:
    """The seconds from `first` to `second`, exactly."""
    return Fraction((second - first) // dt.timedelta(microseconds=1), 10**6)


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


def start_at(
    date: dt.date | None, hour: int, minute: int, second: int, microsecond: int = 0
) -> dt.datetime | dt.time:
    """Seconds from 60 up carry into the minute, hour and date. Else raises ValueError."""
    time = dt.time(hour, minute, 0, microsecond)
    start = later(dt.datetime.combine(date, time) if date else time, Fraction(second))
    if start is None or not 0 <= second < 256:
        raise ValueError(second)
    return start
