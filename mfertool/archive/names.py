"""Give each source a name in DEST that collides with no other, also on a case-blind disk."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count

from mfertool.archive.contents import has_our_manifest
from mfertool.archive.index import Index
from mfertool.archive.rows import SUPERSEDED
from mfertool.batch.database import starting_with
from mfertool.disk.guard import BOOKS, MANIFEST, RESTORE_SUFFIX, STORED_SUFFIX
from mfertool.disk.names import folded, name_bytes, portable, short_hash, within
from mfertool.formats.interface import NameRule, Target
from mfertool.formats.table import FURTHER_FILES

# A recording claims a stem in `stems`, and with it every file that a writer makes of that stem.
# `bases` has the stems that a claimed one could be made of, and `paths` the files and folders.
_SCHEMA = """
    CREATE TABLE stems (name PRIMARY KEY, owner) WITHOUT ROWID;
    CREATE TABLE bases (name PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE paths (name PRIMARY KEY, folder) WITHOUT ROWID;
    CREATE INDEX rows_by_name ON rows (name) WHERE converted;
"""
RESERVED = {folded(name) for name in (*BOOKS, SUPERSEDED)}
_DERIVED = re.compile(f"(.+)_({FURTHER_FILES})", re.DOTALL)
_MAX_STEM_BYTES = 200


def usable_stem(stem: str, rule: NameRule | None) -> str:
    """The stem if the format allows it; else a substitute that the same stem always gets."""
    if rule is None:
        fits = len(name_bytes(stem)) <= _MAX_STEM_BYTES
        return stem if fits else f"{stem[:45]}_{short_hash(stem)}"
    plain = re.sub(f"[^{rule.characters}]", "_", stem)
    if stem.isascii() and rule.allows(plain):
        return plain
    return f"{re.sub('_+', '_', plain).strip('_')[:32] or 'record'}_{short_hash(stem)}"


def _bases(name: str) -> Iterator[str]:
    """For a folded name."""
    folder, slash, stem = name.rpartition("/")
    while match := _DERIVED.fullmatch(stem):
        stem = match[1]
        yield folder + slash + stem


def _marks(source: str) -> Iterator[str]:
    """Thousands of sources may share one stem, so counting gives way to a hash."""
    yield ""
    yield from (f"_{n if n < 10 else short_hash(f'{source}{n}')}" for n in count(2))


class Names:
    """`allows` says whether a file may have a name. With `one_case`, `D/` and `d/` are one."""

    def __init__(
        self, index: Index, target: Target, allows: Callable[[str], bool], *, one_case: bool
    ) -> None:
        self._index, self._db, self._target = index, index.db, target
        self._one_case, self.allows = one_case, lru_cache(256)(allows)
        self.folder = lru_cache(256)(self._folder)
        self._suffixes = (target.output.suffix, *target.format.files.further_suffixes)
        self._db.create(_SCHEMA)
        query = "SELECT name, key, converted FROM rows WHERE name IS NOT NULL"
        for name, key, converted in self._db.all(query):
            if converted:
                self._claim(name, key)
            else:
                self.reserve(name, key)

    def _claim(self, name: str, owner: str) -> None:
        self._db.change("INSERT OR IGNORE INTO stems VALUES (?, ?)", name, owner)
        for base in _bases(name):
            self._db.change("INSERT OR IGNORE INTO bases VALUES (?)", base)

    def reserve(self, path: str, owner: str = "", *, is_folder: bool = False) -> None:
        """Keep every output off a file or folder that is, or will be, in DEST."""
        spelled = path if is_folder else None
        self._db.change("INSERT OR IGNORE INTO paths VALUES (?, ?)", folded(path), spelled)
        if self._is_output_name(path):
            self._claim(folded(posixpath.splitext(path)[0]), owner)

    def _is_output_name(self, path: str) -> bool:
        return posixpath.splitext(path)[1].lower() in (*self._suffixes, RESTORE_SUFFIX)

    def _allowed(self, name: str) -> str:
        return name if self.allows(name) else portable(name)

    def _is_file(self, name: str) -> bool:
        query = """SELECT 1 FROM files WHERE folded = ?1
            UNION ALL SELECT 1 FROM paths WHERE name = ?1 AND folder IS NULL"""
        return bool(self._db.one(query, folded(name)))

    def _folder_spelled(self, name: str) -> str | None:
        """As this run or an earlier one has it, if it is a folder."""
        spelled: str | None = self._db.one("SELECT folder FROM paths WHERE name = ?", folded(name))
        query = "SELECT path FROM files WHERE folded BETWEEN ? AND ?"
        if not spelled and (inside := self._db.one(query, *starting_with(f"{folded(name)}/"))):
            return "/".join(inside.split("/")[: name.count("/") + 1])
        return spelled

    def _folder(self, origin: str) -> str:
        """The folder in DEST, with a final slash, for that of a source."""
        if not origin:
            return ""
        parent, own = posixpath.split(origin)
        wish = (
            self.folder(parent) + self._allowed(own) + ("_" if folded(origin) in RESERVED else "")
        )
        name = next(filter(self._can_be_folder, (wish + mark for mark in _marks(origin))))
        name = (self._one_case and self._folder_spelled(name)) or name
        self.reserve(name, is_folder=True)
        return f"{name}/"

    def _can_be_folder(self, name: str) -> bool:
        path = within(self._index.root, name)
        if self._is_file(name) or (os.path.lexists(path) and not path.is_dir()):
            return False
        is_another_dest = has_our_manifest(path) and not self._is_file(f"{name}/{MANIFEST}")
        return not is_another_dest

    def _is_free(self, name: str, owner: str) -> bool:
        """Free unless it is another's name, or one of the two could be derived from the other."""
        holder = "SELECT owner FROM stems WHERE name = ?"
        if (found := self._db.one(holder, name)) is not None:
            return bool(found == owner)
        if self._db.one("SELECT 1 FROM bases WHERE name = ?", name):
            return False
        return all(self._db.one(holder, base) is None for base in _bases(name))

    def taken(self, name: str, key: str) -> list[str]:
        """The folded names of the files that begin with this name, and are not this source's."""
        if not self._index.loaded:
            return []
        query = """SELECT folded FROM listed WHERE folded BETWEEN ? AND ?
            AND (key, format) != (?, ?)"""
        own, starts = (key, self._target.output.family), (folded(name) + mark for mark in "._")
        return [n for s in starts for (n,) in self._db.all(query, *starting_with(s), *own)]

    def is_usable(self, name: str, key: str, *, reversible: bool) -> bool:
        """Another format's run may have a restore file, a stored copy or a folder of that name."""
        if not (taken := self.taken(name, key)):
            return True
        suffixes = (*self._suffixes, RESTORE_SUFFIX) if reversible else self._suffixes
        wanted = tuple(f"{folded(name)}{suffix}/" for suffix in suffixes)
        return not any(f"{path}/".startswith(wanted) for path in taken)

    def for_recording(self, folder: str, stem: str, key: str, *, reversible: bool) -> str:
        """That stem, or with the first number after it that is free."""
        suffix, rule = self._target.output.suffix, self._target.writing.names
        stem, folder = self._allowed(stem + suffix).removesuffix(suffix), self.folder(folder)
        for mark in _marks(key):
            name = folder + (stem[: rule.longest - len(mark)] if rule else stem) + mark
            if self._is_free(folded(name), key) and self.is_usable(
                name, key, reversible=reversible
            ):
                break
        self._claim(folded(name), key)
        return name

    def for_stored_file(self, origin: str, key: str) -> str:
        """Its own name, unless it would pass for part of an output, or that name is taken."""
        folder, own = posixpath.split(origin)
        own = self._allowed(own) + ("_" if folded(origin) in RESERVED else "")
        stem, suffix = posixpath.splitext(own)
        for mark in _marks(key):
            own = self._allowed(stem + mark + suffix)
            if self._passes_for_output(self.folder(folder) + own):
                own = name_bytes(own)[:240].decode(errors="ignore") + STORED_SUFFIX
            name = self.folder(folder) + own
            is_folder = self._folder_spelled(name) or within(self._index.root, name).is_dir()
            if not (self._is_file(name) or is_folder):
                break
        self.reserve(name, key)
        return name

    def _passes_for_output(self, name: str) -> bool:
        stem, suffix = posixpath.splitext(folded(name))
        if suffix == RESTORE_SUFFIX:
            return True
        query = "SELECT 1 FROM rows WHERE name = ? AND converted"
        owners = (stem, posixpath.splitext(stem)[0], *_bases(stem))
        read_along = self._target.format.files.reads_along(posixpath.basename(name))
        return (self._is_output_name(name) or read_along) and any(
            self._db.one(query, owner) for owner in owners
        )
