"""Read an output back, with an independent reader where one can, and compare every sample."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from mfertool.base.errors import DataError, MfertoolError
from mfertool.base.numbers import ZERO
from mfertool.codec.reading import ReadOptions
from mfertool.codec.writing import Sheet, WriteJob
from mfertool.formats.interface import Target
from mfertool.formats.sources import Source, open_source
from mfertool.formats.wfdb.comments import read_comments
from mfertool.interop import libraries
from mfertool.interop.csv_judge import csv_difference
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.model.units import unit_factor
from mfertool.proof.comparison import Comparison, compare, compare_starts, compare_tracks
from mfertool.version import __version__

# Room for the floats in which other readers hold a calibration, as a share of a step.
_FLOAT_SLACK = 1e-5


def _failure(reader: str, what: object) -> DataError:
    return DataError(
        f"the output failed verification with {reader}, and was removed: {what}. "
        "Keep the source, and try another format.",
        "failed verification",
    )


def verify(recording: Recording, name: str, target: Target, job: WriteJob) -> str:
    """Raise DataError unless the staged output holds `recording`. Returns the reader's name."""
    path, own = job.staging.path(name), f"mfertool {__version__}"
    if target.output.family == "mfer":
        job.unreadable_because = "neither wfdb nor pyedflib reads MFER"
    reader = own
    try:
        if target.output.family == "csv":
            reader = "Python's csv module"
            if problem := csv_difference(recording, path, clock=job.options.time == "clock"):
                raise _failure(reader, problem)
            return reader
        notes_seen = 0
        if not job.unreadable_because:
            reader = (
                libraries.wfdb_name()
                if target.output.family == "wfdb"
                else libraries.pyedflib_name()
            )
            for sheet in job.sheets:
                notes_seen = _check_sheet(recording, sheet, sheet.name == name, target, job, reader)
            if len(job.sheets) > 1 or job.sheets[0].name != name:
                _check_segment_list(path, job, reader)
        judge, reader = reader, own
        compares = job.unreadable_because or _beyond_libraries(recording, target, job)
        if compares or notes_seen < len(recording.annotation_table):
            found = open_source(Source(path, target.format), ReadOptions())
            if compares:
                _settle(_compare_as_written(recording, found, job), own)
            _check_annotations(recording, found, own)
    except MfertoolError as error:
        if error.cause == "failed verification" or error.path in recording.files:
            raise
        raise _failure(reader, error) from error
    except Exception as error:  # the libraries raise all kinds
        raise _failure(reader, f"{type(error).__name__}: {error}") from error
    return judge


def _beyond_libraries(recording: Recording, target: Target, job: WriteJob) -> bool:
    """They judge the stored samples, but not where segments lie, nor what carried text says."""
    if recording.segment_count > 1 or recording.blocks[0].start:
        return True
    marked = target.output.family != "wfdb"  # EDF's missing samples are so only by annotation
    signals = (signal for sheet in job.sheets for signal in sheet.signals)
    return any(s.slack or (marked and s.stored.missing is not None) for s in signals)


def _settle(result: Comparison, reader: str) -> None:
    if not result.equal:
        raise _failure(reader, result.differences[0].message)


def _compare_as_written(recording: Recording, found: Recording, job: WriteJob) -> Comparison:
    rounding: dict[str, float] = {}
    for signal in (signal for sheet in job.sheets for signal in sheet.signals):
        rounding[signal.source.name] = max(rounding.get(signal.source.name, 0.0), signal.rounding)

    def tolerance(track: Track) -> float:
        slack = 0.0 if track.first.floating else _FLOAT_SLACK * float(abs(track.resolution))
        return rounding.get(track.name, 0.0) + slack

    return compare(recording, found, tolerance, job.progress)


def _check_annotations(recording: Recording, found: Recording, reader: str) -> None:
    if found.parts or len(found.annotations) < len(recording.annotation_table):
        raise _failure(
            reader,
            f"{len(found.annotations)} of {len(recording.annotation_table)} annotations came back",
        )


def _open_sheet(
    sheet: Sheet, target: Target, job: WriteJob
) -> AbstractContextManager[libraries.LibraryReading]:
    path = job.staging.path(sheet.name)
    if target.output.family != "wfdb":
        return libraries.read_with_pyedflib(path)
    samples = sum(signal.stored.length for signal in sheet.signals)
    return libraries.read_with_wfdb(path, samples, averaged=target.output.widths == (61,))


def _check_sheet(
    recording: Recording, sheet: Sheet, has_start: bool, target: Target, job: WriteJob, reader: str
) -> int:
    """Returns how many notes the library found among the comments."""
    result = Comparison()
    with _open_sheet(sheet, target, job) as (channels, start, comments):
        labels = [channel.label for channel in channels]
        if labels != [signal.label for signal in sheet.signals]:
            raise _failure(reader, f"it reads the labels {labels}")
        pairs, tolerances = [], []
        for signal, channel in zip(sheet.signals, channels, strict=True):
            source = signal.source
            channel = replace(
                channel,
                # A unit that the format cannot spell was written as its nearest ASCII.
                unit=channel.unit if unit_factor(channel.unit, source.unit) else source.unit,
                missing=channel.missing
                if target.output.family == "wfdb"
                else signal.stored.missing,
                rate=channel.rate if job.lossless else source.rate,
                per_metre=source.per_metre,
            )
            pairs.append((Track([(ZERO, source)]), Track([(ZERO, channel)])))
            step = float(abs(signal.stored.step))
            tolerances.append(signal.slack + signal.rounding + _FLOAT_SLACK * step)
        compare_tracks(pairs, tolerances, result, job.progress)
    if has_start and (wanted := recording.start) is not None:
        compare_starts(
            wanted if target.output.family == "wfdb" else wanted.replace(microsecond=0),
            start,
            result,
        )
    _settle(result, reader)
    return len(read_comments(comments)[1])


def _check_segment_list(path: Path, job: WriteJob, reader: str) -> None:
    header = libraries.wfdb_header(path)
    listed = [f"{segment}.hea" for segment in header.seg_name[1:] if segment != "~"]
    if listed != [sheet.name for sheet in job.sheets] or sum(header.seg_len) != header.sig_len:
        raise _failure(reader, "it reads another list of segments")
