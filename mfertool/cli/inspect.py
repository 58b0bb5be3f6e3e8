"""mfertool inspect"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from mfertool.base.errors import MfertoolError, UsageError, naming
from mfertool.base.messages import Message, texts
from mfertool.base.numbers import clock_text
from mfertool.base.text import counted, listed
from mfertool.cli import parameters, terminal
from mfertool.cli.inputs import STANDARD_STREAM, each_source, readable
from mfertool.conversion.known import Known, known_of, withdrawn
from mfertool.conversion.options import Options, SourceKeywords
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import TARGETS
from mfertool.model.recording import Recording
from mfertool.reports.summary import AnnotationSummary, ChannelSummary, Summary, summarize

if TYPE_CHECKING:
    from mfertool.codec.statement import Statement

_KEYS = ("format", "start", "duration", "device", "patient", "channels")
_LISTED_ANNOTATIONS = 20
_NUMBERS = ("#", "Rate", "Step", "Samples", "Minimum", "Maximum", "Missing", "Time", "Lasts")


@click.command(
    "inspect",
    short_help="Summarize recordings and their channels.",
    epilog=parameters.examples(
        "inspect ecg.mwf",
        "inspect ecg.mwf --stats",
        "inspect archive/ --csv > patients.csv",
        "inspect archive/ --json | jq -r .device",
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
@click.option(
    "--csv",
    "as_csv",
    is_flag=True,
    help="Print a catalogue, with a row for each recording. convert --patients takes it back.",
)
@parameters.side_files_option
@parameters.jobs_option
@parameters.salvage_option
@parameters.reading_options
@parameters.json_option
@parameters.quiet_option
def command(
    paths: tuple[str, ...],
    stats: bool,
    conformance: bool,
    as_csv: bool,
    side_files: bool,
    jobs: int | None,
    as_json: bool,
    quiet: bool,
    **reading: Unpack[SourceKeywords],
) -> None:
    """Summarize recordings of any format.

    Folders are searched, and - is standard input.
    """
    status, shown, options = 0, False, Options(side_files=side_files, **reading)
    if as_csv:
        if as_json or stats or conformance or STANDARD_STREAM in paths:
            raise click.UsageError(
                "--csv lists files, and takes no --json, --stats or --conformance."
            )
        sys.exit(_list(paths, options, jobs, quiet=quiet))
    for name, problem in each_source(paths):
        try:
            if problem:
                raise problem
            if left_out := withdrawn(Path(name), options):
                _tell(name, left_out.messages, quiet=quiet)
                continue
            with readable(name) as path, naming(path):
                recording = open_source(identify(path), options.reading)
                known = known_of(recording, options) if side_files else Known(recording)
                recording, said = known.recording, [*recording.findings.messages(), *known.said]
                summary = _summary(recording, stats=stats, quiet=quiet)
                statement = _statement(path, reading["encoding"]) if conformance else None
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
            terminal.json_line(_object(name, said, summary, statement))
            continue
        if shown:
            terminal.line()
        shown = True
        terminal.say(terminal.styled(name, "bold"))
        if statement:
            _show_conformance(statement)
        else:
            _show(summary)
        _tell(name, _warnings(said), quiet=quiet)
    sys.exit(status)


def _warnings(said: Sequence[Message]) -> list[Message]:
    return [message for message in said if message.severity == "warning"]


def _tell(name: str, said: Sequence[Message], *, quiet: bool) -> None:
    for message in () if quiet else said:
        terminal.tell(message.severity, f"{name}: {message}")


def _list(paths: Sequence[str], options: Options, jobs: int | None, *, quiet: bool) -> int:
    from mfertool.batch.catalogue import Entry, catalogue

    status = 0

    def tell(entry: Entry) -> None:
        nonlocal status
        status = max(status, entry.exit_code)
        if entry.error:
            terminal.tell("error", entry.error)
        _tell(entry.source, entry.said, quiet=quiet)

    for line in catalogue(each_source(paths), options, jobs, tell):
        sys.stdout.buffer.write(line.encode() + b"\n")  # UTF-8, whatever the locale
    sys.stdout.buffer.flush()
    return status


def _summary(recording: Recording, *, stats: bool, quiet: bool) -> Summary:
    summary = summarize(recording)
    if stats:
        from mfertool.reports.statistics import add_statistics

        with terminal.ProgressBar(quiet=quiet) as progress:
            add_statistics(recording, summary, progress)
    return summary


def _statement(path: Path, encoding: str | None) -> Statement:
    found = identify(path).format
    if not (found and found.codec.conformance):
        raise UsageError("--conformance is for MFER files. Use validate for this one.", path=path)
    return found.codec.conformance(path, encoding)


def _object(
    name: str, said: Sequence[Message], summary: Summary, statement: Statement | None
) -> dict[str, object]:
    return {
        "path": name,
        **summary,
        **({"conformance": statement} if statement else {}),
        "warnings": texts(_warnings(said)),
        "messages": [message.as_json() for message in said],
        "error": None,
    }


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.7g}"


def _duration(seconds: float) -> str:
    return f"{seconds:.10g} s ({clock_text(seconds)})" if seconds >= 60 else f"{seconds:.10g} s"


def _show(summary: Summary) -> None:
    patient, gaps = summary["patient"], summary["gaps"]
    forms = [
        ("{}", patient["name"]),
        ("ID {}", patient["id"]),
        ("sex {}", patient["sex"]),
        ("age {}", patient["age"]),
        ("{} days", patient["age_days"]),
        ("born {}", patient["birth_date"]),
        ("{}", patient["remarks"]),
    ]
    kinds = filter(None, ((summary["format"] or "").upper(), summary["waveform_class"]))
    start = summary["start"] or summary["time_of_day"] or "not stated"
    in_gaps = _duration(sum(gap["duration"] for gap in gaps))
    known = (form.format(value) for form, value in forms if value is not None)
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


def _misfits(summary: Summary) -> str | None:
    if "exact_targets" not in summary or not summary["channels"]:
        return None
    names = [name for name in TARGETS if name not in summary["exact_targets"]]
    return (
        f"{', '.join(names)}; every other format holds it exactly"
        if names
        else "nothing: every format holds it exactly"
    )


def _show_content(summary: Summary) -> None:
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


def _annotation_row(annotation: AnnotationSummary) -> list[str]:
    kind, text = annotation["kind"], annotation["text"]
    times = (annotation["time"], annotation["duration"])
    words = (annotation["name"], text.replace("^", " ") if kind == "measurement" else text)
    return [
        *("" if seconds is None else f"{seconds:.10g} s" for seconds in times),
        kind,
        annotation["channel"] or "",
        ": ".join(filter(None, words)),
    ]


def _channel_row(number: int, channel: ChannelSummary) -> list[str]:
    flags = {
        "status bits": channel["status"],
        "derived": channel["derived"],
        "step changes": channel["calibration_changes"],
        "uncalibrated": not channel["calibrated"],
    }
    notes = [text for text, holds in flags.items() if holds]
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


def _show_conformance(statement: Statement) -> None:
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
