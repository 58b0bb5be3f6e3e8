"""WFDB records: a header, its signal files and segments, and annotation files beside it.

Others use `FORMAT`, and `in_memory` for the wfdb package's own objects.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mfertool.base.findings import rules_in
from mfertool.codec.annotators import may_be_annotations
from mfertool.codec.reading import ReadOptions
from mfertool.formats.interface import Codec, Files, Format, NameRule, Output, Writer, Writing
from mfertool.formats.wfdb import lines
from mfertool.model.recording import Recording

_NUMBERS = (8, 16, 24, 32, 61, 80, 160, 212, 310, 311, 508, 516, 524)


def _load() -> Codec:
    from mfertool.formats.wfdb import dump, reader, rules

    return Codec(
        read=reader.read,
        dump=dump.dump,
        rules=rules_in(rules),
        check_samples=reader.check_samples,
        claims=reader.claims,
        read_annotations=reader.read_lone_annotations,
    )


def _load_writer() -> Writer:
    from mfertool.formats.wfdb import writer

    return Writer(writer.write, holds=writer.holds)


def _members(path: Path, options: ReadOptions) -> set[str]:
    from mfertool.formats.wfdb import files

    return files.member_names(path, options)


def _companions(path: Path, options: ReadOptions) -> set[str]:
    from mfertool.formats.wfdb import files

    return files.companion_names(path, options)


class InMemory(NamedTuple):
    record_fields: Callable[[Recording, str], dict[str, Any]]
    annotation_bytes: Callable[[Recording], dict[str, bytes]]
    read_record: Callable[[Any, Sequence[Any]], Recording]


def in_memory() -> InMemory:
    from mfertool.formats.wfdb import objects

    return InMemory(objects.record_fields, objects.annotation_bytes, objects.read_record)


FORMAT = Format(
    name="WFDB",
    called=("a WFDB header",),
    expected=(".hea",),
    recognize=lines.recognize,
    load=_load,
    resembles=lines.resembles,
    files=Files(
        members=_members,
        companions=_companions,
        reads_along=may_be_annotations,
        implied_suffix=".hea",
        further_stems=r"layout|(seg|sig)\d+",
        further_suffixes=(".dat", ".atr"),
    ),
    writing=Writing(
        outputs={
            "wfdb": Output("wfdb", ".hea", (16, 24, 32)),
            **{f"wfdb-{number}": Output("wfdb", ".hea", (number,)) for number in _NUMBERS},
            "wfdb-flac": Output("wfdb", ".hea", (516, 524)),
        },
        extensions={".hea": "wfdb", "": "wfdb"},
        load=_load_writer,
        names=NameRule(
            "A-Za-z0-9_-",
            lines.LONGEST_NAME,
            "A WFDB record name takes 1 to 50 ASCII letters, digits, _ and -",
        ),
        judge="wfdb",
        events_alone=True,
    ),
)
