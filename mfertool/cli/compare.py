"""mfertool compare"""

import sys
from typing import Any

import click

from mfertool import api
from mfertool.base.errors import MfertoolError
from mfertool.base.text import counted
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import STANDARD_STREAM, opened


@click.command(
    "compare",
    short_help="Compare two recordings sample by sample.",
    epilog=parameters.examples(
        "compare ecg.mwf ecg.edf", "compare ecg.mwf small.hea --tolerance 5"
    ),
)
@click.argument("a", type=parameters.PATH)
@click.argument("b", type=parameters.PATH)
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    metavar="VALUE",
    help="The largest difference that passes, in the units of A's channels.  "
    "[default: half the finer step]",
)
@click.option("--part", type=click.IntRange(1), metavar="N", help="Compare this part of A with B.")
@parameters.salvage_option
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
def command(
    a: str,
    b: str,
    tolerance: float | None,
    part: int | None,
    as_json: bool,
    quiet: bool,
    **reading: Any,
) -> None:
    """Compare two recordings, in any formats, by physical value, time and missing samples.

    Exits 1 if they differ.
    """

    if a == b == STANDARD_STREAM:
        raise click.UsageError("Only one of A and B can be standard input.")
    try:
        with (
            opened(a, part, quiet=quiet, **reading) as first,
            opened(b, quiet=quiet, **reading) as second,
            terminal.ProgressBar(quiet=quiet) as progress,
        ):
            result = api.compare(first, second, tolerance=tolerance, progress=progress)
    except MfertoolError as error:
        if as_json:
            terminal.json_line(
                {"a": a, "b": b, "equal": None, "differences": [], "notes": [], "error": str(error)}
            )
        raise
    if as_json:
        terminal.json_line({"a": a, "b": b, **result.as_json(), "error": None})
    elif not quiet:
        for note in result.notes:
            terminal.tell("note", note)
        if result.equal:
            samples = sum(track.sample_count for track in first.channels)
            extent = f"{counted(len(first.channels), 'channel')}, {counted(samples, 'sample')}"
            terminal.say(terminal.styled("equal", "ok"), f": {extent}")
        else:
            terminal.say(terminal.styled("different", "error"), ", the earliest difference first:")
        for difference in result.differences:
            terminal.line(f"  {difference.message}")
    sys.exit(not result.equal)
