"""What every reader is given, and the rows that `dump` shows."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from mfertool.base.findings import Rule
from mfertool.base.text import counted, printable
from mfertool.codec.interleave import Block
from mfertool.codec.packing import Packing
from mfertool.model.channel import Channel
from mfertool.model.samples import Samples


class ReadOptions(NamedTuple):
    """`annotators` of None reads every WFDB annotation file beside the record."""

    salvage: bool = False
    encoding: str | None = None
    annotators: tuple[str, ...] | None = None
    allow_outside: bool = False
    # For a source that does not state them.
    rate: Fraction | None = None
    unit: str | None = None


class DumpRow(NamedTuple):
    """One element or field. `value` is for programs and `meaning` for people."""

    offset: int
    depth: int
    name: str
    length: int | None
    raw: bytes
    value: object
    meaning: str
    file: str | None = None


class DumpedChannel(TypedDict):
    label: str
    samples: int
    values: NotRequired[list[float]]


def samples_row(
    offset: int,
    size: int,
    raw: bytes,
    name: str,
    strands: Sequence[tuple[str, Samples]],
    shown: int,
    summary: str = "",
) -> DumpRow:
    """The row for a stretch of samples, with the first `shown` of each channel."""
    channels: list[DumpedChannel] = []
    lines = [summary or counted(len(strands), "channel")]
    for label, strand in strands:
        channels.append({"label": label, "samples": strand.length})
        if shown and strand.length:
            channels[-1]["values"] = values = strand.read(0, min(shown, strand.length)).tolist()
            lines.append(f"{printable(label)}: {' '.join(map(str, values))}")
    return DumpRow(offset, 0, name, size, raw, {"channels": channels}, "\n".join(lines))


class Strand(NamedTuple):
    """One channel's share of a `Region`. `first` counts samples from the recording's start."""

    block: Block
    channel: Channel | None
    first: int = 0
    differences: bool = False


class Region(NamedTuple):
    """Bytes of a file in which the same blocks repeat, as rows of `Extents`.

    If they are a FLAC stream, `flac_length` is its count of samples in each channel.
    """

    file: Path
    part: int
    extents: list[list[int]]
    strands: list[Strand]
    packing: Packing | None = None
    flac_length: int = 0


class SignalClaim(NamedTuple):
    file: str
    gain: float
    unit: str
    text: str


class Claims(NamedTuple):
    """What a header says, for an outside reader to confirm. `rule` is for its dissent."""

    rule: Rule
    rate: float = 0.0
    signals: Sequence[SignalClaim] = ()
    has_samples: bool = False
