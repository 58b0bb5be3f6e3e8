"""mfertool verify"""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from mfertool.archive.audit import UNLISTED, Verdict, audit
from mfertool.archive.discovery import expand
from mfertool.base.errors import MfertoolError
from mfertool.base.text import counted, listed, printable
from mfertool.cli import parameters, terminal
from mfertool.cli.results import json_on_failure


@click.command(
    "verify",
    short_help="Audit an archive, and say which originals may be deleted.",
    epilog=parameters.examples(
        "verify kept/",
        "verify kept/ --deep",
        "verify kept/ archive/ --json | jq -r 'select(.retirable).path'",
    ),
)
@click.argument("dest", type=click.Path(readable=False))
@click.argument("sources", nargs=-1, type=click.Path(readable=False), metavar="[SOURCE]...")
@click.option("--deep", is_flag=True, help="Also rebuild each original, and check its hash.")
@parameters.exclude_option
@parameters.jobs_option
@parameters.json_option
@parameters.quiet_option
def command(
    dest: str, sources: tuple[str, ...], as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Hold the files of a folder run against its manifest and checksums. Writes nothing.

    With SOURCE, each file there is retirable only if DEST, as it is now, rebuilds exactly those
    bytes. Exits 1 if anything is missing, changed, unlisted or not retirable.
    """
    counts = Counter[tuple[bool, bool]]()

    def failure(error: MfertoolError) -> object:
        path = str(error.path or dest)
        return Verdict(path, False, [str(error).removeprefix(f"{path}: ")]).as_json()

    with json_on_failure(as_json, failure), terminal.ProgressBar(quiet=quiet) as progress:
        paths = [Path(source) for source in expand(sources)]
        for verdict in audit(Path(dest), paths, progress=progress, **settings):
            counts[verdict.retirable is not None, verdict.intact] += 1
            shown = not verdict.intact or (verdict.retirable and not quiet)
            if (as_json or shown) and sys.stdout.isatty():
                progress.clear()
            if as_json:
                terminal.json_line(verdict.as_json())
            elif shown:
                _show(verdict)
    if not (as_json or quiet):
        _sum_up(counts, dest, rebuilt=settings["deep"] or bool(sources))
    sys.exit(bool(counts[False, False] or counts[True, False]))


def _show(verdict: Verdict) -> None:
    word = "damaged" if verdict.retirable is None else "retirable" if verdict.retirable else "keep"
    word = "unlisted" if verdict.problems == [UNLISTED] else word
    risk = [f"this puts {listed(verdict.originals)} at risk"] * bool(verdict.originals)
    details = "; ".join(verdict.problems + risk + verdict.notes)
    style = "ok" if verdict.intact else "error"
    terminal.say(
        terminal.styled(f"{word:9}", style),
        printable(f"  {verdict.path}{': ' * bool(details)}{details}"),
    )


def _sum_up(counts: Counter[tuple[bool, bool]], dest: str, *, rebuilt: bool) -> None:
    sound, unsound = counts[False, True], counts[False, False]
    state = (
        f"{unsound:,} missing, changed or unlisted"
        if unsound
        else "all intact" + ", and each original was rebuilt that can be" * rebuilt
    )
    terminal.line(f"{dest}: {counted(sound + unsound, 'file')}, {state}")
    if total := counts[True, True] + counts[True, False]:
        terminal.line(f"{counts[True, True]:,} of {counted(total, 'source file')} may be deleted")
