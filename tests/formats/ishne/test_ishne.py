import datetime as dt

import numpy as np
import pytest

import mfertool
from fixtures.carts.make_carts import ishne, ishne_beats, ishne_header, shorts
from tests.formats.carts import leads_of, marks, opened, refusal, told, untimed
from tests.formats.ishne.samples import LEADS
from tests.helpers import codes, contents, run, run_json, save

READ = {"I": [1, -2, 3], "V5": [300, None, 32767]}
BEATS = ishne_beats(10, ("N", 5), ("!", 65535), ("P", 0), ("X", 1), ("C", 1), ("z", 1))


@pytest.mark.parametrize("count", [3, 6, -9])
def test_the_count_is_of_each_lead_or_of_all(count, tmp_path):
    found = opened(tmp_path, ishne(LEADS, count=count))
    assert (leads_of(found), told(found)) == (READ, set())
    assert (found.device, found.remarks) == ("Holter 3", "Ward 7")


@pytest.mark.parametrize(("count", "tail", "kept"), [(9, b"", 3), (2, b"", 2), (3, b"\0\0", 3)])
def test_any_other_count_is_damage(count, tail, kept, tmp_path):
    data = ishne(LEADS, count=count) + tail
    assert f"states {count} samples" in refusal(tmp_path, data, "ishne-length")
    assert leads_of(opened(tmp_path, data, salvage=True))["I"] == LEADS["I"][:kept]


def test_lead_codes_may_repeat_or_be_unknown(tmp_path):
    leads = {n: [n] for n in range(6)}
    found = opened(tmp_path, ishne(leads, [2, 6, 6, 17, 1, -9]))
    assert [(t.label, t.first.lead, int(t.stored()[0])) for t in found.channels] == [
        *(("X", 16, 0), ("II", 2, 1), ("II", 2, 2), ("ES", None, 3)),
        *(("ch5", None, 4), ("ch6", None, 5)),
    ]


def test_what_is_not_stated_and_what_is_rated(tmp_path):
    data = ishne(
        LEADS, quality=4, start=shorts([-9] * 6 + [9, 30, 5]), sex_and_birth=shorts([-9] * 5)
    )
    found = opened(tmp_path, data[:8] + b"\0\0" + data[10:])
    assert (found.start, found.patient.birth_date, told(found)) == (dt.time(9, 30, 5), None, set())
    assert untimed(found) == ["Electrode off: Intermittent disconnection"] * 2


@pytest.mark.parametrize(
    ("at", "value", "words"),
    [
        (156, 13, "count of leads"),
        (156, 0, "count of leads"),
        (22, 9, "begin"),
        (22, 9999, "begin"),
    ],
)
def test_a_fault_is_named(at, value, words, tmp_path):
    data = ishne(LEADS)
    assert words in refusal(
        tmp_path, data[:at] + shorts([value]) + data[at + 2 :], "ishne-bad-waveform"
    )


@pytest.mark.parametrize(
    ("name", "beside"), [("a.ecg", "a.ann"), ("A.HOL", "A.ANN"), ("a", "a.ann")]
)
def test_the_beats_beside_it_are_part_of_the_recording(name, beside, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    path, _ = save(source, name, ishne(LEADS)), save(source, beside, BEATS)
    found = mfertool.open(path)
    assert [a.symbol for a in found.annotations] == ["N", "/", "|", "", ""]
    assert [(at, what) for at, _, what in marks(found)] == [
        *((30, ""), (131100, ""), (131102, ""), (131104, 0xD800), (131106, "ISHNE label 'z'"))
    ]
    assert not mfertool.open(path, annotators=()).annotations
    rows = run_json("convert", source, out, "--to", "edf", "--reversible")
    assert [row["status"] for row in rows] == ["converted"]
    assert run("restore", out, tmp_path / "back").exit_code == 0
    assert contents(tmp_path / "back") == contents(source)


def test_beats_that_are_damaged_foreign_or_of_another_patient(tmp_path):
    path = save(tmp_path, "a.ecg", ishne(LEADS))
    for beats, found in (
        (BEATS[:-1], {"ishne-length"}),
        (BEATS[:100], {"ishne-length"}),
        (BEATS[:523], {"ishne-length"}),
        (BEATS.replace(b"00042", b"00043"), {"ishne-assumed"}),
        (b"\x12\x04\0\0", set()),
    ):
        save(tmp_path, "a.ann", beats)
        assert codes(path) == found


def test_beats_of_another_name_can_be_added(tmp_path):
    path, beats = save(tmp_path, "a.ecg", ishne(LEADS)), save(tmp_path, "b.bin", BEATS)
    mfertool.convert(path, tmp_path / "x.mwf", annotations=[beats])
    assert len(mfertool.open(tmp_path / "x.mwf").annotations) == 5


def test_a_named_file_of_beats_is_not_passed_over(tmp_path):
    save(tmp_path, "a.ecg", ishne(LEADS))
    assert run("validate", save(tmp_path, "a.ann", BEATS)).exit_code == 1


@pytest.mark.parametrize("suffix", ["hea", "edf", "mwf"])
def test_a_restore_file_holds_no_samples(suffix, tmp_path):
    values = np.random.default_rng(1).integers(-32767, 32768, (100_000, 3)).astype("<i2")
    values[500:600, 1] = -32768
    path = save(tmp_path, "a.ecg", ishne_header([6, 6, 0], len(values)) + values.tobytes())
    mfertool.convert(path, tmp_path / f"x.{suffix}", reversible=True)
    assert (tmp_path / "x.restore").stat().st_size < 2500
