"""A table's text in pieces of whole lines, however the file was saved."""

import contextlib
import copy
import csv
import io
import re
from collections.abc import Iterator

from mfertool.base.errors import system_error
from mfertool.base.findings import PAST_LIMIT, FaultError
from mfertool.base.limits import MAX_LINE_CHARACTERS
from mfertool.base.text import decode_undeclared, unicode_form
from mfertool.codec.storage import SourceFile

HEAD_BYTES = 1 << 16
DELIMITERS = ("\t", ";", ",")
_GUESSES = {"Shift_JIS": "cp932", "Latin-1": "cp1252"}
_PIECE = 1 << 19


class TableText:
    """`head` is the first lines. `guess` names a character set that had to be guessed."""

    def __init__(self, file: SourceFile, encoding: str | None, size: int = HEAD_BYTES) -> None:
        self._file, raw, self.guess = file, file.peek(0, size), None
        self.is_whole = whole = len(raw) == file.size
        self.size, self._in_memory = file.size, False
        if found := unicode_form(raw):
            self.codec, self._mark = found
        else:
            lines = raw if whole else raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r")) + 1]
            self.guess, self._mark = decode_undeclared(lines, encoding)[1], 0
            self.codec = _GUESSES.get(self.guess or "", encoding or "utf-8")
        lines_read = re.split(r"\r\n|\r|\n", raw[self._mark :].decode(self.codec, "replace"))
        self.head = [line.rstrip("\x1a") for line in (lines_read if whole else lines_read[:-1])]

    def _key(self) -> tuple[object, ...]:
        read_as = (self.codec, self.guess, self.is_whole, self._in_memory)
        return self._file.path, self._file.identity, read_as, self.head

    def __eq__(self, other: object) -> bool:
        """The same lines of the same, unchanged file."""
        return isinstance(other, TableText) and self._key() == other._key()

    def __hash__(self) -> int:
        return self.size

    def with_lines(self, lines: list[str]) -> "TableText":
        """The same file, as if it held these."""
        other = copy.copy(self)
        other.head, other._in_memory = lines, True
        return other

    def pieces(self, skipped: int) -> Iterator[tuple[int, list[str]]]:
        """The lines after the first `skipped`, each piece with its first line's number."""
        if self._in_memory:
            yield skipped + 1, self.head[skipped:]
            return
        try:
            with open(self._file.path, "rb") as raw:
                raw.seek(self._mark)
                text, number = io.TextIOWrapper(raw, self.codec, "replace"), 1
                while piece := text.read(_PIECE):
                    piece += (rest := text.readline(MAX_LINE_CHARACTERS))
                    lines = piece.rstrip("\x1a").removesuffix("\n").split("\n")
                    if len(rest) == MAX_LINE_CHARACTERS:
                        message = (
                            f"line {number + len(lines) - 1} is past the limit of {len(rest):,} "
                            f"characters"
                        )
                        raise FaultError(PAST_LIMIT, None, message)
                    first = max(0, skipped + 1 - number)
                    yield number + first, lines[first:]
                    number += len(lines)
        except OSError as error:
            raise system_error(error, self._file.path, "read") from error
        self._file.peek(0, 1)  # which notices a change in the meantime


def cells_of(line: str, delimiter: str) -> list[str]:
    """Without the padding and the single quotes that rdsamp writes."""
    if delimiter == " ":
        return line.split()
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    stripped = (cell.strip() for cell in cells)
    return [
        cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in stripped
    ]
