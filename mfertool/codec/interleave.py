"""The interleave kernel.

An MFER sequence, a WFDB frame and an EDF data record are one thing: a block of samples for each
channel, repeated. `Interleaved` splits such bytes into channels and `interleave` joins them.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mfertool.base.limits import CHUNK_SAMPLES
from mfertool.codec.storage import Bytes
from mfertool.model.samples import Array, DType, Samples

# Longer sequences are never held whole; their blocks are handled one by one.
_LONG_SEQUENCE_BYTES = 4 * CHUNK_SAMPLES


class Block(NamedTuple):
    """One channel's share of a sequence. The type carries the byte order."""

    dtype: DType
    samples: int

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.samples


def sequence_size(blocks: Sequence[Block]) -> int:
    return sum(block.size for block in blocks)


def lengths_in(blocks: Sequence[Block], size: int) -> list[int]:
    """The samples of each channel in `size` bytes. The last sequence may be cut short."""
    whole, rest = divmod(size, sequence_size(blocks))
    lengths = []
    for block in blocks:
        lengths.append(whole * block.samples + min(rest, block.size) // block.dtype.itemsize)
        rest = max(0, rest - block.size)
    return lengths


class _RecentChunks:
    """The last few chunks of all files, so that channels share reads within one memory budget."""

    _BUDGET = 16 * CHUNK_SAMPLES
    _ENTRY_COST = 512

    def __init__(self) -> None:
        self._chunks: OrderedDict[tuple[Bytes, int, int], Array] = OrderedDict()
        self._cost = 0
        self._lock = threading.Lock()

    def read(self, source: Bytes, offset: int, size: int) -> Array:
        key = (source, offset, size)
        if (chunk := self._chunks.get(key)) is not None:
            return chunk
        chunk = source.read(offset, size)
        chunk.flags.writeable = False
        with self._lock:
            if self._chunks.setdefault(key, chunk) is chunk:
                self._cost += size + self._ENTRY_COST
            while self._cost > self._BUDGET:
                self._cost -= self._chunks.popitem(last=False)[0][2] + self._ENTRY_COST
        return chunk


_recent = _RecentChunks()


def _block_view(data: Array, offset: int, block: Block, stride: int, count: int) -> Array:
    shape, strides = (count, block.samples), (stride, block.dtype.itemsize)
    return np.ndarray(shape, block.dtype, data.data, offset, strides)


def _copy_blocks(target: Array, source: Array) -> None:
    # numpy pays for each row, so short rows go faster as a few long columns.
    if 1 < source.shape[1] <= 4:
        for column in range(source.shape[1]):
            target[:, column] = source[:, column]
    else:
        target[:] = source


class Interleaved:
    """`size` bytes of repeated sequences from `offset` on. The last sequence may be cut short."""

    __slots__ = ("blocks", "offset", "size", "source", "stride")

    def __init__(self, source: Bytes, offset: int, size: int, blocks: Sequence[Block]) -> None:
        self.source, self.offset, self.size, self.blocks = source, offset, size, blocks
        self.stride = sequence_size(blocks)

    def channels(self) -> list[Samples]:
        starts = accumulate((block.size for block in self.blocks), initial=0)
        strands = zip(starts, self.blocks, lengths_in(self.blocks, self.size), strict=False)
        return [_Strand(self, start, block, length) for start, block, length in strands]


class _Strand(Samples):
    """One channel of interleaved bytes."""

    __slots__ = ("_block", "_start", "_store")

    def __init__(self, store: Interleaved, start: int, block: Block, length: int) -> None:
        super().__init__(block.dtype.type, length)
        self._store, self._start, self._block = store, start, block

    def read(self, start: int, stop: int) -> Array:
        store, block = self._store, self._block
        first, last = start // block.samples, -(-stop // block.samples)
        if store.stride > _LONG_SEQUENCE_BYTES:
            return np.concatenate([self._read_block(n, start, stop) for n in range(first, last)])
        values = np.empty((last - first, block.samples), self.dtype)
        per_read = _LONG_SEQUENCE_BYTES * 2 // store.stride
        for low in range(first, last, per_read):
            count = min(per_read, last - low)
            view = _block_view(self._sequences(low, count), self._start, block, store.stride, count)
            _copy_blocks(values[low - first : low - first + count], view)
        skipped = first * block.samples
        return values.reshape(-1)[start - skipped : stop - skipped]

    def _sequences(self, first: int, count: int) -> Array:
        store = self._store
        begin, wanted = first * store.stride, count * store.stride
        data = _recent.read(store.source, store.offset + begin, min(wanted, store.size - begin))
        return data if len(data) == wanted else np.pad(data, (0, wanted - len(data)))

    def _read_block(self, sequence: int, start: int, stop: int) -> Array:
        store, block = self._store, self._block
        low = max(start - sequence * block.samples, 0)
        high = min(stop - sequence * block.samples, block.samples)
        width = block.dtype.itemsize
        offset = store.offset + sequence * store.stride + self._start + low * width
        return store.source.read(offset, (high - low) * width).view(block.dtype).astype(self.dtype)


Reader = Callable[[int, int], Array]


def interleave(blocks: Sequence[Block], readers: Sequence[Reader], first: int, last: int) -> Array:
    """The sequences `first` to `last` as rows of bytes; each reader gives one channel by range."""
    stride, count = sequence_size(blocks), last - first
    rows = np.empty((count, stride), np.uint8)
    offset = 0
    for block, read in zip(blocks, readers, strict=True):
        values = read(first * block.samples, last * block.samples).reshape(count, block.samples)
        _copy_blocks(_block_view(rows, offset, block, stride, count), values)
        offset += block.size
    return rows


def chunk_ranges(blocks: Sequence[Block], count: int, multiple: int = 1) -> Iterator[range]:
    """Cut `count` sequences into runs that fit in memory, each a multiple of `multiple`."""
    per_chunk = CHUNK_SAMPLES // sum(block.samples for block in blocks)
    per_chunk = max(multiple, per_chunk - per_chunk % multiple)
    return (range(first, min(first + per_chunk, count)) for first in range(0, count, per_chunk))


def interleaved_bytes(
    blocks: Sequence[Block], readers: Sequence[Reader], start: int, stop: int
) -> Iterator[Array]:
    """The interleaved bytes from `start` to `stop` in bounded pieces, however long a block is."""
    stride = sequence_size(blocks)
    first, last = start // stride, -(-stop // stride)
    if stride <= _LONG_SEQUENCE_BYTES:
        for chunk in chunk_ranges(blocks, last - first):
            begin = (first + chunk.start) * stride
            rows = interleave(blocks, readers, first + chunk.start, first + chunk.stop)
            yield rows.reshape(-1)[max(start - begin, 0) : stop - begin]
        return
    begin = first * stride
    for sequence in range(first, last):
        for block, read in zip(blocks, readers, strict=True):
            width, base = block.dtype.itemsize, sequence * block.samples
            end = min(block.samples, -((begin - stop) // width))
            for low in range(max(0, (start - begin) // width), end, CHUNK_SAMPLES):
                values = read(base + low, base + min(low + CHUNK_SAMPLES, end))
                position = begin + low * width
                data = np.ascontiguousarray(values, block.dtype).view(np.uint8)
                yield data[max(start - position, 0) : stop - position]
            begin += block.size
