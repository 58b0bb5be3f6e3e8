"""manifest.jsonl and SHA256SUMS, in all their versions. docs/file-formats.md has the format."""

import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path, PurePosixPath
from types import NoneType
from typing import Any, NamedTuple

from mfertool.archive.rows import Original, Row, Stamp
from mfertool.base.errors import DataError, UsageError, system_error
from mfertool.base.limits import MAX_HEADER_BYTES
from mfertool.conversion.options import Result
from mfertool.disk.files import Journal
from mfertool.disk.guard import CHECKSUMS, MANIFEST
from mfertool.disk.names import encoding_on_disk, folded, is_inside, name_bytes, respelled
from mfertool.disk.staging import Staging
from mfertool.proof.digests import Digest

VERSION = 3
_OPENING = b'{"version": '
_SEAL = re.compile(rb', "seal": "(\d{1,12})/(\d{1,12}) ([0-9a-f]{32})"}')
_SEAL_BYTES, _LONGEST_LINE = 80, 16 * MAX_HEADER_BYTES
_SUM = re.compile(rb"(\\?)([0-9a-f]{64}) [ *](?:\./)?([^\0]+?)\r?\n")
_ESCAPES = {b"\\\\": b"\\", b"\\n": b"\n", b"\\r": b"\r"}
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("source", "source_path", "format", "time"), str),
    **dict.fromkeys(("target", "error", "cause", "verifier"), (str, NoneType)),
    **dict.fromkeys(("outputs", "notes", "warnings", "left_out", "also_at"), list),
    **dict.fromkeys(("options", "verified_by"), dict),
    **dict.fromkeys(("verified", "stored"), bool),
}
_typed_values = itemgetter(*_TYPES)
_PLAIN_KEYS = ("source_path", "format", "origin", "name", "kind", "target", "options", "group")


def damage_error(path: Path, damage: str) -> DataError:
    """Every message about a damaged manifest names the way out."""
    way_out = f"Run: mfertool repair {path.parent}"
    return DataError(f"{damage}, so a row may be lost. {way_out}", "damaged manifest", path)


def as_json(row: Row) -> dict[str, object]:
    first = row.source_files[0] if row.source_files else None
    return {
        "version": VERSION,
        **row.result.as_json(),
        "source_size": first and first.size,
        "source_sha256": first and first.sha256,
        "source_files": list(map(_original_json, row.source_files)),
        "output_files": [entry._asdict() for entry in row.output_files],
        "kind": row.kind,
        "target": row.target,
        "stat": row.stamp._asdict() if row.stamp else {},
        "earlier": row.earlier and as_json(row.earlier),
        "source_path": row.source_path,
        "also_at": row.also_at,
        "origin": row.origin,
        "group": row.group,
        "name": row.name,
        "format": row.format,
        "options": row.options,
        "tool_version": row.tool_version,
        "time": row.time,
    }


def _original_json(file: Original) -> dict[str, object]:
    stated = {"path": file.path, "size": file.size, "sha256": file.sha256}
    stamp = file.stamp._asdict() if file.stamp else {}
    return stated | stamp | ({"link": True} if file.linked else {})


def row_line(row: Row) -> str:
    return json.dumps(as_json(row))


def row_of(line: str) -> Row:
    """Undo `row_line`."""
    return _row(json.loads(line))


def _stamp(stated: Any) -> Stamp | None:
    return Stamp(int(stated["mode"]), int(stated["mtime_ns"])) if "mode" in stated else None


def _row(stated: Any) -> Row:
    originals = (
        Original(*Digest.from_json(entry), _stamp(entry), "link" in entry)
        for entry in stated["source_files"]
    )
    return Row(
        result=Result.from_json(stated),
        source_files=tuple(originals),
        output_files=tuple(map(Digest.from_json, stated["output_files"])),
        stamp=_stamp(stated["stat"]),
        earlier=_row(stated["earlier"]) if stated["earlier"] else None,
        also_at=tuple(stated["also_at"]),
        tool_version=stated["tool_version"],
        time=stated["time"],
        **{key: stated[key] for key in _PLAIN_KEYS},
    )


