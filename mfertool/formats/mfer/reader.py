"""Assemble a parsed MFER file into a recording and its parts."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from mfertool.base.findings import PAST_LIMIT, Findings
from mfertool.base.limits import MAX_PARTS
from mfertool.base.numbers import ZERO, short_text
from mfertool.base.ratios import rows_of
from mfertool.codec import carry
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.codec.timeline import Lane, tidy
from mfertool.formats.mfer import rules
from mfertool.formats.mfer.parser import Parser
from mfertool.formats.mfer.patients import read_patient
from mfertool.formats.mfer.regions import PlacedRun, regions
from mfertool.formats.mfer.run import Run
from mfertool.formats.mfer.tags import Tag
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.leads import BEAT_CLASS, WAVEFORM_CLASSES
from mfertool.model.recording import OpaqueElement, Recording
from mfertool.model.runs import LEAST_RUNS
from mfertool.model.samples import Array


@dataclass(eq=False, repr=False)
class _Part:
    """The runs of frames that make one recording."""

    waveform_class: int
    number: int = 0
    lane: Lane = field(default_factory=Lane)
    end: Fraction = ZERO
    runs: list[tuple[Run, Fraction]] = field(default_factory=list)


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    parser = Parser(SourceFile(path), findings, options, every_frame=False)
    for _ in parser:
        pass
    if parser.events_alone:
        kind = parser.definitions.root.get(Tag.WFM)
        return _recordings(parser, [_Part(kind.code if kind else 0)], findings)[0]
    if not parser.sequencer.runs:
        if findings.blocked is None:
            message = "the file ends without any samples; expected MWF_WAV"
            findings.add(rules.NO_WAVEFORM, parser.file.size, message)
        return None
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
    findings.regions = partial(regions, path, placed)
    first, *rest = recordings
    return first.changed(parts=tuple(rest)) if rest else first


def _in_order(runs: list[Run]) -> list[Run]:
    """A run keeps its gaps if it has many, and no other run reaches into them."""
    runs = sorted(runs, key=lambda run: run.start)
    timed = [run for run in runs if run.layout.shape.waveform_class != BEAT_CLASS]
    apart = all(before.end <= after.start for before, after in pairwise(timed))
    kept = (
        [run] if apart and run.last_serial - run.serial >= LEAST_RUNS else run.stretches()
        for run in runs
    )
    return sorted(chain.from_iterable(kept), key=lambda run: run.start)


def _report_gaps(run: Run, findings: Findings) -> None:
    if runs := run.runs():
        gaps = rows_of(run.breaks[:, 2], runs.offsets[1:] - runs.ends()[:-1])
        found = ((offset, _gap_message(count * run.grain)) for offset, count in gaps)
        findings.add_many(rules.GAP, found, len(runs.offsets) - 1)


def _gap_message(seconds: Fraction) -> str:
    return f"a gap of {short_text(seconds)} s lies before this frame"


def _sort_into_parts(parser: Parser, findings: Findings) -> list[_Part]:
    """Each run goes to the first part of its class that has room for it. The rhythm comes first."""
    parts: list[_Part] = []
    for run in _in_order(parser.sequencer.runs):
        numbered, kind = run.channels(parser.file), run.layout.shape.waveform_class
        channels = tuple(numbered.values())
        alike = (part for part in parts if (part.waveform_class, part.number) == (kind, run.part))
        part = next((part for part in alike if part.lane.accepts(run.start, channels)), None)
        if part is None:
            if len(parts) == MAX_PARTS:
                findings.add(PAST_LIMIT, run.offset, f"more than the limit of {MAX_PARTS} parts")
                break
            parts.append(part := _Part(kind, run.part))
        start = part.lane.place(run.start, channels)
        if start != run.start:
            findings.add(
                rules.DRIFT,
                run.offset,
                f"clock drift: the frame stated at {short_text(run.start)} s overlaps the last; "
                f"expected {short_text(start)} s, where it now starts with every sample kept",
            )
        elif start > part.end and part.runs:
            findings.add(rules.GAP, run.offset, _gap_message(start - part.end))
        _report_gaps(run, findings)
        part.end = max(part.end, part.lane.segments[-1].end)
        part.runs.append((run, start))
    parts.sort(key=lambda part: part.runs[0][0].offset)
    if not parser.sequencer.numbered_parts:
        parts.sort(key=lambda part: part.waveform_class == BEAT_CLASS)
    for part in parts[1:]:
        name = WAVEFORM_CLASSES.get(part.waveform_class, f"class {part.waveform_class}")
        message = f"this frame ({name}) does not continue the first part, and begins another"
        findings.add(rules.SEPARATE_PART, part.runs[0][0].offset, message)
    return parts


def _share_annotations(
    parser: Parser, parts: list[_Part], metadata: list[carry.Metadata], findings: Findings
) -> list[AnnotationTable]:
    """Each goes to the part of its frame, but other writers' notes go to the first."""
    sequencer = parser.sequencer
    table, offsets = sequencer.annotations.table(), np.asarray(sequencer.offsets)
    homes = (
        np.full(sequencer.runs[-1].last_serial + 1, -1, np.int8)
        if sequencer.runs
        else np.zeros(1, np.int8)
    )
    for number, part in enumerate(parts):
        for run, _ in part.runs:
            homes[run.serial : run.last_serial + 1] = number
    homes = homes[np.asarray(sequencer.owners)]
    notes = table.where(lambda pattern: pattern.kind == "note") & ~table.times.known
    for row, note in zip(np.flatnonzero(notes).tolist(), table[notes], strict=True):
        home = max(0, homes[row]) if sequencer.ours else 0
        homes[row] = -1 if metadata[home].take(note.text) else home
    tables, times = [], table.times.floats()
    for number, part in enumerate(parts):
        own = homes == number
        outside = np.flatnonzero(own & ((times < 0) | (times > float(part.end or math.inf))))
        expected = f"expected 0 to {short_text(part.end)} s"
        found = (
            (offset, f"an annotation lies at {short_text(time)} s; {expected}")
            for offset, time in rows_of(offsets[outside], times[outside])
        )
        findings.add_many(rules.EVENT_OUTSIDE, found, len(outside))
        tables.append(_in_their_frames(table, own, sequencer.framed, part))
    late = (Annotation(kind="note", text=f"Filter: {text}") for text in parser.late_filters)
    return [tables[0] + AnnotationTable.of(late), *tables[1:]]


