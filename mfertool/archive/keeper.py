"""What the guard asks of the archive, when a command finds a file in its way."""

import contextlib
import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from mfertool.archive import messages
from mfertool.archive.act import Change, damage_error, remains
from mfertool.archive.contents import is_summed, name_in, rows_listing
from mfertool.archive.decide import Facts, Step, decide, offer_of
from mfertool.archive.dest import OpenDest
from mfertool.archive.index import Packed
from mfertool.archive.look import (
    look_at,
    open_restore_file,
    restore_files_needing,
    row_of_restore_file,
)
from mfertool.archive.manifest import Manifest
from mfertool.archive.rows import SUPERSEDED, Row, hashes
from mfertool.base.errors import DataError, UsageError
from mfertool.base.messages import Message
from mfertool.batch.database import Database
from mfertool.codec.reading import ReadOptions
from mfertool.disk.folders import prune
from mfertool.disk.guard import BOOKS, Guard, books_above, only_copy
from mfertool.disk.names import folded, recorded, within
from mfertool.disk.paths import real
from mfertool.disk.privacy import Privacy
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, member_names, named_like_a_recording
from mfertool.proof.digests import digest


@lru_cache(64)
def _dest_listing(path: Path, command: bytes) -> Path | None:
    """The DEST that has this file as an output. Raises if it cannot be superseded there."""
    found = None
    for dest in books_above(path):
        manifest, name = Manifest(dest), name_in(dest, path)
        rows, repair = rows_listing(manifest, name), f"Run: mfertool repair {dest}"
        if folded(name) in map(folded, BOOKS) and not manifest.foreign:
            raise only_copy(path, "lists the files of a folder run")
        if manifest.damage and not manifest.foreign:
            raise only_copy(path, f"may be listed in {manifest.path}, which is damaged", repair)
        if not rows and is_summed(dest, name) and not manifest.unfinished:
            raise only_copy(path, f"is in the checksums of {dest}, and in no manifest", repair)
        if rows and manifest.unfinished:
            way_out = "Finish that with --resume, or choose another name"
            raise only_copy(path, f"is from a run into {dest} that has not ended", way_out)
        for row in rows:
            if row.result.stored or found or SUPERSEDED in dest.parts:
                raise only_copy(path, f"is kept in {dest}, and may be the only copy")
            found = dest
    return found


@lru_cache(1)
def _members_in(folder: Path, command: bytes) -> set[str]:
    heads = filter(named_like_a_recording, os.listdir(folder))
    return {folded(name) for head in heads for name in member_names(folder, head, ReadOptions())}


class ArchiveKeeper:
    def is_recorded(self, guard: Guard, path: Path) -> bool:
        path = Path(real(path))
        return bool(
            named_like_a_recording(path.name)
            or identify(path).format
            or member_names(path.parent, path.name, ReadOptions())
            or folded(path.name) in _members_in(path.parent, guard.command)
        )

    def protection(self, guard: Guard, path: Path) -> str | None:
        if dest := _dest_listing(path, guard.command):
            return f"is an output of the folder run in {dest}"
        try:
            needing = restore_files_needing(path, guard.command)
        except DataError as error:
            why = f"may be needed by {error.path}, which cannot be read"
            raise only_copy(path, why) from error
        return f"is needed to restore {needing[0].sources[0].path}" if needing else None

    def publish(self, guard: Guard, staging: Staging, last: str) -> list[Message]:
        in_the_way = filter(os.path.lexists, map(staging.target, staging.names))
        # A file that another DEST lists too is not kept here, and so gets no permit.
        path = next(filter(None, (_dest_listing(each, guard.command) for each in in_the_way)), None)
        with contextlib.ExitStack() as stack:
            dest = None
            if path:
                dest = stack.enter_context(OpenDest(path, guard, stack.enter_context(Database())))
            return _publish(guard, staging, last, dest)


def _new_row(staging: Staging, root: Path) -> Row:
    """For the staged files, as they will lie in DEST."""
    names = {name: name_in(root, staging.target(name)) for name in staging.names}
    for name in names:
        restore = open_restore_file(staging.path(name))
        # One that is restored by itself has none of its outputs here.
        if restore and restore.outputs[0].path in map(recorded, names):
            return row_of_restore_file(restore, names[name])
    files = [digest(staging.path(name), path) for name, path in names.items()]
    return remains(files, None, messages.FOUND())


def _publish(guard: Guard, staging: Staging, last: str, dest: OpenDest | None) -> list[Message]:
    staging.resolve()  # so that its files are spelled as the rows' are
    root = dest.path if dest else staging.folder
    new = _new_row(staging, root)
    change = Change(guard, root, staging, new, dest.index.shared() if dest else ())
    change.wording = messages.SUPERSEDED_BY_FORCE
    names = [name_in(root, path) for path in change.in_the_way()]
    rows = {r.key: r for n in names for r in dest.index.rows_listing(n)} if dest else {}
    if dest and dest.is_damaged:
        way_out = f"Run: mfertool repair {root}"
        raise only_copy(staging.target(last), "is in a DEST whose books disagree", way_out)
    for row in rows.values():
        earlier = look_at(row, root)
        steps = decide(Facts(earlier.outputs, offer_of(new, earlier.row)))
        if Step.REPORT in steps:
            raise UsageError(str(damage_error(earlier, root)), "only copy")
        change.do(steps, earlier)
    change.keep_restore_files(lambda name: bool(_dest_listing(within(root, name), guard.command)))
    if dest:
        dest.begin(Privacy())
    change.commit(last)
    if dest:
        for number, row in enumerate(rows.values()):
            if number:
                row = row.emptied("superseded", messages.SUPERSEDED_BEFORE())
            else:
                row = _in_place_of(row, new)
            dest.record(Packed.of(row))
        dest.drop_spares(change.spares)
    else:
        for spare in change.spares:
            guard.drop_spare(spare, staging.root)
        prune(root / SUPERSEDED, guard.system)
    return change.said


def _in_place_of(old: Row, new: Row) -> Row:
    """The new files take the row's place, so that DEST stays fully listed."""
    new = replace(new, source_path=old.source_path, format=old.format, name=old.name)
    if not new.is_exact:
        return replace(new, options=old.options)
    if hashes(new.source_files) == hashes(old.source_files):
        return replace(new, origin=old.origin, source_files=old.source_files, also_at=old.also_at)
    return new
