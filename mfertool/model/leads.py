"""MFER's lead codes and waveform classes, and the labels that stand for them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from mfertool.model.units import base_unit

# ISO 22077-2, Tables 11 and D.2.
ECG_LEADS = {
    **{1: "I", 2: "II", 3: "V1", 4: "V2", 5: "V3", 6: "V4", 7: "V5", 8: "V6", 9: "V7"},
    **{11: "V3R", 12: "V4R", 13: "V5R", 14: "V6R", 15: "V7R", 16: "X", 17: "Y", 18: "Z"},
    **{19: "CC5", 20: "CM5", 31: "NASA", 32: "CB4", 33: "CB5", 34: "CB6"},
    **{61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 66: "V8", 67: "V9", 68: "V8R", 69: "V9R"},
    **{70: "Nehb-D", 71: "Nehb-A", 72: "Nehb-J", 91: "MCL"},
    **{111: "CV5RL", 112: "CV6LL", 113: "CV6LU", 114: "V10"},
}
LEAD_CODES = {name: code for code, name in ECG_LEADS.items()}
LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = LIMB_LEADS + CHEST_LEADS

# Part 2 names these two codes only to forbid them.
FORBIDDEN_LEADS = {10: "V2R", 65: "-aVR"}

STATUS_LEAD = 0x1040
# ISO 22077-1, Table 13, and the long-term and monitoring codes as ecgdatakit lists them.
MONITOR_LEADS = {
    **{128: "Aortic pressure", 129: "Arterial pressure", 143: "Blood pressure"},
    **{160: "Impedance respiration", 175: "SpO2", STATUS_LEAD: "Status"},
    **{0x1041: "Body position", 0x1042: "Body motion", 0x1043: "Respiration"},
    **{0x1046: "ECG1", 0x1047: "ECG2", 0x1048: "ECG3", 0x1049: "ECG4"},
}

PRESSURE_LEADS = (128, 129, 143)
NON_ECG_LEADS = frozenset(code for code, name in MONITOR_LEADS.items() if "ECG" not in name)
FIRST_PRIVATE_CODE = 0xC000
# From C000h on, as MONK-system/library lists them.
_NIHON_KOHDEN_LABELS = (
    *("ECG V", "ECG ECG1", "ECG ECG2", "ECG Trace 1", "ECG Trace 2", "Respiration"),
    *("Impedance Respiration", "Thermistor Respiration", "SpO2", "SpO2-2", "ART", "ART-2"),
    *("RAD", "DORS", "AO", "FEM", "UA", "UV", "PAP", "CVP", "RAP", "RVP", "LAP", "LVP"),
    *("ICP", "ICP-2", "ICP-3", "ICP-4", "Press", *(f"Press-{n}" for n in range(2, 9))),
    *("CO2", "FiO2", "Flow", "Flow", "PAW", *["Ventilator"] * 3, *["Anesthesia"] * 7, "BIS"),
    *(*["External-9000"] * 4, "EEG", "EEG-2", "PiCCO", *(f"EEG-{n}" for n in range(3, 9))),
)
NIHON_KOHDEN_LEADS = dict(enumerate(_NIHON_KOHDEN_LABELS, FIRST_PRIVATE_CODE))

# ISO 22077-1, Table 14. A pair's code is the bits 01, then seven bits for each electrode.
ELECTRODES = {12: "FP1", 13: "FP2", 74: "A1", 75: "A2"}

STANDARD_ECG_CLASS, BEAT_CLASS = 1, 9
EEG_CLASSES = (40, 41, 42, 43)
# In these, a code below 128 is a site of their own, and no ECG lead.
NON_ECG_CLASSES = (30, 31, *EEG_CLASSES)
PART_2_CLASSES = (STANDARD_ECG_CLASS, BEAT_CLASS, 12)
WAVEFORM_CLASSES = {
    0: "Unidentified",
    1: "Standard 12 leads ECG",
    2: "Long-term ECG",
    3: "Vectorcardiogram",
    4: "Stress ECG",
    5: "Intracardiac ECG",
    6: "Body surface ECG",
    7: "Ventricular late potential",
    8: "Body surface late potential",
    9: "Representative beat",
    12: "Derived-lead ECG",
    20: "Long-term monitoring",
    21: "Sampled monitoring",
    25: "Power spectrum",
    26: "Trend",
    30: "Sound",
    31: "Pulse",
    40: "Resting EEG",
    41: "Evoked EEG",
    42: "EEG frequency analysis",
    43: "Long-term EEG",
    100: "Magnetocardiogram",
}

_BY_SPELLING = {name.lower(): code for code, name in ECG_LEADS.items()}
_BY_SPELLING |= {"vx": 16, "vy": 17, "vz": 18}
_BY_SPELLING |= {f"d{name.lower()}": LEAD_CODES[name] for name in LIMB_LEADS[:3]}  # dérivation
_ECG_PREFIX = re.compile(r"(?:(?:mdc_)?(?:ecg|ekg)[ _:-]*)?(?:lead[ _:-]*|第)?", re.IGNORECASE)
_ECG_SUFFIX = re.compile(r" ?- ?ref$| ?誘導$", re.IGNORECASE)
# The 10-10 system. C1 to C6 are also the chest electrodes of IEC 60601.
_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|[fctpo])(?:z|10|\d)"
# Few runs need these two, so they are not compiled at every start.
_SCALP_SITE = rf"(?i){_SCALP}\.*(?: ?[-:_/] ?\w+)?"
_OTHER_SIGNAL = (
    r"(?i)(?<![a-z])(s?eeg|ecog|[hv]?eog|s?emg|erg|meg|loc|roc|chin|eda|gsr|ppg|pleth|resp"
    r"|respiration|snore|airflow|thorax|pcg)(?![a-z])"
)
_MONITOR_CODES = {name: code for code, name in MONITOR_LEADS.items()}
_NIHON_KOHDEN_CODES = {name: code for code, name in reversed(NIHON_KOHDEN_LEADS.items())}
_PAIR_CODES = {
    f"{first_name}-{second_name}": 0x4000 | first << 7 | second
    for first, first_name in ELECTRODES.items()
    for second, second_name in ELECTRODES.items()
}


def _is_nihon_kohden(device: str) -> bool:
    return re.sub("[^a-z]", "", device.lower()).startswith("nihonkohden")


def lead_name(code: int, device: str = "") -> str | None:
    """The name of a lead code; a private one has a name only for the maker that defined it."""
    if code >= FIRST_PRIVATE_CODE:
        return NIHON_KOHDEN_LEADS.get(code) if _is_nihon_kohden(device) else None
    if code >> 14 == 1:
        return "-".join(ELECTRODES.get(n, f"E{n}") for n in (code >> 7 & 127, code & 127))
    return ECG_LEADS.get(code) or FORBIDDEN_LEADS.get(code) or MONITOR_LEADS.get(code)


def lead_label(code: int, device: str = "") -> str:
    return lead_name(code, device) or code_label(code)


def code_label(code: int) -> str:
    return f"code {code:04X}h"


def code_in(label: str) -> int:
    """Undo `code_label`; 0 for any other text."""
    match = re.fullmatch(r"code ([0-9A-F]{4})h", label)
    return int(match[1], 16) if match else 0


@lru_cache(maxsize=1024)
def ecg_lead(label: str) -> int | None:
    """The code of the ECG lead that `label` names in any usual spelling."""
    label = _ECG_SUFFIX.sub("", unicodedata.normalize("NFKC", label).strip())
    if bracketed := re.fullmatch(r"(ecg|ekg|lead) ?[(\[](.*)[)\]]", label, re.IGNORECASE):
        label = f"ECG {bracketed[2]}"
    bare = _ECG_PREFIX.sub("", label, count=1)
    if bare.lower() in ("x", "y", "z") and bare == label:
        return None  # as likely an axis of an accelerometer
    if re.search(r"(^|\s)-$", label[: len(label) - len(bare)]):
        return None  # "ECG -aVR" is the inverse of aVR
    return _BY_SPELLING.get(bare.lower())


def other_signals(labels: Iterable[str]) -> set[str]:
    """Those among one recording's labels that name something else than an ECG."""
    found = set(labels)
    others = {
        x for x in found if re.search(_OTHER_SIGNAL, x) or re.fullmatch(_SCALP_SITE, x.strip())
    }
    on_chest = {label for label in others if re.fullmatch("C[1-6]", label)}
    return set() if others == on_chest and any(map(ecg_lead, found)) else others


def lead_code(label: str, unit: str, device: str = "") -> int | None:
    """The MFER code for a channel of a format that has only labels."""
    if base_unit(unit) == "V" and (code := ecg_lead(label)):
        return code
    if code := code_in(label):
        return None if code in ECG_LEADS or code in FORBIDDEN_LEADS else code
    if label in _NIHON_KOHDEN_CODES and _is_nihon_kohden(device):
        return _NIHON_KOHDEN_CODES[label]
    return _MONITOR_CODES.get(label) or _PAIR_CODES.get(label.upper().removeprefix("EEG "))


def evident_class(names: Iterable[str]) -> int:
    """The waveform class that the leads alone prove: a 12-lead ECG, or else unidentified."""
    found = set(names)
    complete = found.issuperset(CHEST_LEADS) and len(found.intersection(LIMB_LEADS)) >= 2
    return STANDARD_ECG_CLASS if complete else 0
