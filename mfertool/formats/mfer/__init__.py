"""MFER (ISO 22077): elements, the definitions in force, and the frames that they describe.

Others use `FORMAT` alone.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from mfertool.base.findings import rules_in
from mfertool.formats.interface import Codec, Format, Output, Writer, Writing
from mfertool.formats.mfer import rules, sniff

if TYPE_CHECKING:
    from mfertool.codec.statement import Statement


def _conformance(path: Path, encoding: str | None) -> "Statement":
    from mfertool.formats.mfer import conformance

    return conformance.conformance_statement(path, encoding)


def _load() -> Codec:
    from mfertool.formats.mfer import dump, reader

    return Codec(
        read=reader.read,
        dump=dump.dump,
        rules=rules_in(rules),
        conformance=_conformance,
    )


def _load_writer() -> Writer:
    from mfertool.formats.mfer import writer

    return Writer(writer.write)


FORMAT = Format(
    name="MFER",
    expected=sniff.SUFFIXES,
    recognize=sniff.recognize,
    load=_load,
    resembles=sniff.resembles,
    dump_name_width=12,
    writing=Writing(
        outputs={"mfer": Output("mfer", ".mwf")},
        extensions={".mwf": "mfer", ".mfer": "mfer"},
        load=_load_writer,
        streams="finished",
        parts="on request",
    ),
)
