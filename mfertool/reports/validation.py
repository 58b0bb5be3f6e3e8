"""Every finding about a file, with the libraries' verdicts on WFDB and EDF."""

import datetime as dt
import math
from collections.abc import Collection
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from mfertool.core import findings as general
from mfertool.core.errors import MfertoolError, UsageError
from mfertool.core.findings import Finding, Findings, Rule, rules_in
from mfertool.core.model import Recording
from mfertool.core.reading import ReadOptions
from mfertool.formats.sources import identify, locate, scan
from mfertool.interop import libraries


@dataclass
class Report:
    path: str
    format: str | None
    valid: bool
    findings: list[Finding]

    def as_json(self) -> dict[str, object]:
        found = [finding.as_json() for finding in self.findings]
        return {"path": self.path, "format": self.format, "valid": self.valid, "findings": found}


def all_rules() -> list[Rule]:
    modules = [import_module(f"mfertool.formats.{name}.rules") for name in ("mfer", "wfdb", "edf")]
    return [rule for module in (general, *modules) for rule in rules_in(vars(module).values())]


def check_codes(codes: Collection[str]) -> None:
    if unknown := sorted(set(codes) - {rule.code for rule in all_rules()}):
        raise UsageError(f"{unknown[0]!r} is no rule. validate --list-rules shows them all.")


def unreadable(path: str, error: MfertoolError) -> Report:
    message = str(error).removeprefix(f"{path}: ")
    return Report(
        path, None, False, [Finding(general.UNREADABLE, None, message, general.UNREADABLE.clause)]
    )


def validate_file(
    path: Path, options: ReadOptions, *, strict: bool = False, ignore: Collection[str] = ()
) -> Report:
    path = locate(path)
    try:
        source = identify(path)
        recording, findings = scan(source, options, every_sample=True)
        if recording is not None and findings.blocked is None and source.format != "mfer":
            (_ask_wfdb if source.format == "wfdb" else _ask_pyedflib)(path, recording, findings)
    except MfertoolError as error:
        return unreadable(str(path), error)
    # A file that is no recording is never valid, whatever is ignored.
    kept = [f for f in findings.items if f.code not in ignore or f.rule is general.NOT_A_RECORDING]
    kept.sort(key=lambda finding: (finding.file or "", finding.offset or 0))
    failing = ("error", "warning") if strict else ("error",)
    return Report(str(path), source.format, all(f.severity not in failing for f in kept), kept)


def _ask_pyedflib(path: Path, recording: Recording, findings: Findings) -> None:
    from mfertool.formats.edf import rules

    with open(path, "rb") as file:
        head = file.read(256)
    early = isinstance(recording.start, dt.datetime) and recording.start.year < 1970
    # Beyond its limits, pyedflib's refusal says nothing about the file. A wrong size it prints.
    beyond = head[195:197] == b"+D" or early or len(recording.channels) >= 640
    if beyond or findings.counts[rules.TRAILING_DATA.code]:
        return
    try:
        with libraries.open_with_pyedflib(path):
            pass
    except Exception as error:  # it raises all kinds
        reason = str(error).partition(": ")[2] or str(error)
        findings.add(rules.LIBRARY, 0, f"pyedflib cannot open the file: {reason}")


def _ask_wfdb(path: Path, recording: Recording, findings: Findings) -> None:
    from mfertool.formats.wfdb import rules

    if path.suffix != ".hea":
        problem: str | None = "cannot open a header that is not named .hea"
    else:
        try:
            problem = _wfdb_misreading(path, recording)
        except Exception as error:  # it raises all kinds
            problem = f"cannot open the record: {type(error).__name__}: {error}"
    if problem:
        findings.add(rules.LIBRARY, 0, f"wfdb {problem}")


def _wfdb_misreading(path: Path, recording: Recording) -> str | None:
    import wfdb

    from mfertool.formats.wfdb.header import parse_header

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
