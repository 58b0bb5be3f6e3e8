"""ISHNE Holter 1.0, read only: a fixed header, interleaved samples, and beats in NAME.ann.

Others use `FORMAT` alone.
"""

from mfertool.formats.interface import Codec, Files, Format
from mfertool.formats.ishne import sniff


def _load() -> Codec:
    from mfertool.formats.ishne import beats, dump, reader, rules

    return Codec(
        read=reader.read,
        dump=dump.dump,
        rules=rules.ALL,
        regions=reader.regions,
        read_annotations=beats.read_annotations,
    )


FORMAT = Format(
    name="ISHNE",
    recognize=sniff.recognize,
    load=_load,
    resembles=sniff.resembles,
    has_signature=True,
    dump_name_width=24,
    files=Files(belongs=sniff.belongs),
)
