"""A folder run's plan, names and rows, in a temporary database so that memory stays flat."""

import hashlib
import json
import os
import re
import sqlite3
import unicodedata
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from mfertool.archive.manifest import Row, row_bytes
from mfertool.formats.interface import NameRule, Target
from mfertool.formats.table import FORMATS

# What writers append to a name for its further files.
_FURTHER = "|".join(filter(None, (r"beat|part\d+", *(each.further_files for each in FORMATS))))
_DERIVED = re.compile(f"(.+)_({_FURTHER})", re.DOTALL)
_MAX_STEM_BYTES = 200
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA cache_size = -1024;
    CREATE TABLE rows (source BLOB, format TEXT, name BLOB, line BLOB, UNIQUE (source, format));
    CREATE INDEX rows_by_name ON rows (name);
    CREATE TABLE plan (
        source BLOB UNIQUE, given BLOB, folder BLOB, stem BLOB, renamed INT, kind TEXT, name BLOB
    );
    CREATE TABLE claims (name BLOB PRIMARY KEY, owner BLOB) WITHOUT ROWID;
    CREATE TABLE bases (name BLOB PRIMARY KEY) WITHOUT ROWID;
"""


class Planned(NamedTuple):
    """`kind` is "recording", "other", or the message of an error. `name` has no extension."""

    given: str
    source: str
    kind: str
    name: str | None


def _short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


def usable_stem(stem: str, rule: NameRule | None) -> str:
    """The stem if the format allows it; else a substitute that the same stem always gets."""
    mark = _short_hash(stem)
    if rule is None:
        return stem if len(os.fsencode(stem)) <= _MAX_STEM_BYTES else f"{stem[:45]}_{mark}"
    plain = re.sub(f"[^{rule.characters}]", "_", stem)
    if stem.isascii() and rule.allows(plain):
        return plain
    return f"{re.sub('_+', '_', plain).strip('_')[:32] or 'record'}_{mark}"


def _key(name: str) -> bytes:
    """Names that a case-blind or normalizing disk takes for one have one key."""
    return unicodedata.normalize("NFC", name).casefold().encode(errors="surrogatepass")


def _bases(name: str) -> Iterator[str]:
    folder, slash, stem = name.rpartition("/")
    while match := _DERIVED.fullmatch(stem.lower()):
        stem = match[1]
        yield folder + slash + stem


class Ledger:
    def __init__(self, target: Target) -> None:
        self._family, self._rule = target.output.family, target.format.names
        self._db = sqlite3.connect("")  # on disk, and gone when closed or killed
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def _one(self, query: str, *values: object) -> bytes | None:
        found = self._db.execute(query, values).fetchone()
        return found and found[0]  # type: ignore[no-any-return]

    def put_row(self, row: Row) -> bytes:
        line, source = row_bytes(row), os.fsencode(row["source_path"])
        name = row["name"] and _key(row["name"])
        self._db.execute(
            "REPLACE INTO rows VALUES (?, ?, ?, ?)", (source, row["format"], name, line)
        )
        return line

    def row(self, source: str) -> Row | None:
        query = "SELECT line FROM rows WHERE source = ? AND format = ?"
        line = self._one(query, os.fsencode(source), self._family)
        return json.loads(line) if line else None

    def row_named(self, name: str) -> Row | None:
        line = self._one(
            "SELECT line FROM rows WHERE name = ? AND format = ?", _key(name), self._family
        )
        return json.loads(line) if line else None

    def move_row(self, row: Row, source: str, given: str) -> Row:
        """The same source, found at a new place."""
        old, new = os.fsencode(row["source_path"]), os.fsencode(source)
        self._db.execute("DELETE FROM rows WHERE source = ? AND format = ?", (old, self._family))
        self._db.execute("UPDATE claims SET owner = ? WHERE name = ?", (new, _key(row["name"])))
        self.put_row(moved := row | {"source_path": source, "source": given})
        return moved

    def lines(self) -> Iterator[bytes]:
        return (
            line for (line,) in self._db.execute("SELECT line FROM rows ORDER BY source, format")
        )

    def add(self, given: Path, folder: Path, kind: str) -> None:
        stem = usable_stem(given.stem, self._rule)
        texts = map(os.fsencode, (os.path.abspath(given), str(given), folder.as_posix(), stem))
        values = (*texts, stem != given.stem, json.dumps(kind))
        self._db.execute("INSERT OR IGNORE INTO plan VALUES (?, ?, ?, ?, ?, ?, NULL)", values)

    def claim(self, name: str, owner: str) -> None:
        self._db.execute(
            "INSERT OR IGNORE INTO claims VALUES (?, ?)", (_key(name), os.fsencode(owner))
        )
        self._db.executemany(
            "INSERT OR IGNORE INTO bases VALUES (?)", [(_key(b),) for b in _bases(name)]
        )

    def _is_free(self, name: str, owner: str) -> bool:
        """Free unless it is another's name, or one of the two could be derived from the other."""
        holder = "SELECT 1, owner FROM claims WHERE name = ?"
        if found := self._db.execute(holder, (_key(name),)).fetchone():
            return bool(found[1] == os.fsencode(owner))
        if self._one("SELECT 1 FROM bases WHERE name = ?", _key(name)):
            return False
        return not any(self._one(holder, _key(base)) for base in _bases(name))

    def unnamed(self) -> Iterator[tuple[Planned, str]]:
        """Recordings with their wished-for names; those that keep their own stem choose first."""
        self._db.execute(
            "CREATE TABLE queue AS SELECT given, source, folder, stem FROM plan "
            "WHERE kind = '\"recording\"' ORDER BY renamed, folder, stem, source"
        )
        for texts in self._db.execute("SELECT * FROM queue ORDER BY rowid"):
            given, source, folder, stem = map(os.fsdecode, texts)
            yield (
                Planned(given, source, "recording", None),
                stem if folder == "." else f"{folder}/{stem}",
            )

    def assign(self, source: str, wish: str, *, settled: bool) -> None:
        """Give a source its name: `wish`, or with the first number after it that is free."""
        name = wish
        folder, slash, stem = wish.rpartition("/")
        for number in count(2):
            if settled or self._is_free(name, source):
                break
            # Thousands of sources may share one stem, so counting gives way to a hash.
            mark = str(number) if number < 10 else _short_hash(f"{source}{number}")
            kept = stem[: self._rule.longest - 1 - len(mark)] if self._rule else stem
            name = f"{folder}{slash}{kept}_{mark}"
        self.claim(name, source)
        self._db.execute(
            "UPDATE plan SET name = ? WHERE source = ?", (os.fsencode(name), os.fsencode(source))
        )

    def planned(self) -> Iterator[Planned]:
        for given, source, kind, name in self._db.execute(
            "SELECT given, source, kind, name FROM plan ORDER BY rowid"
        ):
            yield Planned(
                os.fsdecode(given),
                os.fsdecode(source),
                json.loads(kind),
                name and os.fsdecode(name),
            )

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM plan").fetchone()[0])
