"""The rules that an EDF or BDF file is held against."""

from mfertool.base.findings import Effect, Rule, Severity

_BLOCKS, _WARNS, _SILENT = Effect.BLOCKS, Effect.WARNS, Effect.SILENT


def _rule(name: str, severity: Severity, effect: Effect, clause: str, summary: str) -> Rule:
    return Rule(f"edf-{name}", severity, effect, clause, summary)


# fmt: off
TRUNCATED = _rule("truncated", "error", _BLOCKS, "EDF, data records",
    "The file ends inside its header or a record, or has fewer records than it declares")
TRAILING_DATA = _rule("trailing-data", "warning", _WARNS, "EDF, data records",
    "Bytes follow the last declared record; --salvage reads whole records among them")
VERSION = _rule("version", "error", _WARNS, "EDF, header",
    "The version is not 0, but the sizes are those of EDF")
BAD_FIELD = _rule("bad-field", "error", _BLOCKS, "EDF, header",
    "A count or duration in the header cannot be read, or is impossible; signals with no times "
    "beside annotations only warn")
UNTIMED_SIGNAL = BAD_FIELD.mild("A signal has no times, and is left out")
HEADER_SIZE = _rule("header-size", "error", _WARNS, "EDF, header",
    "The stated header size is not 256 bytes for the file and for each signal")
RECORD_COUNT = _rule("record-count", "warning", _WARNS, "EDF, header",
    "The record count is -1 or 0, so it is taken from the file's size")
FIELD_FORM = _rule("field-form", "warning", _SILENT, "EDF, header",
    "A field is not left-aligned printable ASCII, or a number has a decimal comma")
TEXT_ENCODING = _rule("text-encoding", "warning", _WARNS, "EDF, header",
    "Text is neither ASCII nor UTF-8; another character set is guessed")
BAD_DATE = _rule("bad-date", "error", _WARNS, "EDF, header",
    "The start date or time cannot be read, or the two start dates disagree")
WITHHELD_DATE = _rule("withheld-date", "note", Effect.NOTES, "EDF+, identification subfields",
    "The recording field says Startdate X, but the header has a date; it is kept")
IDENTIFICATION = _rule("identification", "warning", _SILENT, "EDF+, identification subfields",
    "The patient or recording field of an EDF+ file lacks its subfields; it is kept as text")
CALIBRATION = _rule("calibration", "warning", _WARNS, "EDF, header",
    "A signal's limits are equal, unreadable or out of range, or its scale is logarithmic")
EMPTY_SIGNAL = _rule("empty-signal", "warning", _WARNS, "EDF, header",
    "A signal has no samples; it is left out")
SAMPLE_RANGE = _rule("sample-range", "warning", _SILENT, "EDF, data records",
    "Samples lie outside the digital limits; mfertool keeps them, and other readers clip them")
RECORD_SIZE = _rule("record-size", "note", _SILENT, "EDF+, data records",
    "A record is larger than 61,440 bytes")
REPEATED_LABEL = _rule("repeated-label", "note", _SILENT, "EDF, header",
    "Two signals have one label; both are kept")
NO_SIGNALS = _rule("no-signals", "note", _SILENT, "EDF+, annotations",
    "The file has no samples")
ANNOTATION_SIGNAL = _rule("annotation-signal", "warning", _SILENT, "EDF+, annotations",
    "An EDF+C file has no annotation signal, or a plain EDF file has one")
BAD_ANNOTATION = _rule("bad-annotation", "error", _WARNS, "EDF+, annotations",
    "An annotation list is malformed; it is left out, unless it lacks only its last 14h")
UNCLOSED_LIST = BAD_ANNOTATION.mild("An annotation list lacks its last 14h, and is read")
JOINED_LISTS = _rule("joined-lists", "error", _WARNS, "EDF+, annotations",
    "No 00h parts two annotation lists; they are read as two")
NO_TIMEKEEPING = _rule("no-timekeeping", "error", _BLOCKS, "EDF+, time-keeping",
    "A record of an EDF+D file does not state its start, or starts well inside the one before")
TIMEKEEPING = _rule("timekeeping", "error", _WARNS, "EDF+, time-keeping",
    "Records of an EDF+C file are not contiguous, lack their start, or overlap slightly")
STAMPS_IGNORED = TIMEKEEPING.mild("Records of an EDF+C file state starts that fall behind; ignored")
RECORD_JITTER = _rule("record-jitter", "warning", _WARNS, "EDF+, time-keeping",
    "A record of an EDF+C file states a start that is off by under half a sample; it is ignored")
LIBRARY = _rule("library", "warning", _SILENT, "EDFlib",
    "pyedflib cannot open the file, and not merely because it is EDF+D or from before 1970")
# fmt: on
