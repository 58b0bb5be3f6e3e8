"""What the writer of WFDB may have to say."""

from mfertool.base.messages import Kind

SEGMENT_GAINS = Kind(
    "wfdb-segment-gains",
    "note",
    "no one gain holds every segment of {labels}, so the C WFDB library will round them; wfdb "
    "for Python and mfertool read each segment exactly",
    "The C WFDB library will round segments whose gains differ",
    "With the C tools, read each segment as a record of its own.",
)
TAKEN_FOR_MISSING = Kind(
    "wfdb-taken-for-missing",
    "note",
    "{label} has samples of {value} and no room to shift them, so the C WFDB library will take "
    "them for missing; a wider format such as --to wfdb-32 has room",
    "The C WFDB library will take some real samples for missing",
    "Use a wider format, such as --to wfdb-32.",
)
ANNOTATION_TICKS = Kind(
    "wfdb-annotation-ticks",
    "note",
    "the times in .{extension} count ticks of 1/{resolution} s, not samples; with wfdb for "
    "Python, divide by the annotation's own fs",
    "An annotation file counts finer ticks than samples",
    "With wfdb for Python, divide its times by the annotation's own fs.",
)
AVERAGED = Kind(
    "wfdb-averaged",
    "note",
    "by default, WFDB readers average {labels} down to the frame rate, {rate} Hz. For every "
    "sample, use smooth_frames=False with wfdb, or rdsamp -H, or convert --channels of one rate",
    "Signals have several samples a frame, which WFDB readers average by default",
    "Use smooth_frames=False with wfdb, or rdsamp -H, or convert --channels of one rate.",
)
