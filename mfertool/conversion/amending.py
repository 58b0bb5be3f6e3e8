"""Give a recording the details of --set, --patients and its side files, in that order."""

import datetime as dt
from dataclasses import replace

from mfertool.base.errors import DataError
from mfertool.base.messages import Message
from mfertool.base.text import counted, series
from mfertool.conversion import messages
from mfertool.conversion.beside import Beside
from mfertool.conversion.details import Details, Moment
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.patient_parts import Ids, Name
from mfertool.model.recording import Recording, elapsed, later


def _subject(annotation: Annotation) -> object:
    """What a measurement is of, or else what a statement says."""
    if annotation.kind != "measurement":
        return annotation.text
    return annotation.code or annotation.text.split("^")[2:]


def _words(fields: list[str]) -> str:
    return series([field.replace("_", " ").replace("id", "ID") for field in fields])


class Amendment:
    """`added` has what `recording` lacked, and `replaced` what it had otherwise, as text.

    A detail that only says again what the recording says is in neither, and changes nothing.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording, self.said = recording, list[Message]()
        self.added: dict[str, str] = {}
        self.replaced: dict[str, str] = {}

    def give(self, details: Details, option: str) -> None:
        own = self.recording.patient.id_parts.key
        added, replaced = self._take(details, replacing=True)
        # A folder run shows no notes, and one slip in a table can misfile every recording.
        if option == "--patients" and own not in ("", self.recording.patient.id_parts.key):
            self.said.append(messages.OTHER_PATIENT_LISTED())
        if added:
            self.said.append(messages.DETAILS_ADDED(fields=_words(added), origin=option))
        if replaced:
            self.said.append(messages.DETAILS_REPLACED(fields=_words(replaced), origin=option))

    def fill(self, beside: Beside) -> None:
        added, _ = self._take(beside.details, replacing=False)
        patient = self.recording.patient
        if beside.age is not None and patient.age is None and not patient.birth_date:
            self._set_patient(age=beside.age)
            self.added["age"] = str(beside.age)
            added.append("age")
        if beside.device and not self.recording.device:
            parts = tuple(part.changed(device=beside.device) for part in self.recording.parts)
            self.recording = self.recording.changed(device=beside.device, parts=parts)
            self.added["device"] = beside.device
            added.append("device")
        table = self.recording.annotation_table
        known = list(map(_subject, table.patterns))
        if new := [each for each in beside.annotations if _subject(each) not in known]:
            self.recording = self.recording.changed(annotations=table + AnnotationTable.of(new))
            self.added["findings"] = "; ".join(map(str, new))
            added.append(counted(len(new), "finding"))
        self.said += beside.said
        if added:
            self.said.append(messages.DETAILS_ADDED(fields=_words(added), origin="side files"))

    def settle(self) -> None:
        """New dates must agree with each other, and a stated age follows them."""
        if not {"birth_date", "start"} & {*self.added, *self.replaced}:
            return
        patient, start = self.recording.patient, self.recording.start
        if not (patient.birth_date and isinstance(start, dt.datetime)):
            return
        if (age := patient.age_on(start)) is None:
            message = "with the details given, the birth date is after the start. Correct one."
            raise DataError(message, "bad details")
        if patient.age not in (None, age):
            self._set_patient(age=age, age_days=None)
            self.said.append(messages.DETAILS_REPLACED(fields="age", origin="the dates"))

    def _take(self, details: Details, *, replacing: bool) -> tuple[list[str], list[str]]:
        """The fields that it added, and those that it replaced."""
        patient, start = self.recording.patient, self.recording.start
        had = {
            "id": patient.id_parts.key,
            "name": any(patient.name_parts),
            "sex": patient.sex,
            "birth_date": patient.birth_date,
            "start": isinstance(start, dt.datetime),
        }
        added, replaced = list[str](), list[str]()
        for field, value in details._asdict().items():
            if value is None or (had[field] and not replacing) or self._says_again(field, value):
                continue
            if field == "start":
                value = self._set_start(value, keeps_time=not replacing).isoformat()
            elif field == "id" and not had[field] and "^" not in value:
                self._set_patient(id=patient.id_parts._replace(patient=value).text)
            else:
                self._set_patient(**{field: value})
            (replaced if had[field] else added).append(field)
            loses = had[field] or (field == "start" and start is not None and replacing)
            (self.replaced if loses else self.added)[field] = str(value)
        return added, replaced

    def _says_again(self, field: str, value: object) -> bool:
        patient = self.recording.patient
        if isinstance(value, Moment):
            return value.fits(self.recording.start)
        if field == "id":
            return Ids.of(str(value)) in (patient.id_parts, Ids(patient.id_parts.patient))
        if field == "name":
            return Name.of(str(value)) == patient.name_parts
        return bool(value == getattr(patient, field))

    def _set_patient(self, **fields: object) -> None:
        patient = replace(self.recording.patient, **fields)  # type: ignore[arg-type]
        parts = tuple(part.changed(patient=patient) for part in self.recording.parts)
        self.recording = self.recording.changed(patient=patient, parts=parts)

    def _set_start(self, moment: Moment, *, keeps_time: bool) -> dt.datetime:
        """A bare date keeps the recording's time of day. Further parts keep their distance."""
        day, old, new = moment.at.date(), self.recording.start, moment.at

        def dated(start: dt.datetime | dt.time) -> dt.datetime:
            return start if isinstance(start, dt.datetime) else dt.datetime.combine(day, start)

        if old is not None and (keeps_time or not moment.has_time):
            new = dt.datetime.combine(day, dated(old).time())
        elif not moment.has_time:
            self.said.append(messages.MIDNIGHT())
        if moment.says_utc:
            self.said.append(messages.START_IN_UTC())

        def moved(start: dt.datetime | dt.time | None) -> dt.datetime | dt.time | None:
            if start is None or old is None:
                return start or new
            return later(new, elapsed(dated(old), dated(start)))

        parts = tuple(part.changed(start=moved(part.start)) for part in self.recording.parts)
        filing = self.recording.filing  # an archive would go on showing the study's old date
        filing = filing._replace(study=filing.study._replace(date="", time=""))
        self.recording = self.recording.changed(start=new, parts=parts, filing=filing)
        return new
