"""mfertool derive-leads"""

import sys
from dataclasses import asdict
from typing import Any

import click
from click.core import ParameterSource

from mfertool.base.errors import MfertoolError
from mfertool.cli import parameters, terminal
from mfertool.cli.convert import run_conversion
from mfertool.cli.inputs import opened
from mfertool.conversion.options import SourceKeywords
from mfertool.transforms.check_leads import check_leads
from mfertool.transforms.select import select

# Three leads that were each rounded or cut to whole steps can disagree by this much.
_TOLERANCE_STEPS = 2.0
# A device may measure in steps of 5 uV, whatever steps its samples are later stored in.
_TOLERANCE_MICROVOLTS = 10.0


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
    show_default=f"{_TOLERANCE_STEPS:g}, or {_TOLERANCE_MICROVOLTS:g} uV if that is more",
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
        run_conversion(paths, derive=True, **options)
    elif len(paths) > 1:
        raise click.UsageError("--check takes one SOURCE and no DEST.")
    else:
        sys.exit(_check(paths[0], tolerance, **options))


def _check(
    source: str, tolerance: float, *, as_json: bool, quiet: bool, strict: bool, **keywords: Any
) -> int:
    """Of `keywords`, only those that read and select have a bearing."""
    reading = {name: keywords[name] for name in SourceKeywords.__annotations__}
    chosen = {name: keywords[name] for name in ("channels", "start", "duration")}
    given = click.get_current_context().get_parameter_source("tolerance")
    microvolts = _TOLERANCE_MICROVOLTS if given is ParameterSource.DEFAULT else 0
    outcome = {
        "source": source,
        "passed": False,
        "tolerance_steps": tolerance,
        "tolerance_microvolts": microvolts,
        "leads": [],
        "error": None,
    }
    try:
        with opened(source, keywords["part"], quiet=True, **reading) as recording:
            said = recording.findings.messages()
            warnings = [warning for warning in said if warning.code not in keywords["ignore"]]
            for warning in () if quiet else warnings:
                terminal.tell("warning", f"{source}: {warning}")
            checks = check_leads(select(recording, **chosen), keywords["leads"])
    except MfertoolError as error:
        if as_json:
            terminal.json_line(outcome | {"error": str(error)})
        raise
    passed = all(check.passes(tolerance, microvolts) for check in checks)
    if as_json:
        terminal.json_line(
            outcome | {"passed": passed, "leads": [asdict(check) for check in checks]}
        )
    elif not (quiet and passed):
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
        floor = f", or {microvolts:g} uV if that is more" if microvolts else ""
        terminal.say(verdict, f": the tolerance is {tolerance:g} steps{floor}")
    return int(not passed or bool(strict and warnings))
