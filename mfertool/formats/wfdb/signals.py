"""Open the signal files of one single-segment header as channels."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mfertool.base import limits
from mfertool.base.errors import DataError
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings, Rule
from mfertool.base.text import listed
from mfertool.codec.flac import FlacStream
from mfertool.codec.interleave import Block, Interleaved, sequence_size
from mfertool.codec.packing import Unpacked
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import Bytes, SourceFile
from mfertool.codec.survey import survey
from mfertool.formats.wfdb import rules
from mfertool.formats.wfdb.files import member_path
from mfertool.formats.wfdb.header import NO_FILE, Header, SignalLine
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS, SignalFormat
from mfertool.model.channel import Channel, splice
from mfertool.model.leads import ECG_LEADS, STATUS_LEAD, lead_code
from mfertool.model.samples import Array, RunningSum, Samples, Spliced, Window

ASSUMED_GAIN = Fraction(200)


def signal_names(lines: list[SignalLine]) -> list[str]:
    return [ECG_LEADS.get(lead_code(line.label, line.unit) or 0, line.label) for line in lines]


def stated_text(line: SignalLine) -> str:
    return f"{line.per_frame} {line.scale_text} {line.label}"


def native_channel(
    line: SignalLine, samples: Samples, frame_rate: Fraction, device: str
) -> Channel:
    """The channel that a signal line describes."""
    lead = lead_code(line.label, line.unit, device)
    return Channel(
        line.label,
        samples,
        frame_rate * line.per_frame,
        1 / (line.gain or ASSUMED_GAIN),
        Fraction(line.adc_zero) if line.baseline is None else line.baseline,
        line.unit,
        SIGNAL_FORMATS[line.format or 16].missing,
        lead,
        status=lead == STATUS_LEAD,
        calibrated=bool(line.gain),
        adc=(line.adc_bits, line.adc_zero) if line.adc_bits else None,
    )


class _Checked(Samples):
    """Adds samples up as they pass, and reports a wrong checksum once all of them have."""

    __slots__ = ("_file", "_findings", "_frames", "_line", "_next", "_source", "_sum")

    def __init__(
        self, source: Samples, line: SignalLine, frames: int, findings: Findings, file: str | None
    ) -> None:
        super().__init__(source.dtype, source.length)
        self._source, self._line, self._findings, self._file = source, line, findings, file
        self._frames, self._next, self._sum = frames, 0, 0

    def read(self, start: int, stop: int) -> Array:
        line = self._line
        end = self._frames * line.per_frame
        if self._next == 0 < start == line.skewed <= limits.CHUNK_SAMPLES:
            self.read(0, start)
        values = self._source.read(start, stop)
        if start <= self._next < min(stop, end):
            self._sum += checksum(values[self._next - start : end - start])
            self._next = min(stop, end)
            if self._next == end and (self._sum - (line.checksum or 0)) % 65536:
                self._findings.add(
                    rules.CHECKSUM,
                    line.offset,
                    f"the samples of {line.label} have the checksum {as_short(self._sum)}; "
                    f"expected {line.checksum}, so they or the header have changed",
                    file=self._file,
                )
        return values


def checksum(values: Array) -> int:
    """The sum, right in its lowest 16 bits. Letting it wrap there is fastest."""
    return int(values.sum(dtype=values.dtype if values.itemsize > 1 else np.int16))


def as_short(total: int) -> int:
    return (total + 32768) % 65536 - 32768


class _Group(NamedTuple):
    """The signals of one file, with as many frames as the file holds."""

    numbers: list[int]
    path: Path
    strands: list[Samples]
    frames: int
    size: int


class SignalFiles:
    """`channels` lacks the signals whose file cannot be used; a finding says why."""

    def __init__(
        self, header: Header, findings: Findings, options: ReadOptions, *, file: str | None
    ) -> None:
        self._header, self._findings, self._file = header, findings, file
        self._allow_outside, self._salvage = options.allow_outside, options.salvage
        self.groups = list(self._open_groups())
        self.paths = [group.path for group in self.groups]
        held = min((group.frames for group in self.groups), default=0)
        self.frames = header.frames or held
        self._stored: dict[int, Samples] = {}
        for group in self.groups:
            self._check_length(group)
            for number, strand in zip(group.numbers, group.strands, strict=True):
                line = header.signals[number]
                if line.checksum is not None and 0 < header.frames <= group.frames:
                    strand = _Checked(strand, line, header.frames, findings, file)
                self._stored[number] = strand
        if any(group.frames > self._most_frames(group) for group in self.groups):
            if options.salvage and file is None and held > self.frames:
                self.frames = held
            else:
                findings.samples_lost = True

    def _most_frames(self, group: _Group) -> int:
        """With those that a skew asks for, and those that fill the last group of bytes."""
        lines = [self._header.signals[number] for number in group.numbers]
        per_frame = sum(s.per_frame for s in lines)
        samples = SIGNAL_FORMATS[lines[0].format].group[0]
        frames = self.frames + max(line.skewed // line.per_frame for line in lines)
        return -(-frames * per_frame // samples) * samples // per_frame

    def _report(self, rule: Rule, line: SignalLine, message: str) -> None:
        self._findings.add(rule, line.offset, message, file=self._file)

    def _open_groups(self) -> Iterator[_Group]:
        seen: set[str] = set()
        stored = [
            (n, s) for n, s in enumerate(self._header.signals) if s.format and s.file != NO_FILE
        ]
        for name, members in groupby(stored, key=lambda pair: pair[1].file):
            numbers, lines = map(list, zip(*members, strict=True))
            try:
                first = lines[0]
                agree = all(
                    s.format == first.format and s.byte_offset in (0, first.byte_offset)
                    for s in lines
                )
                if name in seen or not agree:
                    message = f"the signals of {name} are expected on adjacent lines, in one format"
                    raise FaultError(rules.SIGNAL_GROUP, first.offset, message)
                seen.add(name)
                yield self._open_group(numbers, lines)
            except FaultError as fault:
                fault.file = self._file
                fault.report(self._findings)

    def _open_group(self, numbers: list[int], lines: list[SignalLine]) -> _Group:
        first, signal_format = lines[0], SIGNAL_FORMATS[lines[0].format]
        per_frame = sum(line.per_frame for line in lines)
        if per_frame > limits.MAX_FRAME_SAMPLES:
            message = f"a frame is past the limit of {limits.MAX_FRAME_SAMPLES:,} samples"
            raise FaultError(PAST_LIMIT, first.offset, message)
        path = member_path(
            self._header,
            first.file,
            first.offset,
            self._findings,
            allow_outside=self._allow_outside,
        )
        file = SourceFile(path)
        size = max(0, file.size - first.byte_offset)
        blocks = [Block(signal_format.dtype, line.per_frame) for line in lines]
        source: Bytes = file
        offset, frames = first.byte_offset, signal_format.samples_in(size) // per_frame
        frame_size = sequence_size(blocks)
        if signal_format.flac:
            salvaged = self._salvaged(file, lines) if self._salvage else None
            source, length = salvaged or _open_flac(path, lines, signal_format)
            # Here the offset counts samples, and channels alternate sample by sample.
            blocks = [Block(signal_format.dtype, 1)] * len(lines)
            offset, frames = (
                offset * sequence_size(blocks),
                max(0, length - offset) // first.per_frame,
            )
        elif signal_format.packing:
            source, offset = Unpacked(file, offset, size, signal_format.packing), 0
        strands = Interleaved(source, offset, frames * frame_size, blocks).channels()
        if signal_format.differences:
            strands = [
                RunningSum(strand, s.adc_zero if s.initial_value is None else s.initial_value)
                for strand, s in zip(strands, lines, strict=True)
            ]
        return _Group(numbers, path, strands, frames, size)

    def _salvaged(self, file: SourceFile, lines: list[SignalLine]) -> tuple[Bytes, int] | None:
        """None if no frame of the FLAC file is sound."""
        from mfertool.formats.wfdb.flac_salvage import SalvagedFlac

        first, frames = lines[0], self._header.frames
        stated = frames and frames * first.per_frame + first.byte_offset
        stream = SalvagedFlac(file, SIGNAL_FORMATS[first.format], len(lines), stated)
        if not stream.length or len({line.per_frame for line in lines}) > 1:
            return None
        if stream.lost:
            rate = float(self._header.rate * first.per_frame)
            spans = listed(f"{a / rate:.10g} to {b / rate:.10g} s" for a, b in stream.lost)
            self._report(rules.BAD_FLAC, first, f"{first.file} is damaged, and lacks {spans}")
        elif not _opens_whole(file.path, lines, stream.length):
            self._report(rules.BAD_FLAC, first, f"{first.file} is damaged, but no frame is lost")
        return stream, stream.length

    def _check_length(self, group: _Group) -> None:
        lines = [self._header.signals[number] for number in group.numbers]
        first, signal_format = lines[0], SIGNAL_FORMATS[lines[0].format]
        per_frame, frames = sum(line.per_frame for line in lines), self.frames
        needed = signal_format.bytes_for(frames * per_frame)
        most_frames = self._most_frames(group)
        samples, group_size = signal_format.group
        most = -(-most_frames * per_frame // samples) * group_size
        found = f"{first.file} has {group.size:,} bytes of samples; expected {needed:,}"
        if signal_format.flac:
            found = f"{first.file} has {group.frames:,} readable frames; expected {frames:,}"
        if group.frames < frames:
            short = f"{frames - group.frames:,} of {frames:,} frames"
            short += "" if signal_format.flac else f", {needed - group.size:,} bytes,"
            self._report(rules.SHORT_FILE, first, f"{found}, so {short} are lacking")
        elif group.frames > most_frames if signal_format.flac else group.size > most:
            self._report(rules.LONG_FILE, first, f"{found}. Only --salvage reads the surplus")

    def channels(self, device: str) -> dict[int, Channel]:
        """The channels by signal number, with their skew taken out."""
        found = {}
        for number, line in enumerate(self._header.signals):
            length = self.frames * line.per_frame
            samples = self._stored.get(number)
            if not line.format or line.file == NO_FILE:
                samples = Spliced([], length, np.int32 if line.format else np.int16, -32768)
                line = line._replace(format=0, skew=0)
            if samples is None or not (length := min(length, samples.length)):
                continue
            if not line.gain:
                message = f"{line.label} is uncalibrated; 200 steps per {line.unit} are assumed"
                self._report(rules.UNCALIBRATED, line, message)
            skipped = min(line.skewed, samples.length)
            if line.skew:
                message = (
                    f"the first {skipped:,} stored samples of {line.label} lie before its start"
                )
                message += " and are left out"
                if line.per_frame > 1:
                    message += "; wfdb for Python takes the skew as frames, and reads it otherwise"
                self._report(rules.SKEW, line, message)
            present = min(length, samples.length - skipped)
            if skipped or present < samples.length:
                samples = Window(samples, skipped, skipped + present)
            channel = native_channel(line, samples, self._header.rate, device)
            found[number] = splice(channel, [(0, channel)] if present else [], length)
        return found

    def check_samples(self) -> None:
        """Read every sample, which also settles the checksums."""
        lines = [self._header.signals[number] for number in self._stored]
        channels = [
            native_channel(
                line,
                Window(s, 0, min(s.length, self.frames * line.per_frame)),
                self._header.rate,
                "",
            )
            for line, s in zip(lines, self._stored.values(), strict=True)
        ]
        for line, channel, found in zip(lines, channels, survey(channels), strict=True):
            if channel.length and line.initial_value is not None and line.format != 8:
                first = int(channel.samples.read(0, 1)[0])
                if first != line.initial_value and first != channel.missing:
                    message = f"{line.label} begins with {first}; expected {line.initial_value}"
                    self._report(rules.INITIAL_VALUE, line, message)
            half = 1 << min(max(line.adc_bits, 1), 64) - 1
            low, high = line.adc_zero - half, line.adc_zero + half - 1
            if line.adc_bits and found.count and (found.low < low or found.high > high):
                message = (
                    f"{line.label} spans {found.low} to {found.high}; expected {low} to {high}"
                )
                self._report(rules.ADC_RANGE, line, message)


def _opens_whole(path: Path, lines: list[SignalLine], length: int) -> bool:
    try:
        return _open_flac(path, lines, SIGNAL_FORMATS[lines[0].format])[1] >= length
    except FaultError:
        return False


def _open_flac(path: Path, lines: list[SignalLine], form: SignalFormat) -> tuple[FlacStream, int]:
    first = lines[0]
    try:
        stream = FlacStream(path, form.dtype)
    except DataError as error:
        raise FaultError(
            rules.BAD_FLAC, first.offset, f"{first.file} is no readable FLAC stream"
        ) from error
    one_rate = len({line.per_frame for line in lines}) == 1
    if stream.bits > form.bits or stream.channels != len(lines) or not one_rate:
        raise FaultError(
            rules.BAD_FLAC,
            first.offset,
            f"{first.file} has {stream.channels} channels; expected {len(lines)} of one rate "
            f"and at most {form.bits} bits",
        )
    return stream, stream.readable_frames()
