"""Show how one file fared, and sum up many."""

from collections import Counter
from pathlib import Path
from typing import TextIO

from mfertool.base.text import listed, printable
from mfertool.cli import terminal
from mfertool.cli.inputs import STANDARD_STREAM
from mfertool.conversion.options import Result

_STATUSES = ("converted", "skipped", "refused", "failed")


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
    """Counts results by status and cause, and keeps one example of each."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}

    def add(self, result: Result, cause: str) -> None:
        key = (result.status, cause)
        self.counts[key] += 1
        self._examples[key] = min(self._examples.get(key, result.source), result.source)

    @property
    def exit_code(self) -> int:
        return int(any(status in ("refused", "failed") for status, _ in self.counts))

    def show(self, done: str) -> None:
        """`done` is the word for the files that succeeded."""
        keys = sorted(
            self.counts, key=lambda key: (_STATUSES.index(key[0]), -self.counts[key], key)
        )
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
            terminal.table(("Status", "Files", "Detail", "For example"), rows, ("Files",))
