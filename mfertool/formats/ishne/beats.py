"""NAME.ann: a letter for each beat, with the samples since the one before."""

import datetime as dt
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from mfertool.base.findings import FaultError, Findings
from mfertool.base.ratios import Ratios
from mfertool.codec.cart import Cart
from mfertool.codec.cart_marks import CALIBRATION
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.ishne import rules, sniff
from mfertool.formats.ishne.header import OFFSETS, SIZE, Header
from mfertool.model.annotation import Annotation
from mfertool.model.annotation_table import AnnotationTable
from mfertool.model.recording import Recording

_RECORD = np.dtype([("label", "<u2"), ("interval", "<u2")])
_SYMBOLS = {"N": "N", "V": "V", "S": "S", "P": "/", "B": "B", "U": "Q", "X": "|"}
_ONLY_TIME = ord("!")


def _pattern(label: int) -> Annotation:
    """The low byte is the letter, and the other is the maker's to use."""
    letter, second = chr(label & 255), label >> 8
    known = letter in _SYMBOLS or letter == "C"
    return Annotation(
        text="" if known else f"ISHNE label {letter!a}",
        code=CALIBRATION if letter == "C" else 0,
        symbol=_SYMBOLS.get(letter, ""),
        subtype=second - 256 * (second > 127),
    )


def _differences(header: Header, recording: Recording) -> Iterator[str]:
    """The fields that both state, and that suggest the beats are of another recording."""
    if len({header.text("patient ID"), recording.patient.id} - {""}) > 1:
        yield "patient ID"
    if isinstance(start := recording.start, dt.datetime):
        date, time = (start.day, start.month, start.year), (start.hour, start.minute, start.second)
        for name, own in (("start date", date), ("start time", time)):
            if (stated := header.values(name)) != own and min(stated) >= 0 and any(stated):
                yield name


def read_annotations(
    path: Path, recording: Recording, options: ReadOptions, findings: Findings
) -> Recording | None:
    """None for a file of another kind."""
    cart = Cart(file := SourceFile(path), rules.COMMON, options, findings)
    if file.peek(0, len(sniff.BEATS_MARK)) != sniff.BEATS_MARK:
        return None
    nothing = Recording((), recording.start, files=(path,), findings=findings)
    try:
        header = Header(cart)
        start = SIZE + max(0, header.number("free text size")) + 4
        rates = [Fraction(header.number("rate")), *(track.rate for track in recording.channels)]
        if not (rate := next((rate for rate in rates if rate > 0), None)) or start > file.size:
            raise FaultError(rules.LENGTH, 0, "the file states no rate, or ends before its beats")
    except FaultError as fault:
        fault.file = path.name
        fault.report(findings)
        return nothing
    count, rest = divmod(file.size - start, _RECORD.itemsize)
    if rest:
        findings.add(rules.LENGTH, file.size - rest, "the file ends within a beat", file=path.name)
    for name in _differences(header, recording):
        message = f"the beats have another {name} than the recording; --annotators none omits them"
        findings.add(rules.COMMON.assumed, OFFSETS[name], message, file=path.name)
    records = file.read(start, count * _RECORD.itemsize).view(_RECORD)
    first = int.from_bytes(file.peek(start - 4, 4), "little")
    real = records["label"] & 255 != _ONLY_TIME
    samples = (records["interval"].cumsum(dtype=np.int64) + first)[real]
    labels, which = np.unique(records["label"][real], return_inverse=True)
    times = Ratios(samples, np.ones_like(samples)).scaled(1 / rate)
    patterns = [_pattern(label) for label in labels.tolist()]
    return nothing.changed(annotations=AnnotationTable(times, which.astype(np.int32), patterns))
