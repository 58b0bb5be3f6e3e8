"""Read a Philips file. Version 1.03 states in elements what later ones state in attributes."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from mfertool.base.limits import MAX_CHANNELS
from mfertool.base.numbers import parse_integer
from mfertool.codec.cart import (
    Cart,
    calibration_pulse,
    filters_of,
    part,
    report_padding,
    unpadded_length,
)
from mfertool.codec.cart_xml import XmlReader, from_base64, number, positive
from mfertool.codec.xml_tree import Element
from mfertool.formats.philips import report, rules, xli
from mfertool.model.leads import BEAT_CLASS, LIMB_LEADS, TWELVE_LEADS
from mfertool.model.recording import Recording
from mfertool.model.samples import Array

_USUAL = {"dataencoding": "Base64", "signaloffset": "0", "signalsigned": "True"}
_BEAT_IN_1_03 = {"samplespersec": "500", "resolution": "2.5"}  # which it does not state
_SECONDS_OF_ECG = 10


class _Rhythm:
    """The description of the rhythm, wherever this version keeps it."""

    def __init__(self, cart: Cart, root: Element) -> None:
        self._cart, self.element = cart, root.find("waveforms/parsedwaveforms")
        self._signal = root.find("dataacquisition/signalcharacteristics")

    def text(self, attribute: str, *elements: str) -> str:
        stated = [self._signal.find(name).text for name in (*elements, attribute)]
        return self.element.get(attribute) or next(filter(None, stated), "")

    def positive(self, attribute: str, *elements: str) -> Fraction:
        name = " or ".join((attribute, *elements))
        return positive(self._cart, self.element.offset, name, self.text(attribute, *elements))

    def check_layout(self) -> None:
        offset = self.element.offset
        self.text("bitspersample")  # XLI holds 16 bits whatever the converter had
        for name, usual in _USUAL.items():
            if (text := self.text(name)) and text.lower() != usual.lower():
                raise self._cart.refused(offset, f"a rhythm whose {name} is {text[:20]}")
        flagged = self.text("compressflag").lower() == "true"
        method = self.text("compression") or (self.text("compressmethod") if flagged else "")
        if method.upper() != "XLI":
            what = f"the compression {method[:20]}" if method else "a rhythm with no compression"
            raise self._cart.refused(offset, what)

    def labels(self) -> list[str]:
        cart, offset, kind = self._cart, self.element.offset, self.text("acquisitiontype")
        labels = self.text("leadlabels").split()
        count = parse_integer(self.text("numberofleads", "numberchannelsvalid"))
        if not labels and (kind != "STD-12" or count not in (None, 12)):
            raise cart.refused(offset, f"the lead set {kind[:20]!r}, with {count} unnamed leads,")
        labels = labels or list(TWELVE_LEADS)
        if count not in (None, len(labels)) or len(labels) > MAX_CHANNELS:
            raise cart.damaged(offset, f"there are {count} leads, and {len(labels)} leadlabels")
        if [label.upper() for label in labels[:6]] != [lead.upper() for lead in LIMB_LEADS]:
            raise cart.refused(offset, f"a lead set that does not begin {' '.join(LIMB_LEADS)}")
        return labels

    def filters(self) -> tuple[str, ...]:
        high_pass, _, low_pass = self.text("signalbandwidth").partition("-")
        notched = self.text("notchfiltered").lower() == "true"
        notches = self.text("notchfilterfreqs").split()[:8]
        return filters_of(
            number(self.text("hipass") or high_pass.strip()),
            number(self.text("lowpass") or low_pass.strip()),
            *map(number, notches if notched else ()),
        )


def _interpret(cart: Cart, root: Element) -> Recording:
    parts, rhythm = [], _Rhythm(cart, root)
    with cart.alone():
        parts.append(_rhythm(cart, rhythm))
    with cart.alone():
        parts.append(_beat(cart, root.find("waveforms/repbeats"), rhythm.filters()))
    return cart.recording("philips", report.identity(cart, root), parts)


def _rhythm(cart: Cart, rhythm: _Rhythm) -> Recording:
    offset = rhythm.element.offset
    if not rhythm.element:
        raise cart.damaged(offset, "waveforms/parsedwaveforms is absent")
    rhythm.check_layout()
    labels, data = rhythm.labels(), from_base64(cart, rhythm.element)
    rate = rhythm.positive("samplespersecond", "samplingrate")
    step = rhythm.positive("resolution", "signalresolution")
    length = rhythm.positive("durationperchannel") * rate / 1000
    if length.denominator != 1:
        raise cart.damaged(offset, "durationperchannel is no whole number of samples")
    chunks = xli.chunks(data)
    leads = _leads(cart, offset, chunks, labels, int(length))
    if len(leads) == len(labels):
        _check_spare(cart, offset, chunks, int(length), int(rate * _SECONDS_OF_ECG))
    leads = [*xli.limb_leads(leads[:6]), *leads[6:]] if len(leads) >= 6 else leads[:2]
    filters = rhythm.filters()
    cart.shown[offset] = channels = [
        cart.lead(offset, label, values, rate, step, filters)
        for label, values in zip(labels, leads, strict=False)
    ]
    return part(channels, calibration_pulse(channels, cart.findings, rules.PULSE, offset))


def _leads(
    cart: Cart, offset: int, chunks: Iterator[tuple[int, bytes]], labels: list[str], length: int
) -> list[Array]:
    """Those before any damage."""
    leads: list[Array] = []
    cart.make_room(offset, length * len(labels))
    try:
        for first, packed in islice(chunks, len(labels)):
            leads.append(xli.decode(first, packed, length))
        if len(leads) < len(labels):
            raise ValueError("the data ends before it")
    except ValueError as error:
        cart.damaged(offset, f"lead {labels[len(leads)][:20]}: {error}").report(cart.findings)
    return leads


def _check_spare(
    cart: Cart, offset: int, chunks: Iterator[tuple[int, bytes]], length: int, real: int
) -> None:
    """There are 16 chunks whatever the count of leads. Most spare ones are alike."""
    try:
        spare = set(islice(chunks, 16))
        flat = not any(np.ptp(xli.decode(*chunk, length)[: real or 1]) for chunk in spare)
    except ValueError:
        flat = False
    if not flat:
        message = "a chunk beyond the stated leads is not flat; it has no label, and is left out"
        cart.findings.add(rules.SPARE_LEAD, offset, f"{message}, but --reversible keeps it")


def _beat(cart: Cart, beats: Element, filters: tuple[str, ...]) -> Recording:
    held = [(each, each.find("waveform") or each) for each in beats.all("repbeat")]
    if not (held := [(each, encoded) for each, encoded in held if encoded.text]):
        return part(())
    if (encoding := beats.get("dataencoding") or "Base64").lower() != "base64":
        raise cart.refused(beats.offset, f"a beat whose dataencoding is {encoding[:20]}")
    if (method := beats.get("compression")).lower() not in ("", "none", "uncompressed"):
        raise cart.refused(beats.offset, f"a beat with the compression {method[:20]}")
    usual = _BEAT_IN_1_03
    if guessed := [f"{name} {text}" for name, text in usual.items() if not beats.get(name)]:
        message = f"the beat states no rate or step; {' and '.join(guessed)} (Hz, uV) are taken"
        cart.assume(beats.offset, message)
    rate, step = (positive(cart, beats.offset, n, beats.get(n) or usual[n]) for n in usual)
    channels, padded = [], False
    for index, (each, encoded) in enumerate(held, 1):
        label = each.get("leadname") or f"ch{index}"
        with cart.alone():
            if len(data := from_base64(cart, encoded)) % 2:
                raise cart.damaged(encoded.offset, f"the beat of {label[:20]} ends within a sample")
            values = np.frombuffer(data, "<i2")
            padded |= (length := unpadded_length(values)) < len(values)
            if length:
                channels.append(cart.lead(each.offset, label, values[:length], rate, step, filters))
                cart.shown[encoded.offset] = channels[-1:]
    if padded:
        report_padding(cart.findings, rules.PADDING, beats.offset)
    return part(channels, kind=BEAT_CLASS)


READER = XmlReader(rules.COMMON, _interpret)
