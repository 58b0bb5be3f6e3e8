"""DICOM's codes for leads, units, beats and measurements, against those of the model."""

import re

from mfertool.base.numbers import parse_integer
from mfertool.model import events
from mfertool.model.annotation import Annotation
from mfertool.model.filing import Code
from mfertool.model.leads import ECG_LEADS
from mfertool.model.units import respelled, usual_spelling

# MDC numbers most leads as MFER does. These it numbers otherwise, or not at all.
_OTHER_NUMBERS = {31: 0, 32: 0, 33: 124, 34: 0, 111: 148, 112: 149, 113: 150, 114: 151}
_LEAD_NUMBERS = {lead: _OTHER_NUMBERS.get(lead, lead) for lead in ECG_LEADS}
_LEADS = {number: lead for lead, number in _LEAD_NUMBERS.items() if number}
_LEAD_PREFIXES = {"MDC": "2:", "SCPECG": "5.6.3-9-"}
_VOLTS = {"uV": "microvolt", "mV": "millivolt"}
_UCUM = ("ms", "s", "deg", "/min", "uV", "mV", "%")

# Context group 3335, by WFDB's labels.
_BEATS = {
    **{"N": 8208, "S": 8256, "A": 8272, "J": 8288, "a": 8304, "x": 8320, "V": 8336, "F": 8352},
    **{"r": 8368, "n": 8384, "e": 8400, "j": 8416, "E": 8432, "L": 8464, "R": 8496, "f": 8720},
    **{"Q": 8736, "|": 2176, "!": 1728, "s": 2304, "T": 2368},
}
# By MFER's code: the code that is written, and SCP-ECG's where devices use that.
_MEASUREMENTS = {
    0x8001: ("LN 8867-4", "SCPECG 5.10.2.5-1", "MDC 2:16016"),
    0x8002: ("MDC 2:16168", "SCPECG 5.10.2.1-3"),
    0x8004: ("MDC 2:16128", "SCPECG 5.10.3-11"),
    0x8006: ("MDC 2:16132", "SCPECG 5.10.3-13"),
    0x8008: ("MDC 2:16136", "SCPECG 5.10.3-15"),
    0x800E: ("MDC 2:16140", "SCPECG 5.10.2.1-5"),
    0xE080: ("MDC 2:16184",),
    0xE200: ("MDC 2:15872", "SCPECG 5.13.5-7"),
    0xE380: ("MDC 2:16156", "SCPECG 5.13.5-9"),
    0xE680: ("MDC 2:16160", "SCPECG 5.13.5-11"),
    0xE700: ("MDC 2:15876", "SCPECG 5.10.2.5-5"),
}
_POINTS = {
    0x8A00: ("SCPECG 5.10.3-1",),
    0xA200: ("SCPECG 5.10.3-3",),
    0xC600: ("SCPECG 5.10.3-4", "MDC 10:2048"),
    0xCA00: ("SCPECG 5.10.3-5",),
}
# The standards' names for the codes that are written, where MFER's and WFDB's differ.
_NAMES = {
    "2:16168": "RR interval global",
    "2:16128": "P Axis",
    "2:16140": "PP interval global",
    "2:16184": "P duration global",
    "2:15872": "PR interval global",
    "2:16156": "QRS duration global",
    "2:16160": "QT interval global",
    "2:15876": "QTc interval global",
    "5.10.3-1": "P onset",
    "5.10.3-3": "QRS onset",
    "5.10.3-4": "QRS offset",
    "5.10.3-5": "T offset",
    "10:8208": "Normal beat (sinus beat, normal conduction)",
    "10:8256": "Supraventricular premature contraction",
    "10:8272": "Atrial premature contraction (beat)",
    "10:8288": "Junctional (nodal) premature contraction",
    "10:8304": "Aberrated atrial premature beat (Ashman beat)",
    "10:8320": "Non-conducted p-wave (blocked)",
    "10:8336": "Ventricular premature contraction beat",
    "10:8352": "Fusion of ventricular and normal beat",
    "10:8416": "Junctional (nodal) escape beat",
    "10:8720": "Pacemaker Fusion beat",
    "10:8736": "Unclassifiable beat",
    "10:2176": "Isolated QRS-like artifact",
    "10:2368": "T-wave change",
}
_MEANINGS = {
    **{f"MDC 10:{number}": Annotation(symbol=symbol) for symbol, number in _BEATS.items()},
    **{name: Annotation(code=code) for code, names in _POINTS.items() for name in names},
}
_MEASURED = {name: code for code, names in _MEASUREMENTS.items() for name in names}


def lead_of(source: Code) -> int | None:
    prefix = _LEAD_PREFIXES.get(source.scheme)
    number = source.value.removeprefix(prefix) if prefix and source.value.startswith(prefix) else ""
    return _LEADS.get(parse_integer(number) or 0)


def is_unspecified(source: Code) -> bool:
    return source.value == _LEAD_PREFIXES.get(source.scheme, "") + "0" or not source.value


def lead_source(lead: int | None) -> Code:
    number = _LEAD_NUMBERS.get(lead or 0, 0)
    return Code(
        f"2:{number}", "MDC", f"Lead {ECG_LEADS[lead or 0]}" if number else "Unspecified lead"
    )


def unit_of(code: Code) -> str:
    return "" if code.value == "1" else usual_spelling(re.sub(r"\{.*?\}", "", code.value))


def unit_code(unit: str) -> Code | None:
    if not unit:
        return Code("1", "UCUM", "no units")
    value = respelled(unit)
    return Code(value, "UCUM", _VOLTS.get(value, value)) if value in _UCUM else None


def event_of(name: Code) -> Annotation | None:
    """The model's event for a code, if it has one."""
    return _MEANINGS.get(f"{name.scheme} {name.value}")


def measurement_code(name: Code) -> int:
    return _MEASURED.get(f"{name.scheme} {name.value}", 0)


def concept_key(annotation: Annotation) -> str:
    """What an annotation's code stands for. One that has no code in the model goes by its words."""
    if annotation.code or annotation.symbol:
        return f"{annotation.kind} {annotation.code} {annotation.standard_symbol}"
    if annotation.kind == "measurement":
        return f"measurement of {annotation.text.split('^', 2)[2:]}"
    return f"{annotation.kind} of {annotation.text}"


def concept_of(annotation: Annotation) -> Code | None:
    if (symbol := annotation.standard_symbol) in _BEATS:
        value = f"10:{_BEATS[symbol]}"
        return Code(value, "MDC", _NAMES.get(value, events.SYMBOL_MEANINGS[symbol]))
    table = {"measurement": _MEASUREMENTS, "event": _POINTS}.get(annotation.kind, {})
    if (names := table.get(annotation.code)) is None:
        return None
    scheme, value = names[0].split()
    return Code(value, scheme, _NAMES.get(value, annotation.title))


def is_writable(code: Code) -> bool:
    """Whether a source's code is valid, and so may be written again."""
    fits = (len(text.encode()) <= size for text, size in zip(code, (16, 16, 64, 16), strict=True))
    return (
        all(code[:3]) and all(fits) and (text := "".join(code)).isprintable() and "\\" not in text
    )
