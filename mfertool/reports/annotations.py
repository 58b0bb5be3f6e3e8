"""A recording's annotations as the lines of a table: CSV, or JSON Lines."""

import json
from collections.abc import Iterator
from fractions import Fraction

from mfertool.base.numbers import decimal_text
from mfertool.base.text import csv_cell
from mfertool.codec.annotation_rows import COLUMNS, Number, row_of
from mfertool.model.recording import Recording


def csv_header(*, with_source: bool) -> str:
    return ",".join(["source", *COLUMNS] if with_source else COLUMNS)


def _csv_cell(value: str | int | None) -> str:
    if value is None:
        return ""
    return str(value) if isinstance(value, Number | int) else csv_cell(value)


def _json_value(value: str | int | None) -> object:
    return float(value) if isinstance(value, Number) else value


def lines_of(recording: Recording, source: str | None, *, as_json: bool) -> Iterator[str]:
    """Each part's annotations in order of time. All but the time is encoded once for each kind."""
    before = "" if source is None else f"{csv_cell(source)},"
    if as_json:
        before = "{" + ("" if source is None else f'"source": {json.dumps(source)}, ') + '"time": '
    for part, each in enumerate((recording, *recording.parts), 1):
        table, tails = each.annotation_table.in_order(), []
        for pattern in table.patterns:
            row = row_of(pattern, part)
            del row["time"]
            if as_json:
                tails.append(
                    ", "
                    + json.dumps({k: _json_value(v) for k, v in row.items()})[1:].replace(
                        "\x7f", r"\u007f"
                    )
                )
            else:
                tails.append("," + ",".join(map(_csv_cell, row.values())))
        for top, bottom, number in table.rows():
            if as_json:
                time = repr(top / bottom) if bottom else "null"
            else:
                time = decimal_text(Fraction(top, bottom)) if bottom else ""
            yield before + time + tails[number]
