"""Read an output back from its bytes, and hold all of it against the recording.

An outside library judges what it can see, and our own reader the rest. What the writer has said
in a note changes what is expected; nothing is ever copied into what was read.
"""

import contextlib
import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mfertool.base.errors import DataError, MfertoolError
from mfertool.base.findings import Effect, Findings
from mfertool.base.numbers import ZERO, short_text
from mfertool.base.text import counted
from mfertool.codec.reading import ReadOptions
from mfertool.codec.writing import Sheet, WriteJob
from mfertool.formats.interface import Target
from mfertool.formats.sources import Source, scan
from mfertool.interop.judge import MOST_ANNOTATIONS, Judge, Marks, ObjectionError
from mfertool.interop.judges import JUDGES
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording, RecordingFields
from mfertool.model.track import Track
from mfertool.model.units import unit_factor
from mfertool.proof.comparison import Comparison, compare, compare_starts, compare_tracks
from mfertool.version import __version__

OWN_READER = f"mfertool {__version__}"
_OWN_SIGHT = ("rates", "units", "labels", "leads", "start", "annotations", "patient", "device")
_OWN_SAMPLES = ("samples", "missing samples", "gaps", "checksums")
# Room for the floats in which other readers hold a calibration, as a share of a step.
_FLOAT_SLACK = 1e-5
_TEXTS_CHECKED, _TEXT_START = 200, 40


def verify(recording: Recording, name: str, target: Target, job: WriteJob) -> dict[str, list[str]]:
    """Raise DataError unless the staged output holds `recording`. Returns which reader saw what."""
    added = AnnotationTable.of(job.added)
    expected = recording.changed(
        **RecordingFields(annotations=recording.annotation_table + added) | job.changes
    )
    path, judge = job.staging.path(name), JUDGES.get(target.writing.judge)
    judging = judge is not None and not job.unreadable_because
    seen: dict[str, list[str]] = {}
    if not (judge and judge.suffices):
        # It goes first, as a library may hang or crash on a damaged file.
        with _blaming(OWN_READER, recording):
            seen[OWN_READER] = _read_ourselves(expected, path, target, job, judged=judging)
    if judge and judging:
        with _blaming(judge.name, recording):
            seen = {judge.name: _ask(judge, expected, path, target, job), **seen}
    elif judge:
        with _blaming(judge.name, recording):
            for sheet in (sheet for sheet in job.sheets if sheet.listing):
                _check_sheet(judge, sheet, None, target, job)
    return seen


@contextlib.contextmanager
def _blaming(reader: str, source: Recording) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise all kinds
        if isinstance(error, MfertoolError) and error.path in source.files:
            raise
        ours = isinstance(error, MfertoolError | ObjectionError)
        raise DataError(
            f"the output failed verification with {reader}, and was removed: "
            f"{error if ours else f'{type(error).__name__}: {error}'}. "
            "Keep the source, and try another format.",
            "failed verification",
        ) from error


def _settle(result: Comparison) -> None:
    if not result.equal:
        raise ObjectionError(result.differences[0].message)


def _read_ourselves(
    expected: Recording, path: Path, target: Target, job: WriteJob, *, judged: bool
) -> list[str]:
    source = Source(path, target.format)
    # With no library to add up the checksums, every sample is read, wanted or not.
    found, findings = scan(source, ReadOptions(), every_sample=not judged)
    _check_findings(findings, expected)
    assert found is not None
    rounding: dict[str, float] = {}
    for signal in (signal for sheet in job.sheets for signal in sheet.signals):
        rounding[signal.source.name] = max(rounding.get(signal.source.name, 0.0), signal.rounding)

    def tolerance(track: Track) -> float:
        slack = 0.0 if track.first.floating else _FLOAT_SLACK * float(abs(track.resolution))
        return rounding.get(track.name, 0.0) + slack

    samples = not (judged and _reads_as_stored(expected, found, job))
    if len(found.parts) != len(expected.parts):
        raise ObjectionError(f"it has {counted(len(found.parts) + 1, 'part')}")
    for wanted, part in zip((expected, *expected.parts), (found, *found.parts), strict=True):
        _settle(compare(wanted, part, tolerance, job.progress, everything=True, samples=samples))
    _check_findings(findings, expected)
    job.read_back = findings
    return [*(_OWN_SAMPLES if samples else ()), *_OWN_SIGHT]


def _check_findings(findings: Findings, source: Recording) -> None:
    """We write strictly, so a flaw is damage, unless the source had it too."""
    for finding in findings.items:
        heard = finding.severity == "warning" and finding.rule.effect is not Effect.SILENT
        if finding.severity == "error" or (heard and not source.findings.counts[finding.code]):
            raise ObjectionError(f"{finding} [{finding.code}]")


