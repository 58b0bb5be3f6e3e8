"""Carry what a format has no field for in the text that it does have room for.

A writer works out what a reader would make of the format's own fields, and appends the
differences to an annotation or comment as `@mf1{JSON}`. The 1 is the version of this notation.
"""

import datetime as dt
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar, cast, get_args
from urllib.parse import quote, unquote

from mfertool.base.limits import MAX_RATE, MIN_RATE
from mfertool.base.text import cut_utf8
from mfertool.codec.annotators import ANNOTATOR_PATTERN
from mfertool.model.annotation import Annotation, AnnotationKind
from mfertool.model.channel import Channel
from mfertool.model.leads import evident_class
from mfertool.model.recording import CustomLabel, Recording, RecordingFields, Segment
from mfertool.model.track import merge_spans
from mfertool.model.units import base_unit, usual_spelling

MARK = "@mf1"
_MORE = MARK + "+"
Fields = dict[str, Any]
Item = TypeVar("Item")

# Text that would not come back as it is: anywhere, and in places with dangers of their own.
ANYWHERE = re.compile(rf"{MARK}|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
IN_PADDED_FIELD = re.compile(ANYWHERE.pattern + r"| \Z|^\ufeff")
IN_ONE_LINE = re.compile(ANYWHERE.pattern + r"|^\s|[\s\ufeff]\Z|[\t\n\r\x85\u2028\u2029]")
IN_WFDB_NOTE = re.compile(ANYWHERE.pattern + r"|^\s*## ")  # wfdb hangs on a leading "## "
_ESCAPED = r"[%@#\x00-\x1f\x7f\x85\u2028\u2029\ufeff]|^\s|\s\Z"
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode


def attach(
    text: str, fields: Fields, *, fragile: re.Pattern[str] = ANYWHERE, always: bool = False
) -> str:
    """`text` with `fields` appended, escaped where a format would mangle it."""
    if fragile.search(text):
        text = re.sub(_ESCAPED, lambda match: quote(match.group()), text)
        fields = {**fields, "escaped": True}
    if not fields and not always:
        return text
    suffix = MARK + _encode(fields).replace("@", r"\u0040")
    return f"{text} {suffix}" if text else suffix


def detach(raw: str) -> tuple[str, Fields | None]:
    """Undo `attach`. The fields are None if the text is not ours."""
    text, mark, suffix = raw.rpartition(MARK + "{")
    if not mark:
        return raw, None
    try:
        fields = json.loads("{" + suffix)
    except (ValueError, RecursionError):
        return raw, None
    text = text.removesuffix(" ")
    return (unquote(text) if fields.pop("escaped", False) else text), fields


def split(raw: str, size: int) -> list[str]:
    """Cut text into marked pieces of at most `size` bytes."""
    pieces = []
    while len(raw) > size or len(raw.encode()) > size:
        head = cut_utf8(raw[:size], size - len(_MORE))
        pieces.append(head + _MORE)
        raw = _MORE + raw[len(head) :]
    return [*pieces, raw]


def goes_on(piece: str) -> bool:
    return piece.endswith(_MORE)


def rejoin(items: Iterable[tuple[Item, str]]) -> Iterator[tuple[Item, str]]:
    """Undo `split` over consecutive texts; a joined text goes with the item of its first piece."""
    held: list[tuple[Item, str]] = []
    for item, raw in items:
        if not (raw or held):
            yield item, raw
            continue
        if held and not raw.startswith(_MORE):
            yield from held
            held = []
        if raw.endswith(_MORE):
            held.append((item, raw))
        elif held:
            texts = [*(text.removesuffix(_MORE) for _, text in held), raw]
            yield held[0][0], texts[0] + "".join(text.removeprefix(_MORE) for text in texts[1:])
            held = []
        else:
            yield item, raw
    yield from held


# Readers of single values. Each raises ValueError or TypeError on anything unexpected.


def _require(condition: bool, value: Item) -> Item:
    if not condition:
        raise ValueError(value)
    return value


def _text(value: Any) -> str:
    _require(isinstance(value, str), value).encode()
    return str(value)


def _flag(value: Any) -> bool:
    return bool(_require(isinstance(value, bool), value))


def _integer(low: int, high: int) -> Callable[[Any], int]:
    return lambda value: _require(type(value) is int and low <= value <= high, value)


def fraction(value: Any) -> Fraction:
    pattern = r"-?\d{1,150}(/[1-9]\d{0,150})?"
    return Fraction(_require(bool(re.fullmatch(pattern, value, re.ASCII)), value))


def _optional(read: Callable[[Any], Item]) -> Callable[[Any], Item | None]:
    return lambda value: None if value is None else read(value)


def _each(read: Callable[[Any], Item]) -> Callable[[Any], tuple[Item, ...]]:
    return lambda values: tuple(map(read, _require(isinstance(values, list), values)))


def _matching(pattern: str) -> Callable[[Any], str]:
    return lambda value: _require(bool(re.fullmatch(pattern, value, re.ASCII)), value)


_word = _integer(0, 0xFFFF)
_annotator = _matching(ANNOTATOR_PATTERN)


def _custom_label(value: Any) -> CustomLabel:
    annotator, code, symbol, meaning = value
    return CustomLabel(_annotator(annotator), _integer(1, 49)(code), _text(symbol), _text(meaning))


def _start(value: Any) -> dt.datetime | dt.time:
    start = dt.datetime.fromisoformat(value) if "T" in value else dt.time.fromisoformat(value)
    return start.replace(tzinfo=None)


_Readers = Mapping[str, Callable[[Any], Any]]
_ANNOTATION: _Readers = {
    "time": _optional(fraction),
    "duration": _optional(lambda value: abs(fraction(value))),
    "kind": lambda value: _require(value in get_args(AnnotationKind), value),
    "channel": _optional(_text),
    "code": _word,
    "details": lambda value: _each(_word)(_require(len(value) == 2, value)),
    "group": _optional(_integer(0, 2**62)),
    "symbol": _text,
    "subtype": _integer(-128, 1023),
    "number": _integer(-128, 1023),
    "signal": _integer(0, 1023),
    "annotator": _annotator,
    "meaning": _text,
}
_ANNOTATION_SUFFIX: _Readers = {**_ANNOTATION, "skip": _word}
_CHANNEL: _Readers = {
    "label": _text,
    "rate": lambda value: _require(MIN_RATE <= fraction(value) <= MAX_RATE, fraction(value)),
    "unit": _text,
    "step": lambda value: _require(fraction(value) != 0, fraction(value)),
    "baseline": fraction,
    "lead": _optional(_word),
    "status": _flag,
    "calibrated": _flag,
    "filters": _each(_text),
    "transducer": _text,
    "description": _text,
    "skew_ns": _word,
    "per_metre": _flag,
    "waveform_class": _optional(_word),
}
_RECORDING: _Readers = {
    "start": _start,
    "device": _text,
    "waveform_class": _word,
    "title": _text,
    "study_id": _text,
    "technician": _text,
    "remarks": _text,
    "counter": _matching(r"[\d.]{1,60}(\(-?[\d.]{1,60}\))?"),
    "custom_labels": _each(_custom_label),
    "order": _each(_text),
}


def _differences(wanted: object, native: object, names: Iterable[str]) -> Fields:
    return {n: value for n in names if (value := getattr(wanted, n)) != getattr(native, n)}


def _read(fields: Fields, readers: _Readers) -> Fields | None:
    try:
        return {name: readers[name](value) for name, value in fields.items() if name in readers}
    except (ValueError, TypeError):
        return None


def annotation_fields(wanted: Annotation, native: Annotation) -> Fields:
    return _differences(wanted, native, _ANNOTATION)


def annotation_text(
    wanted: Annotation,
    native: Annotation,
    *,
    fragile: re.Pattern[str] = ANYWHERE,
    always: bool = False,
) -> str:
    """The text that turns `native`, what the format's own fields say, into `wanted`."""
    fields, text = annotation_fields(wanted, native), wanted.text
    # Other programs show only the text, so it begins with what the lost code or symbol means.
    if fields and (title := wanted.title) and title != native.title:
        lead_in = f"{title}: " if text else title
        fields["skip"], text = len(lead_in), lead_in + text
    return attach(text, fields, fragile=fragile, always=always)


def restore_annotation(native: Annotation, raw: str) -> Annotation:
    text, fields = detach(raw)
    ours = fields is not None and fields.keys() <= _ANNOTATION_SUFFIX.keys()
    values = _read(fields or {}, _ANNOTATION_SUFFIX) if ours else None
    if values is None:
        return replace(native, text=raw) if raw else native
    skip = values.pop("skip", 0)
    return replace(native, text=text[skip:], **values)


def holds_time(raw: str) -> bool:
    """Whether the text may overrule the time of its annotation, and so is of no use for others."""
    return MARK in raw and "time" in (detach(raw)[1] or ())


def _stamp(stated: str) -> str:
    return f"{zlib.crc32(stated.encode()):08x}"


def channel_fields(wanted: Channel, native: Channel, stated: str) -> Fields:
    """What turns `native` into `wanted`. `stated` is the format's own text for the channel.

    Its checksum goes along with a label or a scale, which must not outlive an edit by other tools.
    """
    # Each format has its habit for volts, and only EDF's choice is the recorder's own.
    habit = base_unit(wanted.unit) == "V" and wanted.limits is None
    respelled = usual_spelling(wanted.unit) == native.unit
    same_measure = base_unit(wanted.unit) == base_unit(native.unit)
    if same_measure and (habit or respelled or not base_unit(wanted.unit)):
        wanted = wanted.in_unit(native.unit)
    fields = _differences(wanted, native.in_unit(wanted.unit), _CHANNEL)
    if wanted.unit != native.unit:
        fields["unit"] = wanted.unit
    if fields.keys() & {"label", "rate", "step", "baseline"}:
        fields["check"] = _stamp(stated)
    return fields


def restore_channel(native: Channel, fields: Fields, stated: str) -> Channel:
    values = _read(fields, _CHANNEL)
    if not values or fields.get("check", _stamp(stated)) != _stamp(stated):
        return native
    return replace(native.in_unit(values.get("unit", native.unit)), **values)


def restore_spans(segment: Segment, fields: Sequence[Fields]) -> list[Segment]:
    """Cut signals that each hold one calibration of a track back into that track's pieces."""
    if not any("spans" in own for own in fields):
        return [segment] if segment.channels else []
    pieces = []  # in the order of the signals, which alone tells repeated labels apart
    for channel, own in zip(segment.channels, fields, strict=True):
        spans = (_read(own, {"spans": _each(_span)}) or {}).get("spans")
        for start, stop in merge_spans(spans or [(0, channel.length)]):
            if start < (stop := min(stop, channel.length)):
                window = channel.window(start, stop)
                pieces.append(Segment(segment.start + start / channel.rate, (window,)))
    return pieces


def _span(value: Any) -> tuple[int, ...]:
    return _each(_integer(0, 2**62))(_require(len(value) == 2, value))


def recording_fields(wanted: Recording, native: Recording) -> Fields:
    fields = _differences(wanted, native, _RECORDING)
    names = [track.name for track in wanted.channels]
    if native.waveform_class is not None or wanted.waveform_class in (None, evident_class(names)):
        fields.pop("waveform_class", None)
    if start := fields.pop("start", None):
        fields["start"] = start.isoformat()
    return fields


def metadata_texts(recording: Fields, signals: Sequence[Fields] = ()) -> list[str]:
    """Comments that carry a recording's fields, and its signals' by number or all at once."""
    lines = [{"recording": {name: value}} for name, value in recording.items()]
    if signals and signals[0] and all(fields == signals[0] for fields in signals):
        lines.append({"signals": signals[0]})
    else:
        lines += [{f"signal {n}": fields} for n, fields in enumerate(signals) if fields]
    return [attach("", line) for line in lines]


class Metadata:
    """Gathers what `metadata_texts` wrote."""

    def __init__(self) -> None:
        self._found: dict[str, Fields] = {}

    def take(self, raw: str) -> bool:
        """Keep `raw` if it is one of our metadata comments."""
        fields = detach(raw)[1] if raw.startswith(MARK) else None
        if not fields or len(fields) != 1:
            return False
        ((key, values),) = fields.items()
        if not isinstance(values, dict) or not re.fullmatch(r"recording|signals|signal \d+", key):
            return False
        self._found.setdefault(key, {}).update(values)
        return True

    def of_signal(self, number: int) -> Fields:
        return self._found.get(f"signal {number}") or self._found.get("signals", {})

    def of_recording(self) -> RecordingFields:
        return recording_changes(self._found)


def recording_changes(fields: Mapping[str, Any]) -> RecordingFields:
    """What carried fields say of the recording as a whole."""
    values = fields.get("recording")
    checked = _read(values, _RECORDING) if isinstance(values, dict) else None
    return cast("RecordingFields", checked or {})
