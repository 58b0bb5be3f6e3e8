"""The size and SHA-256 of files."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from mfertool.base.errors import system_error


class Digest(TypedDict):
    path: str
    size: int
    sha256: str


def digest(path: Path | str, name: str) -> Digest:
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


def bare(entry: Mapping[str, Any]) -> Digest:
    """Without what else a manifest knows of the file."""
    return {"path": entry["path"], "size": entry["size"], "sha256": entry["sha256"]}


def is_inside(name: Any) -> bool:
    """Whether a path from a manifest or a restore file stays within the folder it is taken from."""
    if not isinstance(name, str) or not name or "\0" in name:
        return False
    os.fsencode(name)
    if os.name == "nt" and ("\\" in name or ":" in name):
        return False
    return not {"", ".", ".."}.intersection(name.split("/"))


def is_digest(entry: Any) -> bool:
    return (
        is_inside(entry["path"])
        and type(entry["size"]) is int
        and len(bytes.fromhex(entry["sha256"])) == 32 == len(entry["sha256"]) / 2
    )


def source_names(files: Sequence[Path]) -> list[str]:
    """Each from the first one's folder. A file from outside that is taken in, under a free name."""
    home, names = os.path.abspath(files[0].parent), dict[str, None]()
    for path in files:
        name = (
            path.name
            if path.parent == files[0].parent
            else Path(os.path.relpath(path, home)).as_posix()
        )
        name = name if is_inside(name) else f"outside/{path.name}"
        while name in names:
            name = f"outside/{name}"
        names[name] = None
    return list(names)


def source_digests(files: Sequence[Path]) -> list[Digest]:
    return [digest(path, name) for path, name in zip(files, source_names(files), strict=True)]
