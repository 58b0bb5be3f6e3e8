"""Time-stamped annotation lists: their bytes, and the time-keeping ones in bulk."""

import re
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfertool.base.numbers import decimal_places, rounded_text, simplest_near
from mfertool.model.samples import Array

_PLACES = 12
_SEPARATOR = 0x14
_NUMBER = rb"(?:\d{1,18}(?:[.,]\d{0,40})?|[.,]\d{1,40})"
_TIMING = re.compile(rb"([+-]%s)(?:\x15(%s)?)?" % (_NUMBER, _NUMBER))
_TAL = re.compile(_TIMING.pattern + rb"\x14(.*)\x14", re.DOTALL)
_LONGEST_ONSET = 32


class Tal(NamedTuple):
    """`onset` is None for bytes that are no list."""

    offset: int
    raw: bytes
    onset: str | None = None
    duration: str | None = None
    texts: tuple[bytes, ...] = ()


def parse_tal(raw: bytes, offset: int) -> Tal:
    """A list may lack its last 14h, provided that it has a text."""
    if not (match := _TAL.fullmatch(raw if raw.endswith(b"\x14") else raw + b"\x14")):
        return Tal(offset, raw)
    onset, duration = (n and n.decode().replace(",", ".") for n in match.group(1, 2))
    return Tal(offset, raw, onset or "+0", duration or None, tuple(match.group(3).split(b"\x14")))


def parse_tals(raw: bytes, offset: int) -> list[Tal]:
    """One list, or several where the 00h between them was forgotten.

    A text may look like an onset, so only two cases count: after a time-keeping list, and with
    a duration, whose 15h no text may hold.
    """
    whole = parse_tal(raw, offset)
    edges, at = [0], raw.find(b"\x14") + 1
    for text in whole.texts[:-1]:
        begins = _TIMING.fullmatch(text) and (not whole.texts[0] or b"\x15" in text)
        if begins and raw.count(b"\x14", edges[-1], at) > 1:
            edges.append(at)
        at += len(text) + 1
    if len(edges) == 1:
        return [whole]
    return [parse_tal(raw[a:b], offset + a) for a, b in pairwise([*edges, len(raw)])]


def first_tal(row: Array) -> Tal:
    return parse_tal(row.tobytes().lstrip(b"\0").partition(b"\0")[0], 0)


def seconds_text(seconds: Fraction) -> str:
    if (places := decimal_places(seconds)) is not None and places < _PLACES:
        return rounded_text(seconds, places)
    whole, _, fraction = rounded_text(seconds, _PLACES).partition(".")
    return f"{whole}.{fraction:0<{_PLACES}}"


def seconds_from(text: str, origin: Fraction) -> Fraction:
    """Seconds since `origin`. Twelve places are how we write times such as 77/360 s."""
    whole, _, fraction = text.partition(".")
    seconds = Fraction(int(whole + fraction), 10 ** len(fraction))
    if origin:
        seconds -= origin
    if len(fraction) == _PLACES:
        return simplest_near(seconds, Fraction(1, 2 * 10**_PLACES))
    return seconds


def encode_tal(onset: str, duration: str | None, text: str) -> bytes:
    return (onset if onset.startswith("-") else f"+{onset}").encode() + tal_tail(duration, text)


def tal_tail(duration: str | None, text: str) -> bytes:
    """What follows the onset."""
    return f"{'' if duration is None else chr(0x15) + duration}\x14{text}\x14\0".encode()


def take_onsets(rows: Array) -> Array:
    """The onset of each row that begins with a bare time-keeping list; NaN for the others.

    Those lists are wiped from `rows`.
    """
    head = rows[:, :_LONGEST_ONSET]
    ends = (head == _SEPARATOR).argmax(axis=1)
    columns = np.arange(head.shape[1])
    before = columns < ends[:, None]
    digits = ((head - ord("0") < 10) & before).sum(axis=1)
    points = ((head == ord(".")) & before).sum(axis=1)
    each, last = np.arange(len(rows)), head.shape[1] - 1
    plain = (
        (head[:, 0] == ord("+"))
        & (digits > 0)
        & (digits <= 18)
        & (points <= 1)
        & (digits + points + 1 == ends)
        & (ends + 2 <= last)
        & (head[each, np.minimum(ends + 1, last)] == _SEPARATOR)
        & (head[each, np.minimum(ends + 2, last)] == 0)
    )
    onsets = np.full(len(rows), np.nan)
    texts = np.ascontiguousarray((head * before)[plain]).view(f"S{head.shape[1]}")
    onsets[plain] = texts[:, 0].astype(np.float64)
    head *= columns >= np.where(plain, ends + 2, 0)[:, None]
    return onsets


def onset_places(first: Fraction, interval: Fraction) -> int:
    places = [decimal_places(first), decimal_places(interval)]
    return min(_PLACES, max(_PLACES if count is None else count for count in places))


def timekeeping_size(latest: Fraction, places: int) -> int:
    return len(str(int(latest) + 1)) + places + bool(places) + 4


def write_timekeeping(rows: Array, first: Fraction, interval: Fraction, places: int) -> Array:
    """Start each zeroed row with its time-keeping list, and return the lengths of the lists."""
    scale, counts = 10**places, np.arange(len(rows))
    (whole, fraction), (whole_step, fraction_step) = (
        divmod(round(value * scale), scale) for value in (first, interval)
    )
    carried, fractions = np.divmod(fraction + fraction_step * counts, scale)
    wholes = whole + whole_step * counts + carried
    lengths = np.empty(len(rows), np.int64)
    for width in range(len(str(wholes[0])), len(str(wholes[-1])) + 1):
        low, high = np.searchsorted(wholes, [10 ** (width - 1) if width > 1 else 0, 10**width])
        part, end = rows[low:high], 1 + width + places + bool(places)
        part[:, 0] = ord("+")
        part[:, 1 : 1 + width] = _digits(wholes[low:high], width)
        if places:
            part[:, 1 + width] = ord(".")
            part[:, 2 + width : end] = _digits(fractions[low:high], places)
        part[:, end : end + 2] = _SEPARATOR
        lengths[low:high] = end + 3
    return lengths


def _digits(numbers: Array, width: int) -> Array:
    digits: Array = numbers[:, None] // 10 ** np.arange(width - 1, -1, -1) % 10 + ord("0")
    return digits
