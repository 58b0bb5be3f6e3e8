"""Act: carry out the decided steps, in an order that a kill cannot hurt.

Whatever makes way first gets a twin in superseded/. Only then does the guard permit its removal.
"""

import os
import posixpath
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from mfertool.archive import messages
from mfertool.archive.decide import Step, covers
from mfertool.archive.index import Packed
from mfertool.archive.look import (
    Earlier,
    Outputs,
    homes_of,
    look_at,
    restore_files_needing,
    row_of_copy,
    row_of_restore_file,
    twin_in,
    whole_home,
    working_restore_file,
)
from mfertool.archive.manifest import write_books
from mfertool.archive.rows import UNKNOWN, Row, hashes
from mfertool.base.errors import DataError
from mfertool.base.messages import Kind, Message
from mfertool.conversion.options import Result
from mfertool.disk.guard import Guard, Kept, identical, twin_name
from mfertool.disk.names import folded, recorded, within
from mfertool.disk.paths import is_link, real
from mfertool.disk.privacy import Privacy
from mfertool.disk.staging import Staging
from mfertool.proof.digests import Digest, State, digest
from mfertool.proof.restore_file import RestoreFile

DAMAGED = "damaged output"
_PRESENT = (State.INTACT, State.CHANGED)


def damage_error(earlier: Earlier, dest: Path) -> DataError:
    """For outputs that are not as they were written."""
    unreadable = earlier.files(State.UNREADABLE)
    first, *more = unreadable or earlier.files(State.MISSING, State.CHANGED)
    state = earlier.states[earlier.row.output_files.index(first)].value
    state += f" (and {len(more)} more)" if more else ""
    way_out = "Check the disk, and its permissions"
    if not unreadable:
        way_out = (
            "Put it back from a backup, convert that source again, or accept the loss with: "
            f"mfertool repair {dest} --accept-loss"
        )
    source = earlier.row.result.source or "a file"
    message = f"{state}, and may have been the only copy of {source}. {way_out}"
    return DataError(message, DAMAGED, within(earlier.folder, first.path))


def _alone(row: Row, group: str | None) -> Row:
    """The row for a folder that holds just its outputs."""
    files = tuple(f._replace(path=twin_name(posixpath.basename(f.path))) for f in row.output_files)
    name, origin = (path and posixpath.basename(path) for path in (row.name, row.origin))
    result = replace(row.result, outputs=[file.path for file in files])
    return replace(row, result=result, output_files=files, name=name, origin=origin, group=group)


def _working_restore_file(earlier: Earlier) -> RestoreFile | None:
    name = earlier.row.restore_file
    return working_restore_file(within(earlier.folder, name)) if name else None


def _restores_itself(earlier: Earlier) -> bool:
    """Whether the row's files as they are now, and no others, give back its source."""
    if (restore := _working_restore_file(earlier)) is None:
        return False
    own = {posixpath.basename(file.path) for file in earlier.row.output_files}
    is_its_own = {file.path for file in restore.outputs} <= own
    return is_its_own and hashes(restore.sources) == hashes(earlier.row.source_files)


def _own_restore_file(earlier: Earlier) -> str:
    """Its name, unless another result has taken that. A manifest may be older than its files."""
    row = earlier.row
    is_changed = any(file.path == row.restore_file for file in earlier.files(State.CHANGED))
    if is_changed and _working_restore_file(earlier) and not _restores_itself(earlier):
        return ""
    return posixpath.basename(row.restore_file or "")


def _as_found(earlier: Earlier) -> Row:
    """A row for what is left of damaged outputs. It names the source only if that comes back."""
    row, folder = earlier.row, earlier.folder
    files = tuple(digest(within(folder, file.path), file.path) for file in earlier.files(*_PRESENT))
    if _restores_itself(earlier):
        return replace(row, output_files=files)
    return remains(files, row.name, messages.FOUND())


def remains(files: Sequence[Digest], name: str | None, why: Message) -> Row:
    """A row for files that restore nothing, and are only kept."""
    result = Result("", "skipped", [file.path for file in files], messages=[why])
    return Row(result=result, source_path=UNKNOWN, name=name, output_files=tuple(files))


def keep_row(
    guard: Guard,
    dest: Path,
    staging: Staging,
    row: Row,
    paths: Sequence[Path],
    group: str | None = None,
    add: Callable[[Staging], None] = lambda staging: None,
) -> Kept:
    """Give the files a twin in a folder of superseded/, with their row as its manifest."""
    packed = Packed.of(_alone(row, group))
    privacy = Privacy.of(paths, dest) if paths else staging.privacy

    def describe(home: Staging) -> None:
        add(home)
        write_books(home, [(packed.line, packed.sums)], 1)

    for home in homes_of(row, dest):
        twin = twin_in(home, row)
        fits = not os.path.lexists(home) or (twin and group in (None, twin.group))
        if fits and (kept := guard.keep(paths, home, staging, privacy, describe)):
            return kept
    raise AssertionError("there is no end to the homes")


