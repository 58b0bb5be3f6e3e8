"""Write a recording, and its representative beats, as one ECG object.

pydicom encodes every attribute. The two sequences are framed here, so that they can be streamed.
"""

import hashlib
import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.text import listed
from mfertool.codec import carry
from mfertool.codec.fitting import (
    WIDEST,
    MisfitError,
    Scaling,
    apply_scaling,
    choose_scaling,
    naming_ways_out,
)
from mfertool.codec.interleave import Block, chunk_ranges, interleave
from mfertool.codec.pipeline import pipe
from mfertool.codec.survey import survey
from mfertool.codec.timeline import flatten, snap_annotations
from mfertool.codec.writing import Sheet, WriteJob, WrittenSignal
from mfertool.formats.dicom import messages
from mfertool.formats.dicom.annotations import ItemWriter
from mfertool.formats.dicom.attributes import ByKeyword, data_set, decimal_string, library, tag_of
from mfertool.formats.dicom.channels import define, definition_values, native_channel
from mfertool.formats.dicom.classes import PADDING, ROOM, class_for, grouped, shape_of
from mfertool.formats.dicom.elements import (
    ITEM,
    ITEM_END,
    SEQUENCE_END,
    UNDEFINED,
    WAVEFORM_DATA,
    WAVEFORM_SEQUENCE,
)
from mfertool.formats.dicom.filing import channel_key, own_codes, study_values
from mfertool.formats.dicom.groups import DERIVED_CLASS, USUAL_LABELS
from mfertool.formats.dicom.identity import identity_values, read_identity
from mfertool.formats.dicom.patient import Spelling
from mfertool.formats.interface import Output
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.filing import Code
from mfertool.model.filters import read_filters
from mfertool.model.leads import BEAT_CLASS, ECG_LEADS
from mfertool.model.recording import Recording
from mfertool.model.track import Track

_EXPLICIT_LITTLE_ENDIAN, _UTF_8 = "1.2.840.10008.1.2.1", "ISO_IR 192"
_ROLES = {"SOPInstanceUID": "instance", "StudyInstanceUID": "study", "SeriesInstanceUID": "series"}
_SAMPLE = Block(np.dtype("<i2"), 1)


def _uid(role: str, digest: bytes) -> str:
    """A name-based UUID of version 8. Its first bit is set, so that all have one length."""
    number = int.from_bytes(hashlib.sha256(role.encode() + digest).digest()[:16]) | 1 << 127
    return f"2.25.{number & ~(0xF << 76 | 0x3 << 62) | 0x8 << 76 | 0x2 << 62}"


def _opening(tag: int, length: int = UNDEFINED, vr: bytes = b"") -> bytes:
    return (
        struct.pack("<HH", tag >> 16, tag & 0xFFFF)
        + (vr + b"\0\0" if vr else b"")
        + struct.pack("<I", length)
    )


def _encoded(data: Any) -> bytes:
    pydicom = library()
    buffer = pydicom.filebase.DicomBytesIO()
    buffer.is_little_endian, buffer.is_implicit_VR = True, False
    pydicom.filewriter.write_dataset(buffer, data, _UTF_8)
    return bytes(buffer.getvalue())


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    library()
    _Writer(recording, job).write(name)


def _is_derived(part: Recording) -> bool:
    if part.waveform_class == BEAT_CLASS:
        return part.filing.derived is not False
    return part.waveform_class == DERIVED_CLASS


class _Group(NamedTuple):
    values: ByKeyword
    carried: carry.Fields
    stored: list[Channel]


