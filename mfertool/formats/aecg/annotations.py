"""A series' nested annotations as a flat list, with MFER's codes where it has them."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.findings import FaultError
from mfertool.base.text import listed
from mfertool.codec import cart_marks as marks
from mfertool.codec.cart import Cart
from mfertool.codec.cart_xml import number
from mfertool.codec.xml_tree import Element
from mfertool.formats.aecg.series import ABSOLUTE, RELATIVE, Series, code_of, lead_name
from mfertool.formats.aecg.values import SECONDS, Clock, quantity
from mfertool.model.annotation import Annotation
from mfertool.model.units import usual_spelling

_MEASURES = {
    "HEART_RATE": marks.HEART_RATE,
    **{"TIME_PD_RR": marks.RR, "TIME_PD_PP": marks.PP, "TIME_PD_P": marks.P_WIDTH},
    **{"TIME_PD_PR": marks.PR, "TIME_PD_PQ": marks.PR, "TIME_PD_QRS": marks.QRS},
    **{"TIME_PD_QT": marks.QT, "TIME_PD_QTC": marks.QTC, "TIME_PD_QTCB": marks.QTC},
    **{"TIME_PD_QTCF": marks.QTC_FRIDERICIA, "ANGLE_P_FRONT": marks.P_AXIS},
    **{"ANGLE_QRS_FRONT": marks.QRS_AXIS, "ANGLE_T_FRONT": marks.T_AXIS},
}
_BEATS = {"BEAT_NORMAL": "N", "BEAT_V_P_C": "V", "BEAT_SV_P_C": "S", "BEAT_ATR_P_C": "A"}


class _Codes(NamedTuple):
    """Those of ISO 22077-2, Table C.3. A wave's own code marks its onset, and has its duration."""

    onset: int = 0
    peak: int = 0
    end: int = 0


_WAVES = {
    "WAVC_PWAVE": _Codes(marks.P_WAVE, 0x8E00),
    "WAVC_QRSWAVE": _Codes(marks.QRS_COMPLEX, 0xA400, marks.J_POINT),
    "WAVC_QWAVE": _Codes(0xA800, 0xAA00),
    "WAVC_RWAVE": _Codes(0xAC00, 0xAE00),
    "WAVC_SWAVE": _Codes(0xB800, 0xBA00),
    "WAVC_TWAVE": _Codes(0, 0xCC00, marks.T_END),
    "WAVC_UWAVE": _Codes(0, 0xD400, 0xD200),
}
_PEAK, _QRST = "WAVC_PEAK", "WAVC_QRSTWAVE"
# The points that may stand for a beat, the best first.
_BEAT_POINTS = (0xAE00, 0xA400, marks.QRS_COMPLEX, 0xAC00, 0xA800)


class _Place(NamedTuple):
    low: Fraction | None = None
    high: Fraction | None = None
    point: Fraction | None = None
    leads: tuple[str, ...] = ()

    def mark(self, annotation: Annotation) -> Annotation:
        """An annotation with only an end lies there."""
        time = next((t for t in (self.point, self.low, self.high) if t is not None), None)
        if self.low is not None and self.high is not None and self.high > self.low:
            return replace(annotation, time=time, duration=self.high - self.low)
        return annotation.at(time)


def _bare(code: str) -> str:
    return code.upper().removeprefix("MDC_ECG_")


def _words(coded: Element) -> str:
    return coded.get("displayName") or coded.get("code")


