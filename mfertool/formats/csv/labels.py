"""Read a table of annotations, as `mfertool annotations` writes it or a spreadsheet saves it."""

import csv
import operator
from collections import defaultdict
from fractions import Fraction
from itertools import takewhile
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from mfertool.base.findings import FaultError, Findings
from mfertool.base.limits import MAX_PARTS
from mfertool.base.numbers import ZERO, common_measure, decimal_text
from mfertool.base.text import cell_text, guess_message, listed, series
from mfertool.codec.annotation_rows import COLUMNS, CellError, pattern_of, seconds_in, whole_in
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.csv import rules
from mfertool.formats.csv.layout import SUFFIXES, recognize
from mfertool.formats.csv.spelling import TIME_UNITS, Heading, heading_of
from mfertool.formats.csv.text import DELIMITERS, TableText, cells_of
from mfertool.model.annotation_table import NO_ANNOTATIONS, AnnotationTable, TableBuilder
from mfertool.model.recording import Recording

_OTHER_NAMES = {
    **dict.fromkeys(("onset", "start", "start time", "seconds"), "time"),
    **dict.fromkeys(("sample", "samples", "sample #", "sample index"), "sample"),
    **dict.fromkeys(("description", "label", "annotation", "trial type", "event"), "text"),
    **dict.fromkeys(("comment", "note", "aux", "aux note", "stage"), "text"),
}
_CONTENT = ("text", "symbol", "code", "value", "kind")


class _Header(NamedTuple):
    """`seconds` is what 1 stands for in the time and the duration; None for a count of samples."""

    line: int
    delimiter: str
    names: list[str]
    seconds: dict[str, Fraction | None]
    is_foreign: bool  # not as mfertool writes it, so n/a is no text


def _names(cells: list[str]) -> tuple[list[str], dict[str, Fraction | None]]:
    """Our name for each column. Of two that stand for one, the first is taken."""
    headings, seconds = [heading_of(cell.lower().replace("_", " ")) for cell in cells], {}
    for n, (label, unit) in enumerate(headings):
        if (words := label.rpartition(" "))[0] and words[2] in TIME_UNITS and not unit:
            headings[n] = Heading(words[0], words[2])
    names = [
        label if unit in ("", *TIME_UNITS) else f"{label} ({unit})" for label, unit in headings
    ]
    # Beside an onset, a value is the number of a marker, and no measurement.
    others = _OTHER_NAMES | ({"value": "text"} if "onset" in names and "unit" not in names else {})
    for n in sorted(range(len(names)), key=lambda n: names[n] == "value"):
        if names[n] in others and others[names[n]] not in names:
            names[n] = others[names[n]]
        elif names[n] == "value" and "value" in others:
            names[n] = "value (beside an onset)"
    for name, (_, unit) in zip(names, headings, strict=True):
        if name in ("time", "duration") and TIME_UNITS.get(unit, 1) != 1:
            seconds[name] = TIME_UNITS[unit]
    if "sample" in names and "time" not in names:
        names[names.index("sample")] = "time"
        return names, {"duration": None, **seconds, "time": None}
    return names, dict(seconds)


def _header(text: TableText) -> _Header | None:
    for number, line in enumerate(text.head[:50], 1):
        for mark in DELIMITERS:
            names, seconds = _names(cells := cells_of(line, mark))
            if "time" in names and any(name in names for name in _CONTENT):
                return _Header(number, mark, names, seconds, "kind" not in cells)
    return None


def _what_is_lacking(text: TableText) -> str:
    names = {
        name for line in text.head[:50] for m in DELIMITERS for name in _names(cells_of(line, m))[0]
    }
    needs = [] if "time" in names else ["a column headed time, onset or sample"]
    if needs == [] or names.isdisjoint(_CONTENT):
        needs.append(f"a column headed {series(_CONTENT, 'or')}")
    return f"as a table of annotations, it lacks {', and '.join(needs)}. Head its columns so"


