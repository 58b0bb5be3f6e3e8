"""Options that several commands share."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from mfertool.base.errors import UsageError
from mfertool.base.text import check_encoding, suggestion
from mfertool.conversion.options import parse_rate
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


class GroupedCommand(click.Command):
    """Lists its options under the headings that `_group` has given them."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                usual = "General" if "--help" in parameter.opts else "Options"
                groups[getattr(parameter, "heading", usual)].append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


def _group(heading: str, *decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Any) -> Any:
        before = len(getattr(command, "__click_params__", ()))
        for option in _together(*decorators)(command).__click_params__[before:]:
            option.heading = heading
        return command

    return decorate


class _AtLeast(click.ParamType):  # type: ignore[type-arg]
    """As click's ranges, which put their bounds into the help as [x>=1]."""

    def __init__(self, least: float, most: float = math.inf) -> None:
        self._least, self._most, self.name = least, most, "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        with contextlib.suppress(ValueError):
            if self._least <= (number := type(self._least)(value)) <= self._most:
                return number
        kind = "a whole number" if isinstance(self._least, int) else "a number"
        reach = "up" if self._most == math.inf else f"to {self._most:,}"
        raise click.BadParameter(
            f"{value!r} is not {kind} from {self._least:g} {reach}.", ctx, param
        )


COUNT, SIZE, SAMPLES = _AtLeast(1), _AtLeast(0.0), _AtLeast(0, 10**6)


class Named(click.Choice):  # type: ignore[type-arg]
    """A choice in any case, whose refusal suggests what was meant."""

    def __init__(self, choices: Iterable[str], what: str) -> None:
        super().__init__(list(choices), case_sensitive=False)
        self._what = what

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        return f"{value!r} is no {self._what}. {suggestion(value, self.choices)}"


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


def _known_codes(
    context: click.Context, parameter: click.Parameter, codes: tuple[str, ...]
) -> tuple[str, ...]:
    if codes:
        from mfertool.codes import check_codes

        check_codes(codes)
    return codes


def _comma_list(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> tuple[str, ...] | None:
    if value is None:
        return None
    if parameter.name == "annotators" and value == "none":
        return ()
    return tuple(item.strip() for item in value.split(",") if item.strip())


def _assignments(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} is not FIELD=VALUE, as in id=0000042.")
        if found.setdefault(field := name.strip().lower().replace("-", "_"), value) != value:
            raise click.BadParameter(f"{field} is given twice.")
    return found


side_files_option = click.option(
    "--side-files",
    is_flag=True,
    help="Take what a recording lacks from its CDA or XML file, and leave out records that are "
    "marked deleted or replaced.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
quiet_option = click.option(
    "--quiet", "-q", is_flag=True, help="Print only errors, and JSON if asked."
)
ignore_option = click.option(
    "--ignore",
    multiple=True,
    metavar="CODE",
    callback=_known_codes,
    help="Neither print nor count what has this code; see explain. May be repeated.",
)
force_option = click.option("--force", "-f", is_flag=True, help="Replace outputs that exist.")
salvage_option = click.option(
    "--salvage", is_flag=True, help="Take the intact part of a damaged file, and say what is lost."
)
part_option = click.option(
    "--part", type=COUNT, metavar="N", help="Only this part, from 1; a representative beat is one."
)
jobs_option = click.option(
    "--jobs",
    "-j",
    type=COUNT,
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
    click.option(
        "--rate",
        metavar="HZ",
        callback=_checked(parse_rate),
        help="For a CSV source that does not state its rate.",
    ),
    click.option(
        "--unit", metavar="UNIT", help="For the columns of a CSV source that state no unit."
    ),
)
exclude_option = click.option(
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help="Leave out these paths, such as '*.tmp'. May be repeated.",
)
anonymize_option = click.option(
    "--anonymize", is_flag=True, help="Leave out whatever identifies the patient."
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
        callback=_checked(parse_seconds),
        help="Begin this long from the start: seconds or HH:MM:SS.",
    ),
    click.option(
        "--duration",
        metavar="T",
        callback=_checked(parse_seconds),
        help="Take this long: seconds or HH:MM:SS.",
    ),
    part_option,
)
conversion_options = _together(
    _group(
        "What to write",
        click.option(
            "--to",
            type=Named(TARGETS, "format"),
            metavar="FORMAT",
            help=f"{', '.join(name for name in TARGETS if not name[-1].isdigit())}, or wfdb-N for "
            "8, 16, 24, 32, 61, 80, 160, 212, 310, 311, 508, 516 or 524.  [default: by DEST's "
            "extension]",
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
        click.option(
            "--parts",
            type=click.Choice(["split", "keep"]),
            help="Put further parts, such as a representative beat, in files of their own, or in "
            "the same file where it has room.  [default: split; keep for DICOM and standard "
            "output]",
        ),
        click.option(
            "--annotations",
            multiple=True,
            metavar="FILE",
            help=(
                "Add the annotations of a table, a file of events or a WFDB annotation file. May "
                "be repeated."
            ),
        ),
        click.option(
            "--byte-order", type=click.Choice(["big", "little"]), help="For MFER.  [default: big]"
        ),
        click.option(
            "--time",
            type=click.Choice(["elapsed", "clock"]),
            default="elapsed",
            help="The time column of CSV.  [default: elapsed]",
        ),
    ),
    _group("Taking a part", selection_options),
    _group("Reading odd sources", salvage_option, reading_options),
    _group(
        "The patient",
        click.option(
            "--set",
            multiple=True,
            metavar="FIELD=VALUE",
            callback=_assignments,
            help="Give one source's id, name, sex, birth_date or start. May be repeated.",
        ),
        click.option(
            "--patients",
            metavar="FILE",
            help="The same for many: a table with the column source, as inspect --csv prints it.",
        ),
        side_files_option,
    ),
    _group(
        "Sharing",
        anonymize_option,
        click.option(
            "--pseudonyms",
            metavar="KEYFILE",
            help="As --anonymize, but each patient keeps one pseudonym and one shift of dates.",
        ),
        click.option(
            "--map", metavar="FILE", help="Write who is who to this CSV file, outside DEST."
        ),
    ),
    _group(
        "Proof",
        click.option(
            "--verify/--no-verify",
            default=None,
            help="Read the output back and compare all of it.  [default: in a folder run]",
        ),
        click.option(
            "--reversible",
            is_flag=True,
            help="Also write NAME.restore, to rebuild the source byte for byte.",
        ),
    ),
    _group(
        "Folder runs",
        click.option(
            "--whole",
            is_flag=True,
            help="Keep everything: --reversible, and store what is not converted as it is.",
        ),
        click.option("--resume", is_flag=True, help="Do only what is unfinished or changed."),
        exclude_option,
        click.option(
            "--accept-loss",
            is_flag=True,
            help="Give up outputs and manifest rows that are found damaged.",
        ),
        jobs_option,
        click.option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
    ),
    _group(
        "General",
        click.option("--dry-run", is_flag=True, help="Say what would happen, and write nothing."),
        click.option("--strict", is_flag=True, help="Exit 1 on any warning."),
        ignore_option,
        force_option,
        json_option,
        quiet_option,
    ),
)
