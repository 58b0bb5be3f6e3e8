"""CSV: a time column, then a column for each channel in physical units; and tables of annotations.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.interface import Codec, Format, Output, Writer, Writing


def _recognize(file: SourceFile, head: bytes) -> str | None:
    from mfertool.formats.csv import layout

    return layout.recognize(file, head)


def _evident(file: SourceFile, options: ReadOptions) -> bool:
    from mfertool.formats.csv import layout

    return layout.evident(file, options)


def _fits_with_a_rate(file: SourceFile) -> bool:
    from mfertool.formats.csv import layout

    return layout.is_table(file)


def _load() -> Codec:
    from mfertool.formats.csv import labels, reader, rules

    return Codec(
        reader.read, reader.dump, rules_in(rules), read_annotations=labels.read_annotations
    )


def _load_writer() -> Writer:
    from mfertool.formats.csv import writer

    return Writer(writer.write)


FORMAT = Format(
    name="CSV",
    called=("a CSV table of numbers",),
    recognize=_recognize,
    load=_load,
    evident=_evident,
    fits_with_a_rate=_fits_with_a_rate,
    is_table=True,
    writing=Writing(
        outputs={"csv": Output("csv", ".csv")},
        extensions={".csv": "csv"},
        load=_load_writer,
        streams="flowing",
        judge="csv",
        reversible=False,
    ),
)
