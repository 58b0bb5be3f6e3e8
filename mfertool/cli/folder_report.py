"""Show a folder run as it goes, and sum it up."""

import json
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from operator import add
from pathlib import Path

from mfertool.archive.act import DAMAGED
from mfertool.archive.messages import RENAMED
from mfertool.archive.run import FolderRun, Outcome, RunOptions
from mfertool.base.messages import Message
from mfertool.base.text import counted
from mfertool.cli import terminal
from mfertool.cli.results import STATUSES, Tally, show_result
from mfertool.conversion.options import Options
from mfertool.disk.guard import MANIFEST


def _detail(done: Outcome) -> str:
    result = done.result
    if result.status == "converted":
        words = ["lossless" if result.lossless else "not lossless"]
        marks = {"verified": result.verified, "with warnings": bool(result.warnings)}
    else:
        words, marks = [result.cause or ""], {"stored": result.stored}
        if result.cause == "not a recording":
            words[0] += f": {Path(result.source).suffix.lower()[:12] or 'no extension'}"
    marks["done before"] = done.reused and result.cause != DAMAGED
    return ", ".join(words + [mark for mark, applies in marks.items() if applies])


class _Summary:
    def __init__(self) -> None:
        self.tally, self.left_out, self.codes = Tally(), Counter[str](), Counter[str]()
        self._totals: dict[str, list[int]] = defaultdict(lambda: [0] * 4)
        self._examples: dict[str, tuple[str, str]] = {}
        self._renamed: list[tuple[str, str]] = []  # the first by name
        self._renamed_count = self.sources = 0

    def add(self, done: Outcome) -> list[Message]:
        """Returns the warnings to tell now."""
        result = done.result
        self.tally.add(result, _detail(done))
        self.left_out.update(result.left_out)
        self.sources += result.cause != "folder"
        if result.cause != DAMAGED:
            counts = (
                len(done.sizes_in),
                sum(done.sizes_in),
                len(done.sizes_out),
                sum(done.sizes_out),
            )
            self._totals[result.status] = list(map(add, self._totals[result.status], counts))
        warnings = [message for message in result.messages if message.severity == "warning"]
        self.count(result.source, warnings)
        if done.reused:
            return []
        if any(warning.code == RENAMED.code for warning in warnings):
            self._renamed_count += 1
            self._renamed = [min([*self._renamed, (result.source, result.outputs[0])])]
        return [warning for warning in warnings if warning.code != RENAMED.code]

    def count(self, source: str, warnings: Sequence[Message]) -> None:
        for warning in warnings:
            self.codes[warning.code] += 1
            example = (source, warning.text)
            self._examples[warning.code] = min(self._examples.get(warning.code, example), example)

    def tell_of_names(self) -> None:
        for source, output in self._renamed:
            terminal.tell(
                "warning",
                f"{counted(self._renamed_count, 'file')} got another name, as the own one is taken "
                f"or not allowed here; {source} is {output}. The manifest has them all",
            )

    def show_warnings(self) -> None:
        ranked = sorted(self.codes.items(), key=lambda pair: (-pair[1], pair[0]))
        rows = [(c, f"{n:,}", ": ".join(filter(None, self._examples[c]))) for c, n in ranked]
        if rows:
            terminal.line()
            terminal.table(("Warning", "Count", "For example"), rows, ("Count",))

    def show_totals(self) -> None:
        rows = {status: self._totals[status] for status in STATUSES if status in self._totals}
        rows["in all"] = [sum(row[n] for row in rows.values()) for n in range(4)]
        headings = ("Status", "Files in", "Bytes in", "Files out", "Bytes out")
        cells = [(name, *(f"{n:,}" for n in row)) for name, row in rows.items()]
        terminal.line()
        terminal.table(headings, cells, headings[1:])


def run_folder(
    sources: Sequence[str],
    dest: str,
    options: Options,
    run: RunOptions,
    *,
    strict: bool,
    as_json: bool,
    quiet: bool,
) -> int:
    summary, dry_run = _Summary(), options.dry_run
    tells_warnings = strict or not quiet  # with --strict they are why the run fails

    def tell(message: Message) -> None:
        if message.code not in options.ignore:
            summary.count("", [message] if message.severity == "warning" else [])
            if tells_warnings:
                code = f" [{message.code}]" if as_json or quiet else ""  # no summary will give it
                terminal.tell(message.severity, message.text + code)

    with (
        FolderRun([Path(s) for s in sources], Path(dest), options, run, tell) as work,
        terminal.ProgressBar(quiet=quiet) as progress,
    ):
        for message in work.messages:
            tell(message)
        for number, done in enumerate(work, 1):
            result = done.result.ignoring(options.ignore) if options.ignore else done.result
            warnings = summary.add(done._replace(result=result))
            listing = dry_run and not quiet and result.status == "converted" and not done.reused
            if result.error or warnings or ((as_json or listing) and sys.stdout.isatty()):
                progress.clear()
            if result.error:
                stored = " It is stored as it is." if result.stored else ""
                terminal.tell("error", result.error + stored)
            for warning in warnings if tells_warnings else ():
                terminal.tell("warning", f"{result.source}: {warning}")
            if as_json:
                terminal.json_line(json.loads(done.line) | result.as_json() | {"dry_run": dry_run})
            elif listing:
                show_result(result, sys.stdout, dry_run=True)
            progress(f"{number:,} of {max(number, work.total):,}", number / max(number, work.total))
    if tells_warnings:
        summary.tell_of_names()
    if not as_json and not quiet:
        _sum_up(summary, Path(dest), options, whole=run.whole, excluded=work.exclusions.count)
    return summary.tally.exit_code or int(strict and bool(summary.codes))


def _sum_up(summary: _Summary, dest: Path, options: Options, *, whole: bool, excluded: int) -> None:
    summary.tally.show("would convert" if options.dry_run else "converted")
    kept = "; the restore files hold it" if options.reversible or whole else ""
    for what, count in summary.left_out.most_common():
        terminal.line(f"Left out of {counted(count, 'conversion')}: {what}{kept}")
    summary.show_warnings()
    if not (options.dry_run or options.pseudonyms):
        summary.show_totals()
    sources = counted(summary.sources, "source") + (f", {excluded:,} excluded" if excluded else "")
    ending = "nothing was written" if options.dry_run else f"details are in {dest / MANIFEST}"
    terminal.line(f"{sources}; {ending}")
