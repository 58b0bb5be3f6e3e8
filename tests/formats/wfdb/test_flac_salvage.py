"""One flipped bit in a FLAC file costs one frame."""

import random

import numpy as np
import pytest

import mfertool
from tests.helpers import channel, recording, run

FRAME, COUNT = 4096, 5 * 4096 + 100
VALUES = np.random.default_rng(1).integers(-300, 300, (2, COUNT))


@pytest.fixture(scope="module", params=["wfdb-516", "wfdb-524"])
def record(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flac")
    made = recording(channel("I", VALUES[0], rate=512), channel("II", VALUES[1], rate=512))
    mfertool.write(made, folder / "x", to=request.param)
    return folder / "x.hea", (folder / "x.dat").read_bytes()


def flipped(record, bit):
    header, data = record[0], bytearray(record[1])
    data[bit // 8] ^= 1 << bit % 8
    header.with_suffix(".dat").write_bytes(data)
    return header


def test_each_flip_costs_at_most_its_frame(record):
    data = record[1]
    second = data.index(b"\xff\xf8", data.index(b"\xff\xf8") + 1000)
    while data[second + 4] != 1:
        second = data.index(b"\xff\xf8", second + 1)
    around_a_header = range(8 * second - 16, 8 * second + 56, 3)
    anywhere = random.Random(0).sample(range(8 * len(data)), 25)
    for bit in (*range(0, 8 * 42, 23), *around_a_header, *anywhere, 8 * len(data) - 9):
        found = mfertool.open(flipped(record, bit), salvage=True)
        for number, expected in enumerate(VALUES):
            values = found.channel(number).stored()
            lost = COUNT - values.count()
            assert lost in ((0,) if bit < 8 * 42 else (0, FRAME, COUNT % FRAME)), bit
            assert (values == expected[: len(values)]).all(), bit


def test_the_missing_seconds_are_named_and_only_with_salvage(record, tmp_path):
    header = flipped(record, 8 * len(record[1]) // 2)
    refused = run("convert", header, tmp_path / "x.edf")
    assert (refused.exit_code, "--salvage" in refused.stderr) == (1, True)
    saved = run("convert", header, tmp_path / "x.edf", "--salvage", "--verify")
    assert (
        saved.exit_code,
        "lacks 16 to 24 s" in saved.stderr,
        "not lossless" in saved.stdout,
    ) == (0, True, True)
    assert mfertool.open(tmp_path / "x.edf").channel(0).stored().count() == COUNT - FRAME


def test_a_sound_file_is_lossless_with_salvage(record, tmp_path):
    record[0].with_suffix(".dat").write_bytes(record[1])
    result = mfertool.convert(record[0], tmp_path / "x.edf", salvage=True, verify=True)
    assert (result.lossless, result.warnings) == (True, [])


@pytest.mark.parametrize("byte", [0, 20, 45])
def test_a_damaged_head_is_told_though_no_frame_is_lost(record, byte, tmp_path):
    saved = run("convert", flipped(record, 8 * byte + 1), tmp_path / "x.edf", "--salvage")
    assert (saved.exit_code, "is damaged, but no frame is lost" in saved.stderr) == (0, True)


def test_a_sound_file_is_salvaged_without_a_word(record, tmp_path):
    record[0].with_suffix(".dat").write_bytes(record[1])
    assert run("convert", record[0], tmp_path / "x.edf", "--salvage", "--strict").exit_code == 0
