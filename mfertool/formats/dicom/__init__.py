"""DICOM waveform objects: any is read, and the three ECG classes are written.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.codec.storage import SourceFile
from mfertool.formats.interface import Codec, Format, Output, Writer, Writing


def _recognize(file: SourceFile, head: bytes) -> str | None:
    from mfertool.formats.dicom import elements

    return elements.recognize(file, head)


def _load() -> Codec:
    from mfertool.formats.dicom import dump, reader, rules

    return Codec(
        reader.read,
        dump.dump,
        rules_in(rules),
        check_samples=reader.check_samples,
        regions=reader.regions,
    )


def _load_writer() -> Writer:
    from mfertool.formats.dicom import classes, writer

    return Writer(writer.write, holds=classes.holds, fits_in_one=classes.fits_in_one)


FORMAT = Format(
    name="DICOM",
    called=("a DICOM waveform",),
    recognize=_recognize,
    load=_load,
    has_signature=True,
    dump_name_width=44,
    writing=Writing(
        outputs={"dicom": Output("dicom", ".dcm")},
        extensions={".dcm": "dicom"},
        load=_load_writer,
        streams="finished",
        judge="pydicom",
        parts="by default",
    ),
)
