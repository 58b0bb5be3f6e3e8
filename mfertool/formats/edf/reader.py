"""Read an EDF or BDF file, plain or plus, continuous or not."""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from mfertool.base import limits
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import ZERO, common_measure
from mfertool.base.text import listed
from mfertool.codec import carry
from mfertool.codec.interleave import Block, Interleaved
from mfertool.codec.packing import INT24, Unpacked
from mfertool.codec.reading import Claims, ReadOptions
from mfertool.codec.storage import Bytes, SourceFile
from mfertool.codec.survey import survey
from mfertool.codec.timeline import drift_annotation, tidy
from mfertool.formats.edf import rules
from mfertool.formats.edf.annotations import Found, TalReader
from mfertool.formats.edf.header import (
    EDF,
    EDFLIB_FIRST_YEAR,
    EDFLIB_SIGNALS,
    Header,
    is_annotation_label,
    parse_header,
)
from mfertool.formats.edf.identification import read_identification
from mfertool.formats.edf.signals import native_channel, stated_text
from mfertool.formats.edf.timekeeping import Break, Timekeeping
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording, RecordingFields, Segment, later
from mfertool.model.runs import LEAST_RUNS, Runs
from mfertool.model.samples import Samples


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    try:
        return _read(SourceFile(path), options, findings)
    except FaultError as fault:
        fault.report(findings)
        return None


def signal_samples(file: SourceFile, header: Header, records: int) -> dict[int, Samples]:
    """The samples of each ordinary signal that has any, by its number."""
    numbers = [number for number, count in enumerate(header.counts) if count]
    if not numbers or not records:
        return {}
    source: Bytes = file
    offset, dtype = header.size, np.dtype("<i2" if header.variant is EDF else "<i4")
    if header.variant is not EDF:
        source, offset = Unpacked(file, offset, records * header.record_size, INT24), 0
    blocks = [Block(dtype, header.counts[number]) for number in numbers]
    size = records * sum(header.counts) * dtype.itemsize
    strands = zip(numbers, Interleaved(source, offset, size, blocks).channels(), strict=True)
    return {n: s for n, s in strands if not is_annotation_label(header.signals[n]["label"].text)}


def _read(file: SourceFile, options: ReadOptions, findings: Findings) -> Recording:
    header = parse_header(file, options, findings)
    patient, identification, start = read_identification(header, findings)
    clock = Timekeeping(file, header, findings)
    labels = [signal["label"].text for signal in header.signals]
    found = TalReader(clock, labels, options.encoding, findings, identification.annotator).read()
    start = later(start, clock.origin)
    values = RecordingFields(start=None if start == dt.time() else start) | identification.values
    values |= found.metadata.of_recording()
    segments: list[Segment] = []
    drift: list[Annotation] = []
    samples = signal_samples(file, header, clock.records)
    duration = header.duration
    if samples and not duration:
        duration = _spacing(header, clock, list(samples), findings)
    if samples and duration:
        channels = _channels(header, samples, duration, found, values.get("device", ""), findings)
        fields = [found.metadata.of_signal(number) for number in samples]
        packed = carry.restore_spans(Segment(ZERO, tuple(channels)), fields)
        # A carried exact rate makes a record a trace longer or shorter than its header says.
        duration = header.counts[next(iter(samples))] / channels[0].rate
        segments, drift = _unpack(packed, clock.breaks, clock.records, duration)
        segments = _without_padding(segments, found.end, duration)
    elif findings.blocked is None and not samples:
        findings.add(rules.NO_SIGNALS, 0, "the file has no samples")
    return Recording(
        tidy(segments),
        patient=patient,
        annotations=found.annotations + AnnotationTable.of(drift),
        format=header.variant.name.lower(),
        files=(file.path,),
        findings=findings,
    ).changed(**values)


