import datetime as dt
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb

import mfertool
from mfertool import Annotation
from tests.helpers import (
    CORPUS,
    NAN,
    annotation_signal,
    assert_values,
    channel,
    codes,
    edf,
    edf_plus,
    edf_signal,
    needs_corpus,
    recording,
    run,
    run_json,
    save,
    segmented,
    stored,
)

pytestmark = pytest.mark.filterwarnings("ignore:Different values in startdate")
CORPUS_FILES = sorted((CORPUS / "edf").glob("*"))


def opened(folder, data, **options):
    return mfertool.open(save(folder, "in.edf", data), **options)


def written(folder, made, name="out.edf", **options):
    result = mfertool.write(made, folder / name, verify=True, **options)
    assert mfertool.validate(folder / name, strict=True).valid
    return (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(folder / name), result


def test_a_written_file_has_the_bytes_of_the_specification(tmp_path):
    made = recording(
        channel("II", [1, -2], "i2", rate=2, step=5, filters=("HPF=0.05", "BEF=50")),
        start=dt.datetime(2020, 1, 2, 3, 4, 5),
        patient=mfertool.Patient("A_1", "Test Subject", "F", dt.date(2000, 7, 21)),
        annotations=(Annotation(Fraction(1, 2), Fraction(2), "hi"),),
    )
    mfertool.write(made, tmp_path / "x.edf")
    signal = edf_signal(
        "ECG II", "uV", (-163840, 163835, -32768, 32767), filters="HP:0.05Hz N:50Hz"
    )
    lists = b"+0\x14\x14\0+0.5\x152\x14hi\x14\0"
    header = {"patient": "A_1 F 21-JUL-2000 Test_Subject", "reserved": "EDF+C"}
    assert (tmp_path / "x.edf").read_bytes() == edf(
        [signal, annotation_signal(8)], [[1, -2, lists]], **header
    )


def test_a_comma_is_a_decimal_point(tmp_path):
    found = opened(tmp_path, edf([edf_signal(limits=("-3,2", "3,2", -32, 32))], [[10, -32]]))
    assert_values(found.channels[0].physical(), [1, -3.2])


def test_the_micro_sign_is_never_lost(tmp_path):
    mfertool.write(opened(tmp_path, edf([edf_signal(unit=b"\xb5V")], [[1, 2]])), tmp_path / "w")
    found = wfdb.rdrecord(tmp_path / "w")
    assert (found.units, found.p_signal[:, 0].tolist()) == (["mV"], [0.001, 0.002])


def test_repeated_labels_are_both_kept_and_ambiguous_to_select(tmp_path):
    found = opened(tmp_path, edf([edf_signal("T8-P8")] * 2, [[1, 2, 3, 4]]))
    assert (stored(found, 0), stored(found, 1)) == ([1, 2], [3, 4])
    result = run("convert", found.files[0], tmp_path / "x.mwf", "--channels", "T8-P8")
    assert (result.exit_code, "ambiguous: channels 1 and 2" in result.stderr) == (2, True)


@pytest.mark.parametrize("name", ["x.mwf", "x.hea", "x.edf", "x.bdf"])
def test_an_inverted_signal_keeps_its_physical_values(name, tmp_path):
    found = opened(tmp_path, edf([edf_signal(limits=(100, -100, -100, 100))], [[5, -7]]))
    mfertool.write(found, tmp_path / name, verify=True)
    assert_values(mfertool.open(tmp_path / name).channels[0].physical(), [-5, 7])


def test_a_record_count_of_minus_one_is_taken_from_the_size(tmp_path):
    assert stored(opened(tmp_path, edf([edf_signal()], [[1, 2], [3, 4]], count=-1))) == [1, 2, 3, 4]


def test_a_file_that_ends_inside_a_record(tmp_path):
    data = edf([edf_signal()], [[1, 2], [3, 4]])[:-1]
    with pytest.raises(mfertool.DataError, match="has 519 bytes; expected 520"):
        opened(tmp_path, data)
    assert stored(opened(tmp_path, data, salvage=True)) == [1, 2]


def test_bytes_after_the_last_record_get_a_warning(tmp_path):
    (warning,) = opened(tmp_path, edf([edf_signal()], [[1, 2]]) + b"abc").warnings
    assert warning.startswith("byte 516: 3 bytes follow")


def test_a_gap_is_kept(tmp_path):
    found = opened(tmp_path, edf_plus(b"+0\x14\x14\0", b"+10\x14\x14\0", reserved="EDF+D"))
    assert stored(found) == [0, 1, *[None] * 18, 2, 3]
    mfertool.write(found, tmp_path / "x.edf")
    data = (tmp_path / "x.edf").read_bytes()
    assert (data[192:197], b"+10\x14\x14\0" in data) == (b"EDF+D", True)


def test_annotations_only(tmp_path):
    data = edf(
        [annotation_signal()], [[b"+0\x14\x14\0+3\x14W\x14\0"]], reserved="EDF+C", duration=0
    )
    path = save(tmp_path, "a.edf", data)
    assert run_json("inspect", path)[0]["annotations"][0]["text"] == "W"
    result = run("convert", path, tmp_path / "x.mwf")
    assert (result.exit_code, "no waveform" in result.stderr) == (1, True)


def test_records_of_no_duration_hold_single_samples(tmp_path):
    records = [[n, b"+%s\x14\x14\0" % onset] for n, onset in enumerate((b"0", b"0.8", b"2"))]
    found = opened(
        tmp_path,
        edf([edf_signal(count=1), annotation_signal()], records, reserved="EDF+D", duration=0),
    )
    assert (found.channels[0].rate, stored(found)) == (Fraction(5, 2), [0, None, 1, None, None, 2])


def test_several_annotation_signals_and_a_sub_second_start(tmp_path):
    record = [1, 2, b"+0.25\x14\x14a\x14\0", b"+0.75\x151.5\x14b\x14c\x14\0"]
    found = opened(
        tmp_path,
        edf([edf_signal(), annotation_signal(), annotation_signal()], [record], reserved="EDF+C"),
    )
    assert found.start == dt.datetime(2020, 1, 2, 3, 4, 5, 250000)
    assert [(a.time, a.duration, a.text) for a in found.annotations] == [
        (0, None, "a"),
        (0.5, 1.5, "b"),
        (0.5, 1.5, "c"),
    ]
    again, _ = written(tmp_path, found)
    assert (again.starttime, again.annotations[1].onset) == (dt.time(3, 4, 5, 250000), 0.5)


def test_a_placeholder_signal_keeps_its_samples_uncalibrated(tmp_path):
    found = opened(tmp_path, edf([edf_signal(limits=("", "", 0, 0))], [[1, 2]]))
    assert (stored(found), found.channels[0].first.calibrated) == ([1, 2], False)


@pytest.mark.parametrize(
    ("length", "rate"), [(300, 200), (1, 500), (7919, 250), (90, Fraction(1, 30))]
)
def test_the_length_is_kept_without_padding(length, rate, tmp_path):
    found, result = written(tmp_path, recording(channel("A", range(length), rate=rate)))
    assert (found.signals[0].digital.tolist(), result.notes) == (list(range(length)), [])
    assert found.signals[0].sampling_frequency == pytest.approx(float(rate), rel=1e-14)


def test_a_length_that_no_duration_divides_is_padded_and_marked(tmp_path):
    found, _ = written(tmp_path, recording(channel("A", range(361), rate=360)))
    assert any(
        a.text.startswith("Recording ends") and a.onset == pytest.approx(361 / 360)
        for a in found.annotations
    )
    assert stored(mfertool.open(tmp_path / "out.edf")) == list(range(361))


def test_a_flat_channel_gets_limits_from_its_calibration(tmp_path):
    found, _ = written(tmp_path, recording(channel("A", [3] * 100, step=5)))
    assert (found.signals[0].physical_min, found.signals[0].physical_max) == (-163840, 163835)


@pytest.mark.parametrize("step", ["4.88", "1.25", "0.001", "610.5", "1/3", "1/4096"])
def test_an_exact_calibration_is_found(step, tmp_path):
    found, result = written(
        tmp_path, recording(channel("A", [-2000, 1, 2000], step=Fraction(step)))
    )
    factor = {"uV": 1, "mV": 1000, "nV": 0.001}[found.signals[0].physical_dimension]
    np.testing.assert_allclose(
        found.signals[0].data * factor,
        np.array([-2000, 1, 2000]) * float(Fraction(step)),
        rtol=1e-9,
    )
    assert not result.notes


def test_missing_samples_are_the_digital_minimum_with_an_annotation_for_each_run(tmp_path):
    found, _ = written(tmp_path, recording(channel("A", [1, 9, 9, -32768, 9], rate=1, missing=9)))
    signal = found.signals[0]
    assert (signal.digital == signal.digital_min).tolist() == [False, True, True, False, True]
    assert [(a.onset, a.duration) for a in found.annotations] == [(1, 2), (4, 1)]
    assert_values(
        mfertool.open(tmp_path / "out.edf").channels[0].physical(), [1, NAN, NAN, -32768, NAN]
    )


@pytest.mark.parametrize("year", [1960, 1984, 2085, 2704])
def test_a_start_outside_1985_to_2084_keeps_its_year(year, tmp_path):
    start, path = dt.datetime(year, 2, 3, 4, 5, 6, 500000), tmp_path / "out.edf"
    result = mfertool.write(recording(channel("A", [0]), start=start), path, verify=True)
    header = path.read_bytes()
    assert (header[88:100], header[168:184]) == (b"Startdate X ", b"01.01.8504.05.06")
    assert (mfertool.open(path).start, result.verifier.split()[0]) == (start, "pyedflib")
    assert "1985 to 2084" in result.notes[0]


def test_annotations_get_the_room_that_they_need(tmp_path):
    texts = [f"event {n} " + "x" * (n % 90 + 1) for n in range(3000)] + ["心電図" * 400]
    made = recording(
        channel("A", [0] * 200), annotations=tuple(Annotation(Fraction(1), text=t) for t in texts)
    )
    found, _ = written(tmp_path, made)
    assert {a.text for a in found.annotations} >= set(texts[:-1])
    assert sorted(a.text for a in mfertool.open(tmp_path / "out.edf").annotations) == sorted(texts)
    assert not codes(tmp_path / "out.edf")
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as reader:
        pieces = [text for text in reader.readAnnotations()[2] if not text.startswith("event")]
    assert sorted("".join(pieces).replace("@mf1+", "")) == sorted(texts[-1])


def test_a_patient_never_goes_into_annotations(tmp_path):
    found, result = written(
        tmp_path, recording(channel("A", [0]), patient=mfertool.Patient("7", "名" * 40))
    )
    assert (found.patient.code, found.annotations) == ("7", ())
    assert "patient's name" in result.notes[0]


def test_changing_gains_share_a_step_or_become_signals_of_their_own(tmp_path):
    def changing(first, second):
        return segmented(
            *(
                (n, channel("A", [30000, 1], rate=2, step=step))
                for n, step in enumerate((first, second))
            )
        )

    made = segmented(
        (0, channel("A", [3, 1], rate=2, step=5)), (1, channel("A", [3, 1], rate=2, step=2.5))
    )
    assert_values(written(tmp_path, made, "a.edf")[0].signals[0].data, [15, 5, 7.5, 2.5])
    found, result = written(tmp_path, changing(7, 11), "b.edf")
    assert (len(found.signals), result.lossless) == (2, True)
    assert_values(
        mfertool.open(tmp_path / "b.edf").channel("A").physical(), [210000, 7, 330000, 11]
    )
    found, result = written(tmp_path, changing(7, 11), "c.edf", lossy=True)
    assert (len(found.signals), result.lossless) == (1, False)


@needs_corpus
@pytest.mark.parametrize("path", CORPUS_FILES, ids=lambda path: path.name)
def test_the_corpus_agrees_with_edfio(path):
    theirs, ours = (
        (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path),
        mfertool.open(path),
    )
    for signal, track in zip(theirs.signals, ours.channels, strict=True):
        assert (track.label, track.unit) == (signal.label, signal.physical_dimension)
        assert float(track.rate) == pytest.approx(signal.sampling_frequency)
        assert track.stored().compressed().tolist() == signal.digital.tolist()
        values = track.physical()
        np.testing.assert_allclose(
            values[~np.isnan(values)], signal.data, atol=float(track.resolution) * 1e-6
        )
    assert sorted(
        (round(float(a.time), 6), float(a.duration or 0), a.text) for a in ours.annotations
    ) == sorted((round(a.onset, 6), a.duration or 0, a.text) for a in theirs.annotations)


@pytest.mark.parametrize(("minimum", "values"), [(-32768, [None, 1]), (32768, [-32768, 1])])
def test_only_a_minimum_that_a_sample_can_have_marks_missing_ones(minimum, values, tmp_path):
    lists = b'+0\x14\x14\0+0\x14Missing: A @mf1{"missing":0}\x14\0'
    signals = [edf_signal(limits=(-100, 100, minimum, 100)), annotation_signal(30)]
    found = opened(tmp_path, edf(signals, [[-32768, 1, lists]], reserved="EDF+C"))
    assert stored(found) == values
    assert mfertool.write(found, tmp_path / "out.mwf", verify=True).verified