def _reads_as_stored(expected: Recording, found: Recording, job: WriteJob) -> bool:
    """Whether our reader gives the stored samples the meaning with which a library checks them."""
    unbroken = all(r.segment_count == 1 and not r.blocks[0].start for r in (expected, found))
    if len(job.sheets) != 1 or not unbroken:
        return False
    signals, channels = job.sheets[0].signals, found.blocks[0].channels
    if not len(signals) == len(channels) == len(expected.blocks[0].channels):
        return False

    def meaning(channel: Channel) -> tuple[object, ...]:
        return (
            channel.step,
            channel.baseline,
            channel.unit,
            channel.rate,
            channel.missing,
            channel.length,
        )

    return all(
        not signal.slack and meaning(channel.in_unit(signal.stored.unit)) == meaning(signal.stored)
        for signal, channel in zip(signals, channels, strict=True)
    )


def _ask(judge: Judge, expected: Recording, path: Path, target: Target, job: WriteJob) -> list[str]:
    start = expected.start
    if isinstance(start, dt.datetime) and not job.states_date:
        start = start.time()
    for sheet in job.sheets:
        _check_sheet(judge, sheet, start if sheet.name == path.name else None, target, job)
    judge.check_whole(expected, path, job)
    table = expected.annotation_table.timed()
    marks = judge.marks(path, job) if len(table) <= MOST_ANNOTATIONS else None
    if marks is not None and table:
        _check_marks(table, marks)
    return list(judge.sees) if marks is None else [*judge.sees, "annotations"]


def _check_sheet(
    judge: Judge, sheet: Sheet, start: dt.datetime | dt.time | None, target: Target, job: WriteJob
) -> None:
    if (opening := judge.read(job.staging.path(sheet.name), sheet, target.output)) is None:
        return
    result, pairs, tolerances = Comparison(), [], []
    with opening as reading:
        names = [(channel.label, channel.unit) for channel in reading.channels]
        if names != [(signal.label, signal.unit) for signal in sheet.signals]:
            raise ObjectionError(f"it reads the labels and units {names}")
        for signal, channel in zip(sheet.signals, reading.channels, strict=True):
            wanted = _as_stated(signal.source, signal.unit, job)
            if sheet.listing:
                _check_scale(wanted, channel)
                continue
            pairs.append((Track([(ZERO, wanted)]), Track([(ZERO, channel)])))
            step = float(abs(signal.stored.step))
            tolerances.append(signal.slack + signal.rounding + _FLOAT_SLACK * step)
        compare_tracks(pairs, tolerances, result, job.progress)
        _settle(result)
    if start is not None:
        starts = (start, reading.start)
        a, b = (s.replace(microsecond=0) if s and reading.whole_seconds else s for s in starts)
        compare_starts(a, b, result, strict=isinstance(start, dt.datetime))
        _settle(result)


def _as_stated(source: Channel, unit: str, job: WriteJob) -> Channel:
    """Without carried text, a library sees the unit's nearest spelling, and the stated rate."""
    spelled = source.unit if unit_factor(unit, source.unit) else unit
    rate = job.stated_rates.get(source.rate, source.rate)
    return replace(source, unit=spelled, rate=rate, per_metre=False)


def _check_scale(wanted: Channel, found: Channel) -> None:
    pairs = ((getattr(wanted, name), getattr(found, name)) for name in ("step", "baseline", "rate"))
    if not all(math.isclose(a, b, rel_tol=1e-12) for a, b in pairs):
        raise ObjectionError(f"it reads another gain, baseline or rate for {wanted.label}")


def _check_marks(table: AnnotationTable, marks: Marks) -> None:
    """A library also lists our own marks, so each annotation must be among what it lists."""
    unseen = table.where(lambda pattern: pattern.symbol == marks.unseen_at_zero)
    table = table[~(unseen & (np.abs(table.times.floats()) <= marks.tick / 2))]
    times, order = table.times.floats(), np.argsort(marks.times, kind="stable")
    reach = marks.tick / 2 * (1 + 1e-6) + 1e-14 * np.abs(times)
    lows, highs = (
        np.searchsorted(marks.times[order], times + side * reach, "left" if side < 0 else "right")
        for side in (-1, 1)
    )
    # Beyond this, a format's own field gives out, and only carried text has the time.
    if len(lacking := np.flatnonzero((lows == highs) & (np.abs(times) < 2**39 * marks.tick))):
        raise ObjectionError(f"it finds no annotation at {short_text(times[lacking[0]])} s")
    for row in np.unique(table.which, return_index=True)[1][:_TEXTS_CHECKED].tolist():
        pattern, there = table.patterns[table.which[row]], order[lows[row] : highs[row]]
        if marks.durations is not None and pattern.duration and pattern.duration < 1e9:
            there = there[np.abs(marks.durations[there] - float(pattern.duration)) < 1e-6]
        words = re.split(r"[^\w ]", pattern.text)[0][:_TEXT_START].strip()
        if lows[row] < highs[row] and not any(words in marks.texts[n] for n in there):
            raise ObjectionError(f"it reads the annotation at {short_text(times[row])} s otherwise")
