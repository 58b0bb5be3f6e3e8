"""Assemble a parsed MFER file into a recording and its parts."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from mfertool.base.findings import PAST_LIMIT, Findings
from mfertool.base.limits import MAX_PARTS
from mfertool.base.numbers import ZERO, short_text
from mfertool.codec import carry
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.codec.timeline import Lane, tidy
from mfertool.formats.mfer import rules
from mfertool.formats.mfer.frames import Run
from mfertool.formats.mfer.parser import Parser
from mfertool.formats.mfer.patients import read_patient
from mfertool.formats.mfer.tags import Tag
from mfertool.model.leads import BEAT_CLASS, WAVEFORM_CLASSES
from mfertool.model.recording import Annotation, OpaqueElement, Recording


class PlacedRun(NamedTuple):
    """A run of frames, and where in which part its channels went."""

    run: Run
    part: int
    start: Fraction


@dataclass(eq=False, repr=False)
class _Part:
    """The runs of frames that make one recording."""

    waveform_class: int
    lane: Lane = field(default_factory=Lane)
    end: Fraction = ZERO
    runs: list[tuple[Run, Fraction]] = field(default_factory=list)


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    return read_with_runs(path, options, findings)[0]


def read_with_runs(
    path: Path, options: ReadOptions, findings: Findings
) -> tuple[Recording | None, list[PlacedRun]]:
    parser = Parser(SourceFile(path), findings, options.encoding, every_frame=False)
    for _ in parser:
        pass
    if not parser.sequencer.runs:
        if findings.blocked is None:
            message = "the file ends without any samples; expected MWF_WAV"
            findings.add(rules.NO_WAVEFORM, parser.file.size, message)
        return None, []
    parts = _sort_into_parts(parser, findings)
    shift = min(ZERO, *(part.lane.segments[0].start for part in parts))
    if shift:
        message = f"a frame starts {short_text(-shift)} s before the start time; expected none to"
        findings.add(rules.NEGATIVE_POINTER, min(r.offset for r in parser.sequencer.runs), message)
    recordings = [r.with_origin_at(shift) for r in _recordings(parser, parts, findings)]
    placed = [
        PlacedRun(run, number, start - shift)
        for number, part in enumerate(parts)
        for run, start in part.runs
    ]
    return replace(recordings[0], parts=tuple(recordings[1:])), placed


def _sort_into_parts(parser: Parser, findings: Findings) -> list[_Part]:
    """Each run goes to the first part of its class that has room for it. The rhythm comes first."""
    parts: list[_Part] = []
    for run in sorted(parser.sequencer.runs, key=lambda run: run.start):
        numbered, kind = run.channels(parser.file), run.layout.shape.waveform_class
        channels = tuple(numbered.values())
        alike = (part for part in parts if part.waveform_class == kind)
        part = next((part for part in alike if part.lane.accepts(run.start, channels)), None)
        if part is None:
            if len(parts) == MAX_PARTS:
                findings.add(PAST_LIMIT, run.offset, f"more than the limit of {MAX_PARTS} parts")
                break
            parts.append(part := _Part(kind))
        start = part.lane.place(run.start, channels)
        if start != run.start:
            findings.add(
                rules.DRIFT,
                run.offset,
                f"clock drift: the frame stated at {short_text(run.start)} s overlaps the last; "
                f"expected {short_text(start)} s, where it now starts with every sample kept",
            )
        elif start > part.end and part.runs:
            message = f"a gap of {short_text(start - part.end)} s lies before this frame"
            findings.add(rules.GAP, run.offset, message)
        part.end = max(part.end, part.lane.segments[-1].end)
        part.runs.append((run, start))
    parts.sort(key=lambda part: (part.waveform_class == BEAT_CLASS, part.runs[0][0].offset))
    for part in parts[1:]:
        name = WAVEFORM_CLASSES.get(part.waveform_class, f"class {part.waveform_class}")
        message = f"this frame ({name}) does not continue the first part, and begins another"
        findings.add(rules.SEPARATE_PART, part.runs[0][0].offset, message)
    return parts


def _recordings(parser: Parser, parts: list[_Part], findings: Findings) -> list[Recording]:
    metadata = carry.Metadata()
    lists: list[list[tuple[int, Annotation]]] = [[] for _ in parts]
    for part, own in zip(parts, lists, strict=True):
        for pair in (pair for run, _ in part.runs for pair in run.annotations):
            offset, annotation = pair
            if annotation.kind == "note" and annotation.time is None:
                if not metadata.take(annotation.text):
                    lists[0].append(pair)
                continue
            own.append(pair)
            if annotation.time is not None and not 0 <= annotation.time <= part.end:
                times = f"{short_text(annotation.time)} s; expected 0 to {short_text(part.end)} s"
                findings.add(rules.EVENT_OUTSIDE, offset, f"an annotation lies at {times}")
    late = [Annotation(kind="note", text=f"Filter: {text}") for text in parser.late_filters]
    lists[0] += [(parser.file.size, annotation) for annotation in late]
    patient = read_patient(parser.header)
    if patient.birth_date and parser.start and patient.birth_date > parser.start.date():
        message = "the birth date follows the recording; expected it before"
        findings.add(rules.UNUSUAL_DATE, 0, message, clause="ISO 22077-1, 7 c")
    kind = parser.definitions.root.get(Tag.WFM)
    recordings: list[Recording] = []
    for part, annotations in zip(parts, lists, strict=True):
        annotations.sort(key=lambda pair: pair[0])
        recording = Recording(
            tidy(part.lane.segments),
            parser.start,
            patient,
            parser.definitions.device,
            (*(annotation for _, annotation in annotations), *part.lane.drift),
            part.waveform_class,
            kind.text if kind and kind.code == part.waveform_class else "",
            opaque=() if recordings else _opaque(parser, part),
            format="mfer",
            files=(parser.file.path,),
            findings=findings,
        )
        recordings.append(replace(recording, **metadata.of_recording()))
    return recordings


def _opaque(parser: Parser, part: _Part) -> tuple[OpaqueElement, ...]:
    names = dict(enumerate(template.name for template in part.runs[0][0].layout.templates))
    return tuple(
        element._replace(channel=None if number is None else names.get(number))
        for element, number in parser.opaque.items()
    )