class Change:
    """One change to DEST: the staged files go in, and what makes way for them goes out.

    A staged file that is in place already, byte for byte, is withdrawn. `spares` guard against a
    kill, and can go once the new row is on the disk. `shared` are files that two rows list.
    """

    def __init__(
        self, guard: Guard, dest: Path, staging: Staging, new: Row | None, shared: Collection[str]
    ) -> None:
        self._shared = shared
        self._guard, self._dest, self._staging, self._new = guard, dest, staging, new
        self._kept, self._going, self._own = list[Kept](), list[Path](), set[str]()
        self.spares: list[Kept] = []
        self.said: list[Message] = []
        self.wording: Kind = messages.SUPERSEDED
        self.targets = [staging.target(name) for name in staging.names]
        self._staying: list[Path] = []
        for name, target in zip(list(staging.names), self.targets, strict=True):
            if os.path.lexists(target):
                guard.check_movable(target)
                if not is_link(target) and identical(target, staging.path(name)):
                    self._staying.append(target)
                    staging.withdraw(name)

    def _name_of(self, path: Path) -> str:
        folder = os.path.relpath(real(path.parent), real(self._dest))
        return recorded(Path(folder, path.name).as_posix())

    def _keep(self, row: Row, paths: list[Path], group: str | None = None) -> Kept:
        self._kept.append(keep_row(self._guard, self._dest, self._staging, row, paths, group))
        return self._kept[-1]

    def _say(self, kind: Kind, kept: Kept, row: Row) -> None:
        self.said.append(kind(home=self._name_of(kept.folder), source=row.result.source))

    def _stays(self, path: Path) -> bool:
        """What is in place already, is another row's too, or is needed and in nobody's way."""
        if path in self._staying or folded(self._name_of(path)) in self._shared:
            return True
        command = self._guard.command
        return not self.targets and bool(restore_files_needing(path, command, self._own))

    def do(
        self,
        steps: Sequence[Step],
        earlier: Earlier,
        group: str | None = None,
        stays: Callable[[Path], bool] = lambda path: False,
    ) -> None:
        """The steps that concern the earlier outputs. They are taken out by `commit`."""
        row, moved = earlier.row, Step.CLEAR in steps
        paths = earlier.paths(State.INTACT) if moved else earlier.paths(*_PRESENT)
        self._own.add(_own_restore_file(earlier))
        going = [path for path in paths if not (self._stays(path) or stays(path))]
        for path in going:
            self._guard.check_movable(path)
        self._going += going
        if Step.SUPERSEDE in steps:
            self._say(self.wording, self._keep(row, paths, group), row)
        elif moved:
            assert whole_home(row, earlier.folder)
            self._keep(row, paths)
        elif Step.SPARE in steps and going:
            self.spares.append(self._keep(row, paths))
        elif Step.SET_ASIDE in steps and going:
            kept = self._keep(_as_found(earlier), paths)
            if Step.PLACE in steps and State.CHANGED not in earlier.states:
                self.spares.append(kept)
            elif Step.PLACE in steps:
                self._say(messages.SET_ASIDE, kept, row)

    def in_the_way(self) -> list[Path]:
        """Files where a staged one belongs, that no step so far has taken out."""
        settled = {folded(str(path)) for path in (*self._going, *self._staying)}
        return [p for p in self.targets if os.path.lexists(p) and folded(str(p)) not in settled]

    def keep_restore_files(self, stays: Callable[[str], bool]) -> None:
        """Any other restore file that needs what goes is kept too, with all that it needs."""

        def is_left(path: Path) -> bool:
            needed = path in self.targets or path.suffix == restore.path.suffix
            return self._guard.is_source(path) or (stays(self._name_of(path)) and not needed)

        for path in [*self._going, *self.in_the_way()]:
            for restore in restore_files_needing(path, self._guard.command, self._own):
                row = row_of_restore_file(restore, self._name_of(restore.path))
                earlier = look_at(row, self._dest)
                if earlier.outputs is Outputs.UNREADABLE:
                    raise damage_error(earlier, self._dest)
                step = Step.SPARE if self._new and covers(self._new, row) else Step.SUPERSEDE
                step = step if earlier.outputs is Outputs.INTACT else Step.SET_ASIDE
                self.do([step], earlier, stays=is_left)

    def keep_strangers(self) -> None:
        """Nothing says what they are, so each is kept as if it were an original."""
        for path in self.in_the_way():
            row = row_of_copy(digest(path, name := self._name_of(path)), name)
            self._say(messages.SET_ASIDE, self._keep(row, [path]), row)
            self._going.append(path)

    def commit(self, last: str | None = None, announce: Callable[[], None] = lambda: None) -> None:
        permit = self._guard.permit([*self._going, *self.in_the_way()], self._kept)
        self._staging.commit(last, permit, announce=announce, settle=bool(permit.paths))
