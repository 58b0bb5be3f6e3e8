import warnings
from fractions import Fraction

import numpy as np
import pyedflib
import pytest
import wfdb
from ecgdatakit import FileParser

import mfertool
from tests.helpers import (
    CORPUS,
    FIXTURES,
    NAN,
    RESTING_ECGS,
    assert_values,
    channel,
    needs_corpus,
    recording,
    run,
    run_json,
    segmented,
    stored,
)

TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def limb_leads(one, two):
    """From the potentials of the right arm, left arm and foot."""
    right, left, foot = 0, np.asarray(one, float), np.asarray(two, float)
    return {
        "I": left - right,
        "II": foot - right,
        "III": foot - left,
        "aVR": right - (left + foot) / 2,
        "aVL": left - (right + foot) / 2,
        "aVF": foot - (right + left) / 2,
    }


@pytest.mark.parametrize("pair", [("I", "II"), ("I", "III"), ("II", "III")])
def test_any_two_leads_give_the_rest(pair):
    truth = limb_leads([1, -7, 300], [4, 2, -11])
    found = mfertool.derive_leads(recording(*(channel(name, truth[name], "i2") for name in pair)))
    assert {t.label: t.physical().tolist() for t in found.channels} == {
        n: v.tolist() for n, v in truth.items()
    }
    assert [t.label for t in found.channels if not t.first.derived] == list(pair)


@pytest.mark.parametrize("name", ["x.mwf", "x.hea", "x.bdf"])
def test_nothing_overflows(name, tmp_path):
    one, two = [32767, -32768, 0], [-32768, 32767, 1]
    mfertool.write(
        recording(channel("I", one, "i2", unit="mV"), channel("II", two, "i2", unit="mV")),
        tmp_path / name,
        derive=True,
        verify=True,
    )
    found = mfertool.open(tmp_path / name)
    for lead, values in limb_leads(one, two).items():
        assert_values(found.channel(lead).physical(), values * (1000 if name == "x.mwf" else 1))
    assert found.channel("aVL").first.derived


def test_sources_may_differ_in_step_baseline_unit_and_missing_samples():
    one = channel("I", [10, 9, 30], step=4.88, baseline=3, missing=9)
    two = channel("II", [5, 6, 7], step=Fraction(1, 200), baseline=-2, unit="mV")
    found = mfertool.derive_leads(recording(one, two))
    assert_values(
        found.channel("aVF").physical(), limb_leads([34.16, NAN, 131.76], [35, 40, 45])["aVF"]
    )


def test_round_keeps_the_step_goes_half_to_even_and_says_so(tmp_path):
    made = recording(channel("I", [1, 3, -1, -3, 5], step=5), channel("II", [0] * 5, step=5))
    result = mfertool.write(made, tmp_path / "x.mwf", derive=True, round=True)
    found = mfertool.open(tmp_path / "x.mwf")
    assert (stored(found, "aVR"), found.channel("aVR").resolution) == ([0, -2, 0, 2, -2], 5)
    assert (result.lossless, any("half to even" in note for note in result.notes)) == (False, True)


def test_recorded_leads_stay_unless_replaced_and_the_order_is_standard():
    made = recording(
        channel("Resp", [0]),
        channel("V1", [0]),
        channel("III", [9]),
        channel("II", [5]),
        channel("I", [1]),
    )
    kept, replaced = mfertool.derive_leads(made), mfertool.derive_leads(made, replace=True)
    assert [track.label for track in kept.channels] == [*TWELVE[:7], "Resp"]
    assert (stored(kept, "III"), stored(replaced, "III")) == ([9], [4])


def test_minus_avr_is_never_stored():
    found = mfertool.derive_leads(
        recording(channel("I", [2]), channel("II", [4]), channel("-aVR", [3]))
    )
    assert ([t.label for t in found.channels], found.channel("aVR").physical().tolist()) == (
        TWELVE[:6],
        [-3],
    )


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        (recording(channel("I", [1]), channel("MLII", [1])), "two of the leads.*I, MLII.*--lead"),
        (recording(channel("I", [1]), channel("II", [1], rate=50)), "I at 100 Hz, II at 50 Hz"),
        (
            segmented((0, channel("I", [1])), (1, channel("II", [1]))),
            "not recorded at the same time.*I, II",
        ),
    ],
)
def test_what_cannot_be_derived_names_the_leads_found(made, cause):
    with pytest.raises(mfertool.DataError, match=cause):
        mfertool.derive_leads(made)


