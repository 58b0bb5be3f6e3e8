"""Read a DICOM waveform object into a recording and its parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from mfertool.base.findings import NOT_A_RECORDING, PAST_LIMIT, FaultError, Findings
from mfertool.base.limits import MAX_CHANNELS, MAX_PARTS
from mfertool.base.numbers import ZERO, nearest, short_text
from mfertool.base.text import listed
from mfertool.codec import carry
from mfertool.codec.reading import ReadOptions, Region, Strand
from mfertool.codec.storage import SourceFile
from mfertool.codec.survey import survey
from mfertool.codec.timeline import Lane, tidy
from mfertool.formats.dicom import rules
from mfertool.formats.dicom.annotations import read_item
from mfertool.formats.dicom.attributes import Attributes, open_object
from mfertool.formats.dicom.classes import CLASSES, Shape
from mfertool.formats.dicom.elements import Framing
from mfertool.formats.dicom.filing import read_filing, waveform_class_of, with_groups
from mfertool.formats.dicom.groups import Group, read_group
from mfertool.formats.dicom.identity import read_identity, start_doubt
from mfertool.formats.dicom.patient import as_in_the_source
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.filing import Code
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording, Segment

# These say how the object is stored and filed, which a conversion says anew.
_OF_THE_FILE = re.compile(
    r"UID$|^Modality$|^(Series|Instance|WaveformChannel)Number$|^InstanceCreation|^\(....,0000\)$|"
    r"Padding$"
)


@dataclass(eq=False, repr=False)
class _Part:
    kind: int | None
    number: int | None  # where our own text states it
    lane: Lane = field(default_factory=Lane)
    groups: list[Group] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    tables: list[AnnotationTable] = field(default_factory=list)


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    return _read(path, options, findings)[0]


def check_samples(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    """Read the object and every sample of it."""
    recording, parts = _read(path, options, findings)
    for group in (group for part in parts for group in part.groups):
        survey(group.channels)
    return recording


def _check_file(framing: Framing, findings: Findings) -> None:
    if not (framing.has_preamble and framing.meta):
        kind = "explicit" if framing.explicit else "implicit"
        message = f"the file has no preamble or file header; expected both. It is read as {kind} VR"
        findings.add(rules.NO_FILE_HEADER, 0, message)
    if framing.further is not None:
        message = (
            "a further DICOM file begins here, and is left out; to convert it, save the bytes from "
            "here on as a file of their own"
        )
        findings.add(rules.FURTHER_OBJECT, framing.further, message)
        findings.samples_lost = True


def _read(
    path: Path, options: ReadOptions, findings: Findings
) -> tuple[Recording | None, list[_Part]]:
    try:
        top = open_object(SourceFile(path), options.encoding, findings)
        for fault in top.framing.damage:
            fault.report(findings)
        _check_file(top.framing, findings)
        known = len(top.framing.damage)
        groups = list(_groups(top, findings, salvage=options.salvage))
        parts = _sort_into_parts([group for group in groups if group and group.channels], findings)
        recording = _recording(top, groups, parts, findings) if parts else None
        for fault in top.framing.damage[known:]:
            fault.report(findings)
    except FaultError as fault:
        fault.report(findings)
        return None, []
    if recording is None and findings.blocked is None:
        findings.add(NOT_A_RECORDING, 0, "the DICOM object holds no samples")
    return recording, parts


def _groups(top: Attributes, findings: Findings, *, salvage: bool) -> Iterator[Group | None]:
    channels = 0
    for number, item in enumerate(top.items("WaveformSequence"), 1):
        try:
            group = read_group(item, findings, salvage=salvage)
        except ValueError as error:
            findings.add(rules.BAD_GROUP, item.offset, f"group {number}: {error}")
            group = None
        channels += len(group.channels) if group and group.channels else 1
        if channels > MAX_CHANNELS:
            raise FaultError(
                PAST_LIMIT,
                item.offset,
                f"the groups are past the limit of {MAX_CHANNELS:,} channels in all",
            )
        yield group


def _sort_into_parts(groups: list[Group], findings: Findings) -> list[_Part]:
    """A beat is a part of its own, and so is a group that repeats the time of a lead."""
    parts: list[_Part] = []
    for group in sorted(groups, key=lambda group: group.start):
        number = group.carried["part"] if type(group.carried.get("part")) is int else None
        alike = (p for p in parts if (p.number, p.kind) == (number, group.kind))
        joins = group.kind != BEAT_CLASS
        part = next(
            (p for p in alike if number or (joins and p.lane.accepts(group.start, group.channels))),
            None,
        )
        if part is None:
            if len(parts) == MAX_PARTS:
                raise FaultError(
                    PAST_LIMIT, group.offset, f"more than the limit of {MAX_PARTS} parts"
                )
            parts.append(part := _Part(group.kind, number))
        joins_lane = number is None
        start = part.lane.place(group.start, tuple(group.channels)) if joins_lane else group.start
        if start != group.start:
            message = (
                f"the group overlaps the last; it now starts at {short_text(start)} s, with every "
                f"sample"
            )
            findings.add(rules.OVERLAP, group.offset, message)
            group.start = start
        part.groups.append(group)
        part.segments += [
            Segment(group.start + delay, (channel,))
            for channel, delay in zip(group.channels, group.delays, strict=True)
        ]
    return sorted(
        parts, key=lambda part: (part.number or 0, part.kind is not None, part.groups[0].offset)
    )


def _recording(
    top: Attributes, groups: list[Group | None], parts: list[_Part], findings: Findings
) -> Recording:
    def unreadable(keyword: str) -> None:
        element = top.element(keyword)
        findings.add(
            rules.BAD_VALUE,
            element.offset if element else 0,
            f"{keyword} cannot be read, and is left out",
        )

    identity = read_identity(top.text, unreadable)
    carried = (group.carried.get("patient") for group in groups if group)
    patient = as_in_the_source(identity.patient, top, carried)
    if identity.start is not None and (doubt := start_doubt(top.text)):
        findings.add(rules.START, 0, doubt)
    codes: dict[str, Code] = {}
    homes = {group: part for part in parts for group in part.groups}
    for item in top.items("WaveformAnnotationSequence"):
        try:
            if found := read_item(item, groups, identity.start, codes):
                homes.get(found[0], parts[0]).tables.append(found[1])
        except ValueError as error:
            findings.add(rules.BAD_VALUE, item.offset, f"an annotation is left out: {error}")
    filing = read_filing(top, patient.id, identity.patient, codes)
    identity = identity.changed(
        patient=patient, filing=filing, waveform_class=waveform_class_of(filing)
    )
    _check_object(top, [group for group in groups if group and group.channels], findings)
    if shift := _origin(parts):
        findings.add(
            rules.OVERLAP,
            0,
            f"samples begin {short_text(-shift)} s before the start, which is moved back to them",
        )
    first, *rest = (
        _part(
            identity.changed(format="dicom", files=(top.framing.file.path,), findings=findings),
            part,
        ).with_origin_at(shift)
        for part in parts
    )
    return first.changed(parts=tuple(rest))


def _origin(parts: list[_Part]) -> Fraction:
    """The stated start, or the first sample if that comes before it."""
    return min([ZERO, *(segment.start for part in parts for segment in part.segments)])


def _part(identity: Recording, part: _Part) -> Recording:
    table = AnnotationTable.joined([*part.tables, AnnotationTable.of(part.lane.drift)]).in_order()
    recording = identity.changed(
        segments=tidy(part.segments),
        annotations=table,
        waveform_class=part.kind or identity.waveform_class,
        filing=with_groups(identity.filing, part.groups),
        title=part.groups[0].label,
    )
    return recording.changed(**carry.recording_changes(part.groups[0].carried))


def _check_object(top: Attributes, groups: list[Group], findings: Findings) -> None:
    shapes = [Shape(len(g.channels), g.channels[0].length, g.rate) for g in groups]
    for each in CLASSES:
        if each.uid == top.framing.sop_class and not each.allows(shapes):
            findings.add(
                rules.CLASS_LIMITS,
                0,
                f"the groups are expected within the limits of the {each.name} class",
            )
    names = top.unasked() + [name for group in groups for name in group.unread]
    if re.search(r"[-+]\d{4}$", top.text("AcquisitionDateTime")):
        names.append("the time zone")
    if left := listed(name for name in names if not _OF_THE_FILE.search(name)):
        findings.add(
            rules.LEFT_OUT,
            0,
            f"{left}: left out of conversions; dump shows them, and --reversible keeps them",
        )


def regions(path: Path, options: ReadOptions) -> Iterator[Region]:
    _, parts = _read(path, options, Findings())
    shift = _origin(parts)
    for number, part in enumerate(parts):
        for group in part.groups:
            if block := group.block:
                strands = [
                    Strand(block, c, nearest((group.start + delay - shift) * c.rate))
                    for c, delay in zip(group.channels, group.delays, strict=True)
                ]
                yield Region(
                    path, number, [[group.data.start, len(group.data), len(group.data), 1]], strands
                )
