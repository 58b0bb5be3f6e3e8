"""manifest.jsonl and SHA256SUMS. docs/file-formats.md has the format."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from mfertool.base.errors import UsageError, system_error
from mfertool.base.limits import MAX_HEADER_BYTES
from mfertool.base.staging import Staging
from mfertool.proof.digests import Digest, digest

MANIFEST, CHECKSUMS = "manifest.jsonl", "SHA256SUMS"
VERSION = 1
Row = dict[str, Any]

_TYPES: dict[str, Any] = {
    "source": str,
    "source_path": str,
    "status": str,
    "format": str,
    "name": str | None,
    "outputs": list,
    "lossless": bool | None,
    "verified": bool,
    "notes": list,
    "warnings": list,
    "error": str | None,
    "cause": str | None,
    "verifier": str | None,
    "options": dict,
    "source_files": list,
    "output_files": list,
}


def _is_inside(name: Any) -> bool:
    """A row decides what may be replaced, so its paths must stay within the folder."""
    if not isinstance(name, str) or not name or "\0" in name:
        return False
    os.fsencode(name)
    path = (PureWindowsPath if os.name == "nt" else PurePosixPath)(name)
    return bool(path.name) and not path.anchor and ".." not in path.parts


def _is_digest(entry: Any) -> bool:
    return (
        _is_inside(entry["path"])
        and type(entry["size"]) is int
        and len(bytes.fromhex(entry["sha256"])) == 32 == len(entry["sha256"]) / 2
    )


def parse_row(line: bytes, path: Path) -> Row | None:
    """None for a line that a crash has torn, or that is otherwise no row."""
    try:
        row = json.loads(line)
        if type(row["version"]) is int and row["version"] > VERSION:
            raise UsageError(
                f"has rows of version {row['version']}. Use a newer mfertool.", path=path
            )
        os.fsencode(row["source_path"])
        sound = (
            all(isinstance(row[key], kind) for key, kind in _TYPES.items())
            and row["status"] in ("converted", "skipped", "refused", "failed")
            and (row["name"] is None or _is_inside(row["name"]))
            and all(map(_is_inside, row["outputs"]))
            and all(isinstance(text, str) for text in row["notes"] + row["warnings"])
            and all(map(_is_digest, row["output_files"] + row["source_files"]))
        )
    except (ValueError, TypeError, LookupError, RecursionError):
        return None
    return row if sound else None


def read_rows(path: Path) -> Iterator[Row]:
    """While a run goes on, or after a crash, a later row for a source replaces an earlier one."""
    try:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), open(path, "rb") as file:
            while line := file.readline(16 * MAX_HEADER_BYTES):
                if row := parse_row(line, path):
                    yield row
    except OSError as error:
        raise system_error(error, path, "read") from error


def row_bytes(row: Row) -> bytes:
    return json.dumps(row).encode() + b"\n"


class Journal:
    """Appends rows as they come, each whole or not at all."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115 - closed by close()
            if self._file.seek(0, os.SEEK_END):
                self._file.seek(-1, os.SEEK_END)
                if self._file.read(1) != b"\n":
                    self._file.write(b"\n")
        except OSError as error:
            raise system_error(error, path, "write") from error

    def append(self, data: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise system_error(error, self._path, "write") from error

    def close(self) -> None:
        self._file.close()


def _checksum_line(entry: Digest) -> bytes:
    """As sha256sum writes it, which marks a line whose name needs escapes with a backslash."""
    name = os.fsencode(entry["path"])
    escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return b"\\" * (escaped != name) + entry["sha256"].encode() + b"  " + escaped + b"\n"


def write_final(folder: Path, scratch: Path, rows: Iterable[bytes]) -> None:
    """Replace the journal by one row for each source, and list every output's hash."""
    with (
        Staging(folder, scratch=scratch / "manifest") as first,
        Staging(folder, scratch=scratch / "sums") as second,
    ):
        with second.create(CHECKSUMS) as sums:
            with first.create(MANIFEST) as manifest:
                for line in rows:
                    manifest.write(line)
                    sums.writelines(map(_checksum_line, json.loads(line)["output_files"]))
            if not sums.tell():  # sha256sum rejects an empty list
                sums.write(_checksum_line(digest(first.path(MANIFEST), MANIFEST)))
        first.commit(MANIFEST)
        second.commit(CHECKSUMS)
