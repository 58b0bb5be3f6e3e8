"""Annotations of the model as EDF+ annotation lists, and back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from mfertool.base.findings import Findings
from mfertool.base.numbers import ZERO
from mfertool.base.text import decode_undeclared, guess_message
from mfertool.codec import carry
from mfertool.formats.edf import rules
from mfertool.formats.edf.tals import Tal, encode_tal, parse_tals, seconds_from, seconds_text
from mfertool.model.events import SYMBOL_MEANINGS
from mfertool.model.recording import Annotation

_MISSING, _END = "Missing: ", "Recording ends"
_LATEST = Fraction(10**15)


@dataclass(eq=False, repr=False)
class Found:
    """`missing` has the numbers of the signals whose digital minimum means "missing"."""

    annotations: list[Annotation] = field(default_factory=list)
    metadata: carry.Metadata = field(default_factory=carry.Metadata)
    missing: set[int] = field(default_factory=set)
    end: Fraction | None = None


def _native(onset: str, duration: str | None, origin: Fraction) -> Annotation:
    lasting = None if duration is None else seconds_from(duration, ZERO)
    return Annotation(seconds_from(onset, origin), lasting)


def read_annotations(
    tals: Iterable[Tal],
    origin: Fraction,
    labels: list[str],
    *,
    wfdb_labels: bool,
    encoding: str | None,
    findings: Findings,
) -> Found:
    def texts() -> Iterator[tuple[Tal, str]]:
        for tal in tals:
            for raw in filter(None, tal.texts):
                text, guess = decode_undeclared(raw)
                if guess:
                    text, guess = decode_undeclared(raw, encoding)
                if guess:
                    findings.add(rules.TEXT_ENCODING, tal.offset, guess_message(guess))
                yield tal, text

    found = Found()
    for tal, raw in carry.rejoin(texts()):
        native = _native(tal.onset or "0", tal.duration, origin)
        text, fields = carry.detach(raw)
        number = fields.get("missing") if fields else None
        if type(number) is int and 0 <= number < len(labels) and text == _MISSING + labels[number]:
            found.missing.add(number)
        elif fields == {"end": True}:
            found.end = native.time
        elif wfdb_labels and raw in SYMBOL_MEANINGS:
            found.annotations.append(replace(native, symbol=raw))
        elif not found.metadata.take(raw):
            found.annotations.append(carry.restore_annotation(native, raw))
    return found


class TalWriter:
    """Collects encoded lists with their times. `origin` is the start's fraction of a second."""

    def __init__(self, origin: Fraction, *, wfdb_labels: bool) -> None:
        self._origin, self._wfdb_labels = origin, wfdb_labels
        self._times: list[float] = []
        self._lists: list[bytes] = []

    def _timing(self, time: Fraction, duration: Fraction | None) -> tuple[str, str | None]:
        onset = seconds_text(max(-_LATEST, min(time + self._origin, _LATEST)))
        return onset, None if duration is None else seconds_text(min(duration, _LATEST))

    def add_text(self, time: Fraction, duration: Fraction | None, text: str) -> None:
        self._keep(time, *self._timing(time, duration), text)

    def _keep(self, time: Fraction, onset: str, duration: str | None, text: str) -> None:
        self._times.append(float(time))
        self._lists.append(encode_tal(onset, duration, text))

    def add(self, annotation: Annotation) -> None:
        time = annotation.time or ZERO
        onset, duration = self._timing(time, annotation.duration)
        native, text = _native(onset, duration, self._origin), annotation.symbol
        is_label = self._wfdb_labels and text in SYMBOL_MEANINGS
        if not is_label or replace(native, symbol=text) != annotation:
            ambiguous = self._wfdb_labels and annotation.text in SYMBOL_MEANINGS
            text = carry.annotation_text(
                annotation, native, always=ambiguous or not annotation.text
            )
        self._keep(time, onset, duration, text)

    def add_missing(self, start: Fraction, duration: Fraction, number: int, label: str) -> None:
        self.add_text(start, duration, carry.attach(_MISSING + label, {"missing": number}))

    def add_end(self, time: Fraction) -> None:
        self.add_text(time, None, carry.attach(_END, {"end": True}))

    def encoded(self, longest_text: int) -> Iterator[tuple[float, bytes]]:
        """The lists in order of time; a text longer than `longest_text` bytes takes several."""
        for index in np.argsort(self._times, kind="stable"):
            time, data = self._times[index], self._lists[index]
            if len(data) <= longest_text:
                yield time, data
                continue
            (tal,) = parse_tals(data, 0)
            onset = (tal.onset or "").removeprefix("+")
            for piece in carry.split(tal.texts[0].decode(), longest_text):
                yield time, encode_tal(onset, tal.duration, piece)
