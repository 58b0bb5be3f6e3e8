"""The annotation signal that is written: each record's start, then its share of the lists."""

import math
from fractions import Fraction

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.codec.stretches import Stretches
from mfertool.formats.edf import tals
from mfertool.formats.edf.annotations import TalWriter
from mfertool.formats.edf.header import Variant
from mfertool.formats.edf.records import share_out
from mfertool.model.samples import Array

_BATCH = 1 << 16


class AnnotationSignal:
    """`size` bytes a record, read by range like any other signal."""

    def __init__(
        self,
        lists: TalWriter,
        stretches: Stretches,
        origin: Fraction,
        duration: Fraction,
        variant: Variant,
    ) -> None:
        self._stretches, self._origin, self._duration = stretches, origin, duration
        times, self._starts, self._sizes, self._data = lists.encoded()
        for first in range(0, len(times), _BATCH):  # in place, as there may be millions
            times[first : first + _BATCH] = _records_at(times[first : first + _BATCH], stretches)
        room, self._places = share_out(self._sizes, times.astype(np.int32), stretches.total)
        places = max(tals.onset_places(origin + start, duration) for start in stretches.starts)
        latest = origin + stretches.starts[-1] + stretches.counts[-1] * duration
        if latest >= 10**15:
            raise RefusedError("the recording is longer than EDF+ can time. Use --to mfer.")
        samples = math.ceil((room + tals.timekeeping_size(latest, places)) / variant.width)
        self.size = samples * variant.width
        self.header = {
            "label": variant.annotation_label,
            "physical_minimum": "-1",
            "physical_maximum": "1",
            "digital_minimum": str(variant.lowest),
            "digital_maximum": str(-variant.lowest - 1),
            "samples_per_record": str(samples),
        }

    def read(self, start: int, stop: int) -> Array:
        first, last = start // self.size, stop // self.size
        rows = np.zeros((last - first, self.size), np.uint8)
        lengths: list[int] = []
        for index, low, high in self._stretches.within(Fraction(first), Fraction(last)):
            begin = self._origin + self._stretches.starts[index]
            part = rows[len(lengths) : len(lengths) + int(high - low)]
            places = tals.onset_places(begin, self._duration)
            onset = begin + low * self._duration
            lengths += tals.write_timekeeping(part, onset, self._duration, places).tolist()
        chosen = slice(*np.searchsorted(self._places, (first, last)))
        sizes, records = self._sizes[chosen], self._places[chosen].astype(np.int64) - first
        before = np.cumsum(sizes) - sizes
        within = before - before[np.searchsorted(records, records)]
        targets = records * self.size + np.array(lengths)[records] + within
        steps, data = np.arange(sizes.sum()), np.frombuffer(self._data, np.uint8)
        sources = np.repeat(self._starts[chosen] - before, sizes) + steps
        rows.reshape(-1)[np.repeat(targets - before, sizes) + steps] = data[sources]
        return rows.reshape(-1)


def _records_at(times: Array, stretches: Stretches) -> Array:
    """The record that each time lies in, or is nearest to in its stretch."""
    starts = np.array(stretches.starts, np.float64)
    index = np.maximum(0, np.searchsorted(starts, times, "right") - 1)
    within = ((times - starts[index]) / float(stretches.unit)).clip(
        0, np.array(stretches.counts)[index] - 1
    )
    records: Array = np.array(stretches.firsts)[index] + within.astype(np.int64)
    return records
