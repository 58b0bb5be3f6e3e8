"""What the readers of carts' and Holter recorders' files share: rules, leads and the patient."""

import contextlib
import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from mfertool.base.findings import PAST_LIMIT, Effect, FaultError, Findings, Rule
from mfertool.base.limits import (
    MAX_CHANNELS,
    MAX_PARTS,
    MAX_RATE,
    MAX_UNPACKED_SAMPLES,
    MIN_RATE,
    RATE_LIMITS,
)
from mfertool.base.numbers import ONE, ZERO, decimal_text, short_text
from mfertool.base.text import listed, try_decode
from mfertool.codec.cart_marks import CALIBRATION
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import codec_named, instead_of_latin_1, misdeclared
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.leads import ECG_LEADS, ecg_lead
from mfertool.model.recording import Patient, Recording, Segment
from mfertool.model.samples import Array, InMemory, Samples

PADDING = 32767
FIRST_YEAR = 1000  # two digits name no century, and the year 1 is a program's blank
_MOST_NAMED = 100
_DAYS = {"months": Fraction(30), "weeks": Fraction(7), "days": ONE, "hours": Fraction(1, 24)}


class CartRules(NamedTuple):
    """The rules that each of these formats has, under its own name."""

    bad_waveform: Rule
    unsupported: Rule
    bad_value: Rule
    assumed: Rule
    left_out: Rule

    @classmethod
    def of(cls, family: str, clause: str) -> "CartRules":
        # fmt: off
        return cls(
            Rule(f"{family}-bad-waveform", "error", Effect.BLOCKS, clause,
                "Samples, or a count, rate or step that they depend on, are absent or damaged"),
            Rule(f"{family}-unsupported", "error", Effect.BLOCKS, clause,
                "The file is of a version or layout that cannot be read exactly", final=True),
            Rule(f"{family}-bad-value", "warning", Effect.WARNS, clause,
                "A date, a mark or another value that the samples do not depend on is left out"),
            Rule(f"{family}-assumed", "warning", Effect.WARNS, clause,
                "The file leaves a time, a step or a length in doubt, and one reading is taken"),
            Rule(f"{family}-left-out", "note", Effect.NOTES, clause,
                "The file has fields that no recording has a place for"),
        )
        # fmt: on


def philips_habits(family: str, clause: str) -> tuple[Rule, Rule]:
    """The rules for a calibration pulse and for padding, which its exports to aECG have too."""
    # fmt: off
    return (
        Rule(f"{family}-calibration-pulse", "note", Effect.WARNS, clause,
            "The rhythm ends in a calibration pulse, which is kept"),
        Rule(f"{family}-padding", "note", Effect.WARNS, clause,
            f"A beat's closing run of {PADDING} is padding, and is left out"),
    )
    # fmt: on


class Cart:
    """One file on its way to a recording. `shown` has the channels at each offset, for `dump`."""

    def __init__(
        self, file: SourceFile, rules: CartRules, options: ReadOptions, findings: Findings
    ) -> None:
        self.file, self.rules, self.options, self.findings = file, rules, options, findings
        self.shown: dict[int, Sequence[Channel]] = {}
        self.unused: list[str] = []  # for `leave_out`, whose second note would only be counted
        self._unpacked = 0

    def damaged(self, offset: int, message: str) -> FaultError:
        return FaultError(self.rules.bad_waveform, offset, message)

    def refused(self, offset: int, what: str) -> FaultError:
        message = f"{what} cannot be read exactly. Export the ECG in another form, such as DICOM"
        return FaultError(self.rules.unsupported, offset, message)

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """A fault in here costs only what is read in here, so that the rest can be salvaged."""
        try:
            yield
        except FaultError as fault:
            fault.report(self.findings)

    def unreadable(self, offset: int, what: str) -> None:
        self.findings.add(self.rules.bad_value, offset, f"{what} cannot be read, and is left out")

    def assume(self, offset: int, message: str) -> None:
        self.findings.add(self.rules.assumed, offset, message)

    def leave_out(self, names: Iterable[str]) -> None:
        if left := listed((name[:40] for name in (*self.unused, *names)), _MOST_NAMED):
            message = f"{left}: left out of conversions; dump shows them, --reversible keeps them"
            self.findings.add(self.rules.left_out, 0, message)

    def make_room(self, offset: int, count: int) -> None:
        """Ask before unpacking compressed samples."""
        self._unpacked += count
        if self._unpacked > MAX_UNPACKED_SAMPLES:
            message = f"the samples unpack past the limit of {MAX_UNPACKED_SAMPLES:,}"
            raise FaultError(PAST_LIMIT, offset, message)

    def date(self, offset: int, name: str, year: int, month: int, day: int) -> dt.date | None:
        """Numbers that are all 0 or less state no date."""
        with contextlib.suppress(ValueError):
            if year >= FIRST_YEAR:
                return dt.date(year, month, day)
        if max(year, month, day) > 0:
            self.unreadable(offset, name)
        return None

    def latin(self, offset: int, raw: bytes) -> str:
        """Text that should be Latin-1, unless its bytes show otherwise."""
        if guess := instead_of_latin_1(raw):
            self.assume(offset, misdeclared("Latin-1", guess))
        return try_decode(raw, codec_named(guess or "") or "latin-1") or raw.decode("latin-1")

    def start(
        self, offset: int, date: dt.date | None, time: dt.time | None
    ) -> dt.datetime | dt.time | None:
        if date and time is None:
            self.assume(offset, "the start has a date and no time of day; midnight is taken")
        return dt.datetime.combine(date, time or dt.time()) if date else time

    def lead(
        self,
        offset: int,
        label: str,
        samples: Samples | Array,
        rate: Fraction,
        microvolts: Fraction | None,
        filters: tuple[str, ...] = (),
    ) -> Channel:
        """With no step, the values are the stored ones. A known lead gets its usual spelling."""
        if not MIN_RATE <= rate <= MAX_RATE:
            raise FaultError(PAST_LIMIT, offset, f"the rate is outside {RATE_LIMITS}")
        if not microvolts:
            self.assume(offset, f"{label} states no step, so its values are the stored ones")
        code = ecg_lead(f"ECG {label}")
        return Channel(
            ECG_LEADS[code] if code else label,
            samples if isinstance(samples, Samples) else InMemory(narrowed(samples)),
            rate,
            microvolts or ONE,
            unit="uV" if microvolts else "",
            lead=code,
            calibrated=bool(microvolts),
            filters=filters,
        )

    def recording(self, family: str, identity: Recording, parts: Sequence[Recording]) -> Recording:
        """The first part with samples, and the rest as its further parts, all of one identity.

        The identity's annotations are of the whole ECG, and go to the first part.
        """
        parts = [part for part in parts if part.blocks]
        if not parts:
            raise self.damaged(0, "the file holds no samples that can be read")
        channels = sum(len(block.channels) for part in parts for block in part.blocks)
        if len(parts) > MAX_PARTS or channels > MAX_CHANNELS:
            limit = f"{MAX_PARTS} parts or {MAX_CHANNELS:,} channels"
            raise FaultError(PAST_LIMIT, 0, f"the waveforms are past the limit of {limit}")
        identity = identity.changed(format=family, files=(self.file.path,), findings=self.findings)
        first, *rest = (
            identity.changed(
                segments=part.blocks,
                waveform_class=part.waveform_class,
                annotations=part.annotation_table.in_order(),
            )
            for part in parts
        )
        table = (identity.annotation_table + first.annotation_table).in_order()
        return first.changed(annotations=table, parts=tuple(rest))


