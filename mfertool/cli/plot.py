"""mfertool plot"""

import contextlib
from typing import Any

import click

from mfertool import api
from mfertool.base.errors import DataError
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import opened
from mfertool.model.leads import LEAD_CODES, LIMB_LEADS, ecg_lead
from mfertool.model.recording import Recording
from mfertool.plot.layouts import LAYOUT_NAMES
from mfertool.transforms import anonymize as anonymizing
from mfertool.transforms.derive import derive_leads
from mfertool.transforms.select import select


@click.command(
    "plot",
    short_help="Draw an ECG page or strip chart.",
    epilog=parameters.examples(
        "plot ecg.mwf ecg.pdf",
        "plot ecg.mwf ecg.png --layout cabrera",
        "plot monitor.mwf strip.svg --start 00:05:00 --duration 20 --channels II,ART",
    ),
)
@click.argument("source", type=parameters.PATH)
@click.argument("dest", type=click.Path(dir_okay=False), metavar="DEST.{png,svg,pdf}")
@click.option(
    "--layout",
    type=parameters.Named(LAYOUT_NAMES, "layout"),
    metavar="NAME",
    help=f"{', '.join(LAYOUT_NAMES)}.  [default: 3x4 for a 12-lead ECG, else strips]",
)
@parameters.selection_options
@parameters.anonymize_option
@parameters.salvage_option
@parameters.reading_options
@parameters.quiet_option
@parameters.force_option
def command(
    source: str,
    dest: str,
    layout: str | None,
    channels: tuple[str, ...] | None,
    start: str | None,
    duration: str | None,
    anonymize: bool,
    force: bool,
    **opening: Any,
) -> None:
    """Draw a recording on A4, with no display.

    A 12-lead ECG gets a millimetre grid at 25 mm/s and 10 mm/mV, with absent limb leads derived.
    Anything else gets stacked strips.
    """

    with (
        opened(source, **opening) as recording,
        terminal.ProgressBar(quiet=opening["quiet"]) as progress,
    ):
        if channels and _asks_for_absent_lead(recording, channels):
            with contextlib.suppress(DataError):
                recording = derive_leads(recording)
        recording = select(recording, channels, start, duration)
        if anonymize:
            recording = anonymizing.anonymize(recording)
        notes = api.save_plot(recording, dest, layout=layout, force=force, progress=progress)
    if not opening["quiet"]:
        for note in notes:
            terminal.tell("note", note)
        terminal.line(f"Wrote {dest}")


def _asks_for_absent_lead(recording: Recording, channels: tuple[str, ...]) -> bool:

    absent = {LEAD_CODES[lead] for lead in LIMB_LEADS} - {t.first.lead for t in recording.channels}
    return any(ecg_lead(label) in absent for label in channels)
