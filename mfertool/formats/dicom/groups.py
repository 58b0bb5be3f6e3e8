"""Open one multiplex group: channels of one rate and length, interleaved."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from itertools import islice

import numpy as np

from mfertool.base import limits
from mfertool.base.findings import FaultError, Findings
from mfertool.base.numbers import ZERO
from mfertool.codec import carry
from mfertool.codec.interleave import Block, Interleaved
from mfertool.formats.dicom import rules
from mfertool.formats.dicom.attributes import Attributes
from mfertool.formats.dicom.channels import NUMBERS, Definition, native_channel
from mfertool.formats.dicom.elements import Element
from mfertool.model.channel import Channel
from mfertool.model.filing import Code
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.samples import Array, DType, Mapped, Samples

_TYPES = {
    "SB": "i1",
    "UB": "u1",
    "SS": "i2",
    "US": "u2",
    "SL": "i4",
    "UL": "u4",
    "SV": "i8",
    "UV": "u8",
    "MB": "u1",
    "AB": "u1",
}
_BEAT_LABEL = re.compile("median|beat|average|represent|template", re.IGNORECASE)
_LONGEST_BEAT, DERIVED_CLASS = 2, 12
USUAL_LABELS = ("RHYTHM", "MEDIAN BEAT")


@dataclass(eq=False, repr=False)
class Group:
    """`delays` are each channel's seconds after `start`. Only plain samples have a `block`."""

    offset: int
    label: str
    kind: int | None
    start: Fraction
    rate: Fraction
    channels: list[Channel]
    delays: list[Fraction]
    carried: carry.Fields
    data: range
    block: Block | None
    unread: list[str]
    derived: bool
    sources: list[Code]


class _Bounded(Samples):
    """Samples with fewer stated bits than they take. The first that has more is a finding."""

    __slots__ = ("_bits", "_findings", "_missing", "_offset", "_source")

    def __init__(
        self, source: Samples, bits: int, missing: int | None, findings: Findings, offset: int
    ) -> None:
        super().__init__(source.dtype, source.length)
        self._source, self._bits, self._missing, self._offset = source, bits, missing, offset
        self._findings: Findings | None = findings

    def read(self, start: int, stop: int) -> Array:
        values, low = self._source.read(start, stop), -(1 << self._bits - 1)
        low = low if self.dtype.kind == "i" else 0
        high = low + (1 << self._bits) - 1
        if self._findings and not low <= values.min() <= values.max() <= high:
            outside = values[((values < low) | (values > high)) & (values != self._missing)]
            if len(outside):
                message = (
                    f"a sample is {outside[0]}; expected {low} to {high}, as WaveformBitsStored is "
                    f"{self._bits}. It is kept as stored, so a negative value whose sign was not "
                    "extended reads as a large one"
                )
                self._findings.add(rules.BITS_STORED, self._offset, message)
                self._findings = None
        return values


@cache
def _expansion(law: str) -> Array:
    """The linear value of each byte of ITU-T G.711, on the scale of 16 bits."""
    byte = np.arange(256) ^ (0xFF if law == "MB" else 0x55)
    power, mantissa = byte >> 4 & 7, byte & 15
    if law == "MB":
        size, negative = ((mantissa << 3) + 0x84 << power) - 0x84, byte >= 128
    else:
        size = np.where(
            power, (mantissa << 4) + 0x108 << np.maximum(power - 1, 0), (mantissa << 4) + 8
        )
        negative = byte < 128
    return np.asarray(np.where(negative, -size, size), np.int16)


def _carried_fields(item: Attributes) -> carry.Fields:
    return carry.detach(item.carried())[1] or {}


def _definition(item: Attributes) -> Definition:
    numbers = {key: n for key in NUMBERS if (n := item.number(key)) is not None}
    units = item.code("ChannelSensitivityUnitsSequence")
    return Definition(
        item.code("ChannelSourceSequence"), item.text("ChannelLabel").strip(), units, numbers
    )


def _padding(item: Attributes, dtype: DType, findings: Findings) -> int | None:
    raw = item.value(element := item.element("WaveformPaddingValue"))
    value = int(np.frombuffer(raw, dtype, 1)[0]) if len(raw) >= dtype.itemsize else None
    if element and value == 0 and dtype.kind == "i":
        message = "the padding value 0 is ignored, as it is a true value too; expected another"
        findings.add(rules.PADDING, element.offset, message)
        return None
    return value


