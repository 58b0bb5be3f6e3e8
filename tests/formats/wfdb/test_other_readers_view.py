"""Records as the wfdb package writes and reads them."""

import numpy as np
import pydicom
import pytest
import wfdb

import mfertool
from tests.helpers import channel, codes, recording, run, run_json, save, shorts

MEANINGS = ["left bundle branch block", "right bundle branch block"]


@pytest.fixture
def own_labels(tmp_path):
    mfertool.write(recording(channel("II", [0] * 500, rate=250)), tmp_path / "r.hea")
    labels = [(42, "l", MEANINGS[0]), (43, "r", MEANINGS[1])]
    wfdb.wrann(
        "r",
        "atr",
        np.array([125, 375, 400]),
        ["l", "r", "N"],
        custom_labels=labels,
        write_dir=str(tmp_path),
    )
    return tmp_path / "r.hea"


@pytest.mark.parametrize("name", ["x.dcm", "x.mwf", "x.edf", "x.hea"])
def test_a_file_s_own_labels_come_first(name, own_labels, tmp_path):
    mfertool.convert(own_labels, tmp_path / name, verify=True)
    for path in (own_labels, tmp_path / name):
        assert [row["name"] for row in run_json("annotations", path)] == [*MEANINGS, "Normal beat"]
    mfertool.convert(tmp_path / name, tmp_path / "back.hea")
    back = wfdb.rdann(str(tmp_path / "back"), "atr", return_label_elements=["description"])
    assert (back.description[:2], any(back.aux_note)) == (MEANINGS, False)
    mfertool.convert(own_labels, tmp_path / f"bare-{name}", anonymize=True, verify=True)
    for path in (tmp_path / name, tmp_path / f"bare-{name}"):
        assert b"R-on-T" not in path.read_bytes() and b"10:8368" not in path.read_bytes()


def test_own_labels_come_back_from_a_table_and_from_wfdb_s_objects(own_labels, tmp_path):
    run("annotations", own_labels, tmp_path / "t.csv")
    mfertool.convert(own_labels, tmp_path / "x.dcm", annotators=(), annotations=tmp_path / "t.csv")
    items = pydicom.dcmread(tmp_path / "x.dcm").WaveformAnnotationSequence
    assert [each.get("UnformattedTextValue") for each in items] == [*MEANINGS, None]
    name = str(tmp_path / "r")
    found = mfertool.from_wfdb(wfdb.rdrecord(name, physical=False), [wfdb.rdann(name, "atr")])
    assert [str(each) for each in found.annotations] == [*MEANINGS, "N"]


@pytest.mark.parametrize(("slow", "rows"), [(1, 2), (5, 10)])
def test_a_note_says_when_readers_average(slow, rows, tmp_path):
    made = recording(channel("Flow", [1] * 10, rate=5), channel("Crc", [1] * 2 * slow, rate=slow))
    notes = " ".join(mfertool.write(made, tmp_path / "x.hea").notes)
    assert wfdb.rdrecord(str(tmp_path / "x")).sig_len == rows
    words = ("average Flow", "1 Hz", "smooth_frames=False", "rdsamp -H", "--channels")
    assert [word in notes for word in words] == [slow == 1] * 5


def test_a_signal_file_is_no_annotator(tmp_path):
    save(tmp_path, "r.xyz", shorts(1, 2))
    source = save(tmp_path, "r.hea", "r 1 250 2\nr.xyz 16 200/mV\n")
    assert "r.xyz holds samples" in run("annotations", source, "--annotators", "xyz").stderr
    assert "holds samples" not in run("annotations", source).stderr


@pytest.mark.parametrize("name", ["beats/r.dat", "a\\b\\r.dat"])
def test_a_signal_file_that_lies_beside_its_header_without_its_folder(name, tmp_path):
    save(tmp_path, "r.dat", shorts(1, 2))
    found = mfertool.open(save(tmp_path, "r.hea", f"r 1 250 2\n{name} 16 200/mV\n"))
    assert (found.channels[0].stored().tolist(), "wfdb-missing-file" in found.warnings[0]) == (
        [1, 2],
        True,
    )


def test_a_derived_lead_states_a_resolution_that_holds_it(tmp_path):
    made = recording(
        channel("I", [2000, -2000], adc=(12, 0)), channel("II", [-1900, 2040], adc=(12, 0))
    )
    mfertool.write(mfertool.derive_leads(made), tmp_path / "x.hea")
    assert (codes(tmp_path / "x.hea"), wfdb.rdheader(str(tmp_path / "x")).adc_res) == (
        set(),
        [12, 12, 16, 16, 16, 16],
    )
