"""SCP-ECG's default Huffman code, decoded in bulk.

A table gives the length of the code that would begin at each bit, and so where the next would. The
true beginnings are the chain of those from bit 0, which is followed many codes at a step.
"""

import numpy as np

from mfertool.model.samples import Array

_PREFIX_BITS, _DOUBLINGS = 10, 4


def _tables() -> tuple[Array, Array]:
    """By a code's first ten bits: its length, and its value if no plain bits follow."""
    lengths, values = [], []
    for bits in (f"{prefix:010b}" for prefix in range(1 << _PREFIX_BITS)):
        ones = len(bits) - len(bits.lstrip("1"))
        lengths.append({0: 1, 9: 18, 10: 26}.get(ones, ones + 2))
        values.append(-ones if bits[ones + 1 : ones + 2] == "1" else ones)
    return np.array(lengths, np.intp), np.array(values, np.int64)


_LENGTHS, _VALUES = _tables()


def decode(data: bytes | memoryview, most: int) -> Array:
    """The first `most` values, or all that are whole if they are fewer."""
    end = 8 * len(data)
    # From each byte, the five that hold any code which begins in it.
    windows = np.ndarray(len(data), ">u8", bytes(data) + bytes(8), 0, (1,)) >> np.uint64(24)
    windows = windows.astype(np.int64)
    prefixes = ((windows >> 23)[:, None] >> np.arange(7, -1, -1) & 1023).ravel()
    following = np.full(end + 27, end + 1, np.intp)  # what runs past the end stays there
    following[:end] = _LENGTHS.take(prefixes) + np.arange(end)
    starts = _chain(following, min(most, end))
    starts = starts[following[starts] <= end]
    lengths, values = following[starts] - starts, _VALUES[prefixes[starts]]
    for length, kind in ((18, np.int8), (26, np.int16)):
        at = starts[plain := lengths == length]
        values[plain] = (windows[at >> 3] >> (40 - length - (at & 7))).astype(kind)
    found: Array = values
    return found


def _chain(following: Array, count: int) -> Array:
    leap = following
    for _ in range(_DOUBLINGS):
        leap = leap.take(leap)
    at, firsts = 0, []
    for _ in range(-(-count >> _DOUBLINGS)):
        firsts.append(at)
        at = leap.item(at)
    columns = [np.array(firsts, np.intp)]
    for _ in range((1 << _DOUBLINGS) - 1):
        columns.append(following.take(columns[-1]))
    return np.stack(columns, axis=1).ravel()[:count]
