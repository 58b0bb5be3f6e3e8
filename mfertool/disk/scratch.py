"""Hidden working folders and locks. The system lets go of each when its holder dies."""

import contextlib
import os
import re
import sys
from pathlib import Path

from mfertool.disk.interrupts import uninterrupted

PREFIX = ".mfertool-"
_OURS = re.compile(r"\.mfertool-([0-9a-f]{12}|work|lock)")
_own: dict[Path, int | None] = {}


def is_scratch(name: str) -> bool:
    return bool(_OURS.fullmatch(name))


def take_lock(descriptor: int) -> None:
    """Raises OSError if another has it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _hold(path: Path) -> int:
    descriptor = os.open(
        path, os.O_RDONLY | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
    )
    try:
        take_lock(descriptor)
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise FileNotFoundError
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def make(folder: Path) -> Path:
    """A new hidden folder, which is this process's until `remove`."""
    while True:
        path = folder / f"{PREFIX}{os.urandom(6).hex()}"
        with uninterrupted():
            path.mkdir()
            _own[path] = None
            try:
                _own[path] = _hold(path)
            except (BlockingIOError, FileNotFoundError):  # another run's sweep was quicker
                del _own[path]
                continue
            except OSError:  # where folders cannot be locked, none is swept either
                pass
        return path


def remove(path: Path) -> None:
    with uninterrupted():
        try:
            path.rmdir()
        except OSError:
            import shutil

            shutil.rmtree(path, ignore_errors=True)
        if (descriptor := _own.pop(path, None)) is not None:
            os.close(descriptor)


def remove_own() -> None:
    """For an interrupt that came between making a folder and guarding it."""
    for path in list(_own):
        remove(path)


def sweep(folder: Path) -> None:
    """Remove what killed runs have left in this folder: all that no live process holds."""
    with contextlib.suppress(OSError):
        for path in [folder / n for n in os.listdir(folder) if n[:1] == "." and is_scratch(n)]:
            with contextlib.suppress(OSError):
                descriptor = _hold(path)
                try:
                    remove(path) if path.is_dir() else path.unlink()
                finally:
                    os.close(descriptor)
