"""The samples of sections 5 and 6, by the tables of sections 2 to 4."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.codec.cart import Cart
from mfertool.formats.scp import huffman, rules
from mfertool.formats.scp.sections import Section
from mfertool.model.leads import ECG_LEADS, FORBIDDEN_LEADS
from mfertool.model.samples import Array

# Other numbers mean other leads than MFER's, or are in doubt.
_NAMES = {n: name for n, name in (ECG_LEADS | FORBIDDEN_LEADS).items() if n <= 20 or 61 <= n <= 72}
_DEFAULT_TABLE = 19999
_MOST_PADDING = 15  # values that the bits up to an even byte may decode as


class Lead(NamedTuple):
    """`first` counts from 0."""

    number: int
    label: str
    code: int
    first: int
    length: int

    @property
    def description(self) -> str:
        return f"SCP-ECG lead {self.code}" if self.code and self.code not in _NAMES else ""


class Beat(NamedTuple):
    """Samples of the rhythm, counted from 1."""

    shape: int
    first: int
    fiducial: int
    last: int


class Coding(NamedTuple):
    """What sections 5 and 6 begin with."""

    nanovolts: int
    microseconds: int
    order: int
    bimodal: int

    @property
    def rate(self) -> Fraction:
        return Fraction(10**6, self.microseconds)


def lead_table(cart: Cart, section: Section) -> tuple[list[Lead], bool]:
    """The leads, and whether the reference beat was subtracted."""
    count, flags = section.unpack("BB")
    leads = []
    for index, (first, last, code) in enumerate(section.rows("IIB", 2, count), 1):
        label, first = _NAMES.get(code, f"ch{index}"), max(first, 1)
        if last < first:
            raise cart.damaged(section.offset, f"{label} runs from sample {first} to {last}")
        leads.append(Lead(index, label, code, first - 1, last - first + 1))
    return leads, bool(flags & 1)


def is_huffman_coded(cart: Cart, section: Section | None) -> bool:
    if section and section.unpack("H")[0] != _DEFAULT_TABLE:
        raise cart.refused(section.offset, "a file with Huffman tables of its own")
    return section is not None


def coding_of(cart: Cart, section: Section) -> Coding:
    coding = Coding(*section.unpack("HHBB"))
    if not coding.microseconds or coding.order > 2:
        stated = f"an interval of {coding.microseconds} us and differences of order {coding.order}"
        raise cart.damaged(section.offset, f"section {section.number} states {stated}")
    return coding


def decoded(
    cart: Cart, section: Section, leads: Sequence[Lead], order: int, *, coded: bool
) -> Iterator[tuple[Lead, Array]]:
    """Each lead that is whole."""
    at = 6 + 2 * len(leads)
    for lead, size in zip(leads, section.unpack(f"{len(leads)}H", 6), strict=True):
        data, offset = section.body[at : at + size], section.offset + at
        at, name = at + size, f"{lead.label} in section {section.number}"
        cart.make_room(offset, min(lead.length, 8 * len(data)))
        if coded:
            values = huffman.decode(data, lead.length + 4 * _MOST_PADDING)
        else:
            values = np.frombuffer(data, "<i2", len(data) // 2).astype(np.int64)
        with cart.alone():
            if len(values) < lead.length:
                message = f"{name} has {len(values):,} of its {lead.length:,} samples"
                raise cart.damaged(offset, message)
            if values[lead.length + (_MOST_PADDING if coded else 1) :].any():
                message = f"{name} has more than its {lead.length:,} samples; the rest is left out"
                cart.findings.add(rules.SURPLUS, offset, message)
                cart.findings.samples_lost = True
            values = _summed(values[: lead.length], order)
            if (reach := max(values.max(), -1 - values.min())) >= 2**31:
                raise cart.damaged(offset, f"the differences of {name} add up past 32 bits")
            if reach >= 2**15:
                cart.assume(
                    offset, f"the differences of {name} add up past 16 bits, and are kept so"
                )
            yield lead, values


def _summed(values: Array, order: int) -> Array:
    """The first `order` values stand as they are."""
    if order == 2 and len(values) > 1:
        values[1] -= 2 * values[0]
    for _ in range(order):
        values = values.cumsum()
    return values


def subtracted_samples(
    cart: Cart, offset: int, beats: Sequence[Beat], fiducial: int, lead: Lead, beat_length: int
) -> tuple[Array, Array]:
    """Which samples of a lead had which samples of the reference beat taken from them."""
    usual = np.array([beat for beat in beats if not beat.shape], np.int64).reshape(-1, 4)
    low = np.maximum(usual[:, 1] - 1, lead.first)
    counts = np.maximum(np.minimum(usual[:, 3], lead.first + lead.length) - low, 0)
    if counts.sum() > 2 * lead.length:
        raise cart.damaged(offset, "the beats that were subtracted lie on top of each other")
    places = np.arange(counts.sum()) + np.repeat(low - counts.cumsum() + counts, counts)
    sources = places + np.repeat(fiducial - usual[:, 2], counts)
    if len(sources) and not 0 <= sources.min() <= sources.max() < beat_length:
        raise cart.damaged(offset, "a beat that was subtracted is longer than the reference beat")
    return places - lead.first, sources
