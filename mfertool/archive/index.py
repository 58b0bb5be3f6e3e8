"""What the manifests and checksums of a DEST list, in a database so that memory stays flat."""

import hashlib
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.manifest import (
    Line,
    Manifest,
    checksum_lines,
    read_checksums,
    row_line,
    row_of,
)
from mfertool.archive.rows import Row, hashes
from mfertool.base.errors import MfertoolError
from mfertool.base.text import listed
from mfertool.batch.database import Database, starting_with
from mfertool.disk.guard import CHECKSUMS, MANIFEST
from mfertool.disk.names import folded, name_bytes, within
from mfertool.disk.paths import same
from mfertool.proof.digests import Digest, State, digest, state_of
from mfertool.proof.restore_file import RestoreFile

# `folder` is that of a row's manifest: empty for DEST itself, else with a final slash. The files of
# a row that a later one has replaced stay in `files`, since SHA256SUMS may still list them.
# `originals` has each file, folder and link that can be had back, once for each of its trees.
_SCHEMA = """
    CREATE TABLE rows (
        folder, key, format, origin, name, converted, exact, line, sums, source, id,
        seen DEFAULT 0, UNIQUE (folder, key, format)
    );
    CREATE TABLE files (folded, path, size, sha256, row, summed DEFAULT 0);
    CREATE INDEX files_by_name ON files (folded);
    CREATE INDEX rows_by_id ON rows (id, source) WHERE id IS NOT NULL;
    CREATE VIEW listed AS SELECT files.*, rows.* FROM files CROSS JOIN rows ON id = row;
    CREATE TABLE originals (row, tree, is_first, time, kind, path, sha256, linked);
    CREATE TABLE strays (folder, path PRIMARY KEY, sha256) WITHOUT ROWID;
"""
_PUT = "REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_UPDATE = """UPDATE rows SET (origin, name, converted, exact, line, sums, source, seen)
    = (?4, ?5, ?6, ?7, ?8, ?9, ?10, 1) WHERE (folder, key, format) = (?1, ?2, ?3)"""
_MOST_NAMED = 100


class Packed(NamedTuple):
    """A row as the index takes it. A worker packs it, to spare the parent."""

    key: str
    format: str
    origin: str | None
    name: str | None  # of the outputs, if there are any
    converted: bool
    exact: bool
    line: str
    sums: str
    source: str
    folder: str  # of the outputs

    @classmethod
    def of(cls, row: Row, line: str | None = None) -> "Packed":
        owner = row.owner or row
        name = owner.name if owner.output_files else None
        kinds = (bool(name) and not owner.result.stored, owner.is_exact)
        lines = (line or row_line(row), checksum_lines(owner.output_files))
        rest = (owner.result.source, posixpath.dirname(name or ""))
        return cls(*row.key, row.origin, name and folded(name), *kinds, *lines, *rest)


@dataclass
class Books:
    """One folder's manifest and checksums, and what is wrong with each."""

    manifest: Manifest
    damage: str | None = None
    checksum_damage: str | None = None
    lacking: str | None = None  # what SHA256SUMS should list and does not


