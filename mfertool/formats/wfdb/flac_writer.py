"""Write a FLAC signal file on several cores.

libsndfile encodes on one. But no FLAC frame depends on another, so each chunk is encoded as a
stream of its own, and its frames get the numbers that they have in the whole. The file is the one
that a single encoder makes, byte for byte. The layouts are those of RFC 9639.
"""

import hashlib
import io
import os
import stat
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.codec.flac import FORM_AND_LENGTH, LENGTH_BITS, SUBTYPES
from mfertool.codec.pipeline import spread
from mfertool.disk.interrupts import uninterrupted
from mfertool.formats.wfdb.signal_formats import SignalFormat
from mfertool.model.samples import Array

BLOCK = 4096  # samples of each channel in a frame
STATED_RATE = 96000  # what WFDB asks for, whatever the true rate
_SYNC = b"\xff\xf8"
_CRC_8, _CRC_16 = 0x107, 0x18005
# Places in the stream's head.
_BLOCK_SIZES, _FRAME_SIZES, _MD5 = slice(8, 12), slice(12, 18), slice(26, 42)


class _Piece(NamedTuple):
    head: bytes
    frames: list[bytes]


class _Stream(io.BytesIO):
    """Notes the frames, which the encoder writes one at a time after the head."""

    def __init__(self) -> None:
        super().__init__()
        self.frames: list[bytes] = []

    def write(self, data: Any) -> int:
        if self.tell() >= _MD5.stop and data[:2] == _SYNC:
            self.frames.append(data)
            return len(data)
        return super().write(data)


def _remainder(value: int, polynomial: int) -> int:
    width = polynomial.bit_length()
    while (excess := value.bit_length() - width) >= 0:
        value ^= polynomial << excess
    return value


def _product(a: int, b: int) -> int:
    """Of two polynomials, modulo that of the CRC-16."""
    total = 0
    while b:
        lowest = b & -b
        total ^= a * lowest
        b ^= lowest
    return _remainder(total, _CRC_16)


@cache
def _shift(size: int) -> int:
    """The factor by which `size` further bytes change what earlier ones add to a CRC-16."""
    return _product(_shift(size // 2), _shift(size - size // 2)) if size > 1 else 1 << 8 * size


def _coded(number: int) -> bytes:
    """A frame's number, coded like UTF-8 but without its bounds."""
    if number < 0x80:
        return bytes([number])
    more = (number.bit_length() - 2) // 5
    first = 0xFF80 >> more & 0xFF | number >> 6 * more
    return bytes([first, *(0x80 | number >> 6 * n & 0x3F for n in reversed(range(more)))])


def header_crc(header: bytes) -> int:
    return _remainder(int.from_bytes(header) << 8, _CRC_8)


def with_header(frame: bytes, size: int, header: bytes) -> bytes:
    """The frame with `header` and its CRC in place of its first `size` bytes.

    A CRC is linear, so the frame's own is mended, and its body is not read again.
    """
    header += bytes([header_crc(header)])
    change = int.from_bytes(header) ^ int.from_bytes(frame[:size])
    crc = int.from_bytes(frame[-2:]) ^ _product(change, _shift(len(frame) - size))
    return b"".join((header, memoryview(frame)[size:-2], crc.to_bytes(2)))


def renumbered(frame: bytes, old: int, new: int) -> bytes:
    after = 4 + len(_coded(old))
    end = after + {6: 1, 7: 2}.get(frame[2] >> 4, 0)  # a short last frame states its length
    return with_header(frame, end + 1, frame[:4] + _coded(new) + frame[after:end])


def _encode(signal_format: SignalFormat, channels: int, placed: tuple[int, Array]) -> _Piece:
    import soundfile

    (first, values), stream = placed, _Stream()
    shift, subtype = 8 * values.itemsize - signal_format.bits, SUBTYPES[signal_format.bits]
    with (
        uninterrupted(),  # an interrupt cannot get out of libsndfile's calls to Python
        soundfile.SoundFile(stream, "w", STATED_RATE, channels, subtype, format="FLAC") as sound,
    ):
        sound.buffer_write(values << shift if shift else values, values.dtype.name)
    head, frames = stream.getvalue(), stream.frames
    sizes = [len(frame) for frame in frames]
    whole_blocks = head[_BLOCK_SIZES] == BLOCK.to_bytes(2) * 2 and first % BLOCK == 0
    frame_for_each = len(frames) == -(-len(values) // (channels * BLOCK))
    stated = head[_FRAME_SIZES]
    sizes_agree = bool(sizes) and stated == min(sizes).to_bytes(3) + max(sizes).to_bytes(3)
    if not (whole_blocks and frame_for_each and sizes_agree):
        raise RefusedError(
            f"libsndfile {soundfile.__libsndfile_version__} cuts FLAC into other frames than "
            "expected. Install soundfile from its wheel, or use --to wfdb."
        )
    if first:
        frames = [renumbered(frame, n, first // BLOCK + n) for n, frame in enumerate(frames)]
    return _Piece(head, frames)


def _signed_bytes(values: Array, bits: int) -> Array:
    """The samples as FLAC's MD5 takes them."""
    little = values.astype(values.dtype.newbyteorder("<"), copy=False)
    return np.ascontiguousarray(little.view(np.uint8).reshape(len(values), -1)[:, : bits // 8])


def write_flac(
    file: BinaryIO, chunks: Iterable[Array], signal_format: SignalFormat, channels: int
) -> None:
    """Each chunk of interleaved samples but the last must be a whole number of `BLOCK`s."""
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):  # a dry run, which only checks samples
        deque(chunks, 0)
        return
    head, sizes, length = bytearray(), list[int](), 0
    signature = hashlib.md5(usedforsecurity=False)

    def placed() -> Iterator[tuple[int, Array]]:
        nonlocal length
        for values in chunks:
            yield length, values
            signature.update(_signed_bytes(values, signal_format.bits).data)
            length += len(values) // channels

    def append(piece: _Piece) -> None:
        if not head:
            head.extend(piece.head)
            file.write(head)
        file.write(b"".join(piece.frames))
        seen = [*sizes, *map(len, piece.frames)]
        sizes[:] = min(seen), max(seen)

    spread(placed(), partial(_encode, signal_format, channels), append)
    form = int.from_bytes(head[FORM_AND_LENGTH]) >> LENGTH_BITS << LENGTH_BITS
    head[_FRAME_SIZES] = b"".join(size.to_bytes(3) for size in sizes)
    head[FORM_AND_LENGTH] = (form | (0 if length >> LENGTH_BITS else length)).to_bytes(8)
    head[_MD5] = signature.digest()
    file.seek(0)
    file.write(head)
    file.seek(0, io.SEEK_END)
