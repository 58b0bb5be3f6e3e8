"""Read a side file: HL7 CDA R2 as SEAMAT has it, or the like of it that carts export."""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import DataError, UsageError
from mfertool.base.findings import Findings
from mfertool.base.numbers import parse_decimal
from mfertool.codec import cart_marks as marks
from mfertool.codec.cart import components
from mfertool.codec.cart_marks import Measure
from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import opening_text, root_name
from mfertool.codec.xml_tree import Element, parse
from mfertool.conversion.details import Details, Moment, parse_moment, parse_sex
from mfertool.model.annotation import Annotation
from mfertool.model.patient_parts import Ids, Name, Script

_HEAD_BYTES = 1 << 16
_AGE, _INTERPRETATION, _MEASUREMENTS = "30525-0", "64110-0", "29273-0"
_MAKERS_CODES = "1.2.392.200119.5.2."
_MEASURES = {  # by their LOINC codes
    "8867-4": marks.HEART_RATE,
    "8637-1": marks.RR,
    "8625-6": marks.PR,
    "8633-0": marks.QRS,
    "8634-8": marks.QT,
    "8636-3": marks.QTC,
    "76635-2": marks.QTC._replace(name="Bazett"),
    "76634-5": marks.QTC_FRIDERICIA,
    "8626-4": marks.P_AXIS,
    "8632-2": marks.QRS_AXIS,
    "8638-9": marks.T_AXIS,
    "10040-4": Measure(0xE483, "mV"),
    "9995-2": Measure(0xE407, "mV"),
    "9996-0": Measure(0xE408, "mV"),
    "76636-0": Measure(0, "mV", "RV5 + SV1"),
    "76646-9": Measure(0, "mV", "RV6 + SV1"),
}


class Attachment(NamedTuple):
    """`path` is from the side file, with slashes. `sha1` is in Base64, if it is given."""

    path: str
    sha1: str


class SideFile(NamedTuple):
    """`details` has the first of `ids`. `flaws` says what could not be read as it stands.

    `further` has the IDs of each patient after the first, since CDA allows several.
    """

    path: Path
    ids: list[str]
    further: list[list[str]]
    details: Details
    age: int | None
    device: str
    annotations: list[Annotation]
    attachments: list[Attachment]
    flaws: list[str]


def _local(element: Element) -> str:
    return element.name.rpartition(" ")[2]


def _within(element: Element, name: str) -> Iterator[Element]:
    """At any depth, and in any namespace."""
    return (each for _, each in element.walk() if _local(each) == name)


def read_side_file(path: Path, encoding: str | None) -> SideFile | None:
    """None for a file of another kind. Raises DataError if it is damaged."""
    file, findings = SourceFile(path), Findings()
    head = file.peek(0, _HEAD_BYTES)
    expected = path.name.upper().startswith("CDA_") or "recordTarget" in opening_text(head)
    if not (expected or root_name(file, head) == "ClinicalDocument"):
        return None
    document = parse(file, None, findings)
    if encoding and findings.items:  # it may be meant for the recording alone
        document = parse(file, encoding, findings := Findings())
    if findings.blocked or not document:
        raise DataError(
            f"its side file {path.name} cannot be read: {findings.blocked or 'it is empty'}. Get a "
            "sound copy, or give the details with --patients in place of --side-files.",
            "bad side file",
        )
    return _Reader(document.root, [each.message for each in findings.items]).read(path)


