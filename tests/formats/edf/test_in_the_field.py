"""Files as recorders and archives have them."""

import datetime as dt
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb

import mfertool
from mfertool import Annotation, Patient
from tests.helpers import (
    annotation_signal,
    channel,
    codes,
    edf,
    edf_plus,
    edf_signal,
    recording,
    run,
    run_json,
    save,
    segmented,
    stored,
)

RECORDS = [[1, 2], [3, 4], [5, 6]]


def opened(folder, content, **options):
    return mfertool.open(save(folder, "in.edf", content), **options)


def events(found):
    return [(a.time, a.duration, a.text) for a in found.annotations]


def hypnogram(**changes):
    lists = [b"+0\x14\x14\0+0\x150.5\x14W\x14\0", b"+0\x14\x14\0+0.5\x151.5\x14N1\x14\0"]
    return edf(
        [annotation_signal()], [[each] for each in lists], reserved="EDF+C", duration=0, **changes
    )


@pytest.mark.parametrize(
    ("data", "wanted", "warned"),
    [
        (b"+0\x14\x14+1.26\x14eyes open\x14", [(Fraction("1.26"), None, "eyes open")], True),
        (b"+0\x14\x14+1\x152\x14a\x14+3\x14b\x14", [(1, 2, "a"), (3, None, "b")], True),
        (b"+0\x14\x14\0+1\x14a\x14+2\x153\x14b\x14", [(1, None, "a"), (2, 3, "b")], True),
        (b"+0\x14\x14+2 mg\x14given\x14", [(0, None, "+2 mg"), (0, None, "given")], False),
        (b"+0\x14\x14\0+1\x14+2\x14dose\x14", [(1, None, "+2"), (1, None, "dose")], False),
        (b"+0\x14\x14\0+1.x\x14a\x14\0+2\x14b\x14", [(2, None, "b")], True),
    ],
)
def test_flawed_lists_never_block_the_samples(data, wanted, warned, tmp_path):
    found = opened(tmp_path, edf_plus(data))
    assert (events(found), stored(found), bool(found.warnings)) == (wanted, [0, 1], warned)
    assert mfertool.validate(tmp_path / "in.edf").valid != warned


def test_a_wfdb_annotation_file_beside_belongs_to_the_recording(tmp_path):
    source = save(
        tmp_path, "in/x.edf", edf([edf_signal(), edf_signal("B", count=1)], [[1, 2, 3]] * 3)
    )
    wfdb.wrann(
        "x", "st", np.array([1, 4]), ['"', '"'], aux_note=["W", "N1"], write_dir=str(source.parent)
    )
    marks = source.with_suffix(".st").rename(source.with_name("x.edf.st"))
    assert events(mfertool.open(source)) == [(0.5, None, "W"), (2, None, "N1")]
    assert not mfertool.open(source, annotators=[]).annotations
    rows = run_json("convert", source.parent, tmp_path / "out", "--to", "wfdb", "--reversible")
    assert [row["status"] for row in rows] == ["converted"]
    assert wfdb.rdann(str(tmp_path / "out/x"), "st").aux_note == ["W", "N1"]
    run("restore", tmp_path / "out", tmp_path / "back")
    assert (tmp_path / "back/x.edf.st").read_bytes() == marks.read_bytes()
    result = mfertool.convert(tmp_path / "out/x.hea", source, force=True)
    assert "x.edf.st is not from this conversion" in result.warnings[0]


@pytest.mark.parametrize("changes", [{"count": 0}, {"count": -1}, {"version": "20190412"}], ids=str)
def test_a_wrong_count_or_version_only_warns(changes, tmp_path):
    found = mfertool.open(save(tmp_path, "x", edf([edf_signal()], RECORDS, **changes)))
    assert (stored(found), len(found.warnings)) == ([1, 2, 3, 4, 5, 6], 1)


def test_another_version_needs_sizes_that_agree(tmp_path):
    assert codes(save(tmp_path, "x", edf([edf_signal()], RECORDS, version="7") + b"x")) == {
        "not-a-recording"
    }


def test_records_past_the_count_are_a_loss_that_salvage_avoids(tmp_path):
    assert stored(opened(tmp_path, edf([edf_signal()], RECORDS, count=2), salvage=True))[-1] == 6
    result = mfertool.convert(tmp_path / "in.edf", tmp_path / "x.hea")
    assert (result.lossless, "--salvage reads the 1 whole record" in result.warnings[0]) == (
        False,
        True,
    )


