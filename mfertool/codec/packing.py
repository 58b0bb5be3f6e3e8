"""Samples stored in groups of bytes that numpy has no type for, such as 24-bit integers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfertool.codec.storage import Bytes
from mfertool.model.samples import Array, DType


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
