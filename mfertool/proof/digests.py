"""The size and SHA-256 of files."""

import hashlib
from pathlib import Path
from typing import TypedDict

from mfertool.base.errors import system_error


class Digest(TypedDict):
    path: str
    size: int
    sha256: str


def digest(path: Path, name: str) -> Digest:
    """The digest of the file at `path`, listed under `name`."""
    hashed, size = hashlib.sha256(), 0
    try:
        with open(path, "rb", buffering=0) as file:
            while data := file.read(1 << 18):
                hashed.update(data)
                size += len(data)
    except OSError as error:
        raise system_error(error, path, "read") from error
    return {"path": name, "size": size, "sha256": hashed.hexdigest()}


def is_intact(folder: Path, wanted: Digest) -> bool:
    path = folder / wanted["path"]
    return (
        path.is_file()
        and path.stat().st_size == wanted["size"]
        and digest(path, "")["sha256"] == wanted["sha256"]
    )
