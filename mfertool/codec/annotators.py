"""Find the files beside a recording that may belong to it."""

import contextlib
import os
import re
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

ANNOTATOR_PATTERN = r"[\w-]{0,40}"
# Extensions that are something else, so that a file beside a record is not tried as annotations.
_OTHER_EXTENSIONS = """
    hea hea- dat mat edf bdf rec mwf mfer mfr csv tsv txt md json jsonl xml html restore png svg pdf
    jpg xws bak zip gz log py
    stored dcm scp sha256 md5 doc docx xls xlsx jpeg tif tiff bmp htm tmp old orig
"""
NOT_ANNOTATORS = frozenset(_OTHER_EXTENSIONS.split())
_SETTLED_NS = 2 * 10**9


def is_annotator(extension: str) -> bool:
    named = bool(extension and re.fullmatch(ANNOTATOR_PATTERN, extension, re.ASCII))
    return named and extension.lower() not in NOT_ANNOTATORS


def may_be_annotations(name: str) -> bool:
    return is_annotator(name.rpartition(".")[2]) and "." in name


def _list(folder: Path, every_name: bool) -> dict[str, list[str]]:
    """Every name by its lower case, or the possible annotators by their stem."""
    found = defaultdict(list)
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            stem, _, extension = entry.name.rpartition(".")
            if every_name:
                found[entry.name.lower()].append(entry.name)
            elif stem and is_annotator(extension):
                found[stem].append(extension)
    return dict(found)


@lru_cache(maxsize=4)
def _listed(folder: Path, every_name: bool, changed: int, period: int) -> dict[str, list[str]]:
    return _list(folder, every_name)


def _listing(folder: Path, *, every_name: bool) -> dict[str, list[str]]:
    folder, now = folder.absolute(), time.time_ns()
    try:
        status = folder.stat()
    except OSError:
        return {}
    # Listing a large folder for each of its records would take quadratic time. A listing is
    # reused unless the folder changed so lately that its coarse timestamp may hide a change.
    if now - status.st_mtime_ns > _SETTLED_NS:
        return _listed(folder, every_name, status.st_mtime_ns, 0)
    if status.st_size > 1 << 16:
        return _listed(folder, every_name, status.st_mtime_ns, now // _SETTLED_NS)
    return _list(folder, every_name)


def annotators_beside(folder: Path, stem: str) -> list[str]:
    """The extensions of the files with this stem that may be annotation files."""
    found = _listing(folder, every_name=False).get(stem, ())
    return sorted(found, key=lambda name: (name != "atr", name))


def apart_from_case(path: Path) -> Path | None:
    """The one file whose name differs from this only in case, as after a copy from a CD."""
    names = _listing(path.parent, every_name=True).get(path.name.lower(), ())
    return path.with_name(names[0]) if len(names) == 1 else None
