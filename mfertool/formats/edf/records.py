"""Choose the length of a data record, and share the annotation lists out over the records."""

import math
from array import array
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.base.limits import MAX_FRAME_SAMPLES
from mfertool.base.numbers import HALF, divisors
from mfertool.base.ratios import rows_of
from mfertool.formats.edf.calibration import eight_characters
from mfertool.formats.edf.header import MAX_RECORD_BYTES
from mfertool.model.samples import Array

MAX_RECORDS = 99_999_999
# Records may take this much besides the annotations, and a quarter more than their samples.
_SPARE_BYTES = 2048
_TIMEKEEPING_BYTES = 32
_ROUND_SECONDS = (2, 3, 4, 5, 10, 15, 20, 30, 60, 120, 300, 600)


class Demand(NamedTuple):
    """What the records must hold. A grain is the shortest time with whole samples of all."""

    grain: Fraction
    grain_bytes: int
    lengths: Sequence[int]  # of the stretches, in grains
    fastest: Fraction
    annotation_bytes: int
    longest_annotation: int
    stored_bytes: int  # of the samples, without the gaps that are filled
    stamp_bytes: int  # of a record's start, without its decimals

    @property
    def budget(self) -> int:
        filled = sum(self.lengths) * self.grain_bytes
        return min(filled * 5 // 4, 2 * self.stored_bytes) + self.annotation_bytes + _SPARE_BYTES

    def size(self, length: "RecordLength") -> int:
        """Of all the records. Each has room for the longest annotation, used or not."""
        records = sum(-(-grains // length.grains) for grains in self.lengths)
        room = max(self.longest_annotation, -(-self.annotation_bytes // records))
        stamp = self.stamp_bytes + len(length.text.lstrip("0123456789"))
        return records * (length.grains * self.grain_bytes + room + stamp)


class RecordLength(NamedTuple):
    grains: int
    text: str


def choose_record(demand: Demand) -> RecordLength:
    """About a second, stated exactly, and dividing the length: as far as the budget allows."""
    grain, total = demand.grain, sum(demand.lengths)
    longest = max(demand.lengths)
    spare = MAX_RECORD_BYTES - _TIMEKEEPING_BYTES - demand.longest_annotation - 1000  # for our own
    most = max(1, int(spare / (demand.grain_bytes + 2 * demand.annotation_bytes / total)))
    exact_unit = (grain * 10**6).denominator

    def exact(grains: int) -> RecordLength | None:
        text = eight_characters(grains * grain) if grains % exact_unit == 0 else None
        usable = text is not None and Fraction(text) == grains * grain
        return (
            RecordLength(grains, text or "") if usable and total / grains <= MAX_RECORDS else None
        )

    def awkwardness(length: RecordLength) -> tuple[bool, float]:
        # Readers divide samples by seconds in floats, which should give the rate back.
        samples = float(length.grains * grain * demand.fastest)
        inexact = samples / float(length.text) != float(demand.fastest)
        for_a_fraction = 2 if "." in length.text else 0
        return inexact, abs(math.log(float(length.text))) + for_a_fraction

    dividing = list(filter(None, map(exact, divisors(math.gcd(*demand.lengths), most))))
    if fitting := [length for length in dividing if demand.size(length) <= demand.budget]:
        return min(fitting, key=awkwardness)
    padded = list(
        filter(None, map(exact, _padded_lengths(grain, exact_unit, min(most, longest), most)))
    )
    if fitting := [length for length in padded if demand.size(length) <= demand.budget]:
        return min(fitting, key=awkwardness)
    if dividing or padded:
        return min(dividing + padded, key=demand.size)
    error, nearest = _nearest_duration(grain, min(most, max(longest, 2000)))
    if nearest and error * longest * grain * demand.fastest <= HALF:
        return nearest
    oversized = exact(exact_unit) if exact_unit * demand.grain_bytes <= MAX_FRAME_SAMPLES else None
    if not (length := oversized or nearest):
        raise RefusedError("no record duration of eight characters suits the rates. Use --to mfer.")
    return length


def _padded_lengths(grain: Fraction, unit: int, longest: int, most: int) -> list[int]:
    """Multiples of `unit` grains: just under a second, whole seconds, and all sizes in between."""
    second = max(1, min(most, round(1 / grain)) // unit)
    counts = {*range(second, max(0, second - 20), -1), *(second * n for n in _ROUND_SECONDS)}
    counts |= {math.ceil(longest / unit / 1.2**n) for n in range(60)}
    return [count * unit for count in sorted(counts) if count * unit <= most]


def _nearest_duration(grain: Fraction, most: int) -> tuple[Fraction, RecordLength | None]:
    """The record whose stated duration is relatively nearest to its true one."""
    seconds = float(grain)

    def error(grains: int) -> float:
        value = grains * seconds
        return abs(round(value, max(0, min(6, 7 - len(str(int(value)))))) / value - 1)

    grains = min(range(1, most + 1), key=error)
    text = eight_characters(grains * grain)
    if not text or not Fraction(text):
        return Fraction(1), None
    return abs(Fraction(text) / (grains * grain) - 1), RecordLength(grains, text)


def share_out(sizes: Array, wanted: Array, records: int) -> tuple[int, Array]:
    """The room that each record needs, and each list's record: in order, near the `wanted` one."""
    if not len(sizes):
        return 0, wanted
    room = max(int(sizes.max()), -(-int(sizes.sum()) // records))
    while (latest := _latest_places(sizes, room, records)) is None:
        room += max(2, room // 16)
    places, record, used = array("i"), 0, 0
    for size, goal in rows_of(sizes, np.minimum(wanted, latest)):
        if goal > record:
            record, used = goal, 0
        elif used + size > room:
            record, used = record + 1, 0
        used += size
        places.append(record)
    return room, np.asarray(places)


def _latest_places(sizes: Array, room: int, records: int) -> Array | None:
    """Pack from the end: the last record that each list can take if all after it are to fit."""
    places, record, used = array("i"), records - 1, 0
    for size in sizes[::-1].data:
        if used + size > room:
            record, used = record - 1, 0
        used += size
        places.append(record)
    return np.asarray(places)[::-1] if record >= 0 else None
