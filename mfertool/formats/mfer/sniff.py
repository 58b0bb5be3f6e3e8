"""Tell MFER from other content. Its preamble is optional, so the first elements must make sense."""

import re
from itertools import islice

from mfertool.base.findings import Findings
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer.elements import Walk
from mfertool.formats.mfer.tags import FIRST_PRIVATE_TAG, TAGS, Tag

# Tags whose few possible lengths make them unlikely in text or in other binary files.
_TELLING = frozenset(
    (Tag.BLE, Tag.BLK, Tag.CHN, Tag.SEQ, Tag.DTP, Tag.IVL, Tag.SEN, Tag.TIM, Tag.PNT)
)
_TELLING_START = b"(?=[%s][\1-\13])" % re.escape(bytes(sorted(_TELLING)))
_LOOK_AHEAD, _DAMAGED_BYTES = 256, 512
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
            if tag in _TELLING:
                telling += 1
        elif element.length and tag < FIRST_PRIVATE_TAG:
            odd += 1
        if odd > 2 + telling:
            return False
        if telling >= 3 + odd:
            return True
    if frames:
        return not odd and not findings.items
    return telling > odd and (named_so or telling >= 2)


def resembles(file: SourceFile, head: bytes) -> str | None:
    """Whether sound definitions, and then waveform data, follow some bytes that are not."""
    for found in re.finditer(_TELLING_START, head[:_DAMAGED_BYTES]):
        at, telling = found.start(), set[int]()
        while at + 6 < len(head) and (head[at] in TAGS or head[at] >= FIRST_PRIVATE_TAG):
            tag, at = head[at], at + (2 if head[at] == Tag.ATT else 1)
            length, at = (0, at) if tag == Tag.ZRO else (head[at], at + 1)
            if length > 0x80:
                length, at = int.from_bytes(head[at : at + length - 0x80]), at + length - 0x80
            if tag in _TELLING and length not in TAGS[tag].lengths:
                break
            telling |= _TELLING & {tag}
            length = 0 if length == 0x80 and tag == Tag.ATT else length
            is_whole_frame = tag == Tag.WAV and length > 16 and at + length <= file.size
            if len(telling) >= (2 if is_whole_frame else 5):
                return (
                    f"It looks like MFER that is damaged before byte {found.start()}; get a sound "
                    "copy"
                )
            at += length
    return None
