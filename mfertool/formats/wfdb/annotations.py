"""Annotations of the model as the entries of annotation files, and back."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.base.findings import FaultError, Findings
from mfertool.base.messages import Message
from mfertool.base.numbers import common_measure, exact, short_text, significant_text, unrounded
from mfertool.base.ratios import Ratios, rows_of
from mfertool.base.text import cut_utf8, decode_undeclared, guess_message
from mfertool.codec import carry
from mfertool.codec.annotators import is_annotator
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import messages, rules
from mfertool.formats.wfdb.annotation_file import (
    LAST_CODE,
    MAX_AUX_BYTES,
    NOTE,
    Definitions,
    Entry,
    encode_entries,
    read_entries,
    take_definitions,
)
from mfertool.formats.wfdb.beats import lesser_points, lesser_symbol
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable, TableBuilder
from mfertool.model.events import WFDB_LABELS, nearest_symbol, own_meaning
from mfertool.model.recording import CustomLabel

DEFAULT_ANNOTATOR = "atr"
# wfdb drops every comment at sample 0, so there a type of our own stands in for it.
_FIRST_NOTE = ('"0', "comment at the first sample")
_FINEST_RESOLUTION = 10**7
_MAX_TICK, _MAX_ANNOTATORS = 2**40, 32


class _Dialect:
    """What the entries of one file mean. `signals` are the record's channel names in order."""

    def __init__(
        self,
        annotator: str,
        labels: dict[int, tuple[str, str]],
        resolution: Fraction,
        signals: Sequence[str],
    ) -> None:
        self.annotator = "" if annotator.lower() == DEFAULT_ANNOTATOR else annotator
        self.resolution = resolution
        self.symbols = {code: f"[{code}]" for code in range(1, LAST_CODE + 1)}
        self.symbols |= {code: symbol for code, (symbol, _) in (WFDB_LABELS | labels).items()}
        self.first_note = next((c for c, label in labels.items() if label == _FIRST_NOTE), None)
        self._meanings = {symbol: own_meaning(symbol, text) for symbol, text in labels.values()}
        repeats = Counter(signals)
        # Signal 0 is also what an annotation for no signal in particular has.
        self.names = {n: name for n, name in enumerate(signals) if n and repeats[name] == 1}

    def native(self, entry: Entry) -> Annotation:
        plain = entry.code == self.first_note or (entry.code == NOTE and entry.tick != 0)
        channel = self.names.get(entry.signal)
        return Annotation(
            Fraction(entry.tick * self.resolution.denominator, self.resolution.numerator),
            channel=channel,
            symbol="" if plain else self.symbols[entry.code],
            subtype=entry.subtype,
            number=entry.number,
            signal=0 if channel is not None else entry.signal,
            annotator=self.annotator,
            meaning="" if plain else self._meanings.get(self.symbols[entry.code], ""),
        )

    def table(self, entries: Iterable[tuple[Entry, str]]) -> AnnotationTable:
        builder, (per_second, factor) = TableBuilder(), self.resolution.as_integer_ratio()
        patterns: dict[object, int] = {}
        for entry, raw in entries:
            key = (entry.code, entry.subtype, entry.signal, entry.number, raw, not entry.tick)
            if key in patterns:
                builder.repeat(entry.tick * factor, per_second, patterns[key])
                continue
            pattern = builder.add(carry.restore_annotation(self.native(entry), raw))
            if not carry.holds_time(raw):
                patterns[key] = pattern
        return builder.table()


def read_annotations(
    path: Path,
    frame_rate: Fraction,
    signals: Sequence[str],
    encoding: str | None,
    findings: Findings,
    *,
    certain: bool,
) -> tuple[AnnotationTable, list[CustomLabel]] | None:
    """A file's annotations and own labels; None if it is no annotation file and need not be."""
    definitions, faults, guesses = Definitions(), [], []

    def sound_entries() -> Iterator[Entry]:
        try:
            yield from take_definitions(read_entries(SourceFile(path)), definitions)
        except FaultError as fault:
            faults.append(fault)

    def text(raw: bytes, offset: int) -> str:
        decoded, guess = decode_undeclared(raw, encoding)
        if guess:
            guesses.append((offset, guess))
        return decoded

    entries = sound_entries()
    first = list(islice(entries, 1))  # all the definitions come before it
    labels = {code: (text(a, 0), text(b, 0)) for code, (a, b) in definitions.labels.items()}
    dialect = _Dialect(path.suffix[1:], labels, definitions.resolution or frame_rate, signals)
    texts = ((e, text(e.aux, e.offset) if e.aux else "") for e in chain(first, entries))
    table = dialect.table(carry.rejoin(texts))
    for fault in faults:
        if not certain:
            message = f"not read as annotations ({fault}); --annotators insists on it"
            findings.add(rules.FOREIGN_FILE, fault.offset, message, file=path.name)
            return None
        fault.file = path.name
        fault.report(findings)
    for offset, guess in guesses:
        findings.add(rules.GUESSED, offset, guess_message(guess), file=path.name)
    own = {code: label for code, label in labels.items() if label != _FIRST_NOTE}
    return table, [CustomLabel(dialect.annotator, code, *own[code]) for code in own]


