"""A recording as the fields of the wfdb package's `Record`, and back."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mfertool.base.errors import RefusedError, UsageError
from mfertool.base.numbers import ZERO, exact
from mfertool.codec.fitting import Room, Scaling, apply_scaling, choose_scaling, exact_scaling
from mfertool.codec.survey import Survey, survey
from mfertool.codec.timeline import flatten, frame_interval, frames_to_cover
from mfertool.formats.wfdb.annotations import annotation_files, table_of
from mfertool.formats.wfdb.comments import comment_lines, read_comments
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS
from mfertool.formats.wfdb.signal_lines import signal_label, signal_unit
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording, Segment
from mfertool.model.samples import InMemory


def _scaling(channel: Channel, found: Survey, room: Room) -> Scaling:
    try:
        return choose_scaling(channel, found, room, lossy=False)
    except RefusedError as error:
        raise RefusedError(f"{error}. Use physical().", error.cause) from None


def record_fields(recording: Recording, name: str) -> dict[str, Any]:
    if not (tracks := recording.channels):
        raise UsageError("the recording has no waveform.")
    interval = frame_interval(tracks)
    frames, room = frames_to_cover(tracks, interval), SIGNAL_FORMATS[32].room
    signals = [
        s for t in tracks for s in flatten(t, int(frames * interval * t.rate), room, lossy=False)
    ]
    pairs = list(
        zip((s.channel for s in signals), survey([s.channel for s in signals]), strict=True)
    )
    narrow = all(exact_scaling(channel, found, SIGNAL_FORMATS[16].room) for channel, found in pairs)
    form = SIGNAL_FORMATS[16 if narrow else 32]
    channels = [apply_scaling(c, form.room, _scaling(c, found, form.room)) for c, found in pairs]
    channels = [channel.in_unit(signal_unit(channel.unit)) for channel in channels]
    values = [channel.samples.read(0, channel.length).astype(np.int64) for channel in channels]
    per_frame, count = [int(channel.rate * interval) for channel in channels], len(channels)
    start = recording.start
    notes = recording.annotation_table.untimed()
    return dict(
        record_name=name,
        n_sig=count,
        fs=float(1 / interval),
        sig_len=frames,
        base_time=start.time() if isinstance(start, dt.datetime) else start,
        base_date=start.date() if isinstance(start, dt.datetime) else None,
        file_name=[f"{name}.dat"] * count,
        fmt=[str(form.number)] * count,
        samps_per_frame=per_frame,
        adc_gain=[float(1 / channel.step) for channel in channels],
        baseline=[round(channel.baseline) for channel in channels],
        units=[signal_unit(channel.unit) for channel in channels],
        adc_res=[form.bits] * count,
        adc_zero=[0] * count,
        init_value=[int(signal[0]) for signal in values],
        checksum=[int(signal.sum() % 65536) for signal in values],
        block_size=[0] * count,
        sig_name=[signal_label(channel, n) for n, channel in enumerate(channels, 1)],
        comments=[line.removeprefix("# ") for line in comment_lines(recording.patient, notes, ())],
        **(
            {"d_signal": np.column_stack(values)}
            if set(per_frame) == {1}
            else {"e_d_signal": values}
        ),
    )


def annotation_bytes(recording: Recording) -> dict[str, bytes]:
    """The content of each annotation file, by its extension."""
    tracks = recording.channels
    files = annotation_files(
        recording.annotation_table,
        recording.custom_labels,
        1 / frame_interval(tracks),
        [track.name for track in tracks],
        lambda note: None,
    )
    return {extension: b"".join(content) for extension, content in files}


def read_record(record: Any, annotations: Sequence[Any]) -> Recording:
    names = ("e_d_signal", "d_signal", "e_p_signal", "p_signal")
    name = next((name for name in names if getattr(record, name, None) is not None), None)
    if name is None:
        raise UsageError("the record holds no samples. Read it with wfdb.rdrecord.")
    expanded, signals = name.startswith("e_"), getattr(record, name)
    columns = list(signals if expanded else np.asarray(signals).T)

    def each(field: str, default: Any) -> list[Any]:
        return [
            default if v is None else v for v in getattr(record, field) or [None] * len(columns)
        ]

    channels = []
    for number, values in enumerate(columns):
        gain, baseline = (
            exact(float(each("adc_gain", 1)[number] or 200)),
            int(each("baseline", 0)[number]),
        )
        form = SIGNAL_FORMATS.get(int(each("fmt", 0)[number]))
        channel = Channel.from_array(
            each("sig_name", "")[number] or f"ch{number + 1}",
            np.asarray(values),
            rate=exact(float(record.fs)) * (each("samps_per_frame", 1)[number] if expanded else 1),
            unit=each("units", "mV")[number],
            missing=form.missing if form and "d_" in name else None,
        )
        if "d_" in name:
            channel = replace(channel, step=1 / gain, baseline=exact(baseline))
        else:
            channel = _digital_again(channel, gain)
        channels.append(channel)
    patient, notes, _ = read_comments(record.comments or ())
    start = record.base_datetime or record.base_time
    rate, labels = exact(float(record.fs)), [channel.name for channel in channels]
    table = AnnotationTable.joined(
        [AnnotationTable.of(notes), *(table_of(each, rate, labels) for each in annotations)]
    )
    return Recording((Segment(ZERO, tuple(channels)),), start, patient, annotations=table)


def _digital_again(channel: Channel, gain: Fraction) -> Channel:
    """Physical values that wfdb made from integers go back to them; others stay floats."""
    physical = channel.samples.read(0, channel.length)
    absent = np.isnan(physical)
    steps = np.where(absent, 0, physical) * float(gain)
    whole = np.rint(steps)
    if not (np.abs(whole).max() < 2**31 and np.abs(steps - whole).max() < 1e-6):
        return channel
    stored = np.where(absent, -(2**40), whole).astype(np.int64)
    missing = -(2**40) if absent.any() else None
    return replace(channel, samples=InMemory(stored), step=1 / gain, missing=missing)
