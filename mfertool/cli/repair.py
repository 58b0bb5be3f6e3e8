"""mfertool repair"""

import sys
from pathlib import Path

import click

from mfertool.archive.repair import repair
from mfertool.archive.verify import Verdict
from mfertool.base.text import counted
from mfertool.cli import parameters, terminal
from mfertool.cli.results import json_on_failure


@click.command(
    "repair",
    short_help="Make a lost or damaged manifest anew.",
    epilog=parameters.examples("repair kept/", "repair kept/ --accept-loss"),
)
@click.argument("dest", type=click.Path(readable=False))
@click.option(
    "--accept-loss",
    is_flag=True,
    help="Take rows with missing or changed outputs off the books, and list unknown files.",
)
@parameters.jobs_option
@parameters.json_option
@parameters.quiet_option
def command(dest: str, accept_loss: bool, jobs: int | None, as_json: bool, quiet: bool) -> None:
    """Make the manifest and SHA256SUMS of a folder run anew, from what DEST holds.

    No output is changed. Exits 1 if any is missing or changed, or a file cannot be accounted for.
    """
    left = 0
    with (
        json_on_failure(as_json, lambda error: Verdict.of_error(error, dest).as_json()),
        terminal.ProgressBar(quiet=quiet) as progress,
    ):
        for verdict in repair(Path(dest), accept_loss=accept_loss, jobs=jobs, progress=progress):
            progress.clear()
            left += not verdict.intact
            for problem in verdict.problems:
                terminal.tell("error", f"{verdict.path}: {problem}")
            for note in () if quiet else verdict.notes:
                terminal.tell("warning", f"{verdict.path}: {note}")
            if as_json:
                terminal.json_line(verdict.as_json())
    if not (as_json or quiet):
        state = f"{counted(left, 'problem')} left" if left else "the books and the files agree"
        terminal.line(f"{dest}: {state}")
    sys.exit(bool(left))
