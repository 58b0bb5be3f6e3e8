"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from mfertool.base.errors import UsageError
from mfertool.base.text import check_encoding
from mfertool.formats.table import TARGETS
from mfertool.transforms.select import parse_seconds

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(allow_dash=True, readable=False)


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  mfertool {line}" for line in lines)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _checked(
    check: Callable[[str], object],
) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """Find a bad value while parsing, where it is plainly the call's fault."""

    def callback(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
        try:
            if value is not None:
                check(value)
        except UsageError as error:
            raise click.BadParameter(str(error)) from None
        return value

    return callback


def _check_time(value: str) -> None:

    parse_seconds(value)


def _comma_list(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> tuple[str, ...] | None:
    if value is None:
        return None
    if parameter.name == "annotators" and value == "none":
        return ()
    return tuple(item.strip() for item in value.split(",") if item.strip())


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
quiet_option = click.option(
    "--quiet", "-q", is_flag=True, help="Print only errors, and JSON if asked."
)
force_option = click.option("--force", "-f", is_flag=True, help="Replace outputs that exist.")
salvage_option = click.option(
    "--salvage", is_flag=True, help="Take the intact part of a damaged file, and say what is lost."
)
part_option = click.option(
    "--part", type=click.IntRange(1), metavar="N", help="Only this part of an MFER file, from 1."
)
jobs_option = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1),
    metavar="N",
    help="Processes for a folder.  [default: all cores]",
)

reading_options = _together(
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_checked(check_encoding),
        help="The character set of text that does not declare its own truly.",
    ),
    click.option(
        "--annotators",
        metavar="LIST",
        callback=_comma_list,
        help="WFDB annotation files to read, such as atr,qrs; or none.  [default: all]",
    ),
    click.option(
        "--allow-outside", is_flag=True, help="Let a WFDB header name files outside its folder."
    ),
)
selection_options = _together(
    click.option(
        "--channels",
        metavar="LIST",
        callback=_comma_list,
        help="Labels, or numbers from 1, by commas.",
    ),
    click.option(
        "--start",
        metavar="T",
        callback=_checked(_check_time),
        help="Begin here: seconds or HH:MM:SS.",
    ),
    click.option(
        "--duration",
        metavar="T",
        callback=_checked(_check_time),
        help="Take this long: seconds or HH:MM:SS.",
    ),
    part_option,
    click.option("--anonymize", is_flag=True, help="Leave out whatever identifies the patient."),
)
conversion_options = _together(
    click.option(
        "--to",
        type=click.Choice(list(TARGETS), case_sensitive=False),
        metavar="FORMAT",
        help="mfer, edf, bdf, csv, wfdb, wfdb-flac, or wfdb-N for 8, 16, 24, 32, 61, 80, 160, "
        "212, 310, 311, 508, 516 or 524.  [default: by DEST's extension]",
    ),
    click.option(
        "--lossy",
        is_flag=True,
        help="Allow samples to change to fit, and report the largest error.",
    ),
    click.option(
        "--gaps",
        type=click.Choice(["auto", "fill", "keep"]),
        default="auto",
        help="Fill gaps with missing samples, or keep them as WFDB segments and EDF+D. "
        "auto fills unless that would more than double the output.",
    ),
    selection_options,
    salvage_option,
    reading_options,
    click.option(
        "--byte-order", type=click.Choice(["big", "little"]), help="For MFER.  [default: big]"
    ),
    click.option(
        "--time",
        type=click.Choice(["elapsed", "clock"]),
        default="elapsed",
        help="The time column of CSV.  [default: elapsed]",
    ),
    click.option(
        "--verify/--no-verify",
        default=None,
        help="Read the output back and compare every sample.  [default: in a folder run]",
    ),
    click.option(
        "--reversible",
        is_flag=True,
        help="Also write NAME.restore, to rebuild an MFER source byte for byte.",
    ),
    jobs_option,
    click.option(
        "--resume", is_flag=True, help="In a folder run, do only what is unfinished or changed."
    ),
    click.option("--dry-run", is_flag=True, help="Say what would happen, and write nothing."),
    click.option("--scheduler", metavar="ADDRESS", help="Do a folder run on this Dask cluster."),
    json_option,
    quiet_option,
    force_option,
)
