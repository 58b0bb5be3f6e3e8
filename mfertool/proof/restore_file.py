"""The restore file: what a source has and its outputs lack. See docs/file-formats.md."""

import contextlib
import hashlib
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfertool.base.errors import DataError, RefusedError
from mfertool.base.limits import MAX_RECIPE_BYTES
from mfertool.base.progress import Progress, no_progress
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording
from mfertool.proof.digests import Digest, bare, digest, is_digest, source_digests
from mfertool.proof.prediction import Prediction, plan_regions

VERSION = 2
_MAGIC = b"mfertool restore "
_WINDOW, _LARGEST_WINDOW = 1 << 20, 1 << 24
_MALFORMED = (
    ValueError,
    TypeError,
    LookupError,
    OverflowError,
    RecursionError,
    AttributeError,
    zlib.error,
)
# What a window of the residue begins with, in version 2.
_ALL_ZERO, _BYTES_FOLLOW = b"\0", b"\1"


def _open_outputs(folder: Path, names: Sequence[str]) -> list[Recording]:
    """Each part of each, in order."""
    # Each file was checked by its hash, so it may as well be a link.
    options = ReadOptions(annotators=(), allow_outside=True)
    opened = (open_source(identify(folder / name), options) for name in names)
    return [part for recording in opened for part in (recording, *recording.parts)]


class Original(NamedTuple):
    """A source's files, as they were when they were hashed."""

    files: list[SourceFile]
    digests: list[Digest]

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "Original":
        return cls([SourceFile(path) for path in paths], source_digests(paths))


def add_restore_file(
    original: Original,
    options: ReadOptions,
    staging: Staging,
    recordings: list[str],
    name: str,
    progress: Progress,
) -> None:
    """Write the restore file beside the staged outputs, and prove that it rebuilds the source.

    The source is the prediction XOR the residue. The prediction is made from the outputs' bytes,
    as a restore will make it, so what is left to prove is that recipe and residue read back.
    """
    outputs, first = _open_outputs(staging.root, recordings), original.files[0].path
    found = identify(first).format
    locate, regions = found.codec.regions if found else None, defaultdict(list)
    for path, region in plan_regions(locate(first, options) if locate else (), outputs):
        regions[path].append(region)
    pairs = zip(original.files, original.digests, strict=True)
    recipe = {
        "sources": [{**entry, "regions": regions[file.path]} for file, entry in pairs],
        "outputs": [digest(staging.path(output), output) for output in staging.names],
        "recordings": recordings,
        "window": _WINDOW,
    }
    text = json.dumps(recipe, separators=(",", ":")).encode()
    if len(text) > MAX_RECIPE_BYTES:
        message = f"the restore file's recipe is past the limit of {MAX_RECIPE_BYTES:,} bytes"
        raise RefusedError(f"{message}. Convert without --reversible.", "past a limit")
    packed, compressor, hashed = zlib.compress(text), zlib.compressobj(), hashlib.sha256()
    total, done = sum(file.size for file in original.files), 0
    with staging.create(name) as out:
        out.write(b"%s%d\n" % (_MAGIC, VERSION) + len(packed).to_bytes(8) + packed)
        for file, source in zip(original.files, json.loads(text)["sources"], strict=True):
            prediction = Prediction(source["regions"], outputs, file.size)
            for start in range(0, file.size, _WINDOW):
                size = min(_WINDOW, file.size - start)
                residue = file.read(start, size) ^ prediction.read(start, size)
                data = _BYTES_FOLLOW + residue.tobytes() if residue.any() else _ALL_ZERO
                hashed.update(data)
                out.write(compressor.compress(data))
                done += size
                progress("Writing the restore file", done / total)
        out.write(compressor.flush())
    RestoreFile(staging.path(name)).check_is(text, hashed.digest())


def _digest(entry: Any) -> Digest:
    if not is_digest(entry):
        raise ValueError("a name, size or hash is malformed")
    return bare(entry)


