import datetime as dt
from fractions import Fraction

import pytest

import mfertool
from tests.helpers import FIXTURES, channel, recording, run, run_json, segmented

BASE = recording(channel("II", [1, 2, 3, 4], step=5))


@pytest.mark.parametrize(
    "other",
    [
        recording(
            channel("ECG II", [12, 14, 16, 18], step=Fraction(1, 400), baseline=10, unit="mV")
        ),
        recording(channel("II", [5.0, 10.0, 15.0, 20.0, float("nan")])),
        segmented((0, channel("II", [1, 2], step=5)), ("0.02", channel("II", [15, 20]))),
    ],
)
def test_equal_by_physical_value_however_stored(other):
    assert mfertool.compare(BASE, other, tolerance=0).equal


def test_the_first_difference_the_count_and_the_largest_size():
    other = recording(channel("II", [1, 3, 9, 1], step=5, missing=9))
    (found,) = mfertool.compare(BASE, other).differences
    assert (found.channel, found.sample, found.time, found.a, found.b) == ("II", 1, 0.01, 10, 15)
    assert (found.count, found.missing, found.largest) == (3, 1, 15)
    assert mfertool.compare(BASE, other, tolerance=15).differences[0].count == 1


@pytest.mark.parametrize(
    ("other", "kind"),
    [
        (recording(channel("II", [1, 2, 3], step=5)), "samples"),
        (recording(channel("II", [1, 2, 3, 4], step=5, missing=4)), "samples"),
        (segmented((1, channel("II", [1, 2, 3, 4], step=5))), "samples"),
        (recording(channel("II", [1, 2, 3, 4], step=5, rate=200)), "rate"),
        (recording(channel("II", [1, 2, 3, 4], step=5, unit="mmHg")), "unit"),
        (recording(*BASE.segments[0].channels, channel("V1", [0])), "channel"),
    ],
)
def test_each_kind_of_difference(other, kind):
    assert [difference.kind for difference in mfertool.compare(BASE, other).differences] == [kind]


def test_a_different_start_is_a_difference():
    a, b = (recording(channel("A", [1]), start=dt.datetime(2020, 1, day)) for day in (1, 2))
    assert mfertool.compare(a, b).differences[0].kind == "start"


def test_the_command(tmp_path):
    source = FIXTURES / "resting-ecg.mwf"
    mfertool.convert(source, tmp_path / "same.edf")
    mfertool.convert(source, tmp_path / "rough", to="wfdb-80", lossy=True)
    assert (
        run("compare", source, tmp_path / "same.edf").stdout
        == "equal: 8 channels, 40,000 samples\n"
    )
    assert run("compare", source, tmp_path / "rough").exit_code == 1
    assert run_json("compare", source, tmp_path / "rough")[0]["equal"] is False
    assert run("compare", source, tmp_path / "rough", "--tolerance", 5).exit_code == 0
