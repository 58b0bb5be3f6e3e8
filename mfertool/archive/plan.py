"""The one restore plan: each original that DEST can give back, its place, and its pieces."""

import posixpath
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count

from mfertool.archive import messages
from mfertool.archive.contents import Contents
from mfertool.archive.entry import Entry
from mfertool.archive.look import row_of_copy
from mfertool.archive.manifest import row_of
from mfertool.archive.rows import SUPERSEDED, Original, Row
from mfertool.base.errors import MfertoolError
from mfertool.base.messages import Message
from mfertool.base.text import decode_undeclared
from mfertool.disk.names import folded, name_bytes, portable, within
from mfertool.proof.digests import digest

_SCHEMA = """
    CREATE TABLE given (name PRIMARY KEY, content) WITHOUT ROWID;
    CREATE INDEX originals_by_tree ON originals (tree, row);
"""
_TREES = """SELECT folder, tree FROM originals CROSS JOIN rows ON id = row GROUP BY folder, tree
    ORDER BY folder, length(tree) = 0, min(time) FILTER (WHERE is_first) NULLS LAST, tree"""
# The newest row gets a name that two claim. Links come last, so that none can redirect a write.
_ROWS = """SELECT id, line FROM originals CROSS JOIN rows ON id = row WHERE tree = ? AND folder = ?
    GROUP BY id ORDER BY kind = ?, time DESC, id"""
_FOLDER = "/"  # the content of a name that is a folder's


