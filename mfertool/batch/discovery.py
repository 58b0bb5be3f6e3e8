"""Find the sources among folders, files and patterns; a WFDB record counts once."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from mfertool.base.errors import MfertoolError, UsageError, system_error
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.disk.names import extended, lengthened, recorded, slashed
from mfertool.disk.paths import is_folder, is_link, real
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
    """`origin` is its recorded name in the tree. `named` files were asked for by name.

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


def empty_source(folder: Path) -> UsageError:
    message = "holds no files. Check the name, and that the disk is mounted."
    return UsageError(message, "empty source", folder)


class Exclusions:
    """The patterns of --exclude. Each is held against a whole path, and each of its endings."""

    def __init__(self, patterns: Sequence[str] = ()) -> None:
        self._patterns = {recorded(slashed(given)).strip("/"): given for given in patterns}
        self.unmatched, self.count = list(self._patterns.values()), 0

    def hides(self, origin: str) -> bool:
        if not self._patterns:
            return False
        from fnmatch import fnmatchcase

        matching = [
            given
            for pattern, given in self._patterns.items()
            if fnmatchcase(origin, pattern) or fnmatchcase(origin, f"*/{pattern}")
        ]
        if matching:
            self.count += 1
            self.unmatched = [given for given in self.unmatched if given not in matching]
        return bool(matching)


def walk_folders(
    root: Path,
    pruned: Callable[[Path], bool] = lambda folder: False,
    seen: set[str] | None = None,
) -> Iterator[Listing]:
    """With `seen`, links to folders are followed, after the real folders, and each comes once."""
    waiting = deque([(root, real(root))])
    while waiting:
        folder, real_folder = waiting.popleft()
        if (seen and real_folder in seen) or (folder != root and pruned(folder)):
            continue
        if seen is not None:
            seen.add(real_folder)
        files, folders, links = list[str](), list[str](), list[str]()
        try:
            with os.scandir(extended(folder)) as entries:
                for entry in entries:
                    if is_link(entry):
                        followed = seen is not None and os.path.isdir(entry)
                        (links if followed else files).append(entry.name)
                    elif not is_scratch(entry.name):
                        (folders if entry.is_dir() else files).append(entry.name)
        except OSError as error:
            yield Listing(folder, [], system_error(error, folder, "read"))
            continue
        for name in sorted(folders, reverse=True):
            waiting.appendleft((folder / name, os.path.join(real_folder, name)))
        waiting.extend((folder / name, real(folder / name)) for name in sorted(links))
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
        exclusions: Exclusions | None = None,
        everything: bool = False,
    ) -> None:
        self._arguments, self._reading, self._everything = arguments, reading, everything
        self._skips = is_folder(skip) if skip else lambda folder: False
        self._exclusions = exclusions or Exclusions()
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
                yield Found(path, recorded(path.name), True, error=error)
        for folder, names in named.items():
            yield from self._files(folder, "", list(names), named=True)
        seen = None if self._everything else set[str]()
        for root in folders:
            yield from self._tree(root, named, seen)

    def _tree(
        self, root: Path, named: dict[Path, dict[str, None]], seen: set[str] | None
    ) -> Iterator[Found]:
        top = Path(os.path.basename(os.path.abspath(root)) if len(self._arguments) > 1 else "")
        empty, hidden = real(root) not in (seen or ()), self._exclusions.count

        def origin(folder: Path) -> str:
            return recorded((top / folder.relative_to(root)).as_posix())

        def pruned(folder: Path) -> bool:
            return self._skips(folder) or self._exclusions.hides(origin(folder))

        for folder, files, problem in walk_folders(root, pruned, seen):
            empty, here = empty and not (files or problem), origin(folder)
            if problem is not None:
                yield Found(folder, here, error=problem)
            elif self._everything:
                yield Found(folder, here, kind="folder")
            asked = named.get(folder, {})
            found = self._files(folder, "" if here == "." else f"{here}/", files, named=False)
            yield from (each for each in found if each.path.name not in asked)
        if empty and hidden == self._exclusions.count:
            self.empty.append(root)

    def _files(
        self, folder: Path, prefix: str, names: list[str], *, named: bool
    ) -> Iterator[Found]:
        names = [name for name in names if not self._exclusions.hides(prefix + recorded(name))]
        links, members, base = set[str](), set[str](), os.fspath(folder)
        if self._everything and not named:
            links = {name for name in names if is_link(os.path.join(base, name))}
        for name in names:
            if name not in links and name not in members:
                members |= member_names(folder, name, self._reading)
        for name in names:
            kind: Kind = "link" if name in links else "member" if name in members else "file"
            yield Found(lengthened(folder / name), prefix + recorded(name), named, kind)
