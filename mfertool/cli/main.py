"""The command group, and how each kind of ending becomes an exit code."""

import io
import os
import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from mfertool.base.errors import MfertoolError, system_error
from mfertool.base.text import series, suggestion
from mfertool.cli import terminal
from mfertool.cli.parameters import examples
from mfertool.disk.streams import discard_output, is_closed_pipe, replace_closed_streams
from mfertool.formats.table import READ_ONLY_NAMES, WRITTEN_NAMES
from mfertool.version import __version__

COMMANDS = (
    "inspect",
    "dump",
    "validate",
    "convert",
    "derive-leads",
    "annotations",
    "compare",
    "plot",
    "verify",
    "restore",
    "repair",
    "explain",
)
# What a shell reports for a process that SIGPIPE has ended.
_PIPE_CLOSED = 141


class _Commands(click.Group):
    """Imports a command only when it is called, and words its failures."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"mfertool.cli.{cmd_name.replace('-', '_')}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"{args[0]!r} is no command. {suggestion(args[0], COMMANDS)}")
        return super().resolve_command(ctx, args)

    def main(self, args: Any = None, prog_name: str | None = None, **settings: Any) -> NoReturn:  # type: ignore[override]
        """In place of click's own, which words its errors otherwise and lets others through."""
        if os.environ.get("_MFERTOOL_COMPLETE"):
            super().main(args, prog_name)
        try:
            try:
                with self.make_context(
                    prog_name, list(sys.argv[1:] if args is None else args)
                ) as ctx:
                    self.invoke(ctx)
            finally:
                sys.stdout.flush()
        except click.exceptions.Exit as end:
            sys.exit(end.exit_code)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(error.exit_code)
        except click.UsageError as error:
            message, path = error.format_message(), error.ctx and error.ctx.command_path
            ending = "" if message.endswith((".", "?", ")")) else "."
            first = message[:1] if message[:2].isupper() else message[:1].lower()
            _end(f"{first}{message[1:]}{ending} See {path or 'mfertool'} --help.", 2)
        except MfertoolError as error:
            _end(str(error), error.exit_code)
        except OSError as error:
            discard_output()
            if is_closed_pipe(error):
                sys.exit(_PIPE_CLOSED)
            action = "use" if error.filename else "write"
            failure = system_error(error, error.filename or "standard output", action)
            _end(str(failure), failure.exit_code)
        except MemoryError:
            _end("out of memory. Close other programs, or use fewer --jobs.", 2)
        sys.exit(0)


def _end(message: str, code: int) -> NoReturn:
    terminal.tell("error", message)
    sys.exit(code)


def _purpose() -> str:
    names = series(WRITTEN_NAMES).replace("MFER", "MFER (ISO 22077)")
    others = f" {series(READ_ONLY_NAMES)} can be read too." if READ_ONLY_NAMES else ""
    return f"Read, check and convert {names} recordings.{others}"


@click.group(
    "mfertool",
    cls=_Commands,
    help=_purpose(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "inspect ecg.mwf",
        "convert ecg.mwf ecg.edf --verify",
        "convert archive/ out/ --to wfdb-flac --whole",
        "derive-leads ecg.mwf twelve.hea",
        "plot ecg.mwf ecg.pdf",
    )
    + "\n\nExit codes: 0 done, 1 bad or different data, 2 bad call or machine, 3 would lose data.",
)
@click.version_option(__version__, prog_name="mfertool", message="%(prog)s %(version)s")
def cli() -> None:
    pass


def run() -> None:
    replace_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="mfertool")
