"""What the lines above a table state: its rate, its start, and its channels' labels and units."""

import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mfertool.formats.csv.clock import Clock
from mfertool.formats.csv.rates import stated_rates
from mfertool.formats.csv.spelling import CLOCK, is_unit
from mfertool.model.leads import ECG_LEADS, ecg_lead
from mfertool.model.units import base_unit


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_KEYED = re.compile(r"([^:=,;\t]{1,40}?)\"? *(?::=|[:=][,;\t]?|[,;\t])(.*)")
_LISTED = _pattern(r'"(columns?|labels?|units?)": ?\[([^\[\]]*)\]')  # as in JSON
_UNITS = _pattern(r"(y[ _]?)?units?( ?names?)?|einheit|unités?|unidad|単位")
_LABELS = _pattern(r"channel[ _]?(title|name|label)s?|labels|columns")
_LEAD = _pattern(r"leads?|ableitung|dérivation|derivación|誘導|リード")
_START = _pattern(
    r"((record(ed|ing)?|start(ed)?|acquisition|measurement|created|excel)[ _]?){0,2}"
    r"(date|time|at|on)?([ _/]?time)?|aufzeichnungsdatum|date d.enregistrement|fecha de registro"
    r"|(記録|測定|開始)日時?"
)
_MOMENT_IN_JSON = _pattern(r'"(?:start[ _]?)?(?:date|time)": ?"([^"]*)"')
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?P<month>{_MONTHS})[a-z]{{0,6}}\.?"
_SPELLED_DATES = [
    re.compile(rf"\b{date},?[ -](?P<year>\d{{4}})\b(?:,| at)?", re.IGNORECASE | re.ASCII)
    for date in (rf"(?P<day>\d\d?)\.?[ -]{_MONTH}", rf"{_MONTH} (?P<day>\d\d?)")
]
_SCALE = _pattern(
    r"\b(?:gain|scal(?:e|ing)(?: factor)?|sensitivity|resolution|units?|lsb)\b[^\d:=,;\t]{0,12}"
    r"[\s:=,;\"]{1,4}(?P<number>\d+(?:[.,]\d+)?+)(?! ?(?:-?bits?|mm|\d))"
)
_CHANNEL_COUNT = _pattern(r"([0-9]{1,3}) channels?")


class Stated(NamedTuple):
    """`rates` has more than one where the titles disagree. `remarks` are guesses about `start`.

    `moment` is the text that states the start, or a part of it. `scale` is a title with a gain.
    """

    rates: tuple[Fraction, ...] = ()
    start: dt.datetime | dt.time | None = None
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    rate_doubt: str = ""
    moment: str = ""
    day: dt.date | None = None
    scale: str = ""

    @property
    def rate(self) -> Fraction | None:
        return self.rates[0] if len(self.rates) == 1 else None


def bare(line: str) -> str:
    return line.replace("\xa0", " ").strip('\t;, #%"')


def is_title(line: str) -> bool:
    """Whether a line states something about the table, however much it looks like a header."""
    text = bare(line)[:4000]
    is_setting = bool(re.match(r"[^\W\d][\w ]*=(\t|$)", text))
    return is_setting or bool(any(stated_rates(text, ".")) or _moment(text) or any(_lists(text)))


def read_titles(titles: Sequence[str], decimal: str) -> Stated:
    texts = [bare(title)[:4000] for title in titles]
    rates = [rate for text in texts for rate in stated_rates(text, decimal)]
    lists = [*map(_lists, texts), *_in_pairs(texts), *map(_by_value, texts)]
    labels, units = (next(filter(None, (each[n] for each in lists)), ()) for n in (0, 1))
    moments = list(filter(None, map(_moment, texts)))
    dated = next((text for text in moments if re.search(r"\d[-/.]\d+[-/.]\d", text)), "")
    timed = next((text for text in moments if ":" in text), "")
    moment = dated if ":" in dated else f"{dated} {timed}".strip()
    clock = Clock(elapsed=False)
    with contextlib.suppress(ValueError, OverflowError):
        clock.seconds(moment)
    return Stated(
        tuple(dict.fromkeys(rate.hertz for rate in rates)),
        clock.start if timed else None,  # a date alone would make up a midnight
        labels,
        units,
        clock.remarks,
        next((rate.doubt for rate in rates if rate.doubt), ""),
        moment,
        clock.start.date() if isinstance(clock.start, dt.datetime) else None,
        next(filter(_states_scale, texts), ""),
    )


def _states_scale(text: str) -> bool:
    """A bare resolution is a number of bits."""
    match = _SCALE.search(text)
    if match is None or re.search(r"(?i)bit|^resolution\W+\d+(\.0+)?$", text[match.start() :]):
        return False
    return float(match["number"][:20].replace(",", ".")) != 1


def _values(text: str) -> tuple[str, ...]:
    marks = "\t" if "\t" in text.strip() else "[,;]"
    return tuple(value.strip(" \"'") for value in re.split(marks, text.strip(" \t")))


def _keyed(text: str) -> tuple[str, tuple[str, ...]]:
    match = _KEYED.fullmatch(text)
    return (match[1], _values(match[2])) if match else ("", ())


def _lead_name(text: str) -> str:
    return ECG_LEADS.get(ecg_lead(_LEAD.sub("", text).strip(" 第")) or 0, "")


def _lists(text: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The labels and the units that a title lists."""
    if listed := {key.lower().rstrip("s"): _values(rest) for key, rest in _LISTED.findall(text)}:
        return listed.get("column") or listed.get("label", ()), listed.get("unit", ())
    key, values = _keyed(text)
    if _UNITS.fullmatch(key) and any(map(is_unit, values)):
        return (), tuple("" if value == "*" else value for value in values)
    if _LEAD.fullmatch(key) and all(leads := tuple(map(_lead_name, values))):
        return leads, ()
    return (values if _LABELS.fullmatch(key) else ()), ()


def _by_value(text: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Volts, under a key in a language that is not listed."""
    values = _keyed(text)[1]
    return (), values if len(values) == 1 and base_unit(values[0]) == "V" else ()


def _in_pairs(texts: list[str]) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
    """After a count of channels, a line with the label and one with the unit of each."""
    found = []
    for at, text in enumerate(texts, 1):
        if match := _CHANNEL_COUNT.fullmatch(text):
            lines = texts[at : at + 2 * int(match[1])]
            if len(lines) == 2 * int(match[1]) and any(map(is_unit, lines[1::2])):
                found.append((tuple(lines[::2]), tuple(lines[1::2])))
    return found


def _in_figures(date: re.Match[str]) -> str:
    month = _MONTHS.split("|").index(date["month"].lower()) + 1
    return f"{date['year']}-{month:02}-{date['day']:0>2}"


def _moment(text: str) -> str:
    if listed := _MOMENT_IN_JSON.findall(text):
        return " ".join(filter(CLOCK.fullmatch, listed[:2]))
    for pattern in _SPELLED_DATES:
        text = pattern.sub(_in_figures, text)
    key, values = _keyed(re.sub(r"(:\d\d:\d\d),(?=\d++(?![-/.:]))", r"\1.", text))
    clocks = [value for value in values if CLOCK.fullmatch(value)]
    # "Recording time" is as often how long it lasts.
    named = key and _START.fullmatch(key) and not re.fullmatch(r"(?i)(rec|meas)\w* ?time", key)
    return " ".join(clocks) if named else ""
