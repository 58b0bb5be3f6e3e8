"""Read FLAC files by range, through soundfile."""

import io
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from mfertool.base.errors import DataError
from mfertool.codec.storage import SourceFile
from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.names import for_c_library
from mfertool.model.samples import Array, DType

SUBTYPES = {8: "PCM_S8", 16: "PCM_16", 24: "PCM_24"}
# In a stream's head (RFC 9639): the rate, the channels, the bits and, last, the length.
FORM_AND_LENGTH, LENGTH_BITS = slice(18, 26), 36
_HEAD = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_SHORT_SAMPLES = 1 << 17
_SHORT_BYTES = 4 * _SHORT_SAMPLES


def _decode(source: str | bytes | io.BytesIO, first: int, count: int, dtype: DType) -> Array:
    import soundfile

    with uninterrupted(), soundfile.SoundFile(source) as sound:
        if first:
            sound.seek(first)
        values: Array = sound.read(count, dtype.name, always_2d=True)
    return values


@lru_cache(maxsize=2)  # twelve leads take two streams
def _decoded_whole(data: bytes, count: int, dtype: DType) -> Array | None:
    """Opening, verifying and the restore file each read the disk. Equal bytes are decoded once."""
    import soundfile

    try:
        values = _decode(io.BytesIO(data), 0, count, dtype)
    except soundfile.SoundFileError:
        return None
    return values if len(values) == count else None


class FlacStream:
    """A FLAC file read as plain interleaved samples of `dtype`."""

    def __init__(self, path: Path, dtype: DType) -> None:
        self._file, self._dtype = SourceFile(path), dtype
        # Setting up a decoder takes as long as decoding a short stream, so this is read here.
        stated = int.from_bytes(self._beginning(FORM_AND_LENGTH.stop)[FORM_AND_LENGTH])
        self.channels, self.bits = 1 + (stated >> 41 & 7), 1 + (stated >> LENGTH_BITS & 31)
        self.frames = stated % (1 << LENGTH_BITS) or 1 << LENGTH_BITS  # 0 is for "not known"
        if self.bits not in SUBTYPES:
            raise self._damaged(f"it has {self.bits} bits")
        # soundfile scales every width to the full range of the type that is asked for.
        self._shift = 8 * self._dtype.itemsize - self.bits

    def _beginning(self, size: int) -> bytes:
        """Any other file than FLAC would go to libsndfile's parsers of other formats."""
        head = self._file.peek(0, size)
        if len(head) < FORM_AND_LENGTH.stop or not _HEAD.match(head):
            raise self._damaged("it does not begin with fLaC and its STREAMINFO")
        return head

    def _damaged(self, reason: str) -> DataError:
        return DataError(
            f"the FLAC stream cannot be decoded ({reason}). Get a sound copy, or use "
            "convert --salvage for its intact frames.",
            "wfdb-bad-flac",
            path=self._file.path,
        )

    def readable_frames(self) -> int:
        """The stated length is no proof: find how far the stream can really be read."""
        if self.can_read(self.frames - 1):
            return self.frames
        readable, beyond = 0, self.frames
        while beyond - readable > 1:
            middle = (readable + beyond) // 2
            readable, beyond = (middle, beyond) if self.can_read(middle - 1) else (readable, middle)
        return readable

    def can_read(self, frame: int) -> bool:
        try:
            self._frames(frame, 1)
        except DataError:
            return False
        return True

    def _frames(self, first: int, count: int) -> Array:
        import soundfile

        is_short = self.frames * self.channels <= _SHORT_SAMPLES
        data = self._beginning(_SHORT_BYTES if is_short else FORM_AND_LENGTH.stop)
        whole = _decoded_whole(data, self.frames, self._dtype) if is_short else None
        try:
            if whole is None:  # of a damaged stream, too, a range may be sound
                values = _decode(for_c_library(self._file.path), first, count, self._dtype)
                self._file.read(0, 0)  # which notices a change meanwhile
            else:
                values = whole[first : first + count].copy()
        except soundfile.SoundFileError as error:
            raise self._damaged(getattr(error, "error_string", str(error)).rstrip(".")) from error
        if values.shape != (count, self.channels):
            raise self._damaged("it ends early")
        return values

    def read(self, offset: int, size: int) -> Array:
        width = self.channels * self._dtype.itemsize
        values = self._frames(offset // width, size // width).reshape(-1)
        return (values >> self._shift if self._shift else values).view(np.uint8)
