"""The one guard that gives permits to replace or remove a file. --force does not overrule it."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol, Self

from mfertool.base.errors import UsageError, system_error
from mfertool.base.messages import Message
from mfertool.disk.files import NewFile
from mfertool.disk.folders import make_folders
from mfertool.disk.locks import Lock
from mfertool.disk.names import WINDOWS, extended, folded, is_portable, lengthened
from mfertool.disk.paths import folders_above, is_link, is_standard_input, real, same
from mfertool.disk.privacy import Privacy
from mfertool.disk.scratch import remove_tree
from mfertool.disk.staging import Permit, Staging, exists_error
from mfertool.disk.system import DRY, REAL, System

MANIFEST, CHECKSUMS, RESTORE_SUFFIX = "manifest.jsonl", "SHA256SUMS", ".restore"
BOOKS, STORED_SUFFIX = (MANIFEST, CHECKSUMS), ".stored"
_COPY_BYTES = 1 << 20
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL}


class Keeper(Protocol):
    """Reads manifests and restore files for the guard, which only knows where they lie."""

    def protection(self, guard: "Guard", path: Path) -> str | None:
        """Why this file may be an only copy, if it may. Raises where it cannot be kept either."""

    def is_recorded(self, guard: "Guard", path: Path) -> bool:
        """Whether this file is a recording, or part of one."""

    def publish(self, guard: "Guard", staging: Staging, last: str) -> list[Message]:
        """Keep the protected files that are in the way, then commit."""


class Kept(NamedTuple):
    """Proof that these files have a twin in `folder`. `fresh` says that it was made just now."""

    paths: Sequence[Path]
    folder: Path
    fresh: bool


def only_copy(path: Path, why: str, way_out: str = "Choose another name") -> UsageError:
    message = f"{why}, so it is never replaced, even with --force. {way_out}."
    return UsageError(message, "only copy", path)


def check_name(path: Path, *, windows: bool = WINDOWS) -> None:
    """On Windows, NUL.edf is a device, and t12:30.edf a hidden stream of the file t12."""
    if windows and not is_portable(path.name):
        message = "names a device or a hidden stream, or is no file name. Choose another name."
        raise UsageError(message, "bad name", path)


def books_above(path: Path) -> list[Path]:
    """The folders around a file, along its real path, that have a manifest or checksums."""
    return [
        Path(folder)
        for folder in folders_above(os.path.join(real(path.parent), path.name))
        if any(os.path.lexists(os.path.join(folder, name)) for name in BOOKS)
    ]


def twin_name(name: str) -> str:
    """A folder that keeps files has books of its own, so a file of their name gets another."""
    return name + STORED_SUFFIX if folded(name) in map(folded, BOOKS) else name


def chunks_of(path: Path) -> Iterator[bytes]:
    with open(extended(path), "rb", buffering=0) as file:
        while data := file.read(_COPY_BYTES):
            yield data


def identical(a: Path, b: Path) -> bool:
    """Whether both are files, with the same bytes."""
    if not (a.is_file() and b.is_file() and a.stat().st_size == b.stat().st_size):
        return False
    return all(x == y for x, y in zip(chunks_of(a), chunks_of(b), strict=False))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Guard:
    """What one command may do to a disk. `keeper` is called when a file may be protected."""

    keeper: Callable[[], Keeper]
    force: bool
    dry_run: bool = False
    sources: Sequence[Path] = ()
    # Whether a protected file may go to superseded/. If not, it is never replaced.
    supersedes: bool = False
    # Each folder is searched for restore files once for each value of this.
    command: bytes = field(default_factory=lambda: os.urandom(8))

    @property
    def system(self) -> System:
        return DRY if self.dry_run else REAL

    def reading(self, *sources: Path) -> Self:
        return replace(self, sources=(*self.sources, *sources))

    def check(self, path: Path) -> None:
        """Raise unless a file may be put at `path`. --force is advised only where it is safe."""
        check_name(path)
        if os.path.lexists(extended(path)):
            self.check_movable(path)
            if (why := self._protection(path)) and not self.supersedes:
                raise only_copy(path, why)
            if not self.force:
                raise exists_error(path)

    def check_side_file(self, path: Path) -> None:
        """A table, report or picture never takes a recording's place, be it a source or not."""
        if os.path.isfile(extended(path)):
            self.check_movable(path)
            if self.keeper().is_recorded(self, path):
                message = "is a recording or part of one, and stays. Choose another name."
                raise UsageError(message, "output is a recording", path)
        self.check(path)

    def is_source(self, path: Path) -> bool:
        return is_standard_input(path) or any(same(path, source) for source in self.sources)

    def check_movable(self, path: Path) -> None:
        if self.is_source(path):
            message = "is the source, which is never overwritten. Choose another name."
            raise UsageError(message, "output is a source", path)
        if os.path.exists(extended(path)) and not os.path.isfile(extended(path)):
            raise UsageError("is not a regular file. Choose another name.", "output exists", path)

    def _protection(self, path: Path) -> str | None:
        beside = (name.lower() for name in os.listdir(extended(path.parent)))
        if books_above(path) or any(name.endswith(RESTORE_SUFFIX) for name in beside):
            return self.keeper().protection(self, path)
        return None

    def publish(self, staging: Staging, last: str, *, settle: bool = True) -> list[Message]:
        """Put a command's files in place. Returns what there is to say of those that made way."""
        targets = [staging.target(name) for name in staging.names]
        for target in targets:
            self.check(target)
        in_the_way = list(filter(os.path.lexists, targets))
        if any(self._protection(path) for path in in_the_way):
            return self.keeper().publish(self, staging, last)
        staging.commit(last, Permit(in_the_way), settle=settle)
        return []

    @contextlib.contextmanager
    def writing(self, path: Path, privacy: Privacy | None = None) -> Iterator[BinaryIO]:
        """A side file that appears whole. By default it is no easier to reach than the sources."""
        self.check_side_file(path)
        with Staging(path.parent, self.system, like=self.sources, privacy=privacy) as staging:
            with staging.create(path.name) as file:
                yield file
            self.publish(staging, path.name)

    def permit(self, paths: Iterable[Path], kept: Iterable[Kept]) -> Permit:
        """For files that are kept elsewhere, and with --force for those that nothing protects."""
        safe, wanted = {path for each in kept for path in each.paths}, list(dict.fromkeys(paths))
        for path in wanted:
            self.check_movable(path)
            if path not in safe:
                if why := self._protection(path):
                    raise only_copy(path, why)
                if not self.force:
                    raise exists_error(path)
        return Permit(wanted)

    def keep(
        self,
        paths: Sequence[Path],
        folder: Path,
        staging: Staging,
        privacy: Privacy,
        describe: Callable[[Staging], None],
    ) -> Kept | None:
        """Give these files a twin in `folder`, which appears whole or not at all.

        `describe` adds files to it. None says that the folder is there, and holds something else.
        """
        system, draft = self.system, staging.root / "kept~"
        try:
            if os.path.lexists(extended(folder)):
                twins = [(path, lengthened(folder / twin_name(path.name))) for path in paths]
                whole = all(identical(path, twin) and not is_link(twin) for path, twin in twins)
                return Kept(paths, folder, fresh=False) if whole else None
            system.make_folder(draft, privacy.folder_mode)
            try:
                for path in paths:
                    self._twin(path, draft / twin_name(path.name), privacy)
                with Staging(draft, system, privacy=privacy, scratch=staging.root) as more:
                    describe(more)
                    more.commit(settle=False)
                system.sync_folder(draft)
                made = make_folders(folder.parent, system, paths[0].parent if paths else None)
                system.move(draft, folder)
            finally:
                remove_tree(draft, system)
        except OSError as error:
            raise system_error(error, folder, "write") from error
        for changed in (folder, *made):
            system.sync_folder(changed.parent)
        return Kept(paths, folder, fresh=True)

    def _twin(self, path: Path, twin: Path, privacy: Privacy) -> None:
        try:
            self.system.link(path, twin)
        except OSError:  # some disks have no hard links
            with NewFile(twin, privacy, self.system) as file:
                file.writelines(chunks_of(path))
                file.seal()
            if not identical(path, lengthened(twin)):
                raise OSError(errno.EIO, "the copy differs") from None

    def drop_spare(self, spare: Kept, scratch: Path) -> None:
        """Remove twins that only guarded against a kill, once their replacement is on the disk."""
        if spare.fresh:
            try:
                self.system.move(spare.folder, scratch / "spare~")  # a kill leaves no half of it
            except OSError:
                return
            remove_tree(scratch / "spare~", self.system)

    def lock(self, dest: Path) -> Lock:
        try:
            return Lock(dest, self.system)
        except BlockingIOError:
            message = "another run is writing here. Wait for it to end."
            raise UsageError(message, "folder in use", dest) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise system_error(error, dest, "write") from error
            message = "is on a disk without locks, and DEST needs them. Choose another disk."
            raise UsageError(message, "no locks", dest) from error

    def replace_books(self, staging: Staging, lock: Lock) -> None:
        """A manifest and its checksums are replaced by whoever holds the lock of their DEST."""
        assert real(staging.folder).startswith(real(lock.folder))
        # In this order, every line of SHA256SUMS is in the manifest after a kill between the two.
        for name in (CHECKSUMS, MANIFEST):
            try:
                self.system.replace(staging.path(name), staging.target(name))
            except OSError as error:
                raise system_error(error, staging.target(name), "write") from error
            self.system.sync_folder(staging.folder)
