"""Work out a recipe: which stored integers of the outputs give which bytes of the source.

Our readers are asked only here, as the restore file is written. Whatever they get wrong makes the
residue larger, and nothing else. docs/file-formats.md has the keys.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from mfertool.base.numbers import ONE, ZERO
from mfertool.codec.interleave import Block, lengths_in, sequence_size
from mfertool.codec.packing import PACKINGS, Packing
from mfertool.codec.reading import Region, Strand
from mfertool.codec.storage import Extents, SourceFile
from mfertool.disk.names import recorded
from mfertool.model.channel import Channel

_LARGEST_TERM = 1 << 30  # so that no product leaves 64 bits
_PACKING_NAMES = {id(packing): name for name, packing in PACKINGS.items()}


class Run(TypedDict):
    stream: int
    signal: int
    count: int
    first: NotRequired[int]
    at: NotRequired[int]
    map: NotRequired[list[int]]
    missing: NotRequired[list[float]]


class BlockRecipe(TypedDict):
    type: str
    samples: int
    runs: NotRequired[list[Run]]
    differences: NotRequired[bool]
    before: NotRequired[int]


class Layout(TypedDict):
    """A region of a source, or with `file` a stream of an output."""

    blocks: list[BlockRecipe]
    extents: NotRequired[list[list[int]]]
    packing: NotRequired[str]
    file: NotRequired[str]


class _Piece(NamedTuple):
    """A stretch of one channel: its place in time, and where it is stored, counted in samples."""

    start: int
    count: int  # type: ignore[assignment]
    channel: Channel
    stream: int = 0
    signal: int = 0
    first: int = 0


class _Lanes:
    """Pieces of one lead and rate that overlap in time lie in different lanes."""

    def __init__(self) -> None:
        self.lanes: list[list[_Piece]] = []

    def add(self, piece: _Piece) -> int:
        for number, lane in enumerate(self.lanes):
            if lane[-1].start + lane[-1].count <= piece.start:
                lane.append(piece)
                return number
        self.lanes.append([piece])
        return len(self.lanes) - 1

    def during(self, number: int, wanted: _Piece) -> Iterator[_Piece]:
        lane = self.lanes[number]
        begin = bisect_right(lane, wanted.start, key=lambda piece: piece.start + piece.count)
        for piece in (lane[index] for index in range(begin, len(lane))):
            if piece.start >= wanted.start + wanted.count:
                return
            yield piece


@dataclass
class _Stream:
    layout: Layout
    extents: Extents = field(default_factory=Extents)
    sequences: int = 0
    end: int = 0


def _size(region: Region) -> int:
    """In bytes, once it is unpacked."""
    size, packing = sum(width * count for _, width, _, count in region.extents), region.packing
    return -(-size // packing.size) * packing.samples * packing.dtype.itemsize if packing else size


def _pieces(region: Region) -> list[_Piece | None]:
    blocks = [strand.block for strand in region.strands]
    counts = [region.flac_length] * len(blocks)
    counts = counts if region.flac_length else lengths_in(blocks, _size(region))
    return [
        _Piece(strand.first, count, strand.channel) if strand.channel and count else None
        for strand, count in zip(region.strands, counts, strict=True)
    ]


def _layout(blocks: Iterable[Block], packing: Packing | None) -> Layout:
    layout = Layout(blocks=[BlockRecipe(type=b.dtype.str, samples=b.samples) for b in blocks])
    if packing:
        layout["packing"] = _PACKING_NAMES[id(packing)]
    return layout


def _key(part: int, channel: Channel) -> tuple[object, ...]:
    return part, channel.lead or channel.label, channel.rate


class Recipe:
    """`outputs` has the regions of each recording. Their parts are numbered through."""

    def __init__(self, outputs: Iterable[Sequence[Region]]) -> None:
        self._streams: list[_Stream] = []
        self._open: dict[object, int] = {}  # the streams that a like region may continue
        self._stored: dict[object, _Lanes] = defaultdict(_Lanes)
        parts = 0
        for regions in outputs:
            for region in regions:
                self._add(region, parts + region.part)
            parts += max((region.part for region in regions), default=0) + 1

    def _add(self, region: Region, part: int) -> None:
        blocks = tuple(strand.block for strand in region.strands)
        kind = (region.file, blocks)
        number = self._open.pop(kind, None)
        if number is None or region.extents[0][0] < self._streams[number].end:
            number = len(self._streams)
            self._streams.append(self._new_stream(region))
        stream = self._streams[number]
        for signal, piece in enumerate(_pieces(region)):
            if piece:
                first = stream.sequences * blocks[signal].samples
                placed = piece._replace(stream=number, signal=signal, first=first)
                self._stored[_key(part, piece.channel)].add(placed)
        for offset, width, stride, count in region.extents:
            stream.extents.add(offset, width, stride, count)
            stream.end = offset + stride * (count - 1) + width
        sequences, rest = divmod(_size(region), sequence_size(blocks))
        stream.sequences += sequences
        if not rest:
            self._open[kind] = number

    def _new_stream(self, region: Region) -> _Stream:
        blocks = [strand.block for strand in region.strands]
        if region.flac_length:
            layout = _layout((block._replace(samples=1) for block in blocks), None)
            layout["packing"] = "flac"
        else:
            layout = _layout(blocks, region.packing)
        layout["file"], offset = recorded(region.file.name), region.extents[0][0]
        for strand, block in zip(region.strands, layout["blocks"], strict=True):
            if strand.differences and strand.channel:
                step = SourceFile(region.file).read(offset, 1).view("i1")[0]
                block["before"] = int(strand.channel.samples.read(0, 1)[0]) - int(step)
            offset += strand.block.size
        return _Stream(layout)

    def streams(self) -> list[Layout]:
        for stream in self._streams:
            if stream.layout.get("packing") != "flac":
                stream.layout["extents"] = stream.extents.rows()
        return [stream.layout for stream in self._streams]

    def regions(self, source: Iterable[Region]) -> dict[Path, list[Layout]]:
        """Those of each file of the source. The bytes of a FLAC stream cannot be predicted."""
        found: dict[Path, list[Layout]] = defaultdict(list)
        lanes: dict[object, _Lanes] = defaultdict(_Lanes)
        for region in source:
            layout = _layout((strand.block for strand in region.strands), region.packing)
            layout["extents"] = region.extents
            for strand, piece, block in zip(
                region.strands, _pieces(region), layout["blocks"], strict=True
            ):
                if piece:
                    key = _key(region.part, piece.channel)
                    block["runs"] = self._runs(piece, strand, key, lanes[key].add(piece))
                if strand.differences:
                    block["differences"] = True
            if not region.flac_length:
                found[region.file].append(layout)
        return found

    def _runs(self, wanted: _Piece, strand: Strand, key: object, lane: int) -> list[Run]:
        stored = self._stored[key]
        choices = [list(stored.during(number, wanted)) for number in range(len(stored.lanes))]
        if len(choices) > 1:  # a lead whose step changes may have become a signal for each step
            alike = [c for c in choices if c and _scale(c[0].channel, wanted.channel)[0] == 1]
            choices = alike if lane < len(alike) else choices
        floats = strand.block.dtype.kind == "f"
        pieces = choices[lane] if lane < len(choices) else []
        return [_run(p, wanted, floats) for p in pieces if floats or not p.channel.floating]


def _scale(stored: Channel, wanted: Channel) -> tuple[Fraction, Fraction]:
    """wanted = stored * factor + offset"""
    factor = stored.in_unit(wanted.unit).step / wanted.step
    return factor, wanted.baseline - stored.baseline * factor


def _whole_map(factor: Fraction, offset: Fraction, floats: bool) -> list[int]:
    if not floats and math.lcm(factor.denominator, offset.denominator) > _LARGEST_TERM:
        factor, offset = factor.limit_denominator(1 << 15), offset.limit_denominator(2)
    over = math.lcm(factor.denominator, offset.denominator)
    terms = [int(factor * over), int(offset * over) + (0 if floats else over // 2), over]
    return terms if max(map(abs, terms)) < 1 << 62 else [0, 0, 1]


def _run(stored: _Piece, wanted: _Piece, floats: bool) -> Run:
    start = max(stored.start, wanted.start)
    stop = min(stored.start + stored.count, wanted.start + wanted.count)
    run = Run(stream=stored.stream, signal=stored.signal, count=stop - start)
    if first := stored.first + start - stored.start:
        run["first"] = first
    if start > wanted.start:
        run["at"] = start - wanted.start
    if (scale := _scale(stored.channel, wanted.channel)) != (ONE, ZERO):
        run["map"] = _whole_map(*scale, floats)
    marks = (stored.channel.missing, wanted.channel.missing)
    usable = [mark if mark is not None and abs(mark) < 2**53 else None for mark in marks]
    if usable[0] is not None and (floats or usable[1] is not None):
        run["missing"] = [usable[0], usable[1] or 0]
    return run
