"""The patient, the device and the start, as attributes and back."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable
from typing import Any

from mfertool.codec.writing import WriteJob
from mfertool.formats.dicom import messages
from mfertool.formats.dicom.attributes import field_text
from mfertool.formats.dicom.patient import person_text
from mfertool.model.recording import Patient, Recording, start_at

_DEVICE = ("Manufacturer", "ManufacturerModelName", "SoftwareVersions", "DeviceSerialNumber")
_NO_DATE = dt.date(1900, 1, 1)
_MOMENT = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d{1,6}))?)?)?)?([-+]\d{4})?", re.ASCII
)
# Where a start is looked for, the best first.
_STARTS = (
    ("AcquisitionDateTime",),
    ("AcquisitionDate", "AcquisitionTime"),
    ("ContentDate", "ContentTime"),
    ("StudyDate", "StudyTime"),
)
_DAYS = {"D": 1, "W": 7, "M": 30}


def moment_of(text: str) -> dt.datetime:
    """Local time, as every other format has it. Raises ValueError."""
    if not (match := _MOMENT.fullmatch(text.strip().replace(":", ""))):
        raise ValueError(text)
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    start = start_at(
        dt.date(year, month, day), hour, minute, second, int((match[7] or "").ljust(6, "0"))
    )
    assert isinstance(start, dt.datetime)
    return start


def read_identity(text: Callable[[str], str], unreadable: Callable[[str], None]) -> Recording:
    """A recording with no samples. `text` gives an attribute's value by its keyword."""

    def moment(*keywords: str) -> dt.datetime | None:
        values = [text(keyword) for keyword in keywords]
        try:
            return moment_of("".join(values)) if values[0] else None
        except ValueError:
            unreadable(keywords[0])
            return None

    stated = [moment(*keywords) for keywords in _STARTS]
    start: dt.datetime | dt.time | None = next(filter(None, stated), None)
    if isinstance(start, dt.datetime) and start.date() == _NO_DATE and not stated[-1]:
        start = None if start.time() == dt.time() else start.time()
    born = moment("PatientBirthDate")
    age = re.fullmatch(r"(\d{3})([DWMY])", text("PatientAge"), re.ASCII)
    if text("PatientAge") and not age:
        unreadable("PatientAge")
    sex: Any = text("PatientSex").strip()
    patient = Patient(
        text("PatientID").strip(),
        text("PatientName").rstrip("^="),
        sex if sex in ("M", "F", "O") else None,
        born.date() if born else None,
        int(age[1]) if age and age[2] == "Y" else None,
        int(age[1]) * _DAYS[age[2]] if age and age[2] != "Y" else None,
        text("PatientComments"),
    )
    device = "^".join(map(text, _DEVICE)).rstrip("^")
    return Recording(
        (), start, patient, device, study_id=text("StudyID"), technician=text("OperatorsName")
    )


def start_doubt(text: Callable[[str], str]) -> str | None:
    """What had to be assumed to get the start that `read_identity` gives."""
    for keywords in _STARTS:
        with contextlib.suppress(ValueError):
            moment_of(written := "".join(map(text, keywords)) if text(keywords[0]) else "")
            if not re.match(r"\d{10}", written):
                return f"{keywords[0]} comes with no time of day, so the start is set at midnight"
            if keywords != _STARTS[0]:
                return f"the start is taken from {' and '.join(keywords)}; expected {_STARTS[0][0]}"
            break
    return None


def identity_values(recording: Recording, job: WriteJob) -> dict[str, str | None]:
    """All but the patient's ID and name, which `Spelling` gives."""
    patient, start = recording.patient, recording.start
    dated = isinstance(start, dt.datetime) and 1000 <= start.year < 3000
    date = f"{start if dated else _NO_DATE:%Y%m%d}"
    time = f"{start or dt.time():%H%M%S.%f}".rstrip("0").removesuffix(".")
    if isinstance(start, dt.datetime) and not dated:
        job.unreadable_because = "DICOM has no room for the year, which is kept as text"
        job.note(messages.YEAR(date=str(_NO_DATE)))
    elif not dated:
        job.note(messages.NO_DATE(date=str(_NO_DATE)))
    born, device = patient.birth_date, recording.device.split("^", 3)
    ages = [
        f"{n:03d}{unit}"
        for n, unit in ((patient.age, "Y"), (patient.age_days, "D"))
        if n is not None and 0 <= n < 1000
    ]
    values: dict[str, str | None] = {
        "AcquisitionDateTime": date + time,
        "ContentDate": date,
        "ContentTime": time,
        "StudyDate": date * dated,
        "StudyTime": time * dated,
        "PatientSex": patient.sex or "",
        "PatientBirthDate": f"{born:%Y%m%d}" if born and 1000 <= born.year < 3000 else "",
        "PatientAge": ages[0] if ages else None,
        "PatientComments": field_text(patient.remarks, 10240) or None,
        "StudyID": field_text(recording.study_id, 16),
        "OperatorsName": person_text(recording.technician) or None,
        **{name: field_text(part, 64) or None for name, part in zip(_DEVICE, device, strict=False)},
    }
    return values | {"Manufacturer": values["Manufacturer"] or ""}
