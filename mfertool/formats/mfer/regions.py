"""Where the samples of an MFER file lie, for a restore file to predict."""

from collections.abc import Iterator
from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.base.numbers import nearest
from mfertool.codec.reading import ReadOptions, Region, Strand
from mfertool.formats.mfer.reader import read_with_runs
from mfertool.formats.mfer.tags import DIFFERENCE_TYPE


def regions(path: Path, options: ReadOptions) -> Iterator[Region]:
    placed = read_with_runs(path, options, Findings())[1]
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
