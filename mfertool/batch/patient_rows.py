"""Find the row of --patients for each of many sources. The table is read once."""

import os
import pickle
import posixpath
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mfertool.base.messages import Message
from mfertool.base.text import counted
from mfertool.batch.database import Database
from mfertool.conversion.details import Details
from mfertool.conversion.messages import FILES_WITHOUT_ROW, ROWS_WITHOUT_FILE
from mfertool.conversion.patient_table import PatientTable, TableRow, from_folder, spelled
from mfertool.disk.names import folded

# A lower rank is a surer way to name a file. A row's details are pickled, as hexadecimal text.
_SCHEMA = """
    CREATE TABLE spellings (folded, rank, spelling, key);
    CREATE TABLE patient_sources (key PRIMARY KEY, given) WITHOUT ROWID;
    CREATE TABLE patient_rows (key PRIMARY KEY, row) WITHOUT ROWID;
"""
_PATH, _NAME, _STEM = range(3)


class Named(NamedTuple):
    """A source: what stands for it, its path as it was given, and its path within the tree."""

    key: str
    given: str
    origin: str


class PatientRows:
    """Raises UsageError for any fault of the table. `said` counts what found no partner."""

    def __init__(
        self, db: Database, table: PatientTable, sources: Iterable[Named], *, one_tree: bool
    ) -> None:
        self._db, self._table, self._here = db, table, spelled(os.getcwd())
        db.create(_SCHEMA)
        for source in sources:
            db.change("INSERT INTO patient_sources VALUES (?, ?)", source.key, source.given)
            ways = set(self._spellings(source, one_tree=one_tree))
            rows = ((folded(text), rank, text, source.key) for rank, text in ways)
            db.change_many("INSERT INTO spellings VALUES (?, ?, ?, ?)", rows)
        db.create("CREATE INDEX by_spelling ON spellings (folded);")
        self.said: list[Message] = list(table.said)
        spare, first = 0, 0
        for row in table:
            if (key := self._source_of(row)) is None:
                spare, first = spare + 1, first or row.line
            else:
                earlier = self._row(key)
                stored = pickle.dumps(table.joined(earlier, row) if earlier else row).hex()
                db.change("REPLACE INTO patient_rows VALUES (?, ?)", key, stored)
        if spare:
            self.said.append(ROWS_WITHOUT_FILE(rows=counted(spare, "row"), line=first))
        query = """SELECT count(*), min(given) FROM patient_sources
            WHERE key NOT IN (SELECT key FROM patient_rows)"""
        count, example = next(db.all(query))
        if count:
            self.said.append(FILES_WITHOUT_ROW(files=counted(count, "recording"), first=example))

    def _spellings(self, source: Named, *, one_tree: bool) -> Iterator[tuple[int, str]]:
        path, origin = from_folder(self._here, spelled(source.given)), spelled(source.origin)
        # With the source folder's own name, and without it.
        if one_tree:
            other = "/".join(path.split("/")[-2 - origin.count("/") :])
        else:
            other = origin.partition("/")[2] or origin
        name = posixpath.basename(path)
        yield from ((_PATH, path), (_PATH, origin), (_NAME, other), (_NAME, name))
        yield from ((_STEM, posixpath.splitext(text)[0]) for text in (path, origin, name))

    def _source_of(self, row: TableRow) -> str | None:
        wanted = row.source, from_folder(self._here, row.source)
        query = "SELECT rank, spelling, key FROM spellings WHERE folded IN (?, ?)"
        matches = self._db.all(query, *map(folded, wanted))
        found = sorted((rank, text not in wanted, key) for rank, text, key in matches)
        keys = list(dict.fromkeys(each[2] for each in found if each[:2] == found[0][:2]))
        if len(keys) > 1:
            query = "SELECT given FROM patient_sources WHERE key = ?"
            raise self._table.ambiguous(row, *(self._db.one(query, key) for key in keys[:2]))
        return keys[0] if keys else None

    def _row(self, key: str) -> TableRow | None:
        stored = self._db.one("SELECT row FROM patient_rows WHERE key = ?", key)
        row: TableRow | None = stored and pickle.loads(bytes.fromhex(stored))
        return row

    def details(self, key: str) -> Details | None:
        row = self._row(key)
        return row.details if row else None
