"""Show how one file fared, and sum up many."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from mfertool.base.errors import MfertoolError
from mfertool.base.text import listed, printable
from mfertool.cli import terminal
from mfertool.cli.inputs import STANDARD_STREAM
from mfertool.conversion.options import Result

STATUSES = ("converted", "skipped", "refused", "failed")


def show_result(result: Result, stream: TextIO, *, dry_run: bool) -> None:
    first, *rest = [
        "standard output" if name == STANDARD_STREAM else name for name in result.outputs
    ]
    names = listed([first, *(Path(name).name for name in rest)], 6)
    verdict = ("lossless", "ok") if result.lossless else ("not lossless", "warning")
    proof = f", verified with {result.verifier}" if result.verified else ""
    terminal.say(
        printable(f"{'Would write' if dry_run else 'Wrote'} {names}: "),
        terminal.styled(*verdict, stream),
        proof,
        stream=stream,
    )


class Tally:
    """Counts results by status and detail, and keeps one example of each."""

    _MOST_DETAILS = 30

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}

    def add(self, result: Result, detail: str) -> None:
        key = (result.status, detail)
        no_room = key not in self.counts and len(self.counts) >= self._MOST_DETAILS
        if result.status == "skipped" and no_room:
            key = (result.status, "others")
        self.counts[key] += 1
        self._examples[key] = min(self._examples.get(key, result.source), result.source)

    @property
    def exit_code(self) -> int:
        return int(any(status in ("refused", "failed") for status, _ in self.counts))

    def show(self, done: str) -> None:
        """`done` is the word for the files that succeeded."""
        keys = sorted(self.counts, key=lambda key: (STATUSES.index(key[0]), -self.counts[key], key))
        rows = [
            (
                done if key[0] == "converted" else key[0],
                f"{self.counts[key]:,}",
                key[1],
                self._examples[key],
            )
            for key in keys
        ]
        if rows:
            terminal.table(("Status", "Sources", "Detail", "For example"), rows, ("Sources",))


@contextlib.contextmanager
def json_on_failure(
    as_json: bool, failure: Callable[[MfertoolError], object], stream: TextIO | None = None
) -> Iterator[None]:
    """With --json, a program gets an object for a failure too."""
    try:
        yield
    except MfertoolError as error:
        if as_json:
            terminal.json_line(failure(error), stream)
        raise
