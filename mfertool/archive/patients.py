"""A folder run's patients: what a row states of them, and what only all rows together show."""

import datetime as dt
import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mfertool.archive import messages
from mfertool.archive.index import Index
from mfertool.archive.manifest import row_of
from mfertool.archive.rows import Row
from mfertool.base.messages import Message
from mfertool.base.text import counted, series
from mfertool.batch.database import Database
from mfertool.conversion.known import Known
from mfertool.conversion.messages import AGE_BY_VISITS
from mfertool.conversion.options import Options
from mfertool.conversion.side_files import content_folder
from mfertool.disk.folders import remove_if_empty
from mfertool.disk.names import recorded
from mfertool.disk.system import System
from mfertool.transforms.anonymize import MAX_AGE, kept_age
from mfertool.transforms.pseudonymize import Identity, Key

# Among a row's options: that its pseudonym is of the patient's own ID, and of no dummy.
ID_RULE = {"id_rule": 2}


def stated_details(
    known: Known, options: Options, origin: str, key: Key | None
) -> dict[str, dict[str, str]]:
    """As options of a row, so that --resume sees a change. No hidden detail is given away."""

    def shown(field: str, text: str) -> str:
        if key:
            return key.token("detail", f"{origin}\0{field}\0{text}")[:16]
        if field == "findings":
            text = str(text.count(";")) if options.anonymize else text
            return hashlib.sha256(text.encode()).hexdigest()[:16]
        if options.anonymize and field != "sex":  # the age is all that can come of it
            return f"age {kept_age(known.recording)}"
        return text

    both = {"added": known.added, "replaced": known.replaced}
    return {
        name: {field: shown(field, text) for field, text in details.items()}
        for name, details in both.items()
        if details
    }


def pseudonym_of(row: Row) -> str:
    return (row.name or "").partition("/")[0]


def under_todays_rule(row: Row, known: Known, identity: Identity) -> Row:
    """An earlier release's row is as good as new, unless its pseudonym or its age would differ."""
    stated = known.recording.patient.age
    same_age = stated is None or min(stated, MAX_AGE) == kept_age(known.recording)
    is_current = pseudonym_of(row) == identity.pseudonym and same_age
    return replace(row, options={**row.options, **ID_RULE}) if is_current else row


def check_earlier_pseudonyms(index: Index, family: str) -> list[Message]:
    """Rows whose sources are not in the run cannot be asked whether their pseudonym has changed."""
    query = """SELECT line FROM rows WHERE folder = ? AND name IS NOT NULL
        AND (format != ? OR key NOT IN (SELECT key FROM plan))"""
    rows = (row_of(line) for (line,) in index.db.all(query, "", family))
    count = sum(not ID_RULE.keys() <= (row.owner or row).options.keys() for row in rows)
    return [messages.EARLIER_PSEUDONYMS(outputs=counted(count, "recording"))] if count else []


def remove_empty_pseudonyms(dest: Path, system: System) -> None:
    """The folder of a pseudonym that is no longer used would pass for a patient."""
    remove_if_empty(list(dest.glob("P" + "[0-9A-F]" * 16)), system)


def check_withdrawn(index: Index, given: str, family: str, key: Key | None) -> list[Message]:
    """The storage marks a record by renaming its folder, so DEST may have it by either name."""
    path = os.path.abspath(given)
    content = content_folder(path)
    if content and index.loaded:
        for each in (path, f"{content.path[:-1]}1{path[len(content.path) :]}"):
            line = index.line(
                key.token("path", recorded(each))[:32] if key else recorded(each), family
            )
            if (row := row_of(line).owner if line else None) and not row.result.stored:
                return [messages.WITHDRAWN_BUT_KEPT(output=row.result.outputs[0])]
    return []


class Visits:
    """What the recordings of each pseudonym have said so far."""

    def __init__(self, db: Database) -> None:
        self._db = db
        db.create("CREATE TABLE visits (pseudonym PRIMARY KEY, sex, born, latest, told)")

    def add(self, identity: Identity, said: list[Message]) -> list[Message]:
        """The warnings that this visit calls for, besides those that it has `said` already."""
        if not identity.patient_id:
            return []
        query = "SELECT sex, born, latest, told FROM visits WHERE pseudonym = ?"
        so_far: list[Any] = next(self._db.all(query, identity.pseudonym), [None, 0, 0, 0])
        sex, born, latest, told = so_far
        own_born, own_day = (day.toordinal() if day else 0 for day in (identity.born, identity.day))
        pairs: Mapping[str, tuple[object, object]] = {
            "birth dates": (born, own_born),
            "sexes": (sex, identity.sex),
        }
        warnings = []
        if fields := [name for name, (a, b) in pairs.items() if a and b and a != b]:
            warnings.append(messages.SHARED_ID(fields=series(fields), pseudonym=identity.pseudonym))
        born, latest = born or own_born, max(latest, own_day)
        told = told or any(message.code == AGE_BY_VISITS.code for message in said)
        if born and latest and not told and _years(born, latest) >= MAX_AGE:
            warnings.append(messages.AGE_GIVEN_AWAY(pseudonym=identity.pseudonym))
            told = True
        values = (identity.pseudonym, sex or identity.sex, born, latest, told)
        self._db.change("REPLACE INTO visits VALUES (?, ?, ?, ?, ?)", *values)
        return warnings


def _years(born: int, day: int) -> int:
    first, last = dt.date.fromordinal(born), dt.date.fromordinal(day)
    return last.year - first.year - ((last.month, last.day) < (first.month, first.day))
