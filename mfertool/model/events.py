"""The code tables for annotations: ISO 22077-2, Annex C, and WFDB's labels."""

from mfertool.model.leads import ECG_LEADS

# Table C.3: name and nearest WFDB label. The low seven bits of a code are a lead.
FIDUCIAL_POINTS = {
    0x8200: ("Isoelectric point", ""),
    0x8400: ("Fiducial point", "N"),
    0x8500: ("Pacing pulse", "^"),
    0x8600: ("Atrial pacing pulse", "^"),
    0x8800: ("Ventricular pacing pulse", "^"),
    0x8A00: ("P wave", "("),
    0x8C00: ("P2 wave", "("),
    0x8E00: ("P wave first peak", "p"),
    0x9000: ("P wave second peak", "p"),
    0x9200: ("P' wave", "("),
    0x9400: ("P'2 wave", "("),
    0x9600: ("P' wave first peak", "p"),
    0x9800: ("P' wave second peak", "p"),
    0x9A00: ("J wave", ""),
    0x9E00: ("His bundle wave", ""),
    0xA200: ("QRS complex", "N"),
    0xA400: ("QRS peak", "N"),
    0xA600: ("Delta wave", ""),
    0xA800: ("Q wave", "("),
    0xAA00: ("Q wave peak", ""),
    0xAC00: ("R wave", "("),
    0xAE00: ("R wave peak", "N"),
    0xB000: ("R' wave", "("),
    0xB200: ("R' wave peak", ""),
    0xB400: ("R'' wave", "("),
    0xB600: ("R'' wave peak", ""),
    0xB800: ("S wave", "("),
    0xBA00: ("S wave peak", ""),
    0xBC00: ("S' wave", "("),
    0xBE00: ("S' wave peak", ""),
    0xC000: ("S'' wave", "("),
    0xC200: ("S'' wave peak", ""),
    0xC400: ("QRS notch", ""),
    0xC600: ("ST-j point", ")"),
    0xC800: ("ST point", ""),
    0xCA00: ("T wave end", ")"),
    0xCC00: ("T wave peak", "t"),
    0xCE00: ("T' wave end", ")"),
    0xD000: ("T' wave peak", "t"),
    0xD200: ("U wave end", ")"),
    0xD400: ("U wave peak", "u"),
    0xD800: ("Calibration", ""),
    0xDA00: ("Dominant beat", ""),
    0xDC00: ("Averaged beat", ""),
}

# Table C.4.
GLOBAL_MEASUREMENTS = {
    0x8001: "Heart rate",
    0x8002: "RR interval",
    0x8004: "P axis",
    0x8006: "QRS axis",
    0x8008: "T axis",
    0x800A: "VPCs per minute",
    0x800C: "VPCs per hour",
    0x800E: "PP interval",
}

# Table C.5: from E080h in steps of 80h. The low seven bits of a code are a lead.
_LEAD_MEASUREMENT_NAMES = (
    *("P width", "P1 amplitude", "P2 amplitude", "PQ interval", "Q duration", "Q amplitude"),
    *("QRS duration", "R amplitude", "S amplitude", "STj amplitude", "ST amplitude"),
    *("T amplitude", "QT interval", "QTc interval", "Ventricular activation time"),
    *("R2 amplitude", "S2 amplitude", "ST slope", "P area", "R duration", "R2 duration"),
    *("S duration", "S2 duration", "ST minimum", "T2 amplitude"),
    *(f"ST amplitude at J+{delay}" for delay in ("20 ms", "40 ms", "60 ms", "80 ms")),
    *("ST amplitude at J+RR/16", "ST amplitude at J+RR/8"),
)
LEAD_MEASUREMENTS = {0xE080 + 0x80 * n: name for n, name in enumerate(_LEAD_MEASUREMENT_NAMES)}

MARKS = range(0xEF00, 0xEF08)  # Table C.6