def _spacing(
    header: Header, clock: Timekeeping, numbers: list[int], findings: Findings
) -> Fraction:
    """Records of no duration hold one sample each; the grid that all lie on gives the rate.

    It is 0 for an event log, whose signal is a checksum or the like.
    """
    starts = [found.start for found in clock.breaks]
    offset = header.fields["record_duration"].offset
    expected = "record_duration is 0; expected more, or one sample a record at rising times"
    if not (header.plus and header.annotation_signals):
        raise FaultError(rules.BAD_FIELD, offset, expected)
    rising = len(starts) == clock.records > 1 and all(a < b for a, b in pairwise(starts))
    if rising and all(header.counts[number] == 1 for number in numbers):
        return common_measure(starts)
    labels = listed(header.signals[number]["label"].text for number in numbers)
    message = f"{expected}. {labels} has no times and is left out; dump --samples shows it"
    findings.add(rules.UNTIMED_SIGNAL, offset, message)
    findings.samples_lost = True
    return ZERO


def _channels(
    header: Header,
    samples: dict[int, Samples],
    duration: Fraction,
    found: Found,
    device: str,
    findings: Findings,
) -> list[Channel]:
    channels, seen = [], Counter[str]()
    for number, signal in enumerate(header.signals):
        texts = {name: field.text for name, field in signal.items()}
        label, offset = texts["label"], signal["label"].offset
        if number not in samples:
            if not is_annotation_label(label):
                findings.add(rules.EMPTY_SIGNAL, offset, f"{label} has no samples; expected some")
            continue
        if not limits.MIN_RATE <= (rate := header.counts[number] / duration) <= limits.MAX_RATE:
            message = f"the rate of {label} is past {limits.RATE_LIMITS}"
            raise FaultError(PAST_LIMIT, offset, message)
        seen[label] += 1
        if seen[label] == 2:
            findings.add(rules.REPEATED_LABEL, offset, f"two signals are labelled {label!r}")
        channel = native_channel(texts, samples[number], rate, device)
        if problem := _calibration_problem(channel, header.variant.lowest):
            findings.add(rules.CALIBRATION, signal["physical_minimum"].offset, f"{label} {problem}")
        first = (channel.limits or (0, 0))[0]
        if number in found.missing and header.variant.lowest <= first < -header.variant.lowest:
            channel = replace(channel, missing=first)
        restored = carry.restore_channel(
            channel, found.metadata.of_signal(number), stated_text(texts)
        )
        channels.append(restored)
    # A carried rate only refines the stated one, and does so alike for every signal.
    stated = [header.counts[number] / duration for number in samples]
    if len({channel.rate / rate for channel, rate in zip(channels, stated, strict=True)}) > 1:
        return [replace(c, rate=rate) for c, rate in zip(channels, stated, strict=True)]
    return channels


def _calibration_problem(channel: Channel, lowest: int) -> str | None:
    first, last = channel.limits or (0, 0)
    if not channel.calibrated:
        return "has no usable limits, so it is uncalibrated; expected two different pairs"
    if not lowest <= first < last < -lowest:
        return f"has digital limits {first} and {last}; expected rising ones from {lowest} up"
    if channel.unit == "Filtered":
        return "is on a logarithmic scale, and its values are left so"
    return None


def _unpack(
    packed: list[Segment], breaks: list[Break], records: int, duration: Fraction
) -> tuple[list[Segment], list[Annotation]]:
    """Cut signals that run through all records at each break, and give each stretch its time."""
    if len(breaks) == 1:
        return packed, []
    bounds = [found.record * duration for found in breaks] + [records * duration]
    starts, drift, end = [], [], ZERO
    for found, (first, last) in zip(breaks, pairwise(bounds), strict=True):
        starts.append(max(found.start, end))
        if starts[-1] != found.start:
            drift.append(drift_annotation(end, found.start))
        end = starts[-1] + last - first
    segments, done = [], 0
    if len(packed) == 1 and (runs := _runs(packed[0].channels, starts, bounds)):
        done, end = len(runs.offsets), bounds[-2]
        channels = tuple(c.between(ZERO, end).spread(runs) for c in packed[0].channels)
        segments.append(Segment(ZERO, channels))
    for segment in packed:
        index, stop = done or bisect_right(bounds, segment.start) - 1, segment.end
        while index < len(starts) and bounds[index] < stop:
            first, last = max(bounds[index], segment.start), min(bounds[index + 1], stop)
            channels = tuple(
                c.between(first - segment.start, last - segment.start) for c in segment.channels
            )
            segments.append(Segment(starts[index] + first - bounds[index], channels))
            index += 1
    return segments, drift


