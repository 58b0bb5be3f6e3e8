"""mfertool verify"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import click

from mfertool.archive.verify import LEADS_OUT, UNLISTED, Audit, Verdict
from mfertool.base.text import counted, listed, printable
from mfertool.batch.discovery import expand
from mfertool.cli import parameters, terminal
from mfertool.cli.results import json_on_failure
from mfertool.disk.names import name_bytes, recorded


@click.command(
    "verify",
    short_help="Audit an archive, and say which originals may be deleted.",
    epilog=parameters.examples(
        "verify kept/",
        "verify kept/ --deep",
        "verify kept/ archive/",
        "verify kept/ archive/ --print0 > retirable",
    ),
)
@click.argument("dest", type=click.Path(readable=False))
@click.argument("sources", nargs=-1, type=click.Path(readable=False), metavar="[SOURCE]...")
@click.option("--deep", is_flag=True, help="Also rebuild each original, and check its hash.")
@click.option(
    "--print0",
    is_flag=True,
    help="Print only the retirable files, each ended by a zero byte, once all are checked.",
)
@parameters.exclude_option
@parameters.jobs_option
@parameters.json_option
@parameters.quiet_option
def command(
    dest: str, sources: tuple[str, ...], print0: bool, as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Hold the files of a folder run against its manifest and checksums. Writes nothing.

    With SOURCE, each file there is retirable only if DEST, as it is now, rebuilds exactly those
    bytes. Exits 1 if anything is missing, changed, unlisted or not retirable.
    """
    if print0 and (as_json or not sources):
        raise click.UsageError("--print0 lists the files of SOURCE. Name one, and drop --json.")
    summary, report = _Summary(), sys.stderr if print0 else sys.stdout
    with (
        json_on_failure(as_json, lambda error: Verdict.of_error(error, dest).as_json()),
        terminal.ProgressBar(quiet=quiet) as progress,
    ):
        audit = Audit(Path(dest), list(map(Path, expand(sources))), progress=progress, **settings)
        for verdict in audit.then_retirable() if print0 else audit:
            if isinstance(verdict, Path):
                sys.stdout.buffer.write(name_bytes(recorded(str(verdict))) + b"\0")
                summary.printed += 1
                continue
            summary.add(verdict)
            is_news = verdict.retirable and not quiet and (verdict.notes or not print0)
            if (as_json or is_news or not verdict.intact) and report.isatty():
                progress.clear()
            if as_json:
                terminal.json_line(verdict.as_json())
            elif is_news or not verdict.intact:
                show_verdict(verdict, report)
    if changed := summary.retirable - summary.printed if print0 else 0:
        terminal.tell("warning", f"{counted(changed, 'file')} changed meanwhile, and must be kept")
        summary.retirable -= changed
    if not (as_json or quiet):
        for line in summary.lines(dest, audit, rebuilt=settings["deep"] or bool(sources)):
            terminal.line(line, report)
    sys.exit(bool(summary.unsound or summary.retirable < summary.sources))


def show_verdict(verdict: Verdict, stream: TextIO) -> None:
    word = "unlisted" if verdict.problems == [UNLISTED] else "damaged"
    if verdict.retirable is not None:
        word = "retirable" if verdict.retirable else "keep"
    risk = [f"this puts {listed(verdict.originals)} at risk"] if verdict.originals else []
    details = "; ".join(verdict.problems + risk + verdict.notes)
    terminal.say(
        terminal.styled(f"{word:9}", "ok" if verdict.intact else "error", stream),
        printable(f"  {verdict.path}: {details}" if details else f"  {verdict.path}"),
        stream=stream,
    )


@dataclass
class _Summary:
    files: int = 0
    unsound: int = 0
    sources: int = 0
    retirable: int = 0
    links_out: int = 0
    printed: int = 0

    def add(self, verdict: Verdict) -> None:
        if verdict.retirable is None:
            self.files += 1
            self.unsound += not verdict.intact
        else:
            self.sources += 1
            self.retirable += verdict.retirable
            self.links_out += LEADS_OUT in verdict.notes

    def lines(self, dest: str, audit: Audit, *, rebuilt: bool) -> Iterator[str]:
        state = "all intact, and each kept original was rebuilt" if rebuilt else "all intact"
        state = f"{self.unsound:,} missing, changed or unlisted" if self.unsound else state
        yield f"{dest}: {counted(self.files, 'file')}, {state}"
        if count := audit.only_superseded:
            yield f"Only superseded/ holds {counted(count, 'original')}; deleting it loses them"
        if self.sources:
            yield f"{self.retirable:,} of {counted(self.sources, 'source file')} may be deleted"
        if count := audit.exclusions.count:
            yield f"--exclude hid {counted(count, 'path')} of the source; these were not checked"
        if self.links_out:
            yield f"What lies behind {counted(self.links_out, 'link')} is not kept"
        if audit.holds_dest:
            yield f"{dest} lies in the source, so do not delete that folder whole"
