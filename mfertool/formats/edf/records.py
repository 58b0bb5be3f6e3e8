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
# Short records that divide the length are worth this much time-keeping, or a quarter of the data.
_OVERHEAD_BYTES = 8 << 20
_TIMEKEEPING_BYTES = 32


class Demand(NamedTuple):
    """What the records must hold. A grain is the shortest time with whole samples of all."""

    grain: Fraction
    grain_bytes: int
    lengths: Sequence[int]  # of the stretches, in grains
    fastest: Fraction
    annotation_bytes: int
    longest_annotation: int


class RecordLength(NamedTuple):
    grains: int
    text: str


def choose_record(demand: Demand) -> RecordLength:
    """About a second, stated exactly, and dividing the length: as many of these as can be had."""
    grain, total = demand.grain, sum(demand.lengths)
    longest = max(demand.lengths)
    spare = MAX_RECORD_BYTES - _TIMEKEEPING_BYTES - demand.longest_annotation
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

    budget = max(_OVERHEAD_BYTES, total * demand.grain_bytes // 4)
    dividing = [
        length
        for length in map(exact, divisors(math.gcd(*demand.lengths), most))
        if length and total // length.grains * _TIMEKEEPING_BYTES // 2 <= budget
    ]
    if dividing:
        return min(dividing, key=awkwardness)
    units = max(1, min(most, round(1 / grain)) // exact_unit)
    padded = [exact(n * exact_unit) for n in range(units, max(0, units - 100), -1)]
    if exact_unit <= most and any(padded):
        return min(filter(None, padded), key=awkwardness)
    error, nearest = _nearest_duration(grain, min(most, max(longest, 2000)))
    if nearest and error * longest * grain * demand.fastest <= HALF:
        return nearest
    oversized = exact(exact_unit) if exact_unit * demand.grain_bytes <= MAX_FRAME_SAMPLES else None
    if not (length := oversized or nearest):
        raise RefusedError("no record duration of eight characters suits the rates. Use --to mfer.")
    return length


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
