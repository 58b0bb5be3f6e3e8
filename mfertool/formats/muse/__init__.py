"""GE MUSE XML, read only: a resting ECG and its median beat, each lead in Base64.

Others use `FORMAT` alone.
"""

from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import BASE64, foreign_root, holds, root_name
from mfertool.formats.interface import Codec, Format

# The others are sister formats, which are taken only to be refused by name.
_ROOTS = ("RestingECG", "CardiologyXML", "sapphire")


def _resembles(file: SourceFile, head: bytes) -> str | None:
    return foreign_root("GE MUSE XML") if holds(file, head, "WaveFormData", BASE64) else None


def _load() -> Codec:
    from mfertool.formats.muse import reader, rules

    return Codec(read=reader.READER.read, dump=reader.READER.dump, rules=rules.ALL)


FORMAT = Format(
    name="GE MUSE",
    recognize=lambda file, head: "muse" if root_name(file, head) in _ROOTS else None,
    load=_load,
    resembles=_resembles,
    has_signature=True,
    dump_name_width=36,
)
