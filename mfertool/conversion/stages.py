"""The stages of one conversion: transform, write under a temporary name, and prove."""

from __future__ import annotations

import contextlib
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from mfertool.base.errors import DataError, RefusedError, UsageError
from mfertool.base.messages import Message, anonymized
from mfertool.base.progress import Progress
from mfertool.base.text import counted, listed
from mfertool.codec.fitting import MisfitError
from mfertool.codec.pipeline import alongside
from mfertool.codec.reading import ReadOptions
from mfertool.codec.writing import WriteJob, WriteOptions
from mfertool.conversion import messages
from mfertool.conversion.known import Known
from mfertool.conversion.options import Options, Result
from mfertool.disk.guard import RESTORE_SUFFIX
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import FORMATS, TARGETS, resolve_destination
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording
from mfertool.transforms.filter_notes import unread_filter_notes
from mfertool.transforms.select import choose_part, select_with_notes

if TYPE_CHECKING:
    from mfertool.proof.restore_file import Original
    from mfertool.transforms.pseudonymize import Identity

# From here on, proving is worth a second thread.
_MANY_SAMPLES = 1 << 22


def part_names(path: Path, recording: Recording) -> list[str]:
    """The file of each further part, beside the one of the first."""
    beats = [part.waveform_class == BEAT_CLASS for part in recording.parts]
    marks = [
        "beat" if beat and not any(beats[:n]) else f"part{n + 2}" for n, beat in enumerate(beats)
    ]
    return [f"{path.stem}_{mark}{path.suffix}" for mark in marks]


def _identity_of(recording: Recording, options: Options) -> Identity | None:
    if not options.pseudonyms:
        return None
    from mfertool.conversion.identities import read_key
    from mfertool.proof.digests import source_digests

    def content() -> str:
        if not recording.files:
            raise UsageError("a recording with no file needs a patient ID to get a pseudonym.")
        return "".join(entry.sha256 for entry in source_digests(recording.files))

    return read_key(options.pseudonyms).identity(recording, content)


