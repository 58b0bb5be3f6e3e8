"""A recording with all that is known of its patient. Without the options, this costs little."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mfertool.base.errors import MfertoolError
from mfertool.base.messages import Message
from mfertool.conversion import messages
from mfertool.conversion.options import Options, Result
from mfertool.conversion.side_files import Content, content_folder, side_files
from mfertool.model.recording import Recording

if TYPE_CHECKING:
    from mfertool.conversion.details import Details

WITHDRAWN = ("marked deleted", "marked replaced")


class Known(NamedTuple):
    """`files` are the table and side files that were read. The rest is as in `Amendment`."""

    recording: Recording
    said: Sequence[Message] = ()
    files: Sequence[Path] = ()
    added: Mapping[str, str] = {}
    replaced: Mapping[str, str] = {}


def withdrawn(source: Path, options: Options) -> Result | None:
    """The result for a record that --side-files leaves out."""
    content = content_folder(os.path.abspath(source)) if options.side_files else None
    if not (content and content.mark):
        return None
    said = [messages.WITHDRAWN(mark=content.mark)]
    return Result(str(source), "skipped", cause=f"marked {content.mark}", messages=said)


def known_alone(recording: Recording, options: Options) -> Known:
    """For a command with one source, which finds its own row."""
    if not options.patients:
        return known_of(recording, options)
    from mfertool.conversion.patient_table import PatientTable

    table = PatientTable(options.patients, options.encoding)
    row = table.details_of(recording.files[0] if recording.files else Path("-"))
    known = known_of(recording, options, row)
    return known._replace(said=[*table.said, *known.said])


def known_of(recording: Recording, options: Options, row: Details | None = None) -> Known:
    path = os.path.abspath(recording.files[0]) if recording.files else ""
    content = content_folder(path)
    known = Known(recording)
    if options.set or options.patients or options.side_files:
        known = _amended(recording, options, row, path, content)
    said = list(known.said)
    if content and content.mark:
        said.append(messages.STILL_CONVERTED(mark=content.mark))
    is_wanted = options.pseudonyms or not options.anonymize
    if path and is_wanted and not (options.side_files or known.recording.patient.id_parts.key):
        said += _unused(known.recording, path, content, options.encoding)
    return known._replace(said=said)


def _unused(
    recording: Recording, path: str, content: Content | None, encoding: str | None
) -> list[Message]:
    if content:
        return [messages.SIDE_FILE_UNUSED()]
    try:
        paths = side_files(path, None)
    except MfertoolError:
        return []
    if not paths:
        return []
    from mfertool.conversion.beside import names_a_patient

    is_unused = names_a_patient(paths, encoding, has_name=bool(recording.patient.name))
    return [messages.SIDE_FILE_UNUSED()] if is_unused else []


def _amended(
    recording: Recording, options: Options, row: Details | None, path: str, content: Content | None
) -> Known:
    from mfertool.conversion.amending import Amendment
    from mfertool.conversion.beside import Sides, agreed_beside, read_sides
    from mfertool.conversion.details import Details, details_of_set
    from mfertool.conversion.spoiled_cells import mended

    amendment, files = Amendment(recording), [Path(options.patients)] if options.patients else []
    own, sides = recording.patient, Sides()
    if options.side_files and path:
        paths = side_files(path, content)
        sides = read_sides(Path(path), paths, content, options.encoding)
        files += paths
    row = (row or Details())._replace(**dict.fromkeys(options.set))
    row, said = mended(row, [Details(own.id_parts.patient, own.name), *sides.stated])
    amendment.said += said
    amendment.give(row, "--patients")
    amendment.give(details_of_set(options.set), "--set")
    if options.anonymize and not options.pseudonyms:
        labels = (("id", "ID"), ("name", "name"))
        amendment.said += [
            messages.SET_IN_VAIN(field=word) for f, word in labels if f in options.set
        ]
    if options.side_files and path:
        amendment.fill(agreed_beside(sides, (own, amendment.recording.patient)))
        if not amendment.recording.patient.id_parts.key:
            amendment.said.append(messages.NO_SIDE_FILE())
    amendment.settle()
    return Known(amendment.recording, amendment.said, files, amendment.added, amendment.replaced)
