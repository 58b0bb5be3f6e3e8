"""Annotations of the model as MFER events, measurements, conditions and notes, and back."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from mfertool.base.numbers import nearest
from mfertool.codec import carry
from mfertool.formats.mfer.elements import element_bytes
from mfertool.formats.mfer.tags import Tag
from mfertool.formats.mfer.values import Order, Timed, encode
from mfertool.model.annotation import Annotation, AnnotationKind
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.events import INTERPRETATIONS, SYMBOL_MEANINGS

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
_WHOLE_FRAME = -1

# The form that the standard recommends for foreign codes: description^coding system^code.
_SYMBOL_TEXTS = {symbol: f"{meaning}^WFDB^{symbol}" for symbol, meaning in SYMBOL_MEANINGS.items()}
_TEXT_SYMBOLS = {text: symbol for symbol, text in _SYMBOL_TEXTS.items()}
_CONTROL = re.compile(r"\\(.)|< *([CP]) *= *(\d{1,9}) *>", re.IGNORECASE | re.ASCII | re.DOTALL)


def is_of_whole_frame(tag: int, value: Timed) -> bool:
    return tag == Tag.VAL and value.start == _WHOLE_FRAME


def read_controls(text: str, channels: int) -> tuple[Timed, int | None]:
    """A note's text and pointer, and the channel that it names, from 0."""
    found: dict[str, int] = {}

    def take(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        key, number = match[2].upper(), int(match[3])
        if key in found or (key == "C" and not 1 <= number <= channels):
            return match[0]
        found[key] = number
        return ""

    plain = _CONTROL.sub(take, text)
    if not (found or "\\<" in text):  # elsewhere a backslash is more likely a path or a yen sign
        return Timed(0, text=text), None
    return Timed(0, found.get("P"), text=plain.strip()), found["C"] - 1 if "C" in found else None


def native_annotation(
    tag: int,
    value: Timed,
    interval: Fraction,
    channel: str | None,
    group: int | None,
    *,
    legacy: bool = False,
    ours: bool = True,
) -> Annotation:
    """What an element's own fields say, without its text. `legacy` is for what 0.1.0 wrote."""
    finding = tag == Tag.EVT and value.code in INTERPRETATIONS and not legacy
    # Text can only follow a start, so others write 0 for none. We say so in the text.
    remark = tag in (Tag.EVT, Tag.INF) and value.code in (0, 0xFFFF) and value.text and not ours
    throughout = (finding or remark) and not value.start and not value.duration
    timed = value.start is not None and not (throughout or is_of_whole_frame(tag, value))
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
        value = Timed(annotation.code, _WHOLE_FRAME if untimed else start)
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
    usual = _SYMBOL_TEXTS.get(annotation.standard_symbol)
    if usual and with_text(native, usual) == annotation:
        return usual
    return carry.annotation_text(
        annotation, native, fragile=carry.IN_PADDED_FIELD, always=annotation.text in _TEXT_SYMBOLS
    )


class AnnotationEncoder:
    """`scopes` has the number and the interval of each channel, by name. `tick` is the root's."""

    def __init__(
        self,
        tick: Fraction,
        scopes: Mapping[str, tuple[int, Fraction]],
        order: Order,
        element: Callable[[int, Any], bytes],
    ) -> None:
        self._tick, self._scopes, self._order, self._element = tick, scopes, order, element
        # By pattern: the bytes before and after the start, and the interval's top and bottom.
        self._known: dict[int, tuple[bytes, bytes, int, int]] = {}

    def elements(self, table: AnnotationTable) -> Iterator[bytes]:
        groups: dict[int | None, list[Annotation]] = defaultdict(list)
        for member in table[table.where(lambda pattern: pattern.group is not None)]:
            groups[member.group].append(member)
        written = 0
        for top, bottom, pattern in table.rows():
            if bottom and (known := self._known.get(pattern)):
                ticks, rest = divmod(top * known[3], bottom * known[2])
                if not rest and 0 < ticks <= MAX_TICKS:
                    yield known[0] + ticks.to_bytes(4, self._order) + known[1]
                    continue
            if (group := table.patterns[pattern].group) is None:
                yield self._encoded(table.annotation(top, bottom, pattern), None, pattern)
            elif members := groups.pop(group, None):
                written += 1
                yield element_bytes(Tag.SET, b"".join(self._encoded(a, written) for a in members))

    def _encoded(
        self, annotation: Annotation, group: int | None, pattern: int | None = None
    ) -> bytes:
        own = self._scopes.get(annotation.channel) if annotation.channel is not None else None
        times = [time for time in (annotation.time, annotation.duration) if time]
        scope = own if own and all(_on_tick(time, own[1]) for time in times) else None
        interval = scope[1] if scope else self._tick
        found = list(
            annotation_values(annotation, interval, annotation.channel if scope else None, group)
        )
        data = b"".join(self._element(tag, value) for tag, value in found)
        data = element_bytes(Tag.ATT, data, scope[0]) if scope else data
        (tag, value), time = found[0], annotation.time
        usual = len(found) == 1 and tag != Tag.CND and scope == own
        if pattern is not None and usual and time and time > 0 and _on_tick(time, interval):
            at = len(data) - len(encode(tag, value, self._order)) + 2
            self._known[pattern] = (data[:at], data[at + 4 :], *interval.as_integer_ratio())
        return data


def _on_tick(time: Fraction, interval: Fraction) -> bool:
    return (ticks := time / interval).denominator == 1 and ticks <= MAX_TICKS
