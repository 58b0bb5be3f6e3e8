"""Philips Sierra ECG XML, read only: a resting ECG in XLI compression, and its beats.

Others use `FORMAT` alone.
"""

from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import BASE64, foreign_root, holds, root_name
from mfertool.formats.interface import Codec, Format

_ROOTS = ("restingecgdata",)


def _resembles(file: SourceFile, head: bytes) -> str | None:
    return foreign_root("Philips XML") if holds(file, head, "parsedwaveforms", BASE64) else None


def _load() -> Codec:
    from mfertool.formats.philips import reader, rules

    return Codec(read=reader.READER.read, dump=reader.READER.dump, rules=rules.ALL)


FORMAT = Format(
    name="Philips XML",
    recognize=lambda file, head: "philips" if root_name(file, head) in _ROOTS else None,
    load=_load,
    resembles=_resembles,
    has_signature=True,
    dump_name_width=40,
)
