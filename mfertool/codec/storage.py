"""Where bytes come from: a file, or scattered stretches of one read as if they were joined."""

import os
import stat
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from mfertool.base.errors import DataError, UsageError, system_error
from mfertool.model.samples import Array

_PADDING, _STRAY_BYTES = b"\0\xff\x1a \r\n", 16


class Bytes(Protocol):
    def read(self, offset: int, size: int) -> Array:
        """Exactly `size` bytes as uint8."""


class SourceFile:
    """A file that is opened for each read: nothing to close, and any change to it is noticed."""

    __slots__ = ("identity", "path", "size")

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            status = path.stat()
        except OSError as error:
            raise system_error(error, path, "read") from error
        if not stat.S_ISREG(status.st_mode):
            raise UsageError("not a regular file. Use - to read from a pipe.", path=path)
        self.size = status.st_size
        self.identity = (status.st_size, status.st_mtime_ns)

    def read(self, offset: int, size: int) -> Array:
        data = np.empty(size, np.uint8)
        try:
            with open(self.path, "rb") as file:
                file.seek(offset)
                got = file.readinto(data.data)
                status = os.fstat(file.fileno())
        except OSError as error:
            raise system_error(error, self.path, "read") from error
        if got != size or (status.st_size, status.st_mtime_ns) != self.identity:
            raise DataError(
                "the file changed while it was being read. Try again when nothing writes to it.",
                "source changed",
                path=self.path,
            )
        return data

    def holds_data(self, start: int) -> bool:
        """Whether the rest of the file is more than padding and a few stray bytes."""
        count = 0
        while start < self.size and count <= _STRAY_BYTES:
            count += len(self.peek(start, ReadAhead.SIZE).translate(None, _PADDING))
            start += ReadAhead.SIZE
        return count > _STRAY_BYTES

    def peek(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes."""
        return self.read(offset, max(0, min(size, self.size - offset))).tobytes()


class Extents:
    """Stretches of a file in rising order. Evenly spaced ones of one size take a single row."""

    __slots__ = ("_ends", "_rows", "size")

    def __init__(self) -> None:
        self._rows = array("q")  # offset, size, stride, count
        self._ends = array("q")  # joined size after each row
        self.size = 0

    def add(self, offset: int, size: int, stride: int = 0, count: int = 1) -> None:
        self.size += size * count
        if self._rows and count == 1:
            last_offset, last_size, last_stride, last_count = self._rows[-4:]
            spacing = last_stride if last_count > 1 else offset - last_offset
            if size == last_size and offset == last_offset + spacing * last_count:
                self._rows[-2], self._rows[-1], self._ends[-1] = spacing, last_count + 1, self.size
                return
        self._rows.extend((offset, size, stride if count > 1 else size, count))
        self._ends.append(self.size)

    def rows(self) -> list[list[int]]:
        return [self._rows[index : index + 4].tolist() for index in range(0, len(self._rows), 4)]

    def locate(self, start: int, stop: int) -> Iterator[tuple[int, int, int, int]]:
        """The (offset, size, stride, count) rows that hold the joined bytes `start` to `stop`."""
        index = bisect_right(self._ends, start)
        while start < stop:
            offset, size, stride, count = self._rows[4 * index : 4 * index + 4]
            skipped, within = divmod(start - (self._ends[index] - size * count), size)
            whole = 0 if within else min(count - skipped, (stop - start) // size)
            taken = size if whole else min(size - within, stop - start)
            yield offset + skipped * stride + within, taken, stride if whole else taken, whole or 1
            start += taken * (whole or 1)
            if start == self._ends[index]:
                index += 1

    def joined_offset(self, offset: int) -> int:
        """How many of the joined bytes lie before `offset` in the file."""
        index = bisect_right(range(len(self._ends)), offset, key=lambda row: self._rows[4 * row])
        if index == 0:
            return 0
        first, size, stride, count = self._rows[4 * index - 4 : 4 * index]
        skipped, within = divmod(offset - first, stride)
        before = min(size * count, skipped * size + min(within, size))
        return self._ends[index - 1] - size * count + before


def strided_rows(data: Array, offset: int, size: int, stride: int, count: int) -> Array:
    """A view of `count` rows of `size` bytes that start `stride` apart."""
    return np.ndarray((count, size), np.uint8, data.data, offset, (stride, 1))


class Gathered:
    """The extents of a file as one run of bytes."""

    __slots__ = ("_extents", "_file")
    _SLACK = 1 << 20  # foreign bytes worth reading to save system calls

    def __init__(self, file: Bytes, extents: Extents) -> None:
        self._file, self._extents = file, extents

    def read(self, offset: int, size: int) -> Array:
        rows = list(self._extents.locate(offset, offset + size))
        first = rows[0][0]
        last, last_size, last_stride, last_count = rows[-1]
        span = last + last_stride * (last_count - 1) + last_size - first
        if span > 2 * size + self._SLACK:
            half = size // 2
            return np.concatenate([self.read(offset, half), self.read(offset + half, size - half)])
        data = self._file.read(first, span)
        if span == size:
            return data
        joined, position = np.empty(size, np.uint8), 0
        for start, width, stride, count in rows:
            found = strided_rows(data, start - first, width, stride, count)
            joined[position : position + width * count].reshape(count, width)[:] = found
            position += width * count
        return joined


class ReadAhead:
    """Serves many small reads of a file, mostly forward, from a few large ones."""

    __slots__ = ("data", "file", "start")
    SIZE = 1 << 16

    def __init__(self, file: SourceFile) -> None:
        self.file, self.data, self.start = file, b"", 0

    def at(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes."""
        at, held = offset - self.start, len(self.data)
        if at < 0 or (at + size > held and self.start + held < self.file.size):
            self.data, self.start, at = self.file.peek(offset, max(size, self.SIZE)), offset, 0
        return self.data[at : at + size]
