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
from mfertool.disk.files import Journal
from mfertool.disk.guard import Guard
from mfertool.disk.paths import lies_in
from mfertool.disk.privacy import Privacy
from mfertool.transforms.pseudonymize import Identity, Key

LEAST_KEY_BYTES, _MOST_KEY_BYTES = 16, 1 << 20
_HEADINGS = ("source", "patient_id", "pseudonym", "shift_days", "output")
_PRIVATE = Privacy(0o600)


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


def _line(source: str, identity: Identity, output: str) -> bytes:
    texts = [csv_cell(text) for text in (source, identity.patient_id, identity.pseudonym)]
    return ",".join([*texts, str(identity.shift), csv_cell(output)]).encode()


class IdentityMap:
    """Rows of an earlier run stay, since their sources may be gone and cannot be asked again."""

    def __init__(self, path: Path, guard: Guard) -> None:
        import sqlite3

        self._path, self._db, is_ours = path, sqlite3.connect(""), False
        self._journal: Journal | None = None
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

    def _add(self, lines: Iterable[bytes]) -> bool:
        """Whether any was new."""
        query = "INSERT OR IGNORE INTO lines VALUES (?)"
        return self._db.executemany(query, ((line,) for line in lines)).rowcount > 0

    def add(self, source: str, identity: Identity, output: str) -> None:
        self._add([_line(source, identity, output)])

    def note(self, source: str, identity: Identity, output: str) -> None:
        """`add`, and write the row at once, so that a kill does not lose it."""
        if self._add([line := _line(source, identity, output)]):
            if self._journal:
                self._journal.append(line + b"\n")
            else:
                self._write()
                self._guard = replace(self._guard, force=True)  # the file is ours now
                self._journal = Journal(self._path, _PRIVATE, self._guard.system)

    def lacking(self, outputs: Iterable[str]) -> list[str]:
        """Those for whose recording the file has no row."""
        wanted = {os.path.splitext(output)[0].encode(): output for output in outputs}
        with contextlib.suppress(OSError), open(self._path, "rb") as file:
            for line in file if wanted else ():
                wanted.pop(os.path.splitext(line.rpartition(b",")[2].strip(b'"\r\n'))[0], None)
        return list(wanted.values())

    def save(self) -> None:
        if self._journal:
            self._journal.close()
        self._write()
        self._db.close()

    def _write(self) -> None:
        with self._guard.writing(self._path, _PRIVATE) as file:
            file.write(",".join(_HEADINGS).encode() + b"\n")
            file.writelines(row[0] + b"\n" for row in self._db.execute("SELECT line FROM lines"))
