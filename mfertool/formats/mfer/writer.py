"""Write a recording as MFER that simple readers can follow."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any, BinaryIO

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.base.numbers import ZERO, common_measure, divisors, magnitude, nearest
from mfertool.base.ratios import Ratios
from mfertool.base.text import cut_utf8
from mfertool.codec import carry
from mfertool.codec.interleave import chunk_ranges, interleave, interleaved_bytes, sequence_size
from mfertool.codec.pipeline import pipe
from mfertool.codec.survey import Survey, survey
from mfertool.codec.writing import WriteJob
from mfertool.formats.interface import Output
from mfertool.formats.mfer import charsets
from mfertool.formats.mfer.annotations import (
    MAX_TEXT_BYTES,
    MAX_TICKS,
    AnnotationEncoder,
)
from mfertool.formats.mfer.channels import ChannelSpec, rate_of
from mfertool.formats.mfer.checks import is_sound
from mfertool.formats.mfer.elements import element_bytes, element_header
from mfertool.formats.mfer.parser import OUR_PREAMBLE_END
from mfertool.formats.mfer.patients import patient_values, read_patient
from mfertool.formats.mfer.storing import StoredChannel, interval_for, store_channel
from mfertool.formats.mfer.tags import TAGS, Tag, tag_name
from mfertool.formats.mfer.values import Coded, Order, encode_element
from mfertool.model import leads
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording, Segment, segments_of
from mfertool.model.samples import Array
from mfertool.model.track import build_tracks

MAX_FRAME_BYTES = 2**32 - 1
# Up to here each channel is one block, as in a resting ECG from a device.
_ONE_SEQUENCE_SAMPLES = 1 << 20
# These speak of the source's own bytes, so they would be false in any other file.
_STALE_TAGS = (Tag.SIG, Tag.MAP)


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    with job.staging.create(name) as file:
        _Writer(recording, job, file).write()


def _root_interval(recording: Recording) -> Fraction:
    """The unit of pointers and event times: the sampling interval, unless that is too coarse."""
    sampling = {1 / max(channel.rate for channel in recording.blocks[0].channels)}
    starts, table = {block.start for block in recording.blocks}, recording.annotation_table
    for block in recording.blocks:
        if runs := block.channels[0].runs:
            steps = (np.gcd.reduce(runs.offsets), runs.offsets[-1])
            starts |= {block.start + int(step) * runs.grain for step in steps}
    stated = [pattern.duration for pattern in table.patterns if pattern.duration]
    latest = max(map(abs, chain(starts, stated, [table.times.largest()])))
    times = {common_measure([*stated, table.times.measure()])}
    for wanted in (sampling | starts | times, sampling | starts, starts | times, starts):
        measure = common_measure(wanted)
        for tick in (measure, Fraction(1, measure.denominator)) if measure else ():
            usable = latest / tick <= MAX_TICKS and Fraction(1, 10**9) <= tick <= 10**9
            if usable and rate_of(interval_for(1 / tick)) == 1 / tick:
                return tick
    power = magnitude(latest / MAX_TICKS) + 1 if latest else -6
    return Fraction(10) ** min(max(power, -6), 9)


class _Writer:
    def __init__(self, recording: Recording, job: WriteJob, file: BinaryIO) -> None:
        self._recording, self._job, self._file = recording, job, file
        # A private element can only be understood in the byte order it came in.
        little = any(element.little_endian for element in recording.opaque[:1])
        self._order: Order = job.options.byte_order or ("little" if little else "big")
        self._class = recording.waveform_class
        if self._class is None:
            self._class = leads.evident_class(track.name for track in recording.channels)
        self._device = cut_utf8(recording.device, TAGS[Tag.MAN].lengths[-1]).rstrip("\0 ")
        self._tick = _root_interval(recording)
        self._cursor = ZERO
        job.unreadable_because = "neither wfdb nor pyedflib reads MFER"
        self._definitions: bytes | None = None
        self._root_filters: tuple[str, ...] = ()
        self._unicode = False
        self._total = sum(track.sample_count for track in recording.channels)
        self._done = 0.0

    def _element(self, tag: int, value: Any) -> bytes:
        text = value if isinstance(value, str) else getattr(value, "text", "")
        if not text.isascii():
            self._unicode = True
        return encode_element(tag, value, self._order)

    def write(self) -> None:
        title = leads.WAVEFORM_CLASSES.get(self._class or 0, "Waveform")
        preamble = f"MFR {title if self._class else 'Waveform':24.24} {OUR_PREAMBLE_END}"
        self._file.write(self._element(Tag.PRE, preamble))
        self._file.write(self._element(Tag.BLE, int(self._order == "little")))
        charset_at = self._file.tell()
        self._file.write(self._element(Tag.TXC, charsets.ASCII_NAME))
        self._file.write(b"".join(self._header()))
        for block in self._recording.blocks:
            if self._pointers(block) is None:
                for segment in segments_of(block):
                    self._segment(segment)
            else:
                self._gapped(block)
        self._file.write(bytes([Tag.END, 0]))
        if self._unicode:  # known only now; the name is padded to take the same room
            self._file.seek(charset_at)
            name = charsets.UTF8_NAME.ljust(len(charsets.ASCII_NAME), "\0")
            self._file.write(self._element(Tag.TXC, name))

    def _header(self) -> Iterator[bytes]:
        recording = self._recording
        start = recording.start if isinstance(recording.start, dt.datetime) else None
        title = cut_utf8(recording.title, 32).rstrip("\0 ")
        if self._device:
            yield self._element(Tag.MAN, self._device)
        yield self._element(Tag.WFM, Coded(self._class or 0, title))
        if start:
            yield self._element(Tag.TIM, (*start.timetuple()[:6], *divmod(start.microsecond, 1000)))
        patient = patient_values(recording.patient)
        yield from (self._element(tag, value) for tag, value in patient.items())
        self._job.keep_patient(recording.patient, read_patient(patient), "MFER")
        names = tuple(track.name for track in recording.channels)
        natural = (
            tuple(track.name for track in build_tracks(recording.blocks))
            if recording.order
            else names
        )
        wanted = recording.changed(order=() if natural == names else names)
        native = Recording((), start, device=self._device, waveform_class=self._class, title=title)
        for text in carry.metadata_texts(carry.recording_fields(wanted, native)):
            yield from self._notes(text)

    def _notes(self, text: str) -> Iterator[bytes]:
        return (self._element(Tag.NTE, piece) for piece in carry.split(text, MAX_TEXT_BYTES))

    def _stored(self, channels: Sequence[Channel]) -> list[StoredChannel]:
        job = self._job
        surveys: Sequence[Survey | None] = [None] * len(channels)
        if job.surveyed:
            surveys = survey(channels, job.progress)
        return [
            store_channel(channel, index, found, self._class or 0, self._device, job)
            for index, (channel, found) in enumerate(zip(channels, surveys, strict=True))
        ]

    def _segment(self, segment: Segment) -> None:
        for elapsed, parts in _frames(self._stored(segment.channels)):
            channels = [part.signal.stored for part in parts]
            specs, sequences, span = self._define(parts, channels)
            self._pointer(segment.start + elapsed)
            self._data(specs, channels, sequences)
            self._cursor = segment.start + elapsed + span

    def _define(
        self, parts: list[StoredChannel], channels: list[Channel]
    ) -> tuple[list[ChannelSpec], int, Fraction]:
        """Define a frame of these samples. Returns the definitions, its sequences and its span."""
        sequences, first = _sequence_count(channels), self._definitions is None
        specs = [
            part.spec._replace(order=self._order, block_samples=channel.length // sequences)
            for part, channel in zip(parts, channels, strict=True)
        ]
        definitions, root_span = self._frame_definitions(specs, sequences)
        if definitions != self._definitions:
            self._file.write(definitions)
            self._definitions = definitions
        if first:
            sources = [part.signal.source for part in parts]
            self._annotations(sources, specs)
            self._opaque(sources)
        return specs, sequences, max(root_span, *(channel.duration for channel in channels))

    def _pointers(self, block: Segment) -> Array | None:
        """The pointer of each run of a block with gaps, if all can be written in bulk."""
        if (runs := block.channels[0].runs) is None:
            return None
        times = Ratios(runs.offsets, np.ones_like(runs.offsets)).scaled(runs.grain)
        ticks = times.shifted(block.start).scaled(1 / self._tick)
        longest = int(runs.lengths().max()) * runs.grain * sum(c.rate for c in block.channels)
        usual = ticks.whole().all() and ticks.largest() <= MAX_TICKS and longest <= CHUNK_SAMPLES
        return ticks.nearest().astype(np.int64) if usual else None

    def _gapped(self, block: Segment) -> None:
        """A frame for each run. Those of one length are interleaved and written together."""
        runs, pointers = block.channels[0].runs, self._pointers(block)
        assert runs is not None and pointers is not None
        parts = self._stored([channel.packed() for channel in block.channels])
        stored, lengths = [part.signal.stored for part in parts], runs.lengths()
        changes = np.flatnonzero(np.diff(lengths, prepend=0, append=0)).tolist()
        # The first frame may need no pointer, and the second may repeat the definitions.
        for first, last in pairwise(sorted({1, *changes})):
            begin, end, stop = (int(runs.bounds[n]) * runs.grain for n in (first, first + 1, last))
            specs, _, span = self._define(parts, [c.between(begin, end) for c in stored])
            blocks = [spec.block for spec in specs]
            readers = [channel.between(begin, stop).samples.read for channel in stored]
            head = element_header(Tag.WAV, sequence_size(blocks))
            if first or block.start != self._cursor:
                head = self._element(Tag.PNT, 0) + head
            for chunk in chunk_ranges(blocks, last - first):
                heads = np.tile(np.frombuffer(head, np.uint8), (len(chunk), 1))
                if head[0] == Tag.PNT:
                    own = pointers[first + chunk.start : first + chunk.stop]
                    stated = own.astype("<i4" if self._order == "little" else ">i4")
                    heads[:, 2:6] = stated.view(np.uint8).reshape(-1, 4)
                rows = interleave(blocks, readers, chunk.start, chunk.stop)
                self._file.write(np.hstack((heads, rows)).data)
                self._done += len(chunk) * sum(each.samples for each in blocks) / self._total
                self._job.progress("Writing", self._done)
            self._cursor = int(pointers[last - 1]) * self._tick + span

    def _frame_definitions(self, specs: list[ChannelSpec], count: int) -> tuple[bytes, Fraction]:
        """All that a frame needs, with nothing left to a default, and the root's span."""
        lead = max(specs, key=lambda spec: rate_of(spec.interval))
        sampled_at_root = 1 / rate_of(lead.interval) == self._tick
        interval = lead.interval if sampled_at_root else interval_for(1 / self._tick)
        # A root that spans more than the channels would push the next frame away.
        coarse = self._tick * rate_of(lead.interval) > 1
        block, root_count = (1, 1) if coarse else (lead.block_samples, count)
        resolutions = [spec.resolution for spec in specs]
        root: list[tuple[int, Any]] = [(Tag.DTP, lead.data_type), (Tag.IVL, interval)]
        if None not in resolutions:
            root.append((Tag.SEN, lead.resolution))
        elif self._definitions is not None:
            root.append((Tag.SEN, None))
        shared = lead.filters if all(spec.filters == lead.filters for spec in specs) else ()
        root += [(Tag.FLT, None)] * bool(self._root_filters) + [(Tag.FLT, text) for text in shared]
        self._root_filters = shared
        root += [(Tag.BLK, block), (Tag.CHN, len(specs)), (Tag.SEQ, root_count)]
        data = [self._element(tag, value) for tag, value in root]
        for index, spec in enumerate(specs):
            own: list[tuple[int, Any]] = [
                (
                    Tag.WFM,
                    Coded(spec.waveform_class) if spec.waveform_class != self._class else None,
                ),
                (Tag.LDN, spec.lead),
                (Tag.DTP, spec.data_type),
                (Tag.BLK, spec.block_samples),
                (Tag.SEQ, count if coarse else None),
                (Tag.IVL, spec.interval),
                (Tag.SEN, spec.resolution),
                (Tag.OFF, spec.offset),
                (Tag.NUL, spec.null),
                (Tag.SKW, spec.skew or None),
                *((Tag.FLT, text) for text in spec.filters if not shared),
            ]
            body = [self._element(tag, value) for tag, value in own if value is not None]
            body += self._notes(spec.carried) if spec.carried else ()
            data.append(element_bytes(Tag.ATT, b"".join(body), index))
        return b"".join(data), block * root_count * self._tick

    def _annotations(self, channels: Sequence[Channel], specs: Sequence[ChannelSpec]) -> None:
        scopes = {
            c.name: (n, 1 / rate_of(specs[n].interval))
            for n, c in reversed(list(enumerate(channels)))
        }
        encoder = AnnotationEncoder(self._tick, scopes, self._order, self._element)
        self._file.writelines(encoder.elements(self._recording.annotation_table))

    def _opaque(self, channels: Sequence[Channel]) -> None:
        names, identified = [channel.name for channel in channels], False
        for tag, value, little, channel in self._recording.opaque:
            malformed = tag in TAGS and not is_sound(tag, value, "little" if little else "big")
            if tag in _STALE_TAGS or malformed or (tag == Tag.UID and identified):
                note = f"{tag_name(tag)} was left out: it would not be valid in this file"
                self._job.leave_out("MFER elements with no place elsewhere", note)
                continue
            identified = identified or tag == Tag.UID
            self._unicode = self._unicode or (tag in TAGS and not value.isascii())
            data = element_bytes(tag, value)
            if little != (self._order == "little"):
                data = self._element(Tag.BLE, int(little)) + data
                data += self._element(Tag.BLE, int(not little))
            if channel is not None and channel in names:
                data = element_bytes(Tag.ATT, data, names.index(channel))
            self._file.write(data)

    def _pointer(self, start: Fraction) -> None:
        if start == self._cursor:
            return
        ticks = nearest(start / self._tick)
        if ticks > MAX_TICKS:
            raise RefusedError("a frame starts later than an MFER pointer can say. Use --to wfdb.")
        if ticks * self._tick != start:
            self._file.write(b"".join(self._notes(carry.attach("", {"frame start": start}))))
            self._job.note(
                f"MFER states the start of a frame only to the nearest {float(self._tick):g} s; "
                "the exact time is kept as text"
            )
        self._file.write(self._element(Tag.PNT, ticks))

    def _data(self, specs: list[ChannelSpec], channels: list[Channel], sequences: int) -> None:
        blocks = [spec.block for spec in specs]
        size = sequences * sequence_size(blocks)
        share = sum(channel.length for channel in channels) / self._total / size
        self._file.write(element_header(Tag.WAV, size))

        def chunks() -> Iterator[memoryview]:
            for data in interleaved_bytes(blocks, [c.samples.read for c in channels], 0, size):
                self._done += len(data) * share
                self._job.progress("Writing", self._done)
                yield data.data

        pipe(chunks(), self._file.write)


