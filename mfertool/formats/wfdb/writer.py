"""Write a recording as a WFDB record that the wfdb package and the C library read rightly."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from mfertool.base import limits
from mfertool.base.errors import RefusedError
from mfertool.base.numbers import short_text, significant_text, unrounded
from mfertool.base.text import listed
from mfertool.codec import carry
from mfertool.codec.fitting import (
    exact_scaling,
)
from mfertool.codec.survey import Survey
from mfertool.codec.timeline import (
    Signal,
    flatten,
    frame_interval,
    frames_to_cover,
    has_common_grid,
    keeps_gaps,
    on_common_step,
    snap_annotations,
)
from mfertool.codec.writing import Sheet, WriteJob, WrittenSignal, no_common_grid
from mfertool.formats.interface import Output
from mfertool.formats.wfdb import messages
from mfertool.formats.wfdb.annotations import annotation_files
from mfertool.formats.wfdb.comments import comment_lines, patient_in
from mfertool.formats.wfdb.dates import start_text
from mfertool.formats.wfdb.header import NO_FILE, Header, SignalLine
from mfertool.formats.wfdb.lines import LONGEST_NAME
from mfertool.formats.wfdb.scaling import fit
from mfertool.formats.wfdb.signal_formats import FLAC_CHANNELS, SIGNAL_FORMATS, SignalFormat
from mfertool.formats.wfdb.signal_lines import (
    describe,
    layout_line,
    line_text,
    signal_label,
    with_converter,
)
from mfertool.formats.wfdb.signal_writer import write_signal_file
from mfertool.formats.wfdb.signals import as_short, native_channel, signal_names
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.recording import Patient, Recording
from mfertool.model.samples import NO_SAMPLES
from mfertool.model.track import Track


class _Stretch(NamedTuple):
    """Frames that become one segment, with each track's pieces there, timed from its start."""

    first: int
    frames: int
    tracks: dict[Track, Track]


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    """`name` ends in .hea. The first of the widths that holds the samples exactly is used."""
    formats = [SIGNAL_FORMATS[number] for number in output.widths]
    _Writer(recording, job, formats).write(name.removesuffix(".hea"))


def holds(recording: Recording, pairs: Sequence[tuple[Channel, Survey]], output: Output) -> bool:
    rooms = (SIGNAL_FORMATS[number].room for number in output.widths)
    return has_common_grid(recording) and any(
        all(exact_scaling(channel, found, room) for channel, found in pairs) for room in rooms
    )


