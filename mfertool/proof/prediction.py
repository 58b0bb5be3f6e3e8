"""Follow a recipe: predict a source's sample bytes from the stored integers of its outputs.

No format's reader takes part, so a better one cannot break an old archive. A malformed recipe
raises ValueError, TypeError or LookupError.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfertool.codec.flac import FlacStream
from mfertool.codec.interleave import Block, Interleaved, Reader, interleaved_bytes, sequence_size
from mfertool.codec.packing import PACKINGS, Packing, Unpacked
from mfertool.codec.storage import Bytes, Extents, Gathered, SourceFile, strided_rows
from mfertool.model.samples import Array, RunningSum, Samples

_TYPES = {
    np.dtype(o + c).str for c in ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8") for o in "<>"
}
_MOST = 2**62


def whole(value: Any, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"a number is not from {low} to {high}")
    return value


def _extents(rows: Any, size: int) -> tuple[Extents, int]:
    """And where they end."""
    extents, end = Extents(), 0
    for offset, width, stride, count in rows:
        whole(stride, whole(width, 1, size), size)
        end = whole(offset, end, size) + stride * (whole(count, 1, size) - 1) + width
        extents.add(offset, width, stride, count)
    return extents, whole(end, 1, size)


def _blocks(entries: Any, packing: Packing | None) -> list[Block]:
    whole(len(entries), 1, 2**16)
    if not {entry["type"] for entry in entries} <= ({packing.dtype.str} if packing else _TYPES):
        raise ValueError("a block has an unknown type")
    return [Block(np.dtype(entry["type"]), whole(entry["samples"], 1, _MOST)) for entry in entries]


class Outputs(Protocol):
    def reader(self, region: Any, entry: Any, block: Block) -> Reader:
        """The values of one block of a region, by range."""


class _Run(NamedTuple):
    at: int
    end: int
    signal: Samples
    first: int
    terms: tuple[int, ...]
    missing: tuple[float, ...]

    def read(self, start: int, stop: int, block: Block) -> Array:
        stored = self.signal.read(self.first + start - self.at, self.first + stop - self.at)
        times, plus, over = self.terms
        values: Array
        if block.dtype.kind == "f":
            values = (stored.astype(np.float64) * float(times) + float(plus)) / float(over)
            values[np.isnan(values)] = 0  # whose bits differ between processors
        elif self.terms == (1, 0, 1) and len(set(self.missing)) < 2:
            return stored
        else:
            values = (stored.astype(np.int64) * times + plus) // over
        if self.missing:
            values[stored == self.missing[0]] = self.missing[1]
        return values


class StoredIntegers:
    """The signals of each stream. Only the files that a run names are opened."""

    def __init__(self, streams: Any, locate: Callable[[str], Path]) -> None:
        self._signals = cache(lambda number: _signals(streams[number], locate))
        self._count = len(streams)

    def reader(self, region: Any, entry: Any, block: Block) -> Reader:
        runs = [self._run(run, block) for run in entry.get("runs", ())]
        read = partial(_values, runs, block)
        return partial(_differences, read) if entry.get("differences") else read

    def _run(self, run: Any, block: Block) -> _Run:
        signals = self._signals(whole(run["stream"], 0, self._count - 1))
        signal = signals[whole(run["signal"], 0, len(signals) - 1)]
        first, at = whole(run.get("first", 0), 0, _MOST), whole(run.get("at", 0), 0, _MOST)
        count = whole(run["count"], 1, signal.length - first)
        times, plus, over = (whole(term, -_MOST, _MOST) for term in run.get("map", (1, 0, 1)))
        if over < 1 or (signal.dtype.kind == "f" and block.dtype.kind != "f"):
            raise ValueError("a map is impossible")
        missing = tuple(map(float, run.get("missing", ())))
        return _Run(at, at + count, signal, first, (times, plus, over), missing)


def _signals(stream: Any, locate: Callable[[str], Path]) -> list[Samples]:
    path, name = locate(stream["file"]), stream.get("packing")
    source: Bytes
    packing = None if name in (None, "flac") else PACKINGS[name]
    blocks = _blocks(stream["blocks"], packing)
    if name == "flac":
        source = flac = FlacStream(path, blocks[0].dtype)
        if blocks != [Block(blocks[0].dtype.newbyteorder("="), 1)] * flac.channels:
            raise ValueError("a FLAC stream has other signals")
        size = flac.frames * sequence_size(blocks)
    else:
        file = SourceFile(path)
        extents = _extents(stream["extents"], file.size)[0]
        source, size = Gathered(file, extents), extents.size
        if packing:
            source = Unpacked(source, 0, size, packing)
            size = -(-size // packing.size) * packing.samples * packing.dtype.itemsize
    signals = Interleaved(source, 0, size, blocks).channels()
    return [
        RunningSum(signal, whole(entry["before"], -_MOST, _MOST)) if "before" in entry else signal
        for signal, entry in zip(signals, stream["blocks"], strict=True)
    ]


def _values(runs: Sequence[_Run], block: Block, start: int, stop: int) -> Array:
    """Zero where no run has any. A whole number that does not fit the type loses its high bits."""
    values = np.zeros(stop - start, block.dtype.newbyteorder("="))
    for index in range(bisect_right(runs, start, key=lambda run: run.end), len(runs)):
        low, high = max(start, runs[index].at), min(stop, runs[index].end)
        if low >= high:
            break
        with np.errstate(all="ignore"):
            found = runs[index].read(low, high, block)
            if len(found) == len(values):
                return found.astype(values.dtype, copy=False)
            values[low - start : high - start] = found
    return values


def _differences(read: Reader, start: int, stop: int) -> Array:
    values = read(max(0, start - 1), stop)
    return np.diff(values) if start else np.diff(values, prepend=values.dtype.type(0))


class _Region:
    def __init__(self, recipe: Any, outputs: Outputs, size: int) -> None:
        self.extents, self.end = _extents(recipe["extents"], size)
        self.start = int(recipe["extents"][0][0])
        self.packing = PACKINGS[recipe["packing"]] if recipe.get("packing") else None
        self.blocks = _blocks(recipe["blocks"], self.packing)
        pairs = zip(recipe["blocks"], self.blocks, strict=True)
        self.readers = [outputs.reader(recipe, entry, block) for entry, block in pairs]

    def _joined(self, low: int, high: int) -> Array:
        if (packing := self.packing) is None:
            return np.concatenate(list(interleaved_bytes(self.blocks, self.readers, low, high)))
        first, last = low // packing.size, -(-high // packing.size)
        group = packing.samples * packing.dtype.itemsize
        plain = interleaved_bytes(self.blocks, self.readers, first * group, last * group)
        packed = packing.pack(np.concatenate(list(plain)).view(packing.dtype))
        return packed[low - first * packing.size :][: high - low]

    def draw(self, data: Array, start: int) -> None:
        """Fill in this region's share of `data`, the source's bytes from `start` on."""
        low, high = (self.extents.joined_offset(offset) for offset in (start, start + len(data)))
        if low == high:
            return
        joined, position = self._joined(low, high), 0
        for offset, size, stride, count in self.extents.locate(low, high):
            rows = joined[position : position + size * count].reshape(count, size)
            strided_rows(data, offset - start, size, stride, count)[:] = rows
            position += size * count


class Prediction:
    """The source as far as the outputs tell it, and zeros elsewhere. Read it from start to end."""

    def __init__(self, regions: Any, outputs: Outputs, size: int) -> None:
        self._waiting = sorted((_Region(r, outputs, size) for r in regions), key=lambda r: -r.start)
        self._active: list[_Region] = []
        whole(sum(region.extents.size for region in self._waiting), 0, size)

    def read(self, start: int, size: int) -> Array:
        while self._waiting and self._waiting[-1].start < start + size:
            self._active.append(self._waiting.pop())
        data = np.zeros(size, np.uint8)
        for region in self._active:
            region.draw(data, start)
        self._active = [region for region in self._active if region.end > start + size]
        return data
