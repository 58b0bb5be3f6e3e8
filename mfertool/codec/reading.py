"""What every reader is given, and the rows that `dump` shows."""

from typing import NamedTuple


class ReadOptions(NamedTuple):
    """`annotators` of None reads every WFDB annotation file beside the record."""

    salvage: bool = False
    encoding: str | None = None
    annotators: tuple[str, ...] | None = None
    allow_outside: bool = False


class DumpRow(NamedTuple):
    """One element or field. `value` is for programs and `meaning` for people."""

    offset: int
    depth: int
    name: str
    length: int | None
    raw: bytes
    value: object
    meaning: str
    file: str | None = None
