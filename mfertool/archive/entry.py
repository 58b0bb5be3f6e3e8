"""Run one entry of the restore plan. `restore` takes it to a disk, and `verify` to a hash."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.rows import Original, Row, hashes
from mfertool.base.errors import DataError, MfertoolError, system_error
from mfertool.base.messages import Message
from mfertool.base.progress import Progress, no_progress
from mfertool.disk.guard import chunks_of
from mfertool.disk.names import within
from mfertool.proof.digests import State, sha256_of, state_of
from mfertool.proof.restore_file import RestoreFile

Chunks = Iterable[bytes | memoryview]
# It takes all the bytes of an original, for its place, and gives the SHA-256 of what it got.
Take = Callable[[Original, str, Chunks], str]


@dataclass(frozen=True)
class Entry:
    """The outputs of `row`, which lie in `folder`, give back its source's files at `places`.

    A file with no place comes back by another entry. `number` is the row's in the index.
    """

    folder: Path
    row: Row
    places: Sequence[str | None]
    said: Sequence[Message] = ()
    number: int = 0

    @property
    def pieces(self) -> list[Path]:
        return [within(self.folder, file.path) for file in self.row.output_files]

    @property
    def start(self) -> Path:
        """The restore file, or the stored copy."""
        return within(self.folder, self.row.restore_file or self.row.output_files[0].path)

    @property
    def size(self) -> int:
        return sum(file.size for file in self.row.source_files)


class Ran(NamedTuple):
    """`states` has that of each piece. Without an `error`, every original came back."""

    states: list[State]
    error: MfertoolError | None


def into_hash(original: Original, place: str, chunks: Chunks) -> str:
    return sha256_of(chunks)


def run_entry(entry: Entry, take: Take, progress: Progress = no_progress) -> Ran:
    """A piece that has changed is tried all the same, since the original's SHA-256 decides."""
    error = None
    try:
        _rebuild(entry, take, progress)
    except MfertoolError as failure:
        error = failure
    except OSError as failure:
        error = system_error(failure, failure.filename or entry.start, "read")
    if entry.row.result.stored and not error:
        return Ran([State.INTACT], None)  # its hash has just been taken
    states = list(map(state_of, entry.pieces, entry.row.output_files))
    faults = [
        pair for pair in zip(entry.pieces, states, strict=True) if pair[1] is not State.INTACT
    ]
    if error and faults and (isinstance(error, DataError) or error.cause == "cannot read"):
        error = _piece_error(*faults[0], entry)
    return Ran(states, error)


def _contents(entry: Entry, progress: Progress) -> tuple[Iterable[Chunks], DataError]:
    """The bytes of each original, and what it means if they have another hash."""
    if entry.row.result.stored:
        wrong = DataError("is not as the manifest lists it.", "changed piece", entry.start)
        if not entry.start.is_file():
            raise wrong
        return [chunks_of(entry.start)], wrong
    restore = RestoreFile(entry.start)
    if hashes(restore.sources) != hashes(entry.row.source_files):
        message = "rebuilds other bytes than the manifest lists. Run: mfertool repair"
        raise DataError(f"{message} {entry.folder}", "changed piece", entry.start)
    return restore.rebuild(progress), restore.wrong_result()


def _rebuild(entry: Entry, take: Take, progress: Progress) -> None:
    contents, wrong = _contents(entry, progress)
    for original, place, chunks in zip(entry.row.source_files, entry.places, contents, strict=True):
        if (take(original, place, chunks) if place else sha256_of(chunks)) != original.sha256:
            raise wrong


def _piece_error(piece: Path, state: State, entry: Entry) -> DataError:
    original = entry.row.source_files[0].path
    if state is State.CHANGED:
        message = f"has changed, and {original} does not come back. Get a sound copy."
        return DataError(message, "changed piece", piece)
    return DataError(
        f"{state.value}, and {original} needs it. Put it back.", "missing piece", piece
    )