def _in_their_frames(
    table: AnnotationTable, own: Array, framed: dict[int, tuple[Fraction, Fraction]], part: _Part
) -> AnnotationTable:
    """A part's rows. A measurement of one frame among several holds for that frame's time."""
    first = part.runs[0][1] if part.runs else ZERO
    timed = {
        row: replace(table.patterns[table.which[row]], time=start, duration=span)
        for row, (start, span) in framed.items()
        if own[row] and span and (start > first or start + span < part.end)
    }
    if not timed:
        return table if own.all() else table[own]
    rest = np.setdiff1d(np.flatnonzero(own), list(timed))
    return (table[rest] + AnnotationTable.of(timed.values()))[np.argsort([*rest, *timed])]


def _recordings(parser: Parser, parts: list[_Part], findings: Findings) -> list[Recording]:
    metadata = [carry.Metadata() for _ in parts]
    tables = _share_annotations(parser, parts, metadata, findings)
    patient = read_patient(parser.header)
    if patient.birth_date and parser.start and patient.birth_date > parser.start.date():
        message = "the birth date follows the recording; expected it before"
        findings.add(rules.UNUSUAL_DATE, 0, message, clause="ISO 22077-1, 7 c")
    recordings: list[Recording] = []
    for part, annotations, carried in zip(parts, tables, metadata, strict=True):
        recording = Recording(
            tidy(part.lane.segments),
            parser.start,
            patient,
            parser.definitions.device,
            annotations + AnnotationTable.of(part.lane.drift),
            part.waveform_class,
            part.runs[0][0].title if part.runs else "",
            opaque=() if recordings else _opaque(parser, part),
            format="mfer",
            files=(parser.file.path,),
            findings=findings,
        )
        recordings.append(recording.changed(**carried.of_recording()))
    return recordings


def _opaque(parser: Parser, part: _Part) -> tuple[OpaqueElement, ...]:
    templates = part.runs[0][0].layout.templates if part.runs else ()
    names = dict(enumerate(template.name for template in templates))
    return tuple(
        element._replace(channel=None if number is None else names.get(number))
        for element, number in parser.opaque.items()
    )
