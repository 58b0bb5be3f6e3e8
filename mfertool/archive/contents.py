"""All that a DEST holds: its manifests' rows, and rows made anew for what they have lost.

The manifest is only an index. Restore files and SHA256SUMS give back every original's bytes.
"""

import contextlib
import os
import posixpath
from collections.abc import Callable, Iterator
from pathlib import Path

from mfertool.archive.index import Books, Index
from mfertool.archive.look import (
    Outputs,
    is_restore_name,
    look_at,
    open_restore_file,
    row_of_copy,
    row_of_restore_file,
    whole_home,
)
from mfertool.archive.manifest import Manifest, read_checksums, row_of
from mfertool.archive.rows import SUPERSEDED, Row
from mfertool.base.errors import MfertoolError
from mfertool.batch.discovery import walk_folders
from mfertool.batch.pairing import Side
from mfertool.disk.guard import BOOKS, CHECKSUMS, MANIFEST, STORED_SUFFIX, books_above
from mfertool.disk.names import folded, recorded, within
from mfertool.disk.paths import is_link, real, same
from mfertool.proof.digests import Digest, State

_LITTER = ("thumbs.db", "desktop.ini", ".ds_store")


def is_litter(name: str) -> bool:
    """What a file manager leaves in any folder that it shows."""
    name = posixpath.basename(name)
    return name.lower() in _LITTER or name.startswith("._")


def unbagged(folder: Path) -> Path:
    """A BagIt bag has its content in data/."""
    bagged = (folder / "bagit.txt").is_file() and (folder / "data").is_dir()
    return folder / "data" if bagged and not (folder / MANIFEST).exists() else folder


def as_side(folder: Path) -> Side:
    """For pairing: a manifest knows the path of each original, and which files are mere parts."""
    folder = unbagged(folder)
    origins = (
        (path, "" if number else row.origin or path)
        for row in filter(None, (row.owner for row in Manifest(folder)))
        for number, path in enumerate(row.result.outputs)
    )
    return Side(folder, origins, folder / SUPERSEDED if (folder / MANIFEST).is_file() else None)


def name_in(dest: Path, path: Path) -> str:
    """The recorded name of `path` in a folder that `books_above` has found for it."""
    return recorded(Path(real(path.parent), path.name).relative_to(dest).as_posix())


def rows_listing(manifest: Manifest, name: str) -> list[Row]:
    """Those that own this file. The rest of the manifest is not loaded."""
    latest = {row.key: row.owner for row in manifest.mentioning(posixpath.basename(name))}
    return [
        row
        for row in filter(None, latest.values())
        if any(_are_one(manifest.folder, file.path, name) for file in row.output_files)
    ]


def is_summed(dest: Path, name: str) -> bool:
    return any(entry and _are_one(dest, entry[0], name) for entry in read_checksums(dest))


def _are_one(dest: Path, first: str, second: str) -> bool:
    alike = folded(first) == folded(second)
    return first == second or (alike and same(within(dest, first), within(dest, second)))


def has_our_manifest(folder: Path) -> bool:
    with contextlib.suppress(MfertoolError):
        return (folder / MANIFEST).is_file() and next(iter(Manifest(folder)), None) is not None
    return True


def dest_around(path: Path) -> Path | None:
    """The nearest DEST that `path` lies in. A stored copy of a manifest makes none."""
    above = books_above(path)
    for number, folder in enumerate(above):
        book = folder / (MANIFEST if (folder / MANIFEST).exists() else CHECKSUMS)
        names = ((outer, name_in(outer, book)) for outer in above[number + 1 :])
        if any(is_summed(o, name) or rows_listing(Manifest(o), name) for o, name in names):
            continue
        # Checksums alone may be anyone's, unless they list something here.
        here = posixpath.dirname(name_in(folder, path))
        summed = (entry and entry[0].startswith(here) for entry in read_checksums(folder))
        if has_our_manifest(folder) or any(summed):
            return folder if path.is_absolute() else Path(os.path.relpath(folder))
    return None


