import datetime as dt
import warnings
from fractions import Fraction

import numpy as np
import pytest
from ecgdatakit import FileParser

import mfertool
from mfertool.formats.mfer import planning, values
from mfertool.formats.mfer.elements import element_header
from mfertool.formats.mfer.tags import TAGS
from tests.helpers import (
    CORPUS,
    FIXTURES,
    RESTING_ECGS,
    assert_values,
    channel,
    joined,
    needs_corpus,
    recording,
    run_json,
    segmented,
    stored,
    tlv,
    wav,
)

# A value for each tag that has one, with its bytes as the standard's tables lay them out.
ENCODED = {
    0x01: (1, "01"),
    0x02: ((1, 2, 3), "01 02 03"),
    0x03: ("UTF-8", "55 54 46 2D 38"),
    0x04: (5, "00 00 00 05"),
    0x05: (8, "00 00 00 08"),
    0x06: (10000, "00 00 27 10"),
    0x07: (-2, "FF FF FF FE"),
    0x08: (values.Coded(1), "01"),
    0x09: (values.Coded(129, "A"), "00 81 41"),
    0x0A: (4, "04"),
    0x0B: (values.Scaled(1, -3, 1), "01 FD 00 01"),
    0x0C: (values.Scaled(0, -9, 1000), "00 F7 03 E8"),
    0x0D: (values.SampleValue(b"\xff\xfe", "big"), "FF FE"),
    0x0E: (values.Blob(3, b"\xab", 16), "00 03 00 00 00 10 AB"),
    0x0F: ((4, 3), "04 00 03"),
    0x11: ("A", "41"),
    0x12: (values.SampleValue(b"\x80\x00", "big"), "80 00"),
    0x15: (values.Timed(0xFE05), "FE 05"),
    0x16: ("A", "41"),
    0x17: ("A^B", "41 5E 42"),
    0x40: ("MFR A", "4D 46 52 20 41" + " 20" * 27),
    0x41: (values.Timed(1, 2, 65536, "A"), "00 01 00 00 00 02 00 01 00 00 41"),
    0x42: (values.Timed(0x8001, -1, None, "8"), "80 01 FF FF FF FF 38"),
    0x43: (500, "01 F4"),
    0x44: (values.Timed(1, 4, 5, "", (2, 3)), "00 01 00 02 00 03 00 00 00 04 00 00 00 05"),
    0x45: (values.Coded(1, "A"), "01 41"),
    0x46: (values.Blob(2, b"\xab"), "02 AB"),
    0x81: ("A", "41"),
    0x82: ("A", "41"),
    0x83: ((23, 1, 2000, 7, 21), "17 00 01 07 D0 07 15"),
    0x84: (2, "02"),
    0x85: ((2024, 5, 17, 9, 30, 1, 2, 3), "07 E8 05 11 09 1E 01 00 02 00 03"),
    0x86: ("A", "41"),
    0x87: ("1.2", "31 2E 32"),
    0x88: (((0x1E, 258),), "1E 00 00 00 01 02"),
}


def test_all_40_tags_decode_and_encode():
    assert len(TAGS) == 40
    assert set(TAGS) - set(ENCODED) == {0x00, 0x1E, 0x3F, 0x67, 0x80}  # these only give structure
    for tag, (value, text) in ENCODED.items():
        assert values.encode(tag, value, "big") == joined(text)
        assert values.decode(tag, joined(text), "big", bytes.decode) == value


def test_long_lengths_and_channel_numbers():
    assert element_header(0x3F, 300, 130) == joined("3F 81 02 82 01 2C")


@pytest.mark.parametrize(
    ("order", "flag", "one", "two", "data"),
    [
        ("big", "00", "00000001", "00000002", "0001 FFFE"),
        ("little", "01", "01000000", "02000000", "0100 FEFF"),
    ],
)
def test_a_plain_file_spells_out_every_default(tmp_path, order, flag, one, two, data):
    mfertool.write(
        recording(channel("II", [1, -2], "i2", rate=500, step=5)),
        tmp_path / "x.mwf",
        byte_order=order,
    )
    rate, step = ("0002", "0005") if order == "big" else ("0200", "0500")
    sampling = f"0B04 01FD{rate} 0C04 00FA{step}"
    assert (tmp_path / "x.mwf").read_bytes() == joined(
        tlv(0x40, b"MFR Waveform                 mf2"),
        f"0101{flag}",
        tlv(0x03, b"ANSI X3.4"),
        f"080100 0A0100 {sampling} 0404{two} 0504{one} 0604{one}",
        f"3F0018 090102 0A0100 0404{two} {sampling}",
        f"1E84 00000004 {data} 8000",
    )


