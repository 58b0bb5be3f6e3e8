"""An output is no more readable than its sources."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Privacy(NamedTuple):
    """The permissions that every source gives, and the sources' group if they all have one."""

    mode: int = 0o666
    group: int | None = None

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Privacy":
        found = cls()
        for path in paths:
            with contextlib.suppress(OSError):
                found = found.within(path.stat())
        return found

    def within(self, status: os.stat_result) -> "Privacy":
        group = status.st_gid if self.group in (None, status.st_gid) else -1
        return Privacy(self.mode & (status.st_mode | 0o600), group)

    def open(self, path: str | Path, flags: int) -> int:
        """Create a file. In another group than the sources', that group gets what others get."""
        descriptor = os.open(path, flags, self.mode)
        for_others = 0o707 | (self.mode & 0o7) << 3
        if self.mode & ~for_others and (made := os.fstat(descriptor)).st_gid != self.group:
            with contextlib.suppress(OSError):  # some disks have no permissions
                os.chmod(path, made.st_mode & 0o777 & for_others)
        return descriptor
