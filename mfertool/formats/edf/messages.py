"""What the writer of EDF and BDF may have to say."""

from mfertool.base.messages import Kind

NANOVOLTS = Kind(
    "edf-nanovolts",
    "note",
    "the limits of {labels} can only be stated in nV, which MNE takes for V",
    "A signal is stated in nV, which MNE takes for V",
    "Scale it by 1e-9 in MNE, or choose another format.",
)
CARRIED_TEXT = Kind(
    "edf-carried-text",
    "note",
    "carried text, for what {target} has no field for, is in {annotations}; other programs list "
    "them as events",
    "What EDF has no field for is kept in annotations",
    "Pass over those annotations in other programs. mfertool turns them back into fields.",
)
LARGE_RECORDS = Kind(
    "edf-large-records",
    "note",
    "records have to be larger than the {size:,} bytes that EDF+ advises",
    "The data records are larger than EDF+ advises",
    "If a viewer refuses the file, take fewer --channels.",
)
PADDED = Kind(
    "edf-padded",
    "note",
    "the last record is padded with missing samples; an annotation marks the true end",
    "The last data record is padded",
    "In other programs, stop at the annotation that marks the end.",
)
MISSING_SAMPLES = Kind(
    "edf-missing-samples",
    "note",
    "missing samples of {labels} are the digital minimum, and annotated",
    "Missing samples are written as the digital minimum",
    "In other programs, treat the digital minimum of those signals as missing.",
)
MISSING_UNLISTED = Kind(
    "edf-missing-unlisted",
    "note",
    "{label} has too many runs of missing samples to annotate each one",
    "One annotation stands for all of a signal's missing samples",
    "Find them by their value, the digital minimum.",
)
YEAR = Kind(
    "edf-year",
    "note",
    "{target}'s date covers 1985 to 2084, and EDFlib refuses a file that states another year. So "
    "the header says Startdate X, other programs see no date or 1985-01-01, and the start is "
    "carried text",
    "The start is outside the years that EDF's date field covers, so only mfertool reads its date",
    "Choose another format if other programs need the date.",
)
DISCONTINUOUS = Kind(
    "edf-discontinuous",
    "note",
    "the gaps make this {target}+D, which many readers refuse or read with the gaps closed; "
    "--gaps fill writes a file that all read rightly",
    "The output is EDF+D or BDF+D, which many readers mishandle",
    "Use --gaps fill for those readers.",
)
