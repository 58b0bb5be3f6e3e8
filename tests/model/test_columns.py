"""Annotations and segments are held as columns, and behave as tuples of objects."""

import pickle
import random
import struct
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import mfertool
from mfertool import Annotation
from mfertool.base.numbers import common_measure, nearest
from mfertool.formats.mfer import pending, reader
from mfertool.model.annotation_table import AnnotationTable
from tests.helpers import att, contents, mfer, save, tlv, wav

fractions = st.fractions(-(10**25), 10**25, max_denominator=10**20) | st.fractions(
    -9, 9, max_denominator=9
)


@example([Fraction(2**61 - 1, 2**63 - 1)], Fraction(1))
@given(st.lists(st.none() | fractions, max_size=6), fractions)
def test_a_column_of_times_is_exact_beyond_64_bits(times, by):
    table = AnnotationTable.of(Annotation(time) for time in times)
    known = [time for time in times if time is not None]
    assert [a.time for a in table.shifted(by)] == [None if t is None else t + by for t in times]
    assert table.timed().times.scaled(by).nearest().tolist() == [nearest(t * by) for t in known]
    assert table.times.below(by).tolist() == [t is not None and t < by for t in times]
    assert table.times.measure() == common_measure(known)


def telemetry(folder):
    """Sixty frames of 0.1 s in two leads, with uneven gaps, and an event before every seventh."""
    rng, tick, frames = random.Random(1), 0, []
    parts = ["0B 04 01 FD 00 04 05 01 02 04 01 19", att(0, "09 01 01"), att(1, "09 01 02")]
    for number in range(60):
        frames.append((tick, [rng.randint(-99, 99) for _ in range(50)]))
        parts += [tlv(0x41, struct.pack(">Hi", 0xA400, tick + 3))] * (number % 7 == 0 < 30 - number)
        parts += [tlv(0x07, tick.to_bytes(4)), wav(*frames[-1][1])]
        tick += 25 + rng.choice([1, 7, 40])
    return save(folder, "telemetry.mwf", mfer(*parts)), frames


def test_many_gaps_are_one_block_and_still_give_each_segment(tmp_path):
    path, frames = telemetry(tmp_path)
    found = mfertool.open(path)
    assert (len(found.blocks), type(found.segments), type(found.annotations)) == (1, tuple, tuple)
    assert [
        (s.start * 250, [v for c in s.channels for v in c.samples.read(0, c.length).tolist()])
        for s in found.segments
    ] == frames
    assert {(c.missing, c.samples.dtype.name) for s in found.segments for c in s.channels} == {
        (None, "int16")
    }
    values = found.channel("II").stored()
    assert (values.dtype.name, values.compressed().tolist()) == (
        "int16",
        [v for _, f in frames for v in f[25:]],
    )
    renamed = replace(found, device="D", annotations=found.annotations[1:])
    assert (renamed.segments, len(renamed.annotations)) == (found.segments, 4)
    assert pickle.loads(pickle.dumps(found.annotations)) == found.annotations


@pytest.mark.parametrize("to", ["mfer", "wfdb", "edf", "csv"])
@pytest.mark.parametrize(
    "options",
    [{}, {"gaps": "keep"}, {"start": 1.03, "duration": 6.51}, {"channels": [2]}, {"derive": True}],
)
def test_blocks_are_written_as_their_segments_are(to, options, tmp_path, monkeypatch):
    path, _ = telemetry(tmp_path)
    mfertool.convert(path, tmp_path / "a" / "x", to=to, verify=True, **options)
    monkeypatch.setattr(reader, "LEAST_RUNS", 999)
    mfertool.convert(path, tmp_path / "b" / "x", to=to, **options)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_our_own_code_never_makes_the_objects(tmp_path, monkeypatch):
    path, _ = telemetry(tmp_path)
    monkeypatch.setattr(mfertool.Recording, "_segments", property(lambda _: pytest.fail("asked")))
    for to in ("mfer", "wfdb", "edf", "csv"):
        assert mfertool.convert(path, tmp_path / to, to=to, derive=True, verify=True).verified
    twelve = mfertool.derive_leads(mfertool.open(path))
    assert len(twelve.blocks) == 1
    assert [check.steps for check in mfertool.check_leads(twelve)] == [0] * 4


def test_a_check_of_leads_counts_the_gaps_in_the_time_of_a_difference(tmp_path):
    parts = ["0B 04 01 FD 00 04 05 01 03 04 01 02", att(0, "09 01 01"), att(1, "09 01 02")]
    parts.append(att(2, "09 01 3D"))
    for number in range(40):
        parts += [
            tlv(0x07, (250 * number).to_bytes(4)),
            wav(1, 1, 3, 3, 2, 9 if number == 31 else 2),
        ]
    found = mfertool.open(save(tmp_path, "x.mwf", mfer(*parts)))
    (check,) = mfertool.check_leads(found)
    assert (len(found.blocks), check.steps, check.time, check.samples) == (1, 7, 31.004, 80)


def test_edf_with_many_gaps_is_read_as_a_block(tmp_path):
    path, _ = telemetry(tmp_path)
    mfertool.convert(path, tmp_path / "x.edf", gaps="keep")
    found = mfertool.open(tmp_path / "x.edf")
    assert (len(found.blocks), found.segment_count) == (2, 60)
    assert mfertool.compare(path, found, tolerance=0).equal


def test_events_known_by_sight_are_those_that_parsing_gives(read_mfer, monkeypatch):
    def event(number):
        made = tlv(
            0x41, struct.pack(">Hi", 0xA400, number * 3 - 9) + bytes(4) + b"x" * (number % 2)
        )
        return att(1, made) if number % 3 else made

    events = [event(number) for number in range(60)]
    parts = ("05 01 02", att(1, "09 01 02"), *events, "01 01 01", *events, wav(*range(400)))
    skimmed = read_mfer(*parts).annotations
    monkeypatch.setattr(pending.PendingAnnotations, "remember_last", lambda *arguments: None)
    assert (len(skimmed), skimmed) == (120, read_mfer(*parts).annotations)
