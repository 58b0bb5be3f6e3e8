"""What a folder run is asked to do, and one source's share of that."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mfertool.archive.rows import Row, make_row
from mfertool.conversion.identities import read_key
from mfertool.conversion.options import Options, Result
from mfertool.conversion.restoring import Stated
from mfertool.formats.table import target_named
from mfertool.transforms.pseudonymize import Key

Task = Literal["convert", "pass over", "store", "folder", "link", "audit", "audit superseded"]


class RunOptions(NamedTuple):
    jobs: int | None = None
    resume: bool = False
    scheduler: str | None = None
    whole: bool = False
    exclude: Sequence[str] = ()
    accept_loss: bool = False
    # The real paths of the source folders, and whether DEST shares a folder with any source.
    roots: tuple[str, ...] = ()
    overlaps: bool = False


class Job(NamedTuple):
    """`given` names the source for people, and `path` for the worker.

    `key` and `origin` are for its row, and are tokens under --pseudonyms. `name` is that of the
    outputs with no extension, or the whole path of a stored copy. `taken` has the keys of files
    that other rows list.
    """

    task: Task
    given: str
    path: Path
    key: str
    origin: str
    name: str | None
    dest: Path
    scratch: Path
    options: Options
    run: RunOptions
    previous: Row | None = None
    taken: frozenset[bytes] = frozenset()
    verdict: Result | None = None
    member: bool = False

    @property
    def shown(self) -> str:
        return self.key if self.options.pseudonyms else self.given

    def stated_options(self) -> dict[str, Any]:
        stated = self.options.as_json()
        if self.options.pseudonyms:
            key = read_key(self.options.pseudonyms)
            # Any of these may hold a path or a name.
            for name in {"annotations", "channels", "leads", "annotators"} & stated.keys():
                stated[name] = key.token("option", json.dumps(stated[name]))[:16]
            stated["pseudonyms"] = key_mark(key)
        return stated

    def row(self, result: Result, sources: Sequence[Stated], **known: Any) -> Row:
        result = replace(result, source=self.shown)
        if self.options.pseudonyms and result.error:  # a message names the source, and may quote it
            result.error = result.cause
        family = target_named(self.options.to or "").output.family
        where = {
            "source_path": self.key,
            "origin": self.origin,
            "name": self.name,
            "format": family,
        }
        return make_row(result, sources, **where, options=self.stated_options(), **known)


def key_mark(key: Key) -> str:
    """Tells one key from another, and gives neither away."""
    return key.token("key")[:16]