class _Reader:
    def __init__(self, root: Element, flaws: list[str]) -> None:
        self._root, self._flaws = root, flaws

    def read(self, path: Path) -> SideFile:
        root = self._root
        targets = list(_within(root, "recordTarget")) or [root.find("recordTarget")]
        (person, ids), *others = map(_patient, targets)
        sex, born = None, self._moment(person.find("birthTime"), "the birth date")
        with contextlib.suppress(UsageError):
            sex = parse_sex(person.find("administrativeGenderCode").get("code"))
        name = _name(person).text or None
        details = Details(next(iter(ids), None), name, sex, born and born.at.date(), self._start())
        author = next(_within(root, "assignedAuthor"), root.find("author"))
        device = components(
            author.find("representedOrganization/name").text,
            author.find("assignedAuthoringDevice/manufacturerModelName").text,
        )
        found = list(dict.fromkeys(_annotations(root, "")))
        is_device = bool(author.find("assignedAuthoringDevice"))
        return SideFile(
            path,
            ids,
            [stated for _, stated in others if stated],
            details,
            _age(root),
            device * is_device,
            found,
            _attachments(root),
            self._flaws,
        )

    def _moment(self, element: Element, what: str) -> Moment | None:
        if not re.search("[1-9]", text := element.get("value")):
            return None
        try:
            return parse_moment(text)
        except UsageError:
            self._flaws.append(f"{what} is no date, and is left out")
            return None

    def _start(self) -> Moment | None:
        """The document's own effectiveTime is when it was written, and is never taken."""
        root, path = self._root, "documentationOf/serviceEvent/effectiveTime"
        times = root.all(f"{path}/low") + root.all(path)
        if any(_within(root, "patientPatient")):
            times += [low for each in _within(root, "effectiveTime") for low in each.all("low")]
        stated = next((each for each in times if each.get("value")), None)
        return self._moment(stated, "the time of the ECG") if stated else None


def _patient(target: Element) -> tuple[Element, list[str]]:
    """The person of a recordTarget, and their IDs."""
    role = next(_within(target, "patientRole"), target)
    people = [*_within(target, "patientPatient"), *_within(target, "patient")]
    person = people[0] if people else role.find("patient")
    stated = role.all("id") + person.all("id")
    if _local(person) == "patientPatient":  # where an ID outside the patient is the ECG's
        stated = person.all("id") or stated
    return person, [text for each in stated if Ids.of(text := each.get("extension")).key]


def _script(name: Element) -> Script:
    given = [each.text for each in name.all("given")]
    parts = (name.find("family").text or name.text, *given[:1], " ".join(given[1:]))
    return Name.from_dicom(components(*parts).replace("=", " ")).written


def _name(person: Element) -> Name:
    scripts: dict[str, Script] = {}
    for name in person.all("name"):
        use = next((each for each in ("SYL", "ABC") if each in name.get("use").upper()), "IDE")
        if script := _script(name):
            scripts.setdefault(use, script)
    written = scripts.pop("IDE", ()) or scripts.pop("ABC", ()) or scripts.pop("SYL", ())
    return Name(written, scripts.get("SYL", ()), scripts.get("ABC", ()))


def _age(root: Element) -> int | None:
    for each in _within(root, "observation"):
        value = each.find("value")
        if each.find("code").get("code") == _AGE and value.get("unit") in ("a", ""):
            return int(text) if re.fullmatch("[0-9]{1,3}", text := value.get("value")) else None
    return None


def _annotations(element: Element, section: str) -> Iterator[Annotation]:
    if _local(element) == "section":
        section = element.find("code").get("code") or section
    elif _local(element) == "observation" and element.get("negationInd") != "true":
        yield from _observed(element, section)
    for child in element.children:
        yield from _annotations(child, section)


def _observed(observation: Element, section: str) -> Iterator[Annotation]:
    code, value = observation.find("code"), observation.find("value")
    name, system = code.get("displayName"), code.get("codeSystem")
    number = parse_decimal((value.get("value") or value.find("numerator").get("value"))[:40])
    if number is not None:
        measure = _MEASURES.get(code.get("code"))
        if not measure and section == _MEASUREMENTS:
            measure = Measure(0, "", components(name or code.get("code")))
        if measure and not value.get("nullFlavor"):
            unit = components(value.get("unit")) if measure != marks.HEART_RATE else ""
            yield measure._replace(unit=unit or measure.unit).annotation(number)
    elif section == _INTERPRETATION or system.startswith(_MAKERS_CODES):
        # The makers' codes differ, so each keeps its system.
        coded = f"[{code.get('code')} in {system or 'no system'}]" if code.get("code") else ""
        yield from marks.statements([f"{name} {value.get('displayName') or value.text} {coded}"])


def _attachments(root: Element) -> list[Attachment]:
    found = []
    for document in _within(root, "externalDocument"):
        text = document.find("text")
        is_sha1 = text.get("integrityCheckAlgorithm").upper() in ("", "SHA-1")
        for reference in _within(document, "reference"):
            if path := reference.get("value").replace("\\", "/"):
                found.append(
                    Attachment(posixpath.normpath(path), text.get("integrityCheck") * is_sha1)
                )
    return list(dict.fromkeys(found))
