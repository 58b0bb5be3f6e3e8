"""Find the files of a record without ever leaving its folder unasked."""

import contextlib
import os
import re
from collections import deque
from pathlib import Path, PureWindowsPath

from mfertool.base.errors import MfertoolError
from mfertool.base.findings import FaultError, Findings
from mfertool.codec.annotators import annotators_beside, apart_from_case
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import rules
from mfertool.formats.wfdb.annotation_file import read_entries
from mfertool.formats.wfdb.header import NO_FILE, Header, parse_header

_NETWORK = re.compile(r"[A-Za-z][\w+.-]+:[/\\]|[/\\]{2}")


def member_path(
    header: Header, name: str, offset: int, findings: Findings, *, allow_outside: bool
) -> Path:
    """The file that `name` in the header refers to. Raises FaultError if it may not be read."""
    if _NETWORK.match(name) or name == "-" or "\0" in name:
        message = f"the file name {name!r} is no local file; expected one in the record's folder"
        raise FaultError(rules.UNSAFE_PATH, offset, message)
    folder = header.path.parent
    path = folder / name.replace("\\", "/")
    if other := _stand_in(header, name):
        message = f"the file {name} is missing, so {other.name} is taken; expected that name"
        findings.add(rules.OTHER_NAME, offset, message)
        path, name = other, other.name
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


def companion_names(path: Path, options: ReadOptions) -> set[str]:
    return {f"{path.stem}.{extension}" for extension in annotators_beside(path.parent, path.stem)}


def member_names(path: Path, options: ReadOptions) -> set[str]:
    """The names of the files beside a header that it makes part of its record."""
    header = parse_header(path, None, Findings(), named=True)
    names = _own_files(header)
    # Headers that name each other must not hide each other, so only a true segment counts.
    for name in {segment.name for segment in header.segments} - {NO_FILE}:
        with contextlib.suppress(MfertoolError, FaultError):
            member = member_path(
                header, f"{name}.hea", 0, Findings(), allow_outside=options.allow_outside
            )
            if not (segment := parse_header(member, None, Findings(), named=False)).multi_segment:
                names |= {_as_found(header, f"{name}.hea"), *_own_files(segment)}
    return names - {path.name}


def _own_files(header: Header) -> set[str]:
    path, files = header.path, {signal.file for signal in header.signals}
    names = {_as_found(header, n) for n in files - {NO_FILE} if not n.lower().endswith(".hea")}
    for extension in annotators_beside(path.parent, path.stem):
        with contextlib.suppress(MfertoolError, FaultError):
            # Under another extension it may be a recording of its own.
            if extension.lower() != "atr":
                deque(read_entries(SourceFile(path.with_suffix(f".{extension}"))), maxlen=0)
            names.add(f"{path.stem}.{extension}")
    return names


def _stand_in(header: Header, name: str) -> Path | None:
    """For an absent file: one in another case, or one without the folder that its name has."""
    path = header.path.parent / re.split(r"[/\\]", name)[-1]
    is_beside = "\0" not in name and path.parent == header.path.parent
    leads_outside = PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts
    if (
        not is_beside
        or leads_outside
        or os.path.lexists(header.path.parent / name.replace("\\", "/"))
    ):
        return None
    return path if os.path.lexists(path) else apart_from_case(path)


def _as_found(header: Header, name: str) -> str:
    return other.name if (other := _stand_in(header, name)) else name
