"""mfertool validate"""

import contextlib
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import click

from mfertool import api
from mfertool.archive import guard_for
from mfertool.base.text import counted, printable
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import each_source, readable
from mfertool.conversion.options import ReadingKeywords
from mfertool.reports.junit import JUnitReport
from mfertool.reports.validation import Report, all_rules, unreadable


@click.command(
    "validate",
    short_help="Check files against their standards.",
    epilog=parameters.examples(
        "validate ecg.mwf", "validate archive/ --strict --junit report.xml", "validate --list-rules"
    ),
)
@click.argument("paths", nargs=-1, type=parameters.PATH, metavar="PATH...")
@click.option("--strict", is_flag=True, help="A warning makes a file invalid too.")
@parameters.ignore_option
@click.option("--list-rules", is_flag=True, help="List every rule, and check nothing.")
@click.option(
    "--junit",
    type=click.Path(dir_okay=False),
    metavar="FILE",
    help="Also write a JUnit XML report.",
)
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
@parameters.force_option
def command(
    paths: tuple[str, ...],
    list_rules: bool,
    junit: str | None,
    as_json: bool,
    quiet: bool,
    force: bool,
    strict: bool,
    ignore: tuple[str, ...],
    **reading: Unpack[ReadingKeywords],
) -> None:
    """Report every finding in recordings of any format. Exits 1 if any file is invalid."""
    if list_rules:
        _list_rules(as_json)
        return
    if not paths:
        raise click.UsageError("Name a file or folder, or give --list-rules.")

    def check(name: str) -> Report:
        with readable(name) as path:
            return replace(api.validate(path, strict=strict, ignore=ignore, **reading), path=name)

    status, tally = 0, Counter[str]()
    guard = guard_for(force=force)
    with JUnitReport(Path(junit), guard) if junit else contextlib.nullcontext() as xml:
        for name, problem in each_source(paths):
            report = unreadable(name, problem) if problem else check(name)
            status = max(status, 2 if problem else int(not report.valid))
            tally.update(
                ["valid" if report.valid else "invalid", *(f.severity for f in report.findings)]
            )
            if xml:
                xml.add(report)
            if problem:
                terminal.tell("error", str(problem))
            if as_json:
                terminal.json_line(report.as_json())
            elif not problem and not (quiet and report.valid):
                _show(report)
    if not as_json and not quiet and (files := tally["valid"] + tally["invalid"]) > 1:
        found = ", ".join(
            counted(tally[severity], severity) for severity in ("error", "warning", "note")
        )
        verdicts = f"{tally['valid']:,} valid, {tally['invalid']:,} invalid"
        terminal.line(f"{counted(files, 'file')}: {verdicts} ({found})")
    sys.exit(status)


def _show(report: Report) -> None:
    verdict = (
        terminal.styled("valid", "ok") if report.valid else terminal.styled("invalid", "error")
    )
    terminal.say(printable(report.path), ": ", verdict)
    for finding in report.findings:
        severity = terminal.styled(f"{finding.severity:7}", finding.severity)
        terminal.say("  ", severity, printable(f" {finding} [{finding.code}; {finding.clause}]"))


def _list_rules(as_json: bool) -> None:
    rows = [(rule.code, rule.severity, rule.clause, rule.summary) for rule in all_rules()]
    if not as_json:
        terminal.table(("Code", "Severity", "Clause", "Meaning"), rows)
    for row in rows if as_json else ():
        terminal.json_line(dict(zip(("code", "severity", "clause", "summary"), row, strict=True)))
