"""A header's comments: the patient, notes, and the metadata that WFDB has no field for."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mfertool.codec import carry
from mfertool.model.annotation import Annotation
from mfertool.model.recording import SEXES, Patient, PatientFields

_LINE_BYTES = 250
_NOTE = Annotation(kind="note")
_OWN_LINE = re.compile(r"<(id|name|patient|birth date|age in days)>: (.+)")
_OWN_AGE_AND_SEX = re.compile(r"(<age>: \d{1,3})? ?(<sex>: [MFO])?")
# As PhysioNet's databases have them: "<age>: 40 <sex>: F", "age: 81", "Sex: Male".
_AGE = re.compile(r"(?:^|<)age>?: *(\d{1,3})(?![\d.])", re.IGNORECASE | re.ASCII)
_SEX = re.compile(r"(?:^|<)sex>?: *(m|f|o|male|female)\b", re.IGNORECASE | re.ASCII)


def _patient_fields(comment: str) -> tuple[PatientFields, bool]:
    """What a comment says of the patient, and whether that is all it says."""
    if comment.endswith(carry.MARK + "{}"):  # a note that only looks like one of ours
        return {}, False
    if own := _OWN_LINE.fullmatch(comment):
        key, value = own.group(1), carry.detach(own.group(2))[0]
        texts: dict[str, PatientFields] = {
            "id": {"id": value},
            "name": {"name": value},
            "patient": {"remarks": value},
        }
        if key in texts:
            return texts[key], True
        with contextlib.suppress(ValueError):
            if key == "birth date":
                return {"birth_date": dt.date.fromisoformat(value)}, True
            return {"age_days": abs(int(value[:6]))}, True
    fields = PatientFields()
    if age := _AGE.search(comment):
        fields["age"] = int(age.group(1))
    if sex := _SEX.search(comment):
        fields["sex"] = SEXES[sex.group(1)[0].upper()]
    return fields, bool(fields and _OWN_AGE_AND_SEX.fullmatch(comment))


def patient_in(comments: Iterable[str]) -> Patient:
    found = PatientFields()
    for _, comment in carry.rejoin((None, comment) for comment in comments):
        if not comment.startswith(carry.MARK):
            fields, consumed = _patient_fields(comment)
            found = found | fields if consumed else fields | found
    return Patient(**found)


def read_comments(comments: Sequence[str]) -> tuple[Patient, list[Annotation], carry.Metadata]:
    notes, metadata = [], carry.Metadata()
    for _, comment in carry.rejoin((None, comment) for comment in comments):
        if comment and not metadata.take(comment) and not _patient_fields(comment)[1]:
            notes.append(carry.restore_annotation(_NOTE, comment))
    return patient_in(comments), notes, metadata


def comment_lines(
    patient: Patient, notes: Sequence[Annotation], metadata: Sequence[str]
) -> list[str]:
    texts = [
        carry.annotation_text(
            n, _NOTE, fragile=carry.IN_ONE_LINE, always=not n.text or _patient_fields(n.text)[1]
        )
        for n in notes
    ]
    told = patient_in(texts)
    patient = replace(
        patient,
        age=None if told.age == patient.age else patient.age,
        sex=None if told.sex == patient.sex else patient.sex,
    )
    together = {"age": patient.age, "sex": patient.sex}
    lines = [" ".join(f"<{key}>: {value}" for key, value in together.items() if value is not None)]
    apart: dict[str, object] = {"id": patient.id, "name": patient.name, "patient": patient.remarks}
    apart |= {"birth date": patient.birth_date, "age in days": patient.age_days}
    lines += [
        f"<{k}>: {carry.attach(str(v), {}, fragile=carry.IN_ONE_LINE)}"
        for k, v in apart.items()
        if v
    ]
    return [
        f"# {piece}"
        for text in (*lines, *texts, *metadata)
        if text
        for piece in carry.split(text, _LINE_BYTES)
    ]
