"""mfertool inspect"""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from mfertool.base.errors import MfertoolError, UsageError
from mfertool.base.numbers import clock_text
from mfertool.base.text import counted, listed
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import each_source, readable
from mfertool.conversion.options import Options
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import TARGETS
from mfertool.reports.summary import summarize

_KEYS = ("format", "start", "duration", "device", "patient", "channels")
_LISTED_ANNOTATIONS = 20
_NUMBERS = ("#", "Rate", "Step", "Samples", "Minimum", "Maximum", "Missing", "Time", "Lasts")


@click.command(
    "inspect",
    short_help="Summarize recordings and their channels.",
    epilog=parameters.examples(
        "inspect ecg.mwf", "inspect ecg.mwf --stats", "inspect archive/ --json | jq -r .device"
    ),
)
@click.argument("paths", nargs=-1, required=True, type=parameters.PATH, metavar="PATH...")
@click.option(
    "--stats",
    is_flag=True,
    help="Read every sample: ranges, missing samples, and which formats cannot hold them exactly.",
)
@click.option(
    "--conformance",
    is_flag=True,
    help="Fill in the MFER conformance statement (ISO 22077-1, Annex A).",
)
@parameters.salvage_option
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
def command(
    paths: tuple[str, ...],
    stats: bool,
    conformance: bool,
    as_json: bool,
    quiet: bool,
    **reading: Any,
) -> None:
    """Summarize recordings of any format.

    Folders are searched, and - is standard input.
    """
    status, shown = 0, False
    for name, problem in each_source(paths):
        try:
            if problem:
                raise problem
            with readable(name) as path:
                summary = {"path": name, **_summary(path, stats, conformance, quiet, reading)}
        except MfertoolError as error:
            status = max(status, error.exit_code)
            terminal.tell("error", str(error))
            if as_json:
                terminal.json_line(
                    {
                        "path": name,
                        **dict.fromkeys(_KEYS),
                        "warnings": [],
                        "messages": [],
                        "error": str(error),
                    }
                )
            continue
        if as_json:
            terminal.json_line(summary)
            continue
        if shown:
            terminal.line()
        shown = True
        terminal.say(terminal.styled(name, "bold"))
        if conformance:
            _show_conformance(summary["conformance"])
        else:
            _show(summary)
        for warning in () if quiet else summary["warnings"]:
            terminal.tell("warning", f"{name}: {warning}")
    sys.exit(status)


def _summary(
    path: Path, stats: bool, conformance: bool, quiet: bool, reading: dict[str, Any]
) -> dict[str, Any]:

    recording = open_source(identify(path), Options(**reading).reading)
    summary = summarize(recording)
    if stats:
        from mfertool.reports import statistics

        with terminal.ProgressBar(quiet=quiet) as progress:
            statistics.add_statistics(recording, summary, progress)
    if conformance:
        found = identify(path).format
        if not (found and found.codec.conformance):
            raise UsageError(
                "--conformance is for MFER files. Use validate for this one.", path=path
            )
        summary["conformance"] = found.codec.conformance(path, reading["encoding"])
    said = [message.as_json() for message in recording.findings.messages()]
    return summary | {"warnings": recording.warnings, "messages": said, "error": None}


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.7g}"


def _duration(seconds: float) -> str:
    return f"{seconds:.10g} s" + f" ({clock_text(seconds)})" * (seconds >= 60)


def _show(summary: dict[str, Any]) -> None:
    patient, gaps = summary["patient"], summary["gaps"]
    forms = {
        "name": "{}",
        "id": "ID {}",
        "sex": "sex {}",
        "age": "age {}",
        "age_days": "{} days",
        "birth_date": "born {}",
        "remarks": "{}",
    }
    kinds = filter(None, (summary["format"].upper(), summary["waveform_class"]))
    start = summary["start"] or summary["time_of_day"] or "not stated"
    in_gaps = _duration(sum(gap["duration"] for gap in gaps))
    known = (form.format(patient[key]) for key, form in forms.items() if patient[key] is not None)
    filters = (text for channel in summary["channels"] for text in channel["filters"])
    terminal.facts(
        [
            ("Format", ", ".join(kinds)),
            ("Start", start.replace("T", " ")),
            ("Duration", _duration(summary["duration"])),
            ("Gaps", f"{len(gaps):,}, of {in_gaps} in all" if gaps else None),
            ("Device", summary["device"]),
            ("Patient", ", ".join(known)),
            ("Study", summary["study_id"]),
            ("Technician", summary["technician"]),
            ("Remarks", summary["remarks"]),
            ("Filters", listed(filters)),
            ("Other tags", listed(element["tag"] for element in summary["other_elements"])),
            ("Does not fit", _misfits(summary)),
        ]
    )
    _show_content(summary)
    for number, part in enumerate(summary["parts"], 2):
        terminal.line()
        kind = part["waveform_class"] or "unidentified"
        title = f"Part {number}: {kind}, {_duration(part['duration'])}"
        terminal.say("  ", terminal.styled(title, "bold"))
        _show_content(part)


