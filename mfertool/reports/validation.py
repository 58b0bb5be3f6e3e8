"""Every finding about a file, with the libraries' verdicts on WFDB and EDF."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from mfertool.base import findings as general
from mfertool.base.errors import MfertoolError
from mfertool.base.findings import Finding, FindingJson, Rule, rules_in
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import identify, locate, scan
from mfertool.formats.table import FORMATS
from mfertool.interop.judges import ask_judge


class ReportJson(TypedDict):
    path: str
    format: str | None
    valid: bool
    findings: list[FindingJson]


@dataclass
class Report:
    path: str
    format: str | None
    valid: bool
    findings: list[Finding]

    def as_json(self) -> ReportJson:
        found = [finding.as_json() for finding in self.findings]
        return {"path": self.path, "format": self.format, "valid": self.valid, "findings": found}


def all_rules() -> list[Rule]:
    own = (rule for each in FORMATS for rule in each.codec.rules)
    return list(dict.fromkeys([*rules_in(general), *own]))  # the formats of XML share some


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
        if recording is not None and findings.blocked is None and source.format:
            ask_judge(source.format, path, recording, findings)
    except MfertoolError as error:
        return unreadable(str(path), error)
    # A file that is no recording is never valid, whatever is ignored.
    kept = [f for f in findings.items if f.code not in ignore or f.rule is general.NOT_A_RECORDING]
    kept.sort(key=lambda finding: (finding.file or "", finding.offset or 0))
    failing = ("error", "warning") if strict else ("error",)
    return Report(str(path), source.family, all(f.severity not in failing for f in kept), kept)
