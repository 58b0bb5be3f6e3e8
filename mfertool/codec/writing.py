"""What every writer is given, and what it reports."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple, Unpack

from mfertool.base import limits
from mfertool.base.errors import RefusedError
from mfertool.base.findings import Findings
from mfertool.base.messages import Message
from mfertool.base.numbers import HALF, short_text
from mfertool.base.progress import Progress, no_progress
from mfertool.base.text import counted, listed
from mfertool.codec import messages
from mfertool.codec.fitting import Fitted
from mfertool.codec.timeline import Gaps, Signal
from mfertool.disk.staging import Staging
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.recording import Patient, Recording, RecordingFields
from mfertool.model.track import Track
from mfertool.model.units import unit_factor

# A zero between two steps costs exactly half a step, and rounding the step adds a trace to that.
CALIBRATION_TOLERANCE = HALF + Fraction(1, 32)
_PLAIN_LABEL = re.compile(r"\w([^,]*\w)?")


def channels_option(recording: Recording, chosen: Collection[Track]) -> str:
    """The option that selects these, as typed: by label where that is safe, else by number."""
    counts = Counter(track.label for track in recording.channels)
    keys = (
        label
        if counts[label := track.label] == 1 and _PLAIN_LABEL.fullmatch(label)
        else str(number)
        for number, track in enumerate(recording.channels, 1)
        if track in chosen
    )
    return f"--channels {shlex.quote(','.join(keys))}"


def no_common_grid(recording: Recording) -> RefusedError:
    ways, fastest = "--to mfer", max(track.rate for track in recording.channels)
    if len(alike := [t for t in recording.channels if t.rate == fastest]) < len(recording.channels):
        ways += f", or {channels_option(recording, alike)}"
    return RefusedError(
        "the channels' rates have no common multiple within the limit of "
        f"{limits.MAX_FRAME_SAMPLES:,} samples. Use {ways}.",
        "past a limit",
    )


def _exact_target(target: str) -> str:
    """MFER states the most digits, but WFDB's gain may be the number that has few."""
    return "--to wfdb" if target == "MFER" else "--to mfer"


class WriteOptions(NamedTuple):
    lossy: bool = False
    gaps: Gaps = "auto"
    byte_order: Literal["big", "little"] | None = None
    time: Literal["elapsed", "clock"] = "elapsed"


class WrittenSignal(NamedTuple):
    """A signal of an output: its label and unit there, what went in, and what was stored.

    `slack` is how far, in the source's unit, the stated calibration is from the true one.
    """

    label: str
    unit: str
    source: Channel
    stored: Channel
    slack: float = 0.0

    @property
    def rounding(self) -> float:
        samples = self.stored.samples
        return samples.error if isinstance(samples, Fitted) else 0.0


class Sheet(NamedTuple):
    """One file, or WFDB record, whose signals all start together, for a library to check.

    A `listing` states signals and holds no samples, as WFDB's layout header does.
    """

    name: str
    signals: list[WrittenSignal]
    listing: bool = False


