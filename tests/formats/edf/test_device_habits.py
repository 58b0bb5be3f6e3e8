"""Odd EDF files that other readers open, and the size of what we write."""

import datetime as dt
import random
from fractions import Fraction

import edfio
import numpy as np
import pytest

import mfertool
from tests.helpers import channel, edf_plus, recording, save, segmented, stored


@pytest.fixture
def opened(tmp_path):
    return lambda content: mfertool.open(save(tmp_path, "x.edf", content))


@pytest.mark.parametrize(
    ("stamps", "duration"), [("000", 1), ("000", 0.5), ("0103", 1), ("0101", 1)]
)
def test_stamps_that_fall_behind_in_a_contiguous_file(stamps, duration, opened):
    lists = [f"+{stamp}\x14\x14\0".encode() for stamp in stamps]
    found = opened(edf_plus(lists[0] + b"+1.5\x14cough\x14\0", *lists[1:], duration=duration))
    assert stored(found) == list(range(2 * len(stamps)))
    assert [(a.time, a.text) for a in found.annotations] == [(1.5, "cough")]
    assert "stamps are ignored" in found.warnings[0]


def test_a_record_that_goes_back_in_a_discontinuous_file(opened):
    with pytest.raises(mfertool.DataError, match="edf-no-timekeeping"):
        opened(edf_plus(b"+0\x14\x14\0", b"+0\x14\x14\0", reserved="EDF+D"))


def test_a_list_that_is_not_closed(opened):
    found = opened(edf_plus(b"+0\x14\x14\0+1.5\x14stimulus 7\0", b"+1\x14\x14\0at 2\x14lost\x14\0"))
    assert [(a.time, a.text) for a in found.annotations] == [(1.5, "stimulus 7")]
    assert ("lacks its last 14h" in found.warnings[0], "at 2\\x14lost" in found.warnings[1]) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("date", "start"),
    [("17.11.18", dt.datetime(2018, 11, 17, 3, 4, 5)), ("01.01.85", dt.time(3, 4, 5))],
)
def test_a_date_beside_startdate_x(date, start, opened):
    assert (
        opened(edf_plus(b"+0\x14\x14\0", recording="Startdate X X X X", date=date)).start == start
    )


def test_a_further_file_is_a_loss_however_short(tmp_path):
    made = recording(channel("A", np.arange(5000), rate=5000))
    mfertool.write(made, tmp_path / "x.edf")
    source = save(tmp_path, "y.edf", (tmp_path / "x.edf").read_bytes() + edf_plus(b"+0\x14\x14\0"))
    assert mfertool.convert(source, tmp_path / "y.hea").lossless is False


def test_one_annotator_is_named_once(tmp_path):
    beats = [
        mfertool.Annotation(Fraction(n, 2), symbol=s, annotator="qrs")
        for n, s in enumerate("NVN", 1)
    ]
    mfertool.write(
        recording(channel("II", [0] * 300), annotations=beats), tmp_path / "x.edf", verify=True
    )
    assert [a.text for a in edfio.read_edf(tmp_path / "x.edf").annotations] == ["N", "V", "N"]
    assert mfertool.convert(tmp_path / "x.edf", tmp_path / "r.hea").outputs[-1].endswith("r.qrs")


def test_one_long_note_does_not_fill_every_record(tmp_path):
    made = recording(
        channel("A", np.zeros(450001, np.int16), rate=250),
        annotations=[mfertool.Annotation(text="0" * 200, kind="note")],
    )
    mfertool.write(made, tmp_path / "x.edf", verify=True)
    assert (tmp_path / "x.edf").stat().st_size < 1.3 * 900002


@pytest.mark.parametrize("seed", range(60))
def test_an_output_is_about_the_size_of_its_samples(seed, tmp_path):
    draw = random.Random(seed)
    rate, count = draw.choice([1, 10, 128, 250, 360, 500]), draw.choice([1, 1, 2, 3])
    segments, at = [], 0
    for _ in range(draw.choice([1, 1, 2, 5, 20])):
        length = draw.randint(500, draw.choice([2000, 100_000]))
        values = np.arange(length, dtype=np.int16) % 100
        labels = (
            f"{n}{'x' * draw.choice([1, 1, 300]) if not segments else segments[0][n + 1].label[1:]}"
            for n in range(count)
        )
        segments.append(
            (Fraction(at, rate), *(channel(label, values, rate=rate) for label in labels))
        )
        at += length + draw.randint(1, length * draw.choice([1, 1, 50]))
    notes = [
        mfertool.Annotation(
            Fraction(draw.randrange(at), rate), text="n" * draw.choice([3, 200, 2000])
        )
        for _ in range(draw.choice([0, 1, 30]))
    ]
    made, (suffix, width) = (
        segmented(*segments, annotations=notes),
        draw.choice([("edf", 2), ("bdf", 3)]),
    )
    mfertool.write(made, path := tmp_path / f"x.{suffix}", verify=seed % 6 == 0)
    texts = sum(len(note.text) + 40 for note in notes) + count * (400 + 80 * len(segments))
    assert path.stat().st_size <= 2 * width * made.stored_count + texts + 256 * (count + 2) + 2048
