"""The rules that an ISHNE file is held against."""

from mfertool.base.findings import Effect, Rule
from mfertool.codec.cart import CartRules

_CLAUSE = "ISHNE 1.0"
COMMON = CartRules.of("ishne", _CLAUSE)
# fmt: off
LENGTH = Rule("ishne-length", "error", Effect.BLOCKS, _CLAUSE,
    "The file is cut short, or has more than its count of samples")
CHECKSUM = Rule("ishne-checksum", "warning", Effect.WARNS, _CLAUSE,
    "The header does not have its CRC, which many recorders get wrong")
# fmt: on
ALL = (*COMMON, LENGTH, CHECKSUM)
