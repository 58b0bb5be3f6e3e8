"""One conversion: open, transform, write under a temporary name, prove, and move into place."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from mfertool.base.errors import DataError, MfertoolError, RefusedError, UsageError
from mfertool.base.progress import Progress, no_progress
from mfertool.base.staging import Staging, check_free
from mfertool.base.text import counted
from mfertool.codec.fitting import MisfitError
from mfertool.codec.reading import ReadOptions
from mfertool.codec.writing import WriteJob, WriteOptions
from mfertool.conversion.options import Options, Result
from mfertool.formats.interface import Target
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import resolve_destination
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording
from mfertool.proof.restore_file import add_restore_file
from mfertool.proof.verification import verify
from mfertool.transforms.anonymize import anonymize
from mfertool.transforms.derive import derive_with_notes
from mfertool.transforms.select import choose_part, select_with_notes


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin messages with the source's name, unless they are about a file of their own."""
    try:
        yield
    except MfertoolError as error:
        if error.path is not None:
            raise
        raise type(error)(str(error), error.cause, source) from error


class Conversion:
    """A recording on its way to `dest`. `stage` builds it; the caller then commits."""

    def __init__(self, recording: Recording, dest: Path, options: Options, progress: Progress):
        self._source, self._options, self._progress = recording, options, progress
        self.target, self.path = resolve_destination(dest, options.to)
        self.result = Result(
            str(recording.files[0]) if recording.files else "", "converted", lossless=True
        )
        self._recordings: list[str] = []

    def stage(self, staging: Staging) -> None:
        options, result = self._options, self.result
        options.check_target(self.target)
        if options.reversible and self._source.format != "mfer":
            raise UsageError(
                "--reversible is for MFER sources. Convert this one without it.", "not reversible"
            )
        recording = self._transformed()
        if not recording.blocks:
            raise DataError(
                "there is no waveform to convert. inspect shows what the file holds.", "no waveform"
            )
        beats = 0
        for number, part in enumerate((recording, *recording.parts), 1):
            name = self.path.name
            if number > 1:
                beats += part.waveform_class == BEAT_CLASS
                suffix = (
                    "beat" if part.waveform_class == BEAT_CLASS and beats == 1 else f"part{number}"
                )
                name = f"{self.path.stem}_{suffix}{self.path.suffix}"
                result.notes.append(f"part {number} does not continue the first, and is in {name}")
            self._write(part, name, staging)
        if options.reversible and not staging.discard:
            name = f"{self.path.stem}.restore"
            add_restore_file(
                self._source.files[0],
                options.reading,
                staging,
                self._recordings,
                name,
                self._progress,
            )
        elif options.reversible:
            staging.names.append(f"{self.path.stem}.restore")
        result.warnings[:0] = self._source_warnings()
        result.notes = list(dict.fromkeys(result.warnings + result.notes))
        names = [self.path.name, *(name for name in staging.names if name != self.path.name)]
        result.outputs = [str(self.path.with_name(name)) for name in names]

    def _source_warnings(self) -> list[str]:
        """Known only after writing, since checksums are added up on the way."""
        findings = self._source.findings
        warnings = findings.warnings(quoting=not self._options.anonymize)
        if findings.blocked is not None:
            self.result.lossless = False
            kept = counted(sum(t.length for t in self._source.channels), "sample")
            warnings.append(
                f"salvaged {float(self._source.duration):g} s ({kept}); "
                "what the damage above affects is lost"
            )
        return warnings

    def _transformed(self) -> Recording:
        recording, options, result = self._source, self._options, self.result
        if options.part is not None:
            recording = choose_part(recording, options.part)
        if options.derive:
            recording, notes, result.warnings, result.lossless = derive_with_notes(
                recording, rounded=options.round, overwrite=options.replace, leads=options.leads
            )
            result.notes += notes
        if options.selects and recording.blocks:
            recording, notes = select_with_notes(
                recording, options.channels, options.start, options.duration
            )
            result.notes += notes
        if options.anonymize:
            recording = anonymize(recording)
        return recording

    def _write(self, recording: Recording, name: str, staging: Staging) -> None:
        job = write_part(recording, name, self.target, staging, self._options, self._progress)
        self._recordings.append(name)
        self.result.notes += job.notes
        self.result.lossless = self.result.lossless and job.lossless
        if self._options.verify and not staging.discard:
            verifier = verify(recording, name, self.target, job)
            self.result.verified = True
            self.result.verifier = self.result.verifier or verifier
            if job.unreadable_because:
                self.result.verifier = verifier
                self.result.notes.append(
                    f"verified with mfertool's own reader: {job.unreadable_because}"
                )


def write_part(
    recording: Recording,
    name: str,
    target: Target,
    staging: Staging,
    options: Options,
    progress: Progress,
) -> WriteJob:
    """Write in one pass if the samples fit as they are; else measure them and write again."""
    writing = WriteOptions(options.lossy, options.gaps, options.byte_order, options.time)
    before = len(staging.names)
    for surveyed in (False, True):
        job = WriteJob(staging, writing, progress, surveyed)
        try:
            target.write(recording, name, job)
        except MisfitError:
            staging.roll_back(before)
            continue
        job.finish()
        return job
    raise RefusedError(f"the samples do not fit {target.name} even when measured. Use --to mfer.")


def write_recording(
    recording: Recording, dest: Path, options: Options, progress: Progress = no_progress
) -> Result:
    conversion = Conversion(recording, dest, options, progress)
    check_free(conversion.path, recording.files, force=options.force)
    with Staging(conversion.path.parent, discard=options.dry_run) as staging:
        conversion.stage(staging)
        staging.check(recording.files, force=options.force)
        _warn_of_strangers(conversion, staging)
        if not options.dry_run:
            staging.commit(conversion.path.name)
    return conversion.result


def _warn_of_strangers(conversion: Conversion, staging: Staging) -> None:
    """An annotation file from before would pass for the new record's. It may be someone's work."""
    companions = conversion.target.format.codec.companions(conversion.path, ReadOptions())
    for name in sorted(companions.difference(staging.names)):
        conversion.result.warn(
            f"{name} is not from this conversion, but would be read as its annotations"
        )


def convert_file(
    source: Path, dest: Path, options: Options, progress: Progress = no_progress
) -> Result:
    resolve_destination(dest, options.to)  # a bad call is reported before the source is read
    recording = open_source(identify(source), options.reading)
    with naming(recording.files[0]):
        return write_recording(recording, dest, options, progress)
