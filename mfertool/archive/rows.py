"""A row of the manifest: a source, and the outputs that were made of it."""

import datetime as dt
import os
import posixpath
import stat
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from mfertool.base.messages import Message
from mfertool.conversion.options import Result
from mfertool.disk.guard import RESTORE_SUFFIX
from mfertool.proof.digests import Digest
from mfertool.version import __version__

Kind = Literal["file", "folder", "link"]
IDENTIFIED, ANONYMOUS = "identified", "anonymous"
SUPERSEDED = "superseded"
# What stands before the name of a file in DEST, for a source whose path is not known.
UNKNOWN = "unknown:"


class Stamp(NamedTuple):
    mode: int
    mtime_ns: int

    @classmethod
    def of(cls, path: Path, *, follow: bool = True) -> "Stamp":
        status = os.stat(path, follow_symlinks=follow)
        return cls(stat.S_IMODE(status.st_mode), status.st_mtime_ns)


class Original(NamedTuple):
    """One file of a source. `linked` says that it was reached by a link, or lay elsewhere."""

    path: str
    size: int
    sha256: str
    stamp: Stamp | None = None
    linked: bool = False


def hashes(files: Iterable[Original | Digest]) -> list[str]:
    return [file.sha256 for file in files]


def _now() -> str:
    return dt.datetime.now(dt.UTC).isoformat(timespec="seconds")


@dataclass(frozen=True, kw_only=True)
class Row:
    """docs/file-formats.md says what each field means. A manifest has one for each `key`."""

    result: Result
    source_path: str
    format: str = ""
    origin: str | None = None
    name: str | None = None
    kind: Kind = "file"
    target: str | None = None
    stamp: Stamp | None = None
    source_files: tuple[Original, ...] = ()
    output_files: tuple[Digest, ...] = ()
    options: Mapping[str, object] = field(default_factory=dict)
    earlier: "Row | None" = None
    also_at: tuple[str, ...] = ()
    group: str | None = None
    tool_version: str = __version__
    time: str = field(default_factory=_now)

    @property
    def key(self) -> tuple[str, str]:
        return self.source_path, self.format

    @property
    def source_paths(self) -> tuple[str, ...]:
        return self.source_path, *self.also_at

    @property
    def trees(self) -> list[str]:
        """The source folders that have it at `origin`, the earliest first; "" if not known."""
        ending = "" if self.origin == "." else f"/{self.origin}".replace("\\", "/")
        paths = (path.replace("\\", "/") for path in reversed(self.source_paths))
        trees = ((p.removesuffix(ending) or "/") if p.endswith(ending) else "" for p in paths)
        return list(dict.fromkeys(trees))

    def origin_of(self, file: Original) -> str:
        """The path in the tree of one of the source's files."""
        return posixpath.join(posixpath.dirname(self.origin or self.name or ""), file.path)

    @property
    def owner(self) -> "Row | None":
        """The row that the outputs were made for: after a failure, that of an earlier run."""
        row = self.earlier or self
        return row if row.output_files or row.kind == "link" else None

    @property
    def restore_file(self) -> str | None:
        names = self.result.outputs if self.result.status == "converted" else ()
        return next((name for name in names if name.endswith(RESTORE_SUFFIX)), None)

    @property
    def is_exact(self) -> bool:
        """Whether the source's bytes can be had back."""
        return bool(self.result.stored or self.restore_file)

    @property
    def audience(self) -> str:
        """Who may see the outputs: IDENTIFIED, ANONYMOUS, or the mark of a key."""
        plain = ANONYMOUS if self.options.get("anonymize") else IDENTIFIED
        return str(self.options.get("pseudonyms") or plain)

    def emptied(self, cause: str, message: Message) -> "Row":
        """Its outputs are no longer in their place."""
        result = Result(self.result.source, "skipped", cause=cause, messages=[message])
        return Row(
            result=result,
            source_path=self.source_path,
            format=self.format,
            origin=self.origin,
            source_files=self.source_files,
            options=self.options,
        )
