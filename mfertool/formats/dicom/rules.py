"""The rules that a DICOM waveform object is held against."""

from mfertool.base.findings import Effect, Rule, Severity

_BLOCKS, _WARNS, _SILENT = Effect.BLOCKS, Effect.WARNS, Effect.SILENT


def _rule(name: str, severity: Severity, effect: Effect, clause: str, summary: str) -> Rule:
    return Rule(f"dicom-{name}", severity, effect, f"DICOM PS3.{clause}", summary)


# fmt: off
TRUNCATED = _rule("truncated", "error", _BLOCKS, "5, 7.1",
    "The file, or a sequence, ends inside an element")
ENCODING = _rule("transfer-syntax", "error", _BLOCKS, "5, 10",
    "The data set is deflated, or has big-endian samples of over 16 bits")._replace(final=True)
BAD_GROUP = _rule("bad-group", "error", _BLOCKS, "3, C.10.9",
    "A count, rate, type or scale that the samples depend on is absent or impossible")
SHORT_DATA = _rule("short-data", "error", _BLOCKS, "3, C.10.9.1.7",
    "A group has less waveform data than it declares")
LONG_DATA = _rule("long-data", "warning", _WARNS, "3, C.10.9.1.7",
    "A group has more waveform data than it declares; only --salvage reads the surplus")
PADDING = _rule("padding", "note", _WARNS, "3, C.10.9.1.6",
    "A padding value of 0 is ignored, or what looks like padding is not declared and is kept")
UNDECLARED_PADDING = PADDING.mild("What looks like padding is not declared so, and is kept")
BITS_STORED = _rule("bits-stored", "error", _WARNS, "3, C.10.9.1.4.4",
    "A sample needs more bits than its channel states; it is kept as stored")
NO_FILE_HEADER = _rule("no-file-header", "warning", _WARNS, "10, 7.1",
    "The file lacks its preamble or file header, so the encoding is inferred")
FURTHER_OBJECT = _rule("further-object", "warning", _WARNS, "10, 7",
    "Another DICOM file follows the data set, and is left out")
UNCALIBRATED = _rule("uncalibrated", "note", _WARNS, "3, C.10.9.1.4.2",
    "A channel states no sensitivity, so its values are the stored ones")
BAD_VALUE = _rule("bad-value", "error", _WARNS, "5, 6.2",
    "A date, an annotation or another value that the samples do not depend on is left out")
TEXT_ENCODING = _rule("text-encoding", "warning", _WARNS, "5, 6.1",
    "Text is not in its declared character set; another one is guessed")
OVERLAP = _rule("clock-drift", "note", _WARNS, "3, C.10.9.1.1",
    "A group overlaps the last by under a second, or starts before the start; it is moved")
START = _rule("inferred-start", "warning", _WARNS, "3, C.10.8",
    "AcquisitionDateTime is absent or has no time of day, so the start is inferred")
LEFT_OUT = _rule("left-out", "note", _WARNS, "3, A.34",
    "The object has attributes that no recording has a place for")
CLASS_LIMITS = _rule("class-limits", "warning", _SILENT, "3, A.34",
    "An ECG object has more groups, channels or samples than its class allows, or another rate")
# fmt: on
