"""The rules that an annotated ECG is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec import xml_tree
from mfertool.codec.cart import CartRules

COMMON = CartRules.of("aecg", "HL7 aECG R1")
# fmt: off
PULSE = Rule("aecg-calibration-pulse", "note", Effect.WARNS, "HL7 aECG R1",
    "The rhythm ends in a calibration pulse, which is kept")
# fmt: on
ALL = (*COMMON, PULSE, *xml_tree.RULES)
