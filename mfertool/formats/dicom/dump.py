"""Every element of a DICOM file, sequences and their items nested."""

import contextlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from mfertool.base.findings import FaultError, Findings
from mfertool.base.limits import MAX_NESTING
from mfertool.base.text import counted
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.formats.dicom import reader
from mfertool.formats.dicom.attributes import Attributes, keyword_of, library, open_object
from mfertool.formats.dicom.elements import WAVEFORM_DATA, Element
from mfertool.formats.dicom.groups import read_group

_BINARY = {"US": "u2", "SS": "i2", "UL": "u4", "SL": "i4", "FL": "f4", "FD": "f8"}
_SHOWN = 16


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    reader.read(path, options, findings)
    with contextlib.suppress(FaultError):  # reading the file has reported it
        top = open_object(SourceFile(path), options.encoding, Findings())
        yield from _rows(top, chain(top.framing.meta, top.elements.values()), 0, samples)


def _vr(element: Element) -> str:
    with contextlib.suppress(KeyError):
        if element.vr in ("", "UN"):
            return str(library().datadict.dictionary_VR(element.tag))
    return element.vr or "UN"


def _rows(
    owner: Attributes, elements: Iterable[Element], depth: int, samples: int
) -> Iterator[DumpRow]:
    for element in elements:
        size, vr, name = element.stop - element.start, _vr(element), keyword_of(element.tag)
        raw = owner.framing.at(element.start, min(size, 8 * _SHOWN))
        row = DumpRow(element.offset, depth, name, size, raw[:_SHOWN], None, "")
        if element.tag == WAVEFORM_DATA:
            with contextlib.suppress(ValueError):
                channels = read_group(owner, Findings(), salvage=False).channels
                row = samples_row(
                    element.offset,
                    size,
                    row.raw,
                    name,
                    [(c.label, c.samples) for c in channels],
                    samples,
                )
            yield row._replace(depth=depth)
        elif vr == "SQ" and depth < MAX_NESTING:
            yield row._replace(raw=b"")
            for number, item in enumerate(owner.items_of(element), 1):
                yield DumpRow(item.offset, depth + 1, "Item", 0, b"", number, str(number))
                yield from _rows(item, item.elements.values(), depth + 2, samples)
        elif code := _BINARY.get(vr[:2]):
            dtype = np.dtype(("<" if element.tag >> 16 == 2 else owner.framing.order) + code)
            values = np.frombuffer(raw, dtype, min(_SHOWN, len(raw) // dtype.itemsize)).tolist()
            more = " .." if size > len(values) * dtype.itemsize else ""
            yield row._replace(value=values, meaning=" ".join(map(str, values)) + more)
        elif vr[0] == "O" or vr in ("UN", "SQ", "AT"):
            yield row._replace(meaning=counted(size, "byte"))
        else:
            text = owner.text_of(element)
            yield row._replace(value=text, meaning=text)
