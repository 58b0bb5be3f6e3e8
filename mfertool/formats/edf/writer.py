"""Write a recording as strict EDF+ or BDF+, continuous or not."""

import copy
import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from mfertool.base import limits
from mfertool.base.errors import RefusedError
from mfertool.base.numbers import ONE, ZERO
from mfertool.base.text import counted, listed
from mfertool.codec import carry
from mfertool.codec.fitting import WIDEST, MisfitError, Room, naming_ways_out
from mfertool.codec.interleave import Block, Reader, chunk_ranges, interleave
from mfertool.codec.packing import INT24
from mfertool.codec.pipeline import pipe
from mfertool.codec.stretches import Stretches
from mfertool.codec.survey import Survey, survey
from mfertool.codec.timeline import (
    Signal,
    flatten,
    frame_interval,
    keeps_gaps,
    segment_spans,
)
from mfertool.codec.writing import Sheet, WriteJob, WrittenSignal, no_common_grid
from mfertool.formats.edf import identification, messages, signals, tals
from mfertool.formats.edf.annotation_signal import AnnotationSignal
from mfertool.formats.edf.annotations import TalWriter, usual_annotator
from mfertool.formats.edf.calibration import FINEST_VOLTS, calibrate
from mfertool.formats.edf.header import (
    EDF,
    EDFLIB_SIGNALS,
    MAX_RECORD_BYTES,
    VARIANTS,
    Variant,
    encode_header,
)
from mfertool.formats.edf.records import MAX_RECORDS, Demand, choose_record
from mfertool.formats.interface import Output
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.recording import Patient, Recording
from mfertool.model.samples import Array


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    variant, before = (
        VARIANTS[output.family],
        copy.deepcopy((job.notes, job.added, job.stated_rates)),
    )
    try:
        _Writer(recording, job, variant, None).write(name)
    except _OversizedError as error:
        job.notes, job.added, job.stated_rates = before
        _Writer(recording, job, variant, error.sizes).write(name)


