"""Predict a source's sample bytes from its converted outputs.

A recipe says where in the source each channel's blocks lie and which output samples they hold.
It is plain JSON data, so a restore never depends on how a later release parses the source.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.base.numbers import ONE
from mfertool.codec import carry
from mfertool.codec.interleave import Block, Reader, interleaved_bytes
from mfertool.codec.packing import PACKINGS
from mfertool.codec.reading import Region
from mfertool.codec.storage import Extents, strided_rows
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.samples import NO_SAMPLES, Array
from mfertool.model.track import Track

_TYPES = {
    np.dtype(o + c).str for c in ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8") for o in "<>"
}


def plan_regions(
    regions: Iterable[Region], outputs: Sequence[Recording]
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Each region's file and recipe: which channel of the outputs each block comes from."""
    numbers: list[dict[object, list[int]]] = [{} for _ in outputs]
    for table, output in zip(numbers, outputs, strict=True):
        for number, track in enumerate(output.channels):
            table.setdefault((track.first.lead or track.label, track.rate), []).append(number)
    for file, part, extents, strands, packing in regions:
        seen: Counter[object] = Counter()
        blocks = []
        for block, channel, first, differences in strands:
            source = None
            if channel is not None:
                key = (channel.lead or channel.label, channel.rate)
                alike = numbers[part].get(key, [])
                source = alike[seen[key]] if seen[key] < len(alike) else None
                seen[key] += 1
            if channel is None or source is None:
                channel = Channel("", NO_SAMPLES, ONE)
            else:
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
        name = next((name for name, each in PACKINGS.items() if each is packing), None)
        yield file, {"recording": part, "extents": extents, "blocks": blocks, "packing": name}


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
        self.packing = PACKINGS[recipe["packing"]] if recipe.get("packing") else None
        self.blocks: list[Block] = []
        self.readers: list[Reader] = []
        for entry in recipe["blocks"]:
            if entry["type"] not in ({self.packing.dtype.str} if self.packing else _TYPES):
                raise ValueError("a block has an unknown type")
            block = Block(np.dtype(entry["type"]), _whole(entry["samples"], 1, 2**63))
            number = entry["channel"]
            track = None if number is None else tracks[_whole(number, 0, len(tracks) - 1)]
            scale = (carry.fraction(entry["step"]), carry.fraction(entry["baseline"]))
            missing = None if entry["missing"] is None else float(entry["missing"])
            read: Reader = partial(
                _values, track, _whole(entry["first"], -(2**60), 2**100), scale, missing, block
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
    if (
        block.dtype.kind != "f"
        and (same := _as_stored(track, first + start, first + stop, scale)) is not None
    ):
        return same
    values = track.rescaled(first + start, first + stop, *scale)
    if missing is not None or block.dtype.kind != "f":
        values[np.isnan(values)] = missing or 0
    return values if block.dtype.kind == "f" else np.rint(values, out=values)


def _as_stored(
    track: Track, start: int, stop: int, scale: tuple[Fraction, Fraction]
) -> Array | None:
    """The usual case, which needs no floats: one piece, on the same scale, with none missing."""
    index, piece = track.placed[0]
    if len(track.placed) > 1 or piece.floating or (piece.step, piece.baseline) != scale:
        return None
    if (
        not index <= start < stop <= index + piece.length
        or abs(piece.baseline) >= 2**31
        or piece.baseline.denominator > 1
    ):
        return None
    stored = piece.samples.read(start - index, stop - index)
    return stored if piece.missing_mask(stored) is None else None


def _stored(read: Reader, block: Block, start: int, stop: int) -> Array:
    values = read(start, stop)
    if block.dtype.kind != "f" and not np.can_cast(values.dtype, block.dtype):
        bounds = np.iinfo(block.dtype)
        values = np.clip(values.astype(np.float64, copy=False), bounds.min, bounds.max)
    with np.errstate(over="ignore"):
        return values.astype(block.dtype.newbyteorder("="), copy=False)


def _differences(read: Reader, start: int, stop: int) -> Array:
    values = np.nan_to_num(read(max(0, start - 1), stop).astype(np.float64), posinf=0, neginf=0)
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
