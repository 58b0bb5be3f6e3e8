"""The rules that a Philips file is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec import xml_tree
from mfertool.codec.cart import CartRules

_CLAUSE = "Sierra ECG XML"
COMMON = CartRules.of("philips", _CLAUSE)
# fmt: off
PULSE = Rule("philips-calibration-pulse", "note", Effect.WARNS, _CLAUSE,
    "The rhythm ends in a calibration pulse, which is kept")
SPARE_LEAD = Rule("philips-spare-lead", "warning", Effect.WARNS, _CLAUSE,
    "Data beyond the stated leads is not flat, and is left out")
# fmt: on
ALL = (*COMMON, PULSE, SPARE_LEAD, *xml_tree.RULES)
