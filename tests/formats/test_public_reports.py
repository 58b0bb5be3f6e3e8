"""Flaws that users of other readers have reported, each rebuilt from its public description."""

import pytest

import mfertool
from tests.helpers import annotation_signal, edf, edf_signal, save, shorts, stored

DATA, START = [[1, 2], [3, 4]], b"+0\x14\x14\0"
LINE = "r.dat 16 1/mV 16 0 1 10 0 II\n"


def plain(signal=None, **changes):
    return edf([signal or edf_signal()], DATA, **changes)


def plus(text, **changes):
    return edf(
        [edf_signal(), annotation_signal()],
        [[1, 2, START + text], [3, 4, b"+1\x14\x14"]],
        reserved="EDF+C",
        **changes,
    )


# The content, and whether it calls for a warning.
EDF = {
    "pyedflib 14, CHB-MIT: equal digital limits": (plain(edf_signal("-", "", (-1, 1, 0, 0))), True),
    "pyedflib 17, CHB-MIT: longer than declared": (plain() + bytes(3), True),
    "pyedflib 26: digital maximum too large": (
        plain(edf_signal(limits=(-1, 1, -32768, 32768))),
        True,
    ),
    "pyedflib 35: second 61": (plain(time="03.04.61"), True),
    "pyedflib 47: still being recorded": (plain(count=-1), True),
    "pyedflib 76, CAP: no usable physical minimum": (
        plain(edf_signal(limits=("", 1, -9, 9))),
        True,
    ),
    "pyedflib 193: an annotation signal of no samples": (
        edf([edf_signal(), annotation_signal(0)], DATA, reserved="EDF+C"),
        False,
    ),
    "pyedflib 202: a label with a control character": (plain(edf_signal(b"G1\x01\0")), False),
    "stanford-stages 29: a version beyond ASCII": (plain(version=b"0\xa0"), True),
    "MNE 6840: no extension": (plain(), False),
    "MNE 7941: a blank date": (plain(date="", recording=""), True),
    "MNE 10883, UCDDB: colons in the time": (plain(time="09:01:17"), False),
    "MNE 11135: Latin-1 annotations": (plus(b"+1\x14\xc8ve\x14"), True),
    "MNE 11602: a month in another language": (plus(b"", patient="P M 02-MAI-1951 X"), False),
    "edfio 8: EDF+C with no annotation signal": (plain(reserved="EDF+C"), False),
    "edfio 70: a wrong date in the recording field": (
        plus(b"", recording="Startdate 2020-01-02 X X X"),
        False,
    ),
}
WFDB = {
    "wfdb-python 219: not UTF-8": (b"r 1 2 4\nr.dat 16 1/\xb5V 16 0 1 10 0 II\n", True),
    "wfdb-python 231: a slash in the unit": (
        "r 1 1 2\nr.dat 16x2 5948.85369237(1)/l/min 15 0 1 10 0 CPAP Flow\n",
        False,
    ),
    "wfdb-python 307, cerebral perfusion: a year alone": (f"r 1 2 4 10:00:00 2006\n{LINE}", True),
    "wfdb-python 351, Challenge 2021: date first": (
        f"r.mat 1 2 4 05-May-2020 09:49:17\n{LINE}#Age: 71\n",
        False,
    ),
    "wfdb-python 528, PTB-XL+: folders in the names": (f"medians/r 1 2 4\nmedians/{LINE}", True),
    "physionet 84, MGH/MF: a year of three digits": (f"r 1 2 4 10:00:00 01/02/199\n{LINE}", True),
    "physionet 84, MGH/MF: a length of 0": (f"r 1 2 0\n{LINE}", False),
}


@pytest.mark.parametrize("report", [*EDF, *WFDB])
def test_the_samples_are_read_and_convert(report, tmp_path):
    content, warned = (EDF | WFDB)[report]
    save(tmp_path, "r.dat", shorts(1, 2, 3, 4))
    source = save(tmp_path, "r" if report in EDF else "r.hea", content)
    found = mfertool.open(source)
    assert (stored(found), bool(found.warnings)) == ([1, 2, 3, 4], warned)
    for name in ("x.hea", "x.edf", "x.mwf"):
        assert mfertool.convert(source, tmp_path / name, verify=True).lossless