def test_an_event_log_with_a_checksum(tmp_path):
    lists = [b"+0\x14\x14\0+0\x14Start\x14", b"+0\x14\x14\0+95\x1512\x14Apnea\x14"]
    signals = [edf_signal("Crc16", count=1), annotation_signal()]
    found = opened(
        tmp_path, edf(signals, [[7, each] for each in lists], reserved="EDF+D", duration=0)
    )
    assert (found.channels, events(found)) == ([], [(0, None, "Start"), (95, 12, "Apnea")])
    assert "Crc16 has no times and is left out" in found.warnings[0]
    assert not mfertool.convert(tmp_path / "in.edf", tmp_path / "x.edf", verify=True).lossless


def test_annotations_alone_convert_where_the_format_has_room(tmp_path):
    source = save(tmp_path, "in.edf", hypnogram())
    for name in ("x.edf", "x.hea"):
        mfertool.convert(source, tmp_path / name, verify=True, reversible=True, force=True)
        mfertool.restore(tmp_path / name, tmp_path / "back.edf", force=True)
        assert (tmp_path / "back.edf").read_bytes() == source.read_bytes()
        (tmp_path / "x.restore").unlink()
    assert [tuple(a) for a in edfio.read_edf(tmp_path / "x.edf").annotations] == [
        (0, 0.5, "W"),
        (0.5, 1.5, "N1"),
    ]
    marks = wfdb.rdann(str(tmp_path / "x"), "atr")
    assert ((marks.sample / marks.fs).tolist(), wfdb.rdheader(str(tmp_path / "x")).n_sig) == (
        [0, 0.5],
        0,
    )
    mfertool.convert(source, tmp_path / "late.edf", start=1, verify=True)
    assert events(mfertool.open(tmp_path / "late.edf")) == [(0, 1, "N1")]
    for name in ("x.mwf", "x.csv"):
        with pytest.raises(mfertool.DataError, match="no waveform"):
            mfertool.convert(source, tmp_path / name)


def test_very_many_annotations_alone(tmp_path):
    many = tuple(Annotation(Fraction(n, 4), text=f"e{n}") for n in range(20_000))
    result = mfertool.write(
        mfertool.Recording((), annotations=many), tmp_path / "x.edf", verify=True
    )
    assert "annotations" in result.verified_by[f"pyedflib {pyedflib.__version__}"]
    assert not result.notes


def test_a_hypnogram_is_placed_by_the_two_starts(tmp_path):
    source = save(tmp_path, "in.edf", edf([edf_signal()], RECORDS))
    stages = save(tmp_path, "stages.edf", hypnogram(time="03.04.06"))
    assert (
        run("convert", source, tmp_path / "x.edf", "--annotations", stages, "--verify").exit_code
        == 0
    )
    assert [tuple(a) for a in edfio.read_edf(tmp_path / "x.edf").annotations] == [
        (1, 0.5, "W"),
        (1.5, 1.5, "N1"),
    ]


@pytest.mark.parametrize(
    ("time", "start"),
    [("10.20.60", (2, 10, 21)), ("23.59.61", (3, 0, 0, 1)), ("noon", (2,))],
)
def test_an_odd_start_time_keeps_the_date(time, start, tmp_path):
    found = opened(tmp_path, edf([edf_signal()], RECORDS, time=time))
    assert (found.start, len(found.warnings)) == (dt.datetime(2020, 1, *start), 1)


@pytest.mark.parametrize("to", ["edf", "wfdb-16", "wfdb-212"])
def test_a_refusal_names_the_channel_to_leave_out(to, tmp_path):
    made = recording(channel("Status", [0, 1114112], unit="", status=True), channel("A", [1, 2]))
    with pytest.raises(mfertool.RefusedError, match="--channels to leave Status out"):
        mfertool.write(made, tmp_path / "x", to=to, lossy=True)


def test_what_other_readers_see_otherwise_is_in_a_note(tmp_path):
    one = channel("a label of 25 characters.", [1] * 10, rate=10, unit="‰")
    notes = " ".join(mfertool.write(segmented((0, one), (600, one)), tmp_path / "x.edf").notes)
    for words in ("--gaps fill", "as a label of 25 ch", "‰ of a label", "is in 1 annotation"):
        assert words in notes


def test_volts_that_only_nanovolts_can_state_get_a_note(tmp_path):
    made = recording(channel("A", [-30000, 30000], step=Fraction(123, 10**12)))
    assert "MNE takes for V" in " ".join(
        mfertool.write(made, tmp_path / "x.edf", verify=True).notes
    )


@pytest.mark.parametrize("extras", ["age_50 sex_O age_days_3", "age=50 sex=O age_days=3"])
def test_both_spellings_of_our_subfields_are_read(extras, tmp_path):
    found = opened(tmp_path, edf_plus(b"+0\x14\x14", patient=f"X X X X {extras}"))
    assert found.patient == Patient(sex="O", age=50, age_days=3)
