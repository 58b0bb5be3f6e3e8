"""What a recording's side files and folders say of it, once they are shown to be its own."""

import base64
import hashlib
import os
import posixpath
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import DataError, UsageError
from mfertool.base.messages import Message
from mfertool.conversion import messages
from mfertool.conversion.cda import SideFile, read_side_file
from mfertool.conversion.details import Details, parse_moment
from mfertool.conversion.side_files import Content
from mfertool.disk.guard import chunks_of
from mfertool.disk.names import folded, slashed
from mfertool.model.annotation import Annotation
from mfertool.model.patient_parts import Ids
from mfertool.model.recording import Patient


class Beside(NamedTuple):
    details: Details
    age: int | None
    device: str
    annotations: Sequence[Annotation]
    said: Sequence[Message]


def _number(patient_id: str) -> str:
    """The storage pads IDs with zeros."""
    return Ids.of(patient_id).key.lstrip("0").casefold()


def _other_patient(first: str, second: str, field: str = "patient ID") -> DataError:
    return DataError(
        f"{first} and {second} name different patients: the {field} differs. Find out whose it "
        "is; --set or --patients can then correct the recording.",
        "other patient",
    )


def names_a_patient(paths: Sequence[Path], encoding: str | None, *, has_name: bool) -> bool:
    """A damaged side file is taken to, so that the user gets to hear of it."""
    try:
        sides = filter(None, (read_side_file(path, encoding) for path in paths))
        return any(side.details.id or (side.details.name and not has_name) for side in sides)
    except (DataError, UsageError):
        return True


def _own_part(side: SideFile, source: Path, said: list[Message]) -> SideFile | None:
    """A side file that lists its attachments speaks only for those."""
    path = folded(slashed(os.path.relpath(source, side.path.parent)))
    suffix = posixpath.splitext(path)[1]
    alike = [each for each in side.attachments if folded(each.path).endswith(suffix)]
    own = next((each for each in alike if folded(each.path) == path), None)
    if alike and not own and side.path.stem != source.stem:
        said.append(messages.NOT_ATTACHED())
        return None
    said += [messages.SIDE_FILE_FLAW(flaw=flaw) for flaw in side.flaws]
    if own and own.sha1:
        sha1 = hashlib.sha1(usedforsecurity=False)
        for chunk in chunks_of(source):
            sha1.update(chunk)
        if own.sha1 not in (base64.b64encode(sha1.digest()).decode(), sha1.hexdigest()):
            said.append(messages.OTHER_HASH())
    if len({folded(each.path) for each in alike}) > 1:
        said.append(messages.SEVERAL_ECGS())
        return side._replace(annotations=[])
    return side


class Sides(NamedTuple):
    """The side files that speak for a recording, and its folder."""

    files: Sequence[SideFile] = ()
    content: Content | None = None
    said: Sequence[Message] = ()

    @property
    def stated(self) -> list[Details]:
        """Each ID and name that they have, the preferred one first."""
        found = [
            Details(each, side.details.name) for side in self.files for each in side.ids or [""]
        ]
        return [*found, Details(self.content and self.content.patient_id)]


def read_sides(
    source: Path, paths: Sequence[Path], content: Content | None, encoding: str | None
) -> Sides:
    said: list[Message] = []
    read = filter(None, (read_side_file(path, encoding) for path in paths))
    sides = list(filter(None, (_own_part(side, source, said) for side in read)))
    if sides:
        said = [each for each in said if each != messages.NOT_ATTACHED()]
    return Sides(sides, content, said)


def _spellings(own: str, agreed: Sequence[str], found: Sides) -> list[Message]:
    """A warning if the ID that is taken agrees with another only as a number."""
    places = [("the recording", own)]
    places += [
        ("the side file", each) for side in found.files for each in side.ids if each in agreed
    ]
    places += [("the folder", found.content.patient_id)] if found.content else []
    keys = [(place, Ids.of(each).key) for place, each in places if _number(each)]
    for place, key in keys[1:]:
        first, taken = keys[0]
        if place != first and key != taken and _number(key) == _number(taken):
            return [messages.ID_SPELLED_OTHERWISE(first=first, second=place)]
    return []


def agreed_beside(found: Sides, patients: tuple[Patient, Patient]) -> Beside:
    """`patients` are the recording's own, and the same with what the user gave.

    Raises DataError if the side files, the folder and the recording do not name one patient.
    """
    sides, content, said = found.files, found.content, list(found.said)
    claims = [(f"the side file {side.path.name}", side.ids) for side in sides if side.ids]
    claims += [("its further patient", ids) for side in sides for ids in side.further]
    if content and _number(content.patient_id):
        claims.append(("the folder", [content.patient_id]))
    ids = claims[0][1] if claims else []
    for place, stated in claims[1:]:
        if not (ids := [each for each in ids if _number(each) in map(_number, stated)]):
            raise _other_patient(claims[0][0], place)
    own, corrected = patients
    agrees = any(_number(each.id) in map(_number, ids) for each in patients)
    if ids and _number(own.id) and not agrees:
        raise _other_patient("the recording", claims[0][0])
    if ids and corrected.id != own.id and _number(corrected.id) not in map(_number, ids):
        said.append(messages.OTHER_ID_GIVEN())
    if corrected.id == own.id:
        said += _spellings(own.id, ids, found)
    details = Details(id=next(iter(ids), None))
    for side in sides:
        details = details.over(side.details)
    for field in ("birth_date", "sex"):
        values = [getattr(each, field) for each in (details, own, corrected)]
        if all(values) and values[0] not in values[1:]:
            if not agrees:
                raise _other_patient("the recording", "its side file", field.replace("_", " "))
            said.append(messages.SIDE_FILE_DIFFERS(field=field.replace("_", " ")))
    if content and content.measured and not details.start:
        try:
            details = details._replace(start=parse_moment(content.measured))
        except UsageError:
            said.append(messages.SIDE_FILE_FLAW(flaw="the time in the folder's name is no date"))
    return Beside(
        details,
        next((side.age for side in sides if side.age is not None), None),
        next((side.device for side in sides if side.device), ""),
        next((side.annotations for side in sides if side.annotations), []),
        said,
    )
