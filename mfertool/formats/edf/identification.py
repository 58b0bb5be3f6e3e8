"""The patient field, the recording field and the start, to the model and back."""

import contextlib
import datetime as dt
import re
from dataclasses import replace
from itertools import islice
from typing import NamedTuple
from urllib.parse import quote, unquote

from mfertool.base.findings import Findings
from mfertool.base.text import MONTHS
from mfertool.formats.edf import rules
from mfertool.formats.edf.header import Header
from mfertool.model.leads import evident_class
from mfertool.model.patient_parts import Name, has_readings_between
from mfertool.model.recording import (
    SEXES,
    Patient,
    PatientFields,
    Recording,
    RecordingFields,
    start_at,
)

_WIDTH = 80
_DATE = re.compile(r"(\d{1,2})-([A-Za-z]{3})-(\d{4})", re.ASCII)
_TRIPLE = re.compile(r"(\d{1,2})\D+(\d{1,2})\D+(\d{1,2}|yy)", re.ASCII)
_PLAIN = "".join(map(chr, range(33, 127))).replace("%", "")
# Further subfields of ours, which EDF+ allows after the required ones. MNE warns of any with =,
# the spelling of 0.1.0, which is still read.
_PATIENT_EXTRAS = re.compile(r"(age|age_days)[=_](\d{1,5})|(sex)[=_](O)", re.ASCII)
# What follows the patient's own ID, and how many of the name's words each of its parts has.
_FURTHER_IDS, _NAME_PARTS = "id_^", re.compile(r"name_(\d{3,6})", re.ASCII)
_CLASS = re.compile(r"MFER-class[=_](\d{1,5})", re.ASCII)
_WFDB_LABELS = re.compile(r"Labels[=_]WFDB(?:\.([\w-]{1,40}))?", re.ASCII)
_NO_DATE = dt.date(1985, 1, 1)
YEARS = range(1985, 2085)


class RecordingField(NamedTuple):
    """`values` are fields of the model. With an `annotator`, even "", a text N is a beat."""

    values: RecordingFields
    date: dt.date | None = None
    date_withheld: bool = False
    annotator: str | None = None


def _subfield(text: str, *, underscores: bool = True) -> str:
    """No spaces, and ASCII only. IDs keep their underscores, since people match them by eye."""
    if text == "X":
        return "%58"
    if not underscores:
        return quote(text, _PLAIN) or "X"
    return quote(text, _PLAIN + " ").replace("_", "%5F").replace(" ", "_") or "X"


