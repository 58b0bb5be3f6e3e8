"""Show a folder run as it goes, and sum it up."""

import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from mfertool.archive.folder import FolderRun
from mfertool.archive.job import RENAMED, Done
from mfertool.archive.manifest import MANIFEST
from mfertool.archive.placing import DAMAGED
from mfertool.archive.plan import RunOptions
from mfertool.base.text import counted
from mfertool.cli import terminal
from mfertool.cli.results import STATUSES, Tally, show_result
from mfertool.conversion.options import Options


def _detail(done: Done) -> str:
    result = done.result
    if result.status == "converted":
        words = ["lossless" if result.lossless else "not lossless", *["verified"] * result.verified]
        words += ["with warnings"] * bool(result.warnings)
    else:
        words = [result.cause or ""]
        if result.cause == "not a recording":
            words[0] += f": {Path(result.source).suffix.lower()[:12] or 'no extension'}"
        words += ["stored"] * result.stored
    return ", ".join(words + ["done before"] * (done.reused and result.cause != DAMAGED))


class _Summary:
    def __init__(self) -> None:
        self.tally, self.left_out = Tally(), Counter[str]()
        self.totals: dict[str, list[int]] = defaultdict(lambda: [0] * 4)
        self.renamed: list[str] = []
        self.renamed_count = self.sources = 0
        self.warned = False

    def add(self, done: Done) -> list[str]:
        """Returns the warnings to tell now."""
        result, row = done.result, done.row
        self.tally.add(result, _detail(done))
        self.left_out.update(result.left_out)
        self.sources += row["kind"] != "folder"
        self.warned = self.warned or bool(result.warnings)
        if result.cause != DAMAGED:
            sides = (done.sizes_in, [entry["size"] for entry in row["output_files"]])
            counts = [n for sizes in sides for n in (len(sizes), sum(sizes))]
            self.totals[result.status] = [
                a + b for a, b in zip(self.totals[result.status], counts, strict=True)
            ]
        if not done.reused and any(warning.endswith(RENAMED) for warning in result.warnings):
            self.renamed_count += 1
            self.renamed = min(
                self.renamed or [result.source, result.outputs[0]],
                [result.source, result.outputs[0]],
            )
        return [] if done.reused else [w for w in result.warnings if not w.endswith(RENAMED)]

    def tell_of_names(self) -> None:
        if self.renamed:
            terminal.tell(
                "warning",
                f"{counted(self.renamed_count, 'file')} got another name, as the own one is taken "
                f"or not allowed here; {self.renamed[0]} is {self.renamed[1]}. "
                "The manifest has them all",
            )

    def show_totals(self) -> None:
        rows = {status: self.totals[status] for status in STATUSES if status in self.totals}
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
    with (
        FolderRun([Path(s) for s in sources], Path(dest), options, run) as work,
        terminal.ProgressBar(quiet=quiet) as progress,
    ):
        for warning in () if quiet else work.warnings:
            terminal.tell("warning", warning)
        for number, done in enumerate(work, 1):
            result, warnings = done.result, summary.add(done)
            listing = dry_run and not quiet and result.status == "converted" and not done.reused
            if result.error or warnings or ((as_json or listing) and sys.stdout.isatty()):
                progress.clear()
            if result.error:
                terminal.tell("error", result.error + " It is stored as it is." * result.stored)
            for warning in () if quiet and not strict else warnings:
                terminal.tell("warning", f"{result.source}: {warning}")
            if as_json:
                terminal.json_line(done.row | result.as_json() | {"dry_run": dry_run})
            elif listing:
                show_result(result, sys.stdout, dry_run=True)
            progress(f"{number:,} of {max(number, work.total):,}", number / max(number, work.total))
    if strict or not quiet:
        summary.tell_of_names()
    if not as_json and not quiet:
        summary.tally.show("would convert" if dry_run else "converted")
        for what, count in summary.left_out.most_common():
            kept = "; the restore files hold it" * (options.reversible or run.whole)
            terminal.line(f"Left out of {counted(count, 'conversion')}: {what}{kept}")
        if not (dry_run or options.pseudonyms):
            summary.show_totals()
        excluded = f", {work.excluded:,} excluded" * bool(work.excluded)
        terminal.line(
            f"{counted(summary.sources, 'source')}{excluded}; "
            + ("nothing was written" if dry_run else f"details are in {Path(dest) / MANIFEST}")
        )
    return summary.tally.exit_code or int(strict and (summary.warned or bool(work.warnings)))
