"""Find the sources among folders, files and patterns; a WFDB record counts once."""

import contextlib
import glob
import os
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import MfertoolError, UsageError, system_error
from mfertool.base.staging import STAGING_PREFIX
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import identify, locate, member_names, named_like_a_recording


class Found(NamedTuple):
    """`folder` is where it goes in a mirror of the tree. `named` files were asked for by name."""

    path: Path
    folder: Path
    named: bool
    error: UsageError | None = None

    def is_recording(self) -> bool:
        """Whether it is one, or should be one and so must not be passed over."""
        if self.error is not None or named_like_a_recording(self.path.name):
            return True
        try:
            return self.path.is_file() and identify(self.path).format is not None
        except MfertoolError:
            return True


def expand(arguments: Sequence[str]) -> list[str]:
    """Expand the patterns that no shell has: quoted ones, which also escape its length limit."""
    expanded = []
    for argument in arguments:
        is_pattern = any(mark in argument for mark in "*?[") and not os.path.lexists(argument)
        expanded += (is_pattern and sorted(glob.glob(argument, recursive=True))) or [argument]
    return expanded


def _identity(folder: Path) -> object:
    with contextlib.suppress(OSError):
        status = folder.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(folder)


def walk_folders(
    root: Path, skip: Path | None = None, seen: set[object] | None = None
) -> Iterator[tuple[Path, list[str], UsageError | None]]:
    """Each folder once, with its sorted file names. Links are followed after the real folders."""
    seen = set() if seen is None else seen
    if skip is not None:
        seen.add(_identity(skip))
    waiting = deque([root])
    while waiting:
        folder = waiting.popleft()
        if (identity := _identity(folder)) in seen:
            continue
        seen.add(identity)
        files, folders, links = list[str](), list[str](), list[str]()
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if not entry.name.startswith(STAGING_PREFIX):
                        is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
                        kind = files if not is_folder else links if entry.is_symlink() else folders
                        kind.append(entry.name)
        except OSError as error:
            yield folder, [], system_error(error, folder, "read")
            continue
        waiting.extendleft(folder / name for name in sorted(folders, reverse=True))
        waiting.extend(folder / name for name in sorted(links))
        yield folder, sorted(files), None


def _without_members(folder: Path, names: list[str]) -> list[str]:
    """Leave out the signal files, annotation files and segments of the records among `names`."""
    members = {member for name in names for member in member_names(folder / name, ReadOptions())}
    return [name for name in names if name not in members]


def discover(arguments: Sequence[Path], skip: Path | None = None) -> Iterator[Found]:
    """Files come first, by folder. One source folder is mirrored; several keep their names."""
    folders: list[Path] = []
    named: dict[Path, dict[str, None]] = {}
    for path in arguments:
        if os.path.isdir(path):
            folders.append(path)
            continue
        try:
            path = locate(path)
            named.setdefault(path.parent, {})[path.name] = None
        except UsageError as error:
            yield Found(path, Path(), True, error)
    for folder, names in named.items():
        yield from (
            Found(folder / name, Path(), True) for name in _without_members(folder, list(names))
        )
    seen: set[object] = set()
    for root in folders:
        top = Path(os.path.basename(os.path.abspath(root)) if len(arguments) > 1 else "")
        for folder, files, problem in walk_folders(root, skip, seen):
            mirrored = top / folder.relative_to(root)
            if problem is not None:
                yield Found(folder, mirrored, False, problem)
            asked = named.get(folder, {})
            for name in _without_members(folder, files):
                if name not in asked:
                    yield Found(folder / name, mirrored, False)