def test_leads_in_frames_that_only_overlap():
    made = segmented((0, channel("I", [1, 2], rate=1)), (1, channel("II", [5, 6], rate=1)))
    assert stored(mfertool.derive_leads(made), "III") == [None, 3]


def test_a_named_source_a_skew_and_a_representative_beat(tmp_path):
    pair = (channel("I", [1], skew_ns=40), channel("MLII", [5]))
    made = recording(*pair, parts=(recording(*pair, waveform_class=9),))
    result = mfertool.write(made, tmp_path / "x.mwf", derive=True, leads={"II": "MLII"})
    assert [stored(mfertool.open(path), "III") for path in result.outputs] == [[4], [4]]
    assert "skew of up to 40 ns" in result.warnings[0]


def test_check_fails_past_its_tolerance_and_writes_nothing(tmp_path):
    mfertool.write(
        recording(
            channel("I", [1, 1], step=5),
            channel("II", [5, 5], step=5),
            channel("III", [4, 7], step=5),
        ),
        tmp_path / "x.mwf",
    )
    (row,) = run_json("derive-leads", tmp_path / "x.mwf", "--check")
    assert (row["passed"], row["leads"][0]["largest"], row["leads"][0]["time"]) == (False, 15, 0.01)
    assert run("derive-leads", tmp_path / "x.mwf", "--check").exit_code == 1
    assert run("derive-leads", tmp_path / "x.mwf", "--check", "--tolerance", 3).exit_code == 0
    assert "nothing to check" in run("derive-leads", FIXTURES / "resting-ecg.mwf", "--check").stderr
    assert len(list(tmp_path.iterdir())) == 1


@needs_corpus
def test_a_real_twelve_lead_record_passes_the_check():
    (row,) = run_json("derive-leads", CORPUS / "wfdb" / "s0010_re", "--check")
    assert (row["passed"], len(row["leads"]), max(lead["steps"] for lead in row["leads"])) == (
        True,
        4,
        2,
    )


def microvolts_by_other_readers(path):
    if path.suffix == ".hea":
        found = wfdb.rdrecord(path.with_suffix(""))
        return dict(zip(found.sig_name, found.p_signal.T * 1000, strict=True))
    if path.suffix == ".edf":
        with pyedflib.EdfReader(str(path)) as reader:
            return {
                label[4:]: reader.readSignal(n) for n, label in enumerate(reader.getSignalLabels())
            }
    with warnings.catch_warnings(action="ignore"):
        return {lead.label: lead.samples * 1000 for lead in FileParser().parse(path).leads}


@pytest.mark.parametrize(
    "source",
    [
        FIXTURES / "resting-ecg.mwf",
        *(pytest.param(CORPUS / "mfer" / n, marks=needs_corpus) for n in RESTING_ECGS),
    ],
)
@pytest.mark.parametrize("name", ["x.mwf", "x.hea", "x.edf"])
def test_resting_ecgs_give_twelve_leads_as_other_readers_see_them(source, name, tmp_path):
    assert run("derive-leads", source, tmp_path / name).exit_code == 0
    before, after = map(microvolts_by_other_readers, (source, tmp_path / name))
    assert list(after) == TWELVE
    for lead, values in (before | limb_leads(before["I"], before["II"])).items():
        np.testing.assert_allclose(after[lead], values, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("fault", "options", "passed"),
    [("", (), True), ("", ("--tolerance", 2), False), ("swapped", (), False), ("spike", (), False)],
)
def test_the_check_allows_for_a_device_step_coarser_than_the_stored(
    fault, options, passed, tmp_path
):
    a, b = np.random.default_rng(1).integers(-300, 300, (2, 200))
    steps = [a, b, b - a, -(a + b) // 2, (2 * a - b) // 2, (2 * b - a) // 2]
    values = [np.rint(each * 4.88).astype(int) for each in steps]
    values[5][7] += 60 * (fault == "spike")
    labels = ["I", "II", "III", *(["aVL", "aVR"] if fault == "swapped" else ["aVR", "aVL"]), "aVF"]
    mfertool.write(recording(*map(channel, labels, values)), tmp_path / "x.hea")
    assert run("derive-leads", tmp_path / "x.hea", "--check", *options).exit_code == (not passed)
