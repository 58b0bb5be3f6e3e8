"""An output is no easier to reach than its sources."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from mfertool.disk.paths import AnyPath, folders_above, real
from mfertool.disk.temporary import is_temporary

_OWNER, _GROUP, _OTHERS = 0o700, 0o070, 0o007


class Privacy(NamedTuple):
    """The permissions that every source gives, and the sources' group if they all have one."""

    mode: int = 0o666
    group: int | None = None

    @classmethod
    def of(cls, sources: Iterable[AnyPath], folder: Path) -> "Privacy":
        """For an output in `folder`. Folders around the sources count, unless it shares them."""
        found, output = cls(), os.path.join(real(folder), "")
        for source in map(real, sources):
            with contextlib.suppress(OSError):
                found = found.within(os.stat(source))
                for above in folders_above(source):
                    if output.startswith(os.path.join(above, "")) or is_temporary(above):
                        break
                    found = found.behind(os.stat(above))
        return found

    def within(self, status: os.stat_result) -> "Privacy":
        return self.and_also(Privacy(status.st_mode | 0o600, status.st_gid))

    def behind(self, folder: os.stat_result) -> "Privacy":
        """Whoever may not enter a folder may read nothing in it."""
        if folder.st_mode & 0o011 == 0o011:
            return self
        return self.and_also(Privacy(_classes(folder.st_mode & 0o111), folder.st_gid))

    def and_also(self, other: "Privacy") -> "Privacy":
        group = other.group if self.group in (None, other.group) else -1
        return Privacy(self.mode & other.mode, group)

    @property
    def folder_mode(self) -> int:
        return _classes(self.mode & 0o444)

    def correction(self, made: os.stat_result) -> int | None:
        """A new mode, if need be. In another group than the sources', it gets what others get."""
        for_others = ~_GROUP | (made.st_mode & _OTHERS) << 3
        favours_group = self.mode & _GROUP & ~(self.mode << 3)
        if favours_group and made.st_gid != self.group:
            return made.st_mode & 0o7777 & for_others
        return None


def _classes(bits: int) -> int:
    """Every permission, for the owner and for each class of users that has any of these."""
    return _OWNER | sum(each for each in (_GROUP, _OTHERS) if bits & each)
