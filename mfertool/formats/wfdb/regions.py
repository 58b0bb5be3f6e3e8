"""Where the samples of a WFDB record lie, for a restore file."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from mfertool.base.numbers import nearest
from mfertool.codec.interleave import Block
from mfertool.codec.reading import Region, Strand
from mfertool.formats.wfdb.header import Header
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS
from mfertool.formats.wfdb.signals import SignalFiles
from mfertool.model.channel import Channel
from mfertool.model.recording import Segment


class Piece(NamedTuple):
    """One single-segment header, opened, with the time at which it is first listed."""

    header: Header
    files: SignalFiles
    segments: list[Segment]
    channels: dict[int, Channel]
    start: Fraction


def regions(pieces: Mapping[str, Piece]) -> Iterator[Region]:
    seen: set[Path] = set()
    for piece in pieces.values():
        for group in piece.files.groups:
            lines = [piece.header.signals[number] for number in group.numbers]
            form = SIGNAL_FORMATS[lines[0].format]
            size = min(group.size, form.bytes_for(group.frames * sum(s.per_frame for s in lines)))
            if not size or group.path in seen:
                continue
            seen.add(group.path)
            strands = []
            for number, line in zip(group.numbers, lines, strict=True):
                channel = piece.channels.get(number)
                first = nearest(piece.start * channel.rate) - line.skewed if channel else 0
                strands.append(
                    Strand(Block(form.dtype, line.per_frame), channel, first, form.differences)
                )
            extents = [[lines[0].byte_offset, size, size, 1]]
            flac_length = group.frames * lines[0].per_frame if form.flac else 0
            yield Region(group.path, 0, extents, strands, form.packing, flac_length)
