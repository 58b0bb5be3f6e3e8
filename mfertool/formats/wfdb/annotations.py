"""Annotations of the model as the entries of annotation files, and back."""

import re
from array import array
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from mfertool.base.findings import FaultError, Findings
from mfertool.base.numbers import common_measure, nearest, significant_text, unrounded
from mfertool.base.text import cut_utf8, decode_undeclared, guess_message
from mfertool.codec import carry
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import rules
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
from mfertool.formats.wfdb.files import is_annotator
from mfertool.model.events import WFDB_LABELS, nearest_symbol
from mfertool.model.recording import Annotation, CustomLabel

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
        self.annotator = "" if annotator == DEFAULT_ANNOTATOR else annotator
        self.resolution = resolution
        self.symbols = {code: f"[{code}]" for code in range(1, LAST_CODE + 1)}
        self.symbols |= {code: symbol for code, (symbol, _) in (WFDB_LABELS | labels).items()}
        self.first_note = next((c for c, label in labels.items() if label == _FIRST_NOTE), None)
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
        )


def read_annotations(
    path: Path,
    frame_rate: Fraction,
    signals: Sequence[str],
    encoding: str | None,
    findings: Findings,
    *,
    certain: bool,
) -> tuple[list[Annotation], list[CustomLabel]] | None:
    """A file's annotations and own labels; None if it is no annotation file and need not be."""
    definitions, entries = Definitions(), deque[Entry]()
    try:
        entries.extend(take_definitions(read_entries(SourceFile(path)), definitions))
    except FaultError as fault:
        if not certain:
            message = f"not read as annotations ({fault}); --annotators insists on it"
            findings.add(rules.FOREIGN_FILE, fault.offset, message, file=path.name)
            return None
        fault.file = path.name
        fault.report(findings)

    def text(raw: bytes, offset: int) -> str:
        decoded, guess = decode_undeclared(raw, encoding) if raw else ("", None)
        if guess:
            findings.add(rules.GUESSED, offset, guess_message(guess), file=path.name)
        return decoded

    labels = {code: (text(a, 0), text(b, 0)) for code, (a, b) in definitions.labels.items()}
    dialect = _Dialect(path.suffix[1:], labels, definitions.resolution or frame_rate, signals)
    taken = (entries.popleft() for _ in range(len(entries)))  # to free each in turn
    texts = carry.rejoin((entry, text(entry.aux, entry.offset)) for entry in taken)
    annotations = [carry.restore_annotation(dialect.native(entry), raw) for entry, raw in texts]
    own = {code: label for code, label in labels.items() if label != _FIRST_NOTE}
    return annotations, [CustomLabel(dialect.annotator, code, *own[code]) for code in own]


def annotation_files(
    annotations: Sequence[Annotation],
    custom: Sequence[CustomLabel],
    frame_rate: Fraction,
    signals: Sequence[str],
) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The extension and the bytes of each file that the timed annotations need."""
    files: dict[str, list[Annotation]] = {}
    extensions = {DEFAULT_ANNOTATOR: DEFAULT_ANNOTATOR}
    for annotation in annotations:
        if annotation.time is not None:
            name = annotation.annotator
            if (
                name.lower() not in extensions
                and len(extensions) < _MAX_ANNOTATORS
                and is_annotator(name)
            ):
                extensions[name.lower()] = name
            files.setdefault(extensions.get(name.lower(), DEFAULT_ANNOTATOR), []).append(annotation)
    for extension, members in files.items():
        labels = {
            label.code: (
                label.symbol,
                cut_utf8(" ".join(label.meaning.split()), 200) or label.symbol,
            )
            for label in custom
            if (label.annotator or DEFAULT_ANNOTATOR) == extension
            and re.fullmatch(r"[!-~]{1,20}", label.symbol)
        }
        yield extension, _encode(extension, members, labels, frame_rate, signals)


def _resolution(times: Sequence[Fraction], frame_rate: Fraction) -> Fraction:
    """The frame rate, or its lowest multiple at which every time is a whole tick."""
    resolution = 1 / common_measure([1 / frame_rate, *times])
    if resolution > _FINEST_RESOLUTION and resolution > frame_rate:
        resolution = frame_rate * max(1, int(10**6 / frame_rate))
    return unrounded(significant_text(resolution))


def _encode(
    extension: str,
    annotations: list[Annotation],
    labels: dict[int, tuple[str, str]],
    frame_rate: Fraction,
    signals: Sequence[str],
) -> Iterator[bytes]:
    annotations.sort(key=lambda annotation: float(annotation.time or 0))
    resolution = _resolution(
        [annotation.time or Fraction() for annotation in annotations], frame_rate
    )
    exact = (nearest((annotation.time or 0) * resolution) for annotation in annotations)
    ticks = array("q", (max(-_MAX_TICK, min(tick, _MAX_TICK)) for tick in exact))
    used = {annotation.symbol for annotation in annotations}
    free = [c for c in range(LAST_CODE, 41, -1) if c not in labels and f"[{c}]" not in used]
    if free and any(t == 0 and not a.symbol for t, a in zip(ticks, annotations, strict=True)):
        labels[free[0]] = _FIRST_NOTE
    dialect = _Dialect(extension, labels, resolution, signals)
    codes = {symbol: code for code, symbol in dialect.symbols.items()}
    codes |= {symbol: code for code, (symbol, _) in labels.items()}
    numbers = {name: number for number, name in dialect.names.items() if number < 256}

    def entries() -> Iterator[Entry]:
        for tick, annotation in zip(ticks, annotations, strict=True):
            note = dialect.first_note if tick == 0 and dialect.first_note else NOTE
            symbol = annotation.symbol or nearest_symbol(annotation.kind, annotation.code)
            signal = numbers.get(annotation.channel or "", annotation.signal & 255)
            subtype, number = (
                n if -128 <= n < 128 else 0 for n in (annotation.subtype, annotation.number)
            )
            entry = Entry(tick, codes.get(symbol, note), subtype, signal, number)
            text = carry.annotation_text(
                annotation, dialect.native(entry), fragile=carry.IN_WFDB_NOTE
            )
            first, *rest = carry.split(text, MAX_AUX_BYTES)
            entry.aux = first.encode()
            yield entry
            yield from (Entry(tick, note, 0, signal, number, piece.encode()) for piece in rest)

    stated = {
        code: (symbol.encode(), meaning.encode()) for code, (symbol, meaning) in labels.items()
    }
    return encode_entries(Definitions(resolution, stated), entries())
