"""Find the files of a record without ever leaving its folder unasked."""

import contextlib
import os
import re
import time
from collections import defaultdict, deque
from functools import lru_cache
from pathlib import Path, PureWindowsPath

from mfertool.base.errors import MfertoolError
from mfertool.base.findings import FaultError, Findings
from mfertool.codec.annotators import is_annotator
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import rules
from mfertool.formats.wfdb.annotation_file import read_entries
from mfertool.formats.wfdb.header import NO_FILE, Header, parse_header

_NETWORK = re.compile(r"[A-Za-z][\w+.-]+:[/\\]|[/\\]{2}")
_SETTLED_NS = 2 * 10**9


def member_path(header: Header, name: str, offset: int, *, allow_outside: bool) -> Path:
    """The file that `name` in the header refers to. Raises FaultError if it may not be read."""
    if _NETWORK.match(name) or name == "-" or "\0" in name:
        message = f"the file name {name!r} is no local file; expected one in the record's folder"
        raise FaultError(rules.UNSAFE_PATH, offset, message)
    folder = header.path.parent
    path = folder / name.replace("\\", "/")
    plain = not re.search(r"[/\\:]|^\.\.$", name) and not os.path.islink(path)
    if not plain and not allow_outside:
        # A header that is a link may have its signals beside its real self.
        homes = (os.path.realpath(folder), os.path.dirname(os.path.realpath(header.path)))
        real = Path(os.path.realpath(path))
        if PureWindowsPath(name).anchor or not any(map(real.is_relative_to, homes)):
            raise FaultError(
                rules.UNSAFE_PATH,
                offset,
                f"the file name {name!r} leads outside the record's folder; expected one inside. "
                "--allow-outside permits it",
            )
    if not os.path.isfile(path):
        message = f"the file {name} is missing; expected it beside the header"
        raise FaultError(rules.MISSING_FILE, offset, message)
    return path


def _list_extensions(folder: Path) -> dict[str, list[str]]:
    found = defaultdict(list)
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                stem, _, extension = entry.name.rpartition(".")
                if stem and is_annotator(extension):
                    found[stem].append(extension)
    except OSError:
        return {}
    return dict(found)


@lru_cache(maxsize=4)
def _listed_extensions(folder: Path, changed: int, period: int) -> dict[str, list[str]]:
    return _list_extensions(folder)


def annotators_beside(header: Path) -> list[str]:
    """The extensions of the files that may be annotation files of this record."""
    folder, now = header.parent.absolute(), time.time_ns()
    try:
        status = folder.stat()
    except OSError:
        return []
    # Listing a large folder for each of its records would take quadratic time. A listing is
    # reused unless the folder changed so lately that its coarse timestamp may hide a change.
    if now - status.st_mtime_ns > _SETTLED_NS:
        listing = _listed_extensions(folder, status.st_mtime_ns, 0)
    elif status.st_size > 1 << 16:
        listing = _listed_extensions(folder, status.st_mtime_ns, now // _SETTLED_NS)
    else:
        listing = _list_extensions(folder)
    return sorted(listing.get(header.stem, ()), key=lambda name: (name != "atr", name))


def companion_names(path: Path, options: ReadOptions) -> set[str]:
    return {f"{path.stem}.{extension}" for extension in annotators_beside(path)}


def member_names(path: Path, options: ReadOptions) -> set[str]:
    """The names of the files beside a header that it makes part of its record."""
    header = parse_header(path, None, Findings(), named=True)
    names = _own_files(header)
    # Headers that name each other must not hide each other, so only a true segment counts.
    for name in {segment.name for segment in header.segments} - {NO_FILE}:
        with contextlib.suppress(MfertoolError, FaultError):
            member = member_path(header, f"{name}.hea", 0, allow_outside=options.allow_outside)
            if not (segment := parse_header(member, None, Findings(), named=False)).multi_segment:
                names |= {f"{name}.hea", *_own_files(segment)}
    return names - {path.name}


def _own_files(header: Header) -> set[str]:
    path, files = header.path, {signal.file for signal in header.signals}
    names = {name for name in files if not name.lower().endswith(".hea")} - {NO_FILE}
    for extension in annotators_beside(path):
        with contextlib.suppress(MfertoolError, FaultError):
            if extension != "atr":  # under another extension it may be a recording of its own
                deque(read_entries(SourceFile(path.with_suffix(f".{extension}"))), maxlen=0)
            names.add(f"{path.stem}.{extension}")
    return names
