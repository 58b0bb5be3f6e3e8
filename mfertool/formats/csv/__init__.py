"""CSV: a time column, then a column for each channel in physical units.

Others use `FORMAT` alone.
"""

from mfertool.formats.interface import Codec, Format, Output


def _load() -> Codec:
    from mfertool.formats.csv import writer

    return Codec(read=lambda *_: None, dump=lambda *_: iter(()), write=writer.write, rules=())


FORMAT = Format(
    outputs={"csv": Output("csv", ".csv")},
    extensions={".csv": "csv"},
    expected=(),
    recognize=lambda file, head: None,
    load=_load,
    streams="flowing",
    judge="csv",
    reversible=False,
)
