"""The command group, and how each kind of ending becomes an exit code."""

import io
import signal
import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from mfertool.base.errors import MfertoolError, system_error
from mfertool.cli import terminal
from mfertool.cli.parameters import examples
from mfertool.version import __version__

COMMANDS = ("inspect", "dump", "validate", "convert", "derive-leads", "compare", "plot", "restore")
# What a shell reports for a process that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


class _Commands(click.Group):
    """Imports a command only when it is called, and words its failures."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"mfertool.cli.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except MfertoolError as error:
            _end(str(error), error.exit_code)
        except KeyboardInterrupt:
            _end("interrupted; no partial output was kept.", _INTERRUPTED)
        except BrokenPipeError:
            terminal.discard_output()
            sys.exit(_PIPE_CLOSED)
        except OSError as error:
            terminal.discard_output()
            failure = system_error(
                error, error.filename or "standard output", "use" if error.filename else "write"
            )
            _end(str(failure), failure.exit_code)
        except MemoryError:
            _end("out of memory. Close other programs, or use fewer --jobs.", 2)


def _end(message: str, code: int) -> NoReturn:
    terminal.tell("error", message)
    sys.exit(code)


@click.group(
    "mfertool",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "inspect ecg.mwf",
        "convert ecg.mwf ecg.edf --verify",
        "convert archive/ out/ --to wfdb-flac --reversible",
        "derive-leads ecg.mwf twelve.hea",
        "plot ecg.mwf ecg.pdf",
    )
    + "\n\nExit codes: 0 done, 1 bad or different data, 2 bad call or machine, 3 would lose data.",
)
@click.version_option(__version__, prog_name="mfertool", message="%(prog)s %(version)s")
def cli() -> None:
    """Read, check and convert MFER (ISO 22077), WFDB and EDF recordings."""


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A polite kill cleans up as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    cli(prog_name="mfertool")
