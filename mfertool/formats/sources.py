"""Tell a source's format from its content, and open it. Each reader is imported when needed."""

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from mfertool.base.errors import DataError, UsageError
from mfertool.base.findings import NOT_A_RECORDING, PAST_LIMIT, Finding, Findings
from mfertool.base.limits import MAX_CHANNELS, fill_excess
from mfertool.codec.reading import DumpRow, ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.model.recording import Recording

_MFER_SUFFIXES, _EDF_SUFFIXES = (".mwf", ".mfer", ".mfr"), (".edf", ".bdf")
_HEAD_BYTES, _COMMENT_BYTES = 4096, 1 << 20
# Damage with nothing intact behind it.
_UNSALVAGEABLE = ("not-a-recording", "past-limit", "wfdb-unsafe-path", "mfer-no-waveform")


class Source(NamedTuple):
    """`format` is mfer, wfdb, edf or bdf; None for a file that is no recording."""

    path: Path
    format: str | None

    def module(self, name: str) -> ModuleType:
        package = "edf" if self.format == "bdf" else self.format
        return import_module(f"mfertool.formats.{package}.{name}")


def named_like_a_recording(name: str) -> bool:
    # The resource forks that macOS leaves on shared disks copy their file's name.
    return name.lower().endswith((*_MFER_SUFFIXES, *_EDF_SUFFIXES, ".hea")) and name[:2] != "._"


def locate(path: Path) -> Path:
    """The file that `path` names: itself, or the header of the WFDB record of that name."""
    if not os.path.isfile(path) and path.name and os.path.isfile(header := f"{path}.hea"):
        return Path(header)
    if not os.path.exists(path):
        raise UsageError("no such file or folder. Check the name.", "no such source", path=path)
    return path


def identify(path: Path) -> Source:
    path = locate(path)
    if path.is_dir():
        raise UsageError("is a folder. Name one recording in it.", path=path)
    file, suffix = SourceFile(path), path.suffix.lower()
    head = file.peek(0, _HEAD_BYTES)
    if not head:
        return Source(path, None)
    if head[:1] in b"0 \xff":
        from mfertool.formats.edf.header import variant_of

        if variant := variant_of(head, suffix in _EDF_SUFFIXES):
            return Source(path, variant.name.lower())
    if suffix != ".hea" and _is_mfer(file, head):
        return Source(path, "mfer")
    from mfertool.formats.wfdb.lines import is_header

    if is_header(file.peek(0, _COMMENT_BYTES) if suffix == ".hea" else head, suffix == ".hea"):
        return Source(path, "wfdb")
    return Source(path, "mfer" if suffix == ".hea" and _is_mfer(file, head) else None)


def _is_mfer(file: SourceFile, head: bytes) -> bool:
    from mfertool.formats.mfer.sniff import is_mfer

    return is_mfer(file, head, file.path.suffix.lower() in _MFER_SUFFIXES)


def _not_a_recording(path: Path, findings: Findings) -> None:
    what = "empty" if not path.stat().st_size else "not MFER, EDF, BDF or a WFDB header"
    header = path.with_suffix(".hea")
    advice = f"Name its header, {header.name}" if header != path and header.is_file() else ""
    findings.add(
        NOT_A_RECORDING, 0, f"the file is {what}. {advice or 'Check that it is the right one'}"
    )


def scan(
    source: Source, options: ReadOptions, *, every_sample: bool = False
) -> tuple[Recording | None, Findings]:
    """All that can be read of a source, however damaged, and all that is wrong with it."""
    findings = Findings()
    if source.format is None:
        _not_a_recording(source.path, findings)
        return None, findings
    reader = source.module("reader")
    read = getattr(reader, "check_samples", reader.read) if every_sample else reader.read
    recording: Recording | None = read(source.path, options, findings)
    if recording is not None and (excess := _excess(recording)):
        findings.add(PAST_LIMIT, 0, excess)
        return None, findings
    return recording, findings


def _excess(recording: Recording) -> str | None:
    """The limit that the segments pass together, though each is within it."""
    parts = (recording, *recording.parts)
    if (count := max(len(part.channels) for part in parts)) > MAX_CHANNELS:
        return f"the segments have {count:,} channels in all, past the limit of {MAX_CHANNELS:,}"
    total = sum(c.length for part in parts for segment in part.segments for c in segment.channels)
    return fill_excess(total, sum(part.stored_count for part in parts))


def damage_error(path: Path, finding: Finding, *, salvageable: bool) -> DataError:
    advice = ""
    if salvageable:
        advice = " Get a sound copy, or use convert --salvage for the intact part."
    elif finding.code not in _UNSALVAGEABLE and finding.code != "mfer-compressed":
        advice = " Nothing in it can be read; get a sound copy."
    place = finding.message if finding.rule is NOT_A_RECORDING else finding
    return DataError(f"{place}.{advice} [{finding.code}]", finding.code, path=path)


def open_source(source: Source, options: ReadOptions) -> Recording:
    """Raises DataError unless the source is sound, or `salvage` is set and part of it is."""
    recording, findings = scan(source, options)
    if (blocked := findings.blocked) is not None:
        intact = recording is not None and bool(recording.segments)
        if not (intact and options.salvage):
            raise damage_error(source.path, blocked, salvageable=intact)
    assert recording is not None, "a reader that gives nothing says why"
    return recording


def dump_source(
    source: Source, options: ReadOptions, findings: Findings, samples: int
) -> Iterator[DumpRow]:
    if source.format is None:
        _not_a_recording(source.path, findings)
    else:
        yield from source.module("dump").dump(source.path, options, findings, samples)
