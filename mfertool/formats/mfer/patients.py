"""The patient in MFER's four tags, and back."""

from collections.abc import Mapping
from typing import Any, Literal

from mfertool.base.text import cut_utf8
from mfertool.formats.mfer.checks import birth_date
from mfertool.formats.mfer.tags import TAGS, Tag
from mfertool.model.patient_parts import MFER_NAME_PARTS, Name, has_readings_between
from mfertool.model.recording import Patient

_SEXES: dict[int, Literal["M", "F", "O"]] = {1: "M", 2: "F", 3: "O"}
_SEX_CODES = {sex: code for code, sex in _SEXES.items()}
# A name has six components. What else identifies the patient follows them: first this mark with
# the parts of a name that MFER has no place for, then the remarks.
_MORE_NAME = "=name="


def _further_parts(name: Name) -> str:
    """The prefix and suffix, those of the reading, and the romanized name."""
    parts = [part for script in name[:2] for part in (*script, *[""] * 5)[3:5]]
    return _MORE_NAME + "=".join([*parts, *name.romanized]).rstrip("=")


def _name_and_remarks(text: str) -> tuple[str, str]:
    *components, remarks = (*text.split("^", MFER_NAME_PARTS), *[""] * MFER_NAME_PARTS)[:7]
    if not remarks.startswith(_MORE_NAME):
        return "^".join(components).rstrip("^"), remarks
    more, _, remarks = remarks.removeprefix(_MORE_NAME).partition("^")
    parts = more.split("=") + [""] * 4
    groups = (parts[4:], components[::2] + parts[:2], components[1::2] + parts[2:4])
    return Name.from_dicom("=".join(map("^".join, groups))).text, remarks


def _name_text(patient: Patient) -> str:
    """A name of one or two parts stays as it is, since MFER files have those in either sense."""
    text, name, rest = patient.name, patient.name_parts, [patient.remarks] * bool(patient.remarks)
    is_dicoms = text.count("=") <= 2 and max(map(len, name)) <= 5 and not has_readings_between(text)
    if is_dicoms and ("=" in text or len(name.written) > 2):
        text = name.mfer_text
        if not name.fits_mfer:
            rest.insert(0, _further_parts(name))
    return text + "^" * max(1, MFER_NAME_PARTS - text.count("^")) + "^".join(rest) if rest else text


def read_patient(header: Mapping[int, Any]) -> Patient:
    name, remarks = _name_and_remarks(header.get(Tag.PNM) or "")
    fields = header.get(Tag.AGE) or ()
    years, days = (*fields, 0xFF, 0xFFFF)[0], (*fields[1:], 0xFFFF)[0]
    born = birth_date(fields)
    blank = len(fields) > 1 and not years and not days  # devices zero what they do not know
    return Patient(
        id=header.get(Tag.PID) or "",
        name=name,
        sex=_SEXES.get(header.get(Tag.SEX) or 0),
        birth_date=born,
        age=None if years == 0xFF or blank else years,
        age_days=None if days in (0, 0xFFFF) else days,
        remarks=remarks,
    )


def patient_values(patient: Patient) -> dict[int, Any]:
    """The values of the tags that say anything."""
    found: dict[int, Any] = {}
    for tag, text in ((Tag.PID, patient.id), (Tag.PNM, _name_text(patient))):
        if text:
            found[tag] = cut_utf8(text, TAGS[tag].lengths[-1]).rstrip("\0 ").lstrip("\ufeff")
    years = patient.age if patient.age is not None and 0 <= patient.age < 0xFF else 0xFF
    days = patient.age_days if 0 < (patient.age_days or 0) < 0xFFFF else 0xFFFF
    if (born := patient.birth_date) or (years, days) != (0xFF, 0xFFFF):
        found[Tag.AGE] = (years, days, *((born.year, born.month, born.day) if born else (0, 0, 0)))
    if patient.sex:
        found[Tag.SEX] = _SEX_CODES[patient.sex]
    return found
