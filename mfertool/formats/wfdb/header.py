"""Parse a header into its record, signal and segment lines."""

import datetime as dt
import re
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from mfertool.base import limits
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings, Rule
from mfertool.base.numbers import ZERO, decimal_text, parse_decimal, parse_integer, unrounded
from mfertool.base.text import guess_message
from mfertool.codec.reading import DumpRow
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb import rules
from mfertool.formats.wfdb.dates import parse_start
from mfertool.formats.wfdb.lines import Line, decode_header
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS

NO_FILE = "~"
_FORMAT = re.compile(r"(\d{1,3})(?:[xX](\d{1,9}))?(?::(\d{1,12}))?(?:\+(\d{1,15}))?", re.ASCII)
_GAIN = re.compile(r"([^(/]+)(?:\(([^)]*)\))?(?:/(.*))?")
_RATE = re.compile(r"([^/]+)(?:/([^(]+)(?:\(([^)]*)\))?)?")
_WORD = re.compile(r"\s*(\S*)")
_INTEGER_FIELDS = ("adc_bits", "adc_zero", "initial_value", "checksum", "block_size")


class SignalLine(NamedTuple):
    """`gain` is 0 where uncalibrated. `scale_text` is the gain field as written."""

    offset: int
    file: str
    format: int
    per_frame: int = 1
    skew: int = 0
    byte_offset: int = 0
    gain: Fraction = ZERO
    baseline: Fraction | None = None
    unit: str = "mV"
    scale_text: str = ""
    adc_bits: int = 0
    adc_zero: int = 0
    initial_value: int | None = None
    checksum: int | None = None
    block_size: int = 0
    label: str = ""

    @property
    def skewed(self) -> int:
        """How many stored samples come before the first. The C library rounds to whole frames."""
        return (2 * self.skew + self.per_frame) // (2 * self.per_frame) * self.per_frame


class SegmentLine(NamedTuple):
    offset: int
    name: str
    frames: int


@dataclass(eq=False, repr=False)
class Header:
    """`frames` is 0 where the length is not stated. `rows` are for `dump`."""

    path: Path
    name: str = ""
    rate: Fraction = Fraction(250)
    counter: str = ""
    frames: int = 0
    start: dt.datetime | dt.time | None = None
    multi_segment: bool = False
    signals: list[SignalLine] = field(default_factory=list)
    segments: list[SegmentLine] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    rows: list[DumpRow] = field(default_factory=list)
    sound: bool = True


class _Words:
    """The words of one line, taken in turn."""

    def __init__(self, line: Line, rows: list[DumpRow] | None) -> None:
        self.line, self._rows = line, rows
        self._column = self._start = 0

    def peek(self) -> str:
        match = _WORD.match(self.line.text, self._column)
        return match.group(1) if match else ""

    def take(self, name: str, *, rest: bool = False) -> str:
        word = self.line.text[self._column :].strip() if rest else self.peek()
        self._start = self.line.text.index(word, self._column)
        self._column = self._start + len(word)
        if word and self._rows is not None:
            raw = word.encode(self.line.codec, "replace")
            offset = self.line.offset_of(self._start)
            self._rows.append(DumpRow(offset, 1, name, len(raw), raw, word, word))
        return word

    @property
    def offset(self) -> int:
        return self.line.offset_of(self._start)

    def fault(self, message: str, rule: Rule = rules.BAD_FIELD) -> FaultError:
        return FaultError(rule, self.offset, message)

    def number(self, text: str, what: str) -> Fraction:
        if parse_decimal(text) is None:
            comma = ", with a point for decimals and no commas" if "," in text else ""
            raise self.fault(f"the {what} is {text[:40]!r}; expected a number{comma}")
        return unrounded(text)

    def count(self, name: str, text: str | None = None) -> int:
        text = self.take(name) if text is None else text
        value = self.number(text, name.replace("_", " "))
        if value < 0 or value.denominator != 1 or value >= 2**62:
            raise self.fault(f"the {name.replace('_', ' ')} is {text!r}; expected a whole number")
        return int(value)


def parse_header(
    path: Path, encoding: str | None, findings: Findings, *, named: bool, rows: bool = False
) -> Header:
    """Read what can be read. `named` says that this is the file which the user named."""
    return _HeaderParser(path, findings, None if named else path.name, rows).parse(encoding)


