"""Outputs are built in a hidden folder under their final names, then moved into place."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

from mfertool.base.errors import UsageError, system_error
from mfertool.disk import scratch as hidden
from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.permissions import Privacy

_SEND_BYTES = 8 << 20


def exists_error(path: Path) -> UsageError:
    return UsageError(
        "already exists. Use --force to replace it, or choose another name.",
        "output exists",
        path=path,
    )


def check_free(path: Path, sources: Sequence[Path], *, force: bool) -> None:
    """Raise unless `path` may be written."""
    if not os.path.lexists(path):
        return
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise UsageError(
            "is the source, which is never overwritten. Choose another name.",
            "output is a source",
            path=path,
        )
    if path.exists() and not path.is_file():
        raise UsageError("is not a regular file. Choose another name.", "output exists", path=path)
    if not force:
        raise exists_error(path)


def sync_file(path: Path, mode: int = os.O_RDWR) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    """Make renames durable. Windows and some network disks cannot, and need not."""
    with contextlib.suppress(OSError):
        sync_file(folder, os.O_RDONLY)


class UnsyncedFolders:
    """Syncs each folder once for many files, and holds few at a time."""

    _MOST = 64

    def __init__(self) -> None:
        self._folders: set[Path] = set()

    def add(self, *folders: Path) -> None:
        self._folders.update(folders)
        if len(self._folders) > self._MOST:
            self.sync()

    def sync(self) -> None:
        while self._folders:
            sync_folder(self._folders.pop())


def _undo(moves: Sequence[tuple[Path, Path]]) -> None:
    with uninterrupted():
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                with contextlib.suppress(OSError):
                    os.replace(target, source)


class _EagerFile(io.BufferedRandom):
    """Sends data on to the disk as it comes, so that the sync at the end has little to wait for."""

    _unsent = 0

    def write(self, data: Any) -> int:
        size = super().write(data)
        self._unsent += size
        if self._unsent > _SEND_BYTES:
            self.send()
        return size

    def send(self) -> None:
        self.flush()
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # it is only advice
                start = max(0, self.tell() - self._unsent)
                os.posix_fadvise(self.fileno(), start, self._unsent, os.POSIX_FADV_DONTNEED)
        self._unsent = 0


class Staging:
    """The files of one result. Leaving the `with` block removes whatever was not committed.

    They are built in a new hidden folder within the one they go to, or else in `scratch`, which
    must be on the same disk and in use by nobody else, and is kept for reuse if it ends empty.
    With `discard`, nothing is stored at all, or it all goes straight to `stream`.
    Whoever writes many results into one folder sweeps it once, and turns `sweeping` off.
    """

    def __init__(
        self,
        folder: Path,
        *,
        scratch: Path | None = None,
        discard: bool = False,
        stream: BinaryIO | None = None,
        privacy: Privacy = Privacy(),  # noqa: B008 - a tuple
        sweeping: bool = True,
    ) -> None:
        self.folder, self.discard, self._stream = folder, discard or stream is not None, stream
        self.root, self.privacy = scratch or folder, privacy
        self._borrowed, self._sweeping = scratch is not None, sweeping
        self.names: list[str] = []
        self._made: list[Path] = []

    def __enter__(self) -> Self:
        if not self.discard:
            try:
                if not self._borrowed:
                    self._make(self.folder)
                    if self._sweeping:
                        hidden.sweep(self.folder)
                    self.root = hidden.make(self.folder)
                elif not os.path.isdir(self.root):
                    self.root.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                self._remove_made()
                raise system_error(error, self.folder, "write") from error
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if not self.discard:
            with contextlib.suppress(OSError):
                if not self._borrowed or os.listdir(self.root):
                    hidden.remove(self.root)
            self._remove_made()

    def _make(self, folder: Path) -> None:
        if not folder.is_dir():
            self._made += [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
            folder.mkdir(parents=True, exist_ok=True)

    def _remove_made(self) -> None:
        for folder in self._made:
            with contextlib.suppress(OSError):  # one that holds anything stays
                folder.rmdir()

    def path(self, name: str) -> Path:
        return Path(os.devnull) if self.discard else self.root / name

    @contextlib.contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """Open a new file. Files are committed in the order of their creation."""
        if name.casefold() in map(str.casefold, self.names[-64:]):
            raise UsageError("two outputs would have this name.", path=self.folder / name)
        self.names.append(name)
        if self._stream is not None:
            yield self._stream
            return
        opener = None if self.discard else self.privacy.open
        try:
            with _EagerFile(io.FileIO(self.path(name), "w+", opener=opener)) as file:
                yield file
                file.send()
        except OSError as error:
            raise system_error(error, self.folder / name, "write") from error

    def roll_back(self, keep: int) -> None:
        """Forget all files but the first `keep`."""
        while len(self.names) > keep:
            name = self.names.pop()
            if not self.discard:
                self.path(name).unlink(missing_ok=True)

    def check(self, sources: Sequence[Path], *, force: bool) -> None:
        """Raise if a file is in the way."""
        for name in self.names:
            check_free(self.folder / name, sources, force=force)

    def commit(self, last: str, *, settle: bool = True) -> None:
        """Sync the files and move them into place, `last` at the end; on failure, undo it all.

        Without `settle`, the caller syncs the folder, as it can for many results at once.
        """
        order = [name for name in self.names if name != last] + [last]
        moves = [(self.path(name), self.folder / name) for name in order]
        if len(order) > 1:
            # Old files step aside, the header first, so that no reader meets a mixed record.
            old = [name for name in reversed(order) if os.path.lexists(self.folder / name)]
            moves[:0] = [
                (self.folder / name, self.root / f"{n}.old~") for n, name in enumerate(old)
            ]
        try:
            for name in order:
                sync_file(self.path(name))
            self._make(self.folder)
            for source, target in moves:
                os.replace(source, target)
        except BaseException as error:
            if len(order) > 1:
                _undo(moves)
            if isinstance(error, OSError):
                raise system_error(error, self.folder / last, "write") from error
            raise
        self._made.clear()
        if settle:
            sync_folder(self.folder)