def part(
    channels: Sequence[Channel], annotations: Iterable[Annotation] = (), kind: int | None = None
) -> Recording:
    """Channels that all begin at the start."""
    segments = [Segment(ZERO, tuple(channels))] if channels else []
    return Recording(segments, annotations=tuple(annotations), waveform_class=kind)


def narrowed(values: Array) -> Array:
    """As 16 bits if they fit, and else as they are."""
    if values.itemsize == 2 or values.min(initial=0) < -32768 or values.max(initial=0) > 32767:
        return values
    return values.astype(np.int16)


def report_padding(findings: Findings, rule: Rule, offset: int) -> None:
    findings.add(rule, offset, f"the beat's closing run of {PADDING} is padding, and is left out")


def unpadded_length(values: Array) -> int:
    real = np.flatnonzero(values != PADDING)
    return int(real[-1]) + 1 if len(real) else 0


def calibration_pulse(
    channels: Sequence[Channel], findings: Findings, rule: Rule, offset: int
) -> list[Annotation]:
    """Philips ends a rhythm with a tenth of a second or more of exactly 1 mV, in every lead."""
    if len({(c.rate, c.length, c.step, c.baseline) for c in channels}) != 1:
        return []
    first = channels[0]
    start, height = max(0, first.length - min(int(first.rate), 1 << 16) - 1), 1000 / first.step
    high = np.ones(first.length - start, bool)
    for channel in channels:
        high &= channel.samples.read(start, first.length) == float(height + first.baseline)
        if 10 * int(high.sum()) < max(first.rate, Fraction(20)):
            return []
    found = np.flatnonzero(high)
    if found[-1] - found[0] >= len(found) or not found[0]:
        return []
    time = (start + int(found[0])) / first.rate
    message = f"the end is no ECG: a calibration pulse of 1 mV begins at {short_text(time)} s"
    findings.add(rule, offset, f"{message}, and is kept")
    return [Annotation(time, len(found) / first.rate, code=CALIBRATION)]


def filters_of(
    high_pass: Fraction | None, low_pass: Fraction | None, *notches: Fraction | None
) -> tuple[str, ...]:
    """In Hz, as MFER spells them."""
    named = [("HPF", high_pass), ("LPF", low_pass), *(("BEF", notch) for notch in notches)]
    return tuple(f"{name}={decimal_text(hertz)}" for name, hertz in named if hertz and hertz > 0)


def components(*texts: str) -> str:
    """MFER's spelling of a field with several parts, such as maker^model^version^serial."""
    return "^".join(" ".join(text.replace("^", " ").split()) for text in texts).rstrip("^")


def person_name(family: str, given: str, middle: str = "") -> str:
    """Each part is followed by the place for its reading."""
    return components(family, "", given, "", middle)


def sex_of(word: str) -> Literal["M", "F"] | None:
    word = word.upper()
    return "M" if word in ("M", "MALE") else "F" if word in ("F", "FEMALE") else None


def aged(patient: Patient, count: Fraction | int | None, unit: str) -> Patient:
    """`unit` is years, months, weeks, days or hours. Any other leaves the age unstated."""
    if count is None or count < 0:
        return patient
    if unit == "years" and count < 200:
        return replace(patient, age=int(count))
    if unit in _DAYS and (days := int(count * _DAYS[unit])) < 2**16:
        return replace(patient, age_days=days)
    return patient
