"""Where a recording's side files lie, and what the folders of an SS-MIX2 storage say of it.

Every conversion asks this, so it opens no file.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import system_error

_MARKS = {"0": "deleted", "2": "replaced"}


class Content(NamedTuple):
    """The folder of one document, as in ID/DAY/TYPE/ID_DAY_TYPE_KEY_STORED_DEPARTMENT_FLAG.

    `mark` is empty for a valid record. `measured` is the time of the ECG, if the key gives it.
    """

    path: str
    patient_id: str
    mark: str
    measured: str


def content_folder(path: str) -> Content | None:
    """Its name is trusted only if it begins with that of the patient's folder."""
    parts = path.split(os.sep)
    for depth in range(len(parts) - 2, max(2, len(parts) - 5), -1):
        name, patient_id = parts[depth], parts[depth - 3]
        if name[-2:] in ("_0", "_1", "_2") and name.startswith(f"{patient_id}_"):
            rest = name[len(patient_id) :]
            if patient_id and re.match(r"_(\d{8}|-)_.*_", rest):
                key = re.match(r"_[^_]+_[^_]*LJCS-\d+D[^_]*_(\d{14})\d*\.", rest)
                folder = os.sep.join(parts[: depth + 1])
                return Content(folder, patient_id, _MARKS.get(name[-1], ""), key[1] if key else "")
    return None


def side_files(path: str, content: Content | None) -> list[Path]:
    """The files that may be one: the CDA files, the latest first, then the XML file of its stem."""
    (stem, suffix), parent = os.path.splitext(path), os.path.dirname(path)
    is_attachment = parent.upper().endswith(f"_{suffix[1:].upper()}")
    folder = content.path if content else os.path.dirname(parent) if is_attachment else ""
    try:
        names = sorted(os.listdir(folder), reverse=True) if folder else []
    except OSError as error:
        raise system_error(error, folder, "read") from error
    found = [os.path.join(folder, n) for n in names if re.fullmatch(r"(?i)CDA_.*\.xml", n)]
    found += [each for each in (f"{stem}.xml", f"{stem}.XML") if os.access(each, os.F_OK)][:1]
    return [Path(each) for each in dict.fromkeys(found) if each != path and os.path.isfile(each)]
