"""Read FLAC files by range, through soundfile."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.base.errors import DataError, system_error
from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.names import for_c_library
from mfertool.model.samples import Array, DType

SUBTYPES = {8: "PCM_S8", 16: "PCM_16", 24: "PCM_24"}


class FlacStream:
    """A FLAC file read as plain interleaved samples of `dtype`."""

    def __init__(self, path: Path, dtype: DType) -> None:
        self._path, self._dtype = path, dtype
        with self._open() as sound:
            widths = {name: bits for bits, name in SUBTYPES.items()}
            self.bits = widths.get(sound.subtype, 99) if sound.format == "FLAC" else 99
            self.channels, self.frames = int(sound.channels), int(sound.frames)
        # soundfile scales every width to the full range of the type that is asked for.
        self._shift = 8 * self._dtype.itemsize - self.bits

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        import soundfile

        try:
            with open(self._path, "rb", buffering=0) as file:
                # Anything else would go to libsndfile's parsers of other formats.
                if file.read(4) != b"fLaC":
                    raise self._damaged("it does not begin with fLaC")
            with uninterrupted(), soundfile.SoundFile(for_c_library(self._path)) as sound:
                yield sound
        except soundfile.SoundFileError as error:
            raise self._damaged(getattr(error, "error_string", str(error)).rstrip(".")) from error
        except OSError as error:
            raise system_error(error, self._path, "read") from error

    def _damaged(self, reason: str) -> DataError:
        return DataError(
            f"the FLAC stream cannot be decoded ({reason}). Get a sound copy, or use "
            "convert --salvage for its intact frames.",
            "wfdb-bad-flac",
            path=self._path,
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
        with self._open() as sound:
            if first:
                sound.seek(first)
            values: Array = sound.read(count, self._dtype.name)
        if len(values) != count:
            raise self._damaged("it ends early")
        return values

    def read(self, offset: int, size: int) -> Array:
        width = self.channels * self._dtype.itemsize
        values = self._frames(offset // width, size // width).reshape(-1)
        return (values >> self._shift if self._shift else values).view(np.uint8)