class Conversion:
    """A recording on its way to `dest`. `stage` builds it; the caller then commits."""

    def __init__(
        self,
        known: Known,
        dest: Path,
        options: Options,
        progress: Progress,
        identity: Identity | None = None,
    ):
        """`identity` spares reading the key and hashing the source again."""
        recording = known.recording
        self._source, self._options, self._progress = recording, options, progress
        self.target, self.path = resolve_destination(dest, options.to)
        self.identity = identity or _identity_of(recording, options)
        self.inputs = [*recording.files, *map(Path, options.annotations), *known.files]
        source = str(recording.files[0]) if recording.files else ""
        self.result = Result(source, "converted", lossless=True)
        self._said = list(known.said)
        self._study_uid = ""

    @property
    def restore_name(self) -> str:
        return self.path.stem + RESTORE_SUFFIX

    def stage(self, staging: Staging, original: Original | None = None) -> None:
        """`original` spares hashing the source again."""
        options, result = self._options, self.result
        options.check_target(self.target)
        if options.reversible and not self._source.files:
            message = "--reversible needs a source file. Write this recording without it."
            raise UsageError(message, "not reversible")
        written = [(part, name, self._write(part, name, staging)) for part, name in self._files()]
        if not staging.discard:
            self._prove(written, staging, original)
        elif options.reversible:
            staging.names.append(self.restore_name)
        said = self._source_warnings() + self._said
        said = anonymized(said) if options.hides_patient else said
        result.say(*sorted(dict.fromkeys(said), key=lambda message: message.severity == "note"))
        names = [self.path.name, *(name for name in staging.names if name != self.path.name)]
        result.outputs = [str(self.path.with_name(name)) for name in names]

    def _files(self) -> list[tuple[Recording, str]]:
        recording, written = self._transformed(), self.target.writing
        has_events = written.events_alone and recording.annotation_table
        if not (recording.blocks or has_events):
            others = [
                name for name, t in TARGETS.items() if t.writing.events_alone and "-" not in name
            ]
            advice = (
                f"--to {' or '.join(others)} takes its annotations"
                if recording.annotation_table
                else "inspect shows what the file holds"
            )
            raise DataError(f"there is no waveform to convert. {advice}.", "no waveform")
        wish = self._options.parts or ("keep" if written.parts == "by default" else "split")
        if wish == "keep" and written.parts != "never":
            fits = written.writer.fits_in_one
            if fits is None or fits(recording):
                return [(recording, self.path.name)]
        if not (names := part_names(self.path, recording)):
            return [(recording, self.path.name)]
        self._said += [
            messages.PART_APART(number=number, name=name) for number, name in enumerate(names, 2)
        ]
        return [
            (recording.changed(parts=()), self.path.name),
            *zip(recording.parts, names, strict=True),
        ]

    def _source_warnings(self) -> list[Message]:
        """Known only after writing, since checksums are added up on the way."""
        findings = self._source.findings
        warnings = findings.messages()
        if findings.blocked is not None or findings.samples_lost:
            self.result.lossless = False
        if findings.blocked is not None:
            kept = counted(sum(t.length for t in self._source.channels), "sample")
            warnings.append(messages.SALVAGED(seconds=float(self._source.duration), samples=kept))
        return warnings

    def _transformed(self) -> Recording:
        recording, options = self._source, self._options
        for path in options.annotations:
            from mfertool.conversion.joining import with_annotations_of

            recording, said = with_annotations_of(recording, Path(path), options.reading)
            self._said += said
        if options.part is not None:
            recording = choose_part(recording, options.part)
        if options.derive:
            from mfertool.transforms.derive import derive_with_notes

            recording, said, self.result.lossless = derive_with_notes(
                recording, rounded=options.round, overwrite=options.replace, leads=options.leads
            )
            self._said += said
        if options.selects:
            recording, said = select_with_notes(
                recording, options.channels, options.start, options.duration
            )
            self._said += said
        if not options.hides_patient:
            return recording
        self._said += unread_filter_notes(recording)
        return self._without_patient(recording)

    def _without_patient(self, recording: Recording) -> Recording:
        from mfertool.transforms.anonymize import MAX_AGE, anonymize, kept_age, unknown_channels
        from mfertool.transforms.pseudonymize import pseudonymize

        is_table = any(each.is_table and each.name.lower() == recording.format for each in FORMATS)
        if is_table and (numbers := unknown_channels(recording)):
            self._said.append(messages.UNKNOWN_COLUMNS(numbers=listed(map(str, numbers))))
        if self.identity is None:
            return anonymize(recording)
        if not self.identity.patient_id:
            self._said.append(messages.NO_PATIENT_ID())
        elif self.identity.day and kept_age(recording) == MAX_AGE:
            self._said.append(messages.AGE_BY_VISITS())
        return pseudonymize(recording, self.identity)

    def _write(self, recording: Recording, name: str, staging: Staging) -> WriteJob:
        """Write in one pass if the samples fit as they are; else measure them and write again."""
        options, result, before = self._options, self.result, len(staging.names)
        writing = WriteOptions(options.lossy, options.gaps, options.byte_order, options.time)
        for surveyed in (False, True):
            job = WriteJob(staging, writing, self._progress, surveyed, study_uid=self._study_uid)
            try:
                self.target.write(recording, name, job)
            except MisfitError:
                staging.roll_back(before)
                continue
            job.finish()
            self._study_uid = job.study_uid
            job.files = staging.names[before:]
            self._said += job.notes
            result.left_out += [what for what in job.left_out if what not in result.left_out]
            result.lossless = result.lossless and job.lossless
            return job
        raise RefusedError(
            f"the samples do not fit {self.target.name} even when measured. Use --to mfer."
        )

    def _prove(
        self,
        written: list[tuple[Recording, str, WriteJob]],
        staging: Staging,
        original: Original | None,
    ) -> None:
        options = self._options

        def add_restore_file(progress: Progress) -> None:
            from mfertool.proof import restore_file

            source = original or restore_file.Original.of(self._source.files)
            outputs = {name: job.read_back for _, name, job in written}
            regions = self._source.findings.regions()
            restore_file.add_restore_file(
                source, regions, staging, outputs, self.restore_name, progress
            )

        together = (
            options.reversible and options.verify and self._source.stored_count > _MANY_SAMPLES
        )
        with alongside(add_restore_file) if together else contextlib.nullcontext():
            for recording, name, job in written if options.verify else ():
                self._verify(recording, name, job)
        if options.reversible and not together:
            add_restore_file(self._progress)

    def _verify(self, recording: Recording, name: str, job: WriteJob) -> None:
        from mfertool.proof import verification

        result, seen = self.result, verification.verify(recording, name, self.target, job)
        for reader, aspects in seen.items():
            result.verified_by[reader] = list(
                dict.fromkeys(result.verified_by.get(reader, []) + aspects)
            )
        result.verified = True
        result.verifier = result.verifier or next(iter(seen))
        if job.unreadable_because:
            result.verifier = verification.OWN_READER
            self._said.append(messages.OWN_READER(cause=job.unreadable_because))


def with_parts_beside(recording: Recording, source: Recording, options: ReadOptions) -> Recording:
    """An output with the further parts of its source, from their own files beside it."""
    if recording.parts or not recording.files:
        return recording
    paths = (recording.files[0].with_name(name) for name in part_names(recording.files[0], source))
    parts = (open_source(identify(path), options) for path in takewhile(Path.is_file, paths))
    return recording.changed(parts=tuple(parts))
