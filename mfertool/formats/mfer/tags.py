"""MFER's 40 tags and its data types, as tables."""

from enum import IntEnum
from typing import Literal, NamedTuple


class Tag(IntEnum):
    ZRO = 0x00
    BLE = 0x01
    VER = 0x02
    TXC = 0x03
    BLK = 0x04
    CHN = 0x05
    SEQ = 0x06
    PNT = 0x07
    WFM = 0x08
    LDN = 0x09
    DTP = 0x0A
    IVL = 0x0B
    SEN = 0x0C
    OFF = 0x0D
    CMP = 0x0E
    IPD = 0x0F
    FLT = 0x11
    NUL = 0x12
    INF = 0x15
    NTE = 0x16
    MAN = 0x17
    WAV = 0x1E
    ATT = 0x3F
    PRE = 0x40
    EVT = 0x41
    VAL = 0x42
    SKW = 0x43
    CND = 0x44
    RPT = 0x45
    SIG = 0x46
    SET = 0x67
    END = 0x80
    PNM = 0x81
    PID = 0x82
    AGE = 0x83
    SEX = 0x84
    TIM = 0x85
    MSS = 0x86
    UID = 0x87
    MAP = 0x88


Shape = Literal[
    "structure", "byte", "number", "pointer", "ascii", "text", "coded", "byte_text", "scaled",
    "sample", "event", "measurement", "condition", "fields", "compression", "signature", "map",
]  # fmt: skip


class TagInfo(NamedTuple):
    """`lengths` are those that the standard allows, besides 0, which resets a definition."""

    title: str
    shape: Shape
    lengths: range | tuple[int, ...]
    clause: str


_ANY = range(1, 1 << 64)


def _up_to(most: int) -> range:
    return range(1, most + 1)


_EVENT_LENGTHS = (1, 2, 6, *range(10, 267))

# Clauses are those of ISO 22077-1.
TAGS: dict[int, TagInfo] = {
    Tag.ZRO: TagInfo("padding", "structure", _ANY, "5.2.2 c"),
    Tag.BLE: TagInfo("byte order", "byte", (1,), "5.2.2 a"),
    Tag.VER: TagInfo("version", "fields", (3,), "5.2.3 g"),
    Tag.TXC: TagInfo("character set", "ascii", _up_to(16), "5.2.3 h"),
    Tag.BLK: TagInfo("block length", "number", _up_to(4), "5.1.2 a"),
    Tag.CHN: TagInfo("number of channels", "number", _up_to(4), "5.1.2 b"),
    Tag.SEQ: TagInfo("number of sequences", "number", _up_to(4), "5.1.2 c"),
    Tag.PNT: TagInfo("pointer", "pointer", _up_to(4), "5.2.2 b"),
    Tag.WFM: TagInfo("waveform class", "coded", _up_to(34), "5.1.3 a"),
    Tag.LDN: TagInfo("lead", "coded", _up_to(34), "5.1.3 b"),
    Tag.DTP: TagInfo("data type", "byte", (1,), "5.2.1 a"),
    Tag.IVL: TagInfo("sampling rate", "scaled", range(3, 7), "5.1.1 a"),
    Tag.SEN: TagInfo("resolution", "scaled", range(3, 7), "5.1.1 b"),
    Tag.OFF: TagInfo("offset", "sample", _up_to(8), "5.2.1 b"),
    Tag.CMP: TagInfo("compression", "compression", _ANY, "5.2.1 d"),
    Tag.IPD: TagInfo("interpolation or decimation", "fields", (1, 3), "5.2.3 j"),
    Tag.FLT: TagInfo("filter", "text", _up_to(256), "5.2.3 i"),
    Tag.NUL: TagInfo("null value", "sample", _up_to(8), "5.2.1 c"),
    Tag.INF: TagInfo("waveform information", "event", _EVENT_LENGTHS, "5.2.3 d"),
    Tag.NTE: TagInfo("note", "text", _up_to(256), "5.2.3 f"),
    Tag.MAN: TagInfo("device", "text", _up_to(128), "5.2.3 b"),
    Tag.WAV: TagInfo("waveform data", "structure", _ANY, "5.1.3 c"),
    Tag.ATT: TagInfo("channel definition", "structure", _ANY, "5.1.4"),
    Tag.PRE: TagInfo("preamble", "ascii", (32,), "5.2.3 a"),
    Tag.EVT: TagInfo("event", "event", _EVENT_LENGTHS, "5.2.3 c"),
    Tag.VAL: TagInfo("measurement", "measurement", (2, *range(6, 39)), "6 a"),
    Tag.SKW: TagInfo("skew", "number", _up_to(2), "6 b"),
    Tag.CND: TagInfo("condition", "condition", (2, 4, 6, 10, *range(14, 271)), "5.2.3 e"),
    Tag.RPT: TagInfo("reference pointer", "byte_text", _up_to(257), "6 g"),
    Tag.SIG: TagInfo("signature", "signature", _up_to(257), "6 h"),
    Tag.SET: TagInfo("group", "structure", _ANY, "6 c"),
    Tag.END: TagInfo("end", "structure", _ANY, "6 f"),
    Tag.PNM: TagInfo("patient name", "text", _up_to(128), "7 a"),
    Tag.PID: TagInfo("patient ID", "text", _up_to(64), "7 b"),
    Tag.AGE: TagInfo("age and birth date", "fields", (1, 3, 7), "7 c"),
    Tag.SEX: TagInfo("sex", "byte", (1,), "7 d"),
    Tag.TIM: TagInfo("start time", "fields", (7, 9, 11), "7 e"),
    Tag.MSS: TagInfo("message", "text", _up_to(1024), "7 f"),
    Tag.UID: TagInfo("unique identifier", "text", _up_to(64), "6 d"),
    Tag.MAP: TagInfo("description map", "map", range(6, 1 << 62, 6), "6 e"),
}

