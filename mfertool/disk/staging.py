"""Outputs are built in a hidden folder under their final names, checked, then moved into place."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from mfertool.base.errors import UsageError, system_error
from mfertool.disk.files import NewFile
from mfertool.disk.folders import make_folders, remove_if_empty
from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.names import folded, lengthened
from mfertool.disk.paths import real
from mfertool.disk.privacy import Privacy
from mfertool.disk.scratch import Scratch, check_in_use, own_part, remove_tree, sweep
from mfertool.disk.system import System
from mfertool.disk.temporary import is_temporary


class Permit(NamedTuple):
    """These files may be replaced or removed. Only the guard makes one that names any."""

    paths: Sequence[Path] = ()


NO_PERMIT = Permit()
_MOST_OPEN = 16


def exists_error(path: Path) -> UsageError:
    message = "already exists. Use --force to replace it, or choose another name."
    return UsageError(message, "output exists", path)


class Staging:
    """The files of one result. Leaving the `with` block removes whatever was not committed.

    They are no easier to reach than the files that they are `like`, unless `privacy` is given.
    They are built in a new hidden folder within the one that they go to, or else in a run's
    `scratch` folder, which must exist. With a `stream`, they go straight to that.
    """

    def __init__(
        self,
        folder: Path,
        system: System,
        *,
        like: Sequence[Path] = (),
        privacy: Privacy | None = None,
        scratch: Path | None = None,
        stream: BinaryIO | None = None,
    ) -> None:
        self.folder, self.system, self._stream, self._shared = folder, system, stream, scratch
        self.discard = system.dry or stream is not None
        self.privacy = privacy or Privacy.of(like, folder)
        self._like = like[0].parent if like else None
        self.root = own_part(scratch) if scratch else folder
        self.names: list[str] = []
        self._elsewhere: dict[str, Path] = {}
        self._open, self._sealing = dict[str, NewFile](), threading.Lock()
        self._stack, self._made = contextlib.ExitStack(), list[Path]()

    def __enter__(self) -> Self:
        with self._writing(self.folder), contextlib.ExitStack() as stack:
            stack.callback(lambda: remove_if_empty(self._made, self.system))
            if self._shared:
                check_in_use(self._shared)
                if not os.path.isdir(self.root):  # it is reused, which saves a tenth of a small job
                    self.system.make_folder(self.root)
                stack.callback(self._clear)
            else:
                self._made = make_folders(self.folder, self.system, self._like)
                sweep(self.folder, self.system)
                self.root = stack.enter_context(Scratch(self.folder, self.system)).path
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        with self._stack:
            for file in self._open.values():
                with contextlib.suppress(OSError):
                    file.close()

    def _clear(self) -> None:
        with contextlib.suppress(OSError):
            if os.listdir(self.root):
                remove_tree(self.root, self.system)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise system_error(error, path, "write") from error

    def _make_folders(self, targets: Sequence[Path]) -> None:
        if not self.system.dry:
            os.stat(self.root)  # a worker makes nothing once its run has ended
        if self._shared:
            check_in_use(self._shared)
        for folder in {target.parent for target in targets}:
            self._made[:0] = make_folders(folder, self.system, self._like)

    def resolve(self) -> None:
        """From now on, give each target by its real folder."""
        self._elsewhere = {n: Path(real(p.parent), p.name) for n, p in self._elsewhere.items()}
        self.folder = Path(real(self.folder))

    def _seal(self) -> None:
        with self._sealing:
            for name in list(self._open):
                with self._writing(self.target(name)):
                    self._open.pop(name).seal()

    def path(self, name: str) -> Path:
        """For checking a file. So that no change can follow a check, all are synced and closed."""
        self._seal()
        return self._path(name)

    def _path(self, name: str) -> Path:
        return Path(os.devnull) if self.discard else lengthened(self.root / name)

    def target(self, name: str) -> Path:
        return lengthened(self._elsewhere.get(name) or self.folder / name)

    @contextlib.contextmanager
    def create(self, name: str, target: Path | None = None) -> Iterator[BinaryIO]:
        """Open a new file, for the folder or for `target`. Files are committed in this order."""
        if folded(name) in map(folded, self.names[-64:]):
            raise UsageError("two outputs would have this name.", path=self.folder / name)
        self.names.append(name)
        if target:
            self._elsewhere[name] = target
        if self._stream is not None:
            yield self._stream
            return
        if len(self._open) >= _MOST_OPEN:
            self._seal()
        with self._writing(self.target(name)), contextlib.ExitStack() as stack:
            file = stack.enter_context(NewFile(self._path(name), self.privacy, self.system))
            yield file
            if not is_temporary(str(self.folder)):
                file.send()
                stack.pop_all()
                self._open[name] = file

    def create_link(self, name: str, text: str) -> None:
        self.names.append(name)
        with self._writing(self.folder / name):
            self.system.symlink(text, self.path(name))

    def roll_back(self, keep: int) -> None:
        """Forget all files but the first `keep`."""
        for name in self.names[keep:]:
            self.withdraw(name)

    def withdraw(self, name: str) -> None:
        self.names.remove(name)
        if not self.discard and os.path.lexists(self.path(name)):
            self.system.remove(self.path(name))

    def commit(
        self,
        last: str | None = None,
        permit: Permit = NO_PERMIT,
        *,
        announce: Callable[[], None] = lambda: None,
        settle: bool = True,
    ) -> None:
        """Take out the files of `permit`, and move ours in, `last` at the end; or undo it all.

        `announce` is called between the two. Without `settle`, the caller syncs the folder.
        """
        self._seal()
        order = sorted(self.names, key=lambda name: name == last)
        targets = [self.target(name) for name in order]
        moves: list[tuple[Path, Path]] = []
        header = self.target(last) if last else None
        with self._writing(header or self.folder):
            try:
                self._make_folders(targets)
                if len(targets) == 1 and list(permit.paths) == targets:
                    announce()
                    self.system.replace(self.path(order[0]), targets[0])
                else:
                    # An old header goes first, so that no reader meets a mixed record.
                    for old in sorted(permit.paths, key=lambda path: path != header):
                        self._move(old, self.root / f"{len(moves)}.old~", moves)
                    announce()
                    for name, target in zip(order, targets, strict=True):
                        self._move(self.path(name), target, moves)
            except BaseException:
                self._undo(moves)
                raise
        self._made = []
        if settle:
            self.system.sync_folder(self.folder)

    def _move(self, source: Path, target: Path, moves: list[tuple[Path, Path]]) -> None:
        with uninterrupted():
            try:
                self.system.move(source, target)
            except FileExistsError:
                raise exists_error(target) from None
            moves.append((source, target))

    def _undo(self, moves: list[tuple[Path, Path]]) -> None:
        with uninterrupted():
            for source, target in reversed(moves):
                with contextlib.suppress(OSError):
                    self.system.move(target, source)
