"""mfertool derive-leads"""

import sys
from dataclasses import asdict
from typing import Any

import click

from mfertool.base.errors import MfertoolError
from mfertool.cli import parameters, terminal
from mfertool.cli.convert import run_conversion
from mfertool.cli.inputs import opened
from mfertool.transforms.check_leads import check_leads
from mfertool.transforms.select import select

# Three leads that were each rounded or cut to whole steps can disagree by this much.
_TOLERANCE_STEPS = 2.0


def _lead_pairs(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> dict[str, str]:
    pairs = [value.partition("=") for value in values]
    if not all(lead.upper() in ("I", "II", "III") and label for lead, _, label in pairs):
        raise click.BadParameter("give I, II or III and a channel's label, as in II=MLII.")
    return {lead.upper(): label for lead, _, label in pairs}


@click.command(
    "derive-leads",
    cls=parameters.GroupedCommand,
    short_help="Add the limb leads that an ECG lacks.",
    epilog=parameters.examples(
        "derive-leads ecg.mwf twelve.mwf",
        "derive-leads record.hea twelve.edf --lead II=MLII",
        "derive-leads twelve.hea --check",
    ),
)
@click.argument("paths", nargs=-1, required=True, type=parameters.PATH, metavar="SOURCE... [DEST]")
@click.option("--round", is_flag=True, help="Keep the source's step, and round half to even.")
@click.option("--replace", is_flag=True, help="Derive leads that were recorded too.")
@click.option(
    "--lead",
    "leads",
    multiple=True,
    metavar="II=LABEL",
    callback=_lead_pairs,
    help="Take this channel as I, II or III. May be repeated.",
)
@click.option(
    "--check",
    is_flag=True,
    help="Write nothing; compare the recorded limb leads with derived ones.",
)
@click.option(
    "--tolerance",
    type=parameters.SIZE,
    default=_TOLERANCE_STEPS,
    show_default=True,
    metavar="STEPS",
    help="The largest difference that --check passes.",
)
@parameters.conversion_options
def command(paths: tuple[str, ...], check: bool, tolerance: float, **options: Any) -> None:
    """Derive III, aVR, aVL and aVF from I and II, or likewise from any two of I, II and III.

    The result is exact: the augmented leads get a step half as large. Takes all of convert's
    options.
    """
    if not check:
        run_conversion(paths, options | {"derive": True})
    elif len(paths) > 1:
        raise click.UsageError("--check takes one SOURCE and no DEST.")
    else:
        sys.exit(_check(paths[0], tolerance, options))


def _check(source: str, tolerance: float, options: dict[str, Any]) -> int:
    reading = {
        name: options[name]
        for name in ("salvage", "encoding", "annotators", "allow_outside", "rate", "unit")
    }
    outcome = {
        "source": source,
        "passed": False,
        "tolerance_steps": tolerance,
        "leads": [],
        "error": None,
    }
    try:
        with opened(source, options["part"], quiet=True, **reading) as recording:
            warnings = [m for m in recording.findings.messages() if m.code not in options["ignore"]]
            for warning in () if options["quiet"] else warnings:
                terminal.tell("warning", f"{source}: {warning}")
            chosen = select(recording, options["channels"], options["start"], options["duration"])
            checks = check_leads(chosen, options["leads"])
    except MfertoolError as error:
        if options["as_json"]:
            terminal.json_line(outcome | {"error": str(error)})
        raise
    passed = all(check.steps <= tolerance for check in checks)
    if options["as_json"]:
        terminal.json_line(
            outcome | {"passed": passed, "leads": [asdict(check) for check in checks]}
        )
    elif not (options["quiet"] and passed):
        rows = [
            (
                c.lead,
                c.sources,
                f"{c.largest:.6g} {c.unit}",
                f"{c.steps:.6g}",
                "" if c.time is None else f"{c.time:.10g} s",
            )
            for c in checks
        ]
        headings = ("Lead", "From", "Largest difference", "Steps", "At")
        terminal.table(headings, rows, headings[2:])
        verdict = terminal.styled("passed", "ok") if passed else terminal.styled("failed", "error")
        terminal.say(verdict, f": the tolerance is {tolerance:g} steps")
    return int(not passed or bool(options["strict"] and warnings))
