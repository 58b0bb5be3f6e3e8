"""The thin layer: each call that changes a disk. A dry run gets one that changes nothing."""

import contextlib
import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from mfertool.disk.names import WINDOWS, extended
from mfertool.disk.paths import real

# In text mode, Microsoft's C library cuts a final 1Ah off a file that is merely opened.
_READ_WRITE = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOFOLLOW", 0)
# On Windows, a virus scanner or an indexer holds a new file open for a moment.
_PAUSES = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0) if WINDOWS else ()


def retried(
    call: Callable[[], object],
    pauses: Sequence[float] = _PAUSES,
    sleep: Callable[[float], object] = time.sleep,
) -> None:
    """Call again after each pause, for as long as access is denied."""
    for pause in pauses:
        try:
            call()
            return
        except PermissionError:
            sleep(pause)
    call()


def _unprotect(path: Path) -> None:
    """Windows neither removes nor replaces a read-only file."""
    if WINDOWS:
        with contextlib.suppress(OSError):
            os.chmod(extended(path), stat.S_IWRITE)


class System:
    """Tests swap these methods for ones that fail or die."""

    dry = False

    def create(self, path: Path, mode: int) -> int:
        return os.open(extended(path), _READ_WRITE | os.O_EXCL, mode)

    def open_or_create(self, path: Path, mode: int) -> int:
        return os.open(extended(path), _READ_WRITE, mode)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        return os.write(descriptor, data)

    def truncate(self, descriptor: int, size: int) -> None:
        os.ftruncate(descriptor, size)

    def send(self, descriptor: int, start: int, size: int) -> None:
        """Begin to write back, so that the sync at the end has little to wait for."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # it is only advice
                os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)

    def sync(self, descriptor: int) -> None:
        if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
            import fcntl

            with contextlib.suppress(OSError):  # a share has no such call
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
        os.fsync(descriptor)

    def sync_folder(self, folder: Path) -> None:
        """Make renames durable. Windows and some network disks cannot, and need not."""
        with contextlib.suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def lock(self, descriptor: int) -> None:
        """Raises BlockingIOError if another has it. The lock ends with its process."""
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError as error:
                raise BlockingIOError(errno.EAGAIN, error.strerror) from error
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def move(self, source: Path, target: Path) -> None:
        """Raises FileExistsError, and replaces nothing."""
        if not WINDOWS:  # where renaming never replaces
            try:
                os.link(source, target, follow_symlinks=False)
            except OSError:  # a folder, a disk without links, or a name that is taken
                if os.path.lexists(target):
                    raise FileExistsError(errno.EEXIST, "", str(target)) from None
            else:
                os.unlink(source)
                return
        retried(lambda: os.rename(extended(source), extended(target)))

    def replace(self, source: Path, target: Path) -> None:
        _unprotect(target)
        retried(lambda: os.replace(extended(source), extended(target)))

    def link(self, source: Path, target: Path) -> None:
        os.link(extended(real(source)), extended(target))

    def symlink(self, text: str, path: Path) -> None:
        os.symlink(text, extended(path), os.path.isdir(path.parent / text))

    def remove(self, path: Path) -> None:
        _unprotect(path)
        retried(lambda: os.unlink(extended(path)))

    def make_folder(self, path: Path, mode: int = 0o777) -> None:
        os.mkdir(extended(path), mode)

    def remove_folder(self, path: Path) -> None:
        """Only an empty one."""
        os.rmdir(extended(path))

    def set_mode(self, path: Path, mode: int) -> None:
        with contextlib.suppress(OSError):  # some disks have no permissions
            os.chmod(extended(path), mode)

    def set_time(self, path: Path, nanoseconds: int) -> None:
        with contextlib.suppress(OSError, NotImplementedError, OverflowError):
            follow = not os.path.islink(path)
            os.utime(extended(path), ns=(nanoseconds, nanoseconds), follow_symlinks=follow)


class DrySystem(System):
    """What is written goes nowhere."""

    dry = True

    def create(self, path: Path, mode: int) -> int:
        return os.open(os.devnull, os.O_RDWR)

    def _nothing(self, *arguments: object, **keywords: object) -> None:
        pass

    open_or_create = create
    truncate = send = sync = sync_folder = lock = move = replace = link = symlink = _nothing
    remove = make_folder = remove_folder = set_mode = set_time = _nothing


REAL, DRY = System(), DrySystem()
