"""Read a WFDB record, of one segment or many, with its annotation files."""

from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from mfertool.base import limits
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import ZERO, common_measure, short_text
from mfertool.codec import carry
from mfertool.codec.annotators import annotators_beside, is_annotator
from mfertool.codec.reading import Claims, ReadOptions, SignalClaim
from mfertool.codec.timeline import tidy
from mfertool.formats.wfdb import rules
from mfertool.formats.wfdb.annotations import DEFAULT_ANNOTATOR, read_annotations
from mfertool.formats.wfdb.comments import read_comments
from mfertool.formats.wfdb.files import member_path
from mfertool.formats.wfdb.header import NO_FILE, Header, SegmentLine, SignalLine, parse_header
from mfertool.formats.wfdb.regions import Piece, regions
from mfertool.formats.wfdb.signals import (
    ASSUMED_GAIN,
    SignalFiles,
    native_channel,
    signal_names,
    stated_text,
)
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel, splice
from mfertool.model.recording import CustomLabel, Recording, Segment
from mfertool.model.samples import Spliced


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    return RecordReader(path, options, findings).read()


def read_lone_annotations(
    path: Path, recording: Recording, options: ReadOptions, findings: Findings
) -> Recording | None:
    """An annotation file for `recording`, timed by a header of its own name if there is one."""
    rates = {track.rate for track in recording.channels} or {Header.rate}
    # The C library counts an EDF file's annotations in samples of its fastest signal.
    rate = common_measure(rates) if recording.format == "wfdb" else max(rates)
    start, names = recording.start, [track.name for track in recording.channels]
    if (own := path.with_suffix(".hea")).is_file():
        header = parse_header(own, options.encoding, Findings(), named=True)
        if header.sound:
            rate, start = header.rate, header.start or start
    annotator = path.suffix[1:]
    certain = annotator.lower() == DEFAULT_ANNOTATOR or annotator in (options.annotators or ())
    if not (certain or is_annotator(annotator)):
        return None
    found = read_annotations(path, rate, names, options.encoding, findings, certain=certain)
    if found is None:
        return None
    table, labels = found
    return Recording(
        (), start, annotations=table, custom_labels=tuple(labels), files=(path,), findings=findings
    )


