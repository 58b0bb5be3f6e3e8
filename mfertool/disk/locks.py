"""One holder at a time for a folder. The system lets go of the lock when its holder dies."""

import contextlib
import errno
import os
from pathlib import Path

from mfertool.disk.names import WINDOWS
from mfertool.disk.system import System

LOCK = ".mfertool-lock"


class Lock:
    """Raises BlockingIOError if another holds the folder, and OSError if the disk has no locks."""

    def __init__(self, folder: Path, system: System) -> None:
        self.folder, self._path, self._system = folder, folder / LOCK, system
        self._descriptor: int | None = system.open_or_create(self._path, 0o666)
        try:
            system.lock(self._descriptor)
            # A holder that has just ended removes the file, and a third may have made a new one.
            if not (system.dry or os.path.samestat(os.fstat(self._descriptor), self._path.stat())):
                raise FileNotFoundError
        except (BlockingIOError, FileNotFoundError):
            os.close(self._descriptor)
            raise BlockingIOError(errno.EAGAIN, "the folder is in use") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if (descriptor := self._descriptor) is None:
            return
        self._descriptor = None
        if WINDOWS:  # where an open file cannot be removed, by us or from under another holder
            os.close(descriptor)
        try:
            with contextlib.suppress(OSError):
                self._system.remove(self._path)
        finally:
            if not WINDOWS:
                os.close(descriptor)
