"""Whether two paths are one. They are if any evidence says so."""

import os
import stat
from collections.abc import Callable
from pathlib import Path

from mfertool.disk.names import WINDOWS, extended, folded, plain_form

AnyPath = str | os.PathLike[str]
_JUNCTION = 0xA0000003


def real(path: AnyPath) -> str:
    if not WINDOWS:
        return os.path.realpath(path)
    try:
        return plain_form(os.path.realpath(extended(os.fspath(path))))
    except OSError:  # some drivers give no final name, or none that is long
        folder, name = os.path.split(plain_form(os.path.abspath(path)))
        return os.path.join(real(folder), name) if name else folder


def folders_above(real_path: str) -> list[str]:
    """The nearest first."""
    found = []
    while (parent := os.path.dirname(real_path)) != real_path:
        found.append(real_path := parent)
    return found


def is_link(path: AnyPath) -> bool:
    """A symbolic link, or a Windows junction, which Python takes for a folder."""
    if isinstance(path, os.DirEntry) and not WINDOWS:
        return path.is_symlink()
    try:
        status = os.lstat(path)
    except OSError:
        return False
    return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION


def same(a: AnyPath, b: AnyPath) -> bool:
    """Whether both exist, and are one file or folder."""
    return _same(real(a), real(b))


def _same(a: str, b: str) -> bool:
    try:
        first, second = os.stat(a), os.stat(b)
        if a == b or (first.st_ino and os.path.samestat(first, second)):
            return True
        # An exFAT driver or a share may give each spelling of a name a number of its own.
        (folder, name), (other_folder, other) = os.path.split(a), os.path.split(b)
        if not name or folded(name) != folded(other) or not _same(folder, other_folder):
            return False
        return name == other or not {name, other} <= set(os.listdir(folder))
    except OSError:
        return False


def is_standard_input(path: AnyPath) -> bool:
    try:
        status = os.fstat(0)
        is_file = stat.S_ISREG(status.st_mode) and status.st_ino != 0
        return is_file and os.path.samestat(status, os.stat(path))
    except OSError:
        return False


def lies_in(path: AnyPath, folder: AnyPath) -> bool:
    """Whether `path` is that folder or is within it, however either is reached."""
    path, folder = real(path), real(folder)
    alike = _same if os.path.exists(folder) else _may_become_one
    return any(each == folder or alike(each, folder) for each in (path, *folders_above(path)))


def _may_become_one(a: str, b: str) -> bool:
    """No disk can be asked about a name that it does not have yet."""
    first, second = ([folded(part.rstrip(". ")) for part in Path(p).parts] for p in (a, b))
    return first == second


def is_folder(folder: Path) -> Callable[[Path], bool]:
    """A test for that folder, however it is reached, that is quick for all others."""
    if not folder.is_dir():
        return lambda other: False
    status, name = folder.stat(), folded(os.path.basename(real(folder)))

    def test(other: Path) -> bool:
        try:
            alike = os.path.samestat(other.stat(), status) or folded(other.name) == name
        except OSError:
            return False
        return alike and same(other, folder)

    return test
