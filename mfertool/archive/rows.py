"""A row of the manifest: its keys, and what it says that its outputs hold."""

import copy
import datetime as dt
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import PurePosixPath
from typing import Any

from mfertool.conversion.options import Result
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.digests import is_digest, is_inside
from mfertool.version import __version__

VERSION = 2
Row = dict[str, Any]
_TYPES: dict[str, Any] = {
    "source": str,
    "source_path": str,
    "status": str,
    "format": str,
    "name": str | None,
    "origin": str | None,
    "kind": str,
    "target": str | None,
    "outputs": list,
    "lossless": bool | None,
    "verified": bool,
    "stored": bool,
    "notes": list,
    "warnings": list,
    "left_out": list,
    "error": str | None,
    "cause": str | None,
    "verifier": str | None,
    "verified_by": dict,
    "options": dict,
    "source_files": list,
    "output_files": list,
    "stat": dict,
    "earlier": dict | None,
}
# Options under which the outputs hold less, and those that change only how it is held.
_REDUCING = {"channels", "start", "duration", "part", "anonymize", "lossy", "annotators"}
_NEUTRAL = {
    "to",
    "gaps",
    "byte_order",
    "time",
    "verify",
    "salvage",
    "allow_outside",
    "parts",
    "reversible",
}


def make_row(result: Result, sources: Sequence[Mapping[str, Any]], **known: Any) -> Row:
    return {
        "version": VERSION,
        **result.as_json(),
        "source_size": sources[0]["size"] if sources else None,
        "source_sha256": sources[0]["sha256"] if sources else None,
        "source_files": list(sources),
        "output_files": [],
        "kind": "file",
        "target": None,
        "stat": {},
        "earlier": None,
        **known,
        "tool_version": __version__,
        "time": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
    }


def result_of(row: Row) -> Result:
    return Result(**{each.name: copy.copy(row[each.name]) for each in fields(Result)})


def upgraded(row: Row) -> Row:
    """A row of version 1 with the keys of version 2."""
    name, first = row["name"], row["source_files"][:1]
    origin = str(PurePosixPath(name).with_name(first[0]["path"])) if name and first else None
    row = row | {"version": VERSION, "origin": origin, "kind": "file", "target": None, "stat": {}}
    row |= {"stored": False, "left_out": [], "verified_by": {}, "earlier": None}
    if row["status"] != "converted" and row["output_files"]:
        # The outputs are from an earlier run, and that run's source is no longer known.
        outputs = [entry["path"] for entry in row["output_files"]]
        row["earlier"] = row | {"status": "converted", "source_files": [], "outputs": outputs}
    return row


def is_sound(row: Row) -> bool:
    """A row decides what is replaced and restored, so its paths must stay within their folders."""
    os.fsencode(row["source_path"] + (row["target"] or ""))
    stats, earlier = (row["stat"], *row["source_files"]), row["earlier"]
    is_root = (row["kind"], row["origin"]) == ("folder", ".")
    paths = (row["name"], None if is_root else row["origin"])
    is_copy = row["kind"] == "file" and row["stored"]
    return (
        all(isinstance(row[key], kind) for key, kind in _TYPES.items())
        and row["status"] in ("converted", "skipped", "refused", "failed")
        and row["kind"] in ("file", "folder", "link")
        and all(path is None or is_inside(path) for path in paths)
        and all(map(is_inside, row["outputs"]))
        and all(isinstance(text, str) for text in row["notes"] + row["warnings"] + row["left_out"])
        and all(map(is_digest, row["output_files"] + row["source_files"]))
        and all(type(stat.get(key, 0)) is int for stat in stats for key in ("mode", "mtime_ns"))
        and (row["kind"] != "link" or "\0" not in (row["target"] or "\0"))
        and (not is_copy or len(row["source_files"]) == len(row["output_files"]) == 1)
        and (earlier is None or (earlier["earlier"] is None and is_sound(earlier)))
    )


def holding(row: Row | None) -> Row | None:
    """The row that the listed outputs were made for: after a failure, that of an earlier run."""
    held = row and (row["earlier"] or row)
    return held if held and held["output_files"] else None


def restore_file_of(held: Row) -> str | None:
    names = (entry["path"] for entry in held["output_files"] if held["status"] == "converted")
    return next((name for name in names if name.endswith(RESTORE_SUFFIX)), None)


def hashes(sources: Iterable[Mapping[str, Any]]) -> list[str]:
    return [entry["sha256"] for entry in sources]


def is_exact(held: Row) -> bool:
    """Whether the source's bytes can be had back."""
    return bool(held["stored"] or restore_file_of(held))


def covers(new: Row, old: Row) -> bool:
    """Whether `new` is made from the same source bytes, and holds at least as much."""
    if not old["source_files"] or not set(hashes(old["source_files"])) <= set(
        hashes(new["source_files"])
    ):
        return False
    before, now = old["options"], new["options"]
    if before.get("annotations") not in (None, now.get("annotations")):
        return False
    if is_exact(new) or is_exact(old):
        return is_exact(new)
    differing = {key for key in {*before, *now} - _NEUTRAL if before.get(key) != now.get(key)}
    widened = all(key in _REDUCING and key not in now for key in differing - {"annotations"})
    return (
        widened
        and (new["lossless"] or (not old["lossless"] and before.get("to") == now.get("to")))
        and set(new["left_out"]) <= set(old["left_out"])
    )
