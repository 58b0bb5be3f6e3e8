"""The formats that can be written, and how to write one. Each writer is imported when needed."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mfertool.base.errors import UsageError

if TYPE_CHECKING:
    from mfertool.codec.writing import WriteJob
    from mfertool.model.recording import Recording

_WFDB_NUMBERS = (8, 16, 24, 32, 61, 80, 160, 212, 310, 311, 508, 516, 524)
RECORD_NAME = re.compile(r"[A-Za-z0-9_-]{1,50}")


class Target(NamedTuple):
    """`widths` are the WFDB formats to choose from, narrowest first."""

    name: str
    family: str
    suffix: str
    widths: tuple[int, ...] = ()

    def write(self, recording: "Recording", name: str, job: "WriteJob") -> None:
        write: Callable[..., None]
        if self.family == "csv":
            write, extra = import_module("mfertool.formats.csv.writer").write, []
        elif self.family in ("edf", "bdf"):
            variant = getattr(import_module("mfertool.formats.edf.header"), self.family.upper())
            write, extra = import_module("mfertool.formats.edf.writer").write, [variant]
        else:
            write = import_module(f"mfertool.formats.{self.family}.writer").write
            extra = [self.widths] if self.widths else []
        write(recording, name, job, *extra)


TARGETS = {
    target.name: target
    for target in (
        Target("mfer", "mfer", ".mwf"),
        Target("wfdb", "wfdb", ".hea", (16, 24, 32)),
        *(Target(f"wfdb-{number}", "wfdb", ".hea", (number,)) for number in _WFDB_NUMBERS),
        Target("wfdb-flac", "wfdb", ".hea", (516, 524)),
        Target("edf", "edf", ".edf"),
        Target("bdf", "bdf", ".bdf"),
        Target("csv", "csv", ".csv"),
    )
}
_BY_SUFFIX = {
    ".mwf": "mfer",
    ".mfer": "mfer",
    ".hea": "wfdb",
    ".edf": "edf",
    ".bdf": "bdf",
    ".csv": "csv",
}


def target_named(name: str) -> Target:
    if name not in TARGETS:
        raise UsageError(f"{name!r} is no format. Choose from {', '.join(TARGETS)}.")
    return TARGETS[name]


def resolve_destination(dest: Path, to: str | None) -> tuple[Target, Path]:
    """The format, and the path of the file that names the recording."""
    to = to or _BY_SUFFIX.get(dest.suffix.lower()) or (None if dest.suffix else "wfdb")
    if to is None:
        raise UsageError(
            f"the extension names no format. Use one of {', '.join(_BY_SUFFIX)}, or give "
            "--to. A WFDB record name takes only ASCII letters, digits, _ and -.",
            path=dest,
        )
    target = target_named(to)
    if target.family != "wfdb":
        return target, dest
    name = dest.stem if dest.suffix.lower() == ".hea" else dest.name
    if not RECORD_NAME.fullmatch(name):
        raise UsageError(
            f"{name!r} cannot name a WFDB record, which takes 1 to 50 ASCII letters, "
            "digits, _ and -. Choose another name.",
            path=dest,
        )
    return target, dest.with_name(f"{name}.hea")
