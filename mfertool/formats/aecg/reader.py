"""Read an annotated ECG: lay its series out in time, and find its subject and device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from mfertool.base.findings import PAST_LIMIT, FaultError
from mfertool.base.limits import MAX_CHANNELS, MAX_PARTS
from mfertool.base.numbers import ZERO
from mfertool.codec.cart import Cart, aged, calibration_pulse, components, person_name, sex_of
from mfertool.codec.cart_xml import XmlReader, number
from mfertool.codec.timeline import tidy
from mfertool.codec.xml_tree import Element, Sink
from mfertool.formats.aecg import rules
from mfertool.formats.aecg.annotations import AnnotationReader
from mfertool.formats.aecg.digits import Digits, Store
from mfertool.formats.aecg.series import Series, code_of, read_series
from mfertool.formats.aecg.values import Clock, moment
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Patient, Recording, Segment

_SUBJECT = "componentOf/timepointEvent/componentOf/subjectAssignment/subject/trialSubject"
_REPORTED_AGE = "21612-7"  # in LOINC
_AGE_UNITS = {"a": "years", "mo": "months", "wk": "weeks", "d": "days", "h": "hours"}
_LONGEST = 10**10  # seconds


@dataclass
class _Part:
    """`owner` is the series of a part that no other may join, such as a beat."""

    owner: Series | None
    segments: list[Segment] = field(default_factory=list)
    tables: list[AnnotationTable] = field(default_factory=list)
    ends: dict[str, Fraction] = field(default_factory=dict)

    def accepts(self, owner: Series | None, segment: Segment) -> bool:
        free = (self.ends.get(c.name, segment.start) <= segment.start for c in segment.channels)
        return owner is self.owner and all(free)

    def add(self, segment: Segment) -> None:
        self.segments.append(segment)
        self.ends |= {c.name: segment.start + c.duration for c in segment.channels}

    def recording(self) -> Recording:
        kind = BEAT_CLASS if self.owner and self.owner.beat else None
        made = Recording(tidy(self.segments), waveform_class=kind)
        return made.changed(annotations=AnnotationTable.joined(self.tables))


def _interpret(cart: Cart, root: Element) -> Recording:
    clock, tops = Clock(cart), root.all("component/series")
    stamp = root.find("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    found = [each for top in tops for each in read_series(cart, clock, top, stamp, ())]
    if not (found := [series for series in found if series.segments]):
        raise cart.damaged(root.offset, "no series holds samples that can be read")
    if sum(len(s.channels) for series in found for s in series.segments) > MAX_CHANNELS:
        raise FaultError(PAST_LIMIT, 0, f"the series are past the limit of {MAX_CHANNELS:,} leads")
    firsts = [s.start + _lead_in(s) for s in found if s.start is not None and not s.beat]
    origin = min(firsts, default=found[0].start)
    parts = _parts(cart, clock, found, origin)
    cart.unused += ["the time zone"] * (clock.zone is not None)
    identity = Recording((), moment(origin), _patient(clock, root), _device(found[0].element))
    return cart.recording("aecg", identity, [each.recording() for each in parts])


def _lead_in(series: Series) -> Fraction:
    return min(segment.start for segment in series.segments)


def _parts(cart: Cart, clock: Clock, found: list[Series], origin: Fraction | None) -> list[_Part]:
    """Series of rhythm join up where no lead overlaps. A beat has no time of its own."""
    parts: list[_Part] = []

    def shift_of(series: Series) -> Fraction:
        timed = series.start is not None and origin is not None and not series.beat
        return (series.start or ZERO) - (origin or ZERO) if timed else -_lead_in(series)

    def alone(series: Series) -> bool:
        return series.beat or series.start is None or series.element.name != "series"

    for series in sorted(found, key=lambda s: (s.beat, alone(s), shift_of(s) + _lead_in(s))):
        shift, owner, homes = shift_of(series), series if alone(series) else None, []
        for start, channels in sorted(series.segments, key=lambda segment: segment.start):
            if (segment := Segment(start + shift, channels)).start > _LONGEST:
                raise cart.damaged(series.element.offset, "the series begin centuries apart")
            home = next((part for part in parts if part.accepts(owner, segment)), None)
            if home is None:
                parts.append(home := _Part(owner))
            if len(parts) > MAX_PARTS:
                raise FaultError(
                    PAST_LIMIT, 0, f"the series are past the limit of {MAX_PARTS} parts"
                )
            home.add(segment)
            homes.append(home)
            if not series.beat:
                pulse = calibration_pulse(
                    channels, cart.findings, rules.PULSE, series.element.offset
                )
                home.tables.append(AnnotationTable.of(pulse).shifted(segment.start))
        table = AnnotationTable.of(AnnotationReader(cart, clock, series).read())
        homes[0].tables.append(table.shifted(shift))
    return parts


def _patient(clock: Clock, root: Element) -> Patient:
    subject = root.find(_SUBJECT)
    person = subject.find("subjectDemographicPerson")
    name, gender = person.find("name"), person.find("administrativeGenderCode").get("code")
    family = " ".join(each.text for each in name.all("family"))
    given, *middle = [each.text for each in name.all("given")] or [""]
    patient = Patient(
        subject.find("id").get("extension") or person.find("PatientID").text,
        person_name(family, given, " ".join(middle)) or " ".join(name.text.split()),
        sex_of(gender),
        clock.birth_date(person.find("birthTime")),
    )
    for observation in root.all("controlVariable/relatedObservation"):
        if code_of(observation) == _REPORTED_AGE:
            age = observation.find("value")
            patient = aged(patient, number(age.get("value")), _AGE_UNITS.get(age.get("unit"), ""))
    return patient


def _device(series: Element) -> str:
    author = series.find("author/seriesAuthor")
    model, version = (
        author.find(f"manufacturedSeriesDevice/{name}").text
        for name in ("manufacturerModelName", "softwareName")
    )
    return components(author.find("manufacturerOrganization/name").text, model, version)


def _sinks() -> Mapping[str, Callable[[], Sink]]:
    return {"digits": partial(Digits, Store())}


READER = XmlReader(rules.COMMON, _interpret, _sinks)
