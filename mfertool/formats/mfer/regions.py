"""Where the samples of an MFER file lie, for a restore file to predict."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from mfertool.base.numbers import nearest
from mfertool.codec.reading import Region, Strand
from mfertool.formats.mfer.run import Run
from mfertool.formats.mfer.tags import DIFFERENCE_TYPE


class PlacedRun(NamedTuple):
    """A run of frames, and where in which part its channels went."""

    run: Run
    part: int
    start: Fraction


def regions(path: Path, placed: list[PlacedRun]) -> Iterator[Region]:
    for run, part, start in (
        (each, part, begin + each.start - whole.start)
        for whole, part, begin in placed
        for each in whole.stretches()
    ):
        layout, rows = run.layout, run.extents.rows()
        for phase in run.phases:
            strands = [
                Strand(
                    layout.blocks[index],
                    layout.templates[index],
                    nearest(start * layout.templates[index].rate)
                    + phase.first_sequence * layout.blocks[index].samples,
                    layout.shape.specs[index].data_type == DIFFERENCE_TYPE,
                )
                for index in phase.channels
            ]
            alone = [[rows[0][0] + phase.offset, phase.size, phase.size, 1]]
            yield Region(path, part, rows if run.geometry.regular else alone, strands)
