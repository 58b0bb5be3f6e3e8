"""All that the rest of mfertool may ask of a format. Each format's folder exports one `Format`."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from mfertool.base.findings import Findings, Rule
from mfertool.codec.reading import Claims, DumpRow, ReadOptions, Region
from mfertool.codec.storage import SourceFile
from mfertool.codec.survey import Survey
from mfertool.codec.writing import WriteJob
from mfertool.model.channel import Channel
from mfertool.model.recording import Recording

if TYPE_CHECKING:
    from mfertool.codec.statement import Statement

Read = Callable[[Path, ReadOptions, Findings], Recording | None]
ReadAnnotations = Callable[[Path, Recording, ReadOptions, Findings], Recording | None]
Names = Callable[[Path, ReadOptions], set[str]]


class Output(NamedTuple):
    """One way to write a format. `widths` are the sample formats to try, narrowest first."""

    family: str
    suffix: str
    widths: tuple[int, ...] = ()


class NameRule(NamedTuple):
    """The stems that a format allows: `longest` of the `characters`, a class of a pattern."""

    characters: str
    longest: int
    wording: str

    def allows(self, stem: str) -> bool:
        return bool(re.fullmatch(f"[{self.characters}]{{1,{self.longest}}}", stem))


class Codec(NamedTuple):
    """The parts that read a format, which are imported when it is first used."""

    # Gives None only after a finding that blocks.
    read: Read
    dump: Callable[[Path, ReadOptions, Findings, int], Iterator[DumpRow]]
    rules: Sequence[Rule]
    # As `read`, but it also looks at every sample, for `validate`.
    check_samples: Read | None = None
    # Where the samples lie in the source's bytes, which a restore file then need not hold.
    # To spare a second parse, `read` may set `Findings.regions` instead.
    regions: Callable[[Path, ReadOptions], Iterable[Region]] | None = None
    # A file of annotations alone, which `read` does not take, given the recording that it is for.
    read_annotations: ReadAnnotations | None = None
    # What the judge should find in a file; None where the file is beyond the judge.
    claims: Callable[[Path, Recording, Findings], Claims | None] | None = None
    conformance: Callable[[Path, str | None], "Statement"] | None = None


class Writer(NamedTuple):
    """The parts that write a format, which are imported when it is first written."""

    write: Callable[[Recording, str, WriteJob, Output], None]
    # Whether the output holds these surveyed channels exactly; None if it holds anything.
    holds: Callable[[Recording, Sequence[tuple[Channel, Survey]], Output], bool] | None = None
    # Whether one file can hold all the parts of this recording; None if it always can.
    fits_in_one: Callable[[Recording], bool] | None = None


class Writing(NamedTuple):
    """What only a format that is written has."""

    # The names for --to.
    outputs: Mapping[str, Output]
    # The name for --to that each extension of DEST stands for.
    extensions: Mapping[str, str]
    load: Callable[[], Writer]
    names: NameRule | None = None
    # To standard output: as it is made, once it is whole, or not at all.
    streams: Literal["flowing", "finished"] | None = None
    # The outside reader in `interop` that can check an output.
    judge: str | None = None
    # Whether an output keeps enough for a restore file to build on.
    reversible: bool = True
    # Whether one file has room for several parts, and whether they go there unless asked otherwise.
    parts: Literal["never", "on request", "by default"] = "never"
    # Whether annotations can be written with no waveform.
    events_alone: bool = False

    @property
    def writer(self) -> Writer:
        return self.load()


class Files(NamedTuple):
    """What only a format with several files to a recording has. The defaults are for one file."""

    # The files beside the one that is named which belong to its recording.
    members: Names | None = None
    # Where a recording has no extension to go by: whether a file in a folder is a member of one.
    belongs: Callable[[Path, str], bool] | None = None
    # The files that would be read along with an output of this name, whoever wrote them.
    companions: Names | None = None
    # Whether it would read a file of this name along.
    reads_along: Callable[[str], bool] = lambda name: False
    # Whether NAME.EXTENSION.ANNOTATOR beside a file is an annotation file of its recording.
    takes_annotators: bool = False
    # The extension that may be left off the name of a recording.
    implied_suffix: str = ""
    # A pattern of what the writer appends to a stem, after an underscore, for further files.
    further_stems: str = ""
    # The other extensions that it writes.
    further_suffixes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Format:
    """A format that is only read needs `name`, `recognize` and `load`."""

    # As --help and the manual spell it.
    name: str
    # The family that a file is of, given its first bytes; None if it is not this format's.
    recognize: Callable[[SourceFile, bytes], str | None]
    load: Callable[[], Codec]
    # What ends the sentence "the file is not ...", where the name will not do.
    called: tuple[str, ...] = ()
    # A file with one of these extensions should be a recording, so a folder run never skips it.
    expected: tuple[str, ...] = ()
    # For a file that no format recognizes: why it seems to be a damaged or lone piece of one.
    resembles: Callable[[SourceFile, bytes], str | None] = lambda file, head: None
    # Whether `recognize` goes by fixed bytes, and so is asked before those that go by likeness.
    has_signature: bool = False
    # Where most files of the kind are no recordings: whether this one plainly is. A folder run
    # tries only those, and passes over any that it cannot convert.
    evident: Callable[[SourceFile, ReadOptions], bool] | None = None
    # For a file that no format recognizes: whether it is this one's, now that --rate is given.
    fits_with_a_rate: Callable[[SourceFile], bool] = lambda file: False
    # Whether a channel may be any column of numbers, such as an ID, and not only a device's signal.
    is_table: bool = False
    dump_name_width: int = 20
    writing: Writing | None = None
    files: Files = field(default_factory=Files)

    @cached_property
    def codec(self) -> Codec:
        return self.load()


class Target(NamedTuple):
    """What a name for --to stands for."""

    name: str
    format: Format
    writing: Writing
    output: Output

    def write(self, recording: Recording, name: str, job: WriteJob) -> None:
        self.writing.writer.write(recording, name, job, self.output)
