"""Give each frame and annotation its time, and gather frames into runs."""

from array import array
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.findings import PAST_LIMIT, FaultError, Findings, Rule
from mfertool.base.limits import MAX_EMPTY_CHANNELS
from mfertool.base.numbers import ZERO
from mfertool.codec import carry
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer import checks, rules
from mfertool.formats.mfer.annotations import is_of_whole_frame, native_annotation, with_text
from mfertool.formats.mfer.definitions import Definitions, Layout, Shape
from mfertool.formats.mfer.elements import Element
from mfertool.formats.mfer.frames import Geometry, Pointers, gaps_of_repeats, measure_frame
from mfertool.formats.mfer.pending import Pending, PendingAnnotations
from mfertool.formats.mfer.rules import Unconfirmed
from mfertool.formats.mfer.run import Run
from mfertool.formats.mfer.tags import Tag, tag_clause, tag_name
from mfertool.formats.mfer.values import Order
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import TableBuilder
from mfertool.model.leads import BEAT_CLASS

# Frames are skipped in bulk once this many in a row were alike and this short.
_STREAK, _SHORT_FRAME_BYTES = 3, 1 << 16


class Pointer(NamedTuple):
    value: int
    element: Element
    order: Order


class Sequencer:
    def __init__(
        self, file: SourceFile, definitions: Definitions, findings: Findings, *, salvage: bool
    ) -> None:
        self._file, self._definitions, self._findings = file, definitions, findings
        self._salvage = salvage
        self.runs: list[Run] = []
        self.pending = PendingAnnotations()
        self.annotations = TableBuilder()
        # For each annotation, its offset and the serial number of the stretch that it came with.
        self.offsets, self.owners = array("q"), array("i")
        # By row: the start and span of the frame that a measurement holds for.
        self.framed: dict[int, tuple[Fraction, Fraction]] = {}
        self.numbered_parts = False
        self._part, self._beat_names = 0, set[str]()
        self.pointer: Pointer | None = None
        self.exact_start: Fraction | None = None
        self.ours = False  # written by mfertool, so that its readings are certain
        self.frames = 0
        self.geometry: Geometry | None = None
        self._origin = ZERO
        self._cursors = {False: ZERO, True: ZERO}  # a representative beat takes no recording time
        self._layout: Layout | None = None
        self._size = -1
        self._open: dict[Shape, Run] = {}
        self._run: Run | None = None
        self._reported: set[str] = set()
        self._empty_channels = 0
        self._settled = False
        self._frame = ZERO, ZERO  # the start and span of the last one
        self._last_end = self._last_stride = self._streak = 0

    def move_origin(self, origin: Fraction) -> None:
        """A new start time: later pointers count from it, and the next frame begins at it."""
        self.before_change()
        self._origin = self._cursors[False] = self._cursors[True] = origin

    def begin_part(self, number: int) -> None:
        """Our own note says so, where the frames alone would be sorted otherwise."""
        self.move_origin(self._origin)
        self.numbered_parts, self._part, self._run, self._layout = True, number, None, None
        self._open.clear()

    def _report_once(
        self, rule: Rule, offset: int, message: str, clause: str | None = None
    ) -> None:
        if message not in self._reported:
            self._reported.add(message)
            self._findings.add(rule, offset, message, clause=clause)

    def before_change(self) -> None:
        """Annotations between a frame and the first change of timing belong to that frame."""
        if self._settled:
            self.resolve_annotations()
            self._settled = False

    def add_frame(self, element: Element, keep: bool) -> None:
        size = min(element.length or 0, self._file.size - element.start)
        layout, geometry, run = self._measure(element, size)
        if size == element.length and not (geometry.regular and size == geometry.expected_size):
            geometry = self._irregular(layout, geometry, element.offset, size)
        beat = layout.shape.waveform_class == BEAT_CLASS
        if beat and size and not (self.numbered_parts or self._definitions.legacy):
            self._next_beat(layout)
            run = None
        start = self._cursors[beat]
        if self.pointer is not None:
            start = self._origin + self.pointer.value * layout.root_interval
        if self.exact_start is not None and abs(self.exact_start - start) <= layout.root_interval:
            start = self.exact_start
        end = self._cursors[beat] = start + geometry.span
        self._frame = start, geometry.span
        self.frames += 1
        if not keep or not any(geometry.lengths):
            self._streak, self._run = 0, run
        elif run and geometry.regular and run.geometry.regular and run.end == start:
            run.extents.add(element.start, geometry.expected_size)
            run.end, self._run = end, run
        elif run and geometry.regular and run is self.runs[-1] and run.can_resume_at(start):
            run.resume(start, element.offset)
            run.extents.add(element.start, geometry.expected_size)
            run.end, self._run = end, run
        else:
            kind = self._definitions.root.get(Tag.WFM)
            title = kind.text if kind and kind.code == layout.shape.waveform_class else ""
            run = self._run = self._open[layout.shape] = Run(
                layout,
                geometry,
                element.offset,
                start,
                end,
                self.runs[-1].last_serial + 1 if self.runs else 0,
                self._part if beat or self.numbered_parts else 0,
                title,
            )
            run.extents.add(element.start, min(size, geometry.expected_size))
            self.runs.append(run)
            self._streak = 0
        if self.pending:
            self._streak = 0
            self.resolve_annotations()
        self._settled = True

    def _irregular(self, layout: Layout, geometry: Geometry, offset: int, size: int) -> Geometry:
        for rule, message in checks.check_frame(layout, geometry, size):
            self._findings.add(rule, offset, message)
        if size - geometry.expected_size < min(block.dtype.itemsize for block in layout.blocks):
            return geometry
        if self._salvage and len(set(layout.sequences)) == 1:
            unstated = layout._replace(sequences=(None,) * len(layout.blocks), root_sequences=None)
            self._layout = self._run = None
            return measure_frame(unstated, size)
        self._findings.samples_lost = True
        return geometry

    def _next_beat(self, layout: Layout) -> None:
        """A representative beat never continues a lead of another."""
        names = {template.name for template in layout.templates}
        if names & self._beat_names:
            self._part, self._cursors[True] = self._part + 1, self._origin
            self._beat_names.clear()
        self._beat_names |= names

    def _measure(self, element: Element, size: int) -> tuple[Layout, Geometry, Run | None]:
        """The frame's layout and geometry, and the run that it might continue."""
        layout, run = self._definitions.layout(), self._run
        if layout is not self._layout:
            run = self._open.get(layout.shape)
            for rule, message in checks.check_layout(layout) if run is None else ():
                self._report_once(rule, element.offset, message)
            for (tag, channel), reading in self._definitions.doubts.items():
                message = f"{tag_name(tag)} of {layout.templates[channel].label} {reading}"
                self._report_once(reading.rule, element.offset, message)
            if size and layout.root_sequences == 0 and None in layout.sequences:
                message = "MWF_SEQ is 0, and is taken as not stated; expected 1 or more"
                self._report_once(rules.VALUE_RANGE, element.offset, message, tag_clause(Tag.SEQ))
        if layout is not self._layout or size != self._size or self.geometry is None:
            self._layout, self._size, self.geometry = layout, size, measure_frame(layout, size)
        elif not size:  # one more frame with no data costs nothing
            return layout, self.geometry, run
        self._empty_channels += max(0, len(layout.blocks) - size)
        if self._empty_channels > MAX_EMPTY_CHANNELS:
            message = f"frames define more than the limit of {MAX_EMPTY_CHANNELS:,} empty channels"
            raise FaultError(PAST_LIMIT, element.offset, message)
        return layout, self.geometry, run

    def finish_frame(self, element: Element, quiet: bool) -> int:
        """Forget the frame's pointer, and return the offset at which the walk should go on.

        Monitors write thousands of frames whose headers differ only in the pointer. After a few
        `quiet` ones, which said nothing new, the rest are checked in bulk and passed over.
        """
        pointer, self.pointer, self.exact_start = self.pointer, None, None
        begin, end = self._last_end, element.start + (element.length or 0)
        stride, self._last_end = end - begin, end
        self._streak = self._streak + 1 if quiet and stride == self._last_stride else 0
        self._last_stride, run, geometry = stride, self._run, self.geometry
        if self._streak < _STREAK or stride > _SHORT_FRAME_BYTES or not run or not geometry:
            return end
        self._streak, counter = 0, None
        if pointer is not None and self._layout is not None:
            tick, width = self._layout.root_interval, pointer.element.length
            span, grain = geometry.span / tick, run.grain / tick
            if span.denominator != 1 or span >= 2**31 or width not in (1, 2, 4):
                return end
            order = "<" if pointer.order == "little" else ">"
            resumable = run is self.runs[-1] and run.can_resume_at(run.end + run.grain)
            counter = Pointers(
                pointer.element.start - begin,
                order + ("i4" if width == 4 else f"u{width}"),
                int(span),
                grain.numerator if resumable and max(grain.as_integer_ratio()) < 2**20 else 0,
            )
        # Counted from the frame before, since only a repeated header is sure to change nothing.
        gaps = gaps_of_repeats(self._file, begin - stride, stride, element.start - begin, counter)[
            2:
        ]
        if len(gaps):
            first = element.offset + stride
            run.extend(gaps, self._layout.root_interval if self._layout else ZERO, first, stride)
            run.extents.add(element.start + stride, geometry.expected_size, stride, len(gaps))
            self._cursors[run.layout.shape.waveform_class == BEAT_CLASS] = run.end
            self._frame = run.end - geometry.span, geometry.span
            self.frames += len(gaps)
            self._last_end += len(gaps) * stride
        return self._last_end

    def resolve_annotations(self, *, at_end: bool = False) -> None:
        """Time the waiting annotations by the definitions now in force."""
        run = self._run or (self.runs[-1] if self.runs else None)
        if run is None and not at_end:
            return
        owner, origin = run.last_serial if run else 0, self._origin
        repeats: dict[int, tuple[int, int, int, int]] = {}
        for (offset, start, kind), raw in carry.rejoin(self.pending.take()):
            self.offsets.append(offset)
            self.owners.append(owner)
            if start > 0 and kind in repeats:
                factor, constant, bottom, pattern = repeats[kind]
                self.annotations.repeat(start * factor + constant, bottom, pattern)
                continue
            item = self.pending.kinds[kind]
            if item.value.start is not None:
                item = item._replace(value=item.value._replace(start=start))
            if is_of_whole_frame(item.tag, item.value) and not self.ours:
                self.framed[len(self.offsets) - 1] = self._frame
            interval = self._definitions.interval(None if item.tag == Tag.NTE else item.channel)
            pattern = self.annotations.add(
                with_text(self._native(item, interval, run, offset), raw)
            )
            if start > 0 and not carry.holds_time(raw):
                (top, bottom), (above, below) = (t.as_integer_ratio() for t in (interval, origin))
                repeats[kind] = (top * below, above * bottom, bottom * below, pattern)

    def _native(
        self, item: Pending, interval: Fraction, run: Run | None, offset: int
    ) -> Annotation:
        templates = run.layout.templates if run else ()
        known = item.channel is not None and item.channel < len(templates)
        name = templates[item.channel or 0].name if known else None
        native = native_annotation(
            item.tag,
            item.value,
            interval,
            name,
            item.group,
            legacy=self._definitions.legacy,
            ours=self.ours,
        )
        if native.time is None:
            return native
        if item.tag == Tag.NTE:  # its pointer counts within the frame
            return native.at(native.time + self._frame[0])
        doubtful = (
            self.frames > 1 or (run and run.start) or interval != self._definitions.interval(None)
        )
        if doubtful and not self.ours:
            reading = Unconfirmed.TIMES
            self._report_once(reading.rule, offset, f"this time {reading}", "ISO 22077-1, B.3.1 c")
        return native.at(native.time + self._origin)
