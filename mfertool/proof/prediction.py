"""Predict an MFER source's sample bytes from its converted outputs.

A recipe says where in the source each channel's blocks lie and which output samples they hold.
It is plain JSON data, so a restore never depends on how a later release parses MFER.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mfertool.codec import carry
from mfertool.codec.interleave import Block, Reader, interleaved_bytes
from mfertool.codec.reading import Region
from mfertool.codec.storage import Extents, strided_rows
from mfertool.model.recording import Recording
from mfertool.model.samples import Array
from mfertool.model.track import Track

_TYPES = {
    np.dtype(o + c).str for c in ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8") for o in "<>"
}


def plan_regions(
    regions: Iterable[Region], outputs: Sequence[Recording]
) -> Iterator[dict[str, Any]]:
    """The recipe of each region: which channel of the outputs each of its blocks comes from."""
    numbers: list[dict[object, list[int]]] = [{} for _ in outputs]
    for table, output in zip(numbers, outputs, strict=True):
        for number, track in enumerate(output.channels):
            table.setdefault((track.first.lead or track.label, track.rate), []).append(number)
    for _, part, extents, strands in regions:
        seen: Counter[object] = Counter()
        blocks = []
        for block, channel, first, differences in strands:
            assert channel is not None
            key = (channel.lead or channel.label, channel.rate)
            alike = numbers[part].get(key, [])
            source = alike[seen[key]] if seen[key] < len(alike) else None
            seen[key] += 1
            if source is not None:
                channel = channel.in_unit(outputs[part].channels[source].unit)
            usable = channel.missing is not None and abs(channel.missing) < float("inf")
            blocks.append(
                {
                    "type": block.dtype.str,
                    "samples": block.samples,
                    "channel": source,
                    "first": first,
                    "step": str(channel.step),
                    "baseline": str(channel.baseline),
                    "missing": channel.missing if usable else None,
                    "differences": differences,
                }
            )
        yield {"recording": part, "extents": extents, "blocks": blocks}


def _whole(value: Any, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"a number is not from {low} to {high}")
    return value


class _Region:
    def __init__(self, recipe: dict[str, Any], outputs: Sequence[Recording], size: int) -> None:
        tracks = outputs[_whole(recipe["recording"], 0, len(outputs) - 1)].channels
        self.extents, self.end = Extents(), 0
        for offset, width, stride, count in recipe["extents"]:
            _whole(stride, _whole(width, 1, size), size)
            end = _whole(offset, self.end, size) + stride * (_whole(count, 1, size) - 1) + width
            self.end = _whole(end, 1, size)
            self.extents.add(offset, width, stride, count)
        self.start = int(recipe["extents"][0][0])
        self.blocks: list[Block] = []
        self.readers: list[Reader] = []
        for entry in recipe["blocks"]:
            if entry["type"] not in _TYPES:
                raise ValueError("a block has an unknown type")
            block = Block(np.dtype(entry["type"]), _whole(entry["samples"], 1, 2**63))
            number = entry["channel"]
            track = None if number is None else tracks[_whole(number, 0, len(tracks) - 1)]
            scale = (carry.fraction(entry["step"]), carry.fraction(entry["baseline"]))
            missing = None if entry["missing"] is None else float(entry["missing"])
            read: Reader = partial(
                _values, track, _whole(entry["first"], 0, 2**100), scale, missing, block
            )
            self.blocks.append(block)
            self.readers.append(
                partial(_differences, read)
                if entry["differences"]
                else partial(_stored, read, block)
            )
            if not scale[0]:
                raise ValueError("a step is 0")
        _whole(len(self.blocks), 1, 2**16)

    def draw(self, data: Array, start: int) -> None:
        """Fill in this region's share of `data`, the source's bytes from `start` on."""
        low, high = (self.extents.joined_offset(offset) for offset in (start, start + len(data)))
        if low == high:
            return
        joined, position = (
            np.concatenate(list(interleaved_bytes(self.blocks, self.readers, low, high))),
            0,
        )
        for offset, size, stride, count in self.extents.locate(low, high):
            rows = joined[position : position + size * count].reshape(count, size)
            strided_rows(data, offset - start, size, stride, count)[:] = rows
            position += size * count


def _values(
    track: Track | None,
    first: int,
    scale: tuple[Fraction, Fraction],
    missing: float | None,
    block: Block,
    start: int,
    stop: int,
) -> Array:
    if track is None:
        return np.zeros(stop - start)
    values = track.rescaled(first + start, first + stop, *scale)
    if missing is not None or block.dtype.kind != "f":
        values[np.isnan(values)] = missing or 0
    return values if block.dtype.kind == "f" else np.rint(values, out=values)


def _stored(read: Reader, block: Block, start: int, stop: int) -> Array:
    values = read(start, stop)
    if block.dtype.kind != "f":
        bounds = np.iinfo(block.dtype)
        np.clip(values, bounds.min, bounds.max, out=values)
    with np.errstate(over="ignore"):
        return values.astype(block.dtype.newbyteorder("="))


def _differences(read: Reader, start: int, stop: int) -> Array:
    values = np.nan_to_num(read(max(0, start - 1), stop), posinf=0, neginf=0)
    steps = np.diff(values) if start else np.diff(values, prepend=0)
    clipped: Array = np.clip(steps, -128, 127).astype(np.int8)
    return clipped


class Prediction:
    """The source as far as the outputs tell it, and zeros elsewhere. Read it from start to end.

    A malformed recipe raises ValueError, TypeError, KeyError or IndexError.
    """

    def __init__(self, regions: Sequence[dict[str, Any]], outputs: Sequence[Recording], size: int):
        self._waiting = sorted((_Region(r, outputs, size) for r in regions), key=lambda r: -r.start)
        self._active: list[_Region] = []
        _whole(sum(region.extents.size for region in self._waiting), 0, size)

    def read(self, start: int, size: int) -> Array:
        while self._waiting and self._waiting[-1].start < start + size:
            self._active.append(self._waiting.pop())
        data = np.zeros(size, np.uint8)
        for region in self._active:
            region.draw(data, start)
        self._active = [region for region in self._active if region.end > start + size]
        return data
