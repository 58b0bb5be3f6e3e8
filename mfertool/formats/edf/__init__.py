"""EDF, EDF+, BDF and BDF+: a header of fixed fields, then records of samples and annotations.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.formats.edf import sniff
from mfertool.formats.interface import Codec, Format, Output


def _load() -> Codec:
    from mfertool.formats.edf import calibration, dump, reader, regions, rules, writer

    return Codec(
        read=reader.read,
        dump=dump.dump,
        write=writer.write,
        rules=rules_in(rules),
        check_samples=reader.check_samples,
        holds=calibration.holds,
        regions=regions.regions,
        claims=reader.claims,
    )


FORMAT = Format(
    outputs={"edf": Output("edf", ".edf"), "bdf": Output("bdf", ".bdf")},
    extensions={".edf": "edf", ".bdf": "bdf"},
    expected=sniff.SUFFIXES,
    recognize=sniff.recognize,
    load=_load,
    has_signature=True,
    streams="finished",
    judge="pyedflib",
    events_alone=True,
    takes_annotators=True,
)
