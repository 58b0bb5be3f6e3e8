"""The patient's ID and name in DICOM's spelling, and back in that of the source."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace

from mfertool.codec.carry import Fields
from mfertool.formats.dicom.attributes import Attributes, ByKeyword, field_text
from mfertool.model.patient_parts import Ids, Name, has_readings_between
from mfertool.model.recording import Patient, Recording

# Each part of an ID that PatientID does not hold is an item with one of these issuers.
_ISSUERS = Ids("MFER patient ID", "MFER examination ID", "MFER temporary ID")
_OTHER_IDS, _LONGEST = "OtherPatientIDsSequence", 64


def stand_in_id(study_uid: str) -> str:
    """An archive files all objects with an empty ID under one patient."""
    return "NOID-" + hashlib.sha256(study_uid.encode()).hexdigest()[:16].upper()


def person_text(name: str) -> str:
    """Up to three scripts of five components each."""
    scripts = name.split("=")
    if len(scripts) > 3 or any(script.count("^") > 4 for script in scripts):
        scripts = [" ".join(name.replace("=", " ").replace("^", " ").split())]
    return "=".join(field_text(script, _LONGEST) for script in scripts)


class Spelling:
    """`values` are attributes, and `kept` is the patient's ID and name as they will be read.

    `carried` says only how the source spelled them. A copy of a DICOM object changes neither.
    """

    def __init__(self, recording: Recording) -> None:
        patient, study = recording.patient, recording.filing.study
        self.carried: Fields = {}
        name = patient.name
        if name != study.stated_name and has_readings_between(name):
            name, self.carried["readings"] = patient.name_parts.dicom_text, True
        ids = Ids(*(field_text(part, _LONGEST) for part in patient.id_parts))
        if study.uid and patient.id == study.stated_id:
            ids, self.needs_stand_in = Ids(field_text(patient.id, _LONGEST)), False
        else:
            self.needs_stand_in = not ids.key
            if "^" in patient.id:
                self.carried["ids"] = patient.id.count("^") + 1
        others = [
            {"PatientID": part, "IssuerOfPatientID": issuer, "TypeOfPatientID": "TEXT"}
            for part, issuer in list(zip(ids, _ISSUERS, strict=True))[not self.needs_stand_in :]
            if part
        ]
        name = person_text(name)
        self.values: ByKeyword = {"PatientID": ids.patient, "PatientName": name}
        self.values[_OTHER_IDS] = others or None
        self.kept = _respelled(Patient(ids.text, name.rstrip("^=")), self.carried)

    def values_in(self, study_uid: str) -> ByKeyword:
        return self.values | ({"PatientID": stand_in_id(study_uid)} if self.needs_stand_in else {})


def _respelled(patient: Patient, carried: Fields) -> Patient:
    if carried.get("readings") is True and (name := Name.from_dicom(patient.name)).fits_mfer:
        patient = replace(patient, name=name.mfer_text)
    if type(count := carried.get("ids")) is int and count <= _LONGEST:
        patient = replace(patient, id=patient.id + "^" * (count - 1 - patient.id.count("^")))
    return patient


def as_in_the_source(patient: Patient, top: Attributes, carried: Iterable[object]) -> Patient:
    """Undo `Spelling`. An object of another program stays as it is."""
    own = "" if patient.id == stand_in_id(top.text("StudyInstanceUID").strip()) else patient.id
    asked = set(top.asked)
    found = {i.text("IssuerOfPatientID"): i.text("PatientID") for i in top.items(_OTHER_IDS)}
    if not found.keys() <= set(_ISSUERS):
        top.asked &= asked  # so that it is named as left out
    first, *further = (found.get(issuer, "") for issuer in _ISSUERS)
    patient = replace(patient, id=Ids(own or first, *further).text)
    return _respelled(patient, next((each for each in carried if isinstance(each, dict)), {}))
