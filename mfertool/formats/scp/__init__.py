"""SCP-ECG (EN 1064) 1.0 to 2.x, read only: numbered sections, with Huffman-coded samples.

Others use `FORMAT` alone.
"""

from mfertool.formats.interface import Codec, Format
from mfertool.formats.scp import sniff


def _load() -> Codec:
    from mfertool.formats.scp import dump, reader, rules

    return Codec(read=reader.read, dump=dump.dump, rules=rules.ALL)


FORMAT = Format(
    name="SCP-ECG",
    recognize=sniff.recognize,
    load=_load,
    resembles=sniff.resembles,
    has_signature=True,
    dump_name_width=28,
)
