"""The interleave kernel and the byte sources under it, against plain Python."""

import contextlib
import os
import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mfertool
from mfertool.base.numbers import decimal_text, exact, unrounded
from mfertool.base.text import printable
from mfertool.codec import interleave
from mfertool.codec.interleave import Block, Interleaved, interleaved_bytes
from mfertool.codec.storage import Extents, Gathered
from mfertool.model.samples import InMemory, RunningSum
from tests.helpers import FIXTURES, channel, recording, save


class Memory:
    def __init__(self, data):
        self.data = data

    def read(self, offset, size):
        assert offset + size <= len(self.data)
        return np.frombuffer(self.data[offset : offset + size], np.uint8).copy()


layouts = st.lists(
    st.tuples(st.sampled_from([">h", "<h", "<i", ">B"]), st.integers(1, 6)), min_size=1, max_size=4
)


@pytest.mark.parametrize("long_sequence", [0, 1 << 20])
@given(layouts, st.integers(1, 5), st.data())
def test_splitting_and_joining(long_sequence, layout, sequences, data):
    values = [
        [(7 * c + n) % 200 for n in range(size * sequences)] for c, (_, size) in enumerate(layout)
    ]
    raw = b"".join(
        struct.pack(code, value)
        for sequence in range(sequences)
        for (code, size), own in zip(layout, values, strict=True)
        for value in own[sequence * size : (sequence + 1) * size]
    )
    blocks = [Block(np.dtype(code), size) for code, size in layout]
    start = data.draw(st.integers(0, len(raw) - 1))
    stop = data.draw(st.integers(start + 1, len(raw)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interleave, "_LONG_SEQUENCE_BYTES", long_sequence)
        strands = Interleaved(Memory(raw), 0, len(raw), blocks).channels()
        for strand, own in zip(strands, values, strict=True):
            assert strand.read(start % len(own), len(own)).tolist() == own[start % len(own) :]
        readers = [strand.read for strand in strands]
        assert (
            b"".join(map(bytes, interleaved_bytes(blocks, readers, start, stop))) == raw[start:stop]
        )


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 2)), min_size=1, max_size=12), st.data()
)
def test_extents_read_as_if_joined(pattern, data):
    extents, offsets, position = Extents(), [], 0
    for gap, size in pattern:
        extents.add(position + gap, size)
        offsets += range(position + gap, position + gap + size)
        position += gap + size
    start = data.draw(st.integers(0, len(offsets) - 1))
    stop = data.draw(st.integers(start + 1, len(offsets)))
    assert (
        Gathered(Memory(bytes(range(position))), extents).read(start, stop - start).tolist()
        == offsets[start:stop]
    )
    for offset in range(position + 2):
        assert extents.joined_offset(offset) == sum(each < offset for each in offsets)


def test_a_running_sum_reads_any_range():
    steps = np.random.default_rng(0).integers(-128, 128, 200_000).astype("i1")
    sums = RunningSum(InMemory(steps), 5)
    for start in (150_000, 0, 32_768):
        assert (
            sums.read(start, start + 9).tolist()
            == (np.cumsum(steps) + 5)[start : start + 9].tolist()
        )


def test_numbers_come_back_as_the_fractions_that_were_meant():
    assert (exact(0.1), exact(1 / 3), unrounded("204.91803278688525")) == (
        Fraction(1, 10),
        Fraction(1, 3),
        1 / Fraction("0.00488"),
    )
    assert decimal_text(Fraction(-1, 1024)) == "-0.0009765625"


def test_printable_spells_out_controls_and_keeps_letters():
    assert printable("山\x1b[2J\n\x9b\u202e\udc80") == r"山\x1b[2J\x0a\x9b\u202e\x80"


def test_a_source_that_changes_under_a_recording_is_noticed(tmp_path):
    path = save(tmp_path, "x.mwf", (FIXTURES / "resting-ecg.mwf").read_bytes())
    found = mfertool.open(path)
    path.write_bytes(path.read_bytes() + b"\0")
    with pytest.raises(mfertool.DataError, match="changed while"):
        found.channels[0].physical()


@pytest.mark.parametrize("length", [9000, 200_000])
@pytest.mark.parametrize("to", ["mfer", "wfdb", "wfdb-212", "wfdb-flac", "edf", "dicom", "csv"])
def test_no_format_reads_a_replaced_file_with_the_old_calibration(to, length, tmp_path):
    def write(value, step):
        made = recording(channel("I", np.full(length, value), rate=500, step=step))
        return mfertool.write(made, tmp_path / "x", to=to, force=True).outputs[0]

    opened = mfertool.open(write(100, 1))
    before = opened.channel(0).physical(0, 2).tolist()
    write(7, 5)
    for path in tmp_path.iterdir():  # a clock may be too coarse to have moved
        os.utime(path, (1, 1))
    with contextlib.suppress(mfertool.DataError):  # unless the samples were read on opening
        assert opened.channel(0).physical(0, 2).tolist() == before