class RestoreFile:
    def __init__(self, path: Path) -> None:
        self.path, self._file = path, SourceFile(path)
        head = re.match(_MAGIC + rb"(\d{1,9})\n(.{8})", self._file.peek(0, 64), re.DOTALL)
        if not head:
            raise self._error("is no restore file, or its start is damaged. Get a sound copy.")
        self._version, length = int(head[1]), int.from_bytes(head[2])
        if not 1 <= self._version <= VERSION:
            raise self._error(f"has version {self._version} of the format. Use a newer mfertool.")
        self._residue_start = head.end() + length
        with self._reading():
            if length > min(self._file.size - head.end(), MAX_RECIPE_BYTES):
                raise ValueError("it is cut short")
            unpacker = zlib.decompressobj()
            self._text = unpacker.decompress(self._file.peek(head.end(), length), MAX_RECIPE_BYTES)
            if not unpacker.eof:
                limit = f"the limit of {MAX_RECIPE_BYTES:,} bytes"
                raise ValueError(f"its recipe is cut short, or past {limit}")
            self._take(json.loads(self._text))

    def _take(self, recipe: Any) -> None:
        if self._version == 1:
            only = recipe["source"] | {"regions": recipe["regions"]}
            recipe |= {"sources": [only], "window": _WINDOW}
        self.sources = [_digest(entry) for entry in recipe["sources"]]
        self.outputs = [_digest(entry) for entry in recipe["outputs"]]
        self._regions = [entry["regions"] for entry in recipe["sources"]]
        self._recordings, self._window = list(recipe["recordings"]), recipe["window"]
        names = {output["path"] for output in self.outputs}
        if not set(self._recordings) <= names or any("/" in name for name in names):
            raise ValueError("it names a recording that it has no hash of")
        if "/" in self.sources[0]["path"] or len({s["path"] for s in self.sources}) < len(
            self.sources
        ):
            raise ValueError("its sources are misnamed")
        if type(self._window) is not int or not 1 << 12 <= self._window <= _LARGEST_WINDOW:
            raise ValueError("its window has an impossible size")

    def _error(self, message: str) -> DataError:
        return DataError(message, "bad restore file", self.path)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _MALFORMED as error:
            message = f"the restore file is damaged ({error}). Get a sound copy."
            raise self._error(message) from error

    def check_outputs(self) -> None:
        for wanted in self.outputs:
            path = self.path.with_name(wanted["path"])
            if not path.is_file():
                message = f"is missing, and {self.path.name} needs it. Put it back."
                raise DataError(message, "missing piece", path)
            if digest(path, wanted["path"]) != wanted:
                message = f"has changed since {self.path.name} was made. Get a sound copy."
                raise DataError(message, "changed piece", path)

    def check_is(self, recipe: bytes, residue_hash: bytes) -> None:
        hashed = hashlib.sha256()
        with self._reading():
            for data in self._residue():
                hashed.update(data)
            if (self._text, hashed.digest()) != (recipe, residue_hash):
                raise ValueError("it does not read back as it was written")

    def _residue(self) -> Iterator[bytes]:
        """The stored difference, unpacked in bounded pieces."""
        unpacker, position = zlib.decompressobj(), self._residue_start
        while not unpacker.eof:
            if not (data := unpacker.unconsumed_tail):
                data = self._file.peek(position, 1 << 16)
                position += len(data)
            if more := unpacker.decompress(data, 1 << 20):
                yield more
            elif not data and not unpacker.eof:
                raise ValueError("it is cut short")
        if unpacker.unused_data or position < self._file.size:
            raise ValueError("bytes follow its end")

    def rebuild(
        self,
        write: Callable[[Digest, Iterator[memoryview]], object],
        progress: Progress = no_progress,
    ) -> None:
        """Give each source file's bytes to `write`, which must take them all.

        Raises DataError, at the latest after a file's last bytes, if any is wrong.
        """
        self.check_outputs()
        outputs, pieces, held = (
            _open_outputs(self.path.parent, self._recordings),
            self._residue(),
            bytearray(),
        )

        def take(size: int) -> bytearray:
            while len(held) < size:
                if not (piece := next(pieces, b"")):
                    raise ValueError("it is cut short")
                held.extend(piece)
            data = held[:size]
            del held[:size]
            return data

        def windows(source: Digest, regions: Any) -> Iterator[memoryview]:
            size, hashed = source["size"], hashlib.sha256()
            with self._reading():
                prediction = Prediction(regions, outputs, size)
                for start in range(0, size, self._window):
                    data = prediction.read(start, min(self._window, size - start))
                    if self._version == 1 or take(1) != _ALL_ZERO:
                        data ^= np.frombuffer(take(len(data)), np.uint8)
                    hashed.update(data.data)
                    progress("Restoring", (start + len(data)) / size)
                    yield data.data
                if hashed.hexdigest() != source["sha256"]:
                    raise ValueError("the result does not have the source's SHA-256")

        for source, regions in zip(self.sources, self._regions, strict=True):
            write(source, windows(source, regions))
        with self._reading():
            if held or next(pieces, b""):
                raise ValueError("it holds more than the source had")
