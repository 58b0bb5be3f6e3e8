"""Tell a source's format from its content, and open it."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import DataError, MfertoolError, UsageError
from mfertool.base.findings import NOT_A_RECORDING, PAST_LIMIT, Finding, Findings
from mfertool.base.limits import MAX_CHANNELS, fill_excess
from mfertool.base.text import series
from mfertool.codec.annotators import annotators_beside
from mfertool.codec.reading import DumpRow, ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.interface import Format
from mfertool.formats.table import FORMATS
from mfertool.model.recording import Recording

_HEAD_BYTES = 4096
_EXPECTED = tuple(suffix for each in FORMATS for suffix in each.expected)
_BELONGING = [each.files.belongs for each in FORMATS if each.files.belongs]


class Source(NamedTuple):
    """`family` is the name that users know it by. Both are None for a file that is no recording."""

    path: Path
    format: Format | None = None
    family: str | None = None


def named_like_a_recording(name: str) -> bool:
    # The resource forks that macOS leaves on shared disks copy their file's name.
    return name.lower().endswith(_EXPECTED) and name[:2] != "._"


def has_namesake(path: Path) -> bool:
    """Whether a file with the same stem is named like a recording."""
    suffixes = (spelling for suffix in _EXPECTED for spelling in (suffix, suffix.upper()))
    return any(os.path.exists(path.with_suffix(suffix)) for suffix in suffixes)


def locate(path: Path) -> Path:
    """The file that `path` names: itself, or the record of that name, with its extension."""
    if not os.path.isfile(path) and path.name:
        for each in FORMATS:
            for suffix in (each.files.implied_suffix, each.files.implied_suffix.upper()):
                if suffix and os.path.isfile(named := f"{path}{suffix}"):
                    return Path(named)
    if not os.path.exists(path):
        raise UsageError("no such file or folder. Check the name.", "no such source", path=path)
    return path


def identify(path: Path) -> Source:
    path = locate(path)
    if path.is_dir():
        raise UsageError("is a folder. Name one recording in it.", path=path)
    file, suffix = SourceFile(path), path.suffix.lower()
    if head := file.peek(0, _HEAD_BYTES):
        for each in sorted(FORMATS, key=lambda f: (suffix not in f.expected, not f.has_signature)):
            if family := each.recognize(file, head):
                return Source(path, each, family)
    return Source(path)


def likeness(path: Path) -> str | None:
    """Why a file that is no recording looks like one all the same, and what to do."""
    file = SourceFile(path)
    head = b"" if path.name[:2] == "._" else file.peek(0, _HEAD_BYTES)
    return next(filter(None, (each.resembles(file, head) for each in FORMATS if head)), None)


def _not_a_recording(path: Path, findings: Findings) -> None:
    kinds = [kind for each in FORMATS for kind in each.called or (each.name,)]
    kinds.sort(key=lambda kind: kind.startswith(("a ", "an ")))  # bare names read better first
    what = f"not {series(kinds, 'or')}" if path.stat().st_size else "empty"
    header = path.with_suffix(".hea")
    advice = f"Name its header, {header.name}" if header != path and header.is_file() else None
    advice = advice or likeness(path) or "Check that it is the right one"
    findings.add(NOT_A_RECORDING, 0, f"the file is {what}. {advice}")


def _presumed(source: Source, options: ReadOptions) -> Source:
    if source.format is None and options.rate is not None:
        fitting = (each for each in FORMATS if each.fits_with_a_rate(SourceFile(source.path)))
        return source._replace(format=next(fitting, None))
    return source


def scan(
    source: Source, options: ReadOptions, *, every_sample: bool = False
) -> tuple[Recording | None, Findings]:
    """All that can be read of a source, however damaged, and all that is wrong with it."""
    findings, source = Findings(), _presumed(source, options)
    if source.format is None:
        _not_a_recording(source.path, findings)
        return None, findings
    codec = source.format.codec
    if codec.regions:
        findings.regions = partial(codec.regions, source.path, options)
    read = codec.check_samples if every_sample and codec.check_samples else codec.read
    recording = read(source.path, options, findings)
    if recording is not None and (excess := _excess(recording)):
        findings.add(PAST_LIMIT, 0, excess)
        return None, findings
    if recording is not None and source.format.files.takes_annotators:
        recording = _with_annotators(recording, source.path, options, findings)
    return recording, findings


def _annotators(
    recording: Recording, path: Path, options: ReadOptions, findings: Findings
) -> Iterator[Recording]:
    for annotator in annotators_beside(path.parent, path.name):
        file = path.with_name(f"{path.name}.{annotator}")
        if (options.annotators is None or annotator in options.annotators) and file.is_file():
            readers = (
                each.codec.read_annotations for each in FORMATS if each.files.reads_along(file.name)
            )
            yield from filter(
                None, (read(file, recording, options, findings) for read in readers if read)
            )


def _with_annotators(
    recording: Recording, path: Path, options: ReadOptions, findings: Findings
) -> Recording:
    for found in _annotators(recording, path, options, findings):
        recording = recording.changed(
            annotations=recording.annotation_table + found.annotation_table,
            custom_labels=recording.custom_labels + found.custom_labels,
            files=recording.files + found.files,
        )
    return recording


def _excess(recording: Recording) -> str | None:
    """The limit that the segments pass together, though each is within it."""
    parts = (recording, *recording.parts)
    if (count := max(len(part.channels) for part in parts)) > MAX_CHANNELS:
        return f"the segments have {count:,} channels in all, past the limit of {MAX_CHANNELS:,}"
    total = sum(track.sample_count for part in parts for track in part.channels)
    return fill_excess(total, sum(part.stored_count for part in parts))


def damage_error(path: Path, finding: Finding, *, salvageable: bool) -> DataError:
    advice = ""
    if salvageable:
        advice = " Get a sound copy, or use convert --salvage for the intact part."
    elif not finding.rule.final:
        advice = " Nothing in it can be read; get a sound copy."
    place = finding.message if finding.rule is NOT_A_RECORDING else finding
    return DataError(f"{place}.{advice} [{finding.code}]", finding.code, path=path)


def open_source(source: Source, options: ReadOptions) -> Recording:
    """Raises DataError unless the source is sound, or `salvage` is set and part of it is."""
    recording, findings = scan(source, options)
    if (blocked := findings.blocked) is not None:
        intact = recording is not None and bool(recording.blocks)
        if not (intact and options.salvage):
            raise damage_error(source.path, blocked, salvageable=intact)
    assert recording is not None, "a reader that gives nothing says why"
    return recording


def dump_source(
    source: Source, options: ReadOptions, findings: Findings, samples: int
) -> Iterator[DumpRow]:
    source = _presumed(source, options)
    if source.format is None:
        _not_a_recording(source.path, findings)
    else:
        yield from source.format.codec.dump(source.path, options, findings, samples)


def member_names(folder: Path, name: str, options: ReadOptions) -> set[str]:
    """The files beside this one that are part of its recording, going by its extension.

    A file that is itself known for a member gives its own name.
    """
    with contextlib.suppress(MfertoolError):
        if any(belongs(folder, name) for belongs in _BELONGING):
            return {name}
    for each in FORMATS:
        if not name.lower().endswith(each.expected):
            continue
        with contextlib.suppress(MfertoolError):
            if each.files.members:
                return each.files.members(folder / name, options)
            if each.files.takes_annotators:
                every = options._replace(annotators=None)
                found = _annotators(Recording(()), folder / name, every, Findings())
                return {file.name for one in found for file in one.files}
    return set()


def companion_names(written: Format, path: Path, options: ReadOptions) -> set[str]:
    """The files that would be read along with an output of this name, whoever wrote them."""
    if written.files.takes_annotators:
        return member_names(path.parent, path.name, options)
    return written.files.companions(path, options) if written.files.companions else set()
