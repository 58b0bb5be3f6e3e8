"""A header's bytes as lines and words with their offsets, however the file was saved."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mfertool.base.text import BYTE_ORDER_MARKS, decode_undeclared, try_decode, unicode_form
from mfertool.codec.storage import SourceFile

_GUESSES = {"Shift_JIS": "cp932", "Latin-1": "latin-1"}
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
LONGEST_NAME = 50
_COMMENT_BYTES = 1 << 20
_PADDING = " \t\0\x1a\ufeff\u00a0\u3000"
_RECORD_LINE = re.compile(r"[^\s#\x00-\x1f]+\s+\d+(\s+[+.\d][^\x00-\x08\x0e-\x1f]*)?\s*")


class Line(NamedTuple):
    offset: int
    text: str
    codec: str

    def offset_of(self, column: int) -> int:
        return self.offset + len(self.text[:column].encode(self.codec, "replace"))

    @property
    def comment(self) -> bool:
        return self.text.startswith("#")


class HeaderText(NamedTuple):
    """`mark` is the length of the byte-order mark, and `guess` names a guessed character set."""

    text: str
    codec: str
    mark: int = 0
    guess: str | None = None

    def lines(self) -> Iterator[Line]:
        """The lines that are not blank, trimmed."""
        offset = self.mark
        for match in _LINE.finditer(self.text):
            whole = Line(offset, match.group(), self.codec)
            offset = whole.offset_of(len(whole.text))
            if _STRAY_BYTE.search(whole.text):
                text, guess = decode_undeclared(whole.text.encode(errors="surrogateescape"))
                whole = Line(whole.offset, text, _GUESSES[guess or "Latin-1"])
            if text := whole.text.strip(_PADDING + "\r\n").strip():
                yield Line(whole.offset_of(whole.text.index(text)), text, whole.codec)


def decode_header(raw: bytes, encoding: str | None) -> HeaderText:
    if found := unicode_form(raw):
        codec, mark = found
        return HeaderText(raw[mark:].decode(codec, "replace"), codec, mark)
    text, guess = decode_undeclared(raw, encoding)
    # A comment added in another editor must not turn the µV of a UTF-8 line into something else.
    if guess and any(not line.isascii() and try_decode(line, "utf-8") for line in raw.splitlines()):
        return HeaderText(raw.decode(errors="surrogateescape"), "utf-8", 0, f"UTF-8 or {guess}")
    return HeaderText(text, _GUESSES.get(guess or "", encoding or "utf-8"), 0, guess)


def recognize(file: SourceFile, head: bytes) -> str | None:
    named_so = file.path.suffix.lower() == ".hea"
    return (
        "wfdb" if _is_header(file.peek(0, _COMMENT_BYTES) if named_so else head, named_so) else None
    )


def _is_header(head: bytes, named_so: bool) -> bool:
    """Whether text that begins so is a header. Without the extension, two lines must fit."""
    lines = (line.text for line in decode_header(head, None).lines() if not line.comment)
    first, second = next(lines, ""), next(lines, "")
    if not _RECORD_LINE.fullmatch(first):
        return named_so and bool(re.match(r"\S+\s+\d+\s|\S+\s+\d", first)) and "\0" not in first
    segmented = re.match(r"[\w-]+/\d+\s", first) and re.fullmatch(r"[\w~-]+\s+\d+", second)
    return named_so or bool(segmented or re.match(r"\S+\.[A-Za-z]\w*\s+\d+\S*\s+\S", second))


def resembles(file: SourceFile, head: bytes) -> str | None:
    kind = {".dat": "signal", ".atr": "annotation"}.get(file.path.suffix.lower())
    is_text = head.startswith(tuple(BYTE_ORDER_MARKS)) or not re.search(
        rb"[\0-\x08\x0e-\x19]", head
    )
    if kind is None or is_text:
        return None
    return f"It looks like a WFDB {kind} file that no sound header names; put its header beside it"
