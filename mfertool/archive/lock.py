"""One run at a time in a folder. The system lets go of the lock when its holder dies."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from mfertool.base.errors import UsageError, system_error
from mfertool.disk.scratch import PREFIX, take_lock


@contextlib.contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    path = folder / f"{PREFIX}lock"
    busy = UsageError("another run is writing here. Wait for it to end.", "folder in use", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise system_error(error, folder, "write") from error
    try:
        take_lock(descriptor)
        # A run that has just ended removes the file that we opened, and a third may make a new one.
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise FileNotFoundError(errno.ENOENT, "")
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK, errno.ENOENT):
            raise busy from None
        raise system_error(error, folder, "lock") from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)
        if sys.platform == "win32":  # there an open file cannot be removed, by us or from others
            with contextlib.suppress(OSError):
                path.unlink()
