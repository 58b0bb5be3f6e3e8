"""A cart's measurements, beats and statements as annotations, with MFER's codes."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.numbers import decimal_text
from mfertool.model.annotation import Annotation

# ISO 22077-2, Table C.3.
FIDUCIAL_POINT, PACING_PULSE, CALIBRATION = 0x8400, 0x8500, 0xD800
P_WAVE, QRS_COMPLEX, J_POINT, T_END = 0x8A00, 0xA200, 0xC600, 0xCA00


class Measure(NamedTuple):
    """One that MFER has no code for goes by its `name`."""

    code: int
    unit: str
    name: str = ""

    def annotation(self, value: Fraction | int) -> Annotation:
        text = "^".join((decimal_text(Fraction(value)), self.unit, self.name)).rstrip("^")
        return Annotation(text=text, kind="measurement", code=self.code)


# Tables C.4 and C.5.
HEART_RATE, RR, PP = Measure(0x8001, "/min"), Measure(0x8002, "ms"), Measure(0x800E, "ms")
P_AXIS, QRS_AXIS, T_AXIS = Measure(0x8004, "deg"), Measure(0x8006, "deg"), Measure(0x8008, "deg")
P_WIDTH, PR, QRS = Measure(0xE080, "ms"), Measure(0xE200, "ms"), Measure(0xE380, "ms")
QT, QTC = Measure(0xE680, "ms"), Measure(0xE700, "ms")
ATRIAL_RATE = Measure(0, "/min", "Atrial rate")
QTC_FRIDERICIA = Measure(0, "ms", "QTc interval (Fridericia)")


def measurements(found: Iterable[tuple[Measure, Fraction | int | None]]) -> list[Annotation]:
    """Carts write 0 or less for a rate or an interval that they did not measure."""
    return [
        measure.annotation(value)
        for measure, value in found
        if value is not None and (-360 <= value <= 360 if measure.unit == "deg" else value > 0)
    ]


def statements(lines: Iterable[str]) -> list[Annotation]:
    return [Annotation(text=text) for line in lines if (text := " ".join(line.split()))]


def beat(time: Fraction, shape: int) -> Annotation:
    """A shape is no diagnosis, so a beat of another than the usual one, 0, is unclassified."""
    return Annotation(time, code=FIDUCIAL_POINT, symbol="Q" if shape else "", number=shape)


def wave(code: int, onset: Fraction | None, end: Fraction | None) -> Iterator[Annotation]:
    """A P wave or a QRS complex, of which either end may be unknown."""
    if onset is not None and (end is None or end >= onset):
        yield Annotation(onset, None if end is None or end == onset else end - onset, code=code)
    elif end is not None and code == QRS_COMPLEX:
        yield Annotation(end, code=J_POINT)
    elif end is not None:
        yield Annotation(end, text="P wave end", symbol=")")


def waves_of_beat(times: Iterable[Fraction | None]) -> list[Annotation]:
    """From the onset and end of P, those of QRS, and the end of T."""
    p_onset, p_end, qrs_onset, qrs_end, t_end = times
    last = [] if t_end is None else [Annotation(t_end, code=T_END)]
    return [*wave(P_WAVE, p_onset, p_end), *wave(QRS_COMPLEX, qrs_onset, qrs_end), *last]
