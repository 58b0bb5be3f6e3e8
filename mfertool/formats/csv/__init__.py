"""CSV: a time column, then a column for each channel in physical units; and tables of annotations.

Others use `FORMAT` alone.
"""

from typing import TYPE_CHECKING

from mfertool.base.deferred import Deferred
from mfertool.base.findings import rules_in
from mfertool.formats.interface import Codec, Format, Output

if TYPE_CHECKING:
    from mfertool.formats.csv import layout
else:
    layout = Deferred("formats.csv.layout")


def _load() -> Codec:
    from mfertool.formats.csv import labels, reader, rules, writer

    return Codec(
        read=reader.read,
        dump=reader.dump,
        write=writer.write,
        rules=rules_in(rules),
        read_annotations=labels.read_annotations,
    )


FORMAT = Format(
    outputs={"csv": Output("csv", ".csv")},
    extensions={".csv": "csv"},
    expected=(),
    recognize=lambda file, head: layout.recognize(file, head),
    load=_load,
    evident=lambda file, options: layout.evident(file, options),
    streams="flowing",
    judge="csv",
    reversible=False,
)
