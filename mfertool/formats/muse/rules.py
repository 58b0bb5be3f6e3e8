"""The rules that a MUSE export is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec import xml_tree
from mfertool.codec.cart import CartRules

COMMON = CartRules.of("muse", "MUSE XML")
# fmt: off
CHECKSUM = Rule("muse-checksum", "error", Effect.BLOCKS, "MUSE XML, LeadDataCRC32",
    "A lead's samples do not have their CRC")
BEAT_CHECKSUM = CHECKSUM.mild("A lead of the median beat does not have its CRC, and is kept")
POOR_LEAD = Rule("muse-poor-lead", "note", Effect.WARNS, "MUSE XML, LeadData",
    "The cart marked a lead as off, or its baseline as swaying")
# fmt: on
ALL = (*COMMON, CHECKSUM, POOR_LEAD, *xml_tree.RULES)
