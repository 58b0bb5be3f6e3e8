"""All printing. Colour, tables and progress are for a terminal; text from files stays text."""

import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Collection, Sequence
from typing import Any, TextIO

import click

from mfertool.base.text import printable
from mfertool.disk.streams import TRANSLATES_COLOURS, discard_output

_COLOURS = {"error": "red", "warning": "yellow", "note": "cyan", "ok": "green"}
_PATIENCE_SECONDS = 0.4
_PROSE = 9  # a wider column that holds no numbers may wrap, down to this


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def styled(text: str, style: str, stream: TextIO | None = None) -> str:
    """`text`, made safe, in the colour of a severity or in bold."""
    text = printable(text)
    if not is_terminal(stream or sys.stdout) or os.environ.get("NO_COLOR"):
        return text
    return click.style(text, fg=_COLOURS.get(style), bold=style not in _COLOURS or None)


def say(*parts: str, stream: TextIO | None = None) -> None:
    """Print one line. The parts must come from `styled` or `printable`."""
    stream = stream or sys.stdout
    if TRANSLATES_COLOURS:
        click.echo("".join(parts), stream)
    else:
        stream.write("".join(parts) + "\n")


def line(text: str = "", stream: TextIO | None = None) -> None:
    say(printable(text), stream=stream)


def tell(severity: str, message: str) -> None:
    """An error, warning or note, on standard error."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    try:
        say(
            styled(f"{severity}:", severity, sys.stderr), " ", printable(message), stream=sys.stderr
        )
    except OSError:  # there is nowhere left to say so
        discard_output(sys.stderr)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(value: object, stream: TextIO | None = None) -> None:
    try:
        text = json.dumps(value, allow_nan=False)
    except ValueError:  # JSON has no NaN or infinity
        text = json.dumps(_finite(value))
    (stream or sys.stdout).write(text.replace("\x7f", r"\u007f") + "\n")


def table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[str] = ()
) -> None:
    """Columns named in `right` hold numbers. Columns that are empty throughout are left out."""
    kept = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    cells = [[printable(row[n]) for n in kept] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if is_terminal(sys.stdout):
        # Only prose may wrap: half a number reads as another number.
        least = [w if h in right else min(w, _PROSE) for w, h in zip(widths, cells[0], strict=True)]
        if sum(least) + 2 * len(least) <= _columns():
            _rich_table(cells, right, [a == b for a, b in zip(widths, least, strict=True)])
        else:
            _stacked_table(cells)
        return
    for row in cells:
        padded = (
            cell.rjust(width) if heading in right else cell.ljust(width)
            for cell, width, heading in zip(row, widths, cells[0], strict=True)
        )
        say("  " + "  ".join(padded).rstrip())


def _columns() -> int:
    import shutil

    return shutil.get_terminal_size().columns


def _wrapped(start: str, items: Sequence[str], separator: str) -> None:
    """Break between items where the terminal ends, and indent what follows as far as `start`."""
    text, columns = start, _columns()
    for number, item in enumerate(items):
        if number and len(text + separator + item) >= columns:
            say(text + separator.rstrip())
            text = " " * len(start)
        elif number:
            text += separator
        text += item
    say(text)


def _stacked_table(cells: list[list[str]]) -> None:
    for first, *rest in cells[1:]:
        named = zip(cells[0][1:], rest, strict=True)
        _wrapped(f"  {first}  ", [f"{name} {cell}" for name, cell in named if cell], "; ")


def _rich_table(cells: list[list[str]], right: Collection[str], rigid: list[bool]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for heading, no_wrap in zip(cells[0], rigid, strict=True):
        side: Any = "right" if heading in right else "left"
        drawn.add_column(heading, justify=side, overflow="fold", no_wrap=no_wrap)
    for row in cells[1:]:
        drawn.add_row(*map(Text, row))
    Console(highlight=False, color_system=None if os.environ.get("NO_COLOR") else "auto").print(
        drawn
    )


def facts(pairs: Sequence[tuple[str, object]]) -> None:
    """Names and values in two columns, without the empty ones."""
    shown = [(name, str(value)) for name, value in pairs if value not in (None, "")]
    width = max((len(name) for name, _ in shown), default=0)
    for name, value in shown:
        start = f"  {name:{width}}  "
        if is_terminal(sys.stdout):
            _wrapped(start, printable(value).split(" "), " ")
        else:
            line(start + value)


class ProgressBar:
    """Call it with a stage and a fraction. It appears once the work has taken a moment."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._wanted = not quiet and is_terminal(sys.stderr)
        self._due = time.monotonic() + _PATIENCE_SECONDS
        self._bar: Any = None

    def __call__(self, stage: str, fraction: float) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(stage, total=1)
        self._bar.start()
        self._bar.update(self._task, description=stage, completed=fraction, refresh=True)

    def clear(self) -> None:
        """Take the bar off the screen until the next call, so that a line can be printed."""
        if self._bar is not None:
            self._bar.stop()

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *details: object) -> None:
        self.clear()
