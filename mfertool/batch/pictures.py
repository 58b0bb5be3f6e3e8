"""Draw one recording, or each of a folder's, as `plot` does."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import DataError, MfertoolError, UsageError, naming
from mfertool.base.messages import anonymized
from mfertool.base.progress import Progress, no_progress
from mfertool.batch.discovery import Discovery
from mfertool.batch.workers import processes, run_jobs
from mfertool.conversion.messages import PICTURE_NAMES_KEPT
from mfertool.conversion.options import Options, Result
from mfertool.disk.guard import Guard
from mfertool.disk.names import folded, within
from mfertool.formats.sources import identify, open_source
from mfertool.model.leads import LEAD_CODES, LIMB_LEADS, ecg_lead
from mfertool.plot.page import save_page
from mfertool.transforms.anonymize import anonymize
from mfertool.transforms.derive import derive_leads
from mfertool.transforms.select import choose_part, select


class Picture(NamedTuple):
    """`options` say how to read the source, and what to take of it."""

    source: Path
    dest: Path
    layout: str | None
    options: Options
    guard: Guard


def draw(picture: Picture, progress: Progress = no_progress) -> Result:
    source, dest, layout, options, guard = picture
    recording = open_source(identify(source), options.reading)
    with naming(source):
        if options.part is not None:
            recording = choose_part(recording, options.part)
        absent = {LEAD_CODES[lead] for lead in LIMB_LEADS} - {
            t.first.lead for t in recording.channels
        }
        if any(ecg_lead(str(label)) in absent for label in options.channels or ()):
            with contextlib.suppress(DataError):
                recording = derive_leads(recording)
        recording = select(recording, options.channels, options.start, options.duration)
        recording = anonymize(recording) if options.anonymize else recording
        notes = save_page(recording, dest, layout, guard, progress)
    said = recording.findings.messages() + notes
    said = anonymized(said) if options.anonymize else said
    if options.anonymize and source.stem in dest.stem:
        said.append(PICTURE_NAMES_KEPT())
    return Result(str(source), "converted", [str(dest)], messages=said)


def _try(picture: Picture) -> Result:
    try:
        return draw(picture)
    except MfertoolError as error:
        return Result.of_error(picture.source, error)


def draw_folder(folder: Picture, suffix: str, jobs: int | None) -> Iterator[Result]:
    """The tree is mirrored. Recordings that share a stem keep their extensions in the name."""

    def pictures() -> Iterator[Picture]:
        found = Discovery([folder.source], folder.options.reading, skip=folder.dest)
        recordings = (each for each in found if each.is_recording())
        for _, neighbours in groupby(recordings, lambda each: each.path.parent):
            own = list(neighbours)
            stems = Counter(folded(each.path.stem) for each in own)
            for each in own:
                name = each.path.stem if stems[folded(each.path.stem)] == 1 else each.path.name
                yield folder._replace(
                    source=each.path, dest=within(folder.dest, each.origin).with_name(name + suffix)
                )

    nothing = True
    with processes(jobs) as workers:
        for picture, result in run_jobs(workers, _try, pictures()):
            nothing = False
            yield result or Result.of_error(
                picture.source, DataError("its worker died.", "worker died", picture.source)
            )
    if nothing:
        raise UsageError("holds no recording. Check the folder.", path=folder.source)
