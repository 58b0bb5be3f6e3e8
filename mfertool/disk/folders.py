"""Make folders, and make what was renamed into them durable."""

import contextlib
import os
from pathlib import Path

from mfertool.disk.names import extended
from mfertool.disk.privacy import Privacy
from mfertool.disk.system import System


def make_folders(folder: Path, system: System, like: Path | None = None) -> list[Path]:
    """Returns those that were new, the deepest first.

    Each is no easier to enter than its counterpart: `like`, and the folders above that.
    """
    if os.path.isdir(extended(folder)) or folder == folder.parent:
        return []
    made = make_folders(folder.parent, system, like and like.absolute().parent)
    privacy = Privacy.of([like] if like else [], folder)
    try:
        system.make_folder(folder, privacy.folder_mode)
        if not system.dry and (mode := privacy.correction(os.stat(extended(folder)))):
            system.set_mode(folder, mode)
    except OSError:
        if not os.path.isdir(extended(folder)):  # else another worker was quicker
            remove_if_empty(made, system)
            raise
        return made
    return [folder, *made]


def remove_if_empty(folders: list[Path], system: System) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            system.remove_folder(folder)


def prune(root: Path, system: System) -> None:
    """Remove the empty folders of this tree."""
    remove_if_empty([Path(folder) for folder, _, _ in os.walk(root, topdown=False)], system)


class UnsyncedFolders:
    """Syncs each folder once for many files, and holds few at a time."""

    _MOST = 64

    def __init__(self, system: System) -> None:
        self._system, self._folders = system, set[Path]()

    def add(self, *folders: Path) -> None:
        self._folders.update(folders)
        if len(self._folders) > self._MOST:
            self.sync()

    def sync(self) -> None:
        while self._folders:
            self._system.sync_folder(self._folders.pop())
