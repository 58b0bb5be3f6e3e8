"""Whether a format's outside reader can open a file, as a finding."""

import math
from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.codec.reading import Claims
from mfertool.formats.interface import Format
from mfertool.interop import libraries
from mfertool.model.recording import Recording


def ask_judge(judged: Format, path: Path, recording: Recording, findings: Findings) -> None:
    state = judged.codec.claims
    claims = state(path, recording, findings) if state else None
    if claims and (problem := _OBJECTIONS[judged.judge or ""](path, claims)):
        findings.add(claims.rule, 0, f"{judged.judge} {problem}")


def _ask_pyedflib(path: Path, claims: Claims) -> str | None:
    try:
        with libraries.open_with_pyedflib(path):
            return None
    except Exception as error:  # it raises all kinds
        return f"cannot open the file: {str(error).partition(': ')[2] or error}"


def _ask_wfdb(path: Path, claims: Claims) -> str | None:
    if path.suffix != ".hea":
        return "cannot open a header that is not named .hea"
    try:
        return _wfdb_misreading(path, claims)
    except Exception as error:  # it raises all kinds
        return f"cannot open the record: {type(error).__name__}: {error}"


def _wfdb_misreading(path: Path, claims: Claims) -> str | None:
    import wfdb

    with libraries.plain_path(path, folder_only=True) as name:
        name = name.removesuffix(".hea")
        theirs = wfdb.rdheader(name)
        if not math.isclose(theirs.fs, claims.rate, rel_tol=1e-8, abs_tol=1e-8):
            return f"reads the frequency as {theirs.fs}; expected {claims.rate:g}"
        for number, signal in enumerate(claims.signals):
            # It must never be sent to a file that we have not checked.
            if theirs.file_name[number] != signal.file:
                return f"reads the file name {signal.file!r} as {theirs.file_name[number]!r}"
            gain, unit = theirs.adc_gain[number], theirs.units[number]
            if unit != signal.unit or not math.isclose(gain, signal.gain):
                return f"reads the gain and unit {signal.text!r} as {gain:g}/{unit}"
        if claims.has_samples and theirs.sig_len:
            wfdb.rdrecord(name, sampto=1, physical=False)
    return None


_OBJECTIONS = {"wfdb": _ask_wfdb, "pyedflib": _ask_pyedflib}
