"""mfertool convert"""

import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from mfertool import api
from mfertool.archive.discovery import expand
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.cli import parameters, terminal
from mfertool.cli.folder_report import run_folder
from mfertool.cli.inputs import STANDARD_STREAM, readable
from mfertool.cli.results import show_result
from mfertool.conversion.options import Options, Result
from mfertool.conversion.streaming import convert_to_stream
from mfertool.formats.table import TARGETS


@click.command(
    "convert",
    short_help="Convert between MFER, WFDB and EDF, or to CSV.",
    epilog=parameters.examples(
        "convert ecg.mwf ecg.edf --verify",
        "convert ecg.mwf out/ecg --to wfdb-212",
        "convert holter.mwf - --to csv --channels II --start 01:00:00 --duration 10",
        "convert archive/ out/ --to wfdb-flac --reversible --resume",
    ),
)
@click.argument("paths", nargs=-1, required=True, type=parameters.PATH, metavar="SOURCE... DEST")
@parameters.conversion_options
def command(paths: tuple[str, ...], **options: Any) -> None:
    """Convert recordings without changing a sample, or refuse and say why.

    One SOURCE and a file as DEST give one recording. Several sources, a folder, or a DEST that
    ends in / make a folder run, which needs --to and writes a manifest. - is standard input or
    output.
    """
    run_conversion(paths, options)


def run_conversion(paths: Sequence[str], options: dict[str, Any]) -> None:
    if len(paths) < 2:
        raise click.UsageError("Give SOURCE and DEST.")
    *sources, dest = paths
    as_json, quiet = options.pop("as_json"), options.pop("quiet")
    run = {name: options.pop(name) for name in ("jobs", "resume", "scheduler")}
    if len(sources) > 1 or not os.path.isfile(sources[0]):
        sources = expand(sources)
    # A pattern makes a folder run however many files it matches.
    many = list(paths[:-1]) != sources or len(sources) > 1 or os.path.isdir(sources[0])
    folder_run = many or os.path.isdir(dest) or dest.endswith(("/", os.sep))
    options["verify"] = folder_run if options["verify"] is None else options["verify"]
    if folder_run:
        if STANDARD_STREAM in paths:
            raise UsageError("- takes one source and one file, and this is a folder run.")
        sys.exit(run_folder(sources, dest, options, run, as_json=as_json, quiet=quiet))
    if run["resume"] or run["scheduler"]:
        raise UsageError(
            "--resume and --scheduler are for folder runs. End DEST with / to make one."
        )
    _convert_one(sources[0], dest, options, as_json=as_json, quiet=quiet)


def _convert_one(
    source: str, dest: str, options: dict[str, Any], *, as_json: bool, quiet: bool
) -> None:

    report = sys.stderr if dest == STANDARD_STREAM else sys.stdout
    try:
        with readable(source) as path, terminal.ProgressBar(quiet=quiet) as progress:
            if dest == STANDARD_STREAM:
                to = options["to"]
                if sys.stdout.isatty() and not (to and TARGETS[to].format.streams == "flowing"):
                    raise UsageError(
                        "binary data would go to the terminal. Redirect it, or name a file."
                    )
                shown = terminal.ProgressBar(quiet=True) if sys.stdout.isatty() else progress
                result = convert_to_stream(path, sys.stdout.buffer, Options(**options), shown)
            else:
                result = api.convert(path, dest, progress=progress, **options)
    except MfertoolError as error:
        if as_json:
            terminal.json_line(Result.of_error(source, error).as_json(), report)
        raise
    result.source = source
    for note in () if quiet else result.notes:
        if note in result.warnings:
            terminal.tell("warning", f"{source}: {note}")
        elif not as_json:
            terminal.tell("note", note)
    if as_json:
        terminal.json_line(result.as_json() | {"dry_run": options["dry_run"]}, report)
    elif not quiet:
        show_result(result, report, dry_run=options["dry_run"])