class _Writer:
    def __init__(self, recording: Recording, job: WriteJob, formats: list[SignalFormat]) -> None:
        self._recording, self._job, self._formats = recording, job, formats
        self._tracks = recording.channels
        self._interval = frame_interval(self._tracks) if self._tracks else 1 / Header.rate
        self._rate_text = significant_text(1 / self._interval)
        self._rate = unrounded(self._rate_text)
        self._frames = frames_to_cover(self._tracks, self._interval) if self._tracks else 0
        self._per_frame = {track: int(track.rate * self._interval) for track in self._tracks}
        self._total = self._done = 0

    def write(self, name: str) -> None:
        recording, job = self._recording, self._job
        job.check_time_axis(recording, "WFDB")
        job.note_opaque(recording, "WFDB")
        too_slow = self._rate < limits.MIN_RATE
        if sum(self._per_frame.values()) > limits.MAX_FRAME_SAMPLES or too_slow:
            raise no_common_grid(recording)
        if averaged := [track.label for track in self._tracks if self._per_frame[track] > 1]:
            job.note(messages.AVERAGED(labels=listed(averaged), rate=short_text(self._rate)))
        drift = snap_annotations(self._tracks)
        job.note_drift(drift)
        stretches = self._stretches()
        self._total = sum(map(self._size, stretches))
        job.check_fill(self._total, recording)
        if len(stretches) == 1 and stretches[0].first == 0:
            lines, body, fields = self._signals(name, stretches[0], None)
            title = name
        else:
            lines, body = self._segments(name, stretches)
            title, fields = f"{name}/{len(body)}", []
        annotations = recording.annotation_table + AnnotationTable.of(drift)
        files = annotation_files(
            annotations, recording.custom_labels, self._rate, signal_names(lines), job.note
        )
        for extension, content in files:
            with job.staging.create(f"{name}.{extension}") as file:
                file.writelines(content)
        native = Recording(
            (),
            recording.start,
            counter=recording.counter,
            custom_labels=recording.custom_labels,
            order=recording.order,
        )
        metadata = carry.metadata_texts(carry.recording_fields(recording, native), fields)
        notes = annotations.untimed()
        rate = self._rate_text + (f"/{recording.counter}" if recording.counter else "")
        first = f"{title} {len(lines)} {rate} {self._frames} {start_text(recording.start)}"
        comments = comment_lines(recording.patient, notes, metadata)
        told = patient_in(line[1:].strip() for line in comments)
        job.keep_patient(recording.patient, told, "a WFDB header")
        self._header(name, [first.strip(), *body, *comments])

    def _size(self, stretch: _Stretch) -> int:
        return stretch.frames * sum(self._per_frame[track] for track in stretch.tracks)

    def _header(self, name: str, lines: list[str]) -> None:
        text = "".join(f"{line}\n" for line in lines).encode()
        if len(text) > limits.MAX_HEADER_BYTES:
            raise RefusedError(
                f"the header would be past the limit of {limits.MAX_HEADER_BYTES:,} bytes. "
                "Use --to mfer.",
                "past a limit",
            )
        with self._job.staging.create(f"{name}.hea") as file:
            file.write(text)

    def _stretches(self) -> list[_Stretch]:
        """The whole record as one stretch, unless gaps or changes of gain call for segments."""
        whole = [_Stretch(0, self._frames, {track: track for track in self._tracks})]
        gaps, room = self._job.options.gaps, self._formats[0].room
        if gaps == "fill" or not self._tracks:
            return whole
        if self._recording.segment_count == 1 and not self._tracks[0].placed[0][0]:
            return whole
        if gaps == "auto" and not keeps_gaps(self._recording, gaps):
            total = self._frames * sum(self._per_frame.values())
            stored = sum(track.sample_count for track in self._tracks)
            one_step = (t.uniform or on_common_step(t, t.length, room) for t in self._tracks)
            if not limits.fill_excess(total, stored) and all(one_step):
                return whole
        pieces = [track.piecewise().placed for track in self._tracks]
        spans = sorted(
            (index // per_frame, -(-(index + piece.length) // per_frame), number, position)
            for number, per_frame in enumerate(self._per_frame.values())
            for position, (index, piece) in enumerate(pieces[number])
        )
        groups: list[tuple[int, int, list[tuple[int, int]]]] = []
        for first, last, number, position in spans:
            if not groups or first >= groups[-1][1]:
                groups.append((first, last, []))
            groups[-1] = (groups[-1][0], max(last, groups[-1][1]), groups[-1][2])
            groups[-1][2].append((number, position))
        return [
            self._stretch(first, last, sorted(members), pieces) for first, last, members in groups
        ]

    def _stretch(
        self,
        first: int,
        last: int,
        members: list[tuple[int, int]],
        pieces: list[list[tuple[int, Channel]]],
    ) -> _Stretch:
        tracks = {}
        for number, own in groupby(members, key=lambda member: member[0]):
            track = self._tracks[number]
            origin = first * self._per_frame[track]
            placed = [pieces[number][position] for _, position in own]
            tracks[track] = Track(
                [((index - origin) / track.rate, piece) for index, piece in placed]
            )
        return _Stretch(first, last - first, tracks)

    def _segments(self, name: str, stretches: list[_Stretch]) -> tuple[list[SignalLine], list[str]]:
        """Write the segments and the layout; return the layout's signals and the segment lines."""
        labels = _Labels(self._tracks)
        layout: dict[str, set[SignalLine]] = defaultdict(set)
        name = _segment_stem(name, len(stretches))
        body, position = [f"{name}_layout 0"], 0
        for number, stretch in enumerate(stretches, 1):
            if stretch.first > position:
                body.append(f"{NO_FILE} {stretch.first - position}")
            segment, position = f"{name}_seg{number:04d}", stretch.first + stretch.frames
            lines, texts, fields = self._signals(segment, stretch, labels)
            first = f"{segment} {len(lines)} {self._rate_text} {stretch.frames}"
            comments = comment_lines(Patient(), (), carry.metadata_texts({}, fields))
            self._header(segment, [first, *texts, *comments])
            body.append(f"{segment} {stretch.frames}")
            for line in lines:
                layout[line.label].add(line._replace(file=NO_FILE, initial_value=0, checksum=0))
        laid = [layout_line(sorted(layout[label])) for label in labels.given.values()]
        lines = [line for line, _ in laid]
        if rounded := [line.label for line, exact in laid if not exact]:
            self._job.note(messages.SEGMENT_GAINS(labels=listed(rounded)))
        first = f"{name}_layout {len(lines)} {self._rate_text} 0"
        self._header(f"{name}_layout", [first, *map(line_text, lines)])
        stated = [(line, native_channel(line, NO_SAMPLES, self._rate, "")) for line in lines]
        signals = [WrittenSignal(line.label, line.unit, each, each) for line, each in stated]
        self._job.sheets.append(Sheet(f"{name}_layout.hea", signals, listing=True))
        return lines, body

    def _signals(
        self, name: str, stretch: _Stretch, labels: "_Labels | None"
    ) -> tuple[list[SignalLine], list[str], list[carry.Fields]]:
        """Write one segment's signal files; return its lines, their text and what they lack."""
        job = self._job
        signals: list[Signal] = []
        names = []
        for track, local in stretch.tracks.items():
            length = stretch.frames * self._per_frame[track]
            found = flatten(local, length, self._formats[0].room, lossy=job.options.lossy)
            names += [
                labels.of(track, n)
                if labels
                else signal_label(track.first, self._tracks.index(track) + 1)
                for n in range(len(found))
            ]
            signals += found
        job.check_split(signals, self._total - self._size(stretch), self._recording)
        job.check_signal_count(len(labels.given) if labels else len(signals))
        # A track that became several signals takes that many times the room.
        self._total += sum(signal.channel.length for signal in signals) - self._size(stretch)
        job.check_fill(self._total, self._recording)
        job.note_split([signal.track.label for signal in signals if signal.spans], "WFDB")
        signal_format, stored = fit([signal.channel for signal in signals], self._formats, job)
        lines, fields, written = [], [], []
        groups = _file_groups(stored, signal_format)
        for number, group in enumerate(groups, 1):
            file_name = f"{name}.dat" if len(groups) == 1 else f"{name}_sig{number}.dat"
            with job.staging.create(file_name) as file:
                channels = [stored[index] for index in group]
                tallies = write_signal_file(
                    file,
                    channels,
                    stretch.frames,
                    signal_format,
                    self._advance,
                    surveyed=job.surveyed,
                )
            for index, tally in zip(group, tallies, strict=True):
                (_, source, spans), fitted = signals[index], stored[index]
                line, carried, rate, error = describe(
                    fitted.template(),
                    names[index],
                    signal_format.number,
                    fitted.length // stretch.frames,
                    self._rate,
                    self._recording.device,
                )
                line, total = with_converter(line, source, fitted), as_short(tally.total)
                lines.append(
                    line._replace(file=file_name, initial_value=tally.initial, checksum=total)
                )
                fields.append(carried | ({"spans": spans} if spans else {}))
                job.check_rate(fitted, rate, "WFDB")
                slack = job.check_calibration(fitted, error, "WFDB") if error else 0.0
                written.append(WrittenSignal(line.label, line.unit, source, fitted, slack))
        job.sheets.append(Sheet(f"{name}.hea", written))
        job.note_spellings(written, "WFDB")
        several_rates = len(set(self._per_frame.values())) > 1
        if signal_format.differences or (signal_format.number == 61 and several_rates):
            job.unreadable_because = f"wfdb misreads ranges of format {signal_format.number}"
        return lines, list(map(line_text, lines)), fields

    def _advance(self, samples: int) -> None:
        self._done += samples
        self._job.progress("Writing", min(1.0, self._done / self._total))


class _Labels:
    """Segments are matched by label, so there each signal needs one of its own."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self.given: dict[tuple[Track, int], str] = {}
        self._counts: Counter[str] = Counter()
        self._numbers = {track: number for number, track in enumerate(tracks, 1)}
        for track in tracks:
            self.of(track, 0)

    def of(self, track: Track, index: int) -> str:
        if (track, index) not in self.given:
            label = signal_label(track.first, self._numbers[track])
            while self._counts[label]:
                self._counts[label] += 1
                label = f"{label} #{self._counts[label]}"
            self._counts[label] = 1
            self.given[track, index] = label
        return self.given[track, index]


def _file_groups(channels: list[Channel], signal_format: SignalFormat) -> list[list[int]]:
    """One file for all, but FLAC takes at most eight neighbours of one rate."""
    if channels and not signal_format.flac:
        return [list(range(len(channels)))]
    runs = [list(run) for _, run in groupby(range(len(channels)), key=lambda n: channels[n].rate)]
    return [
        run[at : at + FLAC_CHANNELS] for run in runs for at in range(0, len(run), FLAC_CHANNELS)
    ]


def _segment_stem(name: str, count: int) -> str:
    """The C library opens no segment with a longer name than a record may have."""
    room = LONGEST_NAME - len(f"_seg{count:04d}")
    return name if len(name) <= room else f"{name[: room - 9]}-{zlib.crc32(name.encode()):08x}"
