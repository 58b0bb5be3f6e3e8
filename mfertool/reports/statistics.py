"""The range and missing samples of each channel, and which targets hold them all exactly."""

from collections.abc import Iterator
from typing import Any

from mfertool.base.progress import Progress
from mfertool.codec.survey import Survey, survey
from mfertool.codec.timeline import frame_interval, frames_to_cover
from mfertool.formats.interface import Target
from mfertool.formats.table import TARGETS
from mfertool.model.channel import Channel, end_to_end
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.reports.summary import Summary


def _by_calibration(track: Track) -> Iterator[Channel]:
    groups: dict[object, list[Channel]] = {}
    for _, piece in track.blocks:
        groups.setdefault(piece.calibration, []).append(piece.packed())
    return map(end_to_end, groups.values())


def add_statistics(recording: Recording, summary: Summary, progress: Progress) -> None:
    """Read every sample, and extend what `summarize` gave."""
    owners, channels = [], []
    for number, track in enumerate(recording.channels):
        for channel in _by_calibration(track):
            owners.append(number)
            channels.append(channel)
    surveys = survey(channels, progress, slew=True)
    for entry in summary["channels"]:
        entry.update({"minimum": None, "maximum": None, "missing": 0})
    for number, channel, found in zip(owners, channels, surveys, strict=True):
        entry = summary["channels"][number]
        entry["missing"] += found.missing
        if found.count:
            ends = [
                _as_float((end - channel.baseline) * channel.step)
                for end in (found.low, found.high)
            ]
            ends += [end for end in (entry["minimum"], entry["maximum"]) if end is not None]
            entry["minimum"], entry["maximum"] = min(ends), max(ends)
    if channels:
        _count_filler(recording, owners, channels, surveys)
    pairs = list(zip(channels, surveys, strict=True))
    summary["exact_targets"] = [
        name for name, target in TARGETS.items() if pairs and _holds(target, recording, pairs)
    ]
    for part, part_summary in zip(recording.parts, summary["parts"], strict=True):
        add_statistics(part, part_summary, progress)
        summary["exact_targets"] = [
            n for n in summary["exact_targets"] if n in part_summary["exact_targets"]
        ]


def _as_float(value: Any) -> float:
    return float(max(-1e308, min(value, 1e308)))


def _count_filler(
    recording: Recording, owners: list[int], channels: list[Channel], surveys: list[Survey]
) -> None:
    """A target's grid needs a value for "missing" wherever a channel has no sample."""
    tracks = recording.channels
    interval = frame_interval(tracks)
    length = frames_to_cover(tracks, interval) * interval
    for number, channel, found in zip(owners, channels, surveys, strict=True):
        found.missing += int(length * tracks[number].rate) - channel.length


def _holds(target: Target, recording: Recording, pairs: list[tuple[Channel, Survey]]) -> bool:
    holds = target.writing.writer.holds
    return holds is None or holds(recording, pairs, target.output)
