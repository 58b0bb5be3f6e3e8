"""How a hospital's archive files a recording. Only DICOM has a place for it."""

from typing import NamedTuple


class Code(NamedTuple):
    value: str
    scheme: str
    meaning: str
    version: str = ""


class Study(NamedTuple):
    """As the source spells it. It holds only while the patient's ID is `patient_id`."""

    patient_id: str = ""
    uid: str = ""
    date: str = ""
    time: str = ""
    accession_number: str = ""
    issuer: str = ""
    # Only to tell whether the patient's ID and name are still in DICOM's own spelling.
    stated_id: str = ""
    stated_name: str = ""


class Filing(NamedTuple):
    """`modality` is such as ECG or EMG, and `derived` whether the samples were computed.

    `codes` are the source's own for its channels and annotations, by what they stand for.
    """

    modality: str = ""
    derived: bool | None = None
    study: Study = Study()
    codes: tuple[tuple[str, Code], ...] = ()