def _runs(
    channels: Sequence[Channel], starts: list[Fraction], bounds: list[Fraction]
) -> Runs | None:
    """All the stretches but the last, which may be padded, if they are many and on one grid."""
    grain = 1 / common_measure(channel.rate for channel in channels)
    whole = all(channel.duration == bounds[-1] for channel in channels)
    fastest = max(channel.rate for channel in channels)
    if len(starts) <= LEAST_RUNS or not whole or starts[0] or starts[-1] * fastest > 2**60:
        return None
    offsets, edges = ([time / grain for time in times[:-1]] for times in (starts, bounds))
    if any(count.denominator != 1 for count in offsets):
        return None
    runs = Runs(grain, *(np.array([int(count) for count in each]) for each in (offsets, edges)))
    return runs if (runs.offsets[1:] > runs.ends()[:-1]).all() else None


def _without_padding(
    segments: list[Segment], end: Fraction | None, record: Fraction
) -> list[Segment]:
    """Drop what follows the marked end, provided that it is padding and nothing else."""

    def trimmed(channel: Channel, kept: int) -> Channel:
        if not 0 < kept < channel.length:
            return channel
        mask = channel.missing_mask(channel.samples.read(kept, channel.length))
        return channel.window(0, kept) if mask is not None and mask.all() else channel

    return [
        s._replace(channels=tuple(trimmed(c, round((end - s.start) * c.rate)) for c in s.channels))
        if end is not None and end < s.end <= end + record and not s.channels[0].runs
        else s
        for s in segments
    ]


def check_samples(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    """Read the file and every sample of it."""
    if (recording := read(path, options, findings)) is None:
        return None
    file = SourceFile(path)
    header = parse_header(file, options, Findings())
    samples = signal_samples(file, header, header.records)
    channels = [
        native_channel(
            {k: f.text for k, f in header.signals[n].items()}, s, Fraction(header.counts[n]), ""
        )
        for n, s in samples.items()
    ]
    for number, channel, found in zip(samples, channels, survey(channels), strict=True):
        first, last = sorted(channel.limits or ())
        if channel.calibrated and (found.low < first or found.high > last):
            message = (
                f"{channel.label} spans {found.low} to {found.high}; expected {first} to {last}"
            )
            findings.add(
                rules.SAMPLE_RANGE, header.signals[number]["digital_minimum"].offset, message
            )
    return recording


def claims(path: Path, recording: Recording, findings: Findings) -> Claims | None:
    """Beyond its limits, pyedflib's refusal says nothing about the file. A wrong size it prints."""
    start, discontinuous = recording.start, SourceFile(path).peek(195, 2) == b"+D"
    early = isinstance(start, dt.datetime) and start.year < EDFLIB_FIRST_YEAR
    beyond = discontinuous or early or len(recording.channels) >= EDFLIB_SIGNALS
    return None if beyond or findings.counts[rules.TRAILING_DATA.code] else Claims(rules.LIBRARY)


def read_signals(
    path: Path, options: ReadOptions
) -> tuple[Header, Timekeeping, dict[int, Channel]]:
    """Each signal as it runs through all the records, by its number."""
    file, findings = SourceFile(path), Findings()
    header = parse_header(file, options, findings)
    clock, labels = Timekeeping(file, header, findings), [s["label"].text for s in header.signals]
    found = TalReader(clock, labels, options.encoding, findings, None).read()
    samples = signal_samples(file, header, clock.records) if header.duration else {}
    device = read_identification(header, findings)[1].values.get("device", "")
    channels = _channels(header, samples, header.duration, found, device, findings)
    return header, clock, dict(zip(samples, channels, strict=True))
