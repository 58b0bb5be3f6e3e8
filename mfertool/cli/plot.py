"""mfertool plot"""

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from mfertool.archive import guard_for
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.batch.pictures import Picture, draw, draw_folder
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import readable
from mfertool.cli.results import json_on_failure
from mfertool.conversion.options import Options, Result
from mfertool.plot.layouts import LAYOUT_NAMES
from mfertool.plot.page import SUFFIXES


@click.command(
    "plot",
    short_help="Draw an ECG page, an overview or full disclosure.",
    epilog=parameters.examples(
        "plot ecg.mwf ecg.pdf",
        "plot holter.edf day.pdf --layout disclosure",
        "plot monitor.mwf strip.svg --start 00:05:00 --duration 20 --channels II,ART",
        "plot archive/ pages/ --to png",
    ),
)
@click.argument("source", type=parameters.PATH)
@click.argument("dest", type=click.Path(), metavar="DEST.{png,svg,pdf}")
@click.option(
    "--layout",
    type=parameters.Named(LAYOUT_NAMES, "layout"),
    metavar="NAME",
    help=f"{', '.join(LAYOUT_NAMES)}.  "
    "[default: 3x4 for a 12-lead ECG, overview past 30 s, else strips]",
)
@click.option(
    "--to",
    type=click.Choice([suffix[1:] for suffix in SUFFIXES]),
    help="The format, where DEST is a folder.  [default: pdf]",
)
@parameters.selection_options
@parameters.anonymize_option
@parameters.salvage_option
@parameters.reading_options
@parameters.jobs_option
@parameters.json_option
@parameters.quiet_option
@parameters.force_option
def command(
    source: str,
    dest: str,
    layout: str | None,
    to: str | None,
    jobs: int | None,
    as_json: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Draw a recording on A4, with no display; or each of a folder's, into the folder DEST.

    A 12-lead ECG gets a millimetre grid at 25 mm/s and 10 mm/mV, with absent limb leads derived.
    A long recording gets an overview, and ten seconds beneath it.
    """
    guard = guard_for(force=options["force"])
    picture = Picture(Path(source), Path(dest), layout, Options(**options), guard)
    suffix = f".{to or 'pdf'}"
    status = 0
    into = os.path.isdir(dest) or dest.endswith(("/", os.sep))
    if to and not (into or os.path.isdir(source)) and picture.dest.suffix.lower() != suffix:
        raise click.UsageError(f"DEST does not end in {suffix}, which --to names.")

    def failure(error: MfertoolError) -> object:
        return _as_json(Result.of_error(source, error))

    with json_on_failure(as_json, failure), terminal.ProgressBar(quiet=quiet) as progress:
        if not os.path.isdir(source):
            with readable(source) as path:
                file = picture.dest / (path.stem + suffix) if into else picture.dest
                results: Iterable[Result] = [
                    replace(draw(picture._replace(source=path, dest=file), progress), source=source)
                ]
        elif picture.dest.suffix.lower() in SUFFIXES and not into:
            raise UsageError(
                f"a folder is drawn into a folder. Name one, and give --to "
                f"{picture.dest.suffix[1:]}.",
                path=dest,
            )
        else:
            results = draw_folder(picture, suffix, jobs)
        for result in results:
            progress.clear()
            status |= bool(result.error)
            _show(result, as_json=as_json, quiet=quiet)
    sys.exit(status)


def _as_json(result: Result) -> dict[str, object]:
    whole = result.as_json()
    keys = ("source", "outputs", "notes", "warnings", "error", "messages")
    return {key: whole[key] for key in keys}


def _show(result: Result, *, as_json: bool, quiet: bool) -> None:
    if result.error:
        terminal.tell("error", result.error)
    for message in () if quiet else result.messages:
        terminal.tell(message.severity, f"{result.source}: {message}")
    if as_json:
        terminal.json_line(_as_json(result))
    elif result.outputs and not quiet:
        terminal.line(f"Wrote {result.outputs[0]}")
