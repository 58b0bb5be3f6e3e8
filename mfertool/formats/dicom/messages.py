"""What the writer of DICOM may have to say."""

from mfertool.base.messages import Kind

NO_DATE = Kind(
    "dicom-stand-in-date",
    "note",
    "DICOM requires a date, so {date} stands for none, and StudyDate is empty",
    "The start has no date that DICOM can state, so a fixed one stands in",
    "Do not take that date for the day of the recording. mfertool reads the start as it was.",
)
YEAR = NO_DATE.worded("DICOM takes the years 1000 to 2999, so other programs read {date}")
MISSING_SAMPLES = Kind(
    "dicom-missing-samples",
    "note",
    "missing samples are the padding value {value}, which pydicom and many viewers show as a "
    "sample",
    "Missing samples are written as the padding value",
    "In other programs, treat the value of WaveformPaddingValue as missing.",
)
NEW_STUDY = Kind(
    "dicom-new-study",
    "note",
    "the copy is in a new study, since {cause}",
    "A copy of a DICOM source could not stay in its study",
    "An archive files it apart from its source. Link the two there, if you need to.",
)
FILTER_TEXT = Kind(
    "dicom-filter-text",
    "note",
    "DICOM has no attribute for the filter text {texts}, which other programs will not see",
    "A part of a channel's filters states no frequency, so it is kept only as carried text",
    "The frequencies that could be read are in their attributes.",
    identifying=("texts",),
)
STAND_IN_ID = Kind(
    "dicom-no-patient-id",
    "note",
    "there is no patient ID, so PatientID is a stand-in that this recording alone has",
    "The recording has no patient ID, by which an archive could file it with the patient's others",
    "Give one with --set id=ID, --patients or --side-files.",
)
NO_ID = STAND_IN_ID.worded(
    "there is no patient ID, as in the source; an archive files all such objects as one patient"
)
