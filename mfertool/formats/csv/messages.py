"""What the writer of CSV may have to say."""

from mfertool.base.messages import Kind

LEFT_OUT = Kind(
    "csv-left-out",
    "note",
    "CSV has no room for {things}",
    "A table has no room for annotations, the patient, the device or the start",
    "mfertool annotations writes the annotations as a table, and --time clock keeps the start.",
)
ENDLESS_DECIMALS = Kind(
    "csv-endless-decimals",
    "note",
    "the values of {labels} have no finite decimal, and are within a millionth of a step",
    "Values with no finite decimal are written to a millionth of a step",
    "Round to the channel's step to get the stored integers.",
)
