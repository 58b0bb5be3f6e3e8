"""DICOM waveform objects: any is read, and the three ECG classes are written.

Others use `FORMAT` alone.
"""

from typing import TYPE_CHECKING

from mfertool.base.deferred import Deferred
from mfertool.base.findings import rules_in
from mfertool.formats.interface import Codec, Format, Output

if TYPE_CHECKING:
    from mfertool.formats.dicom import elements
else:
    elements = Deferred("formats.dicom.elements")


def _load() -> Codec:
    from mfertool.formats.dicom import classes, dump, reader, rules, writer

    return Codec(
        read=reader.read,
        dump=dump.dump,
        write=writer.write,
        rules=rules_in(rules),
        holds=classes.holds,
        regions=reader.regions,
        fits_in_one=classes.fits_in_one,
    )


FORMAT = Format(
    outputs={"dicom": Output("dicom", ".dcm")},
    extensions={".dcm": "dicom"},
    expected=(),
    recognize=lambda file, head: elements.recognize(file, head),
    load=_load,
    has_signature=True,
    streams="finished",
    judge="pydicom",
    parts="by default",
    dump_name_width=44,
)
