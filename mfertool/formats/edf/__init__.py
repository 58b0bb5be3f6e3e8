"""EDF, EDF+, BDF and BDF+: a header of fixed fields, then records of samples and annotations.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.formats.edf import sniff
from mfertool.formats.interface import Codec, Files, Format, Output, Writer, Writing


def _load() -> Codec:
    from mfertool.formats.edf import dump, reader, regions, rules

    return Codec(
        read=reader.read,
        dump=dump.dump,
        rules=rules_in(rules),
        check_samples=reader.check_samples,
        regions=regions.regions,
        claims=reader.claims,
    )


def _load_writer() -> Writer:
    from mfertool.formats.edf import calibration, writer

    return Writer(writer.write, holds=calibration.holds)


FORMAT = Format(
    name="EDF",
    called=("EDF", "BDF"),
    expected=sniff.SUFFIXES,
    recognize=sniff.recognize,
    load=_load,
    has_signature=True,
    files=Files(takes_annotators=True),
    writing=Writing(
        outputs={"edf": Output("edf", ".edf"), "bdf": Output("bdf", ".bdf")},
        extensions={".edf": "edf", ".bdf": "bdf"},
        load=_load_writer,
        streams="finished",
        judge="pyedflib",
        events_alone=True,
    ),
)
