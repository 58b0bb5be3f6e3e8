"""The 13 signal formats, as a table with the bit packing of each."""

from typing import NamedTuple

import numpy as np

from mfertool.codec.fitting import Room
from mfertool.codec.packing import INT24, Packing
from mfertool.model.samples import Array, DType

_I2, _I4 = np.dtype("<i2"), np.dtype("<i4")
FLAC_CHANNELS = 8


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


class SignalFormat(NamedTuple):
    """`tail` gives the bytes that 0, 1, ... samples of a last, partial group need."""

    number: int
    bits: int
    dtype: DType
    packing: Packing | None = None
    tail: tuple[int, ...] = (0,)

    @property
    def flac(self) -> bool:
        return self.number > 500

    @property
    def differences(self) -> bool:
        return self.number == 8

    @property
    def group(self) -> tuple[int, int]:
        """The samples and bytes in one group."""
        return self.packing[:2] if self.packing else (1, self.dtype.itemsize)

    @property
    def missing(self) -> int | None:
        return None if self.differences else -(1 << self.bits - 1)

    @property
    def room(self) -> Room:
        room = Room.of_bits(f"WFDB format {self.number}", self.bits)
        return room._replace(missing=None, slew=127) if self.differences else room

    def bytes_for(self, samples: int) -> int:
        whole, rest = divmod(samples, self.group[0])
        return whole * self.group[1] + self.tail[rest]

    def samples_in(self, size: int) -> int:
        whole, rest = divmod(size, self.group[1])
        return whole * self.group[0] + sum(0 < needed <= rest for needed in self.tail)


SIGNAL_FORMATS = {
    signal_format.number: signal_format
    for signal_format in (
        SignalFormat(8, 32, np.dtype("i1")),
        SignalFormat(16, 16, _I2),
        SignalFormat(24, 24, _I4, INT24),
        SignalFormat(32, 32, _I4),
        SignalFormat(61, 16, np.dtype(">i2")),
        SignalFormat(80, 8, _I2, _OFFSET_8),
        SignalFormat(160, 16, _I2, _OFFSET_16),
        SignalFormat(212, 12, _I2, Packing(2, 3, _I2, _pack_212, _unpack_212), (0, 2)),
        SignalFormat(310, 10, _I2, Packing(3, 4, _I2, _pack_310, _unpack_310), (0, 2, 4)),
        SignalFormat(311, 10, _I2, Packing(3, 4, _I2, _pack_311, _unpack_311), (0, 2, 3)),
        SignalFormat(508, 8, np.dtype(np.int16)),
        SignalFormat(516, 16, np.dtype(np.int16)),
        SignalFormat(524, 24, np.dtype(np.int32)),
    )
}
