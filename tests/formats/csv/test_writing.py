import csv
import datetime as dt
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from tests.helpers import NAN, channel, recording, segmented


def lines(folder, made, **options):
    mfertool.write(made, folder / "x.csv", verify=True, **options)
    return (folder / "x.csv").read_text(encoding="utf-8").splitlines()


def test_exact_decimals_units_and_empty_cells(tmp_path):
    made = recording(
        channel("II", [-17, 0, 99, 1], rate=4, step=4.88, missing=99),
        channel("ART", [774, -1], rate=2, step=0.125, unit="mmHg"),
        channel("F", [0.1, NAN], "f4", rate=2, unit=""),
    )
    assert lines(tmp_path, made) == [
        "time (s),II (uV),ART (mmHg),F",
        "0.00,-82.96,96.750,0.1",
        "0.25,0.00,,",
        "0.50,,-0.125,",
        "0.75,4.88,,",
    ]


def test_rates_that_do_not_divide_each_other(tmp_path):
    made = recording(channel("A", [1, 2], rate=2), channel("B", [3, 4, 5], rate=3))
    assert lines(tmp_path, made)[1:] == [
        "0.000000000,1,3",
        "0.333333333,,4",
        "0.500000000,2,",
        "0.666666667,,5",
    ]


def test_clock_time_and_a_long_gap(tmp_path):
    pieces = ((0, channel("A", [1], rate=500)), (100, channel("A", [2], rate=500, step=0.5)))
    made = segmented(*pieces, start=dt.datetime(2020, 12, 31, 23, 59))
    assert lines(tmp_path, made, time="clock") == [
        "time,A (uV)",
        "2020-12-31T23:59:00.000,1",
        "2021-01-01T00:00:40.000,1.0",
    ]
    with pytest.raises(mfertool.UsageError, match="no start"):
        lines(tmp_path / "other", segmented(*pieces), time="clock")


@pytest.mark.parametrize("step", ["4.88", "0.0009765625", "1e-25", "123456789012.5"])
def test_every_value_is_exact_across_chunks(step, tmp_path):
    values = np.random.default_rng(0).integers(-(2**31), 2**31, 70_000 if step == "4.88" else 50)
    rows = lines(tmp_path, recording(channel("A", values, step=Fraction(step), baseline=3)))[1:]
    assert [Decimal(row.split(",")[1]) for row in rows] == [
        (v - 3) * Decimal(step) for v in values.tolist()
    ]


@pytest.mark.parametrize(
    "label", ["=1+1", "+x", "-aVR", "@SUM(A1)", " =1", "\t=1", 'a,"b"\n=c', "a;=1"]
)
def test_a_heading_is_one_cell_and_never_a_formula(label, tmp_path):
    (_, heading), _ = csv.reader(lines(tmp_path, recording(channel(label, [1]))))
    assert heading.lstrip()[0] not in "=+-@"


def test_a_coarse_step_with_no_finite_decimal_verifies_beside_a_fine_one(tmp_path):
    steps = (Fraction(1, 86), Fraction(1, 10**6))
    made = segmented(*((n, channel("A", [1], "i2", rate=1, step=s)) for n, s in enumerate(steps)))
    assert mfertool.write(made, tmp_path / "x.csv", verify=True).verified
    assert (tmp_path / "x.csv").read_text() == "time (s),A (uV)\n0,0.01162791\n1,0.000001\n"
