"""What the writer of MFER may have to say."""

from mfertool.base.messages import Kind

UNIT_AS_TEXT = Kind(
    "mfer-unit-as-text",
    "note",
    "MFER has no code for {unit}; its scale is kept as text, for mfertool alone",
    "MFER has no code for a channel's unit, so its scale is kept as text",
    "Other programs do not see that scale. Choose another format if they need it.",
)
TIMES_APPROXIMATE = Kind(
    "mfer-times-approximate",
    "note",
    "MFER counts in steps of {tick} s here, so other programs read {annotations} up to "
    "{error:.3g} s off; the exact times are kept as text",
    "The time of an annotation or a frame lies between two of MFER's ticks",
    "mfertool reads the exact time. Other programs read the nearest tick.",
)
START_APPROXIMATE = TIMES_APPROXIMATE.worded(
    "MFER states the start of a frame only to the nearest {tick:g} s; the exact time is kept as "
    "text"
)
