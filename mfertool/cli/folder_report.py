"""Show a folder run as it goes, and sum it up."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mfertool.archive.folder import FolderRun, RunOptions
from mfertool.archive.manifest import MANIFEST
from mfertool.base.text import counted
from mfertool.cli import terminal
from mfertool.cli.results import Tally, show_result
from mfertool.conversion.options import Options, Result


def _detail(result: Result, reused: bool) -> str:
    if result.status != "converted":
        return result.cause or ""
    words = ["lossless" if result.lossless else "not lossless", *["verified"] * result.verified]
    return ", ".join(words + ["with warnings"] * bool(result.warnings) + ["done before"] * reused)


def run_folder(
    sources: Sequence[str],
    dest: str,
    options: dict[str, Any],
    run: dict[str, Any],
    *,
    as_json: bool,
    quiet: bool,
) -> int:
    tally, dry_run = Tally(), options["dry_run"]
    work = FolderRun([Path(s) for s in sources], Path(dest), Options(**options), RunOptions(**run))
    with work, terminal.ProgressBar(quiet=quiet) as progress:
        for done, (result, row, reused) in enumerate(work, 1):
            tally.add(result, _detail(result, reused))
            warnings = [] if quiet or reused else result.warnings
            listing = dry_run and not quiet and result.status == "converted" and not reused
            if result.error or warnings or ((as_json or listing) and sys.stdout.isatty()):
                progress.clear()
            if result.error:
                terminal.tell("error", result.error)
            for warning in warnings:
                terminal.tell("warning", f"{result.source}: {warning}")
            if as_json:
                terminal.json_line(row | {"outputs": result.outputs, "dry_run": dry_run})
            elif listing:
                show_result(result, sys.stdout, dry_run=True)
            progress(f"{done:,} of {work.total:,}", done / work.total)
    if not as_json and not quiet:
        tally.show("would convert" if dry_run else "converted")
        files = counted(work.total, "file")
        terminal.line(
            f"{files}; nothing was written"
            if dry_run
            else f"{files}; details are in {Path(dest) / MANIFEST}"
        )
    return tally.exit_code
