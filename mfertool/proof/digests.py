"""The size and SHA-256 of files."""

import hashlib
import os
import re
import stat
from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from mfertool.base.errors import system_error
from mfertool.disk.names import is_inside, recorded

_SHA256 = re.compile("[0-9a-f]{64}")


class Digest(NamedTuple):
    """`path` is a recorded name."""

    path: str
    size: int
    sha256: str

    @classmethod
    def from_json(cls, entry: Any) -> "Digest":
        path, size, sha256 = entry["path"], entry["size"], entry["sha256"]
        if not (is_inside(path) and type(size) is int and _SHA256.fullmatch(sha256)):
            raise ValueError("a name, size or hash is malformed")
        return cls(path, size, sha256)


class State(Enum):
    """How a file is, against its digest."""

    INTACT = "is intact"
    MISSING = "is missing"
    CHANGED = "has changed"
    UNREADABLE = "cannot be read"


def sha256_of(chunks: Iterable[bytes | memoryview]) -> str:
    hashed = hashlib.sha256()
    for chunk in chunks:
        hashed.update(chunk)
    return hashed.hexdigest()


def _digest(path: Path | str, name: str) -> Digest:
    hashed, size = hashlib.sha256(), 0
    with open(path, "rb", buffering=0) as file:
        while data := file.read(1 << 18):
            hashed.update(data)
            size += len(data)
    return Digest(name, size, hashed.hexdigest())


def digest(path: Path | str, name: str = "") -> Digest:
    """The digest of the file at `path`, listed under `name`."""
    try:
        return _digest(path, name)
    except OSError as error:
        raise system_error(error, path, "read") from error


def state_of(path: Path | str, wanted: Digest) -> State:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return State.MISSING
        same = status.st_size == wanted.size and _digest(path, wanted.path) == wanted
    except (FileNotFoundError, NotADirectoryError):
        return State.MISSING
    except OSError:
        return State.UNREADABLE
    return State.INTACT if same else State.CHANGED


class Output(NamedTuple):
    """A file to be checked. It stands here so that a worker needs no other module for it."""

    path: str
    wanted: Digest
    source: str

    def state(self) -> State:
        return state_of(self.path, self.wanted)


def source_names(files: Sequence[Path]) -> list[str]:
    """Each from the first one's folder. A file from outside that is taken in, under a free name."""
    home, names = files[0].parent, dict[str, None]()
    for path in files:
        name = path.name
        if path.parent != home:
            inside = Path(os.path.abspath(path)).is_relative_to(os.path.abspath(home))
            name = Path(os.path.relpath(path, home)).as_posix() if inside else f"outside/{name}"
        while name in names:
            name = f"outside/{name}"
        names[name] = None
    return list(map(recorded, names))


def source_digests(files: Sequence[Path]) -> list[Digest]:
    return [digest(path, name) for path, name in zip(files, source_names(files), strict=True)]
