"""Read, check and convert MFER, WFDB, EDF, DICOM and CSV. docs/python-api.md is the guide.

Names are imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mfertool.version import __version__

if TYPE_CHECKING:
    from mfertool.api import (
        compare,
        convert,
        convert_folder,
        open,
        restore,
        save_plot,
        validate,
        verify,
        write,
    )
    from mfertool.archive.verify import Verdict
    from mfertool.base.errors import DataError, MfertoolError, RefusedError, UsageError
    from mfertool.base.findings import Finding
    from mfertool.base.messages import Message
    from mfertool.conversion.options import Result
    from mfertool.interop.exchange import from_wfdb, to_wfdb
    from mfertool.model.annotation import Annotation
    from mfertool.model.channel import Channel
    from mfertool.model.recording import Patient, Recording, Segment
    from mfertool.model.track import Track
    from mfertool.proof.comparison import Comparison, Difference
    from mfertool.reports.validation import Report
    from mfertool.transforms.anonymize import anonymize
    from mfertool.transforms.check_leads import LeadCheck, check_leads
    from mfertool.transforms.derive import derive_leads
    from mfertool.transforms.select import select

__all__ = [
    "Annotation", "Channel", "Comparison", "DataError", "Difference", "Finding", "LeadCheck",
    "Message", "MfertoolError", "Patient", "Recording", "RefusedError", "Report", "Result",
    "Segment", "Track", "UsageError", "Verdict", "__version__", "anonymize", "check_leads",
    "compare", "convert", "convert_folder", "derive_leads", "from_wfdb", "open", "restore",
    "save_plot", "select", "to_wfdb", "validate", "verify", "write",
]  # fmt: skip

_HOMES = {
    "api": "compare convert convert_folder open restore save_plot validate verify write",
    "archive.verify": "Verdict",
    "model.channel": "Channel",
    "proof.comparison": "Comparison Difference",
    "base.errors": "DataError MfertoolError RefusedError UsageError",
    "base.findings": "Finding",
    "base.messages": "Message",
    "model.annotation": "Annotation",
    "model.recording": "Patient Recording Segment",
    "model.track": "Track",
    "interop.exchange": "from_wfdb to_wfdb",
    "conversion.options": "Result",
    "reports.validation": "Report",
    "transforms.anonymize": "anonymize",
    "transforms.check_leads": "LeadCheck check_leads",
    "transforms.derive": "derive_leads",
    "transforms.select": "select",
}

if not TYPE_CHECKING:  # or type checkers would accept any name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"mfertool.{home}"), name)
        raise AttributeError(f"module 'mfertool' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
