"""The key file of --pseudonyms, and the table of who is who."""

import codecs
import contextlib
import os
import stat
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mfertool.base.errors import UsageError, system_error
from mfertool.base.text import csv_cell
from mfertool.conversion.options import Options
from mfertool.disk.guard import Guard
from mfertool.disk.paths import lies_in
from mfertool.disk.privacy import Privacy
from mfertool.transforms.pseudonymize import Identity, Key

LEAST_KEY_BYTES, _MOST_KEY_BYTES = 16, 1 << 20
_HEADINGS = ("source", "patient_id", "pseudonym", "shift_days", "output")


def read_key(path: str | os.PathLike[str]) -> Key:
    advice = "Make one with: head -c 32 /dev/urandom > KEYFILE"
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):  # each worker must get the same bytes
            raise UsageError(f"is no regular file, which a key must be. {advice}", path=path)
        with open(path, "rb") as file:
            secret = file.read(_MOST_KEY_BYTES + 1)
    except FileNotFoundError:
        raise UsageError(f"there is no such key file. {advice}", "no key", path) from None
    except OSError as error:
        raise system_error(error, path, "read") from error
    if not LEAST_KEY_BYTES <= len(secret) <= _MOST_KEY_BYTES:
        sizes = f"{LEAST_KEY_BYTES} bytes to {_MOST_KEY_BYTES >> 20} MiB"
        raise UsageError(f"a key takes {sizes}, and this is not. {advice}", "bad key", path)
    return Key(secret)


class IdentityMap:
    """Rows of an earlier run stay, since their sources may be gone and cannot be asked again."""

    def __init__(self, path: Path, guard: Guard) -> None:
        import sqlite3

        self._path, self._db, is_ours = path, sqlite3.connect(""), False
        self._db.execute("CREATE TABLE lines (line BLOB PRIMARY KEY) WITHOUT ROWID")
        try:
            with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
                heading = file.readline(999).strip().removeprefix(codecs.BOM_UTF8)
                if is_ours := heading == ",".join(_HEADINGS).encode():
                    self._add(line.rstrip(b"\r\n") for line in file if line.strip())
        except OSError as error:
            raise system_error(error, path, "read") from error
        self._guard = replace(guard, force=guard.force or is_ours, supersedes=False)
        self._guard.check_side_file(path)
        if not is_ours and path.exists() and any(lies_in(path, each) for each in guard.sources):
            self._guard.reading(path).check_movable(path)  # any file of a source folder is a source

    @classmethod
    def of(cls, options: Options, guard: Guard) -> "IdentityMap | None":
        """None without --map. The key is a source of the command, and is never overwritten."""
        if not (options.map and options.pseudonyms):
            return None
        return cls(Path(options.map), guard.reading(Path(options.pseudonyms)))

    def _add(self, lines: Iterable[bytes]) -> None:
        self._db.executemany("INSERT OR IGNORE INTO lines VALUES (?)", ((line,) for line in lines))

    def add(self, source: str, identity: Identity, output: str) -> None:
        texts = [csv_cell(text) for text in (source, identity.patient_id, identity.pseudonym)]
        self._add([",".join([*texts, str(identity.shift), csv_cell(output)]).encode()])

    def save(self) -> None:
        with self._guard.writing(self._path, Privacy(0o600)) as file:
            file.write(",".join(_HEADINGS).encode() + b"\n")
            file.writelines(row[0] + b"\n" for row in self._db.execute("SELECT line FROM lines"))
        self._db.close()
