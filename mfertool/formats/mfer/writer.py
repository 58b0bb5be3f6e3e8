"""Write a recording as MFER that simple readers can follow."""

import datetime as dt
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.base.numbers import ZERO, nearest, short_text
from mfertool.base.ratios import Ratios
from mfertool.base.text import counted, cut_utf8
from mfertool.codec import carry
from mfertool.codec.interleave import chunk_ranges, interleave, interleaved_bytes, sequence_size
from mfertool.codec.messages import ELEMENT_INVALID
from mfertool.codec.pipeline import pipe
from mfertool.codec.survey import Survey, survey
from mfertool.codec.writing import WriteJob
from mfertool.formats.interface import Output
from mfertool.formats.mfer import charsets, messages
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
from mfertool.formats.mfer.planning import (
    frames_of,
    parts_are_evident,
    root_interval,
    sequence_count,
)
from mfertool.formats.mfer.storing import StoredChannel, interval_for, store_channel
from mfertool.formats.mfer.tags import TAGS, Tag, tag_name
from mfertool.formats.mfer.values import Coded, Order, encode_element
from mfertool.model import leads
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording, Segment, segments_of
from mfertool.model.samples import Array
from mfertool.model.track import build_tracks

# These speak of the source's own bytes, so they would be false in any other file.
_STALE_TAGS = (Tag.SIG, Tag.MAP)


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    with job.staging.create(name) as file:
        _Writer(recording, job, file).write()