class RecordReader:
    def __init__(self, path: Path, options: ReadOptions, findings: Findings) -> None:
        self._path, self._options, self._findings = path, options, findings
        self.header = parse_header(path, options.encoding, findings, named=True)
        self.pieces: dict[str, Piece] = {}
        findings.regions = partial(regions, self.pieces)
        self.annotation_paths: list[Path] = []
        self._patient, notes, self._metadata = read_comments(self.header.comments)
        self._tables = [AnnotationTable.of(notes)]
        self._fields = self._metadata.of_recording()
        self._labels: list[CustomLabel] = []
        self._layout: list[SignalLine] = []
        self._variable = False
        self._names: dict[str, str] = {}  # the channel name for each label in the headers
        self._files = [path]

    def read(self) -> Recording | None:
        header = self.header
        if not header.sound:
            return None
        if header.multi_segment:
            segments = self._read_segments()
        else:
            piece = self.pieces[""] = self._open(header, None, ZERO)
            segments, self._layout = piece.segments, header.signals
        if self._past_fill_limit(segments):
            return None
        if not segments and self._findings.blocked is None:
            self._findings.add(rules.NO_SIGNALS, 0, "the record has no samples")
        recording = Recording(tidy(segments))
        self._read_annotations(header, ZERO, recording.duration)
        labels = [line.label for line in self._layout]
        in_order = header.multi_segment or len(segments) > 1
        return (
            Recording(
                recording.blocks,
                header.start,
                self._patient,
                annotations=AnnotationTable.joined(self._tables),
                counter=header.counter,
                custom_labels=tuple(dict.fromkeys(self._labels)),
                order=tuple(self._names.get(label, label) for label in labels) if in_order else (),
                format="wfdb",
                files=tuple(dict.fromkeys(self._files)),
                findings=self._findings,
            )
        ).changed(**self._fields)

    def _past_fill_limit(self, segments: list[Segment]) -> bool:
        """Format 0, and segments listed again and again, make samples out of nothing."""
        total = sum(channel.length for segment in segments for channel in segment.channels)
        own = (c for piece in self.pieces.values() for s in piece.segments for c in s.channels)
        if excess := limits.fill_excess(total, sum(channel.samples.stored for channel in own)):
            self._findings.add(PAST_LIMIT, 0, excess)
        return bool(excess)

    def _open(self, header: Header, file: str | None, start: Fraction) -> Piece:
        for number, line in enumerate(header.signals):
            if not line.label:
                header.signals[number] = line._replace(
                    label=f"record {self.header.name}, signal {number}"
                )
        files = SignalFiles(header, self._findings, self._options, file=file)
        self._files += files.paths
        metadata = self._metadata
        if file is not None:
            _, notes, metadata = read_comments(header.comments)
            self._tables.append(AnnotationTable.of(notes))
        channels, fields = {}, []
        for number, native in files.channels(self._fields.get("device", "")).items():
            fields.append(metadata.of_signal(number))
            line = header.signals[number]
            channels[number] = carry.restore_channel(native, fields[-1], stated_text(line))
            self._names[line.label] = channels[number].name
        segments = carry.restore_spans(Segment(ZERO, tuple(channels.values())), fields)
        return Piece(header, files, segments, channels, start)

    def _read_segments(self) -> list[Segment]:
        header, position, pieces = self.header, 0, 0
        segments: list[Segment] = []
        for number, line in enumerate(header.segments):
            start, position = position / header.rate, position + line.frames
            try:
                if line.name == NO_FILE:
                    continue
                if number == 0 and not line.frames:
                    self._layout, self._variable = self._segment_header(line).signals, True
                elif line.frames:
                    piece = self._segment(line, start)
                    segments += [s._replace(start=start + s.start) for s in piece.segments]
                    pieces += len(piece.header.signals)
            except FaultError as fault:
                fault.report(self._findings)
            if pieces > limits.MAX_REPEATED_SIGNALS + limits.MAX_CHANNELS * len(self.pieces):
                message = (
                    f"segments repeat past the limit of {limits.MAX_REPEATED_SIGNALS:,} signals"
                )
                self._findings.add(PAST_LIMIT, line.offset, message)
                return []
        if header.frames not in (0, position):
            message = f"the segments add up to {position:,} frames; expected {header.frames:,}"
            self._findings.add(rules.LAYOUT, 0, message)
        return segments + self._placeholders(segments, position / header.rate)

    def _placeholders(self, segments: list[Segment], end: Fraction) -> list[Segment]:
        """One missing frame keeps a gap at the end, and signals that no segment has."""
        if not segments:
            return []
        last = max(segments, key=lambda segment: segment.end)
        interval = 1 / self.header.rate
        blanks: list[Channel] = []
        if last.end < end and self.header.segments[-1].name == NO_FILE:
            blanks += [splice(c, [], max(1, int(c.rate * interval))) for c in last.channels]
        for line in self._layout:
            if line.label not in self._names and line.per_frame <= 1024:
                samples = Spliced([], line.per_frame, np.int16, -32768)
                blanks.append(
                    native_channel(line._replace(format=0), samples, self.header.rate, "")
                )
        return [Segment(end - interval, tuple(blanks))] if blanks else []

    def _segment_header(self, line: SegmentLine) -> Header:
        outside = self._options.allow_outside
        path = member_path(
            self.header, f"{line.name}.hea", line.offset, self._findings, allow_outside=outside
        )
        self._files.append(path)
        header = parse_header(path, self._options.encoding, self._findings, named=False)
        problem = None
        if not header.sound or header.multi_segment:
            problem = "is expected to be a sound record of one segment"
        elif header.rate != self.header.rate:
            problem = f"has {short_text(header.rate)} Hz; expected {short_text(self.header.rate)}"
        elif header.frames not in (0, line.frames):
            problem = f"has {header.frames:,} frames; expected {line.frames:,}"
        if problem:
            raise FaultError(rules.SEGMENT, line.offset, f"segment {line.name} {problem}")
        header.frames = line.frames
        return header

    def _segment(self, line: SegmentLine, start: Fraction) -> Piece:
        if piece := self.pieces.get(line.name):
            if piece.header.frames != line.frames:
                message = f"segment {line.name} is listed with two lengths; expected one"
                raise FaultError(rules.SEGMENT, line.offset, message)
            return piece
        header = self._segment_header(line)
        piece = self.pieces[line.name] = self._open(header, header.path.name, start)
        self._layout = self._layout or header.signals
        if self.header.start is None and not start:
            self.header.start = header.start
        own, known = (
            [signal.label for signal in lines] for lines in (header.signals, self._layout)
        )
        if not (set(own) <= set(known) if self._variable else own == known):
            message = f"segment {line.name} has other signals than expected from the layout"
            self._findings.add(rules.LAYOUT, line.offset, f"{message}; all are kept")
        self._read_annotations(header, start, None)
        return piece

    def _read_annotations(self, header: Header, start: Fraction, end: Fraction | None) -> None:
        wanted = self._options.annotators
        present = annotators_beside(header.path.parent, header.path.stem)
        names = signal_names(self._layout if header.multi_segment else header.signals)
        for annotator in present if wanted is None else wanted:
            name = f"{header.path.stem}.{annotator}"
            if header.path.with_name(name) in self._files[-limits.MAX_CHANNELS :]:
                if wanted is not None and header.path.with_name(name) not in self.annotation_paths:
                    held = "is a header" if annotator.lower() == "hea" else "holds samples"
                    message = f"{name} {held}, not annotations; expected another --annotators"
                    self._findings.add(rules.FOREIGN_FILE, 0, message)
                continue
            if annotator not in present and header is not self.header:
                continue
            try:
                path = member_path(
                    header, name, 0, self._findings, allow_outside=self._options.allow_outside
                )
            except FaultError as fault:
                if wanted is not None or fault.rule is rules.UNSAFE_PATH:
                    fault.report(self._findings)
                continue
            certain = wanted is not None or annotator.lower() == DEFAULT_ANNOTATOR
            encoding = self._options.encoding
            found = read_annotations(
                path, header.rate, names, encoding, self._findings, certain=certain
            )
            if found is not None:
                self._add_annotations(path, *found, start, end)

    def _add_annotations(
        self,
        path: Path,
        table: AnnotationTable,
        labels: list[CustomLabel],
        start: Fraction,
        end: Fraction | None,
    ) -> None:
        self._files.append(path)
        self.annotation_paths.append(path)
        self._labels += labels
        times = table.timed().times.floats()
        outside = bool(end) and ((times < 0) | (times > float(end or 0))).any()
        if outside or (times[:-1] > times[1:]).any():
            message = "annotations are expected in order of time, within the record"
            self._findings.add(rules.ANNOTATION_TIME, 0, message, file=path.name)
        self._tables.append(table.shifted(start))


def check_samples(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    """Read the record and every sample of it."""
    reader = RecordReader(path, options, findings)
    recording = reader.read()
    for piece in reader.pieces.values() if recording else ():
        piece.files.check_samples()
    return recording


def claims(path: Path, recording: Recording, findings: Findings) -> Claims:
    header = parse_header(path, None, Findings(), named=True)
    signals = [
        SignalClaim(line.file, float(line.gain or ASSUMED_GAIN), line.unit, line.scale_text)
        for line in header.signals
    ]
    stored = bool(signals and recording.blocks) and all(line.format for line in header.signals)
    return Claims(rules.LIBRARY, float(header.rate), signals, stored)
