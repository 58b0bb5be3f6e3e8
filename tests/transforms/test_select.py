import datetime as dt
from fractions import Fraction

import pytest

import mfertool
from mfertool import Annotation
from mfertool.codec.storage import SourceFile
from mfertool.transforms.select import parse_seconds
from tests.helpers import FIXTURES, channel, recording, run, stored

MADE = recording(
    channel("II", range(40), rate=4),
    channel("ART", range(20), rate=2, unit="mmHg"),
    start=dt.datetime(2020, 1, 1, 23, 59, 59),
    annotations=(
        Annotation(text="always"),
        Annotation(Fraction(1), text="before"),
        Annotation(Fraction(1), Fraction(2), "across"),
        Annotation(Fraction(3), text="inside", channel="ART"),
        Annotation(Fraction(4), text="after"),
    ),
)


def test_start_time_and_annotations_follow_the_selection():
    found = mfertool.select(MADE, start=2, duration="00:00:02")
    assert (stored(found, "ART"), found.start) == ([4, 5, 6, 7], dt.datetime(2020, 1, 2, 0, 0, 1))
    assert [(a.text, a.time, a.duration) for a in found.annotations] == [
        ("always", None, None),
        ("across", 0, 1),
        ("inside", 1, None),
    ]


def test_channels_by_label_or_number_in_the_order_given():
    assert [track.label for track in mfertool.select(MADE, ["2", "ecg ii"]).channels] == [
        "ART",
        "II",
    ]
    assert "inside" not in [
        annotation.text for annotation in mfertool.select(MADE, [1]).annotations
    ]


def test_a_start_between_samples_mistimes_none():
    both, one = mfertool.select(MADE, start=0.3), mfertool.select(MADE, ["ART"], start=0.3)
    assert (stored(both)[0], both.start.microsecond) == (0, 0)
    assert (stored(one)[0], one.start.microsecond) == (1, 500_000)


def test_times():
    assert [parse_seconds(text) for text in ("90", "1:30", "25:00:01.5", 0.1)] == [
        90,
        90,
        90001.5,
        Fraction(1, 10),
    ]


@pytest.mark.parametrize(
    "options",
    [
        ("--start", "11"),
        ("--duration", "0"),
        ("--start", "-1"),
        ("--start", "1:99"),
        ("--channels", "9"),
        ("--channels", "aVR"),
        ("--part", "2"),
    ],
)
def test_a_bad_selection_is_the_calls_fault(options, tmp_path):
    assert run("convert", FIXTURES / "resting-ecg.mwf", tmp_path / "x.edf", *options).exit_code == 2


def test_only_what_is_selected_is_read(tmp_path, monkeypatch):
    mfertool.write(recording(channel("A", [0] * 5_000_000, "i2")), tmp_path / "long.mwf")
    sizes, read = [], SourceFile.read
    monkeypatch.setattr(
        SourceFile, "read", lambda self, at, size: sizes.append(size) or read(self, at, size)
    )
    mfertool.convert(tmp_path / "long.mwf", tmp_path / "x.edf", start=30000, duration=10)
    assert sum(sizes) < 200_000
