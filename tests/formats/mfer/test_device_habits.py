"""What electrocardiographs and monitors write, beyond the letter of the standard."""

import datetime as dt

import pydicom
import pytest

import mfertool
from mfertool.codec import carry
from tests.helpers import (
    PREAMBLE,
    att,
    channel,
    joined,
    mfer,
    recording,
    run,
    run_json,
    save,
    tlv,
    wav,
)

LEAD_II = ("0B 04 00 00 01 F4", "09 01 02")
SECOND = mfer(*LEAD_II, wav(*range(500)), "80")


@pytest.mark.parametrize(
    ("rest", "lossless"),
    [(SECOND, False), (bytes(9000) + SECOND[34:], False), (b"\x55", True), (b"\xff" * 5000, True)],
    ids=["a file", "padding and frames", "a byte", "padding"],
)
def test_what_follows_the_end(rest, lossless, tmp_path):
    source = save(tmp_path / "in", "x.mwf", SECOND + rest)
    (alone,) = run_json("convert", source, tmp_path / "x.edf", "--verify")
    (row,) = run_json("convert", source.parent, tmp_path / "out", "--to", "edf")
    assert (alone["lossless"], row["lossless"]) == (lossless, lossless)
    assert ("a further recording" in alone["notes"][0]) != lossless


def test_units_as_a_device_spells_them(tmp_path):
    texts = {0x8001: "60^bpm", 0x8006: "30^deg.", 0xE680: "400^msec"}
    values = (
        tlv(0x42, joined(code.to_bytes(2), "FF FF FF FF", text.encode()))
        for code, text in texts.items()
    )
    source = save(tmp_path, "x.mwf", mfer(*LEAD_II, *values, wav(1, 2)))
    mfertool.convert(source, tmp_path / "x.dcm", verify=True)
    items = pydicom.dcmread(tmp_path / "x.dcm").WaveformAnnotationSequence
    found = [(each.NumericValue, each.MeasurementUnitsCodeSequence[0].CodeValue) for each in items]
    assert found == [(60, "/min"), (30, "deg"), (400, "ms")]
    mfertool.convert(tmp_path / "x.dcm", tmp_path / "back.mwf", anonymize=True)
    rows = run_json("annotations", tmp_path / "back.mwf")
    assert [(row["value"], row["unit"]) for row in rows] == [
        (60, "bpm"),
        (30, "deg."),
        (400, "msec"),
    ]


def test_filters_in_one_text_and_a_beat_with_none(tmp_path):
    text = tlv(0x11, b"LPF=150 DEF=ON BEF=60^Hum filter HPF=0.05")
    source = save(
        tmp_path,
        "x.mwf",
        mfer(*LEAD_II, text, wav(1, 2), "08 01 09", tlv(0x11, b"No Filter"), wav(3)),
    )
    mfertool.convert(source, tmp_path / "x.dcm", verify=True)
    rhythm, beat = (
        g.ChannelDefinitionSequence[0] for g in pydicom.dcmread(tmp_path / "x.dcm").WaveformSequence
    )
    names = ("FilterLowFrequency", "FilterHighFrequency", "NotchFilterFrequency")
    assert [[each.get(name) for name in names] for each in (rhythm, beat)] == [
        [0.05, 150, 60],
        [None] * 3,
    ]
    for anonymize in (False, True):
        mfertool.convert(source, tmp_path / "x.edf", anonymize=anonymize, force=True, verify=True)
        assert b"LP:150Hz N:60Hz HP:0.05Hz " in (tmp_path / "x.edf").read_bytes()
        assert mfertool.open(tmp_path / "x_beat.edf").channels[0].first.filters == ()


def test_another_format_s_no_filter_is_no_reset(tmp_path):
    made = recording(channel("II", [1], filters=("No filter",)))
    assert mfertool.write(made, tmp_path / "x.mwf", verify=True).verified


@pytest.mark.parametrize("tag", [0x41, 0x15])
@pytest.mark.parametrize("code", ["00 00", "FF FF"])
def test_a_text_with_no_time_stays_in_every_window(tag, code, tmp_path):
    marks = (
        tlv(tag, joined(code, start.to_bytes(4), bytes(4), b"Sinus rhythm"))
        for start in (9, 0, 400)
    )
    source = save(tmp_path, "x.mwf", mfer(*LEAD_II, *marks, wav(*range(500))))
    mfertool.convert(source, tmp_path / "y.mwf", start=0.5, verify=True)
    assert [row["time"] for row in run_json("annotations", tmp_path / "y.mwf")] == [None, 0.3]


def test_our_own_instant_at_0_stays_one(tmp_path):
    made = recording(channel("II", [1]), annotations=[mfertool.Annotation(0, text="go")])
    mfertool.write(made, tmp_path / "x.mwf")
    assert mfertool.open(tmp_path / "x.mwf").annotations[0].time == 0


def test_a_window_names_its_clock_time_unless_that_is_hidden(tmp_path):
    made = recording(channel("II", [1] * 24, rate=1 / 3600), start=dt.datetime(2020, 1, 2, 9))
    assert (
        "2020-01-02 22:00:00" in mfertool.write(made, tmp_path / "x.mwf", start="13:00:00").notes[0]
    )
    assert "2020" not in str(
        mfertool.write(made, tmp_path / "y.mwf", start="13:00:00", anonymize=True).notes
    )
    assert "from the start" in " ".join(run("convert", "--help").stdout.split())


def test_a_unit_that_an_earlier_release_carried_keeps_its_step(tmp_path):
    note = carry.attach("", {"channel definition": True, "unit": "milliV"})
    source = save(
        tmp_path, "x.mwf", joined(PREAMBLE, "05 01 01", att(0, tlv(0x16, note.encode())), wav(7))
    )
    (track,) = mfertool.open(source).channels
    assert (track.unit, track.physical().tolist()) == ("milliV", [7])
