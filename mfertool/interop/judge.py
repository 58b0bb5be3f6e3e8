"""What an outside reader is asked, and the form of its answers."""

import contextlib
import datetime as dt
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mfertool.codec.reading import Claims
from mfertool.codec.writing import Sheet, WriteJob
from mfertool.disk.temporary import temporary_link
from mfertool.formats.interface import Output
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording
from mfertool.model.samples import Array, Samples

# The libraries hold all of a file's annotations as objects, so more are left to our own reader.
MOST_ANNOTATIONS = 200_000


class ObjectionError(Exception):
    """The reader finds a file at odds with itself."""


class Reading(NamedTuple):
    """One sheet as a library reads it. `whole_seconds` is for one that cannot read fractions."""

    channels: list[Channel]
    start: dt.datetime | dt.time | None
    whole_seconds: bool = False


class Marks(NamedTuple):
    """Annotations as a library reads them, in seconds; `tick` is the unit of their times."""

    times: Array
    texts: Sequence[str]
    tick: float
    durations: Array | None = None
    unseen_at_zero: str | None = None  # a symbol that the library passes over at the first sample


class Judge(ABC):
    """Uses its library through public functions alone, and shares no code with our readers."""

    sees: tuple[str, ...] = ("samples", "rates", "units", "labels", "start")
    # Whether it sees all that the format holds, so that our own reader has nothing to add.
    suffices = False

    @property
    @abstractmethod
    def name(self) -> str:
        """With its version."""

    def read(
        self, path: Path, sheet: Sheet, output: Output
    ) -> AbstractContextManager[Reading] | None:
        return None

    def marks(self, path: Path, job: WriteJob) -> Marks | None:
        return None

    def check_whole(self, recording: Recording, path: Path, job: WriteJob) -> None:  # noqa: B027
        """Raise ObjectionError for anything wrong that no single sheet shows."""

    def objection(self, path: Path, claims: Claims) -> str | None:
        """Why the library cannot open anybody's file, or opens it wrongly."""
        return None


class Fetched(Samples):
    __slots__ = ("_fetch",)

    def __init__(self, length: int, fetch: Callable[[int, int], Array]) -> None:
        super().__init__(np.int32, length)
        self._fetch = fetch

    def read(self, start: int, stop: int) -> Array:
        return self._fetch(start, stop)


@contextlib.contextmanager
def plain_path(path: Path, *, folder_only: bool) -> Iterator[str]:
    """An absolute, local name for `path` that the libraries cannot misread.

    wfdb takes some characters for patterns or protocols, and pyedflib needs UTF-8. A link stands
    in for such a name; where links cannot be made, the library has to try the real one.
    """
    path = path.absolute()
    if not re.search(r"[*?\[\]]|::|[^ -~]", str(path)):
        yield str(path)
        return
    with temporary_link(path.parent if folder_only else path) as link:
        yield str(link / path.name if folder_only else link)
