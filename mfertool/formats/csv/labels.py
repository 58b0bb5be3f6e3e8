"""Read a table of annotations, as `mfertool annotations` writes it or a spreadsheet saves it."""

import csv
import operator
import re
from collections import defaultdict
from itertools import takewhile
from pathlib import Path, PureWindowsPath

from mfertool.base.findings import FaultError, Findings
from mfertool.base.limits import MAX_PARTS
from mfertool.base.text import cell_text, guess_message, listed
from mfertool.codec.annotation_rows import COLUMNS, CellError, pattern_of, seconds_in, whole_in
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.csv import rules
from mfertool.formats.csv.text import DELIMITERS, TableText, cells_of
from mfertool.model.annotation_table import NO_ANNOTATIONS, AnnotationTable, TableBuilder
from mfertool.model.recording import Recording

_OTHER_NAMES = {"onset": "time", "description": "text", "label": "text", "annotation": "text"}
_CONTENT = {"kind", "text", "symbol", "code", "value"}


def _header(text: TableText) -> tuple[int, str, list[str]] | None:
    """The number of the header's line, the delimiter, and the names of the columns."""
    for number, line in enumerate(text.head[:50], 1):
        for mark in DELIMITERS:
            names = [re.sub(r" *[(\[]s[)\]]$", "", cell.lower()) for cell in cells_of(line, mark)]
            names = [
                name if _OTHER_NAMES.get(name) in names else _OTHER_NAMES.get(name, name)
                for name in names
            ]
            if "time" in names and _CONTENT.intersection(names):
                return number, mark, names
    return None


def read_annotations(
    path: Path, recording: Recording, options: ReadOptions, findings: Findings
) -> Recording | None:
    """Of a table of several sources, the rows of this recording."""
    text = TableText(SourceFile(path), options.encoding)
    if (header := _header(text)) is None:
        return None
    if text.guess:
        findings.add(rules.GUESSED, None, guess_message(text.guess))
    if unknown := listed(name for name in header[2] if name not in (*COLUMNS, "source", "")):
        findings.add(
            rules.GUESSED, None, f"the columns {unknown} have no meaning here, and are left out"
        )
    tables: dict[int, AnnotationTable] = {}
    try:
        tables = _tables(text, *header, recording)
    except FaultError as fault:
        fault.report(findings)
    first, *parts = (
        Recording(
            (), recording.start, annotations=tables.get(number, NO_ANNOTATIONS), findings=findings
        )
        for number in range(1, max(tables, default=1) + 1)
    )
    return first.changed(parts=tuple(parts))


def _tables(
    text: TableText, skipped: int, mark: str, names: list[str], recording: Recording
) -> dict[int, AnnotationTable]:
    rates = sorted({track.rate for track in recording.channels}, reverse=True)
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
