"""DICOM's codes for leads, units, beats and measurements, against those of the model."""

import re
from typing import NamedTuple

from mfertool.base.numbers import parse_integer
from mfertool.model import events
from mfertool.model.annotation import Annotation
from mfertool.model.leads import ECG_LEADS
from mfertool.model.units import usual_spelling


class Code(NamedTuple):
    value: str
    scheme: str
    meaning: str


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
    value = usual_spelling(unit)
    return Code(value, "UCUM", _VOLTS.get(value, value)) if value in _UCUM else None


def event_of(name: Code) -> Annotation | None:
    """The model's event for a code, if it has one."""
    return _MEANINGS.get(f"{name.scheme} {name.value}")


def measurement_code(name: Code) -> int:
    return _MEASURED.get(f"{name.scheme} {name.value}", 0)


def concept_of(annotation: Annotation) -> Code | None:
    if annotation.symbol in _BEATS:
        return Code(
            f"10:{_BEATS[annotation.symbol]}", "MDC", events.SYMBOL_MEANINGS[annotation.symbol]
        )
    table = {"measurement": _MEASUREMENTS, "event": _POINTS}.get(annotation.kind, {})
    if (names := table.get(annotation.code)) is None:
        return None
    scheme, value = names[0].split()
    return Code(value, scheme, annotation.title)