def table_of(found: Any, frame_rate: Fraction, signals: Sequence[str]) -> AnnotationTable:
    """The annotations of a `wfdb.Annotation`."""
    count = len(found.sample)

    def column(name: str, default: object) -> Any:
        values = getattr(found, name, None)
        return [default] * count if values is None else values

    known = {symbol: code for code, (symbol, _) in WFDB_LABELS.items()}
    own = {str(symbol): "" for symbol in column("symbol", '"') if symbol not in known}
    if (defined := getattr(found, "custom_labels", None)) is not None:
        rows = (
            defined[["symbol", "description"]].to_numpy()
            if hasattr(defined, "columns")
            else defined
        )
        own |= {str(row[-2]): str(row[-1]) for row in rows}
    labels = dict(enumerate(own.items(), LAST_CODE + 1))
    labels |= {code: _FIRST_NOTE for code, (s, _) in labels.items() if s == _FIRST_NOTE[0]}
    known |= {symbol: code for code, (symbol, _) in labels.items()}
    rate = exact(float(found.fs)) if found.fs else frame_rate
    numbers = (map(int, column(name, 0)) for name in ("subtype", "chan", "num"))
    entries = map(
        Entry, map(int, found.sample), map(known.__getitem__, column("symbol", '"')), *numbers
    )
    texts = ((text or "").rstrip("\0") for text in column("aux_note", ""))
    dialect = _Dialect(found.extension or DEFAULT_ANNOTATOR, labels, rate, signals)
    return dialect.table(carry.rejoin(zip(entries, texts, strict=True)))


def annotation_files(
    table: AnnotationTable,
    custom: Sequence[CustomLabel],
    frame_rate: Fraction,
    signals: Sequence[str],
    note: Callable[[Message], None],
) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The extension and the bytes of each file that the timed annotations need."""
    table, extensions = table.timed(), {DEFAULT_ANNOTATOR: DEFAULT_ANNOTATOR}
    files: dict[str, list[int]] = {}
    for number, pattern in enumerate(table.patterns):
        name = pattern.annotator
        if len(extensions) < _MAX_ANNOTATORS and is_annotator(name):
            extensions.setdefault(name.lower(), name)
        files.setdefault(extensions.get(name.lower(), DEFAULT_ANNOTATOR), []).append(number)
    for extension, numbers in files.items():
        members = table if len(files) == 1 else table[np.isin(table.which, numbers)]
        labels = {
            label.code: (
                label.symbol,
                cut_utf8(" ".join(label.meaning.split()), 200) or label.symbol,
            )
            for label in custom
            if (label.annotator or DEFAULT_ANNOTATOR) == extension
            and re.fullmatch(r"[!-~]{1,20}", label.symbol)
        }
        resolution = _resolution(members.times, frame_rate)
        if signals and resolution != frame_rate:
            note(messages.ANNOTATION_TICKS(extension=extension, resolution=short_text(resolution)))
        yield extension, _encode(extension, members, labels, resolution, signals)


def _resolution(times: Ratios, frame_rate: Fraction) -> Fraction:
    """The frame rate, or its lowest multiple at which every time is a whole tick."""
    resolution = 1 / common_measure([1 / frame_rate, times.measure()])
    if resolution > _FINEST_RESOLUTION and resolution > frame_rate:
        resolution = frame_rate * max(1, int(10**6 / frame_rate))
    return unrounded(significant_text(resolution))


def _encode(
    extension: str,
    table: AnnotationTable,
    labels: dict[int, tuple[str, str]],
    resolution: Fraction,
    signals: Sequence[str],
) -> Iterator[bytes]:
    table = table.in_order()
    scaled = table.times.scaled(resolution)
    ticks = scaled.nearest().clip(-_MAX_TICK, _MAX_TICK).astype(np.int64)
    on_tick = scaled.whole() & (np.abs(ticks) < _MAX_TICK)
    used = {pattern.symbol for pattern in table.patterns}
    free = [c for c in range(LAST_CODE, 41, -1) if c not in labels and f"[{c}]" not in used]
    known = _Dialect(extension, labels, resolution, signals).symbols.values()
    if free and (table.where(lambda pattern: pattern.symbol not in known) & (ticks == 0)).any():
        labels[free[0]] = _FIRST_NOTE
    dialect = _Dialect(extension, labels, resolution, signals)
    codes = {symbol: code for code, symbol in dialect.symbols.items()}
    codes |= {symbol: code for code, (symbol, _) in labels.items()}
    numbers = {name: number for number, name in dialect.names.items() if number < 256}

    def entries_of(annotation: Annotation, tick: int, lesser: bool) -> list[Entry]:
        note = dialect.first_note if tick == 0 and dialect.first_note else NOTE
        symbol = annotation.symbol or nearest_symbol(annotation.kind, annotation.code)
        symbol = lesser_symbol(annotation) if lesser else symbol
        signal = numbers.get(annotation.channel or "", annotation.signal & 255)
        subtype, number = (
            n if -128 <= n < 128 else 0 for n in (annotation.subtype, annotation.number)
        )
        entry = Entry(tick, codes.get(symbol, note), subtype, signal, number)
        text = carry.annotation_text(annotation, dialect.native(entry), fragile=carry.IN_WFDB_NOTE)
        first, *rest = carry.split(text, MAX_AUX_BYTES)
        entry.aux = first.encode()
        return [entry, *(Entry(tick, note, 0, signal, number, piece.encode()) for piece in rest)]

    def entries() -> Iterator[tuple[int, Entry]]:
        known: dict[tuple[int, bool], list[Entry]] = {}
        columns = (
            table.times.tops,
            table.times.bottoms,
            table.which,
            ticks,
            on_tick & (ticks != 0),
            lesser_points(table),
        )
        for top, bottom, pattern, tick, usual, lesser in rows_of(*columns):
            if not usual or (found := known.get((pattern, lesser))) is None:
                found = entries_of(table.annotation(top, bottom, pattern), tick, lesser)
                if usual:
                    known[pattern, lesser] = found
            for entry in found:
                yield tick, entry

    stated = {
        code: (symbol.encode(), meaning.encode()) for code, (symbol, meaning) in labels.items()
    }
    return encode_entries(Definitions(resolution, stated), entries())
