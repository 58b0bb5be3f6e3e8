"""Look: how a row's outputs are on the disk, and what lies beside them. Nothing is changed."""

import hashlib
import os
import posixpath
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import count, takewhile
from pathlib import Path

from mfertool.archive import messages
from mfertool.archive.manifest import Manifest
from mfertool.archive.rows import SUPERSEDED, UNKNOWN, Original, Row, hashes
from mfertool.base.errors import DataError, MfertoolError
from mfertool.conversion.options import Result
from mfertool.disk.guard import RESTORE_SUFFIX
from mfertool.disk.names import folded, lengthened, name_bytes, portable, recorded, within
from mfertool.disk.paths import same
from mfertool.formats.table import EXTENSIONS, TARGETS
from mfertool.proof.digests import Digest, State, digest, sha256_of, state_of
from mfertool.proof.restore_file import RestoreFile

_SHARED_START = 40  # of a stem, which the files of one result have in common


class Outputs(Enum):
    """Those of one row, taken together."""

    NONE = auto()
    INTACT = auto()
    DAMAGED = auto()  # some are missing or changed
    UNREADABLE = auto()  # today; they may well be sound
    MOVED = auto()  # whole in superseded/ and no longer here, since a run was killed


@dataclass(frozen=True)
class Earlier:
    """The outputs of `row`, which lie in `folder`, with the state of each."""

    row: Row
    folder: Path
    states: tuple[State, ...]
    outputs: Outputs

    def files(self, *states: State) -> list[Digest]:
        pairs = zip(self.row.output_files, self.states, strict=True)
        return [file for file, state in pairs if state in states]

    def paths(self, *states: State) -> list[Path]:
        return [within(self.folder, file.path) for file in self.files(*states)]


def look_at(row: Row, folder: Path) -> Earlier:
    states = tuple(state_of(within(folder, file.path), file) for file in row.output_files)
    if all(state is State.INTACT for state in states):
        outputs = Outputs.INTACT
    elif State.UNREADABLE in states:
        outputs = Outputs.UNREADABLE
    else:
        outputs = Outputs.MOVED if whole_home(row, folder) else Outputs.DAMAGED
    return Earlier(row, folder, states, outputs)


def homes_of(row: Row, dest: Path) -> Iterator[Path]:
    """The folders in superseded/ that may keep these outputs: the first, unless that is taken."""
    listing = sorted(f"{file.sha256} {posixpath.basename(file.path)}" for file in row.output_files)
    mark = hashlib.sha256(name_bytes("".join(listing) or row.target or "")).hexdigest()[:12]
    name = row.name or (row.output_files[0].path if row.output_files else row.origin) or ""
    *folders, stem = map(portable, name.split("/")) if row.kind == "link" else name.split("/")
    stem = name_bytes(stem)[:200].decode(errors="ignore")
    first = "/".join([SUPERSEDED, *folders, f"{stem}.{mark}"])
    return (within(dest, first if number == 1 else f"{first}.{number}") for number in count(1))


def twin_in(home: Path, row: Row) -> Row | None:
    """The row of a home, if that gives back all that this one does."""

    def essence(each: Row) -> tuple[object, ...]:
        return hashes(each.source_files), hashes(each.output_files), each.is_exact, each.target

    return next((other for other in Manifest(home) if essence(other) == essence(row)), None)


def whole_home(row: Row, dest: Path) -> Path | None:
    for home in takewhile(os.path.isdir, homes_of(row, dest)):
        if twin := twin_in(home, row):
            states = (state_of(within(home, file.path), file) for file in twin.output_files)
            if all(state is State.INTACT for state in states):
                return home
    return None


def rebuilds(restore: RestoreFile) -> bool:
    try:
        return list(map(sha256_of, restore.rebuild())) == hashes(restore.sources)
    except MfertoolError:
        return False


def open_restore_file(path: Path) -> RestoreFile | None:
    """None for a file that only has the name of one. Raises for one that cannot be read."""
    try:
        return RestoreFile(path) if os.path.isfile(path) else None
    except DataError as error:
        if error.cause == "no restore file":
            return None
        raise


def working_restore_file(path: Path) -> RestoreFile | None:
    try:
        restore = open_restore_file(path)
    except MfertoolError:
        return None
    return restore if restore and rebuilds(restore) else None


def is_restore_name(name: str) -> bool:
    # The resource forks that macOS leaves on shared disks copy their file's name.
    return name.lower().endswith(RESTORE_SUFFIX) and not name.startswith("._")


@lru_cache(4)
def _restore_stems(folder: Path, command: bytes) -> tuple[dict[str, list[str]], list[str]]:
    """The restore files of a folder by the start of their stems, and those that were renamed."""
    names, by_start, renamed = os.listdir(lengthened(folder)), dict[str, list[str]](), []
    stems = {os.path.splitext(name)[0] for name in names if not is_restore_name(name)}
    for name in filter(is_restore_name, names):
        if (stem := os.path.splitext(name)[0]) in stems:
            by_start.setdefault(folded(stem)[:_SHARED_START], []).append(name)
        else:
            renamed.append(name)
    return by_start, renamed


def restore_files_needing(
    path: Path, command: bytes, but: Collection[str] = ()
) -> list[RestoreFile]:
    """Those beside `path` that may need it, or are it. `but` names some to pass over."""
    by_start, renamed = _restore_stems(path.parent, command)
    stem, found = folded(path.stem)[:_SHARED_START], []
    starts = [stem, *(stem[:end] for end, letter in enumerate(stem) if letter == "_")]
    for name in dict.fromkeys([*renamed, *(n for s in starts for n in by_start.get(s, ()))]):
        restore = None if recorded(name) in but else open_restore_file(path.with_name(name))
        if restore and (same(restore.path, path) or _needs(restore, path)):
            found.append(restore)
    return found


def _needs(restore: RestoreFile, path: Path) -> bool:
    for output in restore.outputs:
        if same(within(restore.path.parent, output.path), path):
            return state_of(path, output) is not State.CHANGED or rebuilds(restore)
    return False


def row_of_restore_file(restore: RestoreFile, name: str, sha256: str | None = None) -> Row:
    """All that a restore file tells of itself. `name` is its path in DEST."""
    folder, stem = posixpath.dirname(name), posixpath.splitext(name)[0]
    own = digest(restore.path, name)
    files = [file._replace(path=posixpath.join(folder, file.path)) for file in restore.outputs]
    heads = {stem + suffix: TARGETS[to].output.family for suffix, to in EXTENSIONS.items()}
    files.sort(key=lambda file: file.path not in heads)
    files.append(own._replace(sha256=sha256 or own.sha256))
    origin, outputs = posixpath.join(folder, restore.sources[0].path), [f.path for f in files]
    return Row(
        result=Result(origin, "converted", outputs, True, messages=[messages.FOUND()]),
        source_path=UNKNOWN + name,
        format=heads.get(outputs[0], ""),
        origin=origin,
        name=stem,
        source_files=tuple(Original(*source) for source in restore.sources),
        output_files=tuple(files),
        options={"reversible": True},
    )


def row_of_copy(file: Digest, origin: str) -> Row:
    """For a file that may be an original, and of which nothing else is known."""
    return Row(
        result=Result(origin, "skipped", [file.path], stored=True, messages=[messages.FOUND()]),
        source_path=UNKNOWN + file.path,
        origin=origin,
        name=file.path,
        source_files=(Original(posixpath.basename(origin), file.size, file.sha256),),
        output_files=(file,),
    )
