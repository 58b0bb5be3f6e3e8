"""Where each channel's samples lie in a frame (ISO 22077-1, Annex B), and runs of like frames."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.base.numbers import ZERO
from mfertool.codec.interleave import Interleaved, sequence_size
from mfertool.codec.storage import Extents, Gathered, SourceFile
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.tags import DIFFERENCE_TYPE
from mfertool.model.channel import Channel, splice
from mfertool.model.recording import Annotation
from mfertool.model.samples import RunningSum, Samples, Spliced, Window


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


@dataclass(slots=True, eq=False, repr=False)
class Run:
    """One frame, or regular frames of one shape that follow each other without a break."""

    layout: Layout
    geometry: Geometry
    offset: int
    start: Fraction
    end: Fraction = ZERO
    extents: Extents = field(default_factory=Extents)
    annotations: list[tuple[int, Annotation]] = field(default_factory=list)  # with their offsets

    @property
    def phases(self) -> tuple[Phase, ...]:
        if self.geometry.regular:
            return (self.geometry.phases[0]._replace(size=self.extents.size),)
        return self.geometry.phases

    def channels(self, file: SourceFile) -> dict[int, Channel]:
        """The channels that have any length, by their number in the frame."""
        layout, geometry = self.layout, self.geometry
        data = Gathered(file, self.extents)
        found: list[list[tuple[int, Samples]]] = [[] for _ in layout.blocks]
        for phase in self.phases:
            blocks = [layout.blocks[index] for index in phase.channels]
            strands = Interleaved(data, phase.offset, phase.size, blocks).channels()
            for index, block, strand in zip(phase.channels, blocks, strands, strict=True):
                found[index].append((phase.first_sequence * block.samples, strand))
        channels = {}
        for index, (template, runs) in enumerate(zip(layout.templates, found, strict=True)):
            if geometry.regular:
                channels[index] = template.with_samples(runs[0][1])
            elif geometry.lengths[index]:
                channels[index] = self._irregular_channel(index, runs)
        return channels

    def _irregular_channel(self, index: int, runs: list[tuple[int, Samples]]) -> Channel:
        present, spec = self.geometry.present[index], self.layout.shape.specs[index]
        samples: Samples
        if len(runs) == 1:
            samples = runs[0][1] if runs[0][1].length == present else Window(runs[0][1], 0, present)
        else:
            samples = Spliced(runs, present, spec.block.dtype.newbyteorder("="), 0)
        if spec.data_type == DIFFERENCE_TYPE:
            samples = RunningSum(samples, 0)
        channel = self.layout.templates[index].with_samples(samples)
        return splice(channel, [(0, channel)] if present else [], self.geometry.lengths[index])


def count_repeats(
    file: SourceFile, first: int, stride: int, header: int, pointer: tuple[int, str, int] | None
) -> int:
    """How many frames from `first` on have the same `header` bytes, checked in bulk.

    `pointer` is the offset, numpy type and increase per frame of a pointer within the header.
    """
    model = file.read(first, header)
    fixed = np.ones(header, bool)
    if pointer:
        place = slice(pointer[0], pointer[0] + np.dtype(pointer[1]).itemsize)
        fixed[place] = False
        first_pointer = int(model[place].view(pointer[1])[0])
    done, batch = 0, 16
    while count := min(batch, (file.size - first) // stride - done):
        rows = file.read(first + done * stride, count * stride).reshape(count, stride)[:, :header]
        same = (rows == model)[:, fixed].all(axis=1)
        if pointer:
            wanted = first_pointer + pointer[2] * np.arange(done, done + count)
            same &= rows[:, place].copy().view(pointer[1])[:, 0] == wanted
        if not same.all():
            return done + int(same.argmin())
        done, batch = done + count, min(4 * batch, max(16, (1 << 20) // stride))
    return done
