"""mfertool compare"""

import os
import sys
from collections import Counter
from pathlib import Path
from typing import Unpack

import click

from mfertool import api
from mfertool.archive.contents import as_side
from mfertool.base.errors import MfertoolError, UsageError
from mfertool.base.text import counted, printable
from mfertool.batch.pairing import pair_folders
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import STANDARD_STREAM, opened
from mfertool.cli.results import json_on_failure
from mfertool.conversion.options import Options, SourceKeywords
from mfertool.proof.comparison import Comparison, Difference
from mfertool.proof.messages import TABLES_PASSED_OVER


@click.command(
    "compare",
    short_help="Compare two recordings sample by sample.",
    epilog=parameters.examples(
        "compare ecg.mwf ecg.edf --all",
        "compare archive/ kept/",
        "compare ecg.mwf small.hea --tolerance 5",
    ),
)
@click.argument("a", type=parameters.PATH)
@click.argument("b", type=parameters.PATH)
@click.option(
    "--tolerance",
    type=parameters.SIZE,
    metavar="VALUE",
    help="The largest difference that passes, in the units of A's channels.  "
    "[default: half the finer step]",
)
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Also labels, leads, annotations, the patient and the device.",
)
@click.option("--part", type=parameters.COUNT, metavar="N", help="Compare this part of A with B.")
@parameters.salvage_option
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
def command(
    a: str,
    b: str,
    tolerance: float | None,
    everything: bool,
    part: int | None,
    as_json: bool,
    quiet: bool,
    **reading: Unpack[SourceKeywords],
) -> None:
    """Compare two recordings, in any formats, by physical value, time and missing samples.

    Two folders are compared recording by recording. Exits 1 if they differ.
    """
    if a == b == STANDARD_STREAM:
        raise click.UsageError("Only one of A and B can be standard input.")
    if os.path.isdir(a) != os.path.isdir(b) and os.path.exists(a) and os.path.exists(b):
        raise click.UsageError("Give two recordings, or two folders.")

    def compare(a: str, b: str) -> tuple[Comparison, str]:
        with (
            json_on_failure(as_json, lambda error: _object(a, b, None, str(error))),
            opened(a, part, quiet=quiet, **reading) as first,
            opened(b, quiet=quiet, **reading) as second,
            terminal.ProgressBar(quiet=quiet) as progress,
        ):
            result = api.compare(
                first, second, tolerance=tolerance, all=everything, progress=progress
            )
        samples = sum(track.sample_count for track in first.channels)
        return result, f"{counted(len(first.channels), 'channel')}, {counted(samples, 'sample')}"

    if not (os.path.isdir(a) and os.path.isdir(b)):
        result, extent = compare(a, b)
        _show(a, b, result, "", extent, as_json=as_json, quiet=quiet)
        sys.exit(not result.equal)
    counts, passed, example = Counter[bool](), 0, ""

    def pass_over(path: Path) -> None:
        nonlocal passed, example
        passed, example = passed + 1, example or str(path)

    for first, second in pair_folders(
        as_side(Path(a)), as_side(Path(b)), Options(**reading).reading, pass_over
    ):
        try:
            lone = Comparison([Difference("recording", f"only in {'A' if first else 'B'}")]), ""
            result, extent = compare(str(first), str(second)) if first and second else lone
        except MfertoolError as error:
            terminal.tell("error", str(error))
            counts[False] += 1
            continue
        counts[result.equal] += 1
        a_name, b_name = (str(path) if path else None for path in (first, second))
        _show(a_name, b_name, result, f"{first or second}: ", extent, as_json=as_json, quiet=quiet)
    if passed and not quiet:
        terminal.tell(
            "warning", TABLES_PASSED_OVER(tables=counted(passed, "table"), first=example).text
        )
    if not counts:
        raise UsageError("neither holds a recording. Check the folders.", path=f"{a}, {b}")
    if not (as_json or quiet):
        rest = f", {counted(passed, 'table')} passed over" if passed else ""
        terminal.line(f"{counts[True]:,} of {counted(counts.total(), 'recording')} equal{rest}")
    sys.exit(bool(counts[False]))


def _object(
    a: object, b: object, result: Comparison | None, error: str | None
) -> dict[str, object]:
    found = result.as_json() if result else Comparison().as_json() | {"equal": None}
    return {"a": a, "b": b, **found, "error": error}


def _show(
    a: object, b: object, result: Comparison, name: str, extent: str, *, as_json: bool, quiet: bool
) -> None:
    if as_json:
        terminal.json_line(_object(a, b, result, None))
    elif not quiet:
        for note in result.notes:
            terminal.tell("note", name + note)
        if result.equal:
            terminal.say(printable(name), terminal.styled("equal", "ok"), f": {extent}")
        else:
            terminal.say(
                printable(name),
                terminal.styled("different", "error"),
                ", the earliest difference first:",
            )
        for difference in result.differences:
            terminal.line(f"  {difference.message}")