# Table C.7.
NOISE, ELECTRODE_OFF = 0xFE02, 0xFE04
CONDITIONS = {
    0xFE01: "Calibration",
    NOISE: "Artefact or noise",
    0xFE03: "Filter",
    ELECTRODE_OFF: "Electrode off",
    0xFE05: "Power line frequency",
    0xFE06: "Lead combination",
    0xFE07: "Sensitivity",
}

# Clause 6.9.1: the two lowest bits say how sure the statement is.
INTERPRETATIONS = range(128, 8192)
_QUERIES = ("", ", possible", ", suspected", ", strongly suspected")

# WFDB's standard annotation types: code, mnemonic and meaning.
WFDB_LABELS = {
    1: ("N", "Normal beat"),
    2: ("L", "Left bundle branch block beat"),
    3: ("R", "Right bundle branch block beat"),
    4: ("a", "Aberrated atrial premature beat"),
    5: ("V", "Premature ventricular beat"),
    6: ("F", "Ventricular fusion beat"),
    7: ("J", "Junctional premature beat"),
    8: ("A", "Atrial premature beat"),
    9: ("S", "Supraventricular premature beat"),
    10: ("E", "Ventricular escape beat"),
    11: ("j", "Junctional escape beat"),
    12: ("/", "Paced beat"),
    13: ("Q", "Unclassified beat"),
    14: ("~", "Signal quality change"),
    16: ("|", "QRS-like artefact"),
    18: ("s", "ST change"),
    19: ("T", "T wave change"),
    20: ("*", "Systole"),
    21: ("D", "Diastole"),
    22: ('"', "Comment"),
    23: ("=", "Measurement"),
    24: ("p", "P wave peak"),
    25: ("B", "Bundle branch block beat"),
    26: ("^", "Pacer spike"),
    27: ("t", "T wave peak"),
    28: ("+", "Rhythm change"),
    29: ("u", "U wave peak"),
    30: ("?", "Learning"),
    31: ("!", "Ventricular flutter wave"),
    32: ("[", "Ventricular flutter begins"),
    33: ("]", "Ventricular flutter ends"),
    34: ("e", "Atrial escape beat"),
    35: ("n", "Supraventricular escape beat"),
    36: ("@", "Link"),
    37: ("x", "Blocked P wave"),
    38: ("f", "Paced fusion beat"),
    39: ("(", "Wave begins"),
    40: (")", "Wave ends"),
    41: ("r", "R-on-T premature ventricular beat"),
}
SYMBOL_MEANINGS = dict(WFDB_LABELS.values())


def own_meaning(symbol: str, defined: str) -> str:
    """What a file's definition of a label says beyond the symbol and the standard table."""
    meaning = defined or symbol
    return "" if meaning.lower() == SYMBOL_MEANINGS.get(symbol, symbol).lower() else meaning


def _with_lead(name: str, code: int) -> str:
    lead = code & 0x7F
    return f"{name} in {ECG_LEADS.get(lead, f'lead {lead}')}" if lead else name


def code_name(kind: str, code: int) -> str | None:
    """What Part 2 calls `code` in an annotation of this kind, or None if it has no such code."""
    if kind == "measurement":
        if name := LEAD_MEASUREMENTS.get(code & 0xFF80):
            return _with_lead(name, code)
        return GLOBAL_MEASUREMENTS.get(code)
    if code in MARKS:
        return f"Mark {code - MARKS.start}"
    if point := FIDUCIAL_POINTS.get(code & 0xFF80):
        return _with_lead(point[0], code)
    if kind == "event" and code in INTERPRETATIONS:
        return f"Interpretation {code & ~3}{_QUERIES[code & 3]}"
    return CONDITIONS.get(code)


def nearest_symbol(kind: str, code: int) -> str:
    """The WFDB mnemonic closest to an MFER code; empty where only a comment will do."""
    if kind == "measurement":
        return "="
    if code in (NOISE, ELECTRODE_OFF):
        return "~"
    return FIDUCIAL_POINTS.get(code & 0xFF80, ("", ""))[1]
