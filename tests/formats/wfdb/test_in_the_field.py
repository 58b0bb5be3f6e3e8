"""Records as archives have them, and what the two WFDB libraries need of ours."""

import datetime as dt
import struct
from fractions import Fraction

import edfio
import pytest
import wfdb

import mfertool
from mfertool import Annotation
from tests.helpers import (
    NAN,
    assert_values,
    channel,
    codes,
    contents,
    names_in,
    recording,
    run,
    run_json,
    save,
    segmented,
    shorts,
    stored,
)

LINE = "r.dat 16 1000 16 0"
BEATS = struct.pack("<3H", 1 << 10 | 5, 5 << 10 | 10, 1 << 10 | 10)


def record(folder, first="r 1 10 30", line=LINE, **options):
    save(folder, "r.dat", shorts(*range(30)))
    return mfertool.open(save(folder, "r.hea", f"{first}\n{line}\n"), **options)


@pytest.mark.parametrize(
    ("text", "start", "warning"),
    [
        ("08:15:00 2011", dt.time(8, 15), "date cannot be read"),
        ("1:2:3 08/05/14", dt.time(1, 2, 3), "year is ambiguous"),
        ("1:2:3 31/02/2014", dt.time(1, 2, 3), "does not exist"),
        ("10:61:00 1/2/2014", dt.datetime(2014, 2, 1), "Midnight is taken"),
        ("24:10:00 04/03/2021", dt.datetime(2021, 3, 5, 0, 10), "carry into the date"),
        ("49:00:00 28/2/2021", dt.datetime(2021, 3, 2, 1), "carry into the date"),
        ("23:59:60 1/2/2014", dt.datetime(2014, 2, 2), "carry"),
        ("09:30", dt.time(0, 9, 30), "minutes and seconds"),
        ("# second visit", None, ""),
        ("1:2:3 1/2/2014 # second visit", dt.datetime(2014, 2, 1, 1, 2, 3), ""),
    ],
)
def test_a_start_never_blocks_the_samples(text, start, warning, tmp_path):
    found = record(tmp_path, f"r 1 10 30 {text}", f"{LINE} 0 435 0 lead #2")
    assert (found.start, stored(found, "lead #2"), len(found.warnings)) == (
        start,
        list(range(30)),
        bool(warning),
    )
    assert warning in "".join(found.warnings)
    assert [a.text for a in found.annotations] == ["second visit"] * ("#" in text)


@pytest.mark.parametrize(("content", "symbols"), [(b"", ""), (BEATS, "NVN")])
def test_an_annotation_file_with_no_end_mark_only_warns(content, symbols, tmp_path):
    save(tmp_path, "r.atr", content)
    found = record(tmp_path)
    assert [(a.time, a.symbol) for a in found.annotations] == list(
        zip((0.5, 1.5, 2.5), symbols, strict=False)
    )
    assert "end mark" in found.warnings[0]
    assert not mfertool.validate(tmp_path / "r.hea").valid


@pytest.mark.parametrize("rest", [b"\5", b"\0\xec\0\0", b"\0\xec\0\0\1\0", b"\4\xfcab"])
def test_one_that_stops_inside_an_annotation_is_an_error(rest, tmp_path):
    save(tmp_path, "r.atr", BEATS + rest)
    with pytest.raises(mfertool.DataError, match="truncated"):
        record(tmp_path)


def test_names_in_another_case_are_found_and_restored(tmp_path):
    files = {
        "R.HEA": f"r 1 10 2\n{LINE}\n".encode(),
        "R.DAT": shorts(1, 2),
        "R.ATR": BEATS + bytes(2),
    }
    for name, content in files.items():
        save(tmp_path / "in", name, content)
    found = mfertool.open(tmp_path / "in/R")
    assert (stored(found), [a.annotator for a in found.annotations]) == ([1, 2], [""] * 3)
    rows = run_json("convert", tmp_path / "in", tmp_path / "out", "--to", "edf", "--reversible")
    assert [row["status"] for row in rows] == ["converted"]
    run("restore", tmp_path / "out", tmp_path / "back")
    assert contents(tmp_path / "back") == files
    if len(names_in(save(tmp_path / "in", "r.Dat", shorts(3, 4)).parent)) == 4:
        assert "wfdb-missing-file" in codes(tmp_path / "in/R.HEA")
        with pytest.raises(mfertool.DataError, match="is missing"):
            mfertool.open(tmp_path / "in/R")


@pytest.mark.parametrize(("skew", "first"), [(4, 4), (3, 4), (2, 2)])
def test_skew_counts_samples(skew, first, tmp_path):
    found = record(tmp_path, "r 1 5 15", f"r.dat 16x2:{skew} 1")
    assert_values(found.channels[0].physical(), [*range(first, 30), *[NAN] * first])
    assert "wfdb for Python" in found.warnings[0]


def test_frames_past_the_length_are_a_loss_that_salvage_avoids(tmp_path):
    assert stored(record(tmp_path, "r 1 10 20", salvage=True)) == list(range(30))
    assert not mfertool.convert(tmp_path / "r.hea", tmp_path / "x.edf").lossless


