"""What one conversion may have to say, whatever its formats."""

from mfertool.base.messages import Kind

PART_APART = Kind(
    "part-apart",
    "note",
    "part {number} does not continue the first, and is in {name}",
    "A further part, such as a representative beat, is in a file of its own",
    "Keep the files together, or use --parts keep where the format has room.",
)
SALVAGED = Kind(
    "salvaged",
    "warning",
    "salvaged {seconds:g} s ({samples}); what the damage above affects is lost",
    "With --salvage, only the intact part of a damaged file was converted",
    "Keep the source, and look for a sound copy.",
)
NO_PATIENT_ID = Kind(
    "no-patient-id",
    "warning",
    "there is no patient ID, so this recording has a pseudonym of its own",
    "With --pseudonyms, a recording has no patient ID to link it to others",
    "Do not count on its pseudonym to match the patient's other recordings.",
)
OWN_READER = Kind(
    "verified-by-own-reader",
    "note",
    "verified with mfertool's own reader: {cause}",
    "No outside library can read this output, so mfertool alone verified it",
    "If you open it with that library, choose another format or --gaps fill.",
)
JOINED_TWICE = Kind(
    "annotations-repeated",
    "warning",
    "{name} is part of the recording already",
    "The recording has the annotations of --annotations already",
    "Leave out --annotations, or add --annotators none to replace those of a WFDB record.",
    identifying=("name",),
)
SAME_TIMES = JOINED_TWICE.worded(
    "the recording has annotations at the same times as {name} already, and both are kept; "
    "--annotators none leaves out those of a WFDB record"
)
NONE_TO_JOIN = Kind(
    "annotations-none",
    "warning",
    "{name} holds no annotations for this recording",
    "The file of --annotations adds nothing",
    "Check that it is the right file.",
    identifying=("name",),
)
SAMPLES_NOT_JOINED = Kind(
    "annotations-with-samples",
    "warning",
    "{name} has samples too, which are not added",
    "The file of --annotations has samples, which are not added",
    "Convert it by itself to keep them.",
    identifying=("name",),
)
OTHER_PATIENT = Kind(
    "annotations-other-patient",
    "warning",
    "{name} has another patient ID than the recording",
    "The file of --annotations names another patient",
    "Check that it belongs to this recording.",
    identifying=("name",),
)
NO_COMMON_START = Kind(
    "annotations-no-start",
    "warning",
    "{name} and the recording do not both state a start, so they begin together",
    "Only one of the recording and the file of --annotations states a start",
    "Check that they did begin together.",
    identifying=("name",),
)
OUTSIDE = Kind(
    "annotations-outside",
    "warning",
    "{annotations} of {name} outside the recording; they are kept",
    "Added annotations lie before or after the recording",
    "Check the start of both files.",
    identifying=("name",),
)
NAMES_KEPT = Kind(
    "names-kept",
    "warning",
    "file names are kept, and may identify the patient; --pseudonyms on a folder replaces them",
    "With --anonymize, outputs keep the names of their sources",
    "Check the names, or use --pseudonyms on a folder.",
)
NAMES_AND_HASHES_KEPT = NAMES_KEPT.worded(
    NAMES_KEPT.template + ". The manifest has the sources' paths and hashes"
)
NO_EXTENSION = Kind(
    "no-extension",
    "note",
    "{name} has no extension; other programs expect {suffix}",
    "The output's name has no extension",
    "Give it one if other programs are to open it.",
)
LEFT_OVER = Kind(
    "left-over",
    "warning",
    "{names}: left from an earlier conversion",
    "Files beside the output are not from this conversion, and could pass for part of it",
    "Move them away, or delete them if they are not needed.",
)
LEFT_OVER_IDENTIFYING = LEFT_OVER.worded(LEFT_OVER.template + ", and may identify the patient")
READ_ALONG = LEFT_OVER.worded(
    "{name} is not from this conversion, but would be read as its annotations"
)
