"""Compare two recordings by physical value, time and missing samples, in bounded memory."""

import datetime as dt
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from mfertool.base.messages import Message
from mfertool.base.numbers import HALF, ONE, ZERO, short_text
from mfertool.base.progress import Progress, no_progress
from mfertool.base.text import counted
from mfertool.codec.writing import CALIBRATION_TOLERANCE
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.samples import Array
from mfertool.model.track import Track, in_step, merge_spans
from mfertool.model.units import base_unit, unit_factor
from mfertool.proof import details, messages

# Calibrations that went through floats agree no better than this.
_FLOAT_NOISE = 2e-15


@dataclass
class Difference:
    """How one channel, or one other thing, differs. Values are in the unit of the first recording.

    `time`, `sample`, `a` and `b` describe the first differing sample; None there means missing.
    """

    kind: Literal[
        "samples",
        "channel",
        "rate",
        "unit",
        "start",
        "label",
        "annotation",
        "patient",
        "device",
        "field",
        "recording",
    ]
    message: str = ""
    channel: str | None = None
    count: int = 0
    missing: int = 0
    largest: float | None = None
    unit: str | None = None
    time: float | None = None
    sample: int | None = None
    a: float | None = None
    b: float | None = None


@dataclass
class Comparison:
    """`notes` is the text of each of the `messages`."""

    differences: list[Difference] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list, compare=False, repr=False)

    @property
    def equal(self) -> bool:
        return not self.differences

    def say(self, message: Message) -> None:
        self.messages.append(message)
        self.notes.append(message.text)

    def as_json(self) -> dict[str, object]:
        said = [message.as_json() for message in self.messages]
        return {"equal": self.equal, **asdict(self), "messages": said}


def pair_tracks(a: Sequence[Track], b: Sequence[Track]) -> list[tuple[Track | None, Track | None]]:
    """Match channels by name, rate and measure, then by name alone; repeats match in order."""
    partner: dict[int, Track] = {}
    left = list(b)
    for width in (3, 1):
        free: dict[object, deque[Track]] = defaultdict(deque)
        for track in left:
            free[(details.plain_name(track), track.rate, base_unit(track.unit))[:width]].append(
                track
            )
        for index, track in enumerate(a):
            alike = free[(details.plain_name(track), track.rate, base_unit(track.unit))[:width]]
            if index not in partner and alike:
                partner[index] = alike.popleft()
        taken = set(partner.values())
        left = [track for track in left if track not in taken]
    return [*((track, partner.get(n)) for n, track in enumerate(a)), *((None, t) for t in left)]


def compare(
    a: Recording,
    b: Recording,
    tolerance: float | Callable[[Track], float] | None = None,
    progress: Progress = no_progress,
    *,
    everything: bool = False,
    samples: bool = True,
) -> Comparison:
    """Values may differ by `tolerance` in the units of `a`; by default by half the finer step."""
    result = Comparison()
    compare_starts(a.start, b.start, result, strict=everything)
    pairs = _paired(a, b, result, by_position=not everything)
    if samples:
        tolerances = [tolerance(first) if callable(tolerance) else tolerance for first, _ in pairs]
        compare_tracks(pairs, tolerances, result, progress)
    if everything:
        result.differences += [Difference(*found) for found in details.differences(a, b, pairs)]
    return result


def _paired(
    a: Recording, b: Recording, result: Comparison, *, by_position: bool
) -> list[tuple[Track, Track]]:
    matched = pair_tracks(a.channels, b.channels)
    pairs = [(first, second) for first, second in matched if first and second]
    only_a = [first for first, second in matched if first and not second]
    only_b = [second for first, second in matched if second and not first]
    if by_position and len(only_a) == len(only_b):
        for first, second in list(zip(only_a, only_b, strict=True)):
            if not (first.first.lead and second.first.lead):  # two known leads are not the same
                result.say(messages.BY_POSITION(first=first.label, second=second.label))
                pairs.append((first, second))
                only_a.remove(first)
                only_b.remove(second)
    for side, tracks in (("A", only_a), ("B", only_b)):
        result.differences += [
            Difference("channel", f"{t.label}: only in {side}", t.label) for t in tracks
        ]
    return pairs


def compare_with_parts(
    a: Recording, b: Recording, tolerance: float | None, progress: Progress, *, everything: bool
) -> Comparison:
    """Conversion puts further parts in files of their own, so one side may well lack them."""
    result = compare(a, b, tolerance, progress, everything=everything)
    for number, (first, second) in enumerate(zip(a.parts, b.parts, strict=False), 2):
        for difference in compare(
            first, second, tolerance, progress, everything=everything
        ).differences:
            result.differences.append(
                replace(difference, message=f"part {number}: {difference.message}")
            )
    if everything and {e.tag for e in a.opaque} != {e.tag for e in b.opaque}:
        result.say(messages.ELEMENTS_NOT_COMPARED())
    if len(a.parts) != len(b.parts):
        parts = counted(len(a.parts) + 1, "part")
        result.say(messages.PARTS_NOT_COMPARED(first=parts, second=len(b.parts) + 1))
    return result