def _misfits(summary: dict[str, Any]) -> str | None:
    if "exact_targets" not in summary or not summary["channels"]:
        return None
    names = [name for name in TARGETS if name not in summary["exact_targets"]]
    return (
        f"{', '.join(names)}; every other format holds it exactly"
        if names
        else "nothing: every format holds it exactly"
    )


def _show_content(summary: dict[str, Any]) -> None:
    if summary["channels"]:
        terminal.line()
        headings = (
            "#",
            "Label",
            "Rate",
            "Step",
            "Unit",
            "Samples",
            "Minimum",
            "Maximum",
            "Missing",
            "Notes",
        )
        rows = [_channel_row(n, channel) for n, channel in enumerate(summary["channels"], 1)]
        terminal.table(headings, rows, _NUMBERS)
    if not (annotations := summary["annotations"]):
        return
    terminal.line()
    in_order = sorted(annotations, key=lambda a: (a["time"] is not None, a["time"]))
    shown = in_order[:_LISTED_ANNOTATIONS]
    rows = list(map(_annotation_row, shown))
    terminal.table(("Time", "Lasts", "Kind", "Channel", "Annotation"), rows, _NUMBERS)
    if len(annotations) > len(shown):
        common = Counter(a["name"] or a["text"][:30] for a in annotations).most_common(6)
        tally = ", ".join(f"{count:,} {name}" for name, count in common)
        terminal.line(
            f"  {counted(len(annotations), 'annotation')} in all ({tally}); mfertool annotations "
            f"lists them"
        )


def _annotation_row(annotation: dict[str, Any]) -> list[str]:
    kind, text = annotation["kind"], annotation["text"]
    times = (annotation["time"], annotation["duration"])
    words = (annotation["name"], text.replace("^", " ") if kind == "measurement" else text)
    return [
        *("" if seconds is None else f"{seconds:.10g} s" for seconds in times),
        kind,
        annotation["channel"] or "",
        ": ".join(filter(None, words)),
    ]


def _channel_row(number: int, channel: dict[str, Any]) -> list[str]:
    flags = {"status": "status bits", "derived": "derived", "calibration_changes": "step changes"}
    notes = [text for key, text in flags.items() if channel[key]]
    notes += ["uncalibrated"] * (not channel["calibrated"])
    rate = (
        f"{_number(channel['rate'])} Hz"
        if channel["rate"]
        else f"per {_number(channel['spacing'])} m"
    )
    return [
        str(number),
        channel["label"],
        rate,
        _number(channel["resolution"]),
        channel["unit"] or "",
        f"{channel['samples']:,}",
        _number(channel.get("minimum")),
        _number(channel.get("maximum")),
        f"{channel['missing']:,}" if "missing" in channel else "",
        ", ".join(filter(None, [*notes, channel["description"]])),
    ]


def _show_conformance(statement: dict[str, Any]) -> None:
    terminal.line("  MFER conformance statement (ISO 22077-1, Annex A)")
    terminal.line()
    rows = {**statement, "tags": " ".join(statement["tags"]), "layouts": None}
    terminal.facts([(key.replace("_", " ").capitalize(), value) for key, value in rows.items()])
    for layout in statement["layouts"]:
        sequences = "by the data's length" if layout["sequences"] is None else layout["sequences"]
        terminal.line()
        terminal.line(
            f"  {layout['waveform']}: {counted(layout['frames'], 'frame')}, "
            f"block {layout['block']}, {counted(len(layout['channels']), 'channel')}, "
            f"sequences {sequences}"
        )
        cells = [[str(value) for value in channel.values()] for channel in layout["channels"]]
        terminal.table(("#", "Lead or waveform", "Condition", "Remarks"), cells, _NUMBERS)
