"""Philips' XLI compression: LZW over the high and low bytes of second differences.

Each function raises ValueError for damage.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from mfertool.model.samples import Array

_HEADER = struct.Struct("<ihh")
_END, _BIAS = 1023, 64
_SINGLE_BYTES = [bytes([byte]) for byte in range(256)]


def chunks(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The first difference and the LZW codes of each lead."""
    at = 0
    while at < len(data):
        size, _, first = _HEADER.unpack(data[at : at + _HEADER.size].ljust(_HEADER.size, b"\xff"))
        at += _HEADER.size
        if not 0 <= size <= len(data) - at:
            raise ValueError("its chunk runs past the end of the data")
        yield first, data[at : at + size]
        at += size


def _codes(packed: bytes) -> Array:
    """Five bytes hold four codes of ten bits."""
    groups = np.zeros((-(-len(packed) // 5), 8), np.uint8)
    groups[:, 3:] = np.frombuffer(packed + bytes(-len(packed) % 5), np.uint8).reshape(-1, 5)
    codes = (groups.view(">i8") >> np.array([30, 20, 10, 0]) & _END).ravel()[
        : len(packed) * 8 // 10
    ]
    ends = np.flatnonzero(codes == _END)
    found: Array = codes[: ends[0]] if len(ends) else codes
    return found


def expand(packed: bytes, size: int) -> bytes:
    """Exactly `size` bytes. Only the first codes build the table; the rest are just looked up."""
    codes = _codes(packed[: 2 * size + 8])  # no code stands for less than a byte
    building = codes[: _END - 255]
    if not len(codes) or (building > np.arange(255, 255 + len(building))).any():
        raise ValueError("its LZW codes are damaged")
    table = _SINGLE_BYTES.copy()
    previous = table[building[0]]
    for code in building[1:].tolist():
        string = table[code] if code < len(table) else previous + previous[:1]
        table.append(previous + string[:1])
        previous = string
    held = int(np.fromiter(map(len, table), np.int64)[codes].sum())
    if held != size:
        raise ValueError(f"it unpacks to {held:,} bytes, and the stated length takes {size:,}")
    return b"".join(np.array(table, object)[codes].tolist())


def decode(first: int, packed: bytes, length: int) -> Array:
    high, low = np.frombuffer(expand(packed, 2 * length), np.uint8).reshape(2, length)
    stored = high.view(np.int8).astype(np.int64) << 8 | low
    if length < 3:
        return stored
    start, second = stored[:2].tolist()
    bends = np.concatenate(([start, second - 2 * start, -first], _BIAS - stored[2:-1]))
    values: Array = bends.cumsum().cumsum()
    if values.min() < -32768 or values.max() > 32767:  # with no checksum, the one sign of damage
        raise ValueError("its values run beyond 16 bits")
    return values


def limb_leads(stored: Sequence[Array]) -> list[Array]:
    """III, aVR, aVL and aVF are stored as what is left once I and II have predicted them."""
    one, two, *rest = stored
    three = two - one - rest[0]
    right = -rest[1] - (one + two) // 2
    return [one, two, three, right, (one - three) // 2 - rest[2], (two + three) // 2 - rest[3]]