@dataclass(eq=False, repr=False)
class WriteJob:
    """One attempt to write one recording. `surveyed` is set on the attempt after a misfit.

    The output must read back as the recording, but for `changes` to its fields and the `added`
    annotations. Each of those comes with a note.
    """

    staging: Staging
    options: WriteOptions
    progress: Progress = no_progress
    surveyed: bool = False
    notes: list[Message] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    lossless: bool = True
    unreadable_because: str | None = None  # why the format's own library cannot check the output
    files: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    changes: RecordingFields = field(default_factory=RecordingFields)
    added: list[Annotation] = field(default_factory=list)
    stated_rates: dict[Fraction, Fraction] = field(default_factory=dict)  # by the true ones
    states_date: bool = True  # whether other programs see the date of the start
    study_uid: str = ""  # which the files of one recording's parts share
    read_back: Findings | None = None  # once our own reader has verified the output
    _approximate: dict[str, Fraction] = field(default_factory=dict)

    def note(self, message: Message) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def leave_out(self, what: str, note: Message, **changes: Unpack[RecordingFields]) -> None:
        """`what` is a few words, under which a folder run counts it."""
        if what not in self.left_out:
            self.left_out.append(what)
        self.changes |= changes
        self.note(note)

    def keep_patient(self, wanted: Patient, kept: Patient, place: str) -> None:
        """`kept` is what a reader will make of what was written."""
        if names := wanted.differences(kept):
            note = messages.PATIENT_LEFT_OUT(place=place, fields=listed(names))
            self.leave_out("some of the patient's details", note, patient=kept)

    def allow_loss(self, problem: Message, ways_out: str) -> None:
        """Go on only with --lossy."""
        if not self.options.lossy:
            raise RefusedError(f"{problem}. Use {ways_out}, or --lossy to accept that.")
        self.lossless = False
        self.note(problem)

    def check_fill(self, total: int, recording: Recording, *, keeps_gaps: bool = True) -> None:
        """`keeps_gaps` says whether the target can."""
        gaps, stored = self.options.gaps, recording.stored_count
        base = limits.FILL_BASE_ON_REQUEST if gaps == "fill" else limits.FILL_BASE
        if excess := limits.fill_excess(total, stored, base):
            ways = ["--gaps keep"] if keeps_gaps and gaps == "fill" else []
            if not (keeps_gaps or limits.fill_excess(total, stored, limits.FILL_BASE_ON_REQUEST)):
                ways.append("--gaps fill")
            ways += ["--to mfer", "--start and --duration"]
            raise RefusedError(f"{excess}. Use {', or '.join(ways)}.", "past a limit")

    def check_split(self, signals: Sequence[Signal], others: int, recording: Recording) -> None:
        """Each calibration of a track may be a signal of full length. `others` are samples too."""
        total = others + sum(signal.channel.length for signal in signals)
        changing = [signal.track.label for signal in signals if signal.spans]
        base = limits.FILL_BASE_ON_REQUEST if self.options.gaps == "fill" else limits.FILL_BASE
        too_many = len(signals) >= limits.MAX_CHANNELS
        if changing and (too_many or limits.fill_excess(total, recording.stored_count, base)):
            segments = "--to wfdb --gaps keep" if self.options.gaps == "fill" else "--to wfdb"
            raise RefusedError(
                f"the gain of {listed(changing)} changes, and no one step holds it all. A signal "
                f"for each of its {len(changing):,} calibrations would be past a limit. Use "
                f"--to mfer, or {segments}, or --lossy to allow rounding.",
                "past a limit",
            )

    def check_signal_count(self, count: int) -> None:
        if count > limits.MAX_CHANNELS:
            raise RefusedError(
                f"{count:,} signals are past the limit of {limits.MAX_CHANNELS:,} channels. "
                "Use --to mfer, or --channels.",
                "past a limit",
            )

    def check_calibration(self, channel: Channel, steps: Fraction, target: str) -> float:
        """Judge a stated calibration that is `steps` off at worst; return that in units."""
        if steps > CALIBRATION_TOLERANCE:
            off = short_text(round(float(steps), 2))
            problem = messages.CALIBRATION_OFF(target=target, label=channel.label, steps=off)
            self.allow_loss(problem, _exact_target(target))
        elif steps:
            self._approximate[channel.label] = max(
                steps, self._approximate.get(channel.label, steps)
            )
        return float(steps * abs(channel.step))

    def check_rate(self, channel: Channel, stated: Fraction, target: str) -> None:
        if stated == channel.rate:
            return
        self.stated_rates[channel.rate] = stated
        if abs(stated / channel.rate - 1) * channel.length > HALF:
            self.allow_loss(
                messages.RATE_OFF(target=target, label=channel.label), _exact_target(target)
            )
        self.note(messages.RATE_APPROXIMATE(target=target, rate=short_text(channel.rate)))

    def check_time_axis(self, recording: Recording, target: str) -> None:
        if spatial := [track.label for track in recording.channels if track.first.per_metre]:
            problem = messages.DISTANCE_AS_TIME(labels=listed(spatial), target=target)
            all_alike = len(spatial) == len(recording.channels)
            self.allow_loss(problem, "--to mfer" + " or --to csv" * all_alike)

    def note_drift(self, moved: Sequence[Annotation]) -> None:
        self.added += moved
        if moved:
            self.note(messages.CLOCK_DRIFT(starts=counted(len(moved), "start")))

    def note_split(self, labels: Sequence[str], target: str) -> None:
        if labels:
            self.note(messages.CALIBRATION_SPLIT(labels=listed(labels), target=target))

    def note_study(self, recording: Recording, target: str) -> None:
        study = recording.filing.study
        named = {"AccessionNumber": study.accession_number, "IssuerOfPatientID": study.issuer}
        if names := listed(name for name in named if named[name]):
            self.leave_out("the study", messages.STUDY_LEFT_OUT(target=target, names=names))

    def note_opaque(self, recording: Recording, target: str, *, keeps_study: bool = False) -> None:
        if not keeps_study:
            self.note_study(recording, target)
        if recording.opaque:
            tags = listed(f"{element.tag:02X}h" for element in recording.opaque)
            note = messages.ELEMENTS_LEFT_OUT(target=target, tags=tags)
            self.leave_out("MFER elements with no place elsewhere", note)

    def note_spellings(self, signals: Sequence[WrittenSignal], target: str) -> None:
        """Say which labels and units other programs will see otherwise."""
        labels = [
            f"{s.source.label} as {s.label}"
            for s in signals
            if s.source.bare_label not in s.label and s.source.name not in s.label
        ]
        units = [
            f"{s.source.unit} of {s.source.label} as {s.unit}"
            for s in signals
            if unit_factor(s.source.unit, s.unit) is None
        ]
        for what, changes in (("label", labels), ("unit", units)):
            if changes:
                self.note(messages.RESPELLED(target=target, what=what, changes=listed(changes, 40)))

    def finish(self) -> None:
        """Add the notes that only the written samples could tell."""
        if self._approximate:
            labels, steps = listed(self._approximate), float(max(self._approximate.values()))
            self.note(messages.CALIBRATION_APPROXIMATE(labels=labels, steps=steps))
        errors: dict[tuple[str, str], float] = {}
        for signal in (signal for sheet in self.sheets for signal in sheet.signals):
            samples = signal.stored.samples
            if isinstance(samples, Fitted) and not samples.scaling.exact:
                key = (signal.source.label, signal.source.unit)
                errors[key] = max(errors.get(key, 0.0), samples.error + signal.slack)
                if samples.infinite:
                    self.note(messages.INFINITE_AS_MISSING(label=signal.source.label))
        for (label, unit), error in errors.items():
            self.lossless = False
            self.note(messages.ROUNDED(label=label, error=f"{error:.6g} {unit}".rstrip()))
