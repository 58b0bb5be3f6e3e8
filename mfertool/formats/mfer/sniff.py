"""Tell MFER from other content. Its preamble is optional, so the first elements must make sense."""

from itertools import islice

from mfertool.base.findings import Findings
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer.elements import Walk
from mfertool.formats.mfer.tags import FIRST_PRIVATE_TAG, TAGS, Tag

# Tags whose few possible lengths make them unlikely in text or in other binary files.
_TELLING = frozenset(
    (Tag.BLE, Tag.BLK, Tag.CHN, Tag.SEQ, Tag.DTP, Tag.IVL, Tag.SEN, Tag.TIM, Tag.PNT)
)
_LOOK_AHEAD = 256
SUFFIXES = (".mwf", ".mfer", ".mfr")


def recognize(file: SourceFile, head: bytes) -> str | None:
    return "mfer" if _is_mfer(file, head, file.path.suffix.lower() in SUFFIXES) else None


def _is_mfer(file: SourceFile, head: bytes, named_so: bool) -> bool:
    if head[:1] == b"@" and head[2:6].upper().startswith((b"MFR", b"MFER", b"MWF")):
        return head[1] == 32 or named_so or not head[:64].isascii() or b"\0" in head
    findings = Findings()
    telling = odd = frames = 0
    for element in islice(Walk(file, findings), _LOOK_AHEAD):
        tag = element.tag
        if tag == Tag.WAV:
            if telling >= 2 or (telling and not odd):
                return True
            frames += 1
        elif tag in TAGS and (element.length or 0) in TAGS[tag].lengths:
            telling += tag in _TELLING
        elif element.length and tag < FIRST_PRIVATE_TAG:
            odd += 1
        if odd > 2 + telling:
            return False
        if telling >= 3 + odd:
            return True
    if frames:
        return not odd and not findings.items
    return telling > odd and (named_so or telling >= 2)
