"""Read a MUSE export's waveforms and patient."""

import zlib
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mfertool.base.findings import FaultError
from mfertool.base.numbers import parse_integer
from mfertool.base.text import counted
from mfertool.codec.cart import Cart, aged, components, filters_of, part, person_name, sex_of
from mfertool.codec.cart_xml import (
    XmlReader,
    date_in,
    from_base64,
    number,
    positive,
    time_in,
    writes_day_first,
)
from mfertool.codec.xml_tree import Element
from mfertool.formats.muse import analysis, rules
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.events import ELECTRODE_OFF, NOISE
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Patient, Recording

_SISTERS = {"CardiologyXML": "GE CardioSoft XML", "sapphire": "GE Sapphire XML"}
# Other readers disagree on what these mean, and no export was seen with another value than 0.
_OFFSETS = ("LeadTimeOffset", "LeadOffsetFirstSample", "FirstSampleBaseline")
_FLAGS = {"LeadOff": (ELECTRODE_OFF, ""), "BaselineSway": (NOISE, "Baseline sway")}


def _interpret(cart: Cart, root: Element) -> Recording:
    if root.name in _SISTERS:
        raise cart.refused(root.offset, f"{_SISTERS[root.name]} ({root.name}), unlike MUSE XML,")
    rhythms, beats = list[Recording](), list[Recording]()
    for waveform in root.all("Waveform"):
        median = waveform.find("WaveformType").text.lower() == "median"
        with cart.alone():
            if (found := _waveform(cart, waveform, median=median)).blocks:
                (beats if median else rhythms).append(found)
    for parts, marks in ((rhythms, analysis.beats), (beats, analysis.waves)):
        if parts:
            more = marks(cart, root, parts[0].blocks[0].channels[0])
            parts[0] = parts[0].changed(annotations=(*parts[0].annotation_table, *more))
    return cart.recording("muse", _identity(cart, root), rhythms + beats)


def _waveform(cart: Cart, waveform: Element, *, median: bool) -> Recording:
    if (kind := waveform.find("SampleType")).text not in ("", "CONTINUOUS_SAMPLES"):
        raise cart.refused(kind.offset, f"the SampleType {kind.text[:40]}")
    if number((start := waveform.find("WaveformStartTime")).text or "0") != 0:
        cart.unreadable(start.offset, "a WaveformStartTime other than 0")
    base, exponent = waveform.find("SampleBase"), waveform.find("SampleExponent")
    if (power := parse_integer(exponent.text or "0")) is None or abs(power) > 12:
        raise cart.damaged(exponent.offset, "SampleExponent is no small whole number")
    rate = positive(cart, base.offset, base.name, base.text) * Fraction(10) ** power
    high_pass = number(waveform.find("HighPassFilter").text)
    filters = filters_of(
        high_pass and high_pass / 100,
        number(waveform.find("LowPassFilter").text),
        *(number(notch.text) for notch in waveform.all("ACFilter")),
    )
    leads, stated = waveform.all("LeadData"), waveform.find("NumberofLeads")
    if len(leads) < (count := parse_integer(stated.text) or 0):
        message = f"NumberofLeads is {count}, and the waveform has {counted(len(leads), 'lead')}"
        cart.damaged(stated.offset, message).report(cart.findings)
    channels, conditions = [], list[Annotation]()
    for index, lead in enumerate(leads, 1):
        with cart.alone():
            label = lead.find("LeadID").text or f"ch{index}"
            channels.append(channel := _lead(cart, lead, label, rate, filters, median=median))
            conditions += _conditions(cart, lead, channel)
    return part(channels, conditions, BEAT_CLASS if median else None)


def _lead(
    cart: Cart, lead: Element, label: str, rate: Fraction, filters: tuple[str, ...], *, median: bool
) -> Channel:
    for name, usual in {"LeadSampleSize": 2, **dict.fromkeys(_OFFSETS, 0)}.items():
        if (field := lead.find(name)).text and number(field.text) != usual:
            raise cart.refused(field.offset, f"a {name} of {field.text[:20]}")
    if (unit := lead.find("LeadAmplitudeUnits")).text.upper() != "MICROVOLTS":
        raise cart.refused(unit.offset, f"a lead with the LeadAmplitudeUnits {unit.text[:20]!r}")
    for name in ("LeadHighLimit", "LeadLowLimit"):
        lead.find(name)  # they say nothing, so they are not worth naming as left out
    step, encoded = lead.find("LeadAmplitudeUnitsPerBit"), lead.find("WaveFormData")
    microvolts, data = positive(cart, step.offset, step.name, step.text), from_base64(cart, encoded)
    if not data or len(data) % 2:
        raise cart.damaged(encoded.offset, f"{label[:20]} has {counted(len(data), 'byte')}")
    for name, held in (("LeadByteCountTotal", len(data)), ("LeadSampleCountTotal", len(data) // 2)):
        if (field := lead.find(name)).text and parse_integer(field.text) != held:
            message = f"{name} of {label[:20]} is {field.text[:20]}, and its data has {held}"
            raise cart.damaged(field.offset, message)
    channel = cart.lead(lead.offset, label, np.frombuffer(data, "<i2"), rate, microvolts, filters)
    cart.shown[encoded.offset] = [channel]
    stated, found = lead.find("LeadDataCRC32"), zlib.crc32(data)
    if stated.text and parse_integer(stated.text) not in (found, found - 2**32):
        message = f"the CRC of {label[:20]} is {found}, and LeadDataCRC32 is {stated.text[:20]}"
        if not median:
            raise FaultError(rules.CHECKSUM, stated.offset, message)
        cart.findings.add(rules.BEAT_CHECKSUM, stated.offset, f"in the median beat, {message}")
    return channel


def _conditions(cart: Cart, lead: Element, channel: Channel) -> Iterator[Annotation]:
    for name, (code, text) in _FLAGS.items():
        if (flag := lead.find(name)).text.upper() == "TRUE":
            cart.findings.add(rules.POOR_LEAD, flag.offset, f"{channel.label[:20]} has {name} set")
            yield Annotation(text=text, kind="condition", channel=channel.name, code=code)


def _identity(cart: Cart, root: Element) -> Recording:
    person, test = root.find("PatientDemographics"), root.find("TestDemographics")
    born = person.find("DateofBirth")
    day_first = writes_day_first(cart, (each for _, each in root.walk() if "Date" in each.name))
    patient = Patient(
        person.find("PatientID").text,
        person_name(person.find("PatientLastName").text, person.find("PatientFirstName").text),
        sex_of(person.find("Gender").text),
        date_in(cart, born.offset, born.name, born.text, day_first=day_first),
    )
    age, unit = number(person.find("PatientAge").text), person.find("AgeUnits").text or "years"
    date, time = test.find("AcquisitionDate"), test.find("AcquisitionTime")
    start = cart.start(
        date.offset,
        date_in(cart, date.offset, date.name, date.text, day_first=day_first),
        time_in(cart, time.offset, time.name, time.text),
    )
    model, version = test.find("AcquisitionDevice"), test.find("AcquisitionSoftwareVersion")
    return Recording(
        (),
        start,
        aged(patient, age, unit.lower()),
        components("", model.text, version.text),
        tuple(analysis.findings(root)),
    )


READER = XmlReader(rules.COMMON, _interpret)
