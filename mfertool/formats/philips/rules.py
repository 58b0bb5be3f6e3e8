"""The rules that a Philips file is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec import xml_tree
from mfertool.codec.cart import CartRules, philips_habits

_CLAUSE = "Sierra ECG XML"
COMMON = CartRules.of("philips", _CLAUSE)
PULSE, PADDING = philips_habits("philips", _CLAUSE)
# fmt: off
SPARE_LEAD = Rule("philips-spare-lead", "warning", Effect.WARNS, _CLAUSE,
    "Data beyond the stated leads is not flat, and is left out")
# fmt: on
ALL = (*COMMON, PULSE, PADDING, SPARE_LEAD, *xml_tree.RULES)
