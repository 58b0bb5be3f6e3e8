"""The annotation signal that is written: each record's start, then its share of the lists."""

import math
from array import array
from bisect import bisect_left, bisect_right
from fractions import Fraction

import numpy as np

from mfertool.base.errors import RefusedError
from mfertool.codec.stretches import Stretches
from mfertool.formats.edf import tals
from mfertool.formats.edf.annotations import TalWriter
from mfertool.formats.edf.header import Variant
from mfertool.formats.edf.records import share_out
from mfertool.model.samples import Array

# A text is cut into several annotations only when giving every record room for it costs more.
_ROOM_BUDGET, _LEAST_TEXT_BYTES, MOST_TEXT_BYTES = 16 << 20, 400, 16_000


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
        longest = max(_LEAST_TEXT_BYTES, min(MOST_TEXT_BYTES, _ROOM_BUDGET // stretches.total))
        self._lists: list[bytes] = []
        starts, unit = [float(start) for start in stretches.starts], float(stretches.unit)
        wanted = array("q")
        for time, data in lists.encoded(longest):
            self._lists.append(data)
            index = max(0, bisect_right(starts, time) - 1)
            within = min(max(0.0, (time - starts[index]) / unit), stretches.counts[index] - 1)
            wanted.append(stretches.firsts[index] + int(within))
        room, self._places = share_out(list(map(len, self._lists)), wanted, stretches.total)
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
        data = rows.reshape(-1).data
        for item in range(bisect_left(self._places, first), bisect_left(self._places, last)):
            row, text = self._places[item] - first, self._lists[item]
            at = row * self.size + lengths[row]
            data[at : at + len(text)] = text
            lengths[row] += len(text)
        return rows.reshape(-1)
