"""The restore file: what an MFER source has and its outputs lack. See docs/file-formats.md."""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfertool.base.errors import DataError
from mfertool.base.limits import MAX_RECIPE_BYTES
from mfertool.base.progress import Progress, no_progress
from mfertool.base.staging import Staging
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording
from mfertool.proof.digests import Digest, digest
from mfertool.proof.prediction import Prediction, plan_regions

VERSION = 1
_MAGIC = b"mfertool restore "
_WINDOW = 1 << 20
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError, zlib.error)


def _open_outputs(folder: Path, names: Sequence[str]) -> list[Recording]:
    # Each file was checked by its hash, so it may as well be a link.
    options = ReadOptions(annotators=(), allow_outside=True)
    return [open_source(identify(folder / name), options) for name in names]


def add_restore_file(
    source: Path,
    options: ReadOptions,
    staging: Staging,
    recordings: list[str],
    name: str,
    progress: Progress,
) -> None:
    """Write the restore file beside the staged outputs, and prove that it rebuilds the source."""
    file, outputs = SourceFile(source), _open_outputs(staging.root, recordings)
    found = identify(source).format
    locate = found.codec.regions if found else None
    regions = list(plan_regions(locate(source, options) if locate else (), outputs))
    recipe = {
        "source": digest(source, source.name),
        "outputs": [digest(staging.path(output), output) for output in staging.names],
        "recordings": recordings,
        "regions": regions,
    }
    packed = zlib.compress(json.dumps(recipe, separators=(",", ":")).encode())
    prediction, compressor = Prediction(regions, outputs, file.size), zlib.compressobj()
    with staging.create(name) as out:
        out.write(b"%s%d\n" % (_MAGIC, VERSION) + len(packed).to_bytes(8) + packed)
        for start in range(0, file.size, _WINDOW):
            size = min(_WINDOW, file.size - start)
            out.write(
                compressor.compress((file.read(start, size) ^ prediction.read(start, size)).data)
            )
            progress("Writing the restore file", (start + size) / file.size)
        out.write(compressor.flush())
    for _ in RestoreFile(staging.path(name)).rebuild(progress):
        pass


def _plain_name(name: Any) -> str:
    if not isinstance(name, str) or name in ("", ".", "..") or re.search(r"[/\0]", name):
        raise ValueError("a file name is not a plain one")
    if Path(name).name != name:  # a drive or a backslash, on Windows
        raise ValueError("a file name is not a plain one")
    os.fsencode(name)
    return name


def _digest(entry: Any) -> Digest:
    if type(entry["size"]) is not int or not isinstance(entry["sha256"], str):
        raise ValueError("a size or hash is malformed")
    return {"path": _plain_name(entry["path"]), "size": entry["size"], "sha256": entry["sha256"]}


class RestoreFile:
    def __init__(self, path: Path) -> None:
        self.path, self._file = path, SourceFile(path)
        head = re.match(_MAGIC + rb"(\d{1,9})\n(.{8})", self._file.peek(0, 64), re.DOTALL)
        if not head:
            raise self._error("is no restore file, or its start is damaged. Get a sound copy.")
        if int(head[1]) != VERSION:
            raise self._error(f"has version {int(head[1])} of the format. Use a newer mfertool.")
        length = int.from_bytes(head[2])
        self._residue_start = head.end() + length
        try:
            if length > min(self._file.size - head.end(), MAX_RECIPE_BYTES):
                raise ValueError("it is cut short")
            unpacker = zlib.decompressobj()
            text = unpacker.decompress(self._file.peek(head.end(), length), MAX_RECIPE_BYTES)
            if not unpacker.eof:
                raise ValueError(
                    f"its recipe is cut short, or past the limit of {MAX_RECIPE_BYTES:,} bytes"
                )
            recipe = json.loads(text)
            self.source = _digest(recipe["source"])
            self.outputs = [_digest(entry) for entry in recipe["outputs"]]
            self._recordings = [_plain_name(name) for name in recipe["recordings"]]
            self._regions = recipe["regions"]
            if not set(self._recordings) <= {output["path"] for output in self.outputs}:
                raise ValueError("it names a recording that it has no hash of")
        except _MALFORMED as error:
            raise self._damaged(error) from error

    def _error(self, message: str) -> DataError:
        return DataError(message, "bad restore file", self.path)

    def _damaged(self, reason: object) -> DataError:
        return self._error(f"the restore file is damaged ({reason}). Get a sound copy.")

    def _check_outputs(self) -> None:
        for wanted in self.outputs:
            path = self.path.with_name(wanted["path"])
            if not path.is_file():
                raise DataError(
                    f"is missing, and {self.path.name} needs it. Put it back.",
                    "missing piece",
                    path,
                )
            if digest(path, wanted["path"]) != wanted:
                message = f"has changed since {self.path.name} was made. Get a sound copy."
                raise DataError(message, "changed piece", path)

    def _residue(self) -> Iterator[bytes]:
        """The stored difference, in windows."""
        unpacker, position, window = zlib.decompressobj(), self._residue_start, b""
        while not unpacker.eof:
            data = unpacker.unconsumed_tail
            if not data:
                data = self._file.peek(position, _WINDOW // 16)
                position += len(data)
            more = unpacker.decompress(data, _WINDOW - len(window))
            if not data and not more and not unpacker.eof:
                raise ValueError("it is cut short")
            window += more
            if len(window) == _WINDOW or (window and unpacker.eof):
                yield window
                window = b""
        if unpacker.unused_data or position < self._file.size:
            raise ValueError("bytes follow its end")

    def rebuild(self, progress: Progress = no_progress) -> Iterator[memoryview]:
        """The source's bytes. Raises DataError, at the latest after the last, if any is wrong."""
        self._check_outputs()
        outputs, size = _open_outputs(self.path.parent, self._recordings), self.source["size"]
        hashed, position = hashlib.sha256(), 0
        try:
            prediction = Prediction(self._regions, outputs, size)
            for window in self._residue():
                if position + len(window) > size:
                    raise ValueError("it holds more than the source had")
                data = prediction.read(position, len(window)) ^ np.frombuffer(window, np.uint8)
                hashed.update(data.data)
                position += len(window)
                progress("Restoring", position / size)
                yield data.data
        except _MALFORMED as error:
            raise self._damaged(error) from error
        if position != size or hashed.hexdigest() != self.source["sha256"]:
            raise self._damaged("the result does not have the source's SHA-256")
