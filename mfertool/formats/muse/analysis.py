"""What MUSE found in an ECG: measurements, statements, beats, and the waves of the median beat."""

from collections.abc import Iterator
from fractions import Fraction

from mfertool.base.numbers import parse_integer
from mfertool.codec import cart_marks as marks
from mfertool.codec.cart import Cart
from mfertool.codec.cart_xml import number
from mfertool.codec.xml_tree import Element
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel

_MEASURES = {
    "VentricularRate": marks.HEART_RATE,
    "AtrialRate": marks.ATRIAL_RATE,
    "PRInterval": marks.PR,
    "QRSDuration": marks.QRS,
    "QTInterval": marks.QT,
    "QTCorrected": marks.QTC,
    "QTcFrederica": marks.QTC_FRIDERICIA,
    "PAxis": marks.P_AXIS,
    "RAxis": marks.QRS_AXIS,
    "TAxis": marks.T_AXIS,
}
_POINTS = ("POnset", "POffset", "QOnset", "QOffset", "TOffset")
_MILLISECOND = Fraction(1, 1000)


def _measured(root: Element) -> Element:
    """As edited, or else as the cart made them."""
    return root.find("RestingECGMeasurements", "OriginalRestingECGMeasurements")


def findings(root: Element) -> Iterator[Annotation]:
    measured = _measured(root)
    values = ((measure, number(measured.find(name).text)) for name, measure in _MEASURES.items())
    yield from marks.measurements(values)
    lines: list[list[str]] = [[]]
    for statement in root.find("Diagnosis", "OriginalDiagnosis").all("DiagnosisStatement"):
        lines[-1].append(statement.find("StmtText").text)
        if any(flag.text == "ENDSLINE" for flag in statement.all("StmtFlag")):
            lines.append([])
    yield from marks.statements(map(" ".join, lines))


def beats(cart: Cart, root: Element, rhythm: Channel) -> Iterator[Annotation]:
    """Times are milliseconds in MUSE 9 and samples in MUSE 7, which only the heart rate tells."""
    listing = root.find("QRSTimesTypes")
    if not (found := listing.all("QRS")):
        return
    interval = number(listing.find("GlobalRR").text)
    rate = number(_measured(root).find("VentricularRate").text)
    if not (interval and rate and interval > 0 and rate > 0):
        what = "with no GlobalRR or VentricularRate to tell their unit, the list of beats"
        cart.unreadable(listing.offset, what)
        return
    tick = min((_MILLISECOND, 1 / rhythm.rate), key=lambda tick: abs(interval * tick - 60 / rate))
    for each in found:
        each.find("Number")
        time, shape = number(each.find("Time").text), parse_integer(each.find("Type").text or "0")
        if time is None or shape is None or not (0 <= time < 2**31 and 0 <= shape < 2**16):
            cart.unreadable(each.offset, "a beat")
        else:
            yield marks.beat(time * tick, shape)


def waves(cart: Cart, root: Element, median: Channel) -> list[Annotation]:
    measured = _measured(root)
    points = [number(measured.find(name).text) for name in _POINTS]
    base = number(measured.find("ECGSampleBase").text) or 0
    power = parse_integer(measured.find("ECGSampleExponent").text) or 0
    rate = base * Fraction(10) ** power if base > 0 and abs(power) <= 12 else median.rate
    times = [point / rate if point and point > 0 else None for point in points]
    onset, end, stated = times[2], times[3], number(measured.find("QRSDuration").text)
    mistimed = onset and end and stated and not 0.6 < (end - onset) * 1000 / stated < 1.6
    if mistimed or any(time and time > median.duration for time in times):
        what = "the set of onsets and offsets, which does not fit the median beat,"
        cart.unreadable(measured.offset, what)
        return []
    return marks.waves_of_beat(times)
