"""Read a damaged FLAC file frame by frame, so that a bad frame costs no other.

A decoder that meets damage gives up, and cannot seek past it. But each frame states its own place
and has its own CRC (RFC 9639), so each is found here and decoded as a stream of its own.
"""

import io
import re
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfertool.codec.storage import SourceFile
from mfertool.disk.interrupts import uninterrupted
from mfertool.formats.wfdb.flac_writer import STATED_RATE, header_crc, with_header
from mfertool.formats.wfdb.signal_formats import SignalFormat
from mfertool.model.samples import Array

_SYNC = re.compile(rb"\xff(?=[\xf8\xf9])")
_LONGEST_HEADER, _LONGEST_FRAME, _WINDOW = 16, 1 << 21, 1 << 20
_BLOCK_SIZES = {1: 192} | {n: 144 << n for n in range(2, 6)} | {n: 1 << n for n in range(8, 16)}
_BITS = {1: 8, 4: 16, 6: 24}
_MOST_FALSE_HEADERS = 3  # within one frame


class _Header(NamedTuple):
    """`number` counts samples if `variable`, else frames. It lies in bytes 4 to `after_number`."""

    variable: bool
    number: int
    samples: int
    channels: int
    bits: int | None
    after_number: int
    size: int


def _header(data: bytes) -> _Header | None:
    data = data.ljust(_LONGEST_HEADER, b"\0")
    size_code, rate_code, layout = data[2] >> 4, data[2] & 15, data[3] >> 4
    ones = 8 - (data[4] ^ 0xFF).bit_length()  # the number is coded like UTF-8
    if not size_code or layout > 10 or ones in (1, 8):
        return None
    number, after = data[4] & 0x7F >> ones, 4 + max(ones, 1)
    for byte in data[5:after]:
        number = number << 6 | byte & 0x3F
    end = after + {6: 1, 7: 2}.get(size_code, 0)
    samples = _BLOCK_SIZES.get(size_code) or int.from_bytes(data[after:end]) + 1
    end += {12: 1, 13: 2, 14: 2}.get(rate_code, 0)
    if header_crc(data[:end]) != data[end]:
        return None
    channels, bits = layout + 1 if layout < 8 else 2, _BITS.get(data[3] >> 1 & 7)
    return _Header(bool(data[1] & 1), number, samples, channels, bits, after, end + 1)


class SalvagedFlac:
    """Interleaved samples, missing wherever no sound frame has them. `lost` lists those ranges.

    `length` is the count of samples in each channel that the record's header states, if any.
    """

    def __init__(self, file: SourceFile, form: SignalFormat, channels: int, length: int) -> None:
        self._file, self._form, self._channels = file, form, channels
        self._firsts, self._places = array("q"), array("q")  # the latter: offset, size
        self.lost: list[tuple[int, int]] = []
        found, done = list(self._headers()), 0
        ends = [offset for offset, _ in found[1:]] + [file.size]
        sizes = Counter(header.samples for _, header in found[:-1] or found)
        for index, (offset, header) in enumerate(found):
            first = header.number * (1 if header.variable else sizes.most_common(1)[0][0])
            if first < done or 0 < length <= first:
                continue
            for end in ends[index : index + _MOST_FALSE_HEADERS + 1]:
                if self._decoded(offset, end - offset) is not None:
                    self._firsts.append(first)
                    self._places.extend((offset, end - offset))
                    self.lost += [(done, first)] if first > done else []
                    done = first + header.samples
                    break
        self.length = done  # it ends with its last sound frame
        self.lost += [(done, length)] if length > done else []

    def _headers(self) -> Iterator[tuple[int, _Header]]:
        for start in range(0, self._file.size, _WINDOW):
            data = self._file.peek(start, _WINDOW + _LONGEST_HEADER)
            for at in (match.start() for match in _SYNC.finditer(data, 0, _WINDOW + 1)):
                header = _header(data[at : at + _LONGEST_HEADER])
                if header and header.channels == self._channels:
                    yield start + at, header

    def _decoded(self, offset: int, size: int) -> Array | None:
        import soundfile

        frame = self._file.peek(offset, min(size, _LONGEST_FRAME))
        header, dtype = _header(frame[:_LONGEST_HEADER]), self._form.dtype
        if header is None or (bits := header.bits or self._form.bits) > self._form.bits:
            return None
        first = frame[:4] + b"\0" + frame[header.after_number : header.size - 1]
        form = STATED_RATE << 44 | header.channels - 1 << 41 | bits - 1 << 36 | header.samples
        info = max(header.samples, 16).to_bytes(2) * 2 + bytes(6) + form.to_bytes(8) + bytes(16)
        # What follows the frame may be a neighbour whose header is damaged, so its end is unknown.
        for end in _possible_ends(frame, header.size):
            stream = b"fLaC\x80\0\0\x22" + info + with_header(frame[:end], header.size, first)
            try:
                with uninterrupted(), soundfile.SoundFile(io.BytesIO(stream)) as sound:
                    values: Array = sound.read(header.samples, dtype.name, always_2d=True)
            except soundfile.SoundFileError:
                continue
            if len(values) == header.samples:
                return values >> 8 * dtype.itemsize - bits
        return None

    def read(self, offset: int, size: int) -> Array:
        width = self._channels * self._form.dtype.itemsize
        start, stop = offset // width, (offset + size) // width
        values = np.full((stop - start, self._channels), self._form.missing, self._form.dtype)
        for n in range(max(0, bisect_right(self._firsts, start) - 1), len(self._firsts)):
            if (first := self._firsts[n]) >= stop:
                break
            if (frame := self._decoded(*self._places[2 * n : 2 * n + 2])) is not None:
                part = frame[max(0, start - first) : stop - first]
                values[max(0, first - start) :][: len(part)] = part
        return values.reshape(-1).view(np.uint8)


def _possible_ends(data: bytes, header_size: int) -> Iterator[int]:
    """All of it; else each place that is within a bit of the next frame's first two bytes."""
    yield len(data)
    octets = np.frombuffer(data, np.uint8)
    wrong_bits = np.bitwise_count(octets[:-1] ^ 0xFF) + np.bitwise_count(octets[1:] ^ data[1])
    yield from (int(end) for end in np.flatnonzero(wrong_bits <= 1)[:200] if end > header_size)
