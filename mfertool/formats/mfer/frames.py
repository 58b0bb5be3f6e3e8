"""Where each channel's samples lie in a frame (ISO 22077-1, Annex B)."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.codec.interleave import sequence_size
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.tags import DIFFERENCE_TYPE
from mfertool.model.samples import Array


class Phase(NamedTuple):
    """A stretch of a frame's data in which the same channels have a block in every sequence."""

    channels: tuple[int, ...]
    first_sequence: int
    offset: int
    size: int


class Geometry(NamedTuple):
    """One frame's data held against its layout.

    `lengths` count the missing samples that even out short data. `span` is the time until the
    next frame. `regular` frames can be appended to each other byte for byte.
    """

    phases: tuple[Phase, ...]
    present: tuple[int, ...]
    lengths: tuple[int, ...]
    expected_size: int
    span: Fraction
    regular: bool


def _sequence_counts(layout: Layout, size: int) -> list[int]:
    """Channels with no stated count go on for as long as there is data."""
    pairs = list(zip(layout.blocks, layout.sequences, strict=True))
    open_stride = sum(block.size for block, count in pairs if count is None)
    stated = sorted((count, block.size) for block, count in pairs if count is not None)
    done, stride = 0, sequence_size(layout.blocks)
    for count, block_size in stated:
        if (count - done) * stride >= size:
            break
        size, done, stride = size - (count - done) * stride, count, stride - block_size
    rest = done + -(-size // stride) if open_stride else 0
    return [rest if count is None else count for _, count in pairs]


def _phases(layout: Layout, counts: list[int], size: int) -> tuple[list[Phase], int]:
    """The phases that hold data, and the size of a complete frame."""
    everyone = tuple(range(len(counts)))
    if size == max(counts) * sequence_size(layout.blocks):
        return [Phase(everyone, 0, 0, size)] if size else [], size  # short channels have filler
    phases, done, offset = [], 0, 0
    for count in sorted(set(counts) - {0}):
        if offset >= size:
            break
        everyone = tuple(index for index in everyone if counts[index] > done)
        wanted = (count - done) * sum(layout.blocks[index].size for index in everyone)
        phases.append(Phase(everyone, done, offset, min(wanted, size - offset)))
        done, offset = count, offset + wanted
    return phases, sum(n * block.size for n, block in zip(counts, layout.blocks, strict=True))


def measure_frame(layout: Layout, size: int) -> Geometry:
    counts = _sequence_counts(layout, size)
    phases, expected = _phases(layout, counts, size)
    declared = [count * block.samples for count, block in zip(counts, layout.blocks, strict=True)]
    present = [0] * len(counts)
    for phase in phases:
        whole, rest = divmod(phase.size, sum(layout.blocks[n].size for n in phase.channels))
        for index in phase.channels:
            block = layout.blocks[index]
            found = whole * block.samples + min(max(rest, 0), block.size) // block.dtype.itemsize
            present[index] = min(present[index] + found, declared[index])
            rest -= block.size
    rates = [template.rate for template in layout.templates]
    durations = {length / rate for length, rate in set(zip(declared, rates, strict=True))}
    lengths = declared
    if size < expected:
        end = max(length / rate for length, rate in zip(present, rates, strict=True))
        lengths = [min(n, math.ceil(end * rate)) for n, rate in zip(declared, rates, strict=True)]
    root_count = max(counts) if layout.root_sequences is None else layout.root_sequences
    span = max(root_count * layout.root_block * layout.root_interval, *durations)
    regular = (
        0 < expected <= size
        and len(set(counts)) == 1
        and durations == {span}
        and all(spec.data_type != DIFFERENCE_TYPE for spec in layout.shape.specs)
    )
    return Geometry(tuple(phases), tuple(present), tuple(lengths), expected, span, regular)


class Pointers(NamedTuple):
    """The pointer in a frame's header: its offset there, and its type for numpy.

    It rises by `span` from frame to frame, or by a multiple of `grain` more, unless that is 0.
    """

    offset: int
    dtype: str
    span: int
    grain: int


def gaps_of_repeats(
    file: SourceFile, first: int, stride: int, header: int, pointers: Pointers | None
) -> Array:
    """For each frame from `first` on with the same `header` bytes, the ticks of the gap before."""
    model, fixed = file.read(first, header), np.ones(header, bool)
    if pointers:
        place = slice(pointers.offset, pointers.offset + np.dtype(pointers.dtype).itemsize)
        fixed[place] = False
        last = int(model[place].view(pointers.dtype)[0]) - pointers.span
    found, done, batch = [np.zeros(0, np.int64)], 0, 16
    while count := min(batch, (file.size - first) // stride - done):
        rows = file.read(first + done * stride, count * stride).reshape(count, stride)[:, :header]
        same, gaps = (rows == model)[:, fixed].all(axis=1), np.zeros(count, np.int64)
        if pointers:
            values = rows[:, place].copy().view(pointers.dtype)[:, 0].astype(np.int64)
            gaps, last = np.diff(values, prepend=last) - pointers.span, int(values[-1])
            same &= (gaps >= 0) & (gaps % pointers.grain == 0) if pointers.grain else gaps == 0
        found.append(gaps if same.all() else gaps[: same.argmin()])
        if not same.all():
            break
        done, batch = done + count, min(4 * batch, max(16, (1 << 20) // stride))
    return np.concatenate(found)
