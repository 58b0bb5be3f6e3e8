"""Annotations that wait for the definitions which give them a time."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

from mfertool.formats.mfer.tags import Tag
from mfertool.formats.mfer.values import Order, Timed

_ATT = int(Tag.ATT)
# From the first byte of an event to its start: tag, length and code, after any channel's header.
_TO_START, _CHANNEL_HEADER = 4, 3
_LEAST_BYTES = 6


class Pending(NamedTuple):
    tag: int
    value: Timed
    channel: int | None
    group: int | None


class PendingAnnotations:
    """Events that differ from an earlier one only in their start are known by their bytes."""

    def __init__(self) -> None:
        self.kinds: list[Pending] = []
        self._offsets, self._starts, self._which = array("q"), array("i"), array("i")
        self._known: dict[bytes, tuple[int, Order]] = {}

    def __len__(self) -> int:
        return len(self._which)

    def add(self, offset: int, pending: Pending) -> None:
        self._offsets.append(offset)
        self._starts.append(pending.value.start or 0)
        self._which.append(len(self.kinds))
        self.kinds.append(pending)

    def remember_last(self, data: bytes, order: Order) -> None:
        """`data` is the element just added, with the channel definition that holds it alone."""
        at = _TO_START + (_CHANNEL_HEADER if data[0] == _ATT else 0)
        if data[at - 3] == len(data) - at + 2 >= _LEAST_BYTES and len(data) < 128:
            self._known[data[:at] + data[at + 4 :]] = (len(self.kinds) - 1, order)

    def forget(self) -> None:
        """The same bytes may now mean something else."""
        self._known.clear()

    def skim(self, data: bytes, position: int, base: int) -> int:
        known, last = self._known, len(data) - 8
        while known and position < last:
            inner = position + _CHANNEL_HEADER if data[position] == _ATT else position
            at, end = inner + _TO_START, inner + 2 + data[inner + 1]
            found = known.get(data[position:at] + data[at + 4 : end])
            if found is None or end > len(data):
                break
            self._offsets.append(base + inner)
            self._starts.append(int.from_bytes(data[at : at + 4], found[1], signed=True))
            self._which.append(found[0])
            position = end
        return position

    def take(self) -> Iterator[tuple[tuple[int, int, int], str]]:
        """The offset, start and kind of each, with its text."""
        rows = zip(self._offsets, self._starts, self._which, strict=True)
        self._offsets, self._starts, self._which = array("q"), array("i"), array("i")
        yield from ((row, self.kinds[row[2]].value.text) for row in rows)
        if not self._known:
            self.kinds.clear()