def _is_sound(stated: Any) -> bool:
    """A row decides what is replaced and restored, so its paths must stay within their folders."""
    kind, earlier = stated["kind"], stated["earlier"]
    # The source folder itself has a row too, be it listed or failed.
    is_top = stated["origin"] == "." and kind != "link" and not stated["source_files"]
    origin = None if is_top else stated["origin"]
    paths = [path for path in (stated["name"], origin, stated["group"]) if path is not None]
    texts = stated["notes"] + stated["warnings"] + stated["left_out"] + stated["also_at"]
    is_copy = kind == "file" and stated["stored"]
    checks = (
        all(map(isinstance, _typed_values(stated), _TYPES.values())),
        stated["status"] in ("converted", "skipped", "refused", "failed"),
        kind in ("file", "folder") or (kind == "link" and "\0" not in (stated["target"] or "\0")),
        all(map(is_inside, paths + stated["outputs"])),
        all(isinstance(text, str) for text in texts),
        not is_copy or len(stated["source_files"]) == len(stated["output_files"]) == 1,
        earlier is None or (earlier["earlier"] is None and _is_sound(earlier)),
    )
    return all(checks)


def _from_version_1(row: Any) -> Any:
    name, first = row["name"], row["source_files"][:1]
    origin = str(PurePosixPath(name).with_name(first[0]["path"])) if name and first else None
    row |= {"origin": origin, "kind": "file", "target": None, "stat": {}}
    row |= {"stored": False, "left_out": [], "verified_by": {}, "earlier": None}
    if row["status"] != "converted" and row["output_files"]:
        # The outputs are from an earlier run, and that run's source is no longer known.
        outputs = [entry["path"] for entry in row["output_files"]]
        row["earlier"] = row | {"status": "converted", "source_files": [], "outputs": outputs}
    return row


def _from_version_2(row: Any, folder: Path) -> Any:
    """Its names were spelled by the locale of the run, which only the disk can tell."""
    probes = [entry["path"] for entry in row["output_files"][:1]] + [row["source_path"]]
    encoding = next(filter(None, (encoding_on_disk(folder, name) for name in probes)), None)
    if encoding:
        row["outputs"] = [respelled(name, encoding) for name in row["outputs"]]
        for key in ("source_path", "origin", "name", "target"):
            row[key] = row[key] and respelled(row[key], encoding)
        for key in ("source_files", "output_files"):
            row[key] = [entry | {"path": respelled(entry["path"], encoding)} for entry in row[key]]
    earlier = row["earlier"] and _from_version_2(row["earlier"], folder)
    return row | {"also_at": [], "group": None, "earlier": earlier}


def _mark(body: bytes, number: int, count: int) -> bytes:
    return hashlib.sha256(b"%d/%d %s" % (number, count, body)).hexdigest()[:32].encode()


def sealed(line: str, number: int = 0, count: int = 0) -> bytes:
    """With its place among a finished run's rows, and a hash. 0/0 is for a run that goes on."""
    body = line[:-1].encode()
    return b'%s, "seal": "%d/%d %s"}\n' % (body, number, count, _mark(body, number, count))


class Line(NamedTuple):
    """A row as it was read. `changed` says that its seal is broken."""

    row: Row
    text: str
    changed: bool