class Contents:
    """Each folder in superseded/ has books of its own, and so may any other.

    `books` has them by folder.
    """

    def __init__(
        self, index: Index, own: Books, pruned: Callable[[Path], bool] = lambda folder: False
    ) -> None:
        self.index, self._db, self.books = index, index.db, dict[str, Books]()
        self.problems: list[MfertoolError] = []  # of what could not be read
        self.mended: set[str] = set()  # the folders that have got rows
        self._db.create("CREATE TABLE unlisted (path UNIQUE);")
        if own.manifest.ours or own.damage:
            self.books[""] = own
        homes = index.root / SUPERSEDED
        self._walk(homes if homes.is_dir() and not is_link(homes) else None, pruned)
        self._disown_moved_rows()
        self._walk(index.root, lambda folder: folder == homes or pruned(folder))
        self._db.change("DELETE FROM unlisted WHERE path IN (SELECT path FROM strays)")
        respelled = [[path] for path in self.unlisted() if index.lists(path)]
        self._db.change_many("DELETE FROM unlisted WHERE path = ?", respelled)

    def _walk(self, top: Path | None, pruned: Callable[[Path], bool]) -> None:
        for folder, files, error in walk_folders(top, pruned) if top else ():
            self.problems += [error] if error else []
            inside = folder.relative_to(self.index.root).as_posix()
            self._enter("" if inside == "." else f"{recorded(inside)}/", files)

    def _disown_moved_rows(self) -> None:
        """After a kill, or with an older manifest, other files lie where a row's outputs were."""
        query = """SELECT id, line FROM rows WHERE folder = ?1 AND length(sums)
            AND key IN (SELECT key FROM rows WHERE folder != ?1)"""
        for number, line in self._db.all(query, "") if len(self.books) > 1 else ():
            row, root = row_of(line), self.index.root
            if whole_home(row.owner or row, root):
                earlier = look_at(row.owner or row, root)
                if earlier.outputs is Outputs.MOVED:
                    self.index.disown(number, earlier.files(State.CHANGED))

    def _is_known(self, path: str) -> bool:
        return self.index.lists(path) or bool(self._summed(path))

    def _summed(self, path: str) -> str | None:
        sha256: str | None = self._db.one("SELECT sha256 FROM strays WHERE path = ?", path)
        return sha256

    def _enter(self, folder: str, files: list[str]) -> None:
        is_home = SUPERSEDED in folder.split("/")
        books = [name for name in (BOOKS if is_home else [MANIFEST]) if name in files]
        if folder and books and not any(self._is_known(folder + name) for name in books):
            found = self.index.load(folder)
            if found.manifest.ours or any(read_checksums(found.manifest.folder)):
                self.books[folder] = found
        names = (recorded(n) for n in files if not (n in BOOKS and folder in self.books))
        paths = (folder + name for name in names)
        query = """INSERT INTO unlisted SELECT ?1
            WHERE NOT EXISTS (SELECT 1 FROM listed WHERE (folded, path) = (?2, ?1))"""
        self._db.change_many(query, ((path, folded(path)) for path in paths))

    def unlisted(self) -> Iterator[str]:
        """The files that neither a manifest nor its checksums list."""
        return (path for (path,) in self._db.all("SELECT path FROM unlisted"))

    def unaccounted(self) -> Iterator[str]:
        """After `recover`: those of them that no restore file needs either."""
        return (p for p in self.unlisted() if not (is_litter(p) or self.index.lists(p)))

    def recover(self) -> None:
        """Make a row for each restore file, and each line of SHA256SUMS, that has none."""
        query = "SELECT path FROM strays UNION SELECT path FROM unlisted"
        for (path,) in self._db.all(query):
            if is_restore_name(posixpath.basename(path)) and not self.index.lists(path):
                self._recover_restore_file(path)
        for folder, path, sha256 in self._db.all("SELECT * FROM strays"):
            place = within(self.index.root, path)
            # A line whose name is garbled still has the hash of a file that SHA256SUMS lacks.
            lacking = "SELECT 1 FROM listed WHERE sha256 = ? AND NOT summed"
            garbled = not place.exists() and self._db.one(lacking, sha256)
            if not (self.index.lists(path) or garbled):
                size = place.stat().st_size if place.is_file() else 0
                self.add_copy(Digest(path, size, sha256), folder)

    def _recover_restore_file(self, path: str) -> None:
        try:
            if restore := open_restore_file(within(self.index.root, path)):
                folder = self.folder_for(path)
                row = row_of_restore_file(restore, path.removeprefix(folder), self._summed(path))
                self.add(row, folder)
        except MfertoolError as error:
            self.problems.append(error)

    def folder_for(self, path: str) -> str:
        """The folder whose manifest should list this file. superseded/ may be deleted by itself."""
        if SUPERSEDED in path.split("/")[:-1]:
            return f"{posixpath.dirname(path)}/"
        return max(
            (folder for folder in self.books if path.startswith(folder)), key=len, default=""
        )

    def add(self, row: Row, folder: str) -> None:
        self.index.add(row, folder)
        self.mended.add(folder)

    def add_copy(self, file: Digest, folder: str) -> None:
        name = file.path.removeprefix(folder)
        stem, suffix = posixpath.splitext(name)
        origin = stem if suffix == STORED_SUFFIX else name
        self.add(row_of_copy(file._replace(path=name), origin), folder)
