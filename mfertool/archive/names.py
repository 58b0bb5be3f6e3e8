"""Give each source a name in DEST that collides with no other, also on a case-blind disk."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import PurePosixPath
from typing import Protocol

from mfertool.archive.database import Database
from mfertool.archive.manifest import CHECKSUMS, MANIFEST
from mfertool.conversion.superseding import SUPERSEDED
from mfertool.formats.interface import NameRule, Target
from mfertool.formats.table import FURTHER_FILES
from mfertool.proof import RESTORE_SUFFIX

SCHEMA = """
    CREATE TABLE claims (name BLOB PRIMARY KEY, owner BLOB) WITHOUT ROWID;
    CREATE TABLE bases (name BLOB PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE taken (name BLOB PRIMARY KEY) WITHOUT ROWID;
"""
RESERVED = (MANIFEST, CHECKSUMS, SUPERSEDED)
_DERIVED = re.compile(f"(.+)_({FURTHER_FILES})", re.DOTALL)
_MAX_STEM_BYTES = 200
_STORED = ".stored"


def _short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


def usable_stem(stem: str, rule: NameRule | None) -> str:
    """The stem if the format allows it; else a substitute that the same stem always gets."""
    if rule is None:
        return (
            stem
            if len(os.fsencode(stem)) <= _MAX_STEM_BYTES
            else f"{stem[:45]}_{_short_hash(stem)}"
        )
    plain = re.sub(f"[^{rule.characters}]", "_", stem)
    if stem.isascii() and rule.allows(plain):
        return plain
    return f"{re.sub('_+', '_', plain).strip('_')[:32] or 'record'}_{_short_hash(stem)}"


def name_key(name: str) -> bytes:
    """Names that a case-blind or normalizing disk takes for one have one key."""
    return unicodedata.normalize("NFC", name).casefold().encode(errors="surrogatepass")


def mirrored(origin: str) -> str:
    """The path in DEST. At its top, a few names are the run's own."""
    top, slash, rest = origin.partition("/")
    return f"{top}_{slash}{rest}" if name_key(top) in map(name_key, RESERVED) else origin


def _bases(name: str) -> Iterator[str]:
    folder, slash, stem = name.rpartition("/")
    while match := _DERIVED.fullmatch(stem.lower()):
        stem = match[1]
        yield folder + slash + stem


def _marks(source: str) -> Iterator[str]:
    """Thousands of sources may share one stem, so counting gives way to a hash."""
    yield ""
    yield from (f"_{n if n < 10 else _short_hash(f'{source}{n}')}" for n in count(2))


class Outputs(Protocol):
    def is_converted(self, name: str) -> bool: ...

    def lists(self, path: str) -> bool: ...


class Names:
    """A recording claims a stem, and with it every file that a writer makes of that stem."""

    def __init__(self, db: Database, target: Target) -> None:
        self._db, self._target = db, target

    def claim(self, name: str, owner: str) -> None:
        self._db.run("INSERT OR IGNORE INTO claims VALUES (?, ?)", name_key(name), owner)
        for base in _bases(name):
            self._db.run("INSERT OR IGNORE INTO bases VALUES (?)", name_key(base))

    def hand_over(self, name: str, owner: str) -> None:
        self._db.run("UPDATE claims SET owner = ? WHERE name = ?", owner, name_key(name))

    def reserve(self, path: str) -> None:
        """Keep every output off a file or folder that is, or will be, in DEST."""
        self._db.run("INSERT OR IGNORE INTO taken VALUES (?)", name_key(path))
        if self._is_output_name(path):
            self.claim(str(PurePosixPath(path).with_suffix("")), "")

    def _is_output_name(self, path: str) -> bool:
        suffix = PurePosixPath(path).suffix.lower()
        return suffix in (
            self._target.output.suffix,
            RESTORE_SUFFIX,
            *self._target.format.further_suffixes,
        )

    def _is_free(self, name: str, owner: str) -> bool:
        """Free unless it is another's name, or one of the two could be derived from the other."""
        holder = "SELECT 1, owner FROM claims WHERE name = ?"
        if found := self._db.run(holder, name_key(name)).fetchone():
            return bool(found[1] == os.fsencode(owner))
        if self._db.one("SELECT 1 FROM bases WHERE name = ?", name_key(name)):
            return False
        return not any(self._db.one(holder, name_key(base)) for base in _bases(name))

    def for_recording(self, wish: str, source: str, usable: Callable[[str], bool]) -> str:
        """`wish`, or with the first number after it that is free."""
        (folder, slash, stem), rule = wish.rpartition("/"), self._target.format.names
        names = (
            f"{folder}{slash}{stem[: rule.longest - len(m)] if rule else stem}{m}"
            for m in _marks(source)
        )
        name = next(name for name in names if self._is_free(name, source) and usable(name))
        self.claim(name, source)
        return name

    def for_stored_file(self, wish: str, source: str, earlier: Outputs) -> str:
        """Its own name, unless a recording's outputs need that or would be read along with it."""
        path = PurePosixPath(wish)
        stem = str(path.with_suffix(""))
        owners = (
            stem,
            str(PurePosixPath(stem).with_suffix("")) if PurePosixPath(stem).suffix else stem,
            *_bases(stem),
        )
        if any(map(earlier.is_converted, owners)) and (
            self._is_output_name(wish) or self._target.format.reads_along(path.name)
        ):
            path = path.with_name(os.fsdecode(os.fsencode(path.name)[:240]) + _STORED)
        names = (str(path.with_stem(f"{path.stem}{mark}")) for mark in _marks(source))
        query = "SELECT 1 FROM taken WHERE name = ?"
        name = next(n for n in names if not (self._db.one(query, name_key(n)) or earlier.lists(n)))
        self.reserve(name)
        return name
