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
PICTURE_NAMES_KEPT = NAMES_KEPT.worded("file names are kept, and may identify the patient")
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
DETAILS_ADDED = Kind(
    "details-added",
    "note",
    "from {origin}: {fields}",
    "Details that the recording lacks were taken from --set, --patients or a side file",
    "The output has them. The source, and what restore gives back, do not.",
)
DETAILS_REPLACED = Kind(
    "details-replaced",
    "note",
    "the recording's own {fields} gave way to {origin}",
    "--set or --patients replaces a detail that the recording has",
    "Keep the source, or use --reversible, if you need the earlier value.",
)
MIDNIGHT = Kind(
    "start-without-time",
    "warning",
    "the start is given with no time of day, so it is set at midnight",
    "A date alone is given as the start, and the recording has no time of day",
    "Give the time too, as in 2020-04-05 06:07.",
)
SET_IN_VAIN = Kind(
    "set-anonymized",
    "warning",
    "--anonymize also takes out the {field} that --set gives",
    "--set gives details before anonymizing, so its ID or name does not reach the output",
    "To label an anonymous output, convert it once more with --set.",
)
START_IN_UTC = Kind(
    "start-in-utc",
    "warning",
    "the start is given in UTC, but its time of day is taken as local time",
    "A start is marked as UTC, and recordings state local time",
    "If the place of recording was not on UTC, give the local time with --set or --patients.",
)
ZEROS_LOST = Kind(
    "patients-zeros-lost",
    "warning",
    "the ID of --patients is the known one read as a number, so that is kept with all its digits",
    "A spreadsheet seems to have made a number of an ID, as by taking off its leading zeros",
    "Open the table with the column id as text, and check its other IDs. --set does replace it.",
)
CHARACTERS_LOST = Kind(
    "patients-characters-lost",
    "warning",
    "the {field} of --patients has question marks, as if saved in a set that lacks its characters",
    "An ID or a name in --patients seems to have lost characters when the table was saved",
    "Enter them anew, and save the table as UTF-8.",
)
CHARACTERS_KEPT = CHARACTERS_LOST.worded(
    "the {field} of --patients is the known one with question marks for some characters, so "
    "those are kept"
)
NO_VALUE = Kind(
    "patients-no-value",
    "warning",
    "the {field} of --patients is {cell}, which stands for no value, so it changes nothing",
    "A cell of --patients holds what a failed look-up or an export puts for no value",
    "Give the value, or empty the cell. --set takes any text.",
)
OTHER_PATIENT_LISTED = Kind(
    "patients-other-id",
    "warning",
    "--patients gives the recording to another patient ID than its own",
    "A row of --patients replaces a recording's patient ID",
    "If you did not mean it, check that the table's columns were sorted together. If you did, "
    "check that the name, sex and birth date are the new patient's.",
)
COLUMNS_UNUSED = Kind(
    "patients-columns-unused",
    "note",
    "columns of --patients that are not used: {names}",
    "The table of --patients has columns that mean nothing to mfertool",
    "If one should count, head it source, id, name, sex, birth_date or start.",
    identifying=("names",),
)
TABLE_ENCODING = Kind(
    "patients-text-encoding",
    "warning",
    "the table of --patients is not UTF-8, and was read as {guess}",
    "The character set of the table of --patients had to be guessed",
    "Check the names. Save it as UTF-8, or name its set with --encoding.",
)
ROWS_WITHOUT_FILE = Kind(
    "patients-row-unmatched",
    "warning",
    "no recording matches {rows} of --patients; the first is line {line}",
    "Rows of --patients name no recording of the run",
    "Give each as inspect prints it, as a path within the source folder, or as a file name.",
)
FILES_WITHOUT_ROW = Kind(
    "patients-no-row",
    "warning",
    "--patients has no row for {files}, such as {first}",
    "Recordings have no row in --patients, and keep the details that they have",
    "Add their rows, and go on with --resume. inspect --csv lists them all.",
    identifying=("first",),
    anonymous="--patients has no row for {files}",
)
NO_ROW = FILES_WITHOUT_ROW._replace(
    template="--patients has no row for this recording", identifying=(), anonymous=None
)
SIDE_FILE_UNUSED = Kind(
    "side-file-unused",
    "warning",
    "the recording has no patient ID, but a side file or its folder names the patient; "
    "--side-files takes that",
    "The output lacks a patient that a side file or an SS-MIX2 folder names",
    "Convert with --side-files.",
)
NO_SIDE_FILE = Kind(
    "side-file-none",
    "warning",
    "neither the recording nor a side file gives a patient ID",
    "With --side-files, a recording still has no patient ID",
    "Check that its XML file is beside it, or give the ID with --patients.",
)
NOT_ATTACHED = Kind(
    "side-file-not-its-own",
    "warning",
    "the CDA file lists other recordings and not this one, so nothing is taken from it",
    "A CDA file lies above the recording, but does not list it",
    "Check that the recording belongs in that folder.",
)
OTHER_HASH = Kind(
    "side-file-other-hash",
    "warning",
    "the CDA file states another SHA-1 than the recording has",
    "The recording has changed since its CDA file was written",
    "Check that it is whole, and that it is the same patient's.",
)
SEVERAL_ECGS = Kind(
    "side-file-shared",
    "warning",
    "the CDA file covers several recordings, so its findings are left out, and its time is that "
    "of the examination",
    "One CDA file covers several recordings, and does not say which a finding is of",
    "Give each its own start with --patients, if it has none.",
)
SIDE_FILE_FLAW = Kind(
    "side-file-flaw",
    "warning",
    "in the side file, {flaw}",
    "Part of a side file cannot be read as it stands",
    "Check the output's details with inspect, and correct them with --patients.",
)
SIDE_FILE_DIFFERS = Kind(
    "side-file-differs",
    "warning",
    "the side file has the same ID but another {field}; the recording's is kept",
    "A side file and its recording differ on the birth date, the sex or an ID that was given",
    "Find out which is right, and give it with --set or --patients.",
)
OTHER_ID_GIVEN = SIDE_FILE_DIFFERS.worded(
    "the side file has another ID than the one given, and still fills what is empty"
)
ID_SPELLED_OTHERWISE = Kind(
    "side-file-id-spelling",
    "warning",
    "{first} and {second} differ in the ID's leading zeros or case; that of {first} is taken",
    "One ID has two spellings, which a PACS and --pseudonyms take for two patients",
    "Look at the IDs with inspect --side-files --csv, and give one spelling with --patients.",
)
WITHDRAWN = Kind(
    "record-left-out",
    "note",
    "left out, since its folder marks it as {mark}",
    "With --side-files, a record that its SS-MIX2 folder marks as deleted or replaced is left out",
    "--whole stores it as it is. Without --side-files it is converted.",
)
STILL_CONVERTED = Kind(
    "record-withdrawn",
    "warning",
    "its folder marks this record as {mark}; --side-files leaves such records out",
    "An SS-MIX2 folder marks the record as deleted or replaced, and the output does not show it",
    "Convert with --side-files.",
)
AGE_BY_VISITS = Kind(
    "age-by-visits",
    "warning",
    "the age is capped at 90, but an earlier visit under this pseudonym would give it away",
    "Pseudonyms keep the time between visits, from which an age past 90 can be worked out",
    "Share such a patient's recordings with --anonymize, or share only those from age 90 on.",
)
UNKNOWN_COLUMNS = Kind(
    "unknown-columns-kept",
    "warning",
    "the table's channel {numbers} is no known signal, and its values stay under a new label; if "
    "they identify the patient, leave it out with --channels",
    "A column of unknown meaning, which may hold an ID or a date, stays in an anonymous output",
    "Look at the source's headings, and choose the signals with --channels.",
)
