"""The rules that an annotated ECG is held against."""

from mfertool.codec import xml_tree
from mfertool.codec.cart import CartRules, philips_habits

_CLAUSE = "HL7 aECG R1"
COMMON = CartRules.of("aecg", _CLAUSE)
PULSE, PADDING = philips_habits("aecg", _CLAUSE)
ALL = (*COMMON, PULSE, PADDING, *xml_tree.RULES)
