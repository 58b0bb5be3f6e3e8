"""mfertool annotations"""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Unpack

import click

from mfertool.archive import guard_for
from mfertool.base.errors import MfertoolError
from mfertool.base.text import counted
from mfertool.batch.discovery import expand
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import STANDARD_STREAM, each_source, readable
from mfertool.conversion.options import Options, SourceKeywords
from mfertool.disk.guard import Guard
from mfertool.disk.privacy import Privacy
from mfertool.disk.temporary import spool
from mfertool.formats.sources import identify, open_source
from mfertool.reports.annotations import csv_header, lines_of


@click.command(
    "annotations",
    short_help="List events, beats and measurements as a table.",
    epilog=parameters.examples(
        "annotations 100.hea labels.csv",
        "annotations archive/ | grep 'QT interval'",
        "convert 100.hea out.edf --annotators none --annotations labels.csv",
    ),
)
@click.argument("source", type=parameters.PATH)
@click.argument(
    "dest", type=click.Path(dir_okay=False, allow_dash=True), required=False, metavar="[DEST.csv]"
)
@parameters.salvage_option
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
@parameters.force_option
def command(
    source: str,
    dest: str | None,
    as_json: bool,
    quiet: bool,
    force: bool,
    **reading: Unpack[SourceKeywords],
) -> None:
    """Print every event, beat and measurement as CSV or JSON Lines, or write them to DEST.

    A folder adds a source column. convert --annotations takes the table back.
    """
    several = os.path.isdir(source) or expand([source]) != [source]
    status, rows, options = 0, 0, Options(**reading).reading
    with _output(dest, guard_for(force=force)) as (write, inputs):
        header = [] if as_json else [csv_header(with_source=several)]
        for name, problem in each_source([source]):
            try:
                if problem:
                    raise problem
                with readable(name) as path:
                    recording = open_source(identify(path), options)
            except MfertoolError as error:
                if as_json and dest in (None, STANDARD_STREAM):
                    write(json.dumps({"source": name, "error": str(error)}).encode() + b"\n")
                if not several:
                    raise
                status = 1
                terminal.tell("error", str(error))
                continue
            inputs.add(recording.files if name != STANDARD_STREAM else ())
            for warning in () if quiet else recording.warnings:
                terminal.tell("warning", f"{name}: {warning}")
            for line in chain(
                header, lines_of(recording, name if several else None, as_json=as_json)
            ):
                write(f"{line}\n".encode(errors="backslashreplace"))
            header = []
            rows += sum(len(r.annotation_table) for r in (recording, *recording.parts))
    if dest not in (None, STANDARD_STREAM) and not quiet:
        terminal.line(f"Wrote {dest}: {counted(rows, 'annotation')}")
    sys.exit(status)


@contextlib.contextmanager
def _output(
    dest: str | None, guard: Guard
) -> Iterator[tuple[Callable[[bytes], object], "_Inputs"]]:
    """Where to write, and a place to name the files that are read, which DEST must not be."""
    if dest is None or dest == STANDARD_STREAM:
        yield sys.stdout.buffer.write, _Inputs(None, guard)
        return
    path = Path(dest)
    guard.check_side_file(path)
    inputs = _Inputs(path, guard)
    with spool() as table:  # who may read DEST is known only at the end
        yield table.write, inputs
        table.seek(0)
        with guard.writing(path, inputs.privacy) as file:
            shutil.copyfileobj(table, file)


class _Inputs:
    def __init__(self, dest: Path | None, guard: Guard) -> None:
        self._dest, self._guard, self.privacy = dest, guard, Privacy()

    def add(self, files: Sequence[Path]) -> None:
        if self._dest is not None:
            self._guard.reading(*files).check_movable(self._dest)
            self.privacy = self.privacy.and_also(Privacy.of(files, self._dest.parent))
