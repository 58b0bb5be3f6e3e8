"""The rules that an SCP-ECG file is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec.cart import CartRules

_CLAUSE = "EN 1064"
COMMON = CartRules.of("scp", _CLAUSE)
# fmt: off
TRUNCATED = Rule("scp-truncated", "error", Effect.BLOCKS, _CLAUSE,
    "A section is cut short, or is not where its pointer says")
REPORT_TRUNCATED = TRUNCATED.mild("The file is cut short or damaged, but not in its samples")
CHECKSUM = Rule("scp-checksum", "error", Effect.BLOCKS, _CLAUSE,
    "The file or a section does not have its CRC")
REPORT_CHECKSUM = CHECKSUM.mild("A CRC is wrong, but not that of a section which the samples need")
SURPLUS = Rule("scp-surplus", "warning", Effect.WARNS, _CLAUSE,
    "The file, or a lead, has more data than it states; the surplus is left out")
# fmt: on
ALL = (*COMMON, TRUNCATED, CHECKSUM, SURPLUS)
