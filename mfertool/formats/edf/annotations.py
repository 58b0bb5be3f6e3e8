"""Annotations of the model as EDF+ annotation lists, and back."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mfertool.base.findings import Findings
from mfertool.base.numbers import ZERO
from mfertool.base.text import decode_undeclared, guess_message
from mfertool.codec import carry
from mfertool.formats.edf import rules
from mfertool.formats.edf.tals import (
    Tal,
    encode_tal,
    parse_tal,
    parse_tals,
    seconds_from,
    seconds_text,
    tal_tail,
)
from mfertool.formats.edf.timekeeping import Timekeeping
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import NO_ANNOTATIONS, AnnotationTable, TableBuilder
from mfertool.model.events import SYMBOL_MEANINGS
from mfertool.model.samples import Array

_MISSING, _END = "Missing: ", "Recording ends"
_LATEST = Fraction(10**15)
_LONGEST_TEXT = 500  # in bytes; pyedflib cuts a text at 512
_USUAL_ONSET = re.compile(rb"\+(\d{1,15})(\.\d{0,12})?(?=[\x14\x15])")
# In place of a pattern's number: a list that says nothing new when it comes again.
_NO_ANNOTATION = -1
_MOST_REMEMBERED = 1 << 16


@dataclass(eq=False, repr=False)
class Found:
    """`missing` has the numbers of the signals whose digital minimum means "missing"."""

    annotations: AnnotationTable = NO_ANNOTATIONS
    metadata: carry.Metadata = field(default_factory=carry.Metadata)
    missing: set[int] = field(default_factory=set)
    end: Fraction | None = None


def _native(onset: str, duration: str | None, origin: Fraction) -> Annotation:
    lasting = None if duration is None else seconds_from(duration, ZERO)
    return Annotation(seconds_from(onset, origin), lasting)


def _quoted(data: bytes) -> str:
    return repr(decode_undeclared(data)[0][:80])


class TalReader:
    """Decodes each kind of list once: those that follow differ only in their onset."""

    def __init__(
        self,
        clock: Timekeeping,
        labels: list[str],
        encoding: str | None,
        findings: Findings,
        annotator: str | None,
    ) -> None:
        self._clock, self._labels, self._annotator = clock, labels, annotator
        self._encoding, self._findings = encoding, findings
        self._found, self._builder = Found(), TableBuilder()
        self._patterns: dict[bytes, int] = {}  # by what follows the onset

    def read(self) -> Found:
        for (tal, tail), raw in carry.rejoin(self._new_texts()):
            pattern = self._take(_native(tal.onset or "0", tal.duration, self._clock.origin), raw)
            if tail and pattern is not None and len(self._patterns) < _MOST_REMEMBERED:
                self._patterns[tail] = pattern
        self._found.annotations = self._builder.table()
        return self._found

    def _new_texts(self) -> Iterator[tuple[tuple[Tal, bytes], str]]:
        """The texts of the lists that are unlike any before, with the key to remember them by."""

        @lru_cache(_MOST_REMEMBERED)
        def fraction(digits: bytes | None) -> tuple[int, int]:
            return seconds_from(
                f"0{(digits or b'').decode()}", self._clock.origin
            ).as_integer_ratio()

        joining = False
        for offset, data in self._clock.lists():
            onset = None if joining else _USUAL_ONSET.match(data)
            tail = data[onset.end() :] if onset else b""
            if onset and (pattern := self._patterns.get(tail)) is not None:
                if pattern != _NO_ANNOTATION:
                    top, bottom = fraction(onset[2])
                    self._builder.repeat(int(onset[1]) * bottom + top, bottom, pattern)
                continue
            tals = parse_tals(data, offset)
            if tals[0].onset is None:
                message = (
                    f"the annotation list {_quoted(data)} is left out; expected +onset, 14h, text, "
                    "14h, 00h"
                )
                self._findings.add(rules.BAD_ANNOTATION, offset, message)
            elif not data.endswith(b"\x14"):
                message = (
                    f"the annotation list {_quoted(data)} is read, though it lacks its last 14h"
                )
                self._findings.add(rules.UNCLOSED_LIST, offset, message)
                tail = b""
            if tals[1:]:
                message = "an annotation list begins inside another; expected 00h between them"
                self._findings.add(rules.JOINED_LISTS, tals[1].offset, message)
                tail = b""
            for tal, raw in [(each, text) for each in tals for text in each.texts if text]:
                text, guess = decode_undeclared(raw)
                if guess:
                    text, guess = decode_undeclared(raw, self._encoding)
                if guess:
                    self._findings.add(rules.TEXT_ENCODING, offset, guess_message(guess))
                joining = carry.goes_on(text)
                yield (tal, b"" if guess or joining or tal.texts[1:] else tail), text

    def _take(self, native: Annotation, raw: str) -> int | None:
        """Returns the pattern for another list with this text, if there can be one."""
        found, labels, (text, fields) = self._found, self._labels, carry.detach(raw)
        number = fields.get("missing") if fields else None
        if type(number) is int and 0 <= number < len(labels) and text == _MISSING + labels[number]:
            found.missing.add(number)
            return _NO_ANNOTATION
        if fields == {"end": True}:
            found.end = native.time
        elif self._annotator is not None and raw in SYMBOL_MEANINGS:
            return self._builder.add(replace(native, symbol=raw, annotator=self._annotator))
        elif not found.metadata.take(raw):
            pattern = self._builder.add(carry.restore_annotation(native, raw))
            return None if carry.holds_time(raw) else pattern
        return None


class TalWriter:
    """Collects encoded lists with their times. `origin` is the start's fraction of a second."""

    def __init__(self, origin: Fraction, length: Fraction, annotator: str | None) -> None:
        self._origin, self._length, self._annotator = origin, length, annotator
        self._times, self._ends, self._data = array("d"), array("q", [0]), bytearray()
        self._onset_parts = lru_cache(_MOST_REMEMBERED)(self._onset_of_fraction)

    def _timing(self, time: Fraction, duration: Fraction | None) -> tuple[str, str | None]:
        onset = seconds_text(max(-_LATEST, min(time + self._origin, _LATEST)))
        return onset, None if duration is None else seconds_text(min(duration, _LATEST))

    def _onset_of_fraction(self, top: int, bottom: int) -> tuple[int, bytes] | None:
        """The whole seconds and the decimals of a time under a second, if they state it exactly."""
        onset = seconds_text(Fraction(top, bottom) + self._origin)
        whole, point, decimals = onset.partition(".")
        exact = seconds_from(onset, self._origin) == Fraction(top, bottom)
        return (int(whole), (point + decimals).encode()) if exact else None

    def _usual_onset(self, top: int, bottom: int) -> bytes | None:
        if not 0 <= top < bottom << 40:
            return None
        whole, rest = divmod(top, bottom)
        parts = self._onset_parts(rest, bottom)
        return b"+%d%s" % (whole + parts[0], parts[1]) if parts else None

    def _keep(self, time: float, data: bytes) -> None:
        self._times.append(time)
        self._data += data
        self._ends.append(len(self._data))

    def add_text(self, time: Fraction, duration: Fraction | None, text: str) -> None:
        self._keep(float(time), encode_tal(*self._timing(time, duration), text))

    def add(self, table: AnnotationTable) -> None:
        tails: dict[int, bytes] = {}
        for top, bottom, pattern in table.rows():
            onset = self._usual_onset(top, bottom)
            if onset and pattern in tails:
                self._keep(top / bottom, onset + tails[pattern])
                continue
            annotation = table.annotation(top, bottom, pattern)
            time = annotation.time or ZERO
            throughout = annotation.time is None and annotation.kind == "event" and self._length
            stated, duration = self._timing(time, throughout or annotation.duration)
            text = self._text(annotation, _native(stated, duration, self._origin))
            self._keep(float(time), encode_tal(stated, duration, text))
            if onset:
                tails[pattern] = tal_tail(duration, text)

    def _text(self, annotation: Annotation, native: Annotation) -> str:
        symbol = annotation.standard_symbol if self._annotator is not None else ""
        if symbol and replace(native, symbol=symbol, annotator=self._annotator or "") == annotation:
            return symbol
        ambiguous = self._annotator is not None and annotation.text in SYMBOL_MEANINGS
        return carry.annotation_text(annotation, native, always=ambiguous or not annotation.text)

    def add_missing(
        self,
        runs: Iterable[tuple[int, int]],
        origin: Fraction,
        rate: Fraction,
        number: int,
        label: str,
    ) -> None:
        """Mark runs of a signal's samples, counted from `origin`."""
        text = carry.attach(_MISSING + label, {"missing": number})
        tail = cache(lambda length: tal_tail(seconds_text(length / rate), text))
        bottom = origin.denominator * rate.numerator
        for start, stop in runs:
            top = origin.numerator * rate.numerator + start * rate.denominator * origin.denominator
            if onset := self._usual_onset(top, bottom):
                self._keep(top / bottom, onset + tail(stop - start))
            else:
                self.add_text(Fraction(top, bottom), (stop - start) / rate, text)

    def add_end(self, time: Fraction) -> None:
        self.add_text(time, None, carry.attach(_END, {"end": True}))

    @property
    def carrying(self) -> int:
        """How many of the annotations hold carried text."""
        return self._data.count(carry.MARK.encode() + b"{")

    def encoded(self) -> "Lists":
        """The lists in order of time; a long text takes several."""
        times, ends = np.asarray(self._times), np.asarray(self._ends)
        starts, sizes = ends[:-1], np.diff(ends).astype(np.int32)
        data, pieces = self._data, {}
        for index in np.flatnonzero(sizes > _LONGEST_TEXT).tolist():
            tal = parse_tal(bytes(data[ends[index] : ends[index + 1] - 1]), 0)
            onset = (tal.onset or "").removeprefix("+")
            texts = carry.split(tal.texts[0].decode(), _LONGEST_TEXT)
            pieces[index] = [encode_tal(onset, tal.duration, text) for text in texts]
        if pieces:
            data = data.copy()
            counts = np.ones(len(sizes), np.int64)
            counts[list(pieces)] = list(map(len, pieces.values()))
            firsts = np.cumsum(counts) - counts
            times, starts, sizes = (np.repeat(column, counts) for column in (times, starts, sizes))
            for index, own in pieces.items():
                for row, piece in enumerate(own, int(firsts[index])):
                    starts[row], sizes[row] = len(data), len(piece)
                    data += piece
        order = np.argsort(times, kind="stable")
        return Lists(times[order], starts[order], sizes[order], data)


def usual_annotator(table: AnnotationTable) -> str | None:
    """The one that most of the standard labels have, if there are any."""
    counts = Counter[str]()
    for pattern, count in zip(table.patterns, np.bincount(table.which).tolist(), strict=True):
        if pattern.standard_symbol:
            counts[pattern.annotator] += count
    return max(counts, key=counts.__getitem__, default=None)


class Lists(NamedTuple):
    """List n is at `times[n]`, and is `sizes[n]` bytes of `data` from `starts[n]` on."""

    times: Array
    starts: Array
    sizes: Array
    data: bytearray
