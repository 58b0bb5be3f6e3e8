"""Find the sources among folders, files and patterns; a WFDB record counts once."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from mfertool.base.errors import MfertoolError, UsageError, system_error
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.disk.scratch import is_scratch
from mfertool.formats.sources import (
    has_namesake,
    identify,
    locate,
    member_names,
    named_like_a_recording,
)

Kind = Literal["file", "member", "folder", "link"]


class Found(NamedTuple):
    """`origin` is its path in a mirror of the tree. `named` files were asked for by name.

    A `member` is a file of a recording that another file names.
    """

    path: Path
    origin: str
    named: bool = False
    kind: Kind = "file"
    error: UsageError | None = None

    def is_recording(self, doubtful: ReadOptions | None = None) -> bool:
        """Whether it is one, or should be one and so must not be passed over.

        Files of a kind that is mostly something else count only with options to read them by.
        """
        if self.kind != "file":
            return False
        if self.error is not None or named_like_a_recording(self.path.name):
            return True
        try:
            found = identify(self.path).format if self.path.is_file() else None
            if found is None or found.evident is None:
                return found is not None
            if doubtful is None or not (
                self.named or found.evident(SourceFile(self.path), doubtful)
            ):
                return False
            return not has_namesake(self.path)  # beside a recording, it is that one's export
        except MfertoolError:
            return True


class Listing(NamedTuple):
    """A folder's files, sorted, with the links to folders that are not followed."""

    folder: Path
    names: list[str]
    error: UsageError | None = None


def expand(arguments: Sequence[str]) -> list[str]:
    """Expand the patterns that no shell has: quoted ones, which also escape its length limit."""
    import glob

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
    root: Path,
    skip: Path | None = None,
    seen: set[object] | None = None,
    *,
    follow_links: bool = True,
    pruned: Callable[[Path], bool] = lambda folder: False,
) -> Iterator[Listing]:
    """Each folder once. Links are followed after the real folders."""
    seen = set() if seen is None else seen
    if skip is not None:
        seen.add(_identity(skip))
    waiting = deque([root])
    while waiting:
        folder = waiting.popleft()
        if (identity := _identity(folder)) in seen or (folder != root and pruned(folder)):
            continue
        if follow_links:  # else no folder can come twice, and memory stays flat
            seen.add(identity)
        files, folders, links = list[str](), list[str](), list[str]()
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if entry.is_symlink():
                        (links if follow_links and os.path.isdir(entry) else files).append(
                            entry.name
                        )
                    elif not (entry.name[0] == "." and is_scratch(entry.name)):
                        (folders if entry.is_dir() else files).append(entry.name)
        except OSError as error:
            yield Listing(folder, [], system_error(error, folder, "read"))
            continue
        waiting.extendleft(folder / name for name in sorted(folders, reverse=True))
        waiting.extend(folder / name for name in sorted(links))
        yield Listing(folder, sorted(files))


class Discovery:
    """Files come first, by folder. One source folder is mirrored; several keep their names.

    With `everything`, folders are listed too, and links are not followed.
    """

    def __init__(
        self,
        arguments: Sequence[Path],
        reading: ReadOptions = ReadOptions(),  # noqa: B008 - a tuple
        *,
        skip: Path | None = None,
        exclude: Sequence[str] = (),
        everything: bool = False,
    ) -> None:
        self._arguments, self._reading, self._skip = arguments, reading, skip
        self._patterns, self._everything = [pattern.strip("/") for pattern in exclude], everything
        self.excluded = 0
        self.empty: list[Path] = []  # source folders with no file in them at all

    def __iter__(self) -> Iterator[Found]:
        folders: list[Path] = []
        named: dict[Path, dict[str, None]] = {}
        for path in self._arguments:
            if os.path.isdir(path):
                folders.append(path)
                continue
            try:
                path = locate(path)
                named.setdefault(path.parent, {})[path.name] = None
            except UsageError as error:
                yield Found(path, path.name, True, error=error)
        for folder, names in named.items():
            yield from self._files(folder, "", list(names), named=True)
        seen: set[object] = set()
        for root in folders:
            yield from self._tree(root, named, seen)

    def _tree(
        self, root: Path, named: dict[Path, dict[str, None]], seen: set[object]
    ) -> Iterator[Found]:
        top = Path(os.path.basename(os.path.abspath(root)) if len(self._arguments) > 1 else "")
        empty, excluded = _identity(root) not in seen, self.excluded

        def origin(folder: Path) -> str:
            return (top / folder.relative_to(root)).as_posix()

        for folder, files, problem in walk_folders(
            root,
            self._skip,
            seen,
            follow_links=not self._everything,
            pruned=lambda folder: self._excludes(origin(folder)),
        ):
            empty, here = empty and not (files or problem), origin(folder)
            if problem is not None:
                yield Found(folder, here, error=problem)
            elif self._everything:
                yield Found(folder, here, kind="folder")
            asked = named.get(folder, {})
            found = self._files(folder, "" if here == "." else f"{here}/", files, named=False)
            yield from (each for each in found if each.path.name not in asked)
        if empty and excluded == self.excluded:
            self.empty.append(root)

    def _excludes(self, origin: str) -> bool:
        """A pattern is held against the whole path, and against each of its endings."""
        if not self._patterns:
            return False
        from fnmatch import fnmatchcase

        matches = any(
            fnmatchcase(origin, p) or fnmatchcase(origin, f"*/{p}") for p in self._patterns
        )
        self.excluded += matches
        return matches

    def _files(
        self, folder: Path, prefix: str, names: list[str], *, named: bool
    ) -> Iterator[Found]:
        names = [name for name in names if not self._excludes(prefix + name)]
        links = (
            {n for n in names if os.path.islink(folder / n)}
            if self._everything and not named
            else set()
        )
        members: set[str] = set()
        for name in names:
            if name not in links and name not in members:
                members |= member_names(folder, name, self._reading)
        for name in names:
            kind: Kind = "link" if name in links else "member" if name in members else "file"
            yield Found(folder / name, prefix + name, named, kind)
