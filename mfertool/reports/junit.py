"""Validation reports as JUnit XML: one test case for each file."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

from mfertool.base.text import printable
from mfertool.disk.guard import Guard
from mfertool.disk.temporary import spool
from mfertool.reports.validation import Report

_OPENING = b'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="mfertool">\n'


class JUnitReport:
    """Cases wait in a temporary file, since the counts come first and files may be millions."""

    def __init__(self, path: Path, guard: Guard) -> None:
        self._path, self._tests, self._failures = path, 0, 0
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_OPENING)) == _OPENING:  # CI runs again and again
                    guard = replace(guard, force=True)
        guard.check_side_file(path)
        self._guard, self._cases = guard, spool()

    def add(self, report: Report) -> None:
        self._guard.reading(Path(report.path)).check_movable(self._path)
        case = ElementTree.Element(
            "testcase", classname=report.format or "unknown", name=printable(report.path)
        )
        lines = [printable(f"{f.severity}: {f} [{f.code}; {f.clause}]") for f in report.findings]
        if not report.valid:
            worst = min(
                report.findings, key=lambda f: ("error", "warning", "note").index(f.severity)
            )
            failure = ElementTree.SubElement(
                case, "failure", type=worst.code, message=printable(str(worst))
            )
            failure.text = "\n".join(lines)
        elif lines:
            ElementTree.SubElement(case, "system-out").text = "\n".join(lines)
        self._cases.write(ElementTree.tostring(case, "unicode").encode() + b"\n")
        self._tests += 1
        self._failures += not report.valid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._cases:
            if kind is None:
                self._write()

    def _write(self) -> None:
        counts = f'tests="{self._tests}" failures="{self._failures}" errors="0" skipped="0"'
        self._cases.seek(0)
        with self._guard.writing(self._path) as file:
            file.write(_OPENING + f'<testsuite name="validate" {counts}>\n'.encode())
            shutil.copyfileobj(self._cases, file)
            file.write(b"</testsuite>\n</testsuites>\n")
