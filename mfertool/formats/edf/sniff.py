"""Tell EDF and BDF from other content."""

from mfertool.codec.storage import SourceFile

SUFFIXES = (".edf", ".bdf")
BDF_VERSION = b"\xffBIOSEMI"


def recognize(file: SourceFile, head: bytes) -> str | None:
    if head.startswith(BDF_VERSION):
        return "bdf"
    if head[:8].strip(b" \0") != b"0" or len(head) < 8 or head[:1] == b"\0":
        return None
    named_so = file.path.suffix.lower() in SUFFIXES
    return "edf" if named_so or head[252:256].strip(b" \0").isdigit() else None
