"""A temporary database, in which lists of any length take no memory."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from mfertool.base.errors import DISK_FULL, UsageError

_SETTINGS = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2048;"


def _bound(values: Iterable[object]) -> list[object]:
    """SQLite's text takes no lone surrogates, which names may have, so text goes in as bytes."""
    return [v.encode("utf-8", "surrogatepass") if type(v) is str else v for v in values]


def _unbound(cursor: object, row: Sequence[Any]) -> list[Any]:
    return [v.decode("utf-8", "surrogatepass") if type(v) is bytes else v for v in row]


def starting_with(prefix: str) -> tuple[str, str]:
    """Bounds for BETWEEN."""
    return prefix, prefix + "\U0010ffff"


class Database:
    """On disk, and gone when closed or killed. Text is given as a value, never within a query."""

    def __init__(self, schema: str = "") -> None:
        import sqlite3

        self._db = sqlite3.connect("")
        self._db.row_factory = _unbound
        self._failure = sqlite3.OperationalError
        self.create(_SETTINGS + schema)

    def create(self, schema: str) -> None:
        self._db.executescript(schema)

    def all(self, query: str, *values: object) -> Iterator[Any]:
        return self._db.execute(query, _bound(values))

    def one(self, query: str, *values: object) -> Any:
        """The first value of the first row, or None."""
        found = self._db.execute(query, _bound(values)).fetchone()
        return found and found[0]

    def change(self, query: str, *values: object) -> int:
        """Returns the count of rows that it changed."""
        return self._db.execute(query, _bound(values)).rowcount

    def change_many(self, query: str, rows: Iterable[Iterable[object]]) -> None:
        self._db.executemany(query, map(_bound, rows))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._db.close()
        if isinstance(error, self._failure):
            message = f"cannot keep the working list ({error}). Free some temporary space."
            raise UsageError(message, DISK_FULL) from error
