"""The rules that an MFER file is held against."""

from enum import Enum

from mfertool.base.findings import Effect, Rule, Severity

_BLOCKS, _WARNS, _SILENT = Effect.BLOCKS, Effect.WARNS, Effect.SILENT


def _rule(name: str, severity: Severity, effect: Effect, clause: str, summary: str) -> Rule:
    return Rule(f"mfer-{name}", severity, effect, f"ISO 22077-{clause}", summary)


# fmt: off
TRUNCATED = _rule("truncated", "error", _BLOCKS, "1, 4.2.3",
    "The file ends inside an element")
OVERRUN = _rule("overrun", "error", _BLOCKS, "1, 5.1.4",
    "An element runs past the end of its channel definition or group")
BAD_LENGTH_FIELD = _rule("bad-length-field", "error", _BLOCKS, "1, 4.2.3",
    "A length field is over eight bytes long, or indefinite on a primitive tag")
LONG_LENGTH_FIELD = _rule("long-length-field", "warning", _SILENT, "1, 4.2.3",
    "A length field has more than the four bytes that MFER 1.05 allows")
TRAILING_DATA = _rule("trailing-data", "note", _WARNS, "1, 6 f",
    "Bytes follow the end tag, and are left out; they may be a further recording")
UNKNOWN_TAG = _rule("unknown-tag", "note", _SILENT, "1, 4.2.2",
    "A tag that the standard does not define; it is kept")
PRIVATE_TAG = _rule("private-tag", "note", _SILENT, "1, 4.2.2",
    "A private tag; it is kept")
NO_PREAMBLE = _rule("no-preamble", "note", _SILENT, "1, 5.2.3 a",
    "The file does not begin with the recommended preamble")
PREAMBLE = _rule("preamble", "warning", _SILENT, "1, 5.2.3 a",
    "The preamble is not first in the file, or does not begin with 'MFR '")
NO_WAVEFORM = _rule("no-waveform", "error", _BLOCKS, "1, 5.1.3 c",
    "The file holds no samples, and is no file of events alone")._replace(final=True)

BAD_DEFINITION = _rule("bad-definition", "error", _BLOCKS, "1, 5.1",
    "A definition that the samples depend on has an impossible length or value")
VALUE_LENGTH = _rule("value-length", "warning", _WARNS, "1, 4.2.4",
    "A value is longer or shorter than its tag allows")
VALUE_RANGE = _rule("value-range", "warning", _WARNS, "1, 4.2.4",
    "A value is outside the range or code table of its tag")
COMPRESSED = _rule("compressed", "error", _BLOCKS, "1, 5.2.1 d",
    "The content is compressed by a method that no text defines")._replace(final=True)
UNKNOWN_CODE = _rule("unknown-code", "note", _SILENT, "1, 5.1.3",
    "A waveform class, lead or annotation code is in no known table; it is kept")
DEFAULT_RESOLUTION = _rule("default-resolution", "note", _WARNS, "1, 5.1.1 b",
    "A channel states no resolution, so the default of 1 uV is taken")
SAMPLE_VALUE_WIDTH = _rule("sample-value-width", "warning", _WARNS, "1, 5.2.1 c",
    "A null value or offset does not suit the channel's data type")

MISPLACED = _rule("misplaced", "error", _BLOCKS, "1, 4.3.3.5",
    "Waveform data, a pointer or another channel definition stands in a channel definition")
CHANNELS_IN_CHANNEL = _rule("channel-count-in-channel", "error", _WARNS, "1, 5.1.2 b",
    "MWF_CHN stands in a channel definition; it is ignored")
ROOT_ONLY = _rule("root-only", "warning", _SILENT, "1, 4.3.3.5",
    "A tag that describes the whole file stands in a channel definition")
UNDEFINED_CHANNEL = _rule("undefined-channel", "warning", _WARNS, "1, 4.3.3.7",
    "A channel definition comes before MWF_CHN, or names a channel beyond it; it is ignored")
UNUSED_DEFINITION = _rule("unused-definition", "warning", _WARNS, "1, 4.3.3.4",
    "A channel's definition is reset or overridden before any frame uses it")
