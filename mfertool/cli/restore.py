"""mfertool restore"""

import os
import sys
from pathlib import Path

import click

from mfertool import api
from mfertool.archive.contents import dest_around
from mfertool.archive.restore import TreeRestore
from mfertool.base.errors import UsageError
from mfertool.base.text import listed
from mfertool.cli import parameters, terminal
from mfertool.cli.results import Tally, json_on_failure
from mfertool.conversion.options import Result


@click.command(
    "restore",
    short_help="Rebuild originals from a reversible conversion.",
    epilog=parameters.examples(
        "restore kept/ again/", "restore kept/2024/ 2024/", "restore out/ecg.restore ecg.mwf"
    ),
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
    """Rebuild originals byte for byte from what convert --reversible or --whole wrote.

    SOURCE is such a DEST, a folder in it, or one file: a restore file, the output beside it, or a
    stored file. A file appears only once its SHA-256 is the original's.
    """
    with json_on_failure(as_json, lambda error: Result.of_error(source, error).as_json()):
        names_a_folder = source.endswith(("/", os.sep)) and dest_around(Path(source))
        if names_a_folder or os.path.isdir(source):
            work = TreeRestore(Path(source), Path(dest), force=force, jobs=jobs)
            sys.exit(_restore_tree(work, source, as_json=as_json, quiet=quiet))
        with terminal.ProgressBar(quiet=quiet) as progress:
            result = api.restore(source, dest, force=force, progress=progress)
    for warning in () if quiet else result.warnings:
        terminal.tell("warning", f"{source}: {warning}")
    if as_json:
        terminal.json_line(result.as_json())
    elif not quiet:
        terminal.line(f"Restored {listed(result.outputs, 4)}: {result.notes[0]}")


def _restore_tree(work: TreeRestore, source: str, *, as_json: bool, quiet: bool) -> int:
    tally = Tally()
    with terminal.ProgressBar(quiet=quiet) as progress:
        for done, result in enumerate(work, 1):
            tally.add(result, result.cause or "SHA-256 matches")
            if result.error or result.warnings or as_json:
                progress.clear()
            if result.error:
                terminal.tell("error", result.error)
            for warning in () if quiet else result.warnings:
                terminal.tell("warning", f"{result.source}: {warning}")
            if as_json and (result.status != "skipped" or result.warnings):
                terminal.json_line(result.as_json())
            progress(f"{done:,} of {max(done, work.total):,}", done / max(done, work.total))
    if all(status == "skipped" for status, _ in tally.counts):
        raise UsageError(
            "holds no restore file. They are made by convert --reversible.", path=source
        )
    if not as_json and not quiet:
        tally.show("restored")
    return tally.exit_code