def _unquoted(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeError:
        return text


def _subfield_text(word: str, *, underscores: bool = True) -> str:
    return "" if word == "X" else _unquoted(word.replace("_", " ") if underscores else word)


def _parse_date(word: str) -> dt.date | None:
    if match := _DATE.fullmatch(word):
        with contextlib.suppress(ValueError):
            day, month, year = match.groups()
            return dt.date(int(year), MONTHS.index(month.upper()) + 1, int(day))
    return None


def _date_text(date: dt.date | None) -> str:
    return f"{date.day:02d}-{MONTHS[date.month - 1]}-{date.year:04d}" if date else "X"


def _in_parts(name: str, counts: list[int]) -> str:
    """A name that another program has changed stays as it is."""
    if sum(counts) != len(words := name.split(" ")):
        return name
    rest = iter(words)
    return "^".join(" ".join(islice(rest, count)) for count in counts)


def parse_patient(text: str) -> Patient | None:
    """None if the text is not made of EDF+ subfields."""
    code, sex, born, name, *rest = (*text.split(), *[""] * (4 - len(text.split())))
    if not name or sex not in ("M", "F", "X") or (born != "X" and not _parse_date(born)):
        return None
    values = PatientFields(sex=SEXES.get(sex))
    code, name = _subfield_text(code, underscores=False), _subfield_text(name)
    remarks = []
    for word in rest:
        if word.startswith(_FURTHER_IDS):
            code += "^" + _unquoted(word.removeprefix(_FURTHER_IDS))
        elif counts := _NAME_PARTS.fullmatch(word):
            name = _in_parts(name, list(map(int, counts[1])))
        elif extra := _PATIENT_EXTRAS.fullmatch(word):
            key, value = filter(None, extra.groups())
            if key == "sex":
                values["sex"] = SEXES[value]
            elif key == "age":
                values["age"] = int(value)
            else:
                values["age_days"] = int(value)
        else:
            remarks.append(_unquoted(word))
    values["id"], values["name"] = code, name
    values["birth_date"], values["remarks"] = _parse_date(born), " ".join(remarks)
    return Patient(**values)


def parse_recording(text: str) -> RecordingField | None:
    words = text.split()
    if len(words) < 2 or words[0] != "Startdate" or not (words[1] == "X" or _parse_date(words[1])):
        return None
    study, technician, device = map(_subfield_text, (*words[2:], "X", "X", "X")[:3])
    values = RecordingFields(study_id=study, technician=technician, device=device)
    remarks, annotator = [], None
    for word in words[5:]:
        if stated := _CLASS.fullmatch(word):
            values["waveform_class"] = int(stated[1]) & 0xFFFF
        elif labels := _WFDB_LABELS.fullmatch(word):
            annotator = labels[1] or ""
        else:
            remarks.append(_unquoted(word))
    values["remarks"] = " ".join(remarks)
    return RecordingField(values, _parse_date(words[1]), words[1] == "X", annotator)


def read_identification(
    header: Header, findings: Findings
) -> tuple[Patient, RecordingField, dt.datetime | dt.time | None]:
    first, second = header.fields["patient"], header.fields["recording"]
    patient, recording = parse_patient(first.text), parse_recording(second.text)
    for field, parsed in ((first, patient), (second, recording)):
        if header.plus and parsed is None:
            expected = "code, sex, birth date and name"
            if field is second:
                expected = "Startdate, date, investigation, technician and equipment"
            findings.add(rules.IDENTIFICATION, field.offset, f"{field.name}: expected {expected}")
    recording = recording or RecordingField({"remarks": second.text})
    return patient or Patient(remarks=first.text), recording, _start(header, recording, findings)


def _start(
    header: Header, recording: RecordingField, findings: Findings
) -> dt.datetime | dt.time | None:
    date_field, time_field = header.fields["start_date"], header.fields["start_time"]
    date = None
    if match := _TRIPLE.fullmatch(date_field.text):
        day, month, year = match.groups()
        with contextlib.suppress(ValueError):
            full = int(year) + (1900 if int(year) >= 85 else 2000) if year != "yy" else None
            if recording.date and (full is None or full % 100 == recording.date.year % 100):
                full = recording.date.year
            date = dt.date(full or 0, int(month), int(day))
    if not recording.date_withheld and (date is None or recording.date not in (None, date)):
        message = "start_date is expected as dd.mm.yy, and to agree with the recording field"
        findings.add(rules.BAD_DATE, date_field.offset, message)
    if recording.date_withheld and date not in (None, _NO_DATE):
        message = "the recording field has no date, so start_date is taken; expected 01.01.85 there"
        findings.add(rules.WITHHELD_DATE, date_field.offset, message)
    date = None if recording.date_withheld and date == _NO_DATE else recording.date or date
    if match := _TRIPLE.fullmatch(time_field.text):
        with contextlib.suppress(ValueError):
            start = start_at(date, *map(int, match.groups()))
            if int(match[3]) >= 60:
                message = "start_time has 60 seconds or more, which carry into the minute"
                findings.add(rules.BAD_DATE, time_field.offset, message)
            return start
    outcome = "Midnight is taken" if date else "It is left out"
    findings.add(
        rules.BAD_DATE, time_field.offset, f"start_time is expected as hh.mm.ss. {outcome}"
    )
    return start_at(date, 0, 0, 0) if date else None


def _fitted(required: list[str], extras: list[str], optional: list[int]) -> str:
    """Join subfields, giving up extras from the end, then `optional` ones, until they fit."""
    while len(" ".join(required + extras)) > _WIDTH and extras:
        extras.pop()
    for index in optional:
        if len(" ".join(required)) > _WIDTH:
            required[index] = "X"
    return " ".join(required + extras)


def _remark_words(remarks: str) -> list[str]:
    return [quote(word, _PLAIN) for word in remarks.split()]


def patient_field(patient: Patient) -> str:
    """Other programs see the patient's own ID and a name in words, where there is room for that."""
    if "^" not in patient.id + patient.name and "=" not in patient.name:
        return _as_it_is(patient)
    # A name too long for the field gives up its other scripts before it goes altogether.
    shorter = replace(patient, name=Name(patient.name_parts.written).text)
    fields = [spell(each) for each in (patient, shorter) for spell in (_in_words, _as_it_is)]

    def loss(field: str) -> tuple[bool, bool, int]:
        kept = parse_patient(field) or Patient()
        lost = patient.differences(kept)
        return kept.id_parts.patient != patient.id_parts.patient, not kept.name, len(lost)

    return min(fields, key=loss)


def _in_words(patient: Patient) -> str:
    (code, mark, further), name = patient.id.partition("^"), patient.name
    extras = [_FURTHER_IDS + quote(further, _PLAIN)] if mark else []
    if has_readings_between(name):
        parts = [part.split(" ") if part else [] for part in name.split("^")]
        name = " ".join(word for part in parts for word in part)
        extras.append("name_" + "".join(str(len(part)) for part in parts))
    return _as_it_is(replace(patient, id=code, name=name), *extras)


def _as_it_is(patient: Patient, *first_extras: str) -> str:
    sex = patient.sex if patient.sex in ("M", "F") else "X"
    code = _subfield(patient.id, underscores=False)
    numbers = {"age": patient.age, "age_days": patient.age_days}
    extras = list(first_extras)
    extras += [f"{key}_{value}" for key, value in numbers.items() if value is not None]
    if patient.sex == "O":
        extras.append("sex_O")
    extras += _remark_words(patient.remarks)
    required = [code, sex, _date_text(patient.birth_date), _subfield(patient.name)]
    return _fitted(required, extras, [0, 3] if len(code) > 64 else [3, 0])


def stated_start(start: dt.datetime | dt.time | None) -> dt.datetime | dt.time | None:
    """What the header holds of a start. EDFlib refuses a file that states another year."""
    return start.time() if isinstance(start, dt.datetime) and start.year not in YEARS else start


def recording_field(recording: Recording, annotator: str | None) -> str:
    start = stated_start(recording.start)
    date = start.date() if isinstance(start, dt.datetime) else None
    texts = (recording.study_id, recording.technician, recording.device)
    extras = [] if annotator is None else [f"Labels_WFDB.{annotator}".removesuffix(".")]
    evident = evident_class(track.name for track in recording.channels)
    if recording.waveform_class not in (None, evident):
        extras.append(f"MFER-class_{recording.waveform_class}")
    required = ["Startdate", _date_text(date), *map(_subfield, texts)]
    return _fitted(required, extras + _remark_words(recording.remarks), [4, 3, 2])


def start_fields(start: dt.datetime | dt.time | None) -> dict[str, str]:
    """The year is always two digits: neither EDFlib nor edfio opens a file that says "yy"."""
    date = start if isinstance(start, dt.datetime) else _NO_DATE
    return {
        "start_date": f"{date.day:02d}.{date.month:02d}.{date.year % 100:02d}",
        "start_time": f"{start or dt.time():%H.%M.%S}",
    }
