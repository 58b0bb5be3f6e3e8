"""Annotations of the model as the items of a waveform's annotation sequence, and back."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from mfertool.base.numbers import ZERO, parse_decimal
from mfertool.base.ratios import Ratios, rows_of
from mfertool.base.text import cut_utf8
from mfertool.codec import carry
from mfertool.formats.dicom.attributes import Attributes, ByKeyword, data_set, decimal_string
from mfertool.formats.dicom.codes import (
    concept_key,
    concept_of,
    event_of,
    measurement_code,
    unit_code,
    unit_of,
)
from mfertool.formats.dicom.groups import Group
from mfertool.formats.dicom.identity import moment_of
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.channel import Channel
from mfertool.model.filing import Code
from mfertool.model.recording import elapsed

# A list of times must stay under 64 KiB.
_MOST_POSITIONS, _MOST_OFFSETS = 16_000, 3_600
_LATEST = Fraction(10**14)
_MEASURED = re.compile(r"(-?\d{1,7}(?:\.\d{1,7})?)\^([^^]*)(\^[^^]*)?", re.ASCII)


def _meaning(name: Code, concept: Code, value: str, unit: Code, text: str) -> Annotation | None:
    """What an item says, without its time and channel. None if it says nothing."""
    if value:
        code = measurement_code(name)
        words = [value, unit_of(unit), *filter(None, [text or ("" if code else name.meaning)])]
        return Annotation(text="^".join(words), kind="measurement", code=code)
    if event := event_of(concept) or (None if concept.value else event_of(name)):
        return replace(event, text=text)
    words = list(filter(None, (name.meaning, concept.meaning, text)))
    return Annotation(text=": ".join(words)) if words else None


def _times(item: Attributes, group: Group, start: object) -> Ratios:
    if len(positions := item.integers("ReferencedSamplePositions", 4)):
        return (
            Ratios(positions - 1, np.ones_like(positions))
            .scaled(1 / group.rate)
            .shifted(group.start)
        )
    seconds = [
        parse_decimal(text.strip())
        for text in item.text("ReferencedTimeOffsets").split("\\")
        if text
    ]
    if moments := item.text("ReferencedDateTime"):
        if not isinstance(start, dt.datetime):
            raise ValueError("it has a date, and the recording has none")
        seconds = [elapsed(start, moment_of(m)) for m in moments.split("\\")]
    if not all(time is not None and abs(time) < 10**15 for time in seconds):
        raise ValueError("a time is no number")
    return AnnotationTable.of(map(Annotation, seconds)).times


def read_item(
    item: Attributes, groups: Sequence[Group | None], start: object, codes: dict[str, Code]
) -> tuple[Group, AnnotationTable] | None:
    """The item's annotations, and the group that they are of. Its code goes into `codes`.

    Raises ValueError.
    """
    concepts = (item.code("ConceptNameCodeSequence"), item.code("ConceptCodeSequence"))
    value, text = item.text("NumericValue").strip(), item.text("UnformattedTextValue")
    native = _meaning(*concepts, value, item.code("MeasurementUnitsCodeSequence"), text)
    if native is None:
        return None
    if not concepts[1].value and (value or not text):
        codes.setdefault(concept_key(native), concepts[0])
    numbers = item.integers("ReferencedWaveformChannels", 2).tolist()
    named = {(g, c) for g, c in zip(numbers[::2], numbers[1::2], strict=False)}
    number = numbers[0] if numbers and 0 < numbers[0] <= len(groups) else 1
    if (group := groups[number - 1]) is None:
        raise ValueError("its group cannot be read")
    names = [c.name for n, c in enumerate(group.channels, 1) if (number, n) in named]
    if 1 < len(names) < len(group.channels):
        native = replace(
            native,
            text=f"{native.text} ({', '.join(names)})".strip()
            if not value
            else f"{native.text}^{' '.join(names)}",
        )
    together = item.integers("AnnotationGroupNumber", 2).tolist()
    native = replace(
        native,
        channel=names[0] if len(names) == 1 else None,
        group=together[0] if together else None,
    )
    times, kind, raw = _times(item, group, start), item.text("TemporalRangeType"), item.carried()
    if kind in ("POINT", "MULTIPOINT", "") and len(times.tops) > 1:
        pattern = carry.restore_annotation(native, raw).at(None)
        return group, AnnotationTable(times, np.zeros(len(times.tops), np.int32), [pattern])
    points = [Fraction(top, bottom) for top, bottom in rows_of(times.tops, times.bottoms)]
    end = group.start + max((channel.duration for channel in group.channels), default=ZERO)
    points = (
        {"BEGIN": [*points[:1], end], "END": [group.start, *points[:1]]}.get(kind, points)
        if points
        else []
    )
    found = [native.at(points[0] if points else None)]
    if len(points) > 1:
        spans = (sorted(points[at : at + 2]) for at in range(0, len(points), 2))
        found = [replace(native, time=span[0], duration=span[-1] - span[0]) for span in spans]
    return group, AnnotationTable.of(carry.restore_annotation(each, raw) for each in found)


def _content(pattern: Annotation, codes: Mapping[str, Code]) -> tuple[ByKeyword, Annotation]:
    """The attributes that say what `pattern` is, and what a reader makes of them."""
    nothing, own = Code("", "", ""), codes.get(concept_key(pattern))
    concept = own or concept_of(pattern)
    measured = _MEASURED.fullmatch(pattern.text)
    if measured and measured[3] and not (own and measured[3] == f"^{own.meaning}"):
        measured = None  # its further words need a text
    values: ByKeyword
    if pattern.kind == "measurement" and concept and measured and (unit := unit_code(measured[2])):
        values = {
            "ConceptNameCodeSequence": concept,
            "NumericValue": measured[1],
            "MeasurementUnitsCodeSequence": unit,
        }
        native = _meaning(concept, nothing, measured[1], unit, "")
    elif pattern.kind != "measurement" and concept and pattern.text in ("", own and own.meaning):
        values = {"ConceptNameCodeSequence": concept}
        native = _meaning(concept, nothing, "", nothing, "")
    else:
        words = re.sub(r"[\x00-\x09\x0b\x0e-\x1f\x7f-\x9f]", " ", str(pattern))
        text = cut_utf8(words, 1024).strip() or pattern.kind.capitalize()
        values, native = {"UnformattedTextValue": text}, Annotation(text=text)
    assert native is not None
    return values, native


def _carried(wanted: Annotation, native: Annotation) -> str:
    if wanted == native:
        return ""
    return carry.attach(
        wanted.text, carry.annotation_fields(wanted, native), fragile=carry.IN_ONE_LINE, always=True
    )


class ItemWriter:
    """For one part, whose `groups` are numbered from `first`. Like annotations share an item."""

    def __init__(
        self, groups: Sequence[Sequence[Channel]], first: int, codes: Mapping[str, Code]
    ) -> None:
        self._first, self._groups, self._codes = first, groups, codes
        self._places = {
            channel.name: (first + g, c + 1)
            for g, channels in reversed(list(enumerate(groups)))
            for c, channel in reversed(list(enumerate(channels)))
        }

    def items(self, table: AnnotationTable) -> Iterator[Any]:
        table = table.in_order()
        order = np.argsort(table.which, kind="stable")
        edges = np.searchsorted(table.which[order], np.arange(len(table.patterns) + 1))
        for pattern, (low, high) in zip(table.patterns, pairwise(edges), strict=True):
            yield from self._items_of(pattern, table.times[order[low:high]])

    def _items_of(self, pattern: Annotation, times: Ratios) -> Iterator[Any]:
        values, native = _content(pattern, self._codes)
        place = self._places.get(pattern.channel or "", (self._first, 0))
        together = pattern.group if pattern.group is not None and pattern.group < 2**16 else None
        native = replace(native, channel=pattern.channel if place[1] else None, group=together)
        values |= {"ReferencedWaveformChannels": list(place), "AnnotationGroupNumber": together}
        channel = self._groups[place[0] - self._first][0]
        scaled = times.scaled(channel.rate)
        positions = scaled.nearest().clip(-1, channel.length).astype(np.int64) + 1
        on_samples = (
            times.known
            & scaled.whole()
            & (positions > 0)
            & (positions <= channel.length)
            & (pattern.duration is None)
        )
        for chosen in batches(positions[on_samples].tolist(), _MOST_POSITIONS):
            yield data_set(
                values | _points("ReferencedSamplePositions", chosen), _carried(pattern, native)
            )
        offsets, rest = [], times[~on_samples]
        for top, bottom in rows_of(rest.tops, rest.bottoms):
            if not bottom:
                yield data_set(values, _carried(pattern, native))
                continue
            wanted = pattern.at(time := Fraction(top, bottom))
            ends = [time] if pattern.duration is None else [time, time + pattern.duration]
            texts = [decimal_string(max(-_LATEST, min(end, _LATEST))) for end in ends]
            first, last = Fraction(texts[0]), Fraction(texts[-1])
            stated = replace(native, time=first, duration=last - first if texts[1:] else None)
            if not texts[1:] and first == time:
                offsets += texts
            else:
                timing = {
                    "TemporalRangeType": "SEGMENT" if texts[1:] else "POINT",
                    "ReferencedTimeOffsets": texts,
                }
                yield data_set(values | timing, _carried(wanted, stated))
        for own in batches(offsets, _MOST_OFFSETS):
            yield data_set(
                values | _points("ReferencedTimeOffsets", own), _carried(pattern, native)
            )


def _points(keyword: str, times: Sequence[object]) -> ByKeyword:
    return {"TemporalRangeType": "MULTIPOINT" if times[1:] else "POINT", keyword: list(times)}


def batches(items: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (items[at : at + size] for at in range(0, len(items), size))
