"""HL7 annotated ECG, read only: series of leads as decimal digits, and nested annotations.

Others use `FORMAT` alone.
"""

from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import foreign_root, holds, opening_text, root_name
from mfertool.formats.interface import Codec, Format

_ROOTS = ("AnnotatedECG",)


def _resembles(file: SourceFile, head: bytes) -> str | None:
    """Other makers' own XML, whose software also exports aECG, or aECG within other XML."""
    if holds(file, head, "digits", r"(?:[+-]?\d++\s++){3}"):
        return foreign_root("HL7 aECG")
    root = root_name(file, head)
    mortara = root == "ECG" and "ACQUISITION_TIME" in opening_text(head)
    maker = "Mortara" if mortara else "Schiller" if root == "SchillerEDI" else None
    return maker and f"It is {maker}'s own XML, which is not read; export it as HL7 aECG or DICOM"


def _load() -> Codec:
    from mfertool.formats.aecg import reader, rules

    return Codec(read=reader.READER.read, dump=reader.READER.dump, rules=rules.ALL)


FORMAT = Format(
    name="HL7 aECG",
    recognize=lambda file, head: "aecg" if root_name(file, head) in _ROOTS else None,
    load=_load,
    resembles=_resembles,
    has_signature=True,
    dump_name_width=60,
)
