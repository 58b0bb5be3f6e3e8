"""Find which recordings of two folders belong together."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from mfertool.batch.database import Database
from mfertool.batch.discovery import Discovery
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import identify

_SCHEMA = """
    CREATE TABLE outputs (side, path, origin, PRIMARY KEY (side, path));
    CREATE TABLE found (stem, side, origin, path);
"""


class Side(NamedTuple):
    """A folder of recordings, less `skip`.

    `origins` gives outputs with the path that their original had; none for a mere part of one.
    """

    root: Path
    origins: Iterable[tuple[str, str]] = ()
    skip: Path | None = None


def _enter(
    db: Database, number: int, side: Side, options: ReadOptions, passed_over: Callable[[Path], None]
) -> None:
    db.change_many("REPLACE INTO outputs VALUES (?, ?, ?)", ((number, *o) for o in side.origins))
    for found in Discovery([side.root], options, skip=side.skip):
        origin = db.one(
            "SELECT origin FROM outputs WHERE (side, path) = (?, ?)", number, found.origin
        )
        if origin != "" and found.is_recording(options):
            origin = origin or found.origin
            values = (posixpath.splitext(origin)[0], number, origin, str(found.path))
            db.change("INSERT INTO found VALUES (?, ?, ?, ?)", *values)
        elif (
            origin != ""
            and found.kind == "file"
            and found.path.is_file()
            and identify(found.path).format
        ):
            passed_over(found.path)


def pair_folders(
    a: Side, b: Side, options: ReadOptions, passed_over: Callable[[Path], None]
) -> Iterator[tuple[Path | None, Path | None]]:
    """By their paths within the folders: with the extension, and else without it.

    `passed_over` is told of each table that is not plainly a recording.
    """
    with Database(_SCHEMA) as db:
        for number, side in enumerate((a, b)):
            _enter(db, number, side, options, passed_over)
        stems: set[str] = set()
        rows = db.all("SELECT * FROM found ORDER BY stem, side, rowid")
        for stem, group in groupby(rows, key=lambda row: row[0]):
            sides: tuple[dict[str, Path], ...] = ({}, {})
            for _, number, origin, path in group:
                sides[number][origin if origin not in sides[number] else path] = Path(path)
            base = re.fullmatch(r"(.+)_(beat|part\d+)", stem, re.DOTALL)
            if not all(sides) and base and base[1] in stems:
                continue  # a part in a file of its own, which is compared with its first
            stems = {each for each in stems if stem.startswith(each)}
            if all(sides):
                stems.add(stem)
            yield from ((sides[0].pop(o), sides[1].pop(o)) for o in list(sides[0]) if o in sides[1])
            yield from zip_longest(sides[0].values(), sides[1].values())
