"""Write a recording as CSV: a time column, then each channel in exact decimals."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from mfertool.base.errors import RefusedError, UsageError
from mfertool.base.limits import CHUNK_SAMPLES, MAX_FRAME_SAMPLES
from mfertool.base.numbers import ZERO, common_measure, decimal_places, magnitude, rounded_text
from mfertool.base.text import counted, csv_cell, listed
from mfertool.codec.messages import STARTS_MOVED
from mfertool.codec.pipeline import pipe
from mfertool.codec.stretches import Stretches
from mfertool.codec.timeline import frame_interval, keeps_gaps, segment_spans
from mfertool.codec.writing import Sheet, WriteJob, WrittenSignal, channels_option, no_common_grid
from mfertool.formats.csv import messages
from mfertool.formats.interface import Output
from mfertool.model.channel import Channel
from mfertool.model.recording import Patient, Recording
from mfertool.model.samples import Array
from mfertool.model.track import Track

# Text takes about ten times the room of the samples.
_CHUNK_CELLS = CHUNK_SAMPLES // 4
_EXTRA_DIGITS, _TIME_PLACES = 7, 9


def rows_of(recording: Recording, job: WriteJob) -> Stretches:
    """The stretches of time that get rows."""
    spans = [(ZERO, recording.duration)]
    if keeps_gaps(recording, job.options.gaps):
        spans = list(segment_spans(recording))
    grain = frame_interval(recording.channels)
    return Stretches(spans, grain, grain)


def write(recording: Recording, name: str, job: WriteJob, output: Output) -> None:
    tracks, stretches = recording.channels, rows_of(recording, job)
    per_grain = [int(track.rate * stretches.unit) for track in tracks]
    if sum(per_grain) > MAX_FRAME_SAMPLES or math.lcm(*per_grain) * _CHUNK_CELLS >= 2**62:
        raise no_common_grid(recording)
    job.check_fill(stretches.total * max(per_grain) * len(tracks) // 4, recording)
    first = _time_heading(recording, job)
    _note_losses(recording, stretches, job)
    titles = [f"{track.label} ({track.unit})" if track.unit else track.label for track in tracks]
    titled = zip(titles, tracks, strict=True)
    signals = [WrittenSignal(title, "", track.first, track.first) for title, track in titled]
    job.sheets.append(Sheet(name, signals))
    with job.staging.create(name) as file:
        file.write((",".join([first, *map(csv_cell, titles)]) + "\n").encode())
        pipe(_chunks(recording, stretches, per_grain, job), file.write)


def _time_heading(recording: Recording, job: WriteJob) -> str:
    spatial = {track.first.per_metre for track in recording.channels}
    if len(spatial) > 1:
        timed = channels_option(recording, [t for t in recording.channels if not t.first.per_metre])
        raise RefusedError(
            f"some channels are sampled by time and some by distance. Use --to mfer, or {timed}."
        )
    if job.options.time == "elapsed":
        return "distance (m)" if spatial == {True} else "time (s)"
    if recording.start is None or spatial == {True} or recording.duration > 10**10:
        raise UsageError(
            "the recording states no start, so it has no clock time. Use --time elapsed."
        )
    return "time"


def _note_losses(recording: Recording, stretches: Stretches, job: WriteJob) -> None:
    found = {
        "annotations": recording.annotation_table,
        "the patient": recording.patient != Patient(),
        "the device": recording.device,
        "the start": recording.start is not None and job.options.time == "elapsed",
    }
    lost = [what for what in found if found[what]]
    words = {"annotations": counted(len(recording.annotation_table), "annotation")}
    for what in lost:
        job.leave_out(what, messages.LEFT_OUT(things=listed(words.get(w, w) for w in lost)))
    job.note_opaque(recording, "CSV")
    if moved := stretches.moved_starts(recording.channels):
        job.note(STARTS_MOVED(starts=counted(len(moved), "start")))
    endless = (
        t.label for t in recording.channels for _, piece in t.blocks if not _places(piece)[1]
    )
    if names := listed(endless):
        job.note(messages.ENDLESS_DECIMALS(labels=names))


def _places(channel: Channel) -> tuple[int, bool]:
    """How many decimal places the channel's values get, and whether that is exact."""
    places = decimal_places(common_measure((channel.step, channel.step * channel.baseline)))
    if places is not None or channel.floating:
        return places or 0, True
    return max(0, _EXTRA_DIGITS - 1 - magnitude(channel.step)), False


