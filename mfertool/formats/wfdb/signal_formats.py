"""The 13 signal formats, as a table with the bit packing of each."""

from typing import NamedTuple

import numpy as np

from mfertool.codec.fitting import Room
from mfertool.codec.packing import INT24, PACKINGS, Packing
from mfertool.model.samples import DType

_I2, _I4 = np.dtype("<i2"), np.dtype("<i4")
FLAC_CHANNELS = 8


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
        SignalFormat(80, 8, _I2, PACKINGS["offset 8"]),
        SignalFormat(160, 16, _I2, PACKINGS["offset 16"]),
        SignalFormat(212, 12, _I2, PACKINGS["212"], (0, 2)),
        SignalFormat(310, 10, _I2, PACKINGS["310"], (0, 2, 4)),
        SignalFormat(311, 10, _I2, PACKINGS["311"], (0, 2, 3)),
        SignalFormat(508, 8, np.dtype(np.int16)),
        SignalFormat(516, 16, np.dtype(np.int16)),
        SignalFormat(524, 24, np.dtype(np.int32)),
    )
}
