"""The details that --set and --patients give, read from text as people type it."""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mfertool.base.errors import UsageError
from mfertool.base.text import MONTHS, printable, suggestion
from mfertool.model.recording import Sex


class Moment(NamedTuple):
    """`within` is the unit of its last digit: a day for a bare date, a minute for 6:07."""

    at: dt.datetime
    within: dt.timedelta = dt.timedelta(microseconds=1)
    says_utc: bool = False

    @property
    def has_time(self) -> bool:
        return self.within < _DAY

    def fits(self, start: object) -> bool:
        """Spreadsheets drop a time's last digits, or round them."""
        if not isinstance(start, dt.datetime):
            return False
        rounds = self.within <= dt.timedelta(seconds=1)
        return -self.within / 2 * rounds <= start - self.at < self.within


class Details(NamedTuple):
    """None says nothing."""

    id: str | None = None
    name: str | None = None
    sex: Sex | None = None
    birth_date: dt.date | None = None
    start: Moment | None = None

    def over(self, other: "Details") -> "Details":
        return Details._make(own or theirs for own, theirs in zip(self, other, strict=True))


FIELDS = Details._fields
_DAY = dt.timedelta(days=1)
_SEXES: dict[Sex | None, str] = {
    "M": "m male man 男 男性",
    "F": "f female woman 女 女性",
    "O": "o other その他",
    None: "u un unknown x - ? 不明",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}
# The year before the first of each Japanese era.
_ERAS = {"明治M": 1867, "大正T": 1911, "昭和S": 1925, "平成H": 1988, "令和R": 2018}
_ERA = re.compile(r"(明治|大正|昭和|平成|令和|[MTSHR]) ?(\d\d?|元)(?=[-./年])", re.ASCII)
_COMPACT = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)(?:(\d\d)(?:\.(\d+))?)?)?(?:Z|[-+]\d{4})?", re.ASCII
)
_TIME = re.compile(
    r"(?<![\d:])(\d\d?)[:時](\d\d?)(?:[:分](\d\d?)(?:[.,](\d+))?)?[分秒]? ?([AP]M)?"
    r" ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_UTC = re.compile(r"(Z|UTC|[-+]00(:?00)?)$")
_DATE = re.compile(r"(\d+|[A-Z]{3,9})[-./年 ]+(\d+|[A-Z]{3,9})[-./月, ]+(\d+)[日T, ]*", re.ASCII)
_EXAMPLE = "Write it as 2020-04-05, or 2020-04-05 06:07:08"


def _day(text: str) -> dt.date:
    if era := _ERA.match(text):
        before = next(year for names, year in _ERAS.items() if era[1] in names)
        text = f"{before + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(text)
    first, second, third = match.groups()
    if len(first) == 4 and first.isdigit():
        year, orders = first, [(second, third)]
    elif len(third) == 4:
        year, orders = third, [(first, second), (second, first)]
    else:
        raise UsageError(f"has no year of four digits, so it could be read two ways. {_EXAMPLE}.")
    days = set()
    for month, day in orders:
        with contextlib.suppress(ValueError, OverflowError):
            number = int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1
            days.add(dt.date(int(year), number, int(day)))
    if len(days) > 1:
        raise UsageError(
            f"could be read two ways, {min(days)} and {max(days)}. Write one of those."
        )
    if not days:
        raise ValueError(text)
    return days.pop()


def parse_moment(text: str) -> Moment:
    """Local time, as every format has it, so a time zone is passed over."""
    text, half = unicodedata.normalize("NFKC", text).strip().upper(), None
    try:
        if compact := _COMPACT.fullmatch(text):
            day = dt.date(*map(int, compact.groups()[:3]))
            hour, minute, second, fraction = compact.groups()[3:]
        else:
            time = _TIME.search(text)
            day = _day(text[: time.start()] if time else text)
            hour, minute, second, fraction, half = time.groups() if time else [None] * 5
        hours, digits = int(hour or 0), (fraction or "")[:6]
        if half:
            hours = hours - 12 * (hours == 12) + 12 * (half == "PM")
        clock = dt.time(hours, int(minute or 0), int(second or 0), int(digits.ljust(6, "0")))
    except ValueError:
        raise UsageError(f"is no date. {_EXAMPLE}.") from None
    unit = 10 ** -len(digits) if second else 60 if minute else _DAY.total_seconds()
    says_utc = bool(minute and _UTC.search(text))
    return Moment(dt.datetime.combine(day, clock), dt.timedelta(seconds=unit), says_utc)


def parse_sex(text: str) -> Sex | None:
    if (word := unicodedata.normalize("NFKC", text).casefold()) not in _SEX_OF:
        raise UsageError("is no sex. Write M, F or O; lists differ on what a number means.")
    return _SEX_OF[word]


def _id(text: str) -> str:
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", text, re.IGNORECASE):
        raise UsageError(
            "has lost digits in a spreadsheet. Make the column text, and enter it anew."
        )
    return text


_PARSERS: dict[str, Callable[[str], Any]] = {
    "id": _id,
    "name": str,
    "sex": parse_sex,
    "birth_date": lambda text: parse_moment(text).at.date(),
    "start": parse_moment,
}


def parse_details(texts: Mapping[str, str]) -> Details:
    """An empty text says nothing."""
    values = {}
    for field, text in texts.items():
        try:
            values[field] = _PARSERS[field](text) if text else None
        except UsageError as error:
            raise UsageError(f"{field} '{printable(text[:40])}' {error}") from None
    return Details(**values)


def details_of_set(given: Mapping[str, object]) -> Details:
    texts = {field: "" if value is None else str(value).strip() for field, value in given.items()}
    for field, text in texts.items():
        if field not in FIELDS:
            raise UsageError(f"--set knows no field {field!r}. {suggestion(field, FIELDS)}")
        if not text or printable(text) != text:
            raise UsageError(f"--set {field} needs a value, in one line of text.")
    try:
        return parse_details(texts)
    except UsageError as error:
        raise UsageError(f"--set: {error}") from None
