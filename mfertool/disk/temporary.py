"""Files in the system's temporary folder, which only their owner can reach."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from mfertool.base.errors import UsageError, system_error

_folders: set[str] = set()


def is_temporary(real_folder: str) -> bool:
    return real_folder in _folders


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    import tempfile

    with tempfile.TemporaryDirectory(prefix="mfertool-", ignore_cleanup_errors=True) as folder:
        _folders.add(real := os.path.realpath(folder))
        try:
            yield Path(folder)
        finally:
            _folders.remove(real)


@contextlib.contextmanager
def temporary_copy(name: str, chunks: Iterable[bytes]) -> Iterator[Path]:
    """A file of these bytes, for a reader that needs a path."""
    with temporary_folder() as folder:
        try:
            with open(folder / name, "xb") as file:
                file.writelines(chunks)
        except OSError as error:
            raise no_room(error) from error
        yield folder / name


@contextlib.contextmanager
def temporary_link(target: Path) -> Iterator[Path]:
    """A plain name for `target`; where links cannot be made, its own."""
    with temporary_folder() as folder:
        try:
            os.symlink(target, folder / "link", target.is_dir())
        except OSError:
            yield target
        else:
            yield folder / "link"


def spool(in_memory: int = 1 << 20) -> IO[bytes]:
    """A file with no name, which goes to the disk once it is larger than `in_memory`."""
    import tempfile

    return tempfile.SpooledTemporaryFile(in_memory)


def no_room(error: OSError) -> UsageError:
    import tempfile

    return system_error(error, tempfile.gettempdir(), "write")
