"""mfertool convert"""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from mfertool.archive import guard_for
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.base.text import series
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import STANDARD_STREAM, readable
from mfertool.cli.results import json_on_failure, show_result
from mfertool.conversion.options import Options, Result
from mfertool.conversion.single import convert_file
from mfertool.formats.table import TARGETS, WRITTEN_NAMES


@click.command(
    "convert",
    cls=parameters.GroupedCommand,
    short_help=f"Convert between {series(WRITTEN_NAMES)}.",
    epilog=parameters.examples(
        "convert ecg.mwf ecg.edf --verify",
        "convert ecg.mwf out/ecg --to wfdb-212",
        "convert holter.mwf - --to csv --channels II --start 01:00:00 --duration 10",
        "convert archive/ out/ --to wfdb-flac --whole --resume",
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
    run_conversion(paths, **options)


def run_conversion(
    paths: Sequence[str],
    *,
    as_json: bool,
    quiet: bool,
    strict: bool,
    verify: bool | None,
    jobs: int | None,
    resume: bool,
    scheduler: str | None,
    whole: bool,
    exclude: Sequence[str],
    accept_loss: bool,
    **keywords: Any,
) -> None:
    """`keywords` are the other fields of `Options`."""
    if len(paths) < 2:
        raise click.UsageError("Give SOURCE and DEST.")
    *sources, dest = paths
    if len(sources) > 1 or not os.path.isfile(sources[0]):
        from mfertool.batch.discovery import expand

        sources = expand(sources)
    # A pattern makes a folder run however many files it matches.
    many = list(paths[:-1]) != sources or len(sources) > 1 or os.path.isdir(sources[0])
    folder_run = many or os.path.isdir(dest) or dest.endswith(("/", os.sep))
    report = sys.stderr if dest == STANDARD_STREAM else sys.stdout

    def failure(error: MfertoolError) -> object:
        names_a_source = folder_run and str(error.path) in map(str, map(Path, sources))
        source = error.path if names_a_source else sources[0]
        return Result.of_error(source, error).as_json()

    with json_on_failure(as_json, failure, report):
        if folder_run and STANDARD_STREAM in paths:
            raise UsageError("- takes one source and one file, and this is a folder run.")
        options = Options(verify=folder_run if verify is None else verify, **keywords)
        if folder_run:
            from mfertool.archive.run import RunOptions
            from mfertool.cli import folder_report

            run = RunOptions(
                jobs=jobs,
                resume=resume,
                scheduler=scheduler,
                whole=whole,
                exclude=exclude,
                accept_loss=accept_loss,
            )
            sys.exit(
                folder_report.run_folder(
                    sources, dest, options, run, strict=strict, as_json=as_json, quiet=quiet
                )
            )
        if resume or scheduler or whole or exclude or accept_loss:
            raise UsageError(
                "--resume, --whole, --exclude, --accept-loss and --scheduler are for folder runs. "
                "End DEST with / to make one."
            )
        result = _convert_one(sources[0], dest, options, quiet=quiet)
    result = result.ignoring(options.ignore)
    for message in () if quiet and not strict else result.messages:
        if message.severity == "warning":
            terminal.tell("warning", f"{result.source}: {message}")
        elif not (as_json or quiet):
            terminal.tell("note", message.text)
    if as_json:
        terminal.json_line(result.as_json() | {"dry_run": options.dry_run}, report)
    elif result.outputs and not quiet:
        show_result(result, report, dry_run=options.dry_run)
    sys.exit(strict and bool(result.warnings))


def _convert_one(source: str, dest: str, options: Options, *, quiet: bool) -> Result:
    guard = guard_for(force=options.force, dry_run=options.dry_run, supersedes=True)
    with readable(source) as path, terminal.ProgressBar(quiet=quiet) as progress:
        if dest != STANDARD_STREAM:
            return replace(convert_file(path, Path(dest), options, guard, progress), source=source)
        from mfertool.conversion import streaming

        is_text = options.to and TARGETS[options.to].writing.streams == "flowing"
        if sys.stdout.isatty() and not is_text:
            raise UsageError("binary data would go to the terminal. Redirect it, or name a file.")
        shown = terminal.ProgressBar(quiet=True) if sys.stdout.isatty() else progress
        return replace(
            streaming.convert_to_stream(path, sys.stdout.buffer, options, guard, shown),
            source=source,
        )