def test_the_converters_resolution_and_zero_are_kept(tmp_path):
    record(tmp_path, line="r.dat 16 200 11 1024")
    mfertool.convert(tmp_path / "r.hea", tmp_path / "x.hea", to="wfdb-flac", verify=True)
    found = wfdb.rdheader(str(tmp_path / "x"))
    assert (found.adc_res, found.adc_zero, found.baseline) == ([11], [1024], [1024])


@pytest.mark.parametrize("to", ["wfdb", "wfdb-24", "wfdb-32", "wfdb-524"])
def test_no_sample_is_what_the_c_library_takes_for_missing(to, tmp_path):
    values = [-32768, -1, 0, 1, 32767]
    mfertool.write(recording(channel("A", values, "i2")), tmp_path / "x.hea", to=to, verify=True)
    found = wfdb.rdrecord(str(tmp_path / "x"), physical=False)
    assert -32768 not in found.d_signal
    assert_values(found.dac()[:, 0] * 1000, values)


def test_a_note_says_where_there_is_no_room_to_shift(tmp_path):
    made = recording(channel("A", [1 - 2**23, -32768, 2**23 - 1]))
    assert "no room to shift" in mfertool.write(made, tmp_path / "x.hea", verify=True).notes[0]
    mfertool.write(recording(channel("A", [-40000, 40000])), tmp_path / "y.hea")
    assert wfdb.rdheader(str(tmp_path / "y")).baseline == [0]


def test_segment_names_stay_short_and_apart(tmp_path):
    made = segmented((0, channel("A", [1])), (600, channel("A", [2])))
    for last in "ab":
        mfertool.write(made, tmp_path / f"{'x' * 44}{last}.hea", verify=True)
    assert max(len(path.stem) for path in tmp_path.iterdir()) == 50
    assert len(names_in(tmp_path)) == 12


@pytest.mark.parametrize(("steps", "gain"), [((2, 5), 1000), (("4.88", "4.881231"), None)])
def test_the_layouts_gain_holds_every_segment_or_a_note_says_so(steps, gain, tmp_path):
    made = segmented(*((n, channel("A", [30000], step=Fraction(s))) for n, s in enumerate(steps)))
    notes = mfertool.write(made, tmp_path / "x.hea", gaps="keep", verify=True).notes
    assert ("no one gain" in "".join(notes)) == (gain is None)
    assert gain in (None, wfdb.rdheader(str(tmp_path / "x_layout")).adc_gain[0])


@pytest.mark.parametrize(("time", "noted"), [("0.01", False), ("0.005", True)])
def test_a_note_says_when_ticks_are_not_samples(time, noted, tmp_path):
    made = recording(channel("A", [1, 2]), annotations=(Annotation(Fraction(time), symbol="N"),))
    assert ("not samples" in "".join(mfertool.write(made, tmp_path / "x.hea").notes)) == noted


@pytest.mark.parametrize("name", ["x.hea", "x.edf"])
def test_labels_and_units_beyond_ascii(name, tmp_path):
    wanted = [("心電図", "°"), ("呼吸", "l / min"), ("C", "‰")]
    made = recording(*(channel(label, [1], unit=unit) for label, unit in wanted))
    notes = " ".join(mfertool.write(made, tmp_path / name, verify=True).notes)
    if name == "x.hea":
        header = wfdb.rdheader(str(tmp_path / "x"))
        seen = list(zip(header.sig_name, header.units, strict=True))
    else:
        seen = [(s.label, s.physical_dimension) for s in edfio.read_edf(tmp_path / name).signals]
    assert seen[:2] == [("ch1", "deg"), ("ch2", "L/min")]
    assert ["心電図 as ch1, 呼吸 as ch2" in notes, "see ‰ of C as" in notes] == [True, True]
    assert [track.label for track in mfertool.open(tmp_path / name).channels] == [
        "心電図",
        "呼吸",
        "C",
    ]


def test_annotations_go_to_wfdb_and_back_in_memory():
    marks = (
        Annotation(Fraction(0), text="安静"),
        Annotation(Fraction(1, 100), symbol="V", channel="B"),
        Annotation(Fraction(3, 200), Fraction(2), text="x" * 600),
    )
    made = recording(channel("A", [1, 2]), channel("B", [1, 2]), annotations=marks)
    theirs, (labels,) = mfertool.to_wfdb(made, annotations=True)
    assert (labels.symbol[1], labels.sample[1] / labels.fs, labels.chan[1]) == ("V", 0.01, 1)
    assert mfertool.from_wfdb(theirs, labels).annotations == marks


def test_a_lone_annotation_file_is_placed_by_its_own_header(tmp_path):
    record(tmp_path, "r 1 10 30 1:00:00")
    save(tmp_path, "other.hea", "other 0 20 0 1:00:01\n")
    for name, times in (("other.qrs", [1.25, 1.75, 2.25]), ("lone.atr", [0.5, 1.5, 2.5])):
        marks = save(tmp_path, name, BEATS + bytes(2))
        mfertool.convert(tmp_path / "r.hea", tmp_path / "x.edf", annotations=[marks], force=True)
        assert [
            a.onset
            for a in edfio.read_edf(tmp_path / "x.edf").annotations
            if not a.text.startswith("@mf1")
        ] == times
