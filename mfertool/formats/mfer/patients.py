"""The patient in MFER's four tags, and back."""

from collections.abc import Mapping
from typing import Any, Literal

from mfertool.base.text import cut_utf8
from mfertool.formats.mfer.checks import birth_date
from mfertool.formats.mfer.tags import TAGS, Tag
from mfertool.model.recording import Patient

_SEXES: dict[int, Literal["M", "F", "O"]] = {1: "M", 2: "F", 3: "O"}
_SEX_CODES = {sex: code for code, sex in _SEXES.items()}
# A name has six components. Remarks identify the patient too, so they follow it as a seventh.
_NAME_COMPONENTS = 6


def read_patient(header: Mapping[int, Any]) -> Patient:
    components = (header.get(Tag.PNM) or "").split("^", _NAME_COMPONENTS)
    fields = header.get(Tag.AGE) or ()
    years, days = (*fields, 0xFF, 0xFFFF)[0], (*fields[1:], 0xFFFF)[0]
    born = birth_date(fields)
    blank = len(fields) > 1 and not years and not days  # devices zero what they do not know
    return Patient(
        id=header.get(Tag.PID) or "",
        name="^".join(components[:_NAME_COMPONENTS]).rstrip("^"),
        sex=_SEXES.get(header.get(Tag.SEX) or 0),
        birth_date=born,
        age=None if years == 0xFF or blank else years,
        age_days=None if days in (0, 0xFFFF) else days,
        remarks="".join(components[_NAME_COMPONENTS:]),
    )


def patient_values(patient: Patient) -> dict[int, Any]:
    """The values of the tags that say anything."""
    name = patient.name
    if patient.remarks:
        name += "^" * max(1, _NAME_COMPONENTS - name.count("^")) + patient.remarks
    found: dict[int, Any] = {}
    for tag, text in ((Tag.PID, patient.id), (Tag.PNM, name)):
        if text:
            found[tag] = cut_utf8(text, TAGS[tag].lengths[-1]).rstrip("\0 ").lstrip("\ufeff")
    years = patient.age if patient.age is not None and 0 <= patient.age < 0xFF else 0xFF
    days = patient.age_days if 0 < (patient.age_days or 0) < 0xFFFF else 0xFFFF
    if (born := patient.birth_date) or (years, days) != (0xFF, 0xFFFF):
        found[Tag.AGE] = (years, days, *((born.year, born.month, born.day) if born else (0, 0, 0)))
    if patient.sex:
        found[Tag.SEX] = _SEX_CODES[patient.sex]
    return found
