"""HL7 annotated ECG, read only: series of leads as decimal digits, and nested annotations.

Others use `FORMAT` alone.
"""

from mfertool.codec.xml_text import root_name
from mfertool.formats.interface import Codec, Format

_ROOTS = ("AnnotatedECG",)


def _load() -> Codec:
    from mfertool.formats.aecg import reader, rules

    return Codec(read=reader.READER.read, dump=reader.READER.dump, rules=rules.ALL)


FORMAT = Format(
    name="HL7 aECG",
    recognize=lambda file, head: "aecg" if root_name(file, head) in _ROOTS else None,
    load=_load,
    has_signature=True,
    dump_name_width=60,
)
