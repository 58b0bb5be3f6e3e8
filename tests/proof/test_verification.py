"""Damage each field of each format's output before it is read back: verification must fail."""

import datetime as dt
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from mfertool import Annotation, Patient
from mfertool.conversion.stages import Conversion
from mfertool.interop.judges import JUDGES
from tests.helpers import channel, recording, run, run_json, segmented

LEAD = channel("II", [1111, 2, 9, 4] * 125, "i2", rate=250, step=5, missing=9)
FIELDS = {
    "start": dt.datetime(2020, 1, 2, 3, 4, 5, 250000),
    "patient": Patient("ID77", "Name", "F", dt.date(1950, 6, 7)),
    "device": "Maker",
    "annotations": (
        Annotation(Fraction(1, 5), symbol="V"),
        Annotation(Fraction(1), Fraction(1, 2), "cough"),
    ),
}
PLAIN, GAPPED = recording(LEAD, **FIELDS), segmented((0, LEAD), (600, LEAD), **FIELDS)
TEXTS = {
    "patient ID": (b"ID77", b"ID78"),
    "name": (b"Name", b"Nome"),
    "device": (b"Maker", b"Baker"),
}
WORDS = {"annotation text": (b"cough", b"rough")}
LITTLE = {
    "sample": (b"\x57\x04", b"\x58\x04"),
    "missing sample": (b"\x02\0\0\x80", b"\x02\0\1\x80"),
}
# By file: what is replaced by what.
DAMAGE = {
    "x.mwf": TEXTS
    | WORDS
    | {
        "sample": (b"\x04\x57", b"\x04\x58"),
        "null value": (b"\x12\x02\0\x09", b"\x12\x02\0\x08"),
        "rate": (b"\x01\xfd\0\x04", b"\x01\xfd\0\x05"),
        "step": (b"\0\xfa\0\x05", b"\0\xfa\0\x06"),
        "unit": (b"\0\xfa\0\x05", b"\1\xfa\0\x05"),
        "lead": (b"\x09\1\2", b"\x09\1\x08"),
        "start": (b"\x85\x0b", b"\xc5\x0b"),
        "fraction": (b"\x05\0\xfa\0\0", b"\x05\0\0\0\0"),
        "birth date": (b"\x07\x9e\x06", b"\x07\x9f\x06"),
        "sex": (b"\x84\1\2", b"\x84\1\1"),
        "annotation time": (b"\0\0\0\x32", b"\0\0\0\x33"),
        "duration": (b"\0\0\0\x7d", b"\0\0\0\x7e"),
    },
    "x.edf": TEXTS
    | WORDS
    | {
        "sample": LITTLE["sample"],
        "unit": (b"uV      ", b"mV      "),
        "label": (b"ECG II ", b"ECG V6 "),
        "limit": (b"-163840", b"-163940"),
        "start": (b"03.04.05", b"03.04.06"),
        "date": (b"02-JAN-2020", b"X          "),
        "fraction": (b"+0.25\x14\x14", b"+0.00\x14\x14"),
        "record time": (b"+1.25\x14\x14", b"+1.35\x14\x14"),
        "birth date": (b"JUN-1950", b"JUL-1950"),
        "annotation time": (b"+0.45\x14", b"+0.46\x14"),
        "duration": (b"\x150.5\x14", b"\x150.6\x14"),
        "missing mark": (b'"missing":0', b'"missing":7'),
    },
    "x.hea": TEXTS
    | {
        "unit": (b"/mV", b"/uV"),
        "gain": (b"200(0)", b"201(0)"),
        "baseline": (b"200(0)", b"200(1)"),
        "rate": (b" 250 ", b" 251 "),
        "length": (b" 500 ", b" 499 "),
        "label": (b" II\n", b" V6\n"),
        "start": (b" 03:04:05.25 02/01/2020", b""),
        "fraction": (b"05.25", b"05"),
        "initial value": (b" 1111 ", b" 1112 "),
        "checksum": (b" 0 II", b"1 0 II"),
    },
    "x.dat": LITTLE,
    "x.atr": WORDS
    | {
        "resolution": (b": 250", b": 251"),
        "time": (b"\x32\x14", b"\x33\x14"),
        "symbol": (b"\x32\x14", b"\x32\x04"),
    },
    "x_layout.hea": {"gain": (b"200(0)", b"100(0)"), "label": (b" II\n", b" V6\n")},
    "x_seg0002.hea": {"gain": (b"200(0)", b"100(0)"), "checksum": (b" 0 II", b"1 0 II")},
    "x.dcm": TEXTS
    | WORDS
    | LITTLE
    | {
        "unit": (b"uV", b"mV"),
        "step": (b"DS\2\x005 ", b"DS\2\x006 "),
        "rate": (b"250 ", b"251 "),
        "lead": (b"2:2 ", b"2:8 "),
        "start": (b"20200102030405", b"20200102030406"),
        "fraction": (b"05.25", b"05.26"),
        "padding": (b"OW\0\0\2\0\0\0\0\x80", b"OW\0\0\2\0\0\0\1\x80"),
        "birth date": (b"19500607", b"19500608"),
        "beat": (b"10:8336", b"10:8208"),
        "annotation time": (b"UL\4\0\x33", b"UL\4\0\x34"),
    },
    "x.csv": {
        "sample": (b",5555", b",5560"),
        "missing sample": (b"0.008,\n", b"0.008,0\n"),
        "time": (b"0.012,", b"0.016,"),
        "unit": (b"(uV)", b"(mV)"),
        "label": (b"II", b"V6"),
    },
}


