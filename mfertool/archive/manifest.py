"""manifest.jsonl and SHA256SUMS. docs/file-formats.md has the format."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from mfertool.archive.rows import VERSION, Row, is_sound, upgraded
from mfertool.base.errors import UsageError, system_error
from mfertool.base.limits import MAX_HEADER_BYTES
from mfertool.disk.permissions import Privacy
from mfertool.disk.staging import Staging
from mfertool.proof.digests import Digest, digest

MANIFEST, CHECKSUMS = "manifest.jsonl", "SHA256SUMS"
_OPENING = b'{"version": '
_SEAL = re.compile(rb', "seal": "(\d{1,12})/(\d{1,12}) ([0-9a-f]{32})"}')
_SEAL_BYTES = 80
_LONGEST_LINE = 16 * MAX_HEADER_BYTES


def row_bytes(row: Row) -> bytes:
    return json.dumps(row).encode()


def _mark(body: bytes, number: int, count: int) -> bytes:
    return hashlib.sha256(b"%d/%d %s" % (number, count, body)).hexdigest()[:32].encode()


def sealed(line: bytes, number: int = 0, count: int = 0) -> bytes:
    """With its place among a finished run's rows, and a hash. 0/0 is for a run that goes on."""
    return b'%s, "seal": "%d/%d %s"}\n' % (
        line[:-1],
        number,
        count,
        _mark(line[:-1], number, count),
    )


class Manifest:
    """Reads the rows. A later one for a source replaces an earlier, until a run has finished.

    Afterwards `damage` says how the file was changed, if it was. It is `foreign` if it has lines
    and none is ours, and `unfinished` if a run has not ended.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / MANIFEST
        self.damage: str | None = None
        self.foreign = self.unfinished = False

    def __iter__(self) -> Iterator[Row]:
        try:
            with (
                contextlib.suppress(FileNotFoundError, NotADirectoryError),
                open(self.path, "rb") as file,
            ):
                yield from self._rows(iter(partial(file.readline, _LONGEST_LINE), b""))
        except OSError as error:
            raise system_error(error, self.path, "read") from error

    def _rows(self, lines: Iterator[bytes]) -> Iterator[Row]:
        ours, finished, expected, number = False, 0, 0, 0
        for number, raw in enumerate(lines, 1):
            line = raw.rstrip(b"\r\n")
            seal = _SEAL.search(line, max(0, len(line) - _SEAL_BYTES))
            row, old = self._parse(line)
            torn = (
                row is None
                and line[: len(_OPENING)] == _OPENING[: len(line)]
                and (line == raw or line.startswith(_OPENING + b"1,"))
            )
            ours = ours or row is not None or seal is not None or (torn and bool(line))
            if torn or not line:
                self.unfinished = self.unfinished or bool(line)
                continue
            place, count = (int(seal[1]), int(seal[2])) if seal else (0, 0)
            sound = seal[3] == _mark(line[: seal.start()], place, count) if seal else old
            if row is None or not sound:
                self.damage = self.damage or f"line {number} has been changed"
            if count:
                finished, expected = finished + 1, max(expected, count)
                if place != finished:
                    self.damage = self.damage or f"a row is missing or repeated at line {number}"
            elif seal:
                self.unfinished = True
            if row is not None:
                yield row
        if finished < expected:
            self.damage = self.damage or f"it has {finished:,} of its {expected:,} rows"
        self.foreign = bool(number) and not ours

    def _parse(self, line: bytes) -> tuple[Row | None, bool]:
        """The row, and whether it is of version 1, which has no seal."""
        try:
            row = json.loads(line)
            version = row["version"]
            if type(version) is int and version > VERSION and "source_path" in row:
                raise UsageError(
                    f"has rows of version {version}. Use a newer mfertool.", path=self.path
                )
            row.pop("seal", None)
            row = upgraded(row) if version == 1 else row
            return (row if is_sound(row) else None), version == 1
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            return None, False


class Journal:
    """Appends rows as they come, each whole or not at all."""

    def __init__(self, path: Path, privacy: Privacy) -> None:
        self._path = path
        try:
            self._file = open(path, "a+b", buffering=0, opener=privacy.open)  # noqa: SIM115 - closed by close()
            self._drop_torn_line()
        except OSError as error:
            raise system_error(error, path, "write") from error

    def _drop_torn_line(self) -> None:
        end = size = self._file.seek(0, os.SEEK_END)
        tail = b""
        while end and b"\n" not in tail:
            start = self._file.seek(max(0, end - (1 << 16)))
            tail, end = self._file.read(end - start) + tail, start
        if last := tail.rpartition(b"\n")[2]:
            try:
                json.loads(last)
                self._file.write(b"\n")
            except (ValueError, RecursionError):
                self._file.truncate(size - len(last))

    def append(self, line: bytes) -> None:
        size, data = self._file.seek(0, os.SEEK_END), sealed(line)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise system_error(error, self._path, "write") from error

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def _checksum_line(entry: Digest) -> bytes:
    """As sha256sum writes it, which marks a line whose name needs escapes with a backslash."""
    name = os.fsencode(entry["path"])
    escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return b"\\" * (escaped != name) + entry["sha256"].encode() + b"  " + escaped + b"\n"


def read_checksums(folder: Path) -> Iterator[tuple[str, str] | None]:
    """The path and hash of each line, or None for a line that is no such thing."""
    escapes = {b"\\\\": b"\\", b"\\n": b"\n", b"\\r": b"\r"}
    try:
        with contextlib.suppress(FileNotFoundError), open(folder / CHECKSUMS, "rb") as file:
            for line in iter(partial(file.readline, 1 << 16), b""):
                found = re.fullmatch(rb"(\\?)([0-9a-f]{64})  ([^\0]+?)\r?\n", line)
                if found is None:
                    yield None
                    continue
                name = (
                    re.sub(rb"\\.", lambda m: escapes.get(m[0], m[0]), found[3])
                    if found[1]
                    else found[3]
                )
                yield os.fsdecode(name), found[2].decode()
    except OSError as error:
        raise system_error(error, folder / CHECKSUMS, "read") from error


def write_final(folder: Path, lines: Iterable[bytes], count: int, privacy: Privacy) -> None:
    """Replace the journal by one row for each source, and list every output's hash."""
    with (
        Staging(folder, privacy=privacy, sweeping=False) as first,
        Staging(folder, privacy=privacy, sweeping=False) as second,
    ):
        with first.create(CHECKSUMS) as sums:
            with second.create(MANIFEST) as manifest:
                for number, line in enumerate(lines, 1):
                    manifest.write(sealed(line, number, count))
                    sums.writelines(map(_checksum_line, json.loads(line)["output_files"]))
            if not sums.tell():  # sha256sum rejects an empty list
                sums.write(_checksum_line(digest(second.path(MANIFEST), MANIFEST)))
        # In this order, every line of SHA256SUMS is in the manifest after a crash between the two.
        first.commit(CHECKSUMS)
        second.commit(MANIFEST)
