"""The catalogue of `inspect --csv`: a row for each recording, which --patients takes back."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import DataError, MfertoolError, naming
from mfertool.base.messages import Message
from mfertool.base.text import csv_cell
from mfertool.batch import workers
from mfertool.batch.database import Database
from mfertool.conversion.details import FIELDS
from mfertool.conversion.known import known_of, withdrawn
from mfertool.conversion.options import Options
from mfertool.conversion.patient_table import CATALOGUE_COLUMNS
from mfertool.disk.names import recorded, slashed
from mfertool.formats.sources import identify, open_source
from mfertool.model.recording import Recording

HEADINGS = ("source", *FIELDS, *CATALOGUE_COLUMNS)


class Entry(NamedTuple):
    """A source has no `line` if it could not be read, or is left out."""

    source: str
    line: str | None = None
    said: Sequence[Message] = ()
    error: str | None = None
    exit_code: int = 0

    @classmethod
    def of_error(cls, source: str, error: MfertoolError) -> "Entry":
        return cls(source, error=str(error), exit_code=error.exit_code)


def _line(source: str, recording: Recording) -> str:
    patient, start, tracks = recording.patient, recording.start, recording.channels
    rates = dict.fromkeys(f"{float(t.rate):.10g}" for t in tracks if not t.first.per_metre)
    cells = (
        slashed(recorded(source)),
        patient.id_parts.patient,
        patient.name,
        patient.sex,
        patient.birth_date,
        start.isoformat() if isinstance(start, dt.datetime) else None,
        patient.age_on(start) if patient.age is None else patient.age,
        f"{float(recording.duration):.10g}",
        recording.format,
        recording.device,
        ", ".join(track.label for track in tracks),
        " ".join(rates),
    )
    return ",".join("" if cell is None else csv_cell(str(cell)) for cell in cells)


def _entry(options: Options, job: tuple[str, MfertoolError | None]) -> Entry:
    source, problem = job
    try:
        if problem:
            raise problem
        if left_out := withdrawn(Path(source), options):
            return Entry(source, said=left_out.messages)
        with naming(source):
            known = known_of(open_source(identify(Path(source)), options.reading), options)
            said = [*known.recording.findings.messages(), *known.said]
            warnings = [message for message in said if message.severity == "warning"]
            return Entry(source, _line(source, known.recording), warnings)
    except MfertoolError as error:
        return Entry.of_error(source, error)


def catalogue(
    sources: Iterable[tuple[str, MfertoolError | None]],
    options: Options,
    jobs: int | None,
    tell: Callable[[Entry], None],
) -> Iterator[str]:
    """Its lines, sorted by path. `tell` gets each source's entry as soon as that is made."""
    schema = "CREATE TABLE lines (source PRIMARY KEY, line) WITHOUT ROWID;"
    with Database(schema) as db, workers.processes(jobs) as pool:
        for (source, _), entry in workers.run_jobs(pool, partial(_entry, options), sources):
            died = DataError("its worker died.", "worker died", source)
            tell(entry := entry or Entry.of_error(source, died))
            if entry.line:
                db.change("REPLACE INTO lines VALUES (?, ?)", slashed(source), entry.line)
        yield ",".join(HEADINGS)
        yield from (line for (line,) in db.all("SELECT line FROM lines ORDER BY source"))