class _OversizedError(Exception):
    """What the writer itself has to say takes the records past their budget. Nothing is written."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes


class _Writer:
    def __init__(
        self, recording: Recording, job: WriteJob, variant: Variant, sizes: Array | None
    ) -> None:
        """`sizes` are those of all the annotation lists, as a first attempt found them."""
        self._sizes, self._budget = sizes, math.inf
        self._recording, self._job, self._variant = recording, job, variant
        self._tracks = recording.channels
        self._grain = frame_interval(self._tracks) if self._tracks else ONE
        self._origin = Fraction(recording.start.microsecond if recording.start else 0, 10**6)
        annotator = usual_annotator(recording.annotation_table)
        self._recording_field = identification.recording_field(recording, annotator)
        parsed = identification.parse_recording(self._recording_field)
        self._stated = parsed or identification.RecordingField({})
        self._lists = TalWriter(self._origin, recording.duration, self._stated.annotator)
        self._lists.add(recording.annotation_table)
        self._stretches, self._duration_text = self._plan_records()
        self._duration = Fraction(self._duration_text)

    def _plan_records(self) -> tuple[Stretches, str]:
        recording, grain = self._recording, self._grain
        sizes = self._lists.encoded().sizes if self._sizes is None else self._sizes
        if not self._tracks:  # records of no duration, as many as the annotations fill
            count = Fraction(1 + 2 * int(sizes.sum()) // MAX_RECORD_BYTES)
            return Stretches([(ZERO, count)], grain, grain), "0"
        spans = [(ZERO, recording.duration)]
        if keeps_gaps(recording, self._job.options.gaps):
            # The first record must lie at the start, so a leading gap gets one of missing samples.
            spans = [(ZERO, grain)] if recording.blocks[0].start else []
            spans += segment_spans(recording)
        grain_samples = sum(int(track.rate * grain) for track in self._tracks)
        if grain_samples > limits.MAX_FRAME_SAMPLES:
            raise no_common_grid(recording)
        demand = Demand(
            grain,
            grain_samples * self._variant.width,
            Stretches(spans, grain, grain).counts,
            max(track.rate for track in self._tracks),
            int(sizes.sum()),
            int(sizes.max(initial=0)),
            sum(track.sample_count for track in self._tracks) * self._variant.width,
            tals.timekeeping_size(recording.duration, tals.onset_places(self._origin, ZERO)),
        )
        length = choose_record(demand)
        if self._sizes is None:
            self._budget = demand.budget
        return Stretches(spans, grain, length.grains * grain), length.text

    def write(self, name: str) -> None:
        recording, job, variant = self._recording, self._job, self._variant
        job.check_time_axis(recording, variant.name)
        job.note_opaque(recording, variant.name)
        found = self._flatten()
        surveys = survey([signal.channel for signal in found], job.progress) if job.surveyed else []
        pairs = [(signal.channel, seen) for signal, seen in zip(found, surveys, strict=False)]
        with naming_ways_out(pairs, _room(variant), {"bdf": _room(VARIANTS["bdf"]), **WIDEST}):
            headers, written = self._signal_headers(found, surveys or [None] * len(found))
        drift = self._stretches.moved_starts(self._tracks)
        job.note_drift(drift)
        self._lists.add(AnnotationTable.of(drift))
        annotations = AnnotationSignal(
            self._lists, self._stretches, self._origin, self._duration, variant
        )
        headers.append(annotations.header)
        blocks = [self._block(int(h["samples_per_record"])) for h in headers[:-1]]
        readers = [self._reader(signal.stored) for signal in written]
        blocks.append(Block(np.dtype(np.uint8), annotations.size))
        if self._stretches.total * sum(block.size for block in blocks) > self._budget:
            raise _OversizedError(self._lists.encoded().sizes)
        with job.staging.create(name) as file:
            file.write(encode_header(variant, self._file_header(), headers))
            pipe(self._records(blocks, [*readers, annotations.read]), file.write)
        job.sheets.append(Sheet(name, written))
        job.note_spellings(written, variant.name)
        if odd := [s.source.label for s in written if s.unit == FINEST_VOLTS]:
            job.note(messages.NANOVOLTS(labels=listed(odd)))
        if carrying := self._lists.carrying:
            job.note(
                messages.CARRIED_TEXT(
                    target=variant.name, annotations=counted(carrying, "annotation")
                )
            )
        if sum(block.size for block in blocks) > MAX_RECORD_BYTES:
            job.note(messages.LARGE_RECORDS(size=MAX_RECORD_BYTES))
        if len(headers) > EDFLIB_SIGNALS or sum(block.size for block in blocks) > 10**7:
            job.unreadable_because = "pyedflib cannot open so many signals or so large a record"

    def _flatten(self) -> list[Signal]:
        job, stretches = self._job, self._stretches
        lengths = [int(stretches.total * stretches.unit * track.rate) for track in self._tracks]
        job.check_fill(sum(lengths), self._recording)
        if self._recording.stored_count < sum(lengths) and not job.surveyed:
            raise MisfitError  # the runs of missing samples need room before the first record
        room = _room(self._variant)
        found = [
            signal
            for track, length in zip(self._tracks, lengths, strict=True)
            for signal in flatten(stretches.packed(track), length, room, lossy=job.options.lossy)
        ]
        job.check_split(found, 0, self._recording)
        job.check_signal_count(len(found) + 1)  # one more holds the annotations
        if stretches.total > MAX_RECORDS:
            problem = f"{stretches.total:,} records are past the limit of {MAX_RECORDS:,}"
            raise RefusedError(f"{problem}. Use --to mfer.", "past a limit")
        job.note_split([signal.track.label for signal in found if signal.spans], self._variant.name)
        last = stretches.starts[-1] + stretches.counts[-1] * stretches.unit
        if last - stretches.end >= self._grain:
            self._lists.add_end(stretches.end)
            job.note(messages.PADDED())
        return found

    def _signal_headers(
        self, found: list[Signal], surveys: Sequence[Survey | None]
    ) -> tuple[list[dict[str, str]], list[WrittenSignal]]:
        job, name = self._job, self._variant.name
        headers, written, carried = [], [], []
        for number, ((_, channel, spans), seen) in enumerate(zip(found, surveys, strict=True)):
            stored, unit, stated, error = calibrate(
                channel, seen, self._variant, lossy=job.options.lossy
            )
            count = int(channel.rate * self._stretches.unit)
            header = signals.text_fields(stored, number + 1, unit) | dict(
                zip(signals.LIMIT_FIELDS, stated, strict=True)
            )
            headers.append(header | {"samples_per_record": str(count)})
            native = signals.native_channel(
                header, stored.samples, count / self._duration, self._recording.device
            )
            job.check_rate(channel, native.rate, name)
            slack = job.check_calibration(stored, error, name) if error else 0.0
            wanted = replace(stored, label=signals.typed_label(stored))
            carried.append(carry.channel_fields(wanted, native, signals.stated_text(header)))
            carried[-1] |= {"spans": spans} if spans else {}
            written.append(WrittenSignal(header["label"], header["unit"], channel, stored, slack))
            if seen and stored.missing is not None:
                self._mark_missing(number, header["label"], count, seen)
        missing = [signal.source.label for signal in written if signal.stored.missing is not None]
        if missing:
            job.note(messages.MISSING_SAMPLES(labels=listed(missing)))
        split = any(signal.spans for signal in found)
        wanted_recording = self._recording.changed(
            order=tuple(t.name for t in self._tracks) if split else ()
        )
        start = identification.stated_start(self._recording.start)
        start = None if start == dt.time() else start
        native_recording = Recording((), start).changed(**self._stated.values)
        for text in carry.metadata_texts(
            carry.recording_fields(wanted_recording, native_recording), carried
        ):
            self._lists.add_text(ZERO, None, text)
        return headers, written

    def _mark_missing(self, number: int, label: str, per_record: int, seen: Survey) -> None:
        stretches = self._stretches
        rate, edges = (
            per_record / stretches.unit,
            [first * per_record for first in stretches.firsts],
        )
        runs: dict[int, list[tuple[int, int]]] = defaultdict(list)
        if not seen.missing_runs:
            runs[0].append((0, 0))
            if seen.missing:
                self._job.note(messages.MISSING_UNLISTED(label=label))
        for start, stop in seen.missing_runs or ():
            for index in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
                low, high = edges[index : index + 2]
                runs[index].append((max(start, low) - low, min(stop, high) - low))
        for index, own in runs.items():
            self._lists.add_missing(own, stretches.starts[index], rate, number, label)

    def _file_header(self) -> dict[str, object]:
        recording, job, name = self._recording, self._job, self._variant.name
        patient = identification.patient_field(recording.patient)
        kept = identification.parse_patient(patient) or Patient()
        job.keep_patient(recording.patient, kept, f"{name}'s patient field")
        if (start := identification.stated_start(recording.start)) != recording.start:
            job.note(messages.YEAR(target=name))
            job.states_date = False
        continuous = len(self._stretches.starts) == 1
        if not continuous:
            job.unreadable_because = f"pyedflib cannot open {name}+D"
            job.note(messages.DISCONTINUOUS(target=name))
        return {
            "patient": patient,
            "recording": self._recording_field,
            **identification.start_fields(start),
            "reserved": f"{name}+{'C' if continuous else 'D'}",
            "record_count": self._stretches.total,
            "record_duration": self._duration_text,
        }

    def _block(self, samples: int) -> Block:
        if self._variant is EDF:
            return Block(np.dtype("<i2"), samples)
        return Block(np.dtype(np.uint8), 3 * samples)

    def _reader(self, stored: Channel) -> Reader:
        return stored.samples.read if self._variant is EDF else partial(_read_packed, stored)

    def _records(self, blocks: list[Block], readers: list[Reader]) -> Iterator[memoryview]:
        total = self._stretches.total
        for chunk in chunk_ranges(blocks, total):
            yield interleave(blocks, readers, chunk.start, chunk.stop).reshape(-1).data
            self._job.progress("Writing", chunk.stop / total)


def _room(variant: Variant) -> Room:
    return Room.of_bits(variant.name, 8 * variant.width)._replace(whole_baseline=False)


def _read_packed(channel: Channel, start: int, stop: int) -> Array:
    return INT24.pack(np.ascontiguousarray(channel.samples.read(start // 3, stop // 3), "<i4"))