class Plan:
    """`part` is a folder of DEST, with a final slash, if only that is wanted.

    `allows` and `tells_apart` describe the disk that the originals go to.
    """

    def __init__(
        self,
        contents: Contents,
        part: str = "",
        *,
        allows: Callable[[str], bool] = lambda name: True,
        tells_apart: bool = True,
    ) -> None:
        self._contents, self._index, self._db = contents, contents.index, contents.index.db
        self._part, self._allows = part, allows
        self._key: Callable[[str], str] = str if tells_apart else folded
        self._folder = lru_cache(256)(self._claim_folder)
        self._db.create(_SCHEMA)

    def __iter__(self) -> Iterator[Entry]:
        """Where two trees claim one path, the later is restored in a folder of its own."""
        last_folder = None
        for folder, tree in self._db.all(_TREES):
            top, said = "", list[Message]()
            if tree and folder == last_folder and self._collides(folder, tree):
                name = posixpath.basename(tree.rstrip("/:")) or "root"
                base = "" if self._part else folder
                top = next(n for n in _numbered(base + self._allowed(name), "") if self._is_free(n))
                said = [messages.OWN_FOLDER(tree=tree, place=top)]
            last_folder = folder
            for number, row, place in self._wanted(folder, tree):
                place = posixpath.join(top, place.removeprefix(base)) if top else place
                entry = self._entry(row, folder, tree, posixpath.normpath(place), number)
                if entry:
                    yield replace(entry, said=[*said, *entry.said]) if row.kind == "file" else entry
                    said = [] if row.kind == "file" else said

    def unaccounted(self) -> Iterator[Entry | MfertoolError]:
        """A file that nothing lists may be an original whose row is lost. Nothing proves it."""
        for name in self._contents.unaccounted():
            path = within(self._index.root, name)
            if name.startswith(self._part) and path.is_file():
                try:
                    row = row_of_copy(digest(path, name), name)
                except MfertoolError as error:
                    yield error
                    continue
                if entry := self._entry(row, "", "", name.removeprefix(self._part), 0):
                    yield replace(entry, said=[messages.UNLISTED(), *entry.said])

    def _wanted(self, folder: str, tree: str) -> Iterator[tuple[int, Row, str]]:
        for number, line in self._db.all(_ROWS, tree, folder, "link"):
            row = row_of(line)
            row = row.owner or row
            if place := self._place(row, folder):
                yield number, row, place

    def _place(self, row: Row, folder: str) -> str | None:
        """Where it would come back by itself; None if it is not in the part that is wanted."""
        origin = row.origin or row.name or ""
        if row.group and f"{SUPERSEDED}/" in folder:
            place = f"{folder.rpartition(f'{SUPERSEDED}/')[0]}{SUPERSEDED}/{row.group}/{origin}"
        else:
            place = posixpath.normpath(folder + origin)
        kept_as = [folder + file.path for file in row.output_files[:1]]
        if not any(f"{name}/".startswith(self._part) for name in (place, *kept_as)):
            return None
        return "/".join(place.split("/")[self._part.count("/") :]) or "."

    def _content(self, name: str) -> str | None:
        content: str | None = self._db.one(
            "SELECT content FROM given WHERE name = ?", self._key(name)
        )
        return content

    def _is_free(self, name: str) -> bool:
        return self._content(name) is None

    def _fits(self, name: str, content: str) -> bool:
        """Two records may share a file, which is then written once."""
        folders = (name[:end] for end, letter in enumerate(name) if letter == "/")
        claims = ((name, content), *((folder, _FOLDER) for folder in folders))
        return all(self._content(each) in (None, wanted) for each, wanted in claims)

    def _collides(self, folder: str, tree: str) -> bool:
        return not all(
            self._fits(posixpath.join(posixpath.dirname(place), name), content)
            for _, row, place in self._wanted(folder, tree)
            for name, content in _contents_of(row, posixpath.basename(place))
        )

    def _allowed(self, name: str) -> str:
        if self._allows(name):
            return name
        readable = decode_undeclared(name_bytes(name))[0]
        return portable(readable)

    def _give(self, name: str, content: str) -> None:
        self._db.change("INSERT OR IGNORE INTO given VALUES (?, ?)", self._key(name), content)

    def _claim_folder(self, wish: str) -> str:
        if wish in ("", "."):
            return ""
        parent, own = posixpath.split(wish)
        names = _numbered(posixpath.join(self._folder(parent), self._allowed(own)), "")
        name = next(name for name in names if self._content(name) in (None, _FOLDER))
        self._give(name, _FOLDER)
        return name

    def _entry(self, row: Row, folder: str, tree: str, place: str, number: int) -> Entry | None:
        """None if another tree has put the same row in the same place."""
        home, said = self._index.place(folder), list[Message]()
        if row.kind == "folder":
            return Entry(home, row, [self._folder(place) or "."])
        if row.also_at and not self._db.change(
            "INSERT OR IGNORE INTO given VALUES (?, ?)", f"/{number}/{place}", ""
        ):
            return None
        parent, own = posixpath.split(place)
        files = _contents_of(row, own)
        skipped = {f.path for f in row.source_files if self._comes_by_link(row, f, folder, tree)}
        files = [(name, content) for name, content in files if name not in skipped]
        places = self._claim(parent, files)
        if places[files[0][0]] != place:
            is_refused = not all(map(self._allows, place.split("/")))
            kind = messages.NAME_REFUSED if is_refused else messages.RESTORED_AS
            said.append(kind(place=places[files[0][0]], name=own))
        taken_in = (f.path for f in row.source_files if f.linked and f.path in places)
        said += [messages.TAKEN_IN(place=places[name]) for name in taken_in]
        names = [own, *(file.path for file in row.source_files[1:])]
        return Entry(home, row, [places.get(name) for name in names], said, number)

    def _claim(self, parent: str, files: list[tuple[str, str]]) -> dict[str, str]:
        """A lone file gets another name. A record's files name each other, so they move as one."""
        stem, suffix = posixpath.splitext(files[0][0])
        for name in _numbered(stem, suffix):
            if len(files) == 1:
                wishes = [posixpath.join(parent, name)]
            else:
                within_own = "" if name == files[0][0] else name.removesuffix(suffix)
                wishes = [posixpath.join(parent, within_own, each) for each, _ in files]
            splits = map(posixpath.split, wishes)
            places = [posixpath.join(self._folder(a), self._allowed(b)) for a, b in splits]
            pairs = list(zip(places, (content for _, content in files), strict=True))
            is_clear = all(self._content(place) in (None, content) for place, content in pairs)
            if is_clear:
                break
        for place, content in pairs:
            self._give(place, content)
        return dict(zip((name for name, _ in files), places, strict=True))

    def _comes_by_link(self, row: Row, file: Original, folder: str, tree: str) -> bool:
        """Whether a file that its record reached elsewhere in the tree comes back there."""
        if not file.linked:
            return False
        live = "FROM originals CROSS JOIN rows ON id = row WHERE (tree, folder) = (?, ?)"
        path, parts = None, row.origin_of(file).split("/")
        for depth in range(len(parts), 0, -1):
            link = "/".join(parts[:depth])
            query = f"SELECT originals.sha256 {live} AND kind = ? AND path = ?"
            if target := self._db.one(query, tree, folder, "link", link):
                led = posixpath.join(posixpath.dirname(link), target, *parts[depth:])
                path = posixpath.normpath(led)
        query = f"SELECT path {live} AND sha256 = ? AND NOT linked"
        twins = (twin for (twin,) in self._db.all(query, tree, folder, file.sha256))
        return any(
            path in (None, twin) and (folder + twin).startswith(self._part) for twin in twins
        )


def _numbered(stem: str, suffix: str) -> Iterator[str]:
    return (stem + suffix if number == 1 else f"{stem}_{number}{suffix}" for number in count(1))


def _contents_of(row: Row, name: str) -> list[tuple[str, str]]:
    """Each of its files' names, and what tells it from another file of that name."""
    if row.kind != "file":
        return [(name, _FOLDER if row.kind == "folder" else f"link {row.target}")]
    first, *rest = row.source_files
    return [(name, first.sha256), *((file.path, file.sha256) for file in rest)]