# Byte widths of the numbers in the tags whose shape is "fields".
FIELD_WIDTHS: dict[int, tuple[int, ...]] = {
    Tag.VER: (1, 1, 1),
    Tag.IPD: (1, 2),
    Tag.AGE: (1, 2, 2, 1, 1),
    Tag.TIM: (2, 1, 1, 1, 1, 1, 2, 2),
}

CONSTRUCTED = 0x20
FIRST_PRIVATE_TAG = 0xC0

# numpy's code and a name, by the value of MWF_DTP.
DATA_TYPES = (
    ("i2", "signed 16-bit"),
    ("u2", "unsigned 16-bit"),
    ("i4", "signed 32-bit"),
    ("u1", "unsigned 8-bit"),
    ("u2", "16 status bits"),
    ("i1", "signed 8-bit"),
    ("u4", "unsigned 32-bit"),
    ("f4", "32-bit float"),
    ("f8", "64-bit float"),
    ("i1", "8-bit AHA differences"),
)
STATUS_TYPE, DIFFERENCE_TYPE = 4, 9

HERTZ, SECONDS, METRES = 0, 1, 2
RATE_UNITS = ("Hz", "s", "m")
SEXES = ("unknown", "male", "female", "undefined")
INTERPOLATIONS = {
    1: "decimation",
    2: "interpolation",
    3: "Lagrange interpolation",
    4: "spline interpolation",
    5: "linear interpolation",
    6: "average",
}


def tag_name(tag: int) -> str:
    if tag in TAGS:
        return f"MWF_{Tag(tag).name}"
    return f"{'PRIVATE' if tag >= FIRST_PRIVATE_TAG else 'UNKNOWN'}_{tag:02X}"


def tag_clause(tag: int) -> str:
    return f"ISO 22077-1, {TAGS[tag].clause if tag in TAGS else '4.2.2'}"
