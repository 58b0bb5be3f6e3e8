"""Find which recordings of two folders belong together."""

import json
import os
import re
from collections.abc import Iterator
from itertools import groupby, zip_longest
from pathlib import Path, PurePosixPath

from mfertool.archive.database import Database
from mfertool.archive.discovery import Discovery
from mfertool.archive.holdings import unbagged
from mfertool.archive.manifest import MANIFEST, Manifest
from mfertool.archive.rows import holding
from mfertool.codec.reading import ReadOptions
from mfertool.conversion.superseding import SUPERSEDED

_SCHEMA = "CREATE TABLE found (name BLOB, side INT, entry BLOB)"


def _by_name(root: Path, options: ReadOptions) -> Iterator[tuple[str, Path]]:
    """Each recording with the path that its original had.

    A manifest knows that path for outputs that had to be renamed, and which files are mere parts.
    """
    root = unbagged(root)
    with Database("CREATE TABLE outputs (path BLOB PRIMARY KEY, origin BLOB)") as db:
        for held in filter(None, map(holding, Manifest(root))):
            for number, path in enumerate(held["outputs"]):
                db.run("REPLACE INTO outputs VALUES (?, ?)", path, "" if number else held["origin"])
        for found in Discovery(
            [root], options, skip=root / SUPERSEDED if (root / MANIFEST).is_file() else None
        ):
            origin = db.one("SELECT origin FROM outputs WHERE path = ?", found.origin)
            if origin != b"" and found.is_recording(ReadOptions()):
                yield str(PurePosixPath(os.fsdecode(origin or found.origin))), found.path


def pair_folders(
    a: Path, b: Path, options: ReadOptions
) -> Iterator[tuple[Path | None, Path | None]]:
    """By their paths within the folders: with the extension, and else without it."""
    with Database(_SCHEMA) as db:
        for side, root in enumerate((a, b)):
            for origin, path in _by_name(root, options):
                stem = str(PurePosixPath(origin).with_suffix(""))
                db.run(
                    "INSERT INTO found VALUES (?, ?, ?)",
                    stem,
                    side,
                    json.dumps([origin, str(path)]),
                )
        rows = db.run("SELECT name, side, entry FROM found ORDER BY name, side, rowid")
        stems: set[str] = set()
        for name, group in groupby(rows, key=lambda row: row[0]):
            sides: tuple[dict[str, Path], ...] = ({}, {})
            for _, side, entry in group:
                origin, path = json.loads(entry)
                sides[side][origin if origin not in sides[side] else path] = Path(path)
            stem = os.fsdecode(name)
            base = re.fullmatch(r"(.+)_(beat|part\d+)", stem, re.DOTALL)
            if not all(sides) and base and base[1] in stems:
                continue  # a part in a file of its own, which is compared with its first
            stems = {each for each in stems if stem.startswith(each)} | (
                {stem} if all(sides) else set()
            )
            yield from ((sides[0].pop(o), sides[1].pop(o)) for o in list(sides[0]) if o in sides[1])
            yield from zip_longest(sides[0].values(), sides[1].values())
