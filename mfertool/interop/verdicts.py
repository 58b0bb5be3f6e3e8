"""Whether wfdb and pyedflib can open a file, as findings."""

import datetime as dt
import math
from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.formats.edf import rules as edf_rules
from mfertool.formats.edf.header import EDFLIB_FIRST_YEAR, EDFLIB_SIGNALS
from mfertool.formats.wfdb import rules as wfdb_rules
from mfertool.formats.wfdb.header import parse_header
from mfertool.interop import libraries
from mfertool.model.recording import Recording


def ask_pyedflib(path: Path, recording: Recording, findings: Findings) -> None:
    with open(path, "rb") as file:
        head = file.read(256)
    early = isinstance(recording.start, dt.datetime) and recording.start.year < EDFLIB_FIRST_YEAR
    # Beyond its limits, pyedflib's refusal says nothing about the file. A wrong size it prints.
    beyond = head[195:197] == b"+D" or early or len(recording.channels) >= EDFLIB_SIGNALS
    if beyond or findings.counts[edf_rules.TRAILING_DATA.code]:
        return
    try:
        with libraries.open_with_pyedflib(path):
            pass
    except Exception as error:  # it raises all kinds
        reason = str(error).partition(": ")[2] or str(error)
        findings.add(edf_rules.LIBRARY, 0, f"pyedflib cannot open the file: {reason}")


def ask_wfdb(path: Path, recording: Recording, findings: Findings) -> None:
    if path.suffix != ".hea":
        problem: str | None = "cannot open a header that is not named .hea"
    else:
        try:
            problem = _wfdb_misreading(path, recording)
        except Exception as error:  # it raises all kinds
            problem = f"cannot open the record: {type(error).__name__}: {error}"
    if problem:
        findings.add(wfdb_rules.LIBRARY, 0, f"wfdb {problem}")


def _wfdb_misreading(path: Path, recording: Recording) -> str | None:
    import wfdb

    ours = parse_header(path, None, Findings(), named=True)
    with libraries.plain_path(path, folder_only=True) as name:
        name = name.removesuffix(".hea")
        theirs = wfdb.rdheader(name)
        if not math.isclose(theirs.fs, ours.rate, rel_tol=1e-8, abs_tol=1e-8):
            return f"reads the frequency as {theirs.fs}; expected {float(ours.rate):g}"
        for number, line in enumerate(ours.signals):
            # It must never be sent to a file that we have not checked.
            if theirs.file_name[number] != line.file:
                return f"reads the file name {line.file!r} as {theirs.file_name[number]!r}"
            gain, unit = theirs.adc_gain[number], theirs.units[number]
            if unit != line.unit or not math.isclose(gain, line.gain or 200):
                return f"reads the gain and unit {line.scale_text!r} as {gain:g}/{unit}"
        stored = all(line.format for line in ours.signals)
        if ours.signals and stored and recording.segments and theirs.sig_len:
            wfdb.rdrecord(name, sampto=1, physical=False)
    return None