@pytest.mark.parametrize(
    "source",
    [
        FIXTURES / "resting-ecg.mwf",
        *(pytest.param(CORPUS / "mfer" / n, marks=needs_corpus) for n in RESTING_ECGS),
    ],
)
@pytest.mark.parametrize("via", ["a.mwf", "a.edf", "a.hea"])
def test_ecgdatakit_reads_the_same_values(source, via, tmp_path):
    mfertool.convert(source, tmp_path / via)
    mfertool.convert(tmp_path / via, tmp_path / "b.mwf")
    with warnings.catch_warnings(action="ignore"):
        before, after = (FileParser().parse(path).leads for path in (source, tmp_path / "b.mwf"))
    assert [(x.label, x.sampling_rate) for x in after] == [
        (x.label, x.sampling_rate) for x in before
    ]
    for old, new in zip(before, after, strict=True):
        assert_values(new.samples, old.samples)


def test_a_baseline_is_folded_in_and_the_type_widened_if_need_be(tmp_path):
    made = recording(
        channel("A", [32767, 0], "i2", baseline=-10), channel("B", [-32768, 5], "i2", step=-1)
    )
    mfertool.write(made, tmp_path / "x.mwf")
    found = mfertool.open(tmp_path / "x.mwf")
    assert (stored(found, 0), stored(found, 1)) == ([32777, 10], [32768, -5])
    assert "MWF_OFF" not in {row["name"] for row in run_json("dump", tmp_path / "x.mwf")}


def test_an_offset_is_written_when_the_baseline_cannot_be_folded(tmp_path):
    mfertool.write(
        recording(channel("A", [-(2**31), 2**31 - 1], "i4", baseline=7)), tmp_path / "x.mwf"
    )
    assert joined("0D 04 FF FF FF F9") in (tmp_path / "x.mwf").read_bytes()
    assert_values(
        mfertool.open(tmp_path / "x.mwf").channels[0].physical(), [-(2**31) - 7, 2**31 - 8]
    )


def test_frames_split_before_a_length_would_overflow(tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "MAX_FRAME_BYTES", 700)
    made = recording(channel("A", range(1000), "i2"), channel("B", range(460), "i2", rate=50))
    mfertool.write(made, tmp_path / "x.mwf", verify=True)
    lengths = [
        row["length"] for row in run_json("dump", tmp_path / "x.mwf") if row["name"] == "MWF_WAV"
    ]
    assert lengths == [600, 600, 600, 600, 520]


@pytest.mark.parametrize("start", [40 * 86400, Fraction("3456000.1234567")])
def test_a_pointer_never_overflows(tmp_path, start):
    late = mfertool.Annotation(start + Fraction(1, 1000), text="late")
    made = segmented(
        (0, channel("A", [1], rate=1000)),
        (start, channel("A", [2, 3], rate=1000)),
        annotations=(late,),
    )
    mfertool.write(made, tmp_path / "x.mwf")
    found = mfertool.open(tmp_path / "x.mwf")
    assert ([s.start for s in found.segments], found.annotations) == ([0, start], (late,))


def test_long_recordings_get_blocks_of_a_second(tmp_path):
    mfertool.write(recording(channel("A", np.zeros(2_000_000), "i2", rate=250)), tmp_path / "x.mwf")
    rows = {row["name"]: row["value"] for row in run_json("dump", tmp_path / "x.mwf")}
    assert (rows["MWF_BLK"], rows["MWF_SEQ"]) == (250, 8000)


def test_private_tags_stay_but_a_signature_goes(read_mfer, tmp_path):
    source = read_mfer(
        "01 01 01", "C1 02 01 02", "10 01 07", tlv(0x86, b"hi"), "46 02 01 AB", wav(1)
    )
    result = mfertool.write(source, tmp_path / "x.mwf", byte_order="big")
    assert mfertool.open(tmp_path / "x.mwf").opaque == source.opaque[:3]
    assert "MWF_SIG was left out" in result.notes[0]
    assert "C1h, 10h, 86h, 46h" in mfertool.write(source, tmp_path / "x.edf").notes[0]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("x.mwf", b"\x07\xd0\x07\x15"), ("x.edf", b"21-JUL-2000"), ("x.hea", b"2000-07-21")],
)
def test_a_july_birth_date_is_in_july_in_every_output(tmp_path, name, expected):
    mfertool.convert(FIXTURES / "resting-ecg.mwf", tmp_path / name)
    assert expected in (tmp_path / name).read_bytes()
    assert mfertool.open(tmp_path / name).patient.birth_date == dt.date(2000, 7, 21)


def test_an_element_outside_its_range_is_not_copied(read_mfer, tmp_path):
    result = mfertool.write(read_mfer("45 02 66 41", "0F 01 09", wav(1)), tmp_path / "x.mwf")
    assert sum("was left out" in note for note in result.notes) == 2
    assert mfertool.validate(tmp_path / "x.mwf", strict=True).valid