def _frames(
    item: Attributes, data: Element, size: int, findings: Findings, *, salvage: bool
) -> int:
    declared = int(item.integers("NumberOfWaveformSamples", 4).sum())
    held = (data.stop - data.start) // size
    message = f"WaveformData has {held:,} samples of each channel; expected {declared:,}"
    if held < declared:
        findings.add(rules.SHORT_DATA, data.offset, message)
    elif (held - declared) * size > 1:  # one byte may make the length even
        findings.add(rules.LONG_DATA, data.offset, f"{message}. Only --salvage reads the rest")
        findings.samples_lost = findings.samples_lost or not salvage
        return held if salvage else declared
    return min(held, declared)


def read_group(item: Attributes, findings: Findings, *, salvage: bool) -> Group:
    """Raises FaultError, or ValueError for a number that cannot be read."""
    items = list(islice(item.items("ChannelDefinitionSequence"), limits.MAX_CHANNELS + 1))
    count = item.integers("NumberOfWaveformChannels", 2).tolist()
    rate = item.number("SamplingFrequency")
    law, data = item.text("WaveformSampleInterpretation"), item.element("WaveformData")
    if count != [len(items)] or not 0 < len(items) <= limits.MAX_CHANNELS:
        raise ValueError(
            f"the group defines {len(items):,} channels; expected as many as it counts, from 1 to "
            f"the limit of {limits.MAX_CHANNELS:,}"
        )
    if rate is None or not limits.MIN_RATE <= rate <= limits.MAX_RATE:
        raise ValueError(f"SamplingFrequency is expected within {limits.RATE_LIMITS}")
    dtype = np.dtype(item.framing.order + _TYPES.get(law, "i2"))
    bits = item.integers("WaveformBitsAllocated", 2).tolist() if law in _TYPES else None
    if bits != [8 * dtype.itemsize]:
        raise ValueError(
            f"the samples are of type {law[:9]!r}; expected one of {', '.join(_TYPES)}, with its "
            f"bits"
        )
    if data is None:
        raise ValueError("the group has no WaveformData; expected some")
    swapped_as_words = dtype.itemsize > 2 or (dtype.itemsize == 1 and data.vr == "OW")
    if item.framing.order == ">" and swapped_as_words:
        raise FaultError(
            rules.ENCODING,
            data.offset,
            "only samples of 16 bits are read from a big-endian file. Convert it with DCMTK's "
            "dcmconv",
        )
    size, block = dtype.itemsize * len(items), Block(dtype, 1)
    frames = _frames(item, data, size, findings, salvage=salvage)
    missing = _padding(item, dtype, findings)
    strands = Interleaved(
        item.framing.file, data.start, frames * size, [block] * len(items)
    ).channels()
    may_be_padded = missing is None and law == "SS" and frames
    if may_be_padded and all(s.read(frames - 1, frames)[0] == -32768 for s in strands):
        message = (
            "the last samples are -32768, which looks like padding but is not declared so; they "
            "are kept"
        )
        findings.add(rules.UNDECLARED_PADDING, data.offset, message)
    if companded := law in ("MB", "AB"):
        strands, missing = [Mapped(_expansion(law).take, np.int16, s) for s in strands], None
    if law == "UV":
        strands = [Mapped(partial(np.asarray, dtype=np.float64), np.float64, s) for s in strands]
    channels, delays, sources = [], [], []
    for number, (own, strand) in enumerate(zip(items, strands, strict=True)):
        definition, stated = _definition(own), own.integers("WaveformBitsStored", 2).tolist()
        sources.append(definition.source)
        if stated and 0 < stated[0] < 8 * dtype.itemsize <= 32 and not companded:
            strand = _Bounded(strand, stated[0], missing, findings, own.offset)
        channel, delay = native_channel(definition, number, strand, rate, missing)
        if not channel.calibrated:
            findings.add(
                rules.UNCALIBRATED, own.offset, f"{channel.label} has no sensitivity; expected one"
            )
        channels.append(carry.restore_channel(channel, _carried_fields(own), definition.stated))
        delays.append(delay)
    label = item.text("MultiplexGroupLabel").strip()
    derived = item.text("WaveformOriginality") == "DERIVED"
    beat = _BEAT_LABEL.search(label) or (
        derived and label != USUAL_LABELS[0] and frames <= _LONGEST_BEAT * rate
    )
    return Group(
        item.offset,
        "" if label in USUAL_LABELS else label,
        BEAT_CLASS if beat else DERIVED_CLASS if derived else None,
        (item.number("MultiplexGroupTimeOffset") or ZERO) / 1000,
        channels[0].rate,
        channels if frames else [],
        delays if frames else [],
        _carried_fields(item),
        range(data.start, data.start + frames * size),
        None if companded or dtype.itemsize == 8 else block,
        list(dict.fromkeys(name for each in (item, *items) for name in each.unasked())),
        derived,
        sources,
    )
