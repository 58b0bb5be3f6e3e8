"""Annotations of the model as MFER events, measurements, conditions and notes, and back."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from mfertool.base.numbers import nearest
from mfertool.codec import carry
from mfertool.formats.mfer.tags import Tag
from mfertool.formats.mfer.values import Timed
from mfertool.model.events import SYMBOL_MEANINGS
from mfertool.model.recording import Annotation, AnnotationKind

KINDS: dict[int, AnnotationKind] = {
    Tag.EVT: "event",
    Tag.INF: "information",
    Tag.VAL: "measurement",
    Tag.CND: "condition",
    Tag.NTE: "note",
}
_TAGS = {kind: tag for tag, kind in KINDS.items()}
MAX_TEXT_BYTES, _MAX_MEASUREMENT_BYTES = 255, 32
MAX_TICKS = 2**31 - 1
_WHOLE_RECORDING = -1

# The form that the standard recommends for foreign codes: description^coding system^code.
_SYMBOL_TEXTS = {symbol: f"{meaning}^WFDB^{symbol}" for symbol, meaning in SYMBOL_MEANINGS.items()}
_TEXT_SYMBOLS = {text: symbol for symbol, text in _SYMBOL_TEXTS.items()}


def native_annotation(
    tag: int, value: Timed, interval: Fraction, channel: str | None, group: int | None
) -> Annotation:
    """What an element's own fields say, without its text."""
    timed = value.start is not None and not (tag == Tag.VAL and value.start == _WHOLE_RECORDING)
    return Annotation(
        (value.start or 0) * interval if timed else None,
        value.duration * interval if value.duration else None,
        kind=KINDS[tag],
        channel=channel,
        code=value.code,
        details=value.details,
        group=group,
    )


def with_text(native: Annotation, raw: str) -> Annotation:
    if native.kind == "event" and raw in _TEXT_SYMBOLS:
        return replace(native, symbol=_TEXT_SYMBOLS[raw])
    return carry.restore_annotation(native, raw)


def annotation_values(
    annotation: Annotation, interval: Fraction, channel: str | None, group: int | None
) -> Iterator[tuple[int, Timed | str]]:
    """The elements for one annotation, in a scope with this interval, channel and group."""
    untimed = annotation.time is None
    start = None if annotation.time is None else _ticks(annotation.time / interval)
    duration = _ticks(annotation.duration / interval) if annotation.duration else None
    tag = _TAGS.get(annotation.kind, Tag.EVT)
    if tag == Tag.NTE and not untimed:
        tag = Tag.EVT
    if tag == Tag.NTE:
        native = Annotation(kind="note", channel=channel, group=group)
        text = carry.annotation_text(
            annotation, native, fragile=carry.IN_PADDED_FIELD, always=not annotation.text
        )
        yield from ((tag, piece) for piece in carry.split(text, MAX_TEXT_BYTES))
        return
    if tag == Tag.VAL:
        value = Timed(annotation.code, _WHOLE_RECORDING if untimed else start)
        text = _text(annotation, tag, value, interval, channel, group)
        if len(text.encode()) <= _MAX_MEASUREMENT_BYTES:
            yield tag, value._replace(text=text)
            return
        tag = Tag.EVT
    details = annotation.details if tag == Tag.CND else (0, 0)
    code = 0 if annotation.kind == "measurement" else annotation.code
    value = Timed(code, start, None if untimed else duration, details=details)
    text = _text(annotation, tag, value, interval, channel, group)
    if text and untimed:  # text can only follow a start
        value = value._replace(start=0)
        text = _text(annotation, tag, value, interval, channel, group)
    # Other readers should count the annotation once, so further pieces carry no code.
    for index, piece in enumerate(carry.split(text, MAX_TEXT_BYTES)):
        yield tag, value._replace(code=0 if index else code, text=piece)


def _ticks(count: Fraction) -> int:
    return max(-MAX_TICKS, min(nearest(count), MAX_TICKS))


def _text(
    annotation: Annotation,
    tag: int,
    value: Timed,
    interval: Fraction,
    channel: str | None,
    group: int | None,
) -> str:
    native = native_annotation(tag, value, interval, channel, group)
    usual = _SYMBOL_TEXTS.get(annotation.symbol)
    if usual and with_text(native, usual) == annotation:
        return usual
    return carry.annotation_text(
        annotation, native, fragile=carry.IN_PADDED_FIELD, always=annotation.text in _TEXT_SYMBOLS
    )
