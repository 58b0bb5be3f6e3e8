"""MFER (ISO 22077): elements, the definitions in force, and the frames that they describe.

Others use `FORMAT` alone.
"""

from mfertool.base.findings import rules_in
from mfertool.formats.interface import Codec, Format, Output
from mfertool.formats.mfer import rules, sniff


def _load() -> Codec:
    from mfertool.formats.mfer import conformance, dump, reader, regions, writer

    return Codec(
        read=reader.read,
        dump=dump.dump,
        write=writer.write,
        rules=rules_in(rules),
        regions=regions.regions,
        conformance=conformance.conformance_statement,
    )


FORMAT = Format(
    outputs={"mfer": Output("mfer", ".mwf")},
    extensions={".mwf": "mfer", ".mfer": "mfer"},
    expected=sniff.SUFFIXES,
    recognize=sniff.recognize,
    load=_load,
    resembles=sniff.resembles,
    streams="finished",
    parts="on request",
    dump_name_width=12,
)
