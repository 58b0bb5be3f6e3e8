"""mfertool restore"""

import os
import sys
from pathlib import Path

import click

from mfertool import api
from mfertool.archive.restoring import count_restore_files, original_name, restore_folder
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.cli import parameters, terminal
from mfertool.cli.results import Tally
from mfertool.conversion.options import Result


@click.command(
    "restore",
    short_help="Rebuild originals from a reversible conversion.",
    epilog=parameters.examples("restore out/ecg.restore ecg.mwf", "restore out/ originals/"),
)
@click.argument("source", type=click.Path(readable=False))
@click.argument("dest", type=click.Path(readable=False))
@parameters.jobs_option
@parameters.json_option
@parameters.quiet_option
@parameters.force_option
def command(
    source: str, dest: str, jobs: int | None, as_json: bool, quiet: bool, force: bool
) -> None:
    """Rebuild MFER originals byte for byte from what convert --reversible wrote.

    SOURCE is a restore file, the output beside it, or a folder of them. A file appears only once
    its SHA-256 is the original's.
    """
    if os.path.isdir(source):
        sys.exit(_restore_folder(Path(source), Path(dest), jobs, as_json, quiet, force))

    try:
        path = (
            Path(dest, original_name(Path(source))) if dest.endswith(("/", os.sep)) else Path(dest)
        )
        with terminal.ProgressBar(quiet=quiet) as progress:
            result = api.restore(source, path, force=force, progress=progress)
    except MfertoolError as error:
        if as_json:
            terminal.json_line(Result.of_error(source, error).as_json())
        raise
    if as_json:
        terminal.json_line(result.as_json())
    elif not quiet:
        terminal.line(f"Restored {result.outputs[0]}: {result.notes[0]}")


def _restore_folder(
    source: Path, dest: Path, jobs: int | None, as_json: bool, quiet: bool, force: bool
) -> int:

    tally, total = Tally(), count_restore_files(source, dest)
    with terminal.ProgressBar(quiet=quiet) as progress:
        for done, result in enumerate(restore_folder(source, dest, force=force, jobs=jobs), 1):
            tally.add(result, result.cause or "SHA-256 matches")
            if result.error or as_json:
                progress.clear()
            if result.error:
                terminal.tell("error", result.error)
            if as_json:
                terminal.json_line(result.as_json())
            progress(f"{done:,} of {total:,}", done / max(done, total))
    if not tally.counts:
        raise UsageError(
            "holds no restore file. They are made by convert --reversible.", path=source
        )
    if not as_json and not quiet:
        tally.show("restored")
    return tally.exit_code