class AnnotationReader:
    """Gives times from the start of the series."""

    def __init__(self, cart: Cart, clock: Clock, series: Series) -> None:
        self._cart, self._clock, self._series = cart, clock, series
        self._leads = {c.name for segment in series.segments for c in segment.channels}

    def read(self) -> Iterator[Annotation]:
        """Each reader of the ECG after the first is an annotator, so no beat is counted twice."""
        for index, each in enumerate(self._series.element.all("subjectOf/annotationSet"), 1):
            for found in self._within(each, "", ()):
                yield found if index == 1 else replace(found, annotator=f"set{index}")

    def _within(self, parent: Element, wave: str, leads: tuple[str, ...]) -> Iterator[Annotation]:
        for element in parent.all("component/annotation"):
            try:
                place = self._place(element, leads)
            except FaultError:
                self._cart.unreadable(element.offset, "an annotation, whose time is unsound,")
                continue
            yield from self._annotation(element, wave, place)

    def _annotation(self, element: Element, wave: str, place: _Place) -> list[Annotation]:
        code, value = element.find("code"), element.find("value")
        kind, meaning = _bare(code.get("code")), _bare(value.get("code"))
        wave = next((name for name in (meaning, kind) if name in _WAVES), wave)
        inner = list(self._within(element, wave, place.leads))
        timed = any(time is not None for time in place[:3])
        if kind == "BEAT":
            return _beat(value, place.mark(self._on(place, Annotation())), inner)
        if value.get("value"):
            own = [place.mark(_measurement(code, value))]
        elif kind.startswith("WAVC") and timed:
            own = _wave(meaning or kind, wave, _words(value) or _words(code), place)
        elif kind.startswith("WAVC") and inner:  # it only names what its children are of
            own = []
        else:
            said = value.text or _words(value)
            bare = kind.startswith(("RHY", "INTERPRETATION", "WAVC"))
            text = said if bare else ": ".join(filter(None, (_words(code), said)))
            own = [place.mark(each) for each in marks.statements([text] if said or timed else [])]
        return [*(self._on(place, each) for each in own), *inner]

    def _on(self, place: _Place, annotation: Annotation) -> Annotation:
        if len(place.leads) == 1:
            return replace(annotation, channel=place.leads[0])
        if not place.leads:
            return annotation
        joint = "^" if annotation.kind == "measurement" else " "
        text = f"{annotation.text}{joint}({listed(place.leads[:20], 20)})"
        return replace(annotation, text=text.strip())

    def _place(self, element: Element, leads: tuple[str, ...]) -> _Place:
        place, named = _Place(), []
        for region in element.all("support/supportingROI"):
            region.find("code")
            for boundary in region.all("component/boundary"):
                if (axis := code_of(boundary)) in (ABSOLUTE, RELATIVE):
                    place = self._interval(axis, boundary.find("value"))
                elif axis:
                    named.append(lead_name(axis)[:80])
        if named:
            leads = () if set(named) >= self._leads and named[1:] else tuple(dict.fromkeys(named))
        return place._replace(leads=leads)

    def _interval(self, axis: str, value: Element) -> _Place:
        """A width may stand for either end, or for both around a centre."""
        ends = (value.find("low"), value.find("high"), value.find("center") or value)
        low, high, point = (self._time(axis, each) for each in ends)
        if width := self._time(RELATIVE, value.find("width")):
            if point is not None:
                low, point = point - width / 2, None
            elif low is None and high is not None:
                low = high - width
            if high is None and low is not None:
                high = low + width
        if low is not None and high is not None and high < low:
            raise self._cart.damaged(value.offset, "an interval ends before it begins")
        return _Place(low, high, point)

    def _time(self, axis: str, element: Element) -> Fraction | None:
        if not element.get("value"):
            return None
        if axis == RELATIVE:
            return quantity(self._cart, element, SECONDS)
        if (stamp := self._clock.seconds(element)) is None or self._series.start is None:
            raise self._cart.damaged(element.offset, "a time stamp has no start to count from")
        return stamp - self._series.start


def _measurement(code: Element, value: Element) -> Annotation:
    unit = "/min" if value.get("unit") == "bmp" else usual_spelling(value.get("unit"))
    known = _MEASURES.get(_bare(code.get("code")), marks.Measure(0, unit, _words(code)))
    if (amount := number(value.get("value"))) is None:
        return Annotation(text=f"{_words(code)}: {value.get('value')} {unit}".strip())
    return known._replace(unit=unit or known.unit).annotation(amount)


def _wave(meaning: str, wave: str, words: str, place: _Place) -> list[Annotation]:
    codes = _WAVES.get(wave, _Codes())
    if meaning == _PEAK and codes.peak:
        return [place.mark(Annotation(code=codes.peak))]
    if meaning == _QRST and place.point is None:
        ends = ((place.low, marks.QRS_COMPLEX), (place.high, marks.T_END))
        return [Annotation(time, code=code) for time, code in ends if time is not None]
    if meaning != wave or place.point is not None:
        ending = place.low is None and place.point is None
        return [place.mark(Annotation(text=f"{words} ends" if ending else words))]
    if place.low is not None and codes.onset:
        return [place.mark(Annotation(code=codes.onset))]
    found = [] if place.low is None else [Annotation(place.low, text=words, symbol="(")]
    if place.high is not None:
        text, symbol = ("", "") if codes.end else (words, ")")
        found.append(Annotation(place.high, text=text, code=codes.end, symbol=symbol))
    return found


def _beat(value: Element, own: Annotation, inner: list[Annotation]) -> list[Annotation]:
    """A beat seldom has a place of its own. Then its label goes to its QRS complex."""
    symbol = _BEATS.get(_bare(value.get("code")), "")
    label = replace(own, symbol=symbol or "Q", text=own.text if symbol else _words(value))
    timed = [each for each in inner if each.time is not None]
    points = [each for each in timed if each.code in _BEAT_POINTS and each.kind == "event"]
    if own.time is None and points:
        best = min(points, key=lambda each: _BEAT_POINTS.index(each.code))
        label = replace(best, symbol=label.symbol, text=label.text or best.text)
        inner = [each for each in inner if each is not best]
    elif own.time is None:
        label = label.at(min((each.time for each in timed if each.time is not None), default=None))
    return [label, *(each.at(label.time) if each.time is None else each for each in inner)]
