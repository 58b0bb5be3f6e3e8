"""Where the samples of an EDF or BDF file lie, for a restore file to predict."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mfertool.base.numbers import nearest
from mfertool.codec.interleave import Block
from mfertool.codec.packing import INT24
from mfertool.codec.reading import ReadOptions, Region, Strand
from mfertool.formats.edf.header import EDF
from mfertool.formats.edf.reader import read_signals


def regions(path: Path, options: ReadOptions) -> Iterator[Region]:
    header, clock, channels = read_signals(path, options)
    dtype = np.dtype("<i2" if header.variant is EDF else "<i4")
    edges = [*(found.record for found in clock.breaks), clock.records]
    for (first, start), last in zip(clock.breaks, edges[1:], strict=True):
        strands = [
            Strand(Block(dtype, count), channel, nearest(start * channel.rate) if channel else 0)
            for count, channel in ((n, channels.get(i)) for i, n in enumerate(header.counts) if n)
        ]
        offset, size = header.size + first * header.record_size, (last - first) * header.record_size
        if channels and size > 0:
            packing = None if header.variant is EDF else INT24
            yield Region(path, 0, [[offset, size, size, 1]], strands, packing)
