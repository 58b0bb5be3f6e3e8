"""The three ECG storage classes, and which of them holds a recording."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.errors import RefusedError
from mfertool.base.numbers import short_text
from mfertool.base.text import listed
from mfertool.codec.fitting import Room, exact_scaling
from mfertool.codec.survey import Survey
from mfertool.codec.timeline import has_common_grid
from mfertool.codec.writing import channels_option
from mfertool.formats.dicom.elements import WAVEFORM_CLASSES
from mfertool.formats.interface import Output
from mfertool.model import leads
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.model.units import base_unit

PADDING = -32768
ROOM = Room.of_bits("DICOM", 16)._replace(whole_baseline=False)
_MOST_BYTES = 2**32 - 2


class Shape(NamedTuple):
    """Of one multiplex group."""

    channels: int
    samples: int
    rate: Fraction


class EcgClass(NamedTuple):
    name: str
    uid: str
    groups: int
    channels: int  # in one group
    in_all: int
    samples: float
    slowest: int

    def allows(self, shapes: Sequence[Shape]) -> bool:
        return (
            len(shapes) <= self.groups
            and sum(shape.channels for shape in shapes) <= self.in_all
            and all(
                count <= self.channels
                and samples <= self.samples
                and self.slowest <= rate <= 1000
                and 2 * count * samples <= _MOST_BYTES
                for count, samples, rate in shapes
            )
        )


CLASSES = (
    EcgClass("12-lead ECG", f"{WAVEFORM_CLASSES}1.1", 5, 13, 13, 16_384, 200),
    EcgClass("General ECG", f"{WAVEFORM_CLASSES}1.2", 4, 24, 96, math.inf, 200),
    EcgClass("Ambulatory ECG", f"{WAVEFORM_CLASSES}1.3", 1, 12, 12, math.inf, 50),
)


def grouped(tracks: Sequence[Track]) -> list[list[Track]]:
    """By rate, in as few groups as the widest class needs."""
    by_rate: dict[Fraction, list[Track]] = {}
    for track in tracks:
        by_rate.setdefault(track.rate, []).append(track)
    return [own[at : at + 24] for own in by_rate.values() for at in range(0, len(own), 24)]


def shape_of(tracks: Sequence[Track]) -> Shape:
    return Shape(len(tracks), max(track.length for track in tracks), tracks[0].rate)


def class_for(parts: Sequence[Recording]) -> EcgClass:
    """The first class that holds the parts. A refusal names channels that one does hold."""
    leads_in = {track for part in parts for track in _ecg_tracks(part)}
    others = [track.label for part in parts for track in part.channels if track not in leads_in]
    shapes, ways = _shapes(*parts), []
    if not others and (found := next((each for each in CLASSES if each.allows(shapes)), None)):
        return found
    problem = "the channels and rates need more groups than any ECG class has"
    if others:
        problem = f"DICOM's ECG classes hold only ECG leads in volts, and not {listed(others)}"
    elif odd := [shape.rate for shape in shapes if not 50 <= shape.rate <= 1000]:
        problem = (
            f"DICOM's ECG classes take 50 to 1000 Hz, not {short_text(odd[0])} Hz, and nothing is "
            f"resampled"
        )
    elif any(2 * shape.channels * shape.samples > _MOST_BYTES for shape in shapes):
        problem, ways = (
            "the samples are past the 4 GiB of a DICOM group",
            ["--start and --duration"],
        )
    elif any(shape.rate < 200 for shape in shapes):
        problem = "under 200 Hz, DICOM takes at most 12 channels, all of one rate"
    if fitting := _fitting_channels(parts[0]):
        ways.append(channels_option(parts[0], fitting))
    ways.append("--to wfdb" if has_common_grid(parts[0]) else "--to mfer")
    raise RefusedError(f"{problem}. Use {', or '.join(ways)}.", "does not fit the format")


def _ecg_tracks(recording: Recording) -> list[Track]:
    """A channel with no lead's code passes for one, unless its label or its source says not."""
    named_otherwise = leads.other_signals(track.label for track in recording.channels)

    def is_ecg(channel: Channel) -> bool:
        kind = channel.waveform_class or recording.waveform_class
        if channel.lead in leads.ECG_LEADS:  # DICOM's codes mean one thing in every class
            other = kind in leads.NON_ECG_CLASSES and not recording.filing.modality
        else:
            other = (
                channel.lead in leads.NON_ECG_LEADS
                or (channel.lead or 0) >> 14 == 1  # a pair of electrodes
                or kind in leads.NON_ECG_CLASSES
                or recording.filing.modality not in ("", "ECG")
                or channel.label in named_otherwise
            )
        return base_unit(channel.unit) == "V" and not (other or channel.status or channel.per_metre)

    return [track for track in recording.channels if is_ecg(track.first)]


def _fitting_channels(recording: Recording) -> list[Track]:
    """As many as one class holds, the fastest first."""
    chosen: list[Track] = []
    for track in sorted(_ecg_tracks(recording), key=lambda track: -track.rate):
        shapes = [shape_of(group) for group in grouped([*chosen, track])]
        chosen += [track] if any(each.allows(shapes) for each in CLASSES) else []
    return chosen


def _shapes(*parts: Recording) -> list[Shape]:
    return [shape_of(group) for part in parts for group in grouped(part.channels)]


def fits_in_one(recording: Recording) -> bool:
    """Only beats go along: other programs would take a further rhythm for more of the first."""
    beats = all(part.waveform_class == leads.BEAT_CLASS for part in recording.parts)
    return beats and any(each.allows(_shapes(recording, *recording.parts)) for each in CLASSES)


def holds(recording: Recording, pairs: Sequence[tuple[Channel, Survey]], output: Output) -> bool:
    try:
        class_for([recording])
    except RefusedError:
        return False
    room = ROOM if any(found.missing for _, found in pairs) else ROOM._replace(low=PADDING)
    return all(exact_scaling(channel, found, room) for channel, found in pairs)
