"""A temporary database, in which lists of any length take no memory."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Self

from mfertool.base.errors import DISK_FULL, UsageError

_SETTINGS = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2048;"


class Database:
    """On disk, and gone when closed or killed. Paths go in as bytes, since any bytes may be one."""

    def __init__(self, schema: str) -> None:
        import sqlite3

        self._db = sqlite3.connect("")
        self._failure = sqlite3.OperationalError
        self._db.executescript(_SETTINGS + schema)

    def run(self, query: str, *values: object) -> Any:
        return self._db.execute(query, [os.fsencode(v) if type(v) is str else v for v in values])

    def run_many(self, query: str, rows: Iterable[Sequence[object]]) -> None:
        self._db.executemany(query, rows)

    def one(self, query: str, *values: object) -> Any:
        found = self.run(query, *values).fetchone()
        return found and found[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._db.close()
        if isinstance(error, self._failure):
            message = f"cannot keep the working list ({error}). Free some temporary space."
            raise UsageError(message, DISK_FULL) from error
