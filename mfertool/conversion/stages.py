"""The stages of one conversion: transform, write under a temporary name, and prove."""

from __future__ import annotations

import contextlib
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from mfertool.base.deferred import Deferred
from mfertool.base.errors import DataError, RefusedError, UsageError
from mfertool.base.progress import Progress
from mfertool.base.text import counted
from mfertool.codec.fitting import MisfitError
from mfertool.codec.pipeline import alongside
from mfertool.codec.reading import ReadOptions
from mfertool.codec.writing import WriteJob, WriteOptions
from mfertool.conversion.options import Options, Result
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import TARGETS, resolve_destination
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording
from mfertool.proof import RESTORE_SUFFIX
from mfertool.transforms.select import choose_part, select_with_notes

if TYPE_CHECKING:
    from mfertool.conversion import identities, joining
    from mfertool.proof import digests, restore_file, verification
    from mfertool.transforms import anonymize, derive, pseudonymize
else:
    identities = Deferred("conversion.identities")
    joining = Deferred("conversion.joining")
    digests = Deferred("proof.digests")
    restore_file = Deferred("proof.restore_file")
    verification = Deferred("proof.verification")
    anonymize = Deferred("transforms.anonymize")
    derive = Deferred("transforms.derive")
    pseudonymize = Deferred("transforms.pseudonymize")

# From here on, proving is worth a second thread.
_MANY_SAMPLES = 1 << 22
NAMES_ARE_KEPT = (
    "file names are kept, and may identify the patient; --pseudonyms on a folder replaces them"
)


def part_names(path: Path, recording: Recording) -> list[str]:
    """The file of each further part, beside the one of the first."""
    beats = [part.waveform_class == BEAT_CLASS for part in recording.parts]
    marks = [
        "beat" if beat and not any(beats[:n]) else f"part{n + 2}" for n, beat in enumerate(beats)
    ]
    return [f"{path.stem}_{mark}{path.suffix}" for mark in marks]


def identity_of(recording: Recording, options: Options) -> pseudonymize.Identity | None:
    def content() -> str:
        if not recording.files:
            raise UsageError("a recording with no file needs a patient ID to get a pseudonym.")
        return "".join(entry["sha256"] for entry in digests.source_digests(recording.files))

    return (
        identities.read_key(options.pseudonyms).identity(recording.patient.id, content)
        if options.pseudonyms
        else None
    )


class Conversion:
    """A recording on its way to `dest`. `stage` builds it; the caller then commits."""

    def __init__(self, recording: Recording, dest: Path, options: Options, progress: Progress):
        self._source, self._options, self._progress = recording, options, progress
        self.target, self.path = resolve_destination(dest, options.to)
        self.identity = identity_of(recording, options)
        self.inputs = [*recording.files, *map(Path, options.annotations)]
        source = str(recording.files[0]) if recording.files else ""
        self.result = Result(source, "converted", lossless=True)

    @property
    def restore_name(self) -> str:
        return self.path.stem + RESTORE_SUFFIX

    def stage(self, staging: Staging, original: restore_file.Original | None = None) -> None:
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
        result.warnings[:0] = self._source_warnings()
        result.notes = list(dict.fromkeys(result.warnings + result.notes))
        names = [self.path.name, *(name for name in staging.names if name != self.path.name)]
        result.outputs = [str(self.path.with_name(name)) for name in names]

    def _files(self) -> list[tuple[Recording, str]]:
        recording, written = self._transformed(), self.target.writing
        if not (recording.blocks or (written.events_alone and recording.annotation_table)):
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
        self.result.notes += [
            f"part {number} does not continue the first, and is in {name}"
            for number, name in enumerate(names, 2)
        ]
        return [
            (recording.changed(parts=()), self.path.name),
            *zip(recording.parts, names, strict=True),
        ]

    def _source_warnings(self) -> list[str]:
        """Known only after writing, since checksums are added up on the way."""
        findings = self._source.findings
        warnings = findings.warnings(quoting=not self._options.hides_patient)
        if findings.blocked is not None or findings.samples_lost:
            self.result.lossless = False
        if findings.blocked is not None:
            kept = counted(sum(t.length for t in self._source.channels), "sample")
            warnings.append(
                f"salvaged {float(self._source.duration):g} s ({kept}); "
                "what the damage above affects is lost"
            )
        return warnings

    def _transformed(self) -> Recording:
        recording, options, result = self._source, self._options, self.result
        for path in options.annotations:
            recording, warnings = joining.with_annotations_of(
                recording, Path(path), options.reading
            )
            result.warnings += [w for w in warnings if not options.hides_patient]
        if options.part is not None:
            recording = choose_part(recording, options.part)
        if options.derive:
            recording, notes, warnings, result.lossless = derive.derive_with_notes(
                recording, rounded=options.round, overwrite=options.replace, leads=options.leads
            )
            result.notes += notes
            result.warnings += [
                w.partition(":")[0] if options.hides_patient else w for w in warnings
            ]
        if options.selects:
            recording, notes = select_with_notes(
                recording, options.channels, options.start, options.duration
            )
            result.notes += notes
        if self.identity is None:
            return anonymize.anonymize(recording) if options.anonymize else recording
        if not self.identity.patient_id:
            result.warnings.append(
                "there is no patient ID, so this recording has a pseudonym of its own"
            )
        return pseudonymize.pseudonymize(recording, self.identity)

    def _write(self, recording: Recording, name: str, staging: Staging) -> WriteJob:
        """Write in one pass if the samples fit as they are; else measure them and write again."""
        options, result, before = self._options, self.result, len(staging.names)
        writing = WriteOptions(options.lossy, options.gaps, options.byte_order, options.time)
        for surveyed in (False, True):
            job = WriteJob(staging, writing, self._progress, surveyed)
            try:
                self.target.write(recording, name, job)
            except MisfitError:
                staging.roll_back(before)
                continue
            job.finish()
            job.files = staging.names[before:]
            result.notes += job.notes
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
        original: restore_file.Original | None,
    ) -> None:
        options, names = self._options, [name for _, name, _ in written]

        def add_restore_file(progress: Progress) -> None:
            source = original or restore_file.Original.of(self._source.files)
            restore_file.add_restore_file(
                source, options.reading, staging, names, self.restore_name, progress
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
        result, seen = self.result, verification.verify(recording, name, self.target, job)
        for reader, aspects in seen.items():
            result.verified_by[reader] = list(
                dict.fromkeys(result.verified_by.get(reader, []) + aspects)
            )
        result.verified = True
        result.verifier = result.verifier or next(iter(seen))
        if job.unreadable_because:
            result.verifier = verification.OWN_READER
            result.notes.append(f"verified with mfertool's own reader: {job.unreadable_because}")


def with_parts_beside(recording: Recording, source: Recording, options: ReadOptions) -> Recording:
    """An output with the further parts of its source, from their own files beside it."""
    if recording.parts or not recording.files:
        return recording
    paths = (recording.files[0].with_name(name) for name in part_names(recording.files[0], source))
    parts = (open_source(identify(path), options) for path in takewhile(Path.is_file, paths))
    return recording.changed(parts=tuple(parts))