REPEATED = _rule("repeated", "warning", _SILENT, "1, 6 c",
    "A definition stands twice in one group, or a second identifier or signature appears")
PATIENT_CHANGES = _rule("patient-changes", "warning", _WARNS, "1, 7 b",
    "The patient's name or ID changes between frames; the last one is taken")

SHORT_DATA = _rule("short-data", "warning", _WARNS, "1, B.3.2.1",
    "A frame has less data than it defines; the rest is missing")
LONG_DATA = _rule("long-data", "warning", _WARNS, "1, B.3.2.2",
    "A frame has more data than it defines; only --salvage reads the surplus")
UNEQUAL_CHANNELS = _rule("unequal-channels", "note", _SILENT, "1, B.3.2.3",
    "The channels of a frame last for different times")

BAD_DATE = _rule("bad-date", "error", _WARNS, "1, 7 e",
    "The start time or birth date does not exist; it is left out, but for seconds that carry")
UNUSUAL_DATE = _rule("unusual-date", "note", _SILENT, "1, 7 e",
    "The year is outside 1900 to 2100, or the birth date follows the recording")
GAP = _rule("gap", "note", _SILENT, "1, B.3.1 e",
    "A frame starts later than the last one ends")
DRIFT = _rule("clock-drift", "note", _WARNS, "1, B.3.1 e",
    "A frame overlaps the last by under a second; it is appended, and its time annotated")
SEPARATE_PART = _rule("separate-part", "note", _SILENT, "1, B.3.1 e",
    "A frame of another class, another beat, or an overlap of a second begins a separate part")
NEGATIVE_POINTER = _rule("negative-pointer", "note", _WARNS, "1, B.3.1 b",
    "A frame starts before the start time, which is moved back to it")
EVENT_OUTSIDE = _rule("event-outside", "note", _SILENT, "1, 5.2.3 c",
    "An annotation lies outside the recording; it is kept")

UNKNOWN_CHARSET = _rule("unknown-charset", "warning", _WARNS, "1, 5.2.3 h",
    "MWF_TXC names no known character set")
TEXT_ENCODING = _rule("text-encoding", "warning", _WARNS, "1, 5.2.3 h",
    "Text is not in its declared character set; another one is guessed")
UNCONFIRMED = _rule("unconfirmed-reading", "note", _WARNS, "1, 4.3.3.9",
    "The result depends on a reading of the standard that no real file has confirmed")

PRESSURE_IN_VOLTS = _rule("pressure-in-volts", "note", _WARNS, "1, 5.1.1 b",
    "A pressure is in volts, so its values are not pressures")
ECG_UNIT = _rule("ecg-unit", "warning", _SILENT, "2, 5.1.1",
    "A standard ECG is not in volts, or not sampled in time")
ECG_LEAD = _rule("ecg-lead", "warning", _SILENT, "2, 5.1.3.2",
    "A standard ECG has a channel with neither lead code nor name, or stores -aVR or V2R")
ECG_LEAD_SET = _rule("ecg-lead-set", "note", _SILENT, "2, 5.4",
    "A frame of a standard ECG repeats a lead, or its leads differ in rate or have a skew")
ECG_TEXT_FORM = _rule("ecg-text-form", "note", _SILENT, "2, 5.5.1",
    "A filter is not written as KIND=frequency, or a measurement not as value^unit")
# fmt: on


class Unconfirmed(Enum):
    """The readings of the standard that rest on no real file."""

    TIMES = (
        "annotation times count from the start of the recording, in the intervals of the scope "
        "they stand in"
    )
    OFFSET = "physical value = (stored value + MWF_OFF) x resolution"
    HALF_RANGE = "in an unsigned type, an MWF_OFF of half the range is subtracted"
    DIFFERENCES = "data type 9 is a running sum for each channel, from 0 in each frame"
    NEW_START = "after a new MWF_TIM between frames, pointers and annotation times count from it"

    OVERRIDE = "a root definition replaces the one that a channel had for earlier frames"
    LATE_CLASS = "a channel's MWF_WFM leaves what the channel defined before it in force"

    @property
    def rule(self) -> Rule:
        return UNCONFIRMED.mild(f"The result {self}")

    def __str__(self) -> str:
        return f"depends on an unconfirmed reading: {self.value}"
