"""The rules that a WFDB record is held against. Clauses name the pages of WFDB's manual."""

from mfertool.base.findings import Effect, Rule, Severity

_BLOCKS, _WARNS, _SILENT = Effect.BLOCKS, Effect.WARNS, Effect.SILENT


def _rule(name: str, severity: Severity, effect: Effect, page: str, summary: str) -> Rule:
    return Rule(f"wfdb-{name}", severity, effect, f"WFDB {page}", summary)


# fmt: off
BAD_FIELD = _rule("bad-field", "error", _BLOCKS, "header(5)",
    "A header field cannot be read, or is ambiguous; a base time or date only warns")
BAD_START = BAD_FIELD.mild("The base time or date cannot be read, and is left out")
LINE_COUNT = _rule("line-count", "error", _BLOCKS, "header(5)",
    "The header has fewer signal or segment lines than its record line says")
SURPLUS_LINE = _rule("surplus-line", "warning", _WARNS, "header(5)",
    "The header has more signal or segment lines than its record line says; they are ignored")
UNUSUAL_FORM = _rule("unusual-form", "warning", _SILENT, "header(5)",
    "The header is readable but not as specified: its encoding, a date's spelling, a name")
GUESSED = _rule("guessed", "warning", _WARNS, "header(5)",
    "A character set, a date order, the parts of a time or where a label begins had to be inferred")
UNCALIBRATED = _rule("uncalibrated", "note", _WARNS, "header(5)",
    "A signal has gain 0 or none, so 200 steps per unit are assumed")
SKEW = _rule("skew", "note", _WARNS, "header(5)",
    "A skewed signal has samples before the record's start, which are left out")
NO_SIGNALS = _rule("no-signals", "note", _SILENT, "header(5)",
    "The record has no samples")
UNSAFE_PATH = _rule("unsafe-path", "error", _BLOCKS, "header(5)",
    "A file name leads outside the record's folder, or to the network")._replace(final=True)
MISSING_FILE = _rule("missing-file", "error", _BLOCKS, "header(5)",
    "A signal file, segment header or requested annotation file is absent; one that is there in "
    "another case, or without its folder, only warns")
OTHER_NAME = MISSING_FILE.mild("A file is named otherwise than the header gives")
SIGNAL_GROUP = _rule("signal-group", "error", _BLOCKS, "header(5)",
    "Signals that share a file are not adjacent, or differ in format or byte offset")
SEGMENT = _rule("segment", "error", _BLOCKS, "header(5)",
    "A segment disagrees with the record in rate or length, or has segments itself")
LAYOUT = _rule("layout", "warning", _WARNS, "header(5)",
    "The segments do not add up to the record's length, or do not match its layout")
SHORT_FILE = _rule("short-signal-file", "error", _BLOCKS, "signal(5)",
    "A signal file is shorter than the header says")
LONG_FILE = _rule("long-signal-file", "warning", _WARNS, "signal(5)",
    "A signal file is longer than the record; --salvage reads the surplus")
BAD_FLAC = _rule("bad-flac", "error", _BLOCKS, "signal(5)",
    "A FLAC signal file cannot be decoded, or does not match its signal lines")
CHECKSUM = _rule("checksum", "error", _WARNS, "header(5)",
    "The samples do not add up to the header's checksum")
INITIAL_VALUE = _rule("initial-value", "warning", _SILENT, "header(5)",
    "The first sample is not the header's initial value")
ADC_RANGE = _rule("adc-range", "note", _SILENT, "header(5)",
    "Samples lie outside the range of the stated converter")
BAD_ANNOTATIONS = _rule("bad-annotations", "error", _BLOCKS, "annot(5)",
    "An annotation file is truncated or malformed; one that only lacks its end mark warns")
NO_END_MARK = BAD_ANNOTATIONS.mild("An annotation file lacks its end mark")
FOREIGN_FILE = _rule("foreign-file", "note", _WARNS, "annot(5)",
    "A file named like an annotation file of the record is none, and is not read")
ANNOTATION_TIME = _rule("annotation-time", "note", _SILENT, "annot(5)",
    "Annotations are out of order, or outside the record")
LIBRARY = Rule("wfdb-library", "warning", _SILENT, "wfdb for Python",
    "The wfdb package cannot open the record, or reads its rate, gains or units wrongly")
# fmt: on