class Index:
    """`strays` are the lines of SHA256SUMS that no row accounts for.

    A restore plan needs the table `originals`, which is filled only on request.
    """

    def __init__(self, db: Database, root: Path, *, originals: bool = False) -> None:
        self.db, self.root, self.loaded, self._wants_originals = db, root, 0, originals
        self.audiences: set[str] = set()
        db.create(_SCHEMA)

    def place(self, folder: str) -> Path:
        return within(self.root, folder.rstrip("/")) if folder else self.root

    def load(self, folder: str = "") -> Books:
        books, changed = Books(Manifest(self.place(folder))), list[Line]()
        sums, expected = books.manifest.folder / CHECKSUMS, hashlib.sha256()
        before = self.db.one("SELECT max(rowid) FROM files") or 0
        for line in books.manifest.lines():
            if line.changed:
                changed.append(line)
            else:
                self.add(line.row, folder, line.text)
                expected.update(name_bytes(checksum_lines(line.row.output_files)))
        if books.manifest.foreign and not sums.is_file():
            return books
        books.damage = books.manifest.damage
        if sums.is_file() and digest(sums).sha256 == expected.hexdigest() and not changed:
            self.db.change("UPDATE files SET summed = 1 WHERE rowid > ?", before)
        else:  # line by line, to learn what differs
            self._hold_against_checksums(books, folder, changed)
        if not (books.manifest.ours or books.damage) and books.checksum_damage:
            books.damage = "has no rows" if books.manifest.path.exists() else "is missing"
            books.checksum_damage = None
        return books

    def add(self, row: Row, folder: str = "", line: str | None = None) -> None:
        """Take a row of an earlier run."""
        self.loaded += 1
        self.db.change(_PUT, folder, *Packed.of(row, line)[:-1], self.loaded, False)
        outputs = ((folder + path, size, sha256) for path, size, sha256 in row.output_files)
        values = ((folded(output[0]), *output, self.loaded) for output in outputs)
        self.db.change_many("INSERT INTO files VALUES (?, ?, ?, ?, ?, 0)", values)
        if self._wants_originals and (owner := row.owner or row).is_exact:
            files: list[tuple[object, ...]]
            files = [(owner.origin_of(f), f.sha256, f.linked) for f in owner.source_files]
            files = files or [(owner.origin, owner.target, False)]
            originals = (
                (self.loaded, tree, not number, owner.time, owner.kind, *file)
                for number, tree in enumerate(owner.trees)
                for file in files
            )
            self.db.change_many("INSERT INTO originals VALUES (?, ?, ?, ?, ?, ?, ?, ?)", originals)
        if row.output_files or row.options.get("pseudonyms"):
            self.audiences.add((row.earlier or row).audience)

    def put(self, row: Packed) -> None:
        """Take a row of this run. `files` goes on listing what earlier runs made."""
        if not (self.loaded and self.db.change(_UPDATE, "", *row[:-1])):
            self.db.change(_PUT, "", *row[:-1], None, True)

    def remove(self, row: Row) -> None:
        self.db.change("DELETE FROM rows WHERE (folder, key, format) = (?, ?, ?)", "", *row.key)

    def _hold_against_checksums(self, books: Books, folder: str, changed: list[Line]) -> None:
        db, place, odd = self.db, books.manifest.folder, list[str]()
        for entry in read_checksums(place):
            if entry is None:
                odd = ["a line that is no checksum"]
            elif entry[0] == MANIFEST:  # as it is while there are no outputs
                edited = not books.manifest.unfinished and books.manifest.ours
                if edited and digest(books.manifest.path).sha256 != entry[1]:
                    books.lacking = f"does not have the hash of {MANIFEST}"
            elif not self._tick_off(folder + entry[0], entry[1]):
                db.change(
                    "REPLACE INTO strays VALUES (?, ?, ?)", folder, folder + entry[0], entry[1]
                )
        for line in changed:
            query = "SELECT 1 FROM rows WHERE (folder, key, format) = (?, ?, ?)"
            if not db.one(query, folder, *line.row.key) and self._bears_out(line.row, folder):
                self.add(line.row, folder)
                for path, _, sha256 in line.row.output_files:
                    if db.change("DELETE FROM strays WHERE path = ?", folder + path):
                        self._tick_off(folder + path, sha256)
        query = "SELECT path FROM strays WHERE folder = ? LIMIT ?"
        if odd := [*odd, *(path for (path,) in db.all(query, folder, _MOST_NAMED))]:
            books.checksum_damage = f"has lines that the manifest does not: {listed(odd, 3)}"
        query = """SELECT path FROM files CROSS JOIN rows ON id = row
            WHERE folded BETWEEN ? AND ? AND folder = ? AND NOT summed"""
        if not (place / CHECKSUMS).is_file():
            books.lacking = "is missing"
        elif path := db.one(query, *starting_with(folded(folder)), folder):
            books.lacking = f"lacks files that the manifest lists, such as {path}"

    def _tick_off(self, path: str, sha256: str) -> bool:
        query = "UPDATE files SET summed = 1 WHERE (folded, path, sha256) = (?, ?, ?)"
        return bool(self.db.change(query, folded(path), path, sha256))

    def _bears_out(self, row: Row, folder: str) -> bool:
        """Whether the checksums and the files confirm a row whose seal is broken."""
        place, owner = self.place(folder), row.owner or row
        for output in row.output_files:
            summed = self.db.one("SELECT sha256 FROM strays WHERE path = ?", folder + output.path)
            if summed and summed != output.sha256:
                return False
            if state_of(within(place, output.path), output) is not State.INTACT:
                return False
        if owner.output_files != row.output_files:
            return False
        if name := owner.restore_file:
            try:
                stated = [tuple(file[:3]) for file in owner.source_files]
                return stated == list(map(tuple, RestoreFile(within(place, name)).sources))
            except MfertoolError:
                return False
        return not owner.result.stored or hashes(owner.source_files) == hashes(owner.output_files)

    def line(self, key: str, family: str) -> str | None:
        query = "SELECT line FROM rows WHERE (folder, key, format) = (?, ?, ?)"
        line: str | None = self.db.one(query, "", key, family)
        return line

    def rows_listing(self, path: str) -> list[Row]:
        query = "SELECT DISTINCT line FROM listed WHERE folded = ?"
        rows = (row_of(line).owner for (line,) in self.db.all(query, folded(path)))
        return list(filter(None, rows))

    def shared(self) -> set[str]:
        """The folded names that several rows list, as they may once books have been repaired."""
        query = "SELECT folded FROM listed GROUP BY folded HAVING count(DISTINCT row) > 1"
        return {name for (name,) in self.db.all(query)}

    def disown(self, number: int, files: Sequence[Digest]) -> None:
        """The row restores nothing here, and these files of it are no longer its own."""
        self.db.change("DELETE FROM originals WHERE row = ?", number)
        names = ((folded(file.path), number) for file in files)
        self.db.change_many("DELETE FROM files WHERE (folded, row) = (?, ?)", names)

    def lists(self, path: str) -> bool:
        """Under this name, or under another spelling that the disk takes for it."""
        spellings = self.db.all("SELECT path FROM listed WHERE folded = ?", folded(path))
        return any(each == path or self._are_one(each, path) for (each,) in spellings)

    def _are_one(self, first: str, second: str) -> bool:
        return same(within(self.root, first), within(self.root, second))

    def sorted_rows(self, folder: str = "") -> tuple[Iterator[list[str]], int]:
        """Each one's line and checksums, and their count."""
        query = "SELECT line, sums FROM rows WHERE folder = ? ORDER BY key, format"
        count = self.db.one("SELECT count(*) FROM rows WHERE folder = ?", folder)
        return self.db.all(query, folder), count
