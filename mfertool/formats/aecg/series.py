"""One series: its sets of leads, each at its own time."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from mfertool.base.numbers import ZERO, short_text
from mfertool.codec.cart import PADDING, Cart, filters_of, report_padding, unpadded_length
from mfertool.codec.cart_xml import number
from mfertool.codec.xml_tree import Element
from mfertool.formats.aecg import rules
from mfertool.formats.aecg.digits import Digits
from mfertool.formats.aecg.values import MICROVOLTS, SECONDS, Clock, quantity
from mfertool.model.channel import Channel
from mfertool.model.leads import ECG_LEADS, ecg_lead
from mfertool.model.recording import Segment

LEAD, ABSOLUTE, RELATIVE = "MDC_ECG_LEAD_", "TIME_ABSOLUTE", "TIME_RELATIVE"
_LONGEST_BEAT = 1 << 20


class Series(NamedTuple):
    """`start` is on the `Clock`, if it is stated. The segments count from it."""

    element: Element
    beat: bool
    start: Fraction | None
    segments: list[Segment]


def code_of(element: Element) -> str:
    return element.find("code").get("code")


def lead_name(code: str) -> str:
    label = code[len(LEAD) :] if code.upper().startswith(LEAD) else code
    return ECG_LEADS.get(ecg_lead(f"ECG {label}") or 0, label)


def read_series(
    cart: Cart, clock: Clock, element: Element, above: Element, filters: tuple[str, ...]
) -> Iterator[Series]:
    """The series, and then those derived from it. `above` is the stamp to fall back on."""
    beat, filters = code_of(element) == "REPRESENTATIVE_BEAT", _filters(element) or filters
    own = element.find("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    stamp = own if own.get("value") else above
    sets = []
    for each in element.all("component/sequenceSet"):
        with cart.alone():
            if (found := _read_set(cart, clock, each, filters, beat=beat)).channels:
                sets.append(found)
    heads = [found.stamp for found in sets if found.stamp is not None]
    # An absolute head is the better word on when the samples begin.
    start = clock.seconds(stamp, to_the_second=not (heads or beat))
    if heads and (beat or stamp is above or len(stamp.get("value")) < 14 or start is None):
        start = min(heads)
    elif heads and start != min(heads):
        gap = short_text(min(heads) - (start or ZERO))
        message = (
            f"the samples begin {gap} s after their series; relative times count from the latter"
        )
        cart.assume(own.offset, message)
    segments = [
        Segment(each.offset if each.stamp is None else each.stamp - (start or ZERO), each.channels)
        for each in sets
    ]
    yield Series(element, beat, start, segments)
    for derived in element.all("derivation/derivedSeries"):
        yield from read_series(cart, clock, derived, stamp, filters)


class _Set(NamedTuple):
    """It begins at `stamp`, or else `offset` after its series."""

    stamp: Fraction | None
    offset: Fraction
    channels: tuple[Channel, ...]


def _read_set(
    cart: Cart, clock: Clock, element: Element, filters: tuple[str, ...], *, beat: bool
) -> _Set:
    sequences = [(code_of(each), each.find("value")) for each in element.all("component/sequence")]
    if not (times := {code: value for code, value in sequences if code in (ABSOLUTE, RELATIVE)}):
        raise cart.damaged(element.offset, "the sequenceSet has no sequence of times")
    time = times[ABSOLUTE if ABSOLUTE in times else RELATIVE]
    if time.find("digits") or time.get("period") or time.get("denominator") not in ("", "1"):
        raise cart.refused(time.offset, "a sequence of times that do not rise evenly")
    if (interval := quantity(cart, time.find("increment"), SECONDS)) <= 0:
        raise cart.damaged(time.offset, "the increment is not above 0")
    stamp, offset = None, ZERO
    if ABSOLUTE in times:
        stamp = clock.seconds(time.find("head"), to_the_second=not beat)
    elif time.find("head").get("value"):
        offset = quantity(cart, time.find("head"), SECONDS)
    channels: list[Channel] = []
    for index, (code, value) in enumerate((each for each in sequences if each[0] not in times), 1):
        with cart.alone():
            channels += _lead(cart, lead_name(code) or f"ch{index}", value, 1 / interval, filters)
    if len({channel.length for channel in channels}) > 1:
        cart.assume(element.offset, "the leads of one set differ in length; each is kept as it is")
    return _Set(stamp, offset, tuple(_unpadded(cart, element, channels) if beat else channels))


def _lead(
    cart: Cart, label: str, value: Element, rate: Fraction, filters: tuple[str, ...]
) -> Iterator[Channel]:
    element = value.find("digits")
    if not isinstance(digits := element.sink, Digits):
        if value.end is None:
            raise cart.damaged(value.offset, f"the sequence {label[:20]} has no value")
        raise cart.refused(value.offset, f"{label[:20]}, whose samples are not given as digits,")
    if digits.problem:
        raise cart.damaged(element.offset, f"the digits of {label[:20]} {digits.problem}")
    if not digits.length:
        cart.unreadable(element.offset, f"{label[:20]}, which has no digits,")
        return
    if not (step := quantity(cart, value.find("scale"), MICROVOLTS)):
        raise cart.damaged(value.offset, f"the scale of {label[:20]} is 0")
    channel = cart.lead(value.offset, label, digits, rate, step, filters)
    if (origin := value.find("origin")) and (zero := quantity(cart, origin, MICROVOLTS)):
        channel = replace(channel, baseline=-zero / step)
    cart.shown[element.offset] = [channel]
    yield channel


def _unpadded(cart: Cart, element: Element, channels: list[Channel]) -> list[Channel]:
    """Philips fills the second half of its beat, in all leads."""
    ends = (
        c.length < _LONGEST_BEAT and c.samples.read(c.length - 1, c.length)[0] for c in channels
    )
    if not channels or any(end != PADDING for end in ends):
        return channels
    run = min(c.length - unpadded_length(c.samples.read(0, c.length)) for c in channels)
    report_padding(cart.findings, rules.PADDING, element.offset)
    return [c.window(0, c.length - run) for c in channels if c.length > run]


def _filters(series: Element) -> tuple[str, ...]:
    found: dict[str, list[Fraction | None]] = {"HIGH_PASS": [], "LOW_PASS": [], "NOTCH": []}
    for variable in series.all("controlVariable/controlVariable"):
        kind = code_of(variable).rpartition("FILTER_")[2]
        for inner in variable.all("component/controlVariable"):
            value, _ = inner.find("value"), code_of(inner)
            if kind in found and value.get("unit").lower() == "hz":
                found[kind].append(number(value.get("value")))
    high_pass, low_pass = (next(iter(found[kind]), None) for kind in ("HIGH_PASS", "LOW_PASS"))
    return filters_of(high_pass, low_pass, *found["NOTCH"][:8])
