"""All of a Philips file but its samples: the start, the patient, the device and the findings."""

from collections.abc import Iterator
from dataclasses import replace

from mfertool.codec import cart_marks as marks
from mfertool.codec.cart import Cart, aged, components, person_name, sex_of
from mfertool.codec.cart_xml import date_in, number, time_in
from mfertool.codec.xml_tree import Element
from mfertool.model.annotation import Annotation
from mfertool.model.recording import Patient, Recording

# The names of 1.04, then those of 1.03.
_MEASURES = {
    marks.HEART_RATE: ("heartrate",),
    marks.ATRIAL_RATE: ("atrialrate",),
    marks.RR: ("rrint",),
    marks.P_WIDTH: ("pdur",),
    marks.PR: ("print", "meanprint"),
    marks.QRS: ("qrsdur", "meanqrsdur"),
    marks.QT: ("qtint", "meanqtint"),
    marks.QTC: ("qtcb", "meanqtc"),
    marks.QTC_FRIDERICIA: ("qtcf",),
    marks.P_AXIS: ("pfrontaxis",),
    marks.QRS_AXIS: ("qrsfrontaxis",),
    marks.T_AXIS: ("tfrontaxis",),
}


def _stated(element: Element) -> str:
    """A value that was removed reads as dashes."""
    return element.text if element.text.strip("-") else ""


def identity(cart: Cart, root: Element) -> Recording:
    taken = root.find("dataacquisition")
    start = cart.start(
        taken.offset,
        date_in(cart, taken.offset, "the date of dataacquisition", taken.get("date")),
        time_in(cart, taken.offset, "the time of dataacquisition", taken.get("time")),
    )
    machine = taken.find("machine")
    details = machine.get("detaildescription").split(":")  # maker, product number, version
    maker, _, version = details if len(details) == 3 else ("", "", "")
    return Recording(
        (),
        start,
        _patient(cart, root.find("patient/generalpatientdata")),
        components(maker, _stated(machine), version),
        tuple(_interpretations(root)),
    )


def _patient(cart: Cart, person: Element) -> Patient:
    names = (_stated(person.find(f"name/{which}name")) for which in ("last", "first", "middle"))
    born = person.find("age/dateofbirth")
    patient = Patient(
        _stated(person.find("patientid")),
        person_name(*names),
        sex_of(person.find("sex").text),
        date_in(cart, born.offset, born.name, born.text),
    )
    age = person.find("age/years", "age/months", "age/weeks", "age/days", "age/hours")
    return aged(patient, number(age.text), age.name)


def _interpretations(root: Element) -> Iterator[Annotation]:
    """Each after the first is an annotator of its own, as aECG's sets are."""
    for index, interpretation in enumerate(root.all("interpretations/interpretation"), 1):
        for found in _findings(interpretation):
            yield found if index == 1 else replace(found, annotator=f"set{index}")


def _findings(interpretation: Element) -> Iterator[Annotation]:
    measured = interpretation.find("globalmeasurements", "interpretationmeasurements")
    yield from marks.measurements(
        (measure, number(measured.find(*names).text)) for measure, names in _MEASURES.items()
    )
    for statement in interpretation.all("statement"):
        left, right = (statement.find(f"{side}statement").text for side in ("left", "right"))
        yield from marks.statements([f"{left} ({right})" if left and right else left or right])
    yield from marks.statements([_stated(interpretation.find("severity"))])