def compare_starts(
    a: dt.datetime | dt.time | None,
    b: dt.datetime | dt.time | None,
    result: Comparison,
    *,
    strict: bool = False,
) -> None:
    if type(a) is not type(b) and not strict:
        result.say(messages.START_PARTLY_COMPARED())
        a, b = (start.time() if isinstance(start, dt.datetime) else start for start in (a, b))
    if a != b and (strict or None not in (a, b)):
        first, second = ("not stated" if start is None else start.isoformat() for start in (a, b))
        message = f"the start is {first} in A and {second} in B"
        result.differences.append(Difference("start", message))


def _sampled_alike(a: Track, b: Track) -> bool:
    """Whether the rates keep the last samples within half an interval of each other."""
    if a.first.per_metre != b.first.per_metre:
        return False
    return a.rate == b.rate or abs(b.rate / a.rate - 1) * max(a.length, b.length) <= HALF


def compare_tracks(
    pairs: Sequence[tuple[Track, Track]],
    tolerances: Sequence[float | None],
    result: Comparison,
    progress: Progress = no_progress,
) -> None:
    """Add to `result` how the tracks of each pair differ, the earliest difference first."""
    checks = []
    for (a, b), tolerance in zip(pairs, tolerances, strict=True):
        if (factor := unit_factor(b.unit, a.unit)) is None:
            message = f"{a.label}: the unit is {a.unit!r} in A and {b.unit!r} in B"
            result.differences.append(Difference("unit", message, a.label))
        elif not _sampled_alike(a, b):
            rates = f"{short_text(a.rate)} in A and {short_text(b.rate)} in B"
            result.differences.append(
                Difference("rate", f"{a.label}: the rate is {rates}", a.label)
            )
        else:
            checks.append(_PairCheck(a, b, factor, tolerance))
    spans = [merge_spans(check.a.spans() + check.b.spans()) for check in checks]
    total, done = sum(stop - start for each in spans for start, stop in each), 0
    for index, start, stop in in_step([check.a.rate for check in checks], spans):
        checks[index].add(start, stop)
        done += stop - start
        progress("Comparing", done / total)
    found = [check.finish() for check in checks if check.difference.count]
    result.differences += sorted(found, key=lambda difference: difference.time or 0.0)


class _PairCheck:
    """The running comparison of two tracks; `factor` turns the second's unit into the first's."""

    def __init__(self, a: Track, b: Track, factor: Fraction, tolerance: float | None) -> None:
        self.a, self.b, self._factor = a, b, factor
        self.difference = Difference("samples", channel=a.label, unit=a.unit)
        if tolerance is None:
            floating = any(piece.floating for _, piece in a.blocks + b.blocks)
            finest = min(abs(a.resolution), abs(b.resolution * factor))
            tolerance = 0.0 if floating else float(finest * CALIBRATION_TOLERANCE)
        self._tolerance = tolerance

    def add(self, start: int, stop: int) -> None:
        if self._identical(start, stop):
            return
        first = self.a.rescaled(start, stop, ONE, ZERO)
        second = self.b.rescaled(start, stop, 1 / self._factor, ZERO)
        with np.errstate(all="ignore"):
            size = np.abs(first - second)
            changed = (size > self._tolerance * (1 + 1e-9) + np.abs(first) * _FLOAT_NOISE) | (
                np.isinf(size)
            )
        one_sided = np.isnan(first) != np.isnan(second)
        wrong = changed | one_sided
        if not wrong.any():
            return
        difference = self.difference
        if not difference.count:
            at = int(wrong.argmax())
            difference.sample, difference.time = start + at, float((start + at) / self.a.rate)
            difference.a, difference.b = (
                None if np.isnan(values[at]) else float(values[at]) for values in (first, second)
            )
        difference.count += int(wrong.sum())
        difference.missing += int(one_sided.sum())
        if changed.any():
            difference.largest = max(difference.largest or 0.0, float(size[changed].max()))

    def _identical(self, start: int, stop: int) -> bool:
        """The common case, without floats: one scale, and the same stored values."""
        if not (self.a.uniform and self.b.uniform and self._same_scale()):
            return False
        firsts, seconds = (list(track.overlapping(start, stop)) for track in (self.a, self.b))
        return len(firsts) == len(seconds) and all(
            at == other_at and np.array_equal(x, y) and _same_missing(piece, other, x)
            for (at, piece, x), (other_at, other, y) in zip(firsts, seconds, strict=True)
        )

    def _same_scale(self) -> bool:
        a, b = self.a.first, self.b.first
        ratio = float(b.step) * float(self._factor) / float(a.step)
        return a.baseline == b.baseline and abs(ratio - 1) < _FLOAT_NOISE / 2

    def finish(self) -> Difference:
        found = self.difference
        unit = f" {found.unit}" if found.unit else ""
        a, b = ("missing" if v is None else f"{short_text(v)}{unit}" for v in (found.a, found.b))
        details = [counted(found.count, "sample") + (" differs" if found.count == 1 else " differ")]
        if found.missing:
            details.append(f"{found.missing:,} missing on one side only")
        if found.largest is not None:
            details.append(f"largest difference {found.largest:.6g}{unit}")
        found.message = (
            f"{found.channel}: {', '.join(details)}; first at {short_text(found.time or 0)} s "
            f"(sample {found.sample}): {a} in A, {b} in B"
        )
        return found


def _same_missing(a: Channel, b: Channel, stored: Array) -> bool:
    return a.missing == b.missing or (
        a.missing_mask(stored) is None and b.missing_mask(stored) is None
    )