class _HeaderParser:
    def __init__(self, path: Path, findings: Findings, file: str | None, rows: bool) -> None:
        self._header, self._findings, self._file = Header(path), findings, file
        self._rows = self._header.rows if rows else None

    def _report(self, rule: Rule, offset: int, message: str) -> None:
        self._findings.add(rule, offset, message, file=self._file)

    def _fail(self, fault: FaultError) -> None:
        self._report(fault.rule, fault.offset or 0, str(fault))
        self._header.sound = False

    def parse(self, encoding: str | None) -> Header:
        header, file = self._header, SourceFile(self._header.path)
        if file.size > limits.MAX_HEADER_BYTES:
            message = f"the header is past the limit of {limits.MAX_HEADER_BYTES:,} bytes"
            self._fail(FaultError(PAST_LIMIT, 0, message))
            return header
        text = decode_header(file.peek(0, file.size), encoding)
        if text.guess:
            self._report(rules.GUESSED, 0, guess_message(text.guess))
        elif text.mark or text.codec.startswith("utf-16"):
            found = text.codec.upper() + (" with a byte-order mark" if text.mark else "")
            self._report(rules.UNUSUAL_FORM, 0, f"the header is in {found}; expected plain ASCII")
        expected, seen = None, 0
        for line in text.lines():
            kind = "segment" if header.multi_segment else "signal"
            kind = "comment" if line.comment else "record" if expected is None else kind
            if kind == "record" and (remark := re.search(r"\s#", line.text)):
                header.comments.append(line.text[remark.end() :].strip())
                line = line._replace(text=line.text[: remark.start()])
            words = self._words(line, kind)
            try:
                if line.comment:
                    header.comments.append(line.text[1:].strip())
                elif expected is None:
                    expected = self._record_line(words)
                elif (seen := seen + 1) > expected:
                    message = f"this line is ignored; expected only {expected} {kind} lines"
                    self._report(rules.SURPLUS_LINE, line.offset, message)
                elif header.multi_segment:
                    name = words.take("name")
                    header.segments.append(SegmentLine(line.offset, name, words.count("length")))
                else:
                    header.signals.append(self._signal_line(words))
            except FaultError as fault:
                self._fail(fault)
                if expected is None:
                    return header
        if expected is None or seen < expected:
            wanted = "a record line" if expected is None else f"{expected}"
            message = f"the header ends after {seen} signal or segment lines; expected {wanted}"
            self._report(rules.LINE_COUNT, file.size, message)
        return header

    def _words(self, line: Line, kind: str) -> _Words:
        if self._rows is not None:
            raw = line.text.encode(line.codec, "replace")
            self._rows.append(DumpRow(line.offset, 0, kind, len(raw), raw, line.text, line.text))
        return _Words(line, self._rows)

    def _record_line(self, words: _Words) -> int:
        """Returns how many signal or segment lines must follow."""
        header = self._header
        name = words.take("name")
        header.name, slash, segments = name.partition("/")
        if re.search("[A-Za-z_]", segments):  # a folder before the name, and no count of segments
            header.name, slash = name, ""
        if not re.fullmatch(r"[A-Za-z0-9_-]+", header.name):
            message = "the record name is expected in ASCII letters, digits, _ and -"
            self._report(rules.UNUSUAL_FORM, words.offset, message)
        segment_count = words.count("segment_count", segments) if slash else 0
        signals = words.count("signal_count")
        if signals > limits.MAX_CHANNELS:
            message = f"{signals:,} signals are past the limit of {limits.MAX_CHANNELS:,} channels"
            raise words.fault(message, PAST_LIMIT)
        header.multi_segment = bool(slash)
        if rate := words.take("rate"):
            self._rate(words, rate)
        if words.peek():
            header.frames = words.count("length")
        if when := " ".join(words.take("start", rest=True).split()):
            self._start(words, when)
        return segment_count if slash else signals

    def _rate(self, words: _Words, text: str) -> None:
        match = _RATE.fullmatch(text)
        rate, counter, base = match.groups() if match else (text, None, None)
        self._header.rate = words.number(rate, "sampling frequency")
        if self._header.rate <= 0:
            raise words.fault(f"the sampling frequency is {rate}; expected more than 0")
        if not limits.MIN_RATE <= self._header.rate <= limits.MAX_RATE:
            raise words.fault(f"the frequency {rate} is past {limits.RATE_LIMITS}", PAST_LIMIT)
        if counter and (ticks := words.number(counter, "counter frequency")) > 0:
            reading = f"({decimal_text(words.number(base, 'base counter'))})" if base else ""
            self._header.counter = decimal_text(ticks) + reading

    def _start(self, words: _Words, text: str) -> None:
        start = parse_start(text)
        self._header.start = start.value
        if start.problems:
            self._report(rules.BAD_START, words.offset, ", and ".join(start.problems))
        if start.remarks:
            self._report(rules.GUESSED, words.offset, ", and ".join(start.remarks))
        if not (start.as_specified or start.remarks or start.problems):
            message = "the base time and date are expected as H:M:S D/M/YYYY"
            self._report(rules.UNUSUAL_FORM, words.offset, message)

    def _signal_line(self, words: _Words) -> SignalLine:
        file, text = words.take("file"), words.take("format")
        match = _FORMAT.fullmatch(text)
        if not match or int(match.group(1)) not in (0, *SIGNAL_FORMATS):
            known = ", ".join(map(str, SIGNAL_FORMATS))
            raise words.fault(f"the signal format is {text[:40]!r}; expected one of {known}")
        number, per_frame, skew, byte_offset = (int(group or 0) for group in match.groups())
        signal = SignalLine(words.line.offset, file, number, per_frame or 1, skew, byte_offset)
        if text := words.take("gain"):
            scale = _GAIN.fullmatch(text)
            gain, baseline, unit = scale.groups() if scale else (text, None, None)
            signal = signal._replace(
                gain=words.number(gain, "gain"),
                baseline=words.number(baseline, "baseline") if baseline else None,
                unit=unit or "mV",
                scale_text=text,
            )
        integers: dict[str, int] = {}
        for name in _INTEGER_FIELDS:
            if not (word := words.peek()):
                break
            if word[0].isalpha():
                message = f"the label seems to begin at {word[:40]!r}; expected {name} first"
                self._report(rules.GUESSED, words.offset, message)
                break
            if (value := parse_integer(words.take(name))) is None or abs(value) >= 2**32:
                raise words.fault(f"{name} is {word[:40]!r}; expected a whole number of 32 bits")
            integers[name] = value
        return signal._replace(label=words.take("label", rest=True), **integers)  # type: ignore[arg-type]