def damaged(monkeypatch, name, change):
    prove = Conversion._prove

    def damage_and_prove(self, written, staging, original):
        before = (path := staging.path(name)).read_bytes()
        after = change(before)
        assert after != before
        path.write_bytes(after)
        prove(self, written, staging, original)

    monkeypatch.setattr(Conversion, "_prove", damage_and_prove)


@pytest.mark.parametrize(
    ("name", "field"), [(name, field) for name in DAMAGE for field in DAMAGE[name]]
)
def test_each_field(name, field, tmp_path, monkeypatch):
    made, dest = GAPPED if "_" in name else PLAIN, re.sub(r"(_\w+)?\.(dat|atr|hea)", ".hea", name)
    assert mfertool.write(made, tmp_path / "sound" / dest, verify=True).verified
    damaged(monkeypatch, name, lambda data: data.replace(*DAMAGE[name][field]))
    with pytest.raises(mfertool.DataError, match="failed verification"):
        mfertool.write(made, tmp_path / "damaged" / dest, verify=True)
    assert not (tmp_path / "damaged").exists()


def test_a_record_time_in_a_large_edf_file(tmp_path, monkeypatch):
    made = recording(channel("II", np.zeros(9_000_000, "i2"), rate=1000))
    damaged(monkeypatch, "x.edf", lambda data: data.replace(b"+8900\x14\x14", b"+8901\x14\x14"))
    with pytest.raises(mfertool.DataError, match="failed verification"):
        mfertool.write(made, tmp_path / "x.edf", verify=True)


def test_a_pointer_in_mfer(tmp_path, monkeypatch):
    damaged(
        monkeypatch,
        "x.mwf",
        lambda data: data.replace((150_000).to_bytes(4), (150_001).to_bytes(4)),
    )
    with pytest.raises(mfertool.DataError, match="failed verification"):
        mfertool.write(GAPPED, tmp_path / "x.mwf", verify=True)


@pytest.mark.parametrize(
    "change", [{"device": "Other"}, {"patient": Patient()}, {"annotations": ()}], ids=str
)
def test_compare_sees_the_same_only_with_all(change):
    other = replace(PLAIN, **change)
    assert [
        mfertool.compare(PLAIN, other, all=everything).equal for everything in (False, True)
    ] == [True, False]


def test_compare_never_pairs_two_leads_by_position():
    assert not mfertool.compare(recording(channel("II", [1])), recording(channel("V6", [1]))).equal


def test_two_folders_are_compared_recording_by_recording(tmp_path):
    for name in ("a.mwf", "sub/b.mwf"):
        mfertool.write(PLAIN, tmp_path / "in" / name)
    run("convert", tmp_path / "in", tmp_path / "out", "--to", "edf")
    assert run("compare", tmp_path / "in", tmp_path / "out", "--all").exit_code == 0
    mfertool.write(GAPPED, tmp_path / "in/a.mwf", force=True)
    assert [row["equal"] for row in run_json("compare", tmp_path / "in", tmp_path / "out")] == [
        False,
        True,
    ]


def test_a_wrong_sample_in_a_further_part(tmp_path, monkeypatch):
    beat = recording(channel("II", [2222, 3], "i2", rate=250, step=5), waveform_class=9)
    made = recording(LEAD, parts=(beat,))
    assert mfertool.write(made, tmp_path / "sound.mwf", parts="keep", verify=True).verified
    damaged(monkeypatch, "x.mwf", lambda data: data.replace((2222).to_bytes(2), (2223).to_bytes(2)))
    with pytest.raises(mfertool.DataError, match="failed verification"):
        mfertool.write(made, tmp_path / "x.mwf", parts="keep", verify=True)


@pytest.mark.parametrize("name", ["x.hea", "x.edf"])
@pytest.mark.parametrize("field", ["times", "texts"])
def test_an_annotation_that_only_the_library_misses(name, field, tmp_path, monkeypatch):
    judge = type(JUDGES["wfdb" if name == "x.hea" else "pyedflib"])
    marks = judge.marks

    def misread(*arguments):
        found = marks(*arguments)
        wrong = {"times": found.times + 0.1, "texts": [""] * len(found.texts)}
        return found._replace(**{field: wrong[field]})

    monkeypatch.setattr(judge, "marks", misread)
    with pytest.raises(mfertool.DataError, match="annotation at"):
        mfertool.write(PLAIN, tmp_path / name, verify=True)


def test_a_gain_that_is_slightly_off(tmp_path, monkeypatch):
    """The largest sample is then a tenth of a step off."""
    damaged(monkeypatch, "x.hea", lambda data: data.replace(b" 200", b" 200.02"))
    with pytest.raises(mfertool.DataError, match="failed verification"):
        mfertool.write(PLAIN, tmp_path / "x.hea", verify=True)
