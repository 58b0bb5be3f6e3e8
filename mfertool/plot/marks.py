"""Beat labels and events above a trace. Each gets a tick, and its text where there is room."""

from bisect import bisect_right

import numpy as np

from mfertool.base.text import printable
from mfertool.model.annotation import Annotation
from mfertool.model.recording import Recording
from mfertool.plot.paper import MARK, Page, Scale

_MM_PER_POINT = 25.4 / 72
_MOST_LETTERS, _MOST_TRIED = 32, 600
_USUAL = "N"


class Marks:
    """A recording's timed annotations, in order."""

    def __init__(self, recording: Recording) -> None:
        table = recording.annotation_table.timed().in_order()
        self._times, self._which = table.times.floats(), table.which
        self._texts = [_text(pattern) for pattern in table.patterns]
        self._lasting = np.array([float(pattern.duration or 0) for pattern in table.patterns])
        self._long_rows = np.flatnonzero(self._lasting[self._which] > 0)
        # What is rare is named first, and the usual beat last.
        counts = np.bincount(table.which, minlength=len(self._texts))
        is_usual = np.array(self._texts, object) == _USUAL
        self._ranks = np.where(is_usual, counts + len(table), counts)

    def draw(
        self,
        page: Page,
        scale: Scale,
        y: float,
        *,
        size: float = 6.5,
        rows: int = 1,
        usual: bool = True,
    ) -> None:
        """Ticks go down from `y`, and `rows` of text up. `usual` names normal beats too."""
        stop = scale.start + scale.seconds
        first, last = np.searchsorted(self._times, (scale.start, stop))
        earlier = self._long_rows[self._long_rows < first]
        reaching = self._times[earlier] + self._lasting[self._which[earlier]] > scale.start
        chosen = np.append(earlier[reaching], np.arange(first, last))
        if not len(chosen):
            return
        times, which = self._times[chosen], self._which[chosen]
        xs = scale.x(np.maximum(times, scale.start))
        page.strokes(
            np.unique(np.round(xs[times >= scale.start], 1)), y - size / 6, y, color=MARK, lw=0.4
        )
        if (lasting := self._lasting[which] > 0).any():
            ends = scale.x(np.minimum(times + self._lasting[which], stop))
            bars = np.unique(np.round(np.column_stack([xs, ends])[lasting], 1), axis=0)
            page.axes.plot(
                np.pad(bars, ((0, 0), (0, 1)), constant_values=np.nan).ravel(),
                np.full(3 * len(bars), y),
                color=MARK,
                lw=0.8,
                alpha=0.5,
            )
        wanted = [
            row
            for row in np.argsort(self._ranks[which], kind="stable").tolist()
            if usual or self._texts[which[row]] != _USUAL
        ]
        taken: list[list[float]] = [[] for _ in range(rows)]
        page.unnamed += len(wanted)
        for row in wanted[:_MOST_TRIED]:
            text = self._texts[which[row]]
            width = (sum(map(_width, text)) + 0.4) * size * _MM_PER_POINT
            left = min(xs[row] - min(width, 2.4) / 2, scale.left + scale.width + 4 - width)
            for number, edges in enumerate(taken):
                at = bisect_right(edges, left)
                if at % 2 == 0 and bisect_right(edges, left + width) == at:
                    edges[at:at] = [left, left + width]
                    page.text(
                        left + 0.3,
                        y + 0.5 + number * size * 0.45,
                        text,
                        size,
                        color=MARK,
                        gid="mark",
                    )
                    page.unnamed -= 1
                    break


def _text(annotation: Annotation) -> str:
    text = (
        annotation.text if annotation.symbol in ("+", '"') and annotation.text else str(annotation)
    )
    text = printable(text[: 2 * _MOST_LETTERS])
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"


def _width(letter: str) -> float:
    """At most, in units of the font's size. Measuring each text would take longer than drawing."""
    if not letter.isascii() or letter in "MWmw%@":
        return 1.05
    return 0.64 if letter.islower() or letter in " 0123456789.,:-()" else 0.84
