"""What any writer may have to say."""

from mfertool.base.messages import Kind

PATIENT_LEFT_OUT = Kind(
    "patient-left-out",
    "note",
    "{place} has no room for all of the patient's {fields}",
    "Some of the patient's details have no room in the output",
    "Keep the source, or add --reversible.",
)
CALIBRATION_OFF = Kind(
    "calibration-off",
    "note",
    "{target} can state the calibration of channel {label} only to within {steps} steps",
    "With --lossy, a stated calibration is off by more than half a step",
    "Choose another format to keep the physical values.",
)
CALIBRATION_APPROXIMATE = Kind(
    "calibration-approximate",
    "note",
    "the format cannot state the calibration of {labels} exactly; the integers are kept, other "
    "programs read values up to {steps:.2g} of a step off, and mfertool reads them exactly",
    "The format states a calibration to within half a step, and the exact one is kept as text",
    "Nothing is lost. Choose another format if other programs need the exact values.",
)
CALIBRATION_SPLIT = Kind(
    "calibration-split",
    "note",
    "the calibration of {labels} changes, and no one step in {target} holds it all, so each "
    "calibration is a signal of its own, missing elsewhere; --lossy gives one signal each "
    "instead",
    "A channel whose calibration changes became several signals",
    "Use --to mfer to keep it as one, or --lossy to round it to one step.",
)
RATE_OFF = Kind(
    "rate-off",
    "note",
    "{target} cannot state the rate of channel {label} closely enough to keep its last sample "
    "within half an interval",
    "With --lossy, a stated rate mistimes the last sample by more than half an interval",
    "Choose another format to keep the times.",
)
RATE_APPROXIMATE = Kind(
    "rate-approximate",
    "note",
    "{target} cannot state {rate} Hz exactly; the exact rate is kept as text, which other "
    "programs do not use",
    "The format cannot state a rate exactly, and the exact one is kept as text",
    "mfertool reads the exact rate. Choose another format if other programs need it.",
)
DISTANCE_AS_TIME = Kind(
    "distance-as-time",
    "note",
    "{labels}: sampled by distance, and {target} would call metres seconds",
    "With --lossy, a channel that is sampled by distance is written as if by time",
    "Use --to mfer or --to csv to keep the metres.",
)
CLOCK_DRIFT = Kind(
    "clock-drift",
    "note",
    "clock drift: {starts} off the sample grid moved by at most half a sample; every sample is "
    "kept, and each stated time is an annotation",
    "Stretches that start between two samples were moved to the nearer one",
    "Every sample is kept. Use --to mfer to keep the starts where they were.",
)
STARTS_MOVED = CLOCK_DRIFT.worded("{starts} off the sample grid moved by at most half a sample")
ELEMENTS_LEFT_OUT = Kind(
    "elements-left-out",
    "note",
    "{target} has no room for the MFER elements with tags {tags}",
    "MFER elements, such as private tags, have no place in the output",
    "Keep the source, or add --reversible.",
)
ELEMENT_INVALID = ELEMENTS_LEFT_OUT.worded("{tag} was left out: it would not be valid in this file")
RESPELLED = Kind(
    "respelled",
    "note",
    "{target} cannot spell every {what}, so other programs see {changes}",
    "A label or a unit is spelled otherwise in the output",
    "mfertool reads the first spelling back. Use the new one in other programs.",
)
INFINITE_AS_MISSING = Kind(
    "infinite-as-missing",
    "note",
    "{label}: infinite values were written as missing",
    "With --lossy, infinite samples became missing ones",
    "Use --to mfer to keep them.",
)
ROUNDED = Kind(
    "rounded",
    "note",
    "{label} was rounded to fit: largest error {error}",
    "With --lossy, samples were rounded to fit the format",
    "Choose a wider format to keep them exactly. inspect --stats says which fit.",
)
STUDY_LEFT_OUT = Kind(
    "study-left-out",
    "warning",
    "{target} has no room for {names}; --reversible keeps them",
    "A DICOM source's accession number or issuer of the ID has no place in the output",
    "Keep the source, or add --reversible.",
)
