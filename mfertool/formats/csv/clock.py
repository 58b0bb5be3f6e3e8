"""Cells with a clock time, as seconds since the first."""

import datetime as dt
import re

import numpy as np

from mfertool.model.samples import Array

_TIME = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d?)(?:[.,](\d{1,9}))?(?: ?([AP]M))?", re.I | re.A)
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4})", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?", re.ASCII)
_ZONE = re.compile(r"(?<=\d) ?(?:Z|UTC|([+-])([01]\d):?([0-5]\d))$", re.ASCII)
_DAY, _SECOND = 86400 * 10**9, 10**9
_EPOCH = dt.datetime(1970, 1, 1)


class Clock:
    """Hours and minutes with no date are a time of day, unless they start at 0 or are `elapsed`."""

    def __init__(self, *, elapsed: bool) -> None:
        self.start: dt.datetime | dt.time | None = None
        self.remarks: tuple[str, ...] = ()
        self._first_zone: int | None = None
        self._elapsed, self._origin, self._last = elapsed, -1, 0
        self._dated: bool | None = None
        self._month_first = False

    def in_bulk(self, cells: list[str]) -> Array:
        """Raises ValueError as `seconds` does."""
        if self._dated and self._first_zone is None and cells and all(map(_ISO.fullmatch, cells)):
            micro = np.array(cells, "M8[us]").astype(np.int64) - self._origin // 1000
            return np.asarray(micro / 1e6)
        return np.array([self.seconds(cell) for cell in cells])

    def seconds(self, cell: str) -> float:
        """Raises ValueError for a cell that is no time, or of another form than the first."""
        text, ahead = self._without_zone(cell.strip("[]' "))
        date, time = _DATE.search(text), _TIME.search(text)
        rest = text.replace(date[0] if date else "", "").replace(time[0] if time else "", "")
        if rest.strip(" T") or not (date or time) or self._dated not in (None, bool(date)):
            raise ValueError(cell)
        nano = (_time_of(time, dated=bool(date)) if time else 0) - ahead
        if date:
            nano += (self._date_of(date) - _EPOCH).days * _DAY
        if self._dated is None:
            self._begin(nano, dated=bool(date), hours=bool(time and (time[1] or time[5])))
        if isinstance(self.start, dt.time):  # which wraps at midnight
            nano += round((self._last - nano) / _DAY) * _DAY
        self._last = nano
        return (nano - self._origin) / _SECOND

    def _without_zone(self, text: str) -> tuple[str, int]:
        """And how far its zone is ahead of the first cell's, as after a change to summer time."""
        match, zone = _ZONE.search(text) if ":" in text else None, None
        if match:
            minutes = 60 * int(match[2] or 0) + int(match[3] or 0)
            text = text[: match.start()]
            zone = 60 * _SECOND * (-minutes if match[1] == "-" else minutes)
        if self._dated is None and match:
            self._first_zone = zone
            self.remarks += (f"the start is kept as written, without its zone {match[0].strip()}",)
        if (zone is None) != (self._first_zone is None):
            raise ValueError(text)
        return text, (zone or 0) - (self._first_zone or 0)

    def _begin(self, nano: int, *, dated: bool, hours: bool) -> None:
        self._dated, self._origin, self._last = dated, 0, nano
        if dated or (hours and 0 < nano < _DAY and not self._elapsed):
            moment, self._origin = _EPOCH + dt.timedelta(microseconds=nano // 1000), nano
            self.start = moment if dated else moment.time()

    def _date_of(self, match: re.Match[str]) -> dt.datetime:
        first, month, last = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return dt.datetime(first, month, last)
        if len(match[4]) != 4:
            raise ValueError(match[0])
        if self._dated is None and match[2] != "." and month <= 12 >= first != month:
            self.remarks += ("the date was read as day, month, year",)
        self._month_first = month > 12 if self._dated is None else self._month_first
        return (
            dt.datetime(last, first, month)
            if self._month_first
            else dt.datetime(last, month, first)
        )


def _time_of(match: re.Match[str], *, dated: bool) -> int:
    """10:20 is minutes and seconds, but hours and minutes beside a date, AM or PM."""
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    has_hours = bool(match[1])
    if not has_hours and not match[4] and (dated or match[5]):
        hours, minutes, seconds, has_hours = minutes, seconds, 0, True
    if seconds > 60 or (has_hours and minutes > 59):
        raise ValueError(match[0])
    if match[5]:
        hours = hours % 12 + (12 if match[5].upper() == "PM" else 0)
    return ((hours * 60 + minutes) * 60 + seconds) * _SECOND + int((match[4] or "").ljust(9, "0"))
