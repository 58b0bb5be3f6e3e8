"""The sources of a folder run, and the row that each has already."""

import contextlib
import json
import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.index import Index
from mfertool.archive.manifest import row_of
from mfertool.archive.names import usable_stem
from mfertool.archive.rows import UNKNOWN, Row
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.batch.database import Database
from mfertool.batch.discovery import Discovery, Exclusions, Found, empty_source
from mfertool.conversion.options import Options, Result
from mfertool.disk.names import folded, is_portable, native, recorded, within
from mfertool.disk.paths import folders_above, is_link, lies_in, real, same
from mfertool.disk.privacy import Privacy
from mfertool.formats.table import target_named
from mfertool.proof.digests import digest
from mfertool.transforms.pseudonymize import Key

# `inside` has the sources that lie in DEST.
_SCHEMA = """
    CREATE TABLE plan (key UNIQUE, given, origin, kind, size, verdict, folder, stem, renamed);
    CREATE TABLE inside (name PRIMARY KEY) WITHOUT ROWID;
"""


class Planned(NamedTuple):
    """`key` is the row's `source_path`. `folder` and `stem` are what its name is made of."""

    key: str
    given: str
    origin: str
    kind: str  # recording, other, member, folder or link
    size: int
    verdict: str | None
    folder: str
    stem: str
    renamed: bool


class Sources:
    """After `discover`, `privacy` is what they all allow, and `overlaps` whether DEST meets any."""

    def __init__(self, db: Database, dest: Path, options: Options, key: Key | None) -> None:
        self._db, self._dest, self._options, self.key = db, dest, options, key
        self._rule = target_named(options.to or "").writing.names
        self.privacy, self.overlaps = Privacy(), False
        db.create(_SCHEMA)

    def discover(
        self, paths: Sequence[Path], exclusions: Exclusions, *, whole: bool, may_be_empty: bool
    ) -> None:
        dest, reading = self._dest, self._options.reading
        self.overlaps = any(lies_in(dest, path) or lies_in(path, dest) for path in paths)
        found = Discovery(paths, reading, skip=dest, exclusions=exclusions, everything=whole)
        query = "INSERT OR IGNORE INTO plan VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self._db.change_many(query, self._planned(found))
        if found.empty and not may_be_empty:
            raise empty_source(found.empty[0])

    def _token(self, purpose: str, text: str) -> str:
        return self.key.token(purpose, text)[:32] if self.key else text

    def _planned(self, discovery: Discovery) -> Iterator[Planned]:
        last_folder, here = None, os.getcwd()
        for found in discovery:
            given, (folder, name) = str(found.path), posixpath.split(found.origin)
            if (own_folder := os.path.dirname(given)) != last_folder:
                self.privacy = self.privacy.and_also(Privacy.of([given], self._dest))
                last_folder = own_folder
            verdict = (
                json.dumps(Result.of_error(given, found.error).as_json()) if found.error else None
            )
            kind: str = "other" if found.kind == "file" else found.kind
            stem = own = recorded(found.path.stem)
            if not verdict and found.is_recording(self._options.reading):
                kind, stem = "recording", usable_stem(own, self._rule)
            key = self._token("path", recorded(os.path.normpath(os.path.join(here, given))))
            renamed = stem != own or not is_portable(name)
            origin, size = self._token("origin", found.origin), self._size(found)
            yield Planned(key, given, origin, kind, size, verdict, folder, stem, renamed)

    def _size(self, found: Found) -> int:
        """A source within DEST keeps its name from every output, even with --force."""
        if self.overlaps or is_link(found.path):
            path = real(found.path)
            if dest := next((f for f in folders_above(path) if same(f, self._dest)), None):
                name = recorded(Path(path).relative_to(dest).as_posix())
                self._db.change("INSERT OR IGNORE INTO inside VALUES (?)", folded(name))
                self.overlaps = True
        try:
            status = os.stat(found.path)
        except OSError:
            return 0
        self.privacy = self.privacy.within(status)
        return status.st_size

    def count(self, *kinds: str) -> int:
        return sum(self._db.one("SELECT count(*) FROM plan WHERE kind = ?", k) for k in kinds)


def check_is_new(index: Index, family: str) -> None:
    """Without --resume or --force, no source is converted a second time."""
    query = """SELECT given FROM plan CROSS JOIN rows USING (key)
        WHERE rows.folder = ? AND format = ? AND name IS NOT NULL"""
    if index.loaded and (given := index.db.one(query, "", family)):
        raise UsageError(
            f"already holds a conversion of {given}. Use --resume to do only what is unfinished "
            "or changed, or --force to do it all again.",
            "output exists",
            index.root,
        )


def follow_moved_sources(index: Index, family: str, key: Key | None) -> bool:
    """The same path in a tree, with the same bytes, is the same source, however it was reached.

    Each such row gets the source's new path. Returns whether any did.
    """
    db, moved = index.db, False
    db.create("CREATE INDEX rows_by_origin ON rows (origin);")
    new = "SELECT * FROM plan WHERE (?, key, ?) NOT IN (SELECT folder, key, format FROM rows)"
    alike = """SELECT line FROM rows WHERE origin = ? AND +folder = ? AND format IN (?, ?)
        AND key NOT IN (SELECT key FROM plan)"""
    db.change(f"CREATE TABLE arrivals AS {new}", "", family)
    for planned in map(Planned._make, db.all("SELECT * FROM arrivals")):
        for row in [row_of(line) for (line,) in db.all(alike, planned.origin, "", family, "")]:
            is_one = not key and same(native(row.source_path), planned.given)
            if is_one or planned.key in row.also_at or _has_its_bytes(planned, row, key):
                index.remove(row)
                index.add(_also_at(row, planned.key, family))
                moved = True
                break
    return moved


def _also_at(row: Row, path: str, family: str) -> Row:
    """It still belongs to the trees in which it was seen before, beside their retired files."""
    others = tuple(p for p in row.source_paths if p != path and not p.startswith(UNKNOWN))
    earlier = row.earlier and _also_at(row.earlier, path, family)
    return replace(row, source_path=path, format=family, also_at=others, earlier=earlier)


def _has_its_bytes(planned: Planned, row: Row, key: Key | None) -> bool:
    row, path = row.owner or row, Path(planned.given)
    if row.kind != "file" or planned.kind in ("folder", "link"):
        is_alike = row.kind == planned.kind
        return is_alike and (row.kind == "folder" or recorded(os.readlink(path)) == row.target)
    with contextlib.suppress(MfertoolError):
        if key:
            found = path.is_file() and key.token("content", digest(path).sha256)
            return [found] == [file.sha256 for file in row.source_files[:1]]
        places = [path, *(within(path.parent, file.path) for file in row.source_files[1:])]
        pairs = [pair for pair in zip(places, row.source_files, strict=False) if pair[0].is_file()]
        return bool(pairs) and all(digest(place).sha256 == file.sha256 for place, file in pairs)
    return False
