"""From the paths on a command line, standard input among them, to sources."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mfertool.base.errors import MfertoolError, UsageError, naming
from mfertool.cli import terminal
from mfertool.conversion.options import Options
from mfertool.disk.temporary import temporary_copy
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording
from mfertool.transforms.select import choose_part

STANDARD_STREAM = "-"


@contextlib.contextmanager
def readable(argument: str) -> Iterator[Path]:
    """The path itself. Standard input goes to a temporary file, since readers need to seek."""
    if argument != STANDARD_STREAM:
        yield Path(argument)
        return
    if sys.stdin.isatty():
        raise UsageError("- reads a recording from standard input. Pipe one in, or name a file.")
    with temporary_copy("input", iter(lambda: sys.stdin.buffer.read(1 << 20), b"")) as path:
        try:
            yield path
        except MfertoolError as error:
            message = str(error).replace(str(path), "standard input")
            raise type(error)(message, error.cause) from error


@contextlib.contextmanager
def opened(
    argument: str, part: int | None = None, *, quiet: bool = False, **reading: Any
) -> Iterator[Recording]:
    """The recording, or one part of it, with its warnings told."""

    with readable(argument) as path:
        recording = open_source(identify(path), Options(**reading).reading)
        for warning in () if quiet else recording.warnings:
            terminal.tell("warning", f"{argument}: {warning}")
        with naming(path):
            yield recording if part is None else choose_part(recording, part)


def each_source(arguments: Sequence[str]) -> Iterator[tuple[str, UsageError | None]]:
    """Every file that is named, and every recording in the folders that are."""
    if len(arguments) == 1 and os.path.isfile(arguments[0]):
        yield arguments[0], None
        return
    from mfertool.batch import discovery

    if STANDARD_STREAM in arguments:
        yield STANDARD_STREAM, None
    paths = [
        Path(argument) for argument in discovery.expand(arguments) if argument != STANDARD_STREAM
    ]
    nothing = STANDARD_STREAM not in arguments
    for found in discovery.Discovery(paths):
        if (found.named and found.kind == "file") or found.is_recording():
            nothing = False
            yield str(found.path), found.error
    if nothing:
        raise UsageError("holds no recording. Check the folder.", path=", ".join(arguments))
