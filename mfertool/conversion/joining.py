"""Add the annotations of another file to a recording: a hypnogram, labels, or a table."""

import datetime as dt
import os
from fractions import Fraction
from pathlib import Path

import numpy as np

from mfertool.base.errors import DataError
from mfertool.base.findings import Findings
from mfertool.base.numbers import ZERO
from mfertool.base.text import counted
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import damage_error, identify, open_source
from mfertool.formats.table import FORMATS
from mfertool.model.recording import Recording, elapsed


def with_annotations_of(
    recording: Recording, path: Path, options: ReadOptions
) -> tuple[Recording, list[str]]:
    """Returns warnings too."""
    if any(os.path.exists(path) and path.samefile(own) for own in recording.files):
        return recording, [f"{path.name} is part of the recording already"]
    other = _read(recording, path, options)
    warnings = [f"{path.name}: {warning}" for warning in other.warnings]
    if not any(each.annotation_table for each in (other, *other.parts)):
        return recording, [*warnings, f"{path.name} holds no annotations for this recording"]
    if any(part.annotation_table for part in other.parts[len(recording.parts) :]):
        raise DataError(
            "has annotations of a part that the recording lacks. Take them out.",
            "no such part",
            path,
        )
    if other.blocks:
        warnings.append(f"{path.name} has samples too, which are not added")
    ids = {each.patient.id for each in (recording, other)} - {""}
    if len(ids) > 1:
        warnings.append(f"{path.name} has another patient ID than the recording")
    offset = _seconds_between(recording.start, other.start)
    if offset is None and (recording.start or other.start):
        warnings.append(
            f"{path.name} and the recording do not both state a start, so they begin together"
        )
    table = other.annotation_table.shifted(offset or ZERO)
    times = table.times.floats()
    if outside := int(((times < 0) | (times > float(recording.duration))).sum()):
        warnings.append(
            f"{counted(outside, 'annotation')} of {path.name} outside the recording; they are kept"
        )
    if len(table) and np.array_equal(recording.annotation_table.times.floats(), times, True):
        warnings.append(
            f"the recording has annotations at the same times as {path.name} already, and both are "
            f"kept; --annotators none leaves out those of a WFDB record"
        )
    labels = tuple(dict.fromkeys(recording.custom_labels + other.custom_labels))
    parts = list(recording.parts)
    for number, (part, own) in enumerate(zip(recording.parts, other.parts, strict=False)):
        parts[number] = part.changed(annotations=part.annotation_table + own.annotation_table)
    return recording.changed(
        annotations=recording.annotation_table + table, custom_labels=labels, parts=tuple(parts)
    ), warnings


def _read(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    source = identify(path)
    readers = [each.codec.read_annotations for each in FORMATS if source.format in (None, each)]
    for read in filter(None, readers):
        findings = Findings()
        if (found := read(source.path, recording, options, findings)) is not None:
            if findings.blocked is not None:
                raise damage_error(path, findings.blocked, salvageable=False)
            return found
    if source.format is None:
        raise DataError(
            "is no table of annotations, file of events or WFDB annotation file. "
            "mfertool annotations shows the form of a table.",
            "no annotations",
            path,
        )
    return open_source(source, options)


def _seconds_between(
    first: dt.datetime | dt.time | None, second: dt.datetime | dt.time | None
) -> Fraction | None:
    if first is None or second is None:
        return None
    day = 86400 * 10**6
    if isinstance(first, dt.datetime) and isinstance(second, dt.datetime):
        return elapsed(first, second)
    a, b = (
        ((t.hour * 60 + t.minute) * 60 + t.second) * 10**6 + t.microsecond for t in (first, second)
    )
    return Fraction(
        (b - a + day // 2) % day - day // 2, 10**6
    )  # with no date, the nearer way round
