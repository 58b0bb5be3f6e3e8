"""Tell EDF and BDF from other content."""

from mfertool.codec.storage import SourceFile

SUFFIXES = (".edf", ".bdf")
BDF_VERSION = b"\xffBIOSEMI"


def recognize(file: SourceFile, head: bytes) -> str | None:
    if head.startswith(BDF_VERSION):
        return "bdf"
    named_so, count = file.path.suffix.lower() in SUFFIXES, _count(head[252:256])
    if head[:8].strip(b" \0") == b"0" and len(head) >= 8 and head[:1] != b"\0":
        return "edf" if named_so or count is not None else None
    return "edf" if count and _sizes_agree(file, head, count) else None


def _count(field: bytes) -> int | None:
    return int(digits) if (digits := field.strip(b" \0")).isdigit() else None


def _sizes_agree(file: SourceFile, head: bytes, signals: int) -> bool:
    """Some recorders put their own version where EDF's belongs."""
    size = 256 * (signals + 1)
    if _count(head[184:192]) != size:
        return False
    fields = file.peek(256 + 216 * signals, 8 * signals)
    samples = sum(_count(fields[at : at + 8]) or 0 for at in range(0, len(fields), 8))
    records, rest = divmod(file.size - size, 2 * samples or file.size)
    return records > 0 and not rest and _count(head[236:244]) in (None, 0, records)
