"""The value of each tag, from bytes and to bytes. Decoding takes any length and never fails."""

import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from mfertool.base.numbers import decimal_places, magnitude
from mfertool.formats.mfer.elements import element_bytes
from mfertool.formats.mfer.tags import FIELD_WIDTHS, TAGS, Tag
from mfertool.model.samples import DType

Order = Literal["big", "little"]
# Mantissas are unsigned, but some readers take them as signed.
MAX_MANTISSA = 2**31 - 1


class Scaled(NamedTuple):
    unit: int
    exponent: int
    mantissa: int

    @property
    def value(self) -> Fraction:
        if self.exponent < 0:
            return Fraction(self.mantissa, 10**-self.exponent)
        return Fraction(self.mantissa * 10**self.exponent)

    @classmethod
    def nearest(cls, unit: int, value: Fraction) -> "Scaled":
        """The positive `value` exactly if it can be, else to as many digits as there is room."""
        exponent = magnitude(value) - 9
        if (places := decimal_places(value)) is not None:
            exponent = max(exponent, -places)
        exponent = min(max(exponent, -128), 126)
        if round(value / Fraction(10) ** exponent) > MAX_MANTISSA:
            exponent += 1
        mantissa = min(max(round(value / Fraction(10) ** exponent), 1), MAX_MANTISSA)
        return cls(unit, exponent, mantissa)


class Coded(NamedTuple):
    code: int
    text: str = ""


class Timed(NamedTuple):
    """An event, piece of information, measurement or condition. Times are in sampling intervals."""

    code: int
    start: int | None = None
    duration: int | None = None
    text: str = ""
    details: tuple[int, int] = (0, 0)


class SampleValue(NamedTuple):
    """An offset or null value, which only a channel's data type gives a meaning."""

    raw: bytes
    order: Order

    def as_type(self, dtype: DType) -> float:
        if dtype.kind == "f" and len(self.raw) in (4, 8):
            code = ("<" if self.order == "little" else ">") + ("f" if len(self.raw) == 4 else "d")
            return float(struct.unpack(code, self.raw)[0])
        return int.from_bytes(self.raw[:8], self.order, signed=dtype.kind != "u")


class Blob(NamedTuple):
    """Compressed content with its size before compression, or a signature with its method."""

    code: int
    data: bytes = b""
    size: int | None = None


def _numbers(raw: bytes, widths: Sequence[int], order: Order) -> list[int]:
    """The unsigned numbers that are there; the last may have fewer bytes than its width."""
    numbers, at = [], 0
    for width in widths:
        if at < len(raw):
            numbers.append(int.from_bytes(raw[at : at + width], order))
        at += width
    return numbers


def _signed(number: int) -> int:
    return number - (number >> 31 << 32)


_TIMED_WIDTHS = {"event": (2, 4, 4), "measurement": (2, 4), "condition": (2, 2, 2, 4, 4)}


def _decode_timed(shape: str, raw: bytes, order: Order, text: Callable[[bytes], str]) -> Timed:
    widths = _TIMED_WIDTHS[shape]
    code, *times = _numbers(raw, widths, order)
    details = (0, 0)
    if shape == "condition":
        first, second, *_ = [*times, 0, 0]
        details, times = (first, second), times[2:]
    start = _signed(times[0]) if times else None
    duration = times[1] if len(times) > 1 else None
    return Timed(code, start, duration, text(raw[sum(widths) :]), details)


def decode(tag: int, raw: bytes, order: Order, text: Callable[[bytes], str]) -> Any:
    """The value of a known tag; None for an empty one, which resets a definition."""
    if not raw:
        return None
    match shape := TAGS[tag].shape:
        case "byte" | "number":
            return int.from_bytes(raw[:8], order)
        case "pointer":
            return int.from_bytes(raw[:8], order, signed=len(raw) >= 4)
        case "ascii":
            return raw.decode("latin-1").replace("\0", " ").rstrip()
        case "text":
            return text(raw)
        case "coded" | "byte_text":
            width = 2 if shape == "coded" else 1
            return Coded(int.from_bytes(raw[:width], order), text(raw[width:]))
        case "scaled":
            exponent = int.from_bytes(raw[1:2], signed=True)
            return Scaled(raw[0], exponent, int.from_bytes(raw[2:10], order))
        case "sample":
            return SampleValue(raw, order)
        case "fields":
            return tuple(_numbers(raw, FIELD_WIDTHS[tag], order))
        case "compression":
            code, *size = _numbers(raw, (2, 4), order)
            return Blob(code, raw[6:], *size)
        case "signature":
            return Blob(raw[0], raw[1:])
        case "map":
            entries = range(0, len(raw) - 5, 6)
            return tuple((raw[at], int.from_bytes(raw[at + 2 : at + 6], order)) for at in entries)
        case _:
            return _decode_timed(shape, raw, order, text)


def _packed(numbers: Sequence[int], widths: Sequence[int], order: Order) -> bytes:
    pairs = zip(numbers, widths, strict=False)
    return b"".join(number.to_bytes(width, order, signed=number < 0) for number, width in pairs)


def _encode_timed(shape: str, value: Timed, order: Order) -> bytes:
    numbers = [value.code, *(value.details if shape == "condition" else ())]
    if value.start is not None or value.text:
        numbers.append(value.start or 0)
    if value.duration is not None or value.text:
        numbers.append(value.duration or 0)
    return _packed(numbers, _TIMED_WIDTHS[shape], order) + value.text.encode()


def encode(tag: int, value: Any, order: Order) -> bytes:
    """The inverse of `decode`, at the widths of the standard's tables. Text becomes UTF-8."""
    if value is None:
        return b""
    match shape := TAGS[tag].shape:
        case "byte":
            return bytes([value])
        case "number" | "pointer":
            return _packed([value], [2 if tag == Tag.SKW else 4], order)
        case "ascii" | "text":
            return str(value).encode().ljust(32 if tag == Tag.PRE else 0)
        case "coded" | "byte_text":
            # Devices write a bare code in one byte, and simple readers expect it so.
            short = shape == "byte_text" or (value.code < 128 and not value.text)
            return _packed([value.code], [1 if short else 2], order) + str(value.text).encode()
        case "scaled":
            return _packed(value, (1, 1, 2 if value.mantissa < 2**15 else 4), order)
        case "sample":
            return bytes(value.raw if value.order == order else value.raw[::-1])
        case "fields":
            return _packed(value, FIELD_WIDTHS[tag], order)
        case "compression":
            numbers = [value.code] if value.size is None else [value.code, value.size]
            return _packed(numbers, (2, 4), order) + bytes(value.data)
        case "signature":
            return bytes([value.code, *value.data])
        case "map":
            return b"".join(_packed((code, 0, at), (1, 1, 4), order) for code, at in value)
        case _:
            return _encode_timed(shape, value, order)


def encode_element(tag: int, value: Any, order: Order) -> bytes:
    return element_bytes(tag, encode(tag, value, order))
