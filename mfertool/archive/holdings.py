"""All that a DEST holds: the rows of its manifests, and the files that none of them lists."""

import contextlib
import marshal
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from mfertool.archive.database import Database
from mfertool.archive.discovery import walk_folders
from mfertool.archive.manifest import CHECKSUMS, MANIFEST, Manifest, read_checksums
from mfertool.archive.rows import Row
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.base.text import listed
from mfertool.proof.digests import digest

SCHEMA = """
    CREATE TABLE rows (
        folder BLOB, source BLOB, format BLOB, time BLOB, line BLOB, UNIQUE (folder, source, format)
    );
    CREATE TABLE listed (path BLOB PRIMARY KEY, sha256 BLOB, summed INT DEFAULT 0) WITHOUT ROWID;
    CREATE TABLE unlisted (path BLOB);
"""


def unbagged(folder: Path) -> Path:
    """A BagIt bag has its content in data/."""
    bagged = (folder / "bagit.txt").is_file() and (folder / "data").is_dir()
    return folder / "data" if bagged and not (folder / MANIFEST).exists() else folder


def enclosing(path: Path) -> Path | None:
    """The nearest folder above `path` that has a manifest of ours."""
    for folder in Path(os.path.abspath(path)).parents:
        with contextlib.suppress(MfertoolError):
            if (folder / MANIFEST).is_file() and next(iter(Manifest(folder)), None):
                return Path(os.path.relpath(folder)) if not path.is_absolute() else folder
    return None


class Holdings:
    """Each folder in superseded/ has a manifest of its own, and so may any other.

    Paths are from `root`, and a folder's ends in a slash. `books` has the problems of each
    manifest and list of checksums.
    """

    def __init__(self, db: Database, root: Path, skip: Path | None = None) -> None:
        self._db, self.root = db, root
        self.books: dict[str, list[str]] = {}
        self.unfinished: list[str] = []
        self.unreadable: list[UsageError] = []
        for folder, files, error in walk_folders(root, skip):
            self.unreadable += [error] if error else []
            prefix = "" if folder == root else f"{folder.relative_to(root).as_posix()}/"
            if MANIFEST in files and not self._is_listed(prefix + MANIFEST):
                self._load(folder, prefix)
            paths = (
                os.fsencode(prefix + name) for name in files if prefix + name not in self.books
            )
            query = "INSERT INTO unlisted SELECT ?1 WHERE ?1 NOT IN (SELECT path FROM listed)"
            db.run_many(query, ((path,) for path in paths))

    def _is_listed(self, path: str) -> bool:
        return bool(self._db.one("SELECT 1 FROM listed WHERE path = ?", path))

    def _load(self, folder: Path, prefix: str) -> None:
        db, manifest, where = self._db, Manifest(folder), os.fsencode(prefix)

        def list_files(rows: Iterable[Row]) -> None:
            entries = (entry for row in rows for entry in row["output_files"])
            values = ((os.fsencode(prefix + e["path"]), e["sha256"].encode()) for e in entries)
            db.run_many("REPLACE INTO listed (path, sha256) VALUES (?, ?)", values)

        def columns(row: Row) -> tuple[object, ...]:
            return (
                where,
                os.fsencode(row["source_path"]),
                row["format"],
                str(row.get("time")),
                marshal.dumps(row),
            )

        db.run_many("REPLACE INTO rows VALUES (?, ?, ?, ?, ?)", map(columns, manifest))
        if manifest.foreign:
            return
        list_files(
            marshal.loads(line)
            for (line,) in db.run("SELECT line FROM rows WHERE folder = ?", where)
        )
        self.books[prefix + MANIFEST] = [manifest.damage] if manifest.damage else []
        self.books[prefix + CHECKSUMS] = []
        self.unfinished += [prefix + MANIFEST] * manifest.unfinished

    def rows(self) -> Iterator[tuple[str, Row]]:
        """With the folder of each; the newest first, so that it gets a name that two rows claim."""
        for folder, line in self._db.run(
            "SELECT folder, line FROM rows ORDER BY folder, time DESC, rowid"
        ):
            yield os.fsdecode(folder), marshal.loads(line)

    def row_count(self) -> int:
        return int(self._db.one("SELECT count(*) FROM rows"))

    def unlisted(self) -> Iterator[str]:
        return (os.fsdecode(path) for (path,) in self._db.run("SELECT path FROM unlisted"))

    def _tick_off(self, path: str, sha256: str) -> bool:
        query = "UPDATE listed SET summed = 1 WHERE path = ? AND sha256 = ?"
        return bool(self._db.run(query, path, sha256).rowcount)

    def hold_against_checksums(self) -> None:
        """Add to `books` wherever a manifest and its SHA256SUMS disagree."""
        for book in [path for path in self.books if path.rpartition("/")[2] == CHECKSUMS]:
            prefix = book.removesuffix(CHECKSUMS)
            if not (self.root / book).is_file():
                self.books[book].append("is missing")
                continue
            strays = list[str]()
            for entry in read_checksums(self.root / prefix):
                if entry and entry[0] == MANIFEST:
                    if digest(self.root / prefix / MANIFEST, "")["sha256"] != entry[1]:
                        self.books[prefix + MANIFEST].append(
                            f"does not have its hash in {CHECKSUMS}"
                        )
                elif (
                    not (entry and self._tick_off(prefix + entry[0], entry[1]))
                    and len(strays) < 100
                ):
                    strays.append(entry[0] if entry else "a line that is no checksum")
            if strays:
                self.books[book].append(
                    f"has lines that the manifest does not: {listed(strays, 3)}"
                )
        for (path,) in self._db.run("SELECT path FROM listed WHERE NOT summed LIMIT 100"):
            name = os.fsdecode(path)
            book = max(
                (
                    b
                    for b in self.books
                    if b.endswith(CHECKSUMS) and name.startswith(b.removesuffix(CHECKSUMS))
                ),
                key=len,
            )
            if not self.books[book]:
                self.books[book].append(f"lacks files that the manifest lists, such as {name}")