class _Writer:
    def __init__(self, recording: Recording, job: WriteJob, file: BinaryIO) -> None:
        self._recording, self._job, self._file = recording, job, file
        # A private element can only be understood in the byte order it came in.
        little = any(element.little_endian for element in recording.opaque[:1])
        self._order: Order = job.options.byte_order or ("little" if little else "big")
        self._parts = (recording, *recording.parts)
        self._begin(recording)
        self._device = cut_utf8(recording.device, TAGS[Tag.MAN].lengths[-1]).rstrip("\0 ")
        self._cursor: Fraction | None = ZERO  # where every reader puts a frame with no pointer
        job.unreadable_because = "neither wfdb nor pyedflib reads MFER"
        job.note_study(recording, "MFER")
        self._definitions: bytes | None = None
        self._root_filters: tuple[str, ...] = ()
        self._unicode = False
        self._total = sum(track.sample_count for part in self._parts for track in part.channels)
        self._done = 0.0

    def _begin(self, part: Recording) -> None:
        self._recording, self._tick, self._annotated = part, root_interval(part), False
        self._class = part.waveform_class
        if self._class is None:
            self._class = leads.evident_class(track.name for track in part.channels)
        self._title = cut_utf8(part.title, 32).rstrip("\0 ")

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
        evident = parts_are_evident(self._parts)
        for number, part in enumerate(self._parts):
            if not evident:
                self._file.writelines(self._notes(carry.attach("", {"part": number + 1})))
            if number:
                self._begin(part)
                self._cursor, self._definitions = None, b""
                self._file.write(self._element(Tag.WFM, Coded(self._class or 0, self._title)))
            for block in part.blocks:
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
        if self._device:
            yield self._element(Tag.MAN, self._device)
        yield self._element(Tag.WFM, Coded(self._class or 0, self._title))
        if start:
            yield self._element(Tag.TIM, (*start.timetuple()[:6], *divmod(start.microsecond, 1000)))
        patient = patient_values(recording.patient)
        yield from (self._element(tag, value) for tag, value in patient.items())
        self._job.keep_patient(recording.patient, read_patient(patient), "MFER")

    def _metadata(self) -> Iterator[bytes]:
        recording, first = self._recording, self._parts[0].start
        start = first if isinstance(first, dt.datetime) else None
        names = tuple(track.name for track in recording.channels)
        natural = (
            tuple(track.name for track in build_tracks(recording.blocks))
            if recording.order
            else names
        )
        wanted = recording.changed(order=() if natural == names else names)
        native = Recording(
            (), start, device=self._device, waveform_class=self._class, title=self._title
        )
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
        for elapsed, parts in frames_of(self._stored(segment.channels)):
            channels = [part.signal.stored for part in parts]
            specs, sequences, span = self._define(parts, channels)
            self._pointer(segment.start + elapsed)
            self._data(specs, channels, sequences)
            self._cursor = None if span is None else segment.start + elapsed + span

    def _define(
        self, parts: list[StoredChannel], channels: list[Channel]
    ) -> tuple[list[ChannelSpec], int, Fraction | None]:
        """Define a frame of these samples. Returns the definitions, its sequences and its span.

        The span is None unless the root states it, since only the root places the next frame.
        """
        sequences = sequence_count(channels)
        specs = [
            part.spec._replace(order=self._order, block_samples=channel.length // sequences)
            for part, channel in zip(parts, channels, strict=True)
        ]
        span = max(channel.duration for channel in channels)
        ticks = span / sequences / self._tick
        root_block = int(ticks) if ticks.denominator == 1 and ticks <= MAX_TICKS else None
        definitions = self._frame_definitions(specs, sequences, root_block)
        if definitions != self._definitions:
            self._file.write(definitions)
            self._definitions = definitions
        if not self._annotated:
            self._annotated = True
            self._file.writelines(self._metadata())
            sources = [part.signal.source for part in parts]
            self._annotations(sources, specs)
            self._opaque(sources)
        return specs, sequences, span if root_block else None

    def _pointers(self, block: Segment) -> Array | None:
        """The pointer of each run of a block with gaps, if all can be written in bulk."""
        if (runs := block.channels[0].runs) is None:
            return None
        if any(channel.packed().samples.dtype == np.int64 for channel in block.channels):
            return None  # MFER has no such type, so each frame takes the narrowest that fits it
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
            self._cursor = None if span is None else int(pointers[last - 1]) * self._tick + span

    def _frame_definitions(
        self, specs: list[ChannelSpec], count: int, root_block: int | None
    ) -> bytes:
        """All that a frame needs, with nothing left to a default."""
        lead = max(specs, key=lambda spec: rate_of(spec.interval))
        sampled_at_root = 1 / rate_of(lead.interval) == self._tick
        interval = lead.interval if sampled_at_root else interval_for(1 / self._tick)
        # A root that spans more than the channels would push the next frame away.
        block, root_count = (root_block, count) if root_block else (1, 1)
        resolutions = [spec.resolution for spec in specs]
        root: list[tuple[int, Any]] = [(Tag.DTP, lead.data_type), (Tag.IVL, interval)]
        if None not in resolutions:
            root.append((Tag.SEN, lead.resolution))
        elif self._definitions is not None:
            root.append((Tag.SEN, None))
        shared = lead.filters if all(spec.filters == lead.filters for spec in specs) else ()
        if self._root_filters:
            root.append((Tag.FLT, None))
        root += [(Tag.FLT, text) for text in shared]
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
                (Tag.SEQ, None if root_block else count),
                (Tag.IVL, spec.interval),
                (Tag.NUL, spec.null),  # after the resolution, BioSig takes it for one
                (Tag.SEN, spec.resolution),
                (Tag.OFF, spec.offset),
                (Tag.SKW, spec.skew or None),
                *((Tag.FLT, text) for text in spec.filters if not shared),
            ]
            body = [self._element(tag, value) for tag, value in own if value is not None]
            body += self._notes(spec.carried) if spec.carried else ()
            data.append(element_bytes(Tag.ATT, b"".join(body), index))
        return b"".join(data)

    def _annotations(self, channels: Sequence[Channel], specs: Sequence[ChannelSpec]) -> None:
        scopes = {
            c.name: (n, 1 / rate_of(specs[n].interval))
            for n, c in reversed(list(enumerate(channels)))
        }
        encoder = AnnotationEncoder(self._tick, scopes, self._order, self._element)
        table = self._recording.annotation_table
        self._file.writelines(encoder.elements(table))
        ticks = table.timed().times.scaled(1 / self._tick)
        if len(between := ticks[~ticks.whole()].floats()):
            error = np.abs(between - np.rint(between)).max() * float(self._tick)
            self._job.note(
                messages.TIMES_APPROXIMATE(
                    tick=short_text(self._tick),
                    annotations=counted(len(between), "annotation"),
                    error=float(error),
                )
            )

    def _opaque(self, channels: Sequence[Channel]) -> None:
        names, identified = [channel.name for channel in channels], False
        for tag, value, little, channel in self._recording.opaque:
            malformed = tag in TAGS and not is_sound(tag, value, "little" if little else "big")
            if tag in _STALE_TAGS or malformed or (tag == Tag.UID and identified):
                note = ELEMENT_INVALID(tag=tag_name(tag))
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
            self._job.note(messages.START_APPROXIMATE(tick=float(self._tick)))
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
