"""A folder run's plan and rows, in a temporary database so that memory stays flat."""

import json
import os
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from mfertool.archive.database import Database
from mfertool.archive.manifest import row_bytes
from mfertool.archive.names import name_key
from mfertool.archive.rows import Row
from mfertool.conversion.options import Result

SCHEMA = """
    CREATE TABLE rows (
        source BLOB, format BLOB, name BLOB, origin BLOB, holds INT, done INT, line BLOB,
        UNIQUE (source, format)
    );
    CREATE INDEX rows_by_name ON rows (name);
    CREATE INDEX rows_by_origin ON rows (origin);
    CREATE TABLE files (name BLOB, source BLOB, format BLOB, sha256 BLOB);
    CREATE INDEX files_by_name ON files (name);
    CREATE TABLE plan (
        key BLOB UNIQUE, given BLOB, origin BLOB, kind BLOB, name BLOB, verdict BLOB, wish BLOB,
        renamed INT
    );
    CREATE TABLE covered (key BLOB PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE met (key BLOB PRIMARY KEY) WITHOUT ROWID;
"""


class Planned(NamedTuple):
    """`key` is the row's `source_path`, and `origin` the path in the source tree.

    `name` is that of the outputs, with no extension. `verdict` is known without further work.
    """

    key: str
    given: str
    origin: str
    kind: str
    name: str | None = None
    verdict: Result | None = None


def _planned(values: Sequence[Any]) -> Planned:
    key, given, origin, kind = map(os.fsdecode, values[:4])
    name, verdict = values[4:6]
    return Planned(
        key,
        given,
        origin,
        kind,
        name and os.fsdecode(name),
        verdict and Result(**json.loads(verdict)),
    )


class Ledger:
    def __init__(self, db: Database, family: str) -> None:
        self._db, self._family = db, family
        self.has_earlier_rows = self.has_moved_rows = False

    def load(self, row: Row) -> None:
        """Take a row of an earlier run. Its files stay known even when a later row replaces it."""
        self.has_earlier_rows = True
        self.put_row(row, done=False)
        for entry in row["output_files"]:
            values = (name_key(entry["path"]), row["source_path"], row["format"], entry["sha256"])
            self._db.run("INSERT INTO files VALUES (?, ?, ?, ?)", *values)

    def put_row(self, row: Row, *, done: bool = True) -> bytes:
        line, name = row_bytes(row), row["name"] and name_key(row["name"])
        values = (
            row["source_path"],
            row["format"],
            name,
            row["origin"],
            row["status"] == "converted" or bool(row["earlier"]),
            done,
            line,
        )
        self._db.run("REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", *values)
        return line

    def row(self, key: str) -> Row | None:
        query = "SELECT line FROM rows WHERE source = ? AND format = ?"
        line = self._db.one(query, key, self._family) if self.has_earlier_rows else None
        return json.loads(line) if line else None

    def rows_from(self, origin: str) -> list[Row]:
        query = "SELECT line FROM rows WHERE origin = ? AND format = ? AND NOT done"
        return [json.loads(line) for (line,) in self._db.run(query, origin, self._family)]

    def move_row(self, row: Row, key: str) -> Row:
        """The same source, found at a new place."""
        self.has_moved_rows = True
        where = (row["source_path"], self._family)
        self._db.run("DELETE FROM rows WHERE source = ? AND format = ?", *where)
        self._db.run(
            "UPDATE files SET source = ? WHERE source = ? AND format = ? AND name >= ? AND name "
            "< ?",
            key,
            *where,
            *_from(row["name"] or ""),
        )
        self.put_row(moved := row | {"source_path": key}, done=False)
        return moved

    def lists(self, path: str, sha256: str | None = None) -> bool:
        query = "SELECT 1 FROM files WHERE name = ? AND coalesce(?, sha256) = sha256"
        return bool(self._db.one(query, name_key(path), sha256))

    def taken(self, name: str, key: str) -> frozenset[bytes]:
        """The files that begin with this name and belong to another row."""
        if not self.has_earlier_rows:
            return frozenset()
        query = """SELECT line FROM rows WHERE (source, format) IN (
            SELECT source, format FROM files WHERE name >= ? AND name < ?
        ) AND NOT (source = ? AND format = ?)"""
        lines = chain.from_iterable(
            self._db.run(query, *_from(name + mark), key, self._family) for mark in "._"
        )
        return frozenset(
            name_key(e["path"]) for (line,) in lines for e in json.loads(line)["output_files"]
        )

    def is_converted(self, name: str) -> bool:
        return bool(self._db.one("SELECT 1 FROM rows WHERE name = ? AND holds", name_key(name)))

    def untouched_rows(self) -> Iterator[Row]:
        """Those of earlier runs that this one has not looked at."""
        self._db.run("CREATE TABLE untouched AS SELECT line FROM rows WHERE NOT done")
        return (json.loads(line) for (line,) in self._db.run("SELECT line FROM untouched"))

    def lines(self) -> Iterator[bytes]:
        return (line for (line,) in self._db.run("SELECT line FROM rows ORDER BY source, format"))

    def row_count(self) -> int:
        return int(self._db.one("SELECT count(*) FROM rows"))

    def add(self, planned: Planned, wish: str, *, renamed: bool) -> None:
        verdict = planned.verdict and json.dumps(planned.verdict.as_json())
        query = "INSERT OR IGNORE INTO plan VALUES (?, ?, ?, ?, NULL, ?, ?, ?)"
        self._db.run(query, *planned[:4], verdict, wish, renamed)

    def unnamed(self) -> Iterator[tuple[Planned, str]]:
        """Each with its wished-for name; those that keep their own stem choose first."""
        self._db.run("CREATE TABLE queue AS SELECT * FROM plan ORDER BY renamed, wish, key")
        for values in self._db.run("SELECT * FROM queue ORDER BY rowid"):
            yield _planned(values), os.fsdecode(values[6])

    def is_planned(self, key: str) -> bool:
        return bool(self._db.one("SELECT 1 FROM plan WHERE key = ?", key))

    def set_name(self, key: str, name: str) -> None:
        self._db.run("UPDATE plan SET name = ? WHERE key = ?", name, key)

    def put_off(self, key: str, verdict: Result) -> None:
        """A recording that was not converted is then one of the other files."""
        query = "UPDATE plan SET kind = ?, verdict = ? WHERE key = ?"
        self._db.run(query, "other", json.dumps(verdict.as_json()), key)

    def cover(self, key: str) -> None:
        """The file is part of a recording that was converted."""
        self._db.run("INSERT OR IGNORE INTO covered VALUES (?)", key)

    def meet(self, key: str) -> bool:
        """Whether this is the run's first sight of the file. Records may share one."""
        return bool(self._db.run("INSERT OR IGNORE INTO met VALUES (?)", key).rowcount)

    def recordings(self) -> Iterator[Planned]:
        return map(
            _planned, self._db.run("SELECT * FROM plan WHERE kind = ? ORDER BY rowid", "recording")
        )

    def others(self) -> Iterator[Planned]:
        query = """SELECT * FROM plan WHERE kind != ?
            AND (kind = ? OR verdict IS NOT NULL OR key NOT IN covered) ORDER BY rowid"""
        return map(_planned, self._db.run(query, "recording", "link"))

    def count(self, *kinds: str) -> int:
        return sum(
            int(self._db.one("SELECT count(*) FROM plan WHERE kind = ?", kind)) for kind in kinds
        )


def _from(prefix: str) -> tuple[bytes, bytes]:
    return name_key(prefix), name_key(prefix) + b"\xff"
