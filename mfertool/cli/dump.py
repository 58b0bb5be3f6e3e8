"""mfertool dump"""

import sys
from typing import Unpack

import click

from mfertool.base.findings import UNREADABLE, Effect, Findings
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import readable
from mfertool.cli.results import json_on_failure
from mfertool.codec.reading import DumpRow
from mfertool.conversion.options import Options, ReadingKeywords
from mfertool.formats.sources import dump_source, identify

_RAW_BYTES = 8


@click.command(
    "dump",
    short_help="List every element or field of a file.",
    epilog=parameters.examples(
        "dump ecg.mwf", "dump ecg.mwf --samples 5", "dump ecg.edf --json | jq -r .name"
    ),
)
@click.argument("file", type=parameters.PATH)
@click.option(
    "--samples",
    type=parameters.SAMPLES,
    default=0,
    metavar="N",
    help="Show the first N stored samples of each channel.",
)
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
def command(
    file: str, samples: int, as_json: bool, quiet: bool, **reading: Unpack[ReadingKeywords]
) -> None:
    """List a file's elements or fields: offset, name, length, raw bytes and meaning.

    A damaged file is shown up to the fault, and then the fault.
    """

    findings, current = Findings(), None
    place = {"offset": None, "depth": 0, "name": "FAULT", "length": None, "file": None}
    with (
        json_on_failure(
            as_json, lambda error: place | {"value": str(error), "code": UNREADABLE.code}
        ),
        readable(file) as path,
    ):
        source = identify(path)
        width = source.format.dump_name_width if source.format else 0
        for index, row in enumerate(
            dump_source(source, Options(**reading).reading, findings, samples)
        ):
            if as_json:
                terminal.json_line({**row._asdict(), "raw": row.raw.hex()})
                continue
            if index == 0:
                heading = _columns("Offset", "Name".ljust(width), "Length", "Bytes", "Meaning")
                terminal.say(terminal.styled(heading, "bold"))
            if row.file != current:
                current = row.file
                terminal.say(terminal.styled(f"{current}:", "bold"))
            _show(row, width)
    faults = [finding for finding in findings.items if finding.rule.effect is Effect.BLOCKS]
    for fault in faults:
        if as_json:
            row_keys = {"offset": fault.offset, "depth": 0, "name": "FAULT", "length": None}
            terminal.json_line(
                {**row_keys, "value": fault.message, "code": fault.code, "file": fault.file}
            )
        terminal.tell("error", f"{file}: {fault} [{fault.code}]")
    sys.exit(bool(faults))


def _columns(offset: object, name: str, length: object, raw: str, meaning: str) -> str:
    return f"{offset:>8}  {name} {length:>8}  {raw:{3 * _RAW_BYTES + 1}} {meaning}".rstrip()


def _show(row: DumpRow, width: int) -> None:
    shown = row.raw[:_RAW_BYTES]
    is_cut = shown and (row.length or len(row.raw)) > len(shown)
    raw = shown.hex(" ") + (".." if is_cut else "")
    name = "  " * row.depth + row.name
    length = "open" if row.length is None else row.length
    # Only the lines of samples are ours to break; any other line break came from the file.
    listing = isinstance(row.value, dict) and "channels" in row.value
    first, *rest = row.meaning.split("\n") if listing else [row.meaning]
    terminal.line(_columns(row.offset, name.ljust(width), length, raw, first))
    for text in rest:
        terminal.line(f"{'':12}{text}")
