"""The recipes of restore files 1 and 2, which name channels as our readers give them.

They work only as long as the readers make the same of what 0.1.0 and 0.2.0 wrote. The stored sets
in fixtures/ hold them to that.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.codec import carry
from mfertool.codec.interleave import Block, Reader
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import identify, open_source
from mfertool.model.samples import Array
from mfertool.model.track import Track
from mfertool.proof.prediction import whole


class OldOutputs:
    """Each part of each output, in order."""

    def __init__(self, paths: Sequence[Path]) -> None:
        # The original's hash judges the result, so a file may as well be a link.
        options = ReadOptions(annotators=(), allow_outside=True)
        opened = (open_source(identify(path), options) for path in paths)
        self._parts = [part for recording in opened for part in (recording, *recording.parts)]

    def reader(self, region: Any, entry: Any, block: Block) -> Reader:
        tracks = self._parts[whole(region["recording"], 0, len(self._parts) - 1)].channels
        number, first = entry["channel"], whole(entry["first"], -(2**60), 2**100)
        track = None if number is None else tracks[whole(number, 0, len(tracks) - 1)]
        scale = (carry.fraction(entry["step"]), carry.fraction(entry["baseline"]))
        if not scale[0]:
            raise ValueError("a step is 0")
        missing = None if entry["missing"] is None else float(entry["missing"])
        read = partial(_values, track, first, scale, missing, block)
        return (
            partial(_differences, read) if entry["differences"] else partial(_stored, read, block)
        )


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
