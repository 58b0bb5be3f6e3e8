"""Give each beat one label, though MFER marks its onset, its fiducial point and its peaks."""

import math

import numpy as np

from mfertool.base.ratios import rows_of
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.events import nearest_symbol
from mfertool.model.samples import Array

# By the code's point: the peaks come first, then the fiducial point, then the onset.
_RANKS = {0xA400: 0, 0xAE00: 0, 0x8400: 1, 0xA200: 2}
_USUAL_QRS_SECONDS = 0.12


def _rank(pattern: Annotation) -> int | None:
    labelled = not pattern.symbol and nearest_symbol(pattern.kind, pattern.code) == "N"
    return _RANKS[pattern.code & 0xFF80] if labelled else None


def lesser_points(table: AnnotationTable) -> Array:
    """The rows, of a table in order of time, whose beat has its label on another point."""
    ranks = [_rank(pattern) for pattern in table.patterns]
    rows = np.flatnonzero(table.where(lambda pattern: _rank(pattern) is not None))
    lesser = np.zeros(len(table), bool)
    best, best_rank, end = 0, 0, -math.inf
    seen: set[object] = set()
    group = None
    for row, number, time in rows_of(rows, table.which[rows], table.times[rows].floats()):
        pattern, rank = table.patterns[number], ranks[number] or 0
        point = pattern.code, pattern.channel
        if point in seen or not (time <= end or (group is not None and pattern.group == group)):
            best, best_rank, seen, group = row, rank, {point}, pattern.group
            end = time + float(pattern.duration or _USUAL_QRS_SECONDS)
            continue
        seen.add(point)
        lesser[best if rank < best_rank else row] = True
        if rank < best_rank:
            best, best_rank = row, rank
    return lesser


def lesser_symbol(pattern: Annotation) -> str:
    return "(" if _rank(pattern) == 2 else ""
