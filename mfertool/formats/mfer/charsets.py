"""The character sets that MWF_TXC can name (ISO 22077-1, Table 39), and text in them."""

import codecs
import re
from functools import lru_cache

from mfertool.base.text import decode_undeclared, try_decode

ASCII_NAME, UTF8_NAME = "ANSI X3.4", "UTF-8"
_KANJI, _SUPPLEMENTARY_KANJI = "jis x 0208", "jis x 0212"

_UNICODE = "unicode"  # means UTF-8, but is also written over UTF-16
# By the start of the name, without case, spaces and punctuation; the first match wins.
_CODECS = {
    "ansix34": "ascii",
    "ascii": "ascii",
    "usascii": "ascii",
    "iso646": "ascii",
    "isoiec646": "ascii",
    "iso6429": "ascii",
    "isoiec6429": "ascii",
    "utf8": "utf-8",
    "utf16le": "utf-16-le",
    "utf16be": "utf-16-be",
    "utf16": "utf-16",
    "unicode": _UNICODE,
    "iso10646": _UNICODE,
    "jisx0201": "shift_jis",
    "jisx0208": _KANJI,
    "jisx0212": _SUPPLEMENTARY_KANJI,
    "jis": _KANJI,
    "rfc1468": "iso2022_jp_ext",
    "iso2022": "iso2022_jp_ext",
    "isoiec2022": "iso2022_jp_ext",
    "iso2375": "iso2022_jp_ext",
    "shiftjis": "shift_jis",
    "sjis": "shift_jis",
    "cp932": "shift_jis",
    "windows31j": "shift_jis",
    "eucjp": "euc_jp",
    "env41503": "latin-1",
    "env41508": "iso8859_2",
    "latin1": "latin-1",
    "windows1252": "cp1252",
}
_BY_REGISTRATION = {"13": "shift_jis", "14": "shift_jis", "87": _KANJI, "159": _SUPPLEMENTARY_KANJI}
_BY_REGISTRATION |= {
    str(number): f"iso8859_{part}"
    for part, number in enumerate((100, 101, 109, 110, 144, 127, 126, 138, 148), 1)
}
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_ESCAPES = {_KANJI: b"\x1b$B", _SUPPLEMENTARY_KANJI: b"\x1b$(D"}
# Bare kanji codes are pairs of ASCII bytes, and devices write plain words under the same name.
_PLAIN_WORDS = re.compile(rb"(?:(?>[A-Z][a-z]+|[A-Z0-9]+|[a-z]+)[0-9]*+(?:[ ^.,=/_-]++|\Z))*+")


@lru_cache(maxsize=16)
def codec_for(name: str) -> str | None:
    key = re.sub("[^a-z0-9]", "", name.lower())
    if match := re.fullmatch(r"iso(?:iec)?8859(1[013-6]|[1-9])?(?:\d{4})?", key):
        return f"iso8859_{match.group(1) or 1}"
    if match := re.fullmatch(r"isoir(\d+)", key):
        return _BY_REGISTRATION.get(match.group(1))
    return next((codec for start, codec in _CODECS.items() if key.startswith(start)), None)


def decode_text(
    raw: bytes, codec: str, override: str | None, *, little_endian: bool
) -> tuple[str, str | None]:
    """The text without its padding, and the name of the set if it had to be guessed."""
    guess = None
    if codec == _UNICODE:
        wide = raw.startswith(tuple(_MARKS)) or b"\0" in raw.rstrip(b"\0")
        codec, guess = ("utf-16", "UTF-16") if wide and not override else ("utf-8", None)
    if codec.startswith("utf-16"):
        codec = _utf_16(raw, little_endian) if codec == "utf-16" else codec
        text = try_decode(raw + bytes(len(raw) % 2), codec)
    else:
        raw = raw if override and override.startswith("utf-16") else raw.rstrip(b"\0")
        text = try_decode(raw, override) if override else None
        if text is None:
            text = _declared(raw, codec)
    if text is None:
        if b"\x1b" in raw and (text := try_decode(raw, "iso2022_jp_ext")) is not None:
            guess = "ISO-2022-JP"
        else:
            text, guess = decode_undeclared(raw)
            guess = guess or "UTF-8"
    return text.rstrip("\0 ").lstrip("\ufeff"), guess


def _utf_16(raw: bytes, little_endian: bool) -> str:
    """A mark decides the order; else where the zeros of Latin letters are; else the file's."""
    high_first, low_first = raw[::2].count(0), raw[1 : len(raw) + 1 : 2].count(0) + len(raw) % 2
    little = little_endian if high_first == low_first else low_first > high_first
    return _MARKS.get(raw[:2], "utf-16-le" if little else "utf-16-be")


def _declared(raw: bytes, codec: str) -> str | None:
    if codec not in _ESCAPES:
        shifts = re.search(rb"\x1b[$(][B@IJ(]", raw) and codec in ("ascii", "shift_jis")
        if shifts:
            return try_decode(raw, "iso2022_jp_ext") if codec == "shift_jis" else None
        return try_decode(raw, codec)
    if b"\x1b" in raw:
        return try_decode(raw, "iso2022_jp_ext")
    if not raw.isascii():
        # EUC-JP never has bytes below A1h but for its two shifts; Shift_JIS nearly always does.
        return try_decode(raw, "euc_jp") or try_decode(raw, "shift_jis")
    if _PLAIN_WORDS.fullmatch(raw):
        return raw.decode()
    pairs = re.sub(rb"(?:[!-\]_-~][!-~])+", _ESCAPES[codec] + rb"\g<0>" + b"\x1b(B", raw)
    return try_decode(pairs, "iso2022_jp_ext") or raw.decode()
