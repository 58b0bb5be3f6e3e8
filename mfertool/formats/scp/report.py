"""Sections 7 and 8: what the cart measured and concluded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from mfertool.base.findings import FaultError
from mfertool.codec import cart_marks as marks
from mfertool.codec.cart import Cart
from mfertool.formats.scp.header import Header
from mfertool.formats.scp.sections import MEASUREMENTS, STATEMENTS, Section
from mfertool.model.annotation import Annotation

_UNMEASURED = (29999, 29998, 29997, 19999)
_BLOCK, _VERSION_2 = "5H3h", 20


@dataclass
class Analysis:
    of_rhythm: list[Annotation] = field(default_factory=list)
    of_beat: list[Annotation] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def read(cart: Cart, found: dict[int, Section], header: Header, beats: int) -> Analysis:
    analysis = Analysis()
    for number in (MEASUREMENTS, STATEMENTS):
        if (section := found.get(number)) is None or not (section.sound and section.body):
            continue
        try:
            if number == MEASUREMENTS:
                _measurements(section, beats, analysis)
            else:
                for _, raw in statements_of(section):
                    analysis.of_rhythm += marks.statements([header.decode(raw)])
        except FaultError as fault:
            cart.unreadable(fault.offset or 0, f"the rest of section {number}")
    return analysis


def statements_of(section: Section) -> Iterator[tuple[int, bytes]]:
    at = 9
    for _ in range(section.unpack("B", 8)[0]):
        (size,) = section.unpack("xH", at)
        yield section.offset + at, section.unpack(f"{size}s", at + 3)[0]
        at += 3 + size


def _measured(values: tuple[int, ...]) -> list[int | None]:
    return [None if value in _UNMEASURED else value for value in values]


def _between(first: int | None, last: int | None) -> int | None:
    return None if first is None or last is None else last - first


def _measurements(section: Section, beats: int, analysis: Analysis) -> None:
    count, spikes, *intervals = section.unpack("BBHH")
    analysis.of_rhythm += marks.measurements(
        zip((marks.RR, marks.PP), _measured(tuple(intervals)), strict=True)
    )
    blocks = list(section.rows(_BLOCK, 6, count))
    if blocks and any(blocks[0]):
        *points, p_axis, qrs_axis, t_axis = _measured(blocks[0])
        p_onset, p_end, qrs_onset, qrs_end, t_end = points = [point or None for point in points]
        found = {
            marks.P_WIDTH: _between(p_onset, p_end),
            marks.PR: _between(p_onset, qrs_onset),
            marks.QRS: _between(qrs_onset, qrs_end),
            marks.QT: _between(qrs_onset, t_end),
            **{marks.P_AXIS: p_axis, marks.QRS_AXIS: qrs_axis, marks.T_AXIS: t_axis},
        }
        analysis.of_rhythm += marks.measurements(found.items())
        analysis.of_beat = marks.waves_of_beat(Fraction(ms, 1000) if ms else None for ms in points)
    if any(any(_measured(block)) for block in blocks[1:]):
        analysis.left_out.append("measurements of further beats")
    at = 6 + 16 * count
    for milliseconds, microvolts in section.rows("Hh", at, spikes):
        text = "" if microvolts in _UNMEASURED else f"{microvolts} uV"
        pulse = Annotation(Fraction(milliseconds, 1000), text=text, code=marks.PACING_PULSE)
        analysis.of_rhythm.append(pulse)
    analysis.of_rhythm += _rates(section, at + 10 * spikes, beats)


def _rates(section: Section, at: int, beats: int) -> list[Annotation]:
    """From version 2 on, these may follow a byte for each beat. Makers put other things there."""
    count = int.from_bytes(section.body[at : at + 2], "little")
    at += 2 + count
    if section.protocol < _VERSION_2 or count not in (0, beats) or at + 6 > len(section.body):
        return []
    measures = (marks.HEART_RATE, marks.ATRIAL_RATE, marks.QTC)
    return marks.measurements(zip(measures, _measured(section.unpack("3H", at)), strict=True))
