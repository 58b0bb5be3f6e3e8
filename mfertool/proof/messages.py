"""What a comparison may leave open."""

from mfertool.base.messages import Kind

BY_POSITION = Kind(
    "compared-by-position",
    "note",
    "{first} was compared with {second}, by position",
    "Two channels with different labels were paired by their order",
    "Use --all to require equal labels.",
)
ELEMENTS_NOT_COMPARED = Kind(
    "not-compared",
    "note",
    "MFER elements that only MFER has a place for were not compared",
    "Something that only one side has was not compared",
    "Run inspect on both to see it. --part compares one part of A with B.",
)
PARTS_NOT_COMPARED = ELEMENTS_NOT_COMPARED.worded(
    "A has {first} and B has {second}; those without a partner were not compared (see --part)"
)
START_PARTLY_COMPARED = Kind(
    "start-partly-compared",
    "note",
    "the two do not state their start equally fully",
    "Only one side states a date, or a start at all",
    "Use --all to count that as a difference.",
)
TABLES_PASSED_OVER = Kind(
    "tables-passed-over",
    "warning",
    "{tables} passed over, such as {first}: a table is compared only if it has a rate and a unit, "
    "or --rate and --unit give them, and no recording of its name lies beside it",
    "Comparing two folders, tables that are not plainly recordings were passed over",
    "Give --rate and --unit, or compare the two files themselves.",
    identifying=("first",),
)
