"""The restore file: what a source has and its outputs lack. See docs/file-formats.md."""

import contextlib
import hashlib
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfertool.base.errors import DataError, RefusedError
from mfertool.base.findings import Findings
from mfertool.base.limits import MAX_RECIPE_BYTES
from mfertool.base.progress import Progress, no_progress
from mfertool.codec.reading import ReadOptions, Region
from mfertool.codec.storage import SourceFile
from mfertool.disk.names import encoding_on_disk, recorded, respelled, within
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, scan
from mfertool.proof.digests import Digest, digest, sha256_of, source_digests
from mfertool.proof.old_recipes import OldOutputs
from mfertool.proof.prediction import Outputs, Prediction, StoredIntegers
from mfertool.proof.recipe import Layout, Recipe

VERSION = 3
_RELEASES = {1: "0.1.0", 2: "0.2.0"}  # whose recipes rest on our readers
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
# What a window of the residue begins with, from version 2 on.
_ALL_ZERO, _BYTES_FOLLOW = b"\0", b"\1"


class Original(NamedTuple):
    """A source's files, as they were when they were hashed."""

    files: list[SourceFile]
    digests: list[Digest]

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "Original":
        return cls([SourceFile(path) for path in paths], source_digests(paths))


def add_restore_file(
    original: Original,
    regions: Iterable[Region],
    staging: Staging,
    recordings: Mapping[str, Findings | None],
    name: str,
    progress: Progress,
) -> None:
    """Write the restore file beside the staged outputs, and prove that it rebuilds the source.

    `regions` are the source's. `recordings` names the outputs, each with any reading of it so far.
    The source is the prediction XOR the residue. The prediction is made from the outputs' bytes,
    as a restore will make it, so what is left to prove is that recipe and residue read back.
    """
    recipe = Recipe(_regions_of(staging.path(name), read) for name, read in recordings.items())
    text = _recipe_text(original, recipe.regions(regions), recipe, staging)
    packed, compressor, hashed = zlib.compress(text), zlib.compressobj(), hashlib.sha256()
    total, done, stated = sum(file.size for file in original.files), 0, json.loads(text)
    outputs = StoredIntegers(stated["streams"], lambda output: within(staging.root, output))
    with staging.create(name) as out:
        out.write(b"%s%d\n" % (_MAGIC, VERSION) + len(packed).to_bytes(8) + packed)
        for file, source in zip(original.files, stated["sources"], strict=True):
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
    RestoreFile(staging.path(name)).check_is(text, hashed.hexdigest())


def _regions_of(output: Path, read: Findings | None) -> list[Region]:
    return list((read or scan(identify(output), ReadOptions(annotators=()))[1]).regions())


def _recipe_text(
    original: Original, regions: Mapping[Path, list[Layout]], recipe: Recipe, staging: Staging
) -> bytes:
    pairs = zip(original.files, original.digests, strict=True)
    stated = {
        "sources": [{**entry._asdict(), "regions": regions[file.path]} for file, entry in pairs],
        "outputs": [digest(staging.path(n), recorded(n))._asdict() for n in staging.names],
        "streams": recipe.streams() if any(regions.values()) else [],
        "window": _WINDOW,
    }
    text = json.dumps(stated, separators=(",", ":")).encode()
    if len(text) > MAX_RECIPE_BYTES:
        message = f"the restore file's recipe is past the limit of {MAX_RECIPE_BYTES:,} bytes"
        raise RefusedError(f"{message}. Convert without --reversible.", "past a limit")
    return text


class RestoreFile:
    """`sources` are the files that it rebuilds, and `outputs` those beside it that it needs."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, SourceFile(path)
        head = re.match(_MAGIC + rb"(\d{1,9})\n(.{8})", self._file.peek(0, 64), re.DOTALL)
        if not head:
            message = "is no restore file, or its start is damaged. Get a sound copy."
            raise DataError(message, "no restore file", path)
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
        self._recipe, self._window = recipe, recipe["window"]
        self.sources = [Digest.from_json(entry) for entry in recipe["sources"]]
        outputs = [Digest.from_json(entry) for entry in recipe["outputs"]]
        encoding = encoding_on_disk(self.path.parent, outputs[0].path)
        self.outputs = [entry._replace(path=respelled(entry.path, encoding)) for entry in outputs]
        self._names = {old.path: new.path for old, new in zip(outputs, self.outputs, strict=True)}
        if any("/" in entry.path for entry in (self.sources[0], *outputs)):
            raise ValueError("it names a file in another folder")
        if len({entry.path for entry in self.sources}) < len(self.sources):
            raise ValueError("two of its sources have one name")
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

    def check_is(self, recipe: bytes, residue_hash: str) -> None:
        with self._reading():
            if (self._text, sha256_of(self._residue())) != (recipe, residue_hash):
                raise ValueError("it does not read back as it was written")

    def wrong_result(self) -> DataError:
        """For when every piece is as it was written, and the result is not the original."""
        if release := _RELEASES.get(self._version):
            return self._error(
                "gives other bytes than the original's, though its pieces are sound. That is a "
                f"fault of this release: restore it with mfertool {release}, and please report it."
            )
        return self._error("gives other bytes than the original's. Get a sound copy.")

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

    def _outputs(self) -> Outputs:
        def locate(name: str) -> Path:
            return within(self.path.parent, self._names[name])

        if self._version in _RELEASES:
            return OldOutputs([locate(name) for name in self._recipe["recordings"]])
        return StoredIntegers(self._recipe["streams"], locate)

    def rebuild(self, progress: Progress = no_progress) -> Iterator[Iterator[memoryview]]:
        """The bytes of each source file in turn. Take them all, and check their SHA-256."""
        pieces, held = self._residue(), bytearray()

        def take(size: int) -> bytearray:
            while len(held) < size:
                if not (piece := next(pieces, b"")):
                    raise ValueError("it is cut short")
                held.extend(piece)
            data = held[:size]
            del held[:size]
            return data

        def windows(size: int, regions: Any) -> Iterator[memoryview]:
            with self._reading():
                prediction = Prediction(regions, outputs, size)
                for start in range(0, size, self._window):
                    data = prediction.read(start, min(self._window, size - start))
                    if self._version == 1 or take(1) != _ALL_ZERO:
                        data ^= np.frombuffer(take(len(data)), np.uint8)
                    progress("Restoring", (start + len(data)) / size)
                    yield data.data

        with self._reading():
            outputs = self._outputs()
            for source, entry in zip(self.sources, self._recipe["sources"], strict=True):
                yield windows(source.size, entry["regions"])
