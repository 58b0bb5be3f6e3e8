"""Parse each lead's digits as they stream by, into a store that spills to a temporary file."""

import threading
import weakref

import numpy as np

from mfertool.disk.temporary import no_room, spool
from mfertool.model.samples import Array, Samples

_IN_MEMORY, _LONGEST_DIGIT = 4 << 20, 18
_TO_SPACES = bytes.maketrans(b"\t\r\n", b"   ")


class Store:
    """32-bit values of all the leads of one file, one lead after another."""

    def __init__(self) -> None:
        self._file = spool(_IN_MEMORY)
        weakref.finalize(self, self._file.close)
        self._lock, self.length = threading.Lock(), 0

    def add(self, values: Array) -> None:
        try:
            self._file.write(values.astype(np.int32).tobytes())
        except OSError as error:
            raise no_room(error) from error
        self.length += len(values)

    def read(self, start: int, stop: int) -> Array:
        with self._lock:
            self._file.seek(4 * start)
            return np.frombuffer(self._file.read(4 * (stop - start)), np.int32)


class Digits(Samples):
    """The sink for one `digits` element, and then its samples. `problem` says why they are not."""

    def __init__(self, store: Store) -> None:
        super().__init__(np.int16, 0)
        self.problem = "are cut short"
        self._store, self._first = store, store.length
        self._unfinished, self._sound = b"", True

    def write(self, text: str) -> None:
        data = self._unfinished + text.encode().translate(_TO_SPACES)
        whole, _, self._unfinished = data.rpartition(b" ")
        try:
            if self._sound:
                self._add(whole)
        except ValueError:
            self._sound, self.problem = False, "are not all whole numbers of up to 32 bits"
        self._unfinished = self._unfinished[: _LONGEST_DIGIT + 1]

    def close(self) -> None:
        self.write(" ")
        self.problem = "" if self._sound else self.problem

    def _add(self, data: bytes) -> None:
        interrupted = self._store.length != self._first + self.length  # by digits within digits
        if interrupted or len(self._unfinished) > _LONGEST_DIGIT:
            raise ValueError
        if not len(values := _integers(data)):
            return
        reach = max(int(values.max()), -1 - int(values.min()))
        if reach >= 2**31:
            raise ValueError
        if reach >= 2**15:
            self.dtype = np.dtype(np.int32)
        self._store.add(values)
        self.length += len(values)

    def read(self, start: int, stop: int) -> Array:
        return self._store.read(self._first + start, self._first + stop).astype(self.dtype)


def _integers(data: bytes) -> Array:
    if data.translate(None, b"0123456789+- "):
        raise ValueError
    if not data.strip():
        return np.empty(0, np.int64)
    return np.loadtxt([data.decode()], np.int64, comments=None, ndmin=1)
