"""Frames of one shape that are read as one, with the gaps between them as columns."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from mfertool.base.numbers import ZERO, common_measure
from mfertool.base.ratios import rows_of
from mfertool.codec.interleave import Interleaved
from mfertool.codec.storage import Extents, Gathered, SourceFile
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.frames import Geometry, Phase
from mfertool.formats.mfer.tags import DIFFERENCE_TYPE
from mfertool.model.channel import Channel, splice
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.runs import Runs
from mfertool.model.samples import Array, RunningSum, Samples, Spliced, Window


@dataclass(eq=False, repr=False)
class Run:
    """One frame, or regular frames of one shape that follow each other.

    It is a stretch, or several with gaps between. Stretches have serial numbers in file order.
    """

    layout: Layout
    geometry: Geometry
    offset: int
    start: Fraction
    end: Fraction = ZERO
    serial: int = 0
    part: int = 0  # runs with different numbers never join
    title: str = ""
    extents: Extents = field(default_factory=Extents)
    # For each stretch after the first: its grains from the start, the grains stored before it,
    # and the offset of its first frame.
    _breaks: "array[int]" = field(default_factory=lambda: array("q"))

    @cached_property
    def grain(self) -> Fraction:
        return 1 / common_measure(template.rate for template in self.layout.templates)

    @cached_property
    def _grain_bytes(self) -> int:
        return int(self.geometry.expected_size * self.grain / self.geometry.span)

    @property
    def last_serial(self) -> int:
        return self.serial + len(self._breaks) // 3

    @property
    def breaks(self) -> Array:
        return np.array(self._breaks, np.int64).reshape(-1, 3)

    def can_resume_at(self, start: Fraction) -> bool:
        if not self.geometry.regular or start <= self.end:
            return False
        on_grid = all((time / self.grain).denominator == 1 for time in (self.start, start))
        near = (start - self.start) / self.grain * self._grain_bytes < 2**56
        return on_grid and near and self.layout.shape.waveform_class != BEAT_CLASS

    def resume(self, start: Fraction, offset: int) -> None:
        """Begin a stretch with the frame that is added next."""
        stored = self.extents.size // self._grain_bytes
        self._breaks.extend((int((start - self.start) / self.grain), stored, offset))

    def extend(self, gaps: Array, tick: Fraction, offset: int, stride: int) -> None:
        """Time the frames that are added next, each of which follows a gap of so many ticks."""
        if len(after := np.flatnonzero(gaps)):
            span, ratio = int(self.geometry.span / self.grain), tick / self.grain
            skipped = np.cumsum(gaps)[after] * ratio.numerator // ratio.denominator
            begins = int((self.end - self.start) / self.grain) + after * span + skipped
            stored = self.extents.size // self._grain_bytes + after * span
            rows = np.column_stack((begins, stored, offset + after * stride))
            self._breaks.frombytes(rows.astype(np.int64).tobytes())
        self.end += len(gaps) * self.geometry.span + int(gaps.sum()) * tick

    def runs(self) -> Runs | None:
        if not self._breaks:
            return None
        begins, stored, _ = np.vstack(([0, 0, 0], self.breaks)).T
        return Runs(self.grain, begins, np.append(stored, self.extents.size // self._grain_bytes))

    def stretches(self) -> Iterator["Run"]:
        """Each as a run of its own."""
        if (runs := self.runs()) is None:
            yield self
            return
        offsets, edges = np.append(self.offset, self.breaks[:, 2]), runs.bounds * self._grain_bytes
        rows = rows_of(offsets, runs.offsets, runs.ends(), edges[:-1], edges[1:])
        for serial, (offset, begin, end, low, high) in enumerate(rows, self.serial):
            times = (self.start + begin * self.grain, self.start + end * self.grain)
            stretch = Run(self.layout, self.geometry, offset, *times, serial, self.part, self.title)
            for row in self.extents.locate(low, high):
                stretch.extents.add(*row)
            yield stretch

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
        for index, (template, strands_found) in enumerate(
            zip(layout.templates, found, strict=True)
        ):
            if geometry.regular:
                channels[index] = template.with_samples(strands_found[0][1])
            elif geometry.lengths[index]:
                channels[index] = self._irregular_channel(index, strands_found)
        runs = self.runs()
        return {n: channel.spread(runs) for n, channel in channels.items()} if runs else channels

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