def _decimals(counts: Array, step: Fraction, offset: Fraction, places: int) -> Array:
    """counts * step + offset to `places`, as rows of ASCII in which 0 is no character."""
    step, offset = step * 10**places, offset * 10**places
    bottom = math.lcm(step.denominator, offset.denominator)
    factor, constant = int(step * bottom), int(offset * bottom)
    reach = max(abs(int(counts.min())), abs(int(counts.max())), 1)
    if reach * abs(factor) + abs(constant) + bottom >= 2**62:
        distinct, positions = np.unique(counts, return_inverse=True)
        texts = [rounded_text((n * step + offset) / 10**places, places) for n in distinct.tolist()]
        return _characters(np.array(texts, "S"))[positions]
    scaled = counts.astype(np.int64) * factor + constant
    if bottom > 1:
        scaled = (scaled + bottom // 2) // bottom
    rest = np.abs(scaled)
    digits = max(len(str(int(rest.max()))), places + 1)
    if digits < 10:
        rest = rest.astype(np.uint32)
    text = np.zeros((1 + digits + bool(places), len(counts)), np.uint8)
    text[0] = (scaled < 0) * ord("-")
    for power in range(digits):
        higher = rest // 10
        digit = rest - higher * 10 + ord("0")
        past_point = 1 if 0 < places <= power else 0
        text[-1 - power - past_point] = digit if power <= places else digit * (rest > 0)
        rest = higher
    if places:
        text[-1 - places] = ord(".")
    return text.T


def _characters(texts: Array) -> Array:
    return texts.view(np.uint8).reshape(len(texts), -1)


def _cells(channel: Channel, stored: Array) -> Array:
    mask = channel.missing_mask(stored)
    if channel.floating:
        plain = channel.step == 1 and not channel.baseline
        text = _characters((stored if plain else channel.rescaled(stored)).astype("S"))
    else:
        counts = stored if mask is None else np.where(mask, 0, stored)
        text = _decimals(
            counts, channel.step, -channel.baseline * channel.step, _places(channel)[0]
        )
    if mask is not None:
        text[mask] = 0
    return text


def _column(track: Track, start: int, stop: int) -> Array:
    found = [
        (at - start, _cells(piece, values)) for at, piece, values in track.overlapping(start, stop)
    ]
    if len(found) == 1 and len(found[0][1]) == stop - start:
        return found[0][1]
    column = np.zeros(
        (stop - start, max((text.shape[1] for _, text in found), default=0)), np.uint8
    )
    for at, text in found:
        column[at : at + len(text), : text.shape[1]] = text
    return column


def _times(
    ticks: Array, tick: Fraction, first: Fraction, start: dt.datetime | dt.time | None
) -> Array:
    places = decimal_places(common_measure((tick, first)))
    if start is None:
        return _decimals(
            ticks,
            tick,
            first,
            _TIME_PLACES + max(0, -3 - magnitude(tick)) if places is None else places,
        )
    moment = (
        start if isinstance(start, dt.datetime) else dt.datetime.combine(dt.date(2000, 1, 1), start)
    )
    elapsed = round(first * 10**6) + np.rint(ticks * float(tick * 10**6)).astype(np.int64)
    milliseconds = places is not None and places <= 3 and moment.microsecond % 1000 == 0
    moments = np.datetime64(moment, "us") + elapsed.astype("m8[us]")
    text = _characters((moments.astype("M8[ms]") if milliseconds else moments).astype("S"))
    return text if isinstance(start, dt.datetime) else text[:, 11:]


def _chunks(
    recording: Recording, stretches: Stretches, per_grain: Sequence[int], job: WriteJob
) -> Iterator[memoryview]:
    tracks = [stretches.packed(track) for track in recording.channels]
    ticks_per_grain = math.lcm(*per_grain)
    tick = stretches.unit / ticks_per_grain
    spacings = [ticks_per_grain // count for count in per_grain]
    step = max(1, _CHUNK_CELLS // (len(tracks) + 1) // sum(set(per_grain)))
    clock = recording.start if job.options.time == "clock" else None
    for begin, base, count in zip(
        stretches.starts, stretches.firsts, stretches.counts, strict=False
    ):
        for first in range(0, count, step):
            grains = min(step, count - first)
            own = {spacing: np.arange(0, grains * ticks_per_grain, spacing) for spacing in spacings}
            ticks = own[1] if 1 in own else np.unique(np.concatenate(list(own.values())))
            time = begin + first * stretches.unit
            ticks = ticks[ticks < min(math.ceil((stretches.end - time) / tick), 2**62)]
            columns: list[tuple[Array | slice, Array]] = [
                (slice(None), _times(ticks, tick, time, clock))
            ]
            for track, samples, spacing in zip(tracks, per_grain, spacings, strict=True):
                rows = np.searchsorted(ticks, own[spacing][own[spacing] <= ticks[-1]])
                start = (base + first) * samples
                place = slice(None) if len(rows) == len(ticks) else rows
                columns.append((place, _column(track, start, start + len(rows))))
            yield _joined(columns, len(ticks)).data
            job.progress("Writing", (base + first + grains) / stretches.total)


def _joined(columns: Sequence[tuple[Array | slice, Array]], count: int) -> Array:
    table = np.zeros((count, sum(text.shape[1] + 1 for _, text in columns)), np.uint8)
    at = 0
    for rows, text in columns:
        table[rows, at : at + text.shape[1]] = text
        at += text.shape[1] + 1
        table[:, at - 1] = ord(",")
    table[:, -1] = ord("\n")
    characters: Array = table[table != 0]
    return characters
