"""What an XML file's first bytes say, without a parser: its character set and its root."""

import codecs
import re
from functools import lru_cache

from mfertool.base.text import decode_undeclared, try_decode, unicode_form
from mfertool.codec.storage import SourceFile

_PROLOG_BYTES = 1 << 18
BASE64 = "[A-Za-z0-9+/]{16}"
# Not compiled here, since every run imports this and few meet XML.
_DECLARED = rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]{1,40})["']"""
_ROOT = (
    r"(?s)(?:\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^[>]|\[.*?\]\s*(?=>))*+>)*+"
    r"<(?:[\w.-]++:)?([\w.-]++)(?=[\s/>])"
)
# Files that declare the first of each pair are written in Microsoft's superset, the second.
_IN_THE_FIELD = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949"}
_ALIASES = {"windows-31j": "cp932", "x-sjis": "cp932", "x-euc-jp": "euc_jp", "unicode": "utf-16"}


def codec_named(name: str) -> str | None:
    """Python's codec for a character set in which markup is ASCII; None if it has none."""
    try:
        codec = codecs.lookup(_ALIASES.get(name.lower(), name)).name
        if codec.startswith(("utf-8", "utf-16", "utf-32")):
            return "utf-8"  # wide characters show in the first bytes, so it was saved anew
        if codec in ("idna", "utf-7") or "escape" in codec or b"<a>".decode(codec) != "<a>":
            return None
    except (LookupError, ValueError):
        return None
    return _IN_THE_FIELD.get(codec, codec)


def encoding_of(head: bytes, told: str | None) -> tuple[str | None, int]:
    """The codec, or None for an unknown one, and the length of the byte-order mark."""
    if form := unicode_form(head):
        return form
    declared = re.match(_DECLARED, head)
    return codec_named(told or (declared[1].decode() if declared else "utf-8")), 0


def instead_of_latin_1(raw: bytes) -> str | None:
    """Any bytes pass for Latin-1, but true text is never sound UTF-8 nor has controls past 7Fh."""
    if raw.isascii():
        return None
    if try_decode(raw, "utf-8"):
        return "UTF-8"
    if not re.search(rb"[\x80-\x9f]", raw):
        return None
    return "Shift_JIS" if decode_undeclared(raw)[1] == "Shift_JIS" else "Windows-1252"


def misdeclared(declared: str, guess: str) -> str:
    return f"text is not {declared}, and was read as {guess}; --encoding names the set"


def opening_text(data: bytes) -> str:
    """Good enough to read markup by, in any character set."""
    codec, mark = unicode_form(data) or ("latin-1", 0)
    return data[mark:].decode(codec, "ignore")


@lru_cache(maxsize=1)  # each format of XML asks in turn
def root_name(file: SourceFile, head: bytes) -> str | None:
    """The root's name without its prefix, even if what follows is damaged. None if not XML."""
    if b"<" not in head or not (text := opening_text(head)).lstrip().startswith("<"):
        return None
    found = re.match(_ROOT, text) or re.match(_ROOT, opening_text(file.peek(0, _PROLOG_BYTES)))
    return found[1] if found else None


def holds(file: SourceFile, head: bytes, element: str, text: str) -> bool:
    """Whether this is XML with such an element near its start, whose text begins as the pattern."""
    if root_name(file, head) is None:
        return False
    pattern = rf"<(?:[\w.-]++:)?{element}(?:\s[^<>]*+)?>\s*+{text}"
    return bool(re.search(pattern, opening_text(file.peek(0, _PROLOG_BYTES))))


def foreign_root(maker: str) -> str:
    return f"It has samples as in {maker}, under another root; export each resting ECG by itself"
