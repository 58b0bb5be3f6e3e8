"""The header's fields as a table, read generously and written strictly."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from mfertool.base import limits
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import parse_decimal
from mfertool.base.text import counted, decode_undeclared, guess_message
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.edf import rules
from mfertool.formats.edf.sniff import BDF_VERSION

BLOCK_BYTES = 256
MAX_RECORD_BYTES = 61440
# pyedflib opens no file with more signals, annotation signals included, or an earlier start.
EDFLIB_SIGNALS, EDFLIB_FIRST_YEAR = 640, 1970
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start_date": 8,
    "start_time": 8,
    "header_bytes": 8,
    "reserved": 44,
    "record_count": 8,
    "record_duration": 8,
    "signal_count": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_minimum": 8,
    "physical_maximum": 8,
    "digital_minimum": 8,
    "digital_maximum": 8,
    "prefiltering": 80,
    "samples_per_record": 8,
    "reserved": 32,
}
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")


class Variant(NamedTuple):
    name: str
    version: bytes
    width: int

    @property
    def lowest(self) -> int:
        return -(1 << 8 * self.width - 1)

    @property
    def annotation_label(self) -> str:
        return f"{self.name} Annotations"


EDF, BDF = Variant("EDF", b"0       ", 2), Variant("BDF", BDF_VERSION, 3)
VARIANTS = {"edf": EDF, "bdf": BDF}


class Field(NamedTuple):
    name: str
    offset: int
    raw: bytes
    text: str
    signal: int | None = None


def is_annotation_label(label: str) -> bool:
    return label in _ANNOTATION_LABELS


def number_in(text: str) -> Fraction | None:
    return parse_decimal(text.replace(",", "."))


@dataclass(eq=False, repr=False)
class Header:
    """`records` counts those that are whole in the file, and `counts` the samples in each."""

    variant: Variant
    fields: dict[str, Field]
    signals: list[dict[str, Field]]
    counts: list[int]
    duration: Fraction
    records: int = 0

    @property
    def size(self) -> int:
        return BLOCK_BYTES * (len(self.signals) + 1)

    @property
    def record_size(self) -> int:
        return sum(self.counts) * self.variant.width

    @property
    def plus(self) -> bool:
        return self.fields["reserved"].text[:5] in ("EDF+C", "EDF+D", "BDF+C", "BDF+D")

    @property
    def discontinuous(self) -> bool:
        return self.plus and self.fields["reserved"].text[4] == "D"

    @property
    def annotation_signals(self) -> list[int]:
        labels = (signal["label"].text for signal in self.signals)
        return [
            n for n, label in enumerate(labels) if is_annotation_label(label) and self.counts[n]
        ]


def _whole(field: Field, least: int) -> int:
    value = number_in(field.text)
    if value is None or value.denominator != 1 or not least <= value < 10**9:
        raise FaultError(
            rules.BAD_FIELD,
            field.offset,
            f"{field.name} is {field.text!r}; expected a whole number from {least} up",
        )
    return int(value)


def read_fields(file: SourceFile, encoding: str | None, findings: Findings) -> Iterator[Field]:
    """The fields in the order of the file. Raises FaultError where it cannot go on."""
    data, offset = file.peek(0, BLOCK_BYTES), 0

    def take(name: str, width: int, signal: int | None = None) -> Field:
        nonlocal offset
        raw = data[offset : offset + width]
        if len(raw) < width:
            message = f"the file is truncated: it has {file.size:,} bytes; expected {name} next"
            raise FaultError(rules.TRUNCATED, offset, message)
        field = Field(name, offset, raw, _decoded(name, offset, raw, encoding, findings), signal)
        offset += width
        return field

    for name, width in FILE_FIELDS.items():
        yield (field := take(name, width))
    if (count := _whole(field, 0)) > limits.MAX_CHANNELS:
        message = f"{count:,} signals are past the limit of {limits.MAX_CHANNELS:,} channels"
        raise FaultError(PAST_LIMIT, field.offset, message)
    data = file.peek(0, BLOCK_BYTES * (count + 1))
    for name, width in SIGNAL_FIELDS.items():
        yield from (take(name, width, signal) for signal in range(count))


def _decoded(name: str, offset: int, raw: bytes, encoding: str | None, findings: Findings) -> str:
    if name == "version":
        return raw.strip(b"\xff \0").decode("latin-1")
    text, guess = decode_undeclared(raw.strip(b" \0"), encoding)
    # Units beyond ASCII are nearly always the micro or degree sign, which leave no doubt.
    if guess and not (name == "unit" and text[0] in "µμ°"):
        findings.add(rules.TEXT_ENCODING, offset, f"{name}: {guess_message(guess)}")
    numeric = name.endswith(("mum", "count", "duration", "bytes", "per_record"))
    if not (raw.isascii() and raw.decode().isprintable()):
        findings.add(rules.FIELD_FORM, offset, f"{name} is expected in printable ASCII")
    elif numeric and text and (raw.startswith(b" ") or "," in text):
        message = f"{name} is {raw.decode()!r}; expected it left-aligned, with a decimal point"
        findings.add(rules.FIELD_FORM, offset, message)
    return text.replace("\0", " ")


def parse_header(file: SourceFile, options: ReadOptions, findings: Findings) -> Header:
    fields: dict[str, Field] = {}
    signals: dict[int, dict[str, Field]] = {}
    for field in read_fields(file, options.encoding, findings):
        owner = fields if field.signal is None else signals.setdefault(field.signal, {})
        owner[field.name] = field
    stated = fields["record_duration"]
    if (duration := number_in(stated.text)) is None or duration < 0:
        message = f"record_duration is {stated.text!r}; expected seconds, 0 or more"
        raise FaultError(rules.BAD_FIELD, stated.offset, message)
    counts = [_whole(signal["samples_per_record"], 0) for signal in signals.values()]
    variant = BDF if fields["version"].raw == BDF.version else EDF
    header = Header(variant, fields, list(signals.values()), counts, duration)
    if variant is EDF and fields["version"].text != "0":
        findings.add(rules.VERSION, 0, f"version is {fields['version'].text!r}; expected 0")
    if number_in(fields["header_bytes"].text) != header.size:
        message = f"header_bytes is {fields['header_bytes'].text!r}; expected {header.size}"
        findings.add(rules.HEADER_SIZE, fields["header_bytes"].offset, message)
    header.records = _whole_records(header, file, findings, salvage=options.salvage)
    if header.record_size > MAX_RECORD_BYTES:
        message = (
            f"a record has {header.record_size:,} bytes; expected at most {MAX_RECORD_BYTES:,}"
        )
        findings.add(rules.RECORD_SIZE, stated.offset, message)
    return header


def _whole_records(header: Header, file: SourceFile, findings: Findings, *, salvage: bool) -> int:
    size = file.size
    field, record_size = header.fields["record_count"], header.record_size
    declared = _whole(field, -1)
    if not record_size:
        return 0
    whole, rest = divmod(size - header.size, record_size)
    if declared == -1 or (declared == 0 and whole):
        message = (
            f"record_count is {declared}; expected the count, which the file's size gives as "
            f"{whole:,}"
        )
        declared = whole + 1 if rest else whole
        findings.add(rules.RECORD_COUNT, field.offset, message)
    expected = header.size + declared * record_size
    if size < expected:
        findings.add(
            rules.TRUNCATED,
            size - rest,
            f"the file is truncated: it has {size} bytes; expected {expected}. "
            f"{whole:,} of {declared:,} records are whole",
        )
    elif size > expected:
        message = f"{size - expected} bytes follow the last declared record; expected none"
        outcome = "They are ignored"
        if whole > declared:
            outcome = f"Only --salvage reads the {counted(whole - declared, 'whole record')} there"
            findings.samples_lost = not salvage
        if file.holds_data(header.size + (whole if salvage else declared) * record_size):
            findings.samples_lost = True
        findings.add(rules.TRAILING_DATA, expected, f"{message}. {outcome}")
    return whole if salvage else min(whole, declared)


def encode_header(
    variant: Variant, fields: Mapping[str, object], signals: Sequence[Mapping[str, object]]
) -> bytes:
    """Absent fields are blank. Text that is too long or not ASCII is the caller's bug."""

    def padded(values: Mapping[str, object], name: str, width: int) -> bytes:
        raw = str(values.get(name, "")).encode("ascii")
        if len(raw) > width:
            raise ValueError(f"{name} does not fit in {width} characters")
        return raw.ljust(width)

    counts = {"signal_count": len(signals), "header_bytes": BLOCK_BYTES * (len(signals) + 1)}
    parts = [padded({**fields, **counts}, name, width) for name, width in FILE_FIELDS.items()]
    parts += [padded(s, name, width) for name, width in SIGNAL_FIELDS.items() for s in signals]
    return variant.version + b"".join(parts[1:])
