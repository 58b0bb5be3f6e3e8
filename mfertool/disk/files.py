"""Open files for writing: a new one, and a journal."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mfertool.base.errors import system_error
from mfertool.disk.privacy import Privacy
from mfertool.disk.system import System

_SEND_BYTES, _TAIL_BYTES = 8 << 20, 1 << 16


class _File(io.FileIO):
    def __init__(self, descriptor: int, system: System) -> None:
        super().__init__(descriptor, "r+")
        self._system, self._unsent = system, 0

    def write(self, data: Any) -> int:
        size = self._system.write(self.fileno(), data)
        self._unsent += size
        if self._unsent > _SEND_BYTES:
            self.send()
        return size

    def send(self) -> None:
        self._system.send(self.fileno(), max(0, self.tell() - self._unsent), self._unsent)
        self._unsent = 0


def _restrict(descriptor: int, path: Path, privacy: Privacy, system: System) -> None:
    if mode := privacy.correction(os.fstat(descriptor)):
        system.set_mode(path, mode)


class NewFile(io.BufferedRandom):
    """It is written and synced through one descriptor, and never opened for writing again."""

    def __init__(self, path: Path, privacy: Privacy, system: System) -> None:
        self._file, self._system = _File(system.create(path, privacy.mode), system), system
        super().__init__(self._file)
        _restrict(self.fileno(), path, privacy, system)

    def send(self) -> None:
        """Start it on its way to the disk. Files that go together are synced almost at once."""
        self.flush()
        self._file.send()

    def seal(self) -> None:
        with self:
            self.flush()
            self._system.sync(self.fileno())


class Journal:
    """Appends lines, each whole or not at all."""

    def __init__(self, path: Path, privacy: Privacy, system: System) -> None:
        self._path, self._system = path, system
        with self._writing():
            self._file = _File(system.open_or_create(path, privacy.mode), system)
            if not self._file.seek(0, os.SEEK_END):
                _restrict(self._file.fileno(), path, privacy, system)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise system_error(error, self._path, "write") from error

    def unended(self) -> bytes:
        """What follows the last line end."""
        end, tail = self._file.seek(0, os.SEEK_END), b""
        while end and b"\n" not in tail:
            start = self._file.seek(max(0, end - _TAIL_BYTES))
            tail, end = self._file.read(end - start) + tail, start
        return tail.rpartition(b"\n")[2]

    def drop(self, size: int) -> None:
        """Take off the last bytes."""
        with self._writing():
            self._system.truncate(self._file.fileno(), self._file.seek(0, os.SEEK_END) - size)

    def append(self, lines: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        with self._writing():
            try:
                while lines:
                    lines = lines[self._file.write(lines) :]
            except OSError:
                with contextlib.suppress(OSError):
                    self._system.truncate(self._file.fileno(), size)
                raise

    def sync(self) -> None:
        with self._writing():
            self._system.sync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
