"""The base time and date of a record line, as specified and as people type them."""

import datetime as dt
import re
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.text import MONTHS
from mfertool.model.recording import later, start_at

_TIME = re.compile(
    r"(?<![\d:])(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:[.,](\d{1,9}))?(?![\d:])(?: ?([ap])m\b)?",
    re.IGNORECASE | re.ASCII,
)
_SPECIFIED = re.compile(r"[\d:]+(\.\d+)?( \d{1,2}/\d{1,2}/(\d{4}|0+))?", re.ASCII)


class Start(NamedTuple):
    """`remarks` say what had to be inferred, and `problems` what could not be read."""

    value: dt.datetime | dt.time | None
    as_specified: bool
    remarks: list[str]
    problems: list[str]


def parse_start(text: str) -> Start:
    """No message quotes a date: dates identify people."""
    start = Start(None, bool(_SPECIFIED.fullmatch(text)), [], [])
    if re.match(r"\d{1,2}(\.\d{1,9})?( \d+/\d+/\d+)?$", text):
        text = f"0:0:{text}"  # seconds alone
    match, date = _TIME.search(text), None
    rest = text[: match.start()].removesuffix("T") + text[match.end() :] if match else text
    if (rest := rest.strip().removesuffix("Z")) and not re.fullmatch("0+/0+/0+", rest):
        try:
            date, remark = _date(rest)
            start.remarks.extend(filter(None, [remark]))
        except ValueError as error:
            start.problems.append(f"{error}. It is left out")
    if match:
        try:
            return start._replace(value=_start(match, date, start))
        except ValueError:
            outcome = "Midnight is taken" if date else "It is left out"
            start.problems.append(f"the base time does not exist; expected H:M:S. {outcome}")
    return start._replace(value=start_at(date, 0, 0, 0) if date else None)


def _start(match: re.Match[str], date: dt.date | None, found: Start) -> dt.datetime | dt.time:
    hour, minute, second, fraction, half = match.groups()
    if half and hour is None:
        hour, minute, second = minute, second, "0"
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    microsecond = int((fraction or "").ljust(6, "0")[:6])
    days, hours = divmod(hours, 24)
    start = later(
        start_at(date, hours, int(minute), int(second), microsecond), Fraction(86400 * days)
    )
    if start is None:
        raise ValueError(days)
    if days:
        found.problems.append("the base time has 24 hours or more, which carry into the date")
    if hour is None:
        found.remarks.append(
            "the base time has two parts, which were taken as minutes and seconds; expected H:M:S"
        )
    if int(second) >= 60:
        found.problems.append("the base time has 60 seconds or more, which carry into the minute")
    return start


def _date(text: str) -> tuple[dt.date, str]:
    words = re.findall(r"\d{1,9}|[A-Za-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text), re.ASCII)
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    named = [word for word in words if word[:3].upper() in MONTHS]
    numbers = [word for word in words if word.isdigit()]
    if len(words) != 3 or len(named) + len(numbers) != 3 or len(named) > 1:
        raise ValueError("the base date cannot be read; expected H:M:S D/M/YYYY")
    year_first = len(numbers[0]) == 4
    if not year_first and len(numbers[-1]) != 4:
        raise ValueError("the base date's year is ambiguous; expected four digits, as D/M/YYYY")
    year, *rest = map(int, numbers if year_first else reversed(numbers))
    month, day = (MONTHS.index(named[0][:3].upper()) + 1, rest[0]) if named else rest
    remark = ""
    if month > 12 >= day and not year_first:
        month, day, remark = day, month, "the base date was read as M/D/YYYY; expected D/M/YYYY"
    try:
        return dt.date(year, month, day), remark
    except ValueError:
        raise ValueError("the base date does not exist; expected D/M/YYYY") from None


def start_text(start: dt.datetime | dt.time | None) -> str:
    if start is None:
        return ""
    text = f"{start:%H:%M:%S}" + f".{start.microsecond:06d}".rstrip("0").rstrip(".")
    if isinstance(start, dt.datetime):
        text += f" {start.day:02d}/{start.month:02d}/{start.year:04d}"
    return text
