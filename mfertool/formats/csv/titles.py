"""What the lines above a table state: its rate, its start, and its channels' labels and units."""

import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.limits import MAX_RATE, MIN_RATE
from mfertool.formats.csv.clock import Clock
from mfertool.formats.csv.spelling import CLOCK, TIME_UNITS, is_unit
from mfertool.model.leads import ECG_LEADS, ecg_lead
from mfertool.model.units import base_unit


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_AMOUNT = r"(?P<number>[0-9]{1,9}(?:[.,][0-9]{1,12})?(?:e[-+]?[0-9]{1,3})?)(?![0-9]|[.,][0-9])"
_UNIT_AND_MARKS = r"(?: ?[(\[](?P<before>[^()\[\]]{1,12})[)\]])?[\s\"':=,;]{1,9}"
_RATE = _pattern(
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|^(?:rate|fs|sfreq|srate)"
    r"|abtast(?:rate|frequenz)|échantillonnage|muestreo|サンプ(?:ル|リング)(?:レート|周波数))"
    rf"{_UNIT_AND_MARKS}{_AMOUNT} ?(?P<after>[^\W\d]*)"
)
# Spelled out, it is the rate in any language. A filter's is written Hz.
_HERTZ = _pattern(rf"^(?P<before>)[^\d,;\t]{{1,40}}[,;\t]\"?{_AMOUNT} ?(?P<after>hertz|ヘルツ)")
_INTERVALS = (
    _pattern(
        rf"^(?:sampl(?:e|ing)[ _-]?(?:interval|period)|interval|dt){_UNIT_AND_MARKS}{_AMOUNT} ?"
        r"(?P<after>\w*)"
    ),
    _pattern(rf"^(?P<before>){_AMOUNT} ?(?P<after>\w+) ?/ ?sample$"),
)
_HERTZ_IN = dict.fromkeys(("", "hz", "hertz", "ヘルツ", "sps", "samples", "s/s"), 1) | {"khz": 1000}
_KEYED = re.compile(r"([^:=,;\t]{1,40}?)\"? *(?::=|[:=][,;\t]?|[,;\t])(.*)")
_LISTED = _pattern(r'"(columns?|labels?|units?)": ?\[([^\[\]]*)\]')  # as in JSON
_UNITS = _pattern(r"(y[ _]?)?units?( ?names?)?|einheit|unités?|unidad|単位")
_LABELS = _pattern(r"channel[ _]?(title|name|label)s?|labels|columns")
_LEAD = _pattern(r"leads?|ableitung|dérivation|derivación|誘導|リード")
_START = _pattern(
    r"((record(ed|ing)?|start(ed)?|acquisition|measurement|excel)[ _]?){0,2}(date|time|at|on)?"
    r"([ _/]?time)?|aufzeichnungsdatum|date d.enregistrement|fecha de registro"
    r"|(記録|測定|開始)日時?"
)
_CHANNEL_COUNT = _pattern(r"([0-9]{1,3}) channels?")


class Stated(NamedTuple):
    """`rates` has more than one where the titles disagree. `remarks` are guesses about `start`."""

    rates: tuple[Fraction, ...] = ()
    start: dt.datetime | dt.time | None = None
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def rate(self) -> Fraction | None:
        return self.rates[0] if len(self.rates) == 1 else None


def bare(line: str) -> str:
    return line.replace("\xa0", " ").strip('\t;, #%"')


def is_title(line: str) -> bool:
    """Whether a line states something about the table, however much it looks like a header."""
    text = bare(line)[:4000]
    is_setting = bool(re.match(r"[^\W\d][\w ]*=(\t|$)", text))
    return is_setting or bool(_rates(text, ".") or _moment(text) or any(_lists(text)))


def read_titles(titles: Sequence[str], decimal: str) -> Stated:
    texts = [bare(title)[:4000] for title in titles]
    rates = dict.fromkeys(rate for text in texts for rate in _rates(text, decimal))
    lists = [*map(_lists, texts), *_in_pairs(texts), *map(_by_value, texts)]
    labels, units = (next(filter(None, (each[n] for each in lists)), ()) for n in (0, 1))
    moments = list(filter(None, map(_moment, texts)))
    dated = next((text for text in moments if re.search(r"\d[-/.]\d+[-/.]\d", text)), "")
    timed = next((text for text in moments if ":" in text), "")
    clock = Clock(elapsed=False)
    with contextlib.suppress(ValueError, OverflowError):
        if timed:  # a date alone would make up a midnight
            clock.seconds(dated if ":" in dated else f"{dated} {timed}")
    return Stated(tuple(rates), clock.start, labels, units, clock.remarks)


def _rates(text: str, decimal: str) -> list[Fraction]:
    rates = []
    for pattern in (_RATE, _HERTZ, *_INTERVALS):
        for match in pattern.finditer(text):
            number, unit = match["number"], (match["before"] or match["after"]).lower()
            if decimal == "." and re.fullmatch(r"[1-9]\d?,\d00", number):
                number = number.replace(",", "")
            amount = Fraction(number.replace(",", "."))
            if pattern not in _INTERVALS:
                rates.append(amount * _HERTZ_IN.get(unit, 0))
            elif amount and unit in TIME_UNITS:
                rates.append(1 / (amount * TIME_UNITS[unit]))
    return [rate for rate in rates if MIN_RATE <= rate <= MAX_RATE]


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


def _moment(text: str) -> str:
    key, values = _keyed(text)
    clocks = [value for value in values if CLOCK.fullmatch(value)]
    # "Recording time" is as often how long it lasts.
    named = key and _START.fullmatch(key) and not re.fullmatch(r"(?i)(rec|meas)\w* ?time", key)
    return " ".join(clocks) if named else ""