def read_annotations(
    path: Path, recording: Recording, options: ReadOptions, findings: Findings
) -> Recording | None:
    """Of a table of several sources, the rows of this recording."""
    text = TableText(file := SourceFile(path), options.encoding)
    if (header := _header(text)) is None:
        if path.suffix.lower() not in SUFFIXES and not recognize(file, file.peek(0, 4096)):
            return None
        findings.add(rules.BAD_CELL, None, _what_is_lacking(text))
        return Recording(())
    if text.guess:
        findings.add(rules.GUESSED, None, guess_message(text.guess))
    if unknown := listed(name for name in header.names if name not in (*COLUMNS, "source", "")):
        findings.add(
            rules.UNUSED_COLUMN,
            None,
            f"the columns {unknown} have no meaning here, and are left out",
        )
    tables: dict[int, AnnotationTable] = {}
    try:
        tables = _tables(text, header, recording)
    except FaultError as fault:
        fault.report(findings)
    first, *parts = (
        Recording(
            (), recording.start, annotations=tables.get(number, NO_ANNOTATIONS), findings=findings
        )
        for number in range(1, max(tables, default=1) + 1)
    )
    return first.changed(parts=tuple(parts))


def _tables(text: TableText, header: _Header, recording: Recording) -> dict[int, AnnotationTable]:
    rates = sorted({track.rate for track in recording.channels}, reverse=True)
    skipped, mark, names = header[:3]
    # WFDB counts frames, and other programs the samples of the fastest channel.
    rate = common_measure(rates) if recording.format == "wfdb" else max(rates, default=ZERO)
    if not rate and None in header.seconds.values():
        raise FaultError(rules.BAD_CELL, None, "it counts samples, and the recording has no rate")
    scales = {names.index(n): each or 1 / rate for n, each in header.seconds.items() if n in names}
    rows = csv.reader(
        (f"{line}\n" for _, lines in text.pieces(skipped) for line in lines),
        delimiter=mark,
        strict=True,
        # A text may begin with a space, so only a header that is padded says that cells are.
        skipinitialspace=f"{mark} " in text.head[skipped - 1],
    )
    builders: dict[tuple[str, int], TableBuilder] = defaultdict(TableBuilder)
    known: dict[tuple[str, ...], tuple[TableBuilder, int]] = {}
    at = names.index("time")
    try:
        for row in rows:
            if not any(cell.strip() for cell in row):
                continue
            if any(cell.strip() for cell in row[len(names) :]):
                raise csv.Error(f"it has more than the {len(names)} cells of the header")
            row += [""] * (len(names) - len(row))
            if header.is_foreign:
                row = ["" if cell.strip() == "n/a" else cell for cell in row]
            for column, scale in scales.items():
                amount = seconds_in(names[column], row[column], ())
                row[column] = "" if amount is None else decimal_text(amount * scale, 15)
            time, rest = seconds_in("time", row[at], rates), (*row[:at], *row[at + 1 :])
            if found := known.get(rest):
                found[0].repeat(*((0, 0) if time is None else time.as_integer_ratio()), found[1])
                continue
            cells = dict(zip(names, map(cell_text, row), strict=False))
            part = whole_in("part", cells.get("part", "").strip() or "1", 1, MAX_PARTS)
            builder = builders[cells.get("source", ""), part]
            known[rest] = builder, builder.add(pattern_of(cells, rates).at(time))
    except (CellError, csv.Error) as error:
        line = f"line {skipped + rows.line_num}"
        message = f"{line} is no row of the table: {error}"
        if isinstance(error, CellError):
            message = (
                f"{line}, column {names.index(error.column) + 1} ({error.column}) is expected as "
                f"{error.expected}"
            )
        raise FaultError(rules.BAD_CELL, None, message) from None
    own = _own_source({source for source, _ in builders}, recording)
    return {part: builder.table() for (source, part), builder in builders.items() if source == own}


def _own_source(sources: set[str], recording: Recording) -> str | None:
    """The one with the longest end in common with the recording's path."""
    if sources <= {""} or not recording.files:
        return min(sources, default=None)
    own = recording.files[0].absolute().parts[::-1]
    shared = {
        source: sum(takewhile(bool, map(operator.eq, own, PureWindowsPath(source).parts[::-1])))
        for source in sources
    }
    most = max(shared.values())
    best = [source for source in sources if shared[source] == most > 0]
    if len(best) > 1:
        raise FaultError(
            rules.BAD_CELL,
            None,
            f"the sources {listed(sorted(best))} may each be this recording; keep the rows of one",
        )
    return best[0] if best else None