class _Writer:
    def __init__(self, recording: Recording, job: WriteJob) -> None:
        self._job, self._parts = job, (recording, *recording.parts)
        self._hash, self._signals = hashlib.sha256(), list[WrittenSignal]()
        self._class = class_for(self._parts)
        tracks = [grouped(part.channels) for part in self._parts]
        shapes = [shape_of(group) for own in tracks for group in own]
        self._total = sum(s.channels * s.samples for s in shapes)
        self._done = 0
        job.check_fill(
            self._total - sum(part.stored_count for part in recording.parts),
            recording,
            keeps_gaps=False,
        )
        job.note_opaque(recording, "DICOM", keeps_study=True)
        texts = (text for part in self._parts for t in part.channels for text in t.first.filters)
        if unread := read_filters(dict.fromkeys(texts)).unread:
            job.note(messages.FILTER_TEXT(texts=listed(map(repr, unread))))
        self._identity = identity_values(recording, job)
        native = read_identity(lambda keyword: self._identity.get(keyword) or "", lambda _: None)
        shared = {"StudyInstanceUID": job.study_uid} if job.study_uid else {}
        self._study = shared | study_values(recording, job)
        self._patient = spelled = Spelling(recording)
        kept = replace(native.patient, id=spelled.kept.id, name=spelled.kept.name)
        job.keep_patient(recording.patient, kept, "DICOM")
        if not recording.patient.id_parts.key:
            job.note(messages.STAND_IN_ID() if spelled.needs_stand_in else messages.NO_ID())
        self._groups = [
            [self._group(part, own) for own in groups]
            for part, groups in zip(self._parts, tracks, strict=True)
        ]
        if spelled.carried:
            self._groups[0][0].carried["patient"] = spelled.carried
        for number, (part, groups) in enumerate(zip(self._parts, self._groups, strict=True), 1):
            names = tuple(track.name for track in part.channels)
            in_order = names == tuple(c.name for group in groups for c in group.stored)
            kind = DERIVED_CLASS if _is_derived(part) else None
            kind = BEAT_CLASS if part.waveform_class == BEAT_CLASS else kind
            wanted = part.changed(order=() if in_order else names)
            if fields := carry.recording_fields(wanted, native.changed(waveform_class=kind)):
                groups[0].carried["recording"] = fields
            for group in groups if any(own[1:] for own in self._groups) else ():
                group.carried["part"] = number

    def _group(self, part: Recording, tracks: list[Track]) -> _Group:
        shape, job = shape_of(tracks), self._job
        signals = [flatten(track, shape.samples, ROOM, lossy=job.options.lossy) for track in tracks]
        if changing := [own[0].track.label for own in signals if own[1:]]:
            raise RefusedError(
                f"the calibration of {listed(changing)} changes, and no one step of 16 bits holds "
                "it all. Use --to wfdb, or --lossy to allow rounding.",
                "does not fit the format",
            )
        sources = [own[0].channel for own in signals]
        stored, rate = self._fit(sources), decimal_string(shape.rate)
        beat, codes = part.waveform_class == BEAT_CLASS, own_codes(part)
        values = {
            "WaveformOriginality": "DERIVED" if _is_derived(part) else "ORIGINAL",
            "MultiplexGroupLabel": USUAL_LABELS[beat],
            "NumberOfWaveformChannels": shape.channels,
            "NumberOfWaveformSamples": shape.samples,
            "SamplingFrequency": rate,
            "ChannelDefinitionSequence": [
                self._channel(n, *pair, Fraction(rate), codes.get(channel_key(pair[0].name)))
                for n, pair in enumerate(zip(sources, stored, strict=True))
            ],
            "WaveformBitsAllocated": 16,
            "WaveformSampleInterpretation": "SS",
        }
        return _Group(values, {}, stored)

    def _fit(self, channels: list[Channel]) -> list[Channel]:
        """Zero is stored as 0 where there is room, since many viewers ignore the baseline."""
        job, room = self._job, ROOM._replace(low=PADDING, missing=None)
        if not job.surveyed:
            if any(channel.floating for channel in channels):
                raise MisfitError
            return [apply_scaling(c, room, Scaling(Fraction(round(c.baseline)))) for c in channels]
        surveys, fitted = survey(channels, job.progress), []
        room = ROOM if any(found.missing or found.infinite for found in surveys) else room
        pairs = list(zip(channels, surveys, strict=True))
        for channel, found in pairs:
            scaling = Scaling(zero := Fraction(round(channel.baseline)))
            low, high = found.low - zero, found.high - zero
            if channel.floating or not room.low <= low <= high <= room.high:
                with naming_ways_out(pairs, room, WIDEST):
                    scaling = choose_scaling(channel, found, room, lossy=job.options.lossy)
            fitted.append(apply_scaling(channel, room, scaling))
        return fitted

    def _channel(
        self, number: int, source: Channel, stored: Channel, rate: Fraction, code: Code | None
    ) -> Any:
        definition = define(stored, code)
        native = native_channel(definition, number, stored.samples, rate, stored.missing)[0]
        if not native.calibrated:
            raise RefusedError(
                f"the step of channel {source.label} is beyond what DICOM can state. Use --to mfer."
            )
        stated = native.in_unit(stored.unit)
        drift = abs(stated.step / stored.step - 1) * 2**15
        error = drift + abs(stated.baseline * stated.step / stored.step - stored.baseline)
        self._job.check_rate(source, rate, "DICOM")
        slack = self._job.check_calibration(stored, error, "DICOM") if error else 0.0
        self._signals.append(WrittenSignal(definition.label, "uV", source, stored, slack))
        fields = carry.channel_fields(
            replace(stored, label=stored.bare_label, limits=None), native, definition.stated
        )
        return data_set(definition_values(definition), carry.attach("", fields))

    def write(self, name: str) -> None:
        with self._job.staging.create(name) as file:

            def emit(data: bytes | memoryview) -> None:
                self._hash.update(data)
                file.write(data)

            emit(self._header(b""))
            self._annotations(emit)
            emit(_opening(WAVEFORM_SEQUENCE, vr=b"SQ"))
            for group in chain.from_iterable(self._groups):
                self._waveform(group, emit)
            emit(_opening(SEQUENCE_END, 0))
            file.seek(0)
            file.write(self._header(self._hash.digest()))
        self._job.sheets.append(Sheet(name, self._signals))
        self._job.note_spellings(
            [s for s in self._signals if s.source.lead not in ECG_LEADS], "DICOM"
        )
        if any(signal.stored.missing is not None for signal in self._signals):
            self._job.note(messages.MISSING_SAMPLES(value=PADDING))

    def _header(self, digest: bytes) -> bytes:
        """The UIDs stand for all that is written, so they are known only at the end."""
        pydicom, uids = library(), {key: _uid(role, digest) for key, role in _ROLES.items()}
        required = {
            "SpecificCharacterSet": _UTF_8,
            "SOPClassUID": self._class.uid,
            "Modality": "ECG",
            "InstanceNumber": "1",
            "SeriesNumber": "1",
            "AccessionNumber": "",
            "ReferringPhysicianName": "",
            "AcquisitionContextSequence": [],
        }
        values: ByKeyword = {**required, **uids, **self._identity, **self._study}
        made = data_set(values | self._patient.values_in(values["StudyInstanceUID"]))
        self._job.study_uid = str(made.StudyInstanceUID)
        made.file_meta = pydicom.dataset.FileMetaDataset(
            data_set(
                {
                    "TransferSyntaxUID": _EXPLICIT_LITTLE_ENDIAN,
                    "ImplementationClassUID": _uid("mfertool", b""),
                    "ImplementationVersionName": "MFERTOOL",
                }
            )
        )
        made.save_as(buffer := io.BytesIO(), enforce_file_format=True)
        return buffer.getvalue()

    def _annotations(self, emit: Callable[[bytes], None]) -> None:
        first, begun = 1, False
        for part, groups in zip(self._parts, self._groups, strict=True):
            drift = snap_annotations(part.channels) if first == 1 else []
            self._job.note_drift(drift)
            writer = ItemWriter([group.stored for group in groups], first, own_codes(part))
            for data in map(
                _encoded, writer.items(part.annotation_table + AnnotationTable.of(drift))
            ):
                if not begun:
                    emit(_opening(tag_of("WaveformAnnotationSequence"), vr=b"SQ"))
                emit(_opening(ITEM, len(data)) + data)
                begun = True
            first += len(groups)
        if begun:
            emit(_opening(SEQUENCE_END, 0))

    def _waveform(self, group: _Group, emit: Callable[[bytes | memoryview], None]) -> None:
        item = data_set(group.values, carry.attach("", group.carried))
        frames = group.stored[0].length
        if group.stored[0].missing is not None:
            item.add_new("WaveformPaddingValue", "OW", struct.pack("<h", PADDING))
        blocks, readers = [_SAMPLE] * len(group.stored), [c.samples.read for c in group.stored]
        emit(
            _opening(ITEM)
            + _encoded(item)
            + _opening(WAVEFORM_DATA, 2 * frames * len(blocks), b"OW")
        )

        def chunks() -> Iterator[memoryview]:
            for chunk in chunk_ranges(blocks, frames):
                yield interleave(blocks, readers, chunk.start, chunk.stop).reshape(-1).data
                self._done += len(chunk) * len(blocks)
                self._job.progress("Writing", self._done / self._total)

        pipe(chunks(), emit)
        emit(_opening(ITEM_END, 0))
