"""An object's study, kind and codes, which a DICOM copy of it keeps."""

import contextlib
import re
from collections.abc import Mapping, Sequence

from mfertool.codec.writing import WriteJob
from mfertool.formats.dicom import messages
from mfertool.formats.dicom.attributes import Attributes, field_text
from mfertool.formats.dicom.codes import is_unspecified, is_writable
from mfertool.formats.dicom.elements import WAVEFORM_CLASSES
from mfertool.formats.dicom.groups import Group
from mfertool.formats.dicom.identity import moment_of
from mfertool.model.filing import Code, Filing, Study
from mfertool.model.recording import Patient, Recording

_STUDY = ("StudyInstanceUID", "StudyDate", "StudyTime", "AccessionNumber", "IssuerOfPatientID")
# By how the UID of the class goes on.
_MODALITIES = {
    **{"1.": "ECG", "2.": "HD", "3.": "EPS", "4.": "AU", "5.": "HD", "6.": "RESP", "8.": "POS"},
    **{"7.1": "EEG", "7.2": "EMG", "7.3": "EOG", "7.4": "EEG"},
}
_MFER_CLASSES = {"EEG": 40, "AU": 30}
_UID = re.compile(r"[12](\.(0|[1-9]\d*))+", re.ASCII)


def read_filing(
    top: Attributes, patient_id: str, stated: Patient, codes: Mapping[str, Code]
) -> Filing:
    """`stated` is the patient as the attributes spell it."""
    uid = (top.text("SOPClassUID") or top.framing.sop_class).removeprefix(WAVEFORM_CLASSES)
    named = top.text("Modality").strip()
    modality = _MODALITIES.get(uid[:2]) or _MODALITIES.get(uid)
    if modality in (None, "ECG") and named in _MODALITIES.values():
        modality = named  # the ECG classes are borrowed for other signals
    study = Study(patient_id, *(top.text(keyword).strip() for keyword in _STUDY))
    study = study._replace(stated_id=stated.id, stated_name=stated.name)
    return Filing(modality or "", None, study, tuple(codes.items()))


def waveform_class_of(filing: Filing) -> int | None:
    return _MFER_CLASSES.get(filing.modality)


def with_groups(filing: Filing, groups: Sequence[Group]) -> Filing:
    """What one part's groups add."""
    codes = (
        (channel_key(channel.name), source)
        for group in groups
        for channel, source in zip(group.channels, group.sources, strict=True)
        if not is_unspecified(source)
    )
    return filing._replace(derived=groups[0].derived, codes=(*filing.codes, *codes))


def channel_key(name: str) -> str:
    return f"channel {name}"


def own_codes(recording: Recording) -> dict[str, Code]:
    """Where the source has two codes for one thing, neither is known to be the right one."""
    found: dict[str, set[Code]] = {}
    for key, code in recording.filing.codes:
        found.setdefault(key, set()).add(code)
    return {key: min(own) for key, own in found.items() if len(own) == 1 and is_writable(min(own))}


def study_values(recording: Recording, job: WriteJob) -> dict[str, str]:
    """The source's attributes, as far as they are valid and still this patient's."""
    study = recording.filing.study
    if study.patient_id != recording.patient.id:
        if study.uid:
            job.note(messages.NEW_STUDY(cause="the patient's ID has changed"))
        return {}
    values = {
        "AccessionNumber": field_text(study.accession_number, 16),
        "IssuerOfPatientID": field_text(study.issuer, 64),
    }
    if _UID.fullmatch(study.uid) and len(study.uid) <= 64:
        values["StudyInstanceUID"] = study.uid
    elif study.uid:
        job.note(messages.NEW_STUDY(cause="the source's StudyInstanceUID is malformed"))
    values = {keyword: value for keyword, value in values.items() if value}
    with contextlib.suppress(ValueError):
        time = study.time.replace(":", "")
        if len(study.date) == 8 and 1000 <= moment_of(study.date + time).year < 3000:
            values |= {"StudyDate": study.date, "StudyTime": time}
    return values
