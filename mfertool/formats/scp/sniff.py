"""Tell SCP-ECG from other content. Not every maker writes its mark, and `.scp` is also a script."""

import binascii

from mfertool.codec.storage import SourceFile

MARK = b"SCPECG"
_LARGEST_UNMARKED = 1 << 24


def recognize(file: SourceFile, head: bytes) -> str | None:
    if len(head) < 22 or head[8:10] != b"\0\0":
        return None
    # The first pointer is to section 0 itself, which tells even a file that is cut short.
    points_home = head[22:32] == b"\0\0" + head[10:14] + b"\7\0\0\0" and any(head[10:14])
    known = head[16:22] == MARK or points_home or _has_its_crc(file, head)
    return "scp" if known or (_named_so(file) and is_big_endian(file, head)) else None


def _has_its_crc(file: SourceFile, head: bytes) -> bool:
    if int.from_bytes(head[2:6], "little") != file.size or file.size > _LARGEST_UNMARKED:
        return False
    return binascii.crc_hqx(file.peek(2, file.size), 0xFFFF) == int.from_bytes(head[:2], "little")


def is_big_endian(file: SourceFile, head: bytes) -> bool:
    """Going by the length of section 0, which is small."""
    return 26 <= int.from_bytes(head[10:14], "big") <= min(file.size, 0xFFFF)


def _named_so(file: SourceFile) -> bool:
    return file.path.suffix.lower() == ".scp"


def resembles(file: SourceFile, head: bytes) -> str | None:
    if head[16:22] == MARK or (_named_so(file) and b"\0\0" in head):
        return "It looks like SCP-ECG that is damaged, or a maker's own layout; export it anew"
    return None
