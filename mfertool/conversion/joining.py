"""Add the annotations of another file to a recording: a hypnogram, labels, or a table."""

import datetime as dt
import os
from fractions import Fraction
from pathlib import Path

import numpy as np

from mfertool.base.errors import DataError
from mfertool.base.findings import Findings
from mfertool.base.messages import Kind, Message
from mfertool.base.numbers import ZERO
from mfertool.base.text import counted
from mfertool.codec.reading import ReadOptions
from mfertool.conversion import messages
from mfertool.disk.paths import same
from mfertool.formats.sources import damage_error, identify, open_source
from mfertool.formats.table import FORMATS
from mfertool.model.recording import Recording, elapsed


def with_annotations_of(
    recording: Recording, path: Path, options: ReadOptions
) -> tuple[Recording, list[Message]]:
    """Returns warnings too."""
    name = path.name
    if any(os.path.exists(path) and same(path, own) for own in recording.files):
        return recording, [messages.JOINED_TWICE(name=name)]
    other = _read(recording, path, options)
    warnings = [_about(name, warning) for warning in other.findings.messages()]
    if not any(each.annotation_table for each in (other, *other.parts)):
        return recording, [*warnings, messages.NONE_TO_JOIN(name=name)]
    if any(part.annotation_table for part in other.parts[len(recording.parts) :]):
        raise DataError(
            "has annotations of a part that the recording lacks. Take them out.",
            "no such part",
            path,
        )
    if other.blocks:
        warnings.append(messages.SAMPLES_NOT_JOINED(name=name))
    ids = {each.patient.id_parts.key for each in (recording, other)} - {""}
    if len(ids) > 1:
        warnings.append(messages.OTHER_PATIENT(name=name))
    offset = _seconds_between(recording.start, other.start)
    if offset is None and (recording.start or other.start):
        warnings.append(messages.NO_COMMON_START(name=name))
    table = other.annotation_table.shifted(offset or ZERO)
    times = table.times.floats()
    if outside := int(((times < 0) | (times > float(recording.duration))).sum()):
        warnings.append(messages.OUTSIDE(annotations=counted(outside, "annotation"), name=name))
    if len(table) and np.array_equal(recording.annotation_table.times.floats(), times, True):
        warnings.append(messages.SAME_TIMES(name=name))
    labels = tuple(dict.fromkeys(recording.custom_labels + other.custom_labels))
    parts = list(recording.parts)
    for number, (part, own) in enumerate(zip(recording.parts, other.parts, strict=False)):
        parts[number] = part.changed(annotations=part.annotation_table + own.annotation_table)
    return recording.changed(
        annotations=recording.annotation_table + table, custom_labels=labels, parts=tuple(parts)
    ), warnings


def _about(name: str, warning: Message) -> Message:
    """A warning about the other file, under the code that it has."""
    kind = Kind(warning.code, warning.severity, "{name}: {text}", identifying=("name", "text"))
    return kind(name=name, text=warning.text)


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
