"""CSV: a time column, then a column for each channel in physical units; and tables of annotations.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.formats.csv import layout
from mfertool.formats.interface import Codec, Format, Output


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
    recognize=layout.recognize,
    load=_load,
    evident=layout.evident,
    streams="flowing",
    judge="csv",
    reversible=False,
)