class Manifest:
    """Reads the rows. A later one for a source replaces an earlier, until a run has finished.

    Afterwards `damage` says how the file was changed, if it was. It is `foreign` if it has lines
    and none is ours, and `unfinished` if a run has not ended.
    """

    def __init__(self, folder: Path, name: str = MANIFEST) -> None:
        self.folder, self.path = folder, folder / name
        self.damage: str | None = None
        self.foreign = self.unfinished = self.ours = False

    def __iter__(self) -> Iterator[Row]:
        return (line.row for line in self.lines())

    def mentioning(self, name: str) -> Iterator[Row]:
        """At least the rows that have this file name. It is quick, since others are not parsed."""
        wanted = json.dumps(folded(name))[1:-1].encode() if name.isascii() else b"\\u"
        return (line.row for line in self.lines(lambda text: wanted in text.lower()))

    def lines(self, wanted: Callable[[bytes], bool] = lambda text: True) -> Iterator[Line]:
        finished = expected = number = 0
        for number, raw in enumerate(_lines_of(self.path, _LONGEST_LINE), 1):
            text = raw.rstrip(b"\r\n")
            seal = _SEAL.search(text, max(0, len(text) - _SEAL_BYTES))
            place, count = (int(seal[1]), int(seal[2])) if seal else (0, 0)
            body = text[: seal.start()] if seal else text[:-1]
            first_version = not seal and text.startswith(_OPENING + b"1,")  # which has no seal
            intact = seal[3] == _mark(body, place, count) if seal else first_version
            passed = bool(seal) and intact and not wanted(text)
            line = None if passed else self._parse(body + b"}", changed=not intact)
            begun = text[: len(_OPENING)] == _OPENING[: len(text)]
            torn = not (line or passed) and begun and (text == raw or first_version)
            self.ours = self.ours or bool(line or seal or (torn and text))
            self.unfinished = self.unfinished or bool(text and (torn or (seal and not count)))
            if text and not (torn or passed or (line and intact)):
                self.damage = self.damage or f"line {number} has been changed"
            if count:
                finished, expected = finished + 1, max(expected, count)
                if place != finished:
                    self.damage = self.damage or f"a row is missing or repeated at line {number}"
            if line:
                yield line
        if finished < expected:
            self.damage = self.damage or f"it has {finished:,} of its {expected:,} rows"
        self.foreign = bool(number) and not self.ours

    def _parse(self, text: bytes, *, changed: bool) -> Line | None:
        try:
            stated = json.loads(text)
            version = stated["version"]
            if version > VERSION and "source_path" in stated and not changed:
                message = f"has rows of version {version}. Use a newer mfertool."
                raise UsageError(message, path=self.path)
            stated = _from_version_1(stated) if version == 1 else stated
            stated = _from_version_2(stated, self.folder) if version <= 2 else stated
            if not _is_sound(stated):
                return None
            row = _row(stated)
            as_written = version == VERSION and not changed
            return Line(row, text.decode() if as_written else row_line(row), changed)
        except _MALFORMED:
            return None


def _lines_of(path: Path, longest: int) -> Iterator[bytes]:
    absent = (FileNotFoundError, NotADirectoryError)
    try:
        with contextlib.suppress(*absent), open(path, "rb") as file:
            yield from iter(partial(file.readline, longest), b"")
    except OSError as error:
        raise system_error(error, path, "read") from error


def end_last_line(journal: Journal) -> None:
    """A kill may have torn it."""
    if last := journal.unended():
        try:
            json.loads(last)
        except _MALFORMED:
            journal.drop(len(last))
        else:
            journal.append(b"\n")


def checksum_lines(files: Iterable[Digest]) -> str:
    """As sha256sum writes them. It marks a line whose name needs escapes with a backslash."""
    lines = []
    for name, _, sha256 in files:
        escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
        mark = "" if escaped == name else "\\"
        lines.append(f"{mark}{sha256}  {'./-' if name == '-' else escaped}\n")  # not standard input
    return "".join(lines)


def read_checksums(folder: Path) -> Iterator[tuple[str, str] | None]:
    """The path and hash of each line, or None for a line that is no such thing."""
    for line in _lines_of(folder / CHECKSUMS, 1 << 16):
        if found := _SUM.fullmatch(line):
            raw = found[3]
            raw = re.sub(rb"\\.", lambda m: _ESCAPES.get(m[0], m[0]), raw) if found[1] else raw
            name = raw.decode(errors="surrogateescape")
        yield (name, found[2].decode()) if found and is_inside(name) else None


def write_books(staging: Staging, rows: Iterable[Sequence[str]], count: int) -> None:
    """Each row is given as its line, and the lines of its checksums."""
    hashed, empty = hashlib.sha256(), True
    with staging.create(CHECKSUMS) as sums, staging.create(MANIFEST) as lines:
        for number, (line, summed) in enumerate(rows, 1):
            lines.write(data := sealed(line, number, count))
            sums.write(name_bytes(summed))
            if empty := empty and not summed:
                hashed.update(data)
        if empty:  # sha256sum rejects an empty list
            sums.write(checksum_lines([Digest(MANIFEST, 0, hashed.hexdigest())]).encode())
