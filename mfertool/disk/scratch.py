"""Hidden working folders. Each is locked while its maker lives, and is swept when that has died."""

import contextlib
import errno
import os
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.locks import LOCK, Lock
from mfertool.disk.names import WINDOWS, extended, is_portable, lengthened, native
from mfertool.disk.paths import is_link
from mfertool.disk.system import System

_OURS = re.compile(r"\.mfertool-([0-9a-f]{12}|work|lock)")
_PROCESS_TOKEN = os.urandom(6).hex()  # process numbers repeat across the machines of a cluster
_own: set["Scratch"] = set()
_ENDED = ".mfertool-ended"
# It sees a scratch folder that is about to go.
Rescue = Callable[[Path], None]


def is_scratch(name: str) -> bool:
    return name[:1] == "." and bool(_OURS.fullmatch(name))


def _new_name(folder: Path) -> Path:
    return lengthened(folder / f".mfertool-{os.urandom(6).hex()}")


class Scratch:
    """A new hidden folder in `folder`. Once it is closed, nothing can be written through it."""

    def __init__(self, folder: Path, system: System) -> None:
        self._system = system
        self._lock: Lock | None = None
        while self not in _own:
            with uninterrupted():
                self.path = _new_name(folder)
                system.make_folder(self.path)
                _own.add(self)
                try:
                    self._lock = Lock(self.path, system)
                except (BlockingIOError, FileNotFoundError):  # another run's sweep was quicker
                    _own.remove(self)
                except OSError:  # where nothing can be locked, nothing is swept either
                    pass

    def close(self, rescue: Rescue | None = None) -> None:
        with uninterrupted():
            if self in _own:
                _own.remove(self)
                _discard(self.path, self._lock, self._system, rescue)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def allows(self, name: str) -> bool:
        """Whether this disk can hold a file of this recorded name."""
        return is_portable(name) or (not WINDOWS and self._try(name, lambda: True))

    def tells_names_apart(self) -> bool:
        """Whether names that differ in case or in their Unicode form are two. If in doubt, no."""
        twins = [self.path / native(name) for name in ("Aa\u00e9", "aAe\u0301")]
        return self._try("aA\u00e9", lambda: not any(map(os.path.lexists, twins)))

    def _try(self, name: str, question: Callable[[], bool]) -> bool:
        try:
            os.close(self._system.create(path := self.path / native(name), 0o600))
            answer = question() and (self._system.dry or native(name) in os.listdir(self.path))
            self._system.remove(path)
        except (OSError, UnicodeError):
            return False
        return answer


def own_part(scratch: Path) -> Path:
    """This worker's share of a run's scratch folder."""
    return scratch / f"{_PROCESS_TOKEN}-{os.getpid()}-{threading.get_ident()}"


def remove_tree(folder: Path, system: System, but: str = "") -> None:
    """For what lies in a scratch folder. Whatever cannot be removed is left to a later sweep."""
    with contextlib.suppress(OSError):
        for entry in list(os.scandir(extended(folder))):
            if entry.is_dir() and not is_link(entry):
                remove_tree(Path(entry), system)
            elif entry.name != but:
                with contextlib.suppress(OSError):
                    system.remove(Path(entry))
        system.remove_folder(folder)


def _discard(path: Path, lock: Lock | None, system: System, rescue: Rescue | None) -> None:
    """It is emptied under its lock, or a maker that was slow to take that would lose its files."""
    with contextlib.suppress(OSError):
        try:
            if set(os.listdir(path)) - {LOCK}:
                with contextlib.suppress(OSError):
                    # Windows renames no folder that has an open file.
                    if not (WINDOWS or system.dry):
                        system.move(path, moved := _new_name(path.parent))
                        path = moved  # so a worker that is still at work has lost its way in
                if rescue and not system.dry:
                    rescue(path)
                remove_tree(path, system, but=LOCK if lock and lock.folder == path else "")
        finally:
            if lock:
                lock.close()
        try:
            system.remove_folder(path)
        except OSError:
            if WINDOWS:  # a worker's open file keeps it there, so that worker is told
                os.close(system.create(path / _ENDED, 0o666))


def check_in_use(scratch: Path) -> None:
    """Raise if the run that made this folder has ended, though the folder is still there."""
    if WINDOWS and os.path.lexists(extended(scratch / _ENDED)):
        raise FileNotFoundError(errno.ENOENT, "the run has ended", str(scratch))


def close_own() -> None:
    """For an interrupt that came between making a folder and guarding it."""
    for scratch in list(_own):
        scratch.close()


def sweep(folder: Path, system: System, rescue: Rescue | None = None) -> None:
    """Remove what killed runs have left in this folder."""
    try:
        names = list(filter(is_scratch, os.listdir(extended(folder))))
    except OSError:
        return
    for path in (folder / name for name in names if not is_link(folder / name)):
        try:
            lock = Lock(folder if path.name == LOCK else path, system)
        except OSError:
            continue
        with contextlib.closing(lock):
            if path.name != LOCK:
                _discard(path, lock, system, rescue)