def _frames(stored: list[StoredChannel]) -> Iterator[tuple[Fraction, list[StoredChannel]]]:
    """A segment as one frame, or as several if a length would overflow, each with its start."""
    channels = [part.signal.stored for part in stored]
    if sum(c.length * c.samples.dtype.itemsize for c in channels) <= MAX_FRAME_BYTES:
        yield ZERO, stored
        return
    grain = 1 / common_measure(channel.rate for channel in channels)
    grains = int(MAX_FRAME_BYTES / sum(c.rate * grain * c.samples.dtype.itemsize for c in channels))
    if not grains:
        raise RefusedError("the channels' rates have no common multiple that fits in a frame.")
    per_second = max(1, int(1 / grain))
    span = (grains - grains % per_second if grains > per_second else grains) * grain
    for number in range(math.ceil(max(channel.duration for channel in channels) / span)):
        parts = []
        for part, channel in zip(stored, channels, strict=True):
            first, last = (int(n * span * channel.rate) for n in (number, number + 1))
            if first < channel.length:
                window = channel.window(first, min(last, channel.length))
                parts.append(part._replace(signal=part.signal._replace(stored=window)))
        yield number * span, parts


def _sequence_count(channels: Sequence[Channel]) -> int:
    """Long recordings get blocks of about a second, so that they can be read as a stream."""
    if sum(channel.length for channel in channels) <= _ONE_SEQUENCE_SAMPLES:
        return 1
    most = math.gcd(*(channel.length for channel in channels))
    per_second = most / max(channel.duration for channel in channels)
    return most // divisors(most, min(max(1, int(per_second)), 1 << 14))[-1]
