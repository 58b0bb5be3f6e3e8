"""What deriving and selecting may have to say."""

from mfertool.base.messages import Kind

LEADS_DERIVED = Kind(
    "leads-derived",
    "note",
    "{leads} {origins}",
    "Names the leads that were derived, and their sources",
    "Nothing needs doing.",
)
LEADS_KEPT = Kind(
    "leads-kept",
    "note",
    "recorded {leads} kept; --replace derives them anew",
    "Leads that were recorded are not derived",
    "Use --replace to derive them, or --check to compare.",
)
LEADS_ROUNDED = Kind(
    "leads-rounded",
    "note",
    "derived leads are rounded to the source's step, half to even",
    "With --round, derived leads are off by up to half a step",
    "Leave out --round to keep them exact.",
)
LEADS_AS_FLOATS = Kind(
    "leads-as-floats",
    "note",
    "the sources share no whole step, so derived leads are 64-bit floats",
    "Derived leads are floats, since their sources share no step",
    "Write MFER or CSV, or use --lossy for a format of integers.",
)
LEADS_SKEWED = Kind(
    "leads-skewed",
    "warning",
    "{first} and {second} state a skew of up to {skew} ns, so they may not be simultaneous; "
    "derived leads take no account of it",
    "The source leads may not have been sampled at the same instant",
    "Check whether that skew matters to your analysis.",
)
PART_NOT_DERIVED = Kind(
    "part-not-derived",
    "warning",
    "part {number} is left as it is: {cause}",
    "No leads could be derived in a further part",
    "Run inspect to see its leads, or leave it out with --part 1.",
    identifying=("cause",),
    anonymous="part {number} is left as it is",
)
SELECTION_MOVED = Kind(
    "selection-moved",
    "note",
    "the selection starts at {start} s, where each channel has a sample",
    "The selection starts at the nearest time at which each channel has a sample",
    "Count from that time, or select fewer --channels.",
)
SELECTION_SHORT = Kind(
    "selection-short",
    "note",
    "the recording ends at {end} s, before the selection does",
    "The recording ends before the selection does",
    "Check --start and --duration.",
)
SELECTION_CLOCK = Kind(
    "selection-clock-time",
    "note",
    "the selection begins {start} from the start, which is {clock} on the clock",
    "Names the clock time at which the selection begins",
    "--start counts from the start of the recording. To begin at a time of day, subtract that.",
    identifying=("clock",),
)
FILTERS_LEFT_OUT = Kind(
    "filter-text-left-out",
    "note",
    "the filter text {texts} states no frequency, and is left out",
    "An anonymous copy keeps a filter's frequency, and no other text about it",
    "inspect --json shows that text in the source.",
    identifying=("texts",),
    anonymous="some text about the filters states no frequency, and is left out",
)
