"""Samples stored in groups of bytes that numpy has no type for, such as 24-bit integers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfertool.codec.storage import Bytes
from mfertool.model.samples import Array, DType

_I2, _I4 = np.dtype("<i2"), np.dtype("<i4")


class Packing(NamedTuple):
    """`samples` values of `dtype` in every `size` bytes; both functions take whole groups."""

    samples: int
    size: int
    dtype: DType
    pack: Callable[[Array], Array]
    unpack: Callable[[Array], Array]


def _pack_24(values: Array) -> Array:
    octets = values.view(np.uint8).reshape(-1, 4)
    packed = np.empty((len(octets), 3), np.uint8)
    for column in range(3):
        packed[:, column] = octets[:, column]
    return packed.reshape(-1)


def _unpack_24(data: Array) -> Array:
    # Read each value with the byte before it, then shift that out, which also extends the sign.
    padded = np.empty(len(data) + 1, np.uint8)
    padded[1:] = data
    values: Array = np.ndarray(len(data) // 3, "<i4", padded.data, 0, (3,)) >> 8
    return values.astype("<i4", copy=False)


INT24 = Packing(1, 3, np.dtype("<i4"), _pack_24, _unpack_24)


def _pack_212(values: Array) -> Array:
    pairs = values.view("<u4")
    packed = np.empty((len(pairs), 3), np.uint8)
    packed[:, 0] = pairs
    packed[:, 1] = (pairs >> 8 & 0x0F) | (pairs >> 20 & 0xF0)
    packed[:, 2] = pairs >> 16
    return packed.reshape(-1)


def _unpack_212(data: Array) -> Array:
    count = len(data) // 3
    values = np.empty((count, 2), _I2)
    values[:, 0] = np.ndarray(count, _I2, data.data, 0, (3,)) << 4 >> 4
    second = np.ndarray(count, ">i2", data.data, 1, (3,))
    values[:, 1] = (second >> 4 & -256) | (second & 255)
    return values.reshape(-1)


def _pack_310(values: Array) -> Array:
    first, second, third = (values.view("<u2") & 0x3FF).reshape(-1, 3).T
    words = np.empty((len(first), 2), "<u2")
    words[:, 0] = first << 1 | third << 11
    words[:, 1] = second << 1 | third >> 5 << 11
    return words.view(np.uint8).reshape(-1)


def _unpack_310(data: Array) -> Array:
    words = data.view(_I2).reshape(-1, 2)
    values = np.empty((len(words), 3), _I2)
    values[:, 0], values[:, 1] = (words << 5 >> 6).reshape(-1, 2).T
    values[:, 2] = (words[:, 0] >> 11 & 31) | (words[:, 1] >> 11 << 5)
    return values.reshape(-1)


def _pack_311(values: Array) -> Array:
    first, second, third = (values.astype("<u4") & 0x3FF).reshape(-1, 3).T
    words: Array = (first | second << 10 | third << 20).astype("<u4", copy=False)
    return words.view(np.uint8)


def _unpack_311(data: Array) -> Array:
    words = data.view(_I4)
    values = np.empty((len(words), 3), _I2)
    for column, shift in enumerate((22, 12, 2)):
        values[:, column] = words << shift >> 22
    return values.reshape(-1)


def _flip_top_bit(data: Array) -> Array:
    flipped: Array = (data.view("<u2") ^ 0x8000).astype("<u2", copy=False)
    return flipped


_OFFSET_8 = Packing(
    1, 1, _I2, lambda values: (values + 128).astype(np.uint8), lambda data: data.astype(_I2) - 128
)
_OFFSET_16 = Packing(
    1, 2, _I2, lambda v: _flip_top_bit(v).view(np.uint8), lambda d: _flip_top_bit(d).view(_I2)
)


# Restore files name these, so a name keeps its meaning for good.
PACKINGS = {
    "24": INT24,
    "212": Packing(2, 3, _I2, _pack_212, _unpack_212),
    "310": Packing(3, 4, _I2, _pack_310, _unpack_310),
    "311": Packing(3, 4, _I2, _pack_311, _unpack_311),
    "offset 8": _OFFSET_8,
    "offset 16": _OFFSET_16,
}


class Unpacked:
    """`size` packed bytes from `offset` on, read as if they were plain values."""

    __slots__ = ("_offset", "_packing", "_size", "_source")

    def __init__(self, source: Bytes, offset: int, size: int, packing: Packing) -> None:
        self._source, self._offset, self._size, self._packing = source, offset, size, packing

    def read(self, offset: int, size: int) -> Array:
        packing = self._packing
        group = packing.samples * packing.dtype.itemsize
        first, last = offset // group, -(-(offset + size) // group)
        begin, wanted = first * packing.size, (last - first) * packing.size
        data = self._source.read(self._offset + begin, min(wanted, self._size - begin))
        if len(data) < wanted:  # the last group may be cut short
            data = np.pad(data, (0, wanted - len(data)))
        skip = offset - first * group
        return packing.unpack(data).view(np.uint8)[skip : skip + size]
