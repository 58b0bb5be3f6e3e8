"""The table of outside readers, by the names that formats know them by."""

from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.formats.interface import Format
from mfertool.interop.csv_judge import CsvJudge
from mfertool.interop.judge import Judge
from mfertool.interop.pydicom_judge import PydicomJudge
from mfertool.interop.pyedflib_judge import PyedflibJudge
from mfertool.interop.wfdb_judge import WfdbJudge
from mfertool.model.recording import Recording

JUDGES: dict[str | None, Judge] = {
    "wfdb": WfdbJudge(),
    "pyedflib": PyedflibJudge(),
    "pydicom": PydicomJudge(),
    "csv": CsvJudge(),
}


def ask_judge(judged: Format, path: Path, recording: Recording, findings: Findings) -> None:
    """Add a finding if the format's outside reader cannot open the file."""
    judge = judged.writing.judge if judged.writing else None
    claims = judged.codec.claims(path, recording, findings) if judged.codec.claims else None
    if claims and (problem := JUDGES[judge].objection(path, claims)):
        findings.add(claims.rule, 0, f"{judge} {problem}")
