"""Each side of the bounds at which one step too far would change data in silence."""

import datetime as dt
import struct
from fractions import Fraction

import pytest

import mfertool
from mfertool import Patient
from tests.helpers import channel, mfer, recording, save, shorts, wav


@pytest.mark.parametrize("highest", [2047, 2048])
def test_one_above_a_formats_highest_value_is_not_wrapped(highest, tmp_path):
    mfertool.write(recording(channel("A", [0, highest], "i2")), tmp_path / "x", to="wfdb-212")
    assert mfertool.open(tmp_path / "x").channel(0).physical().tolist() == [0, highest / 1000]


@pytest.mark.parametrize(("age", "kept"), [(89, True), (90, False)])
def test_the_birth_date_goes_from_the_age_of_90(age, kept, tmp_path):
    patient = Patient("77", birth_date=dt.date(2020 - age, 1, 1))
    made = recording(channel("A", [1]), start=dt.datetime(2020, 6, 1), patient=patient)
    mfertool.write(made, tmp_path / "x.mwf", pseudonyms=save(tmp_path, "key", bytes(32)))
    assert bool(mfertool.open(tmp_path / "x.mwf").patient.birth_date) == kept


def test_a_segments_own_annotations_count_from_its_start(tmp_path):
    for name in ("a", "b"):
        save(tmp_path, f"{name}.hea", f"{name} 1 10 4\n{name}.dat 16 200 16 0 0 0 0 II\n")
        save(tmp_path, f"{name}.dat", shorts(0, 0, 0, 0))
    save(tmp_path, "b.atr", struct.pack("<2H", 1 << 10 | 2, 0))
    found = mfertool.open(save(tmp_path, "x.hea", "x/2 1 10 8\na 4\nb 4\n"))
    assert [note.time for note in found.annotations] == [Fraction(6, 10)]


def test_digits_that_a_float_cannot_hold_are_not_taken_as_exact(tmp_path):
    def step(value):
        rows = "".join(f"{n},{value if n == 1 else 0}\n" for n in range(3))
        table = save(tmp_path, "x.csv", f"time (s),II (mV)\n{rows}")
        return mfertool.open(table).channel(0)

    assert step("0.123456789012345").stored()[1] * step("0.123456789012345").resolution == Fraction(
        "0.123456789012345"
    )
    assert step("0.12345678901234567").first.floating


@pytest.mark.parametrize(("pointer", "parts"), [(1001, 0), (1000, 1)])
def test_frames_that_overlap_by_a_whole_second_are_separate_parts(pointer, parts, tmp_path):
    frames = mfer(wav(*range(2000)), b"\x07\x02" + pointer.to_bytes(2), wav(*range(2000)))
    assert len(mfertool.open(save(tmp_path, "x.mwf", frames)).parts) == parts
