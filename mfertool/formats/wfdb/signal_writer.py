"""Write fitted channels to one signal file, and add up their checksums on the way."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import BinaryIO

import numpy as np

from mfertool.codec.fitting import MisfitError
from mfertool.codec.interleave import Block, chunk_ranges, interleave
from mfertool.codec.pipeline import pipe
from mfertool.formats.wfdb.scaling import C_MISSING
from mfertool.formats.wfdb.signal_formats import SignalFormat
from mfertool.formats.wfdb.signals import checksum
from mfertool.model.channel import Channel
from mfertool.model.samples import Array


class Tally:
    """Reads a channel once from start to end, and keeps what its signal line must state."""

    def __init__(self, channel: Channel, differences: bool) -> None:
        self._samples, self._differences = channel.samples, differences
        self.initial = self.total = self._last = 0

    def read(self, start: int, stop: int) -> Array:
        values = self._samples.read(start, stop)
        if start == 0:
            self.initial = self._last = int(values[0])
        self.total += checksum(values)
        if not self._differences:
            return values
        steps = np.diff(values.astype(np.int64), prepend=self._last)
        if steps.min() < -128 or steps.max() > 127:
            raise MisfitError
        self._last = int(values[-1])
        return steps


def write_signal_file(
    file: BinaryIO,
    channels: Sequence[Channel],
    frames: int,
    signal_format: SignalFormat,
    advance: Callable[[int], None],
    *,
    surveyed: bool,
) -> list[Tally]:
    tallies = [Tally(channel, signal_format.differences) for channel in channels]
    # FLAC alternates its channels sample by sample, whatever a frame holds.
    sequences = channels[0].length if signal_format.flac else frames
    blocks = [Block(signal_format.dtype, channel.length // sequences) for channel in channels]

    def chunks(multiple: int) -> Iterator[Array]:
        readers = [tally.read for tally in tallies]
        for chunk in chunk_ranges(blocks, sequences, multiple):
            rows = interleave(blocks, readers, chunk.start, chunk.stop)
            values = rows.reshape(-1).view(signal_format.dtype)
            if signal_format.bits > 16 and not surveyed and (values == C_MISSING).any():
                raise MisfitError
            advance(len(values))
            yield values

    if signal_format.flac:
        from mfertool.formats.wfdb import flac_writer

        flac_writer.write_flac(file, chunks(flac_writer.BLOCK), signal_format, len(channels))
    else:
        pipe(chunks(signal_format.group[0]), partial(_write_packed, file, signal_format))
    return tallies


def _write_packed(file: BinaryIO, signal_format: SignalFormat, values: Array) -> None:
    packing = signal_format.packing
    if packing is None:
        file.write(values.view(np.uint8).data)
        return
    size = signal_format.bytes_for(len(values))
    if rest := len(values) % packing.samples:
        values = np.pad(values, (0, packing.samples - rest))
        size += size % 2 if signal_format.number == 311 else 0  # the C library reads whole words
    file.write(packing.pack(values)[:size].data)
