import datetime as dt
import random
import struct
from fractions import Fraction

import pytest

import mfertool
from fixtures.carts import make_carts as make
from fixtures.carts.make_carts import (
    SCP_DEVICE,
    SCP_PERSON,
    scp,
    scp_beats,
    scp_leads,
    scp_samples,
    scp_tags,
    shorts,
)
from mfertool.codec import cart
from mfertool.formats.scp import huffman
from tests.formats.carts import leads_of, marks, opened, refusal, told, untimed
from tests.formats.scp.samples import LEADS, SECTIONS, SOUND, SUBTRACTED, changed, flipped
from tests.helpers import codes, save


def test_huffman_codes_worked_out_by_hand():
    bits = "0 100 101 11100 1111111101 1111111110 10000000 1111111111 0111111111111111 1111"
    assert huffman.decode(make.packed_bits(bits.replace(" ", "") + "11"), 99).tolist() == [
        *(0, 1, -1, 3, -8, -128, 32767)
    ]


def test_any_values_decode_and_a_cut_code_does_not():
    for seed in range(60):
        rng = random.Random(seed)
        reach = rng.choices([1, 9, 129, 32768], k=rng.randrange(200))
        values = [rng.randrange(-most, most) for most in reach]
        assert huffman.decode(make.huffman(values), len(values)).tolist() == values
    assert huffman.decode(make.huffman([5, 3000])[:-1], 2).tolist() == [5]


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("coded", [True, False])
def test_each_order_of_differences_coded_or_plain(order, coded, tmp_path):
    rhythm = scp_samples(LEADS, 3750, 1667, order, make.huffman if coded else shorts)
    found = opened(tmp_path, changed({6: rhythm} | ({} if coded else {2: None})))
    assert (leads_of(found), told(found)) == (LEADS, set())
    assert {(t.rate, t.resolution) for t in found.channels} == {(Fraction(10**6, 1667), 3.75)}


def test_a_subtracted_beat_is_added_back_on_the_common_step(tmp_path):
    found = opened(tmp_path, SOUND["subtracted.scp"])
    # 5 uV for the remainder, and 2 uV for the beat, which lies on samples 2 to 4.
    assert leads_of(found) == {"I": [5, 10, 1540, 80], "II": [0, 47, -44996, 6]}
    assert (found.channels[0].resolution, found.parts[0].channels[0].resolution) == (1, 2)
    assert (marks(found), marks(found.parts[0])[0]) == (
        [(0, None, 0x8400), (4, None, 0x8400)],
        (2, None, 0x8400),
    )


def test_leads_by_their_codes_and_at_their_own_times(tmp_path):
    leads = dict.fromkeys("abcde", (1, 2))
    rows = [(0, 2, 11), (1, 2, 65), (3, 4, 2), (3, 4, 31), (5, 6, 11)]
    found = opened(tmp_path, changed({3: scp_leads(rows), 6: scp_samples(leads)}))
    late = [None, None, 1, 2]
    assert leads_of(found) == {"V3R": [1, 2, *late], "-aVR": [1, 2], "II": late, "ch4": late}
    assert [track.first.lead for track in found.channels] == [11, None, 2, None]


def test_the_device_the_filters_and_the_report(tmp_path):
    spike = struct.pack("<Hh6x", 4, -500)
    measured = b"\1\1" + SECTIONS[7][2:] + spike + shorts([0, 75, 29999, 425])
    found = opened(tmp_path, changed({7: measured}))
    assert (found.device, found.remarks) == ("Maker^CART12^v2^SN77", "Ward 7")
    assert found.channels[0].first.filters == ("HPF=0.05", "LPF=150", "BEF=50")
    assert untimed(found) == [
        *("RR interval: 800 ms", "QRS duration: 40 ms", "QT interval: 380 ms", "QRS axis: -30 deg"),
        *("Heart rate: 75 /min", "QTc interval: 425 ms", "Sinus rhythm", "since 01-02-2020"),
    ]
    assert marks(found) == [(4, None, 0x8500)]


def test_a_file_in_the_manner_of_burdick(tmp_path):
    person = scp_tags(SCP_PERSON | {27: shorts([500]), 4: b"\3\0\2"})[:-3]
    found = opened(tmp_path, changed({1: person, 11: b""}, protocol=0, mark=bytes(6)))
    assert (found.channels[0].first.filters[0], told(found)) == ("HPF=0.05", set())
    assert (found.start, found.patient.age_days) == (dt.datetime(2024, 5, 7, 9, 30, 5), 90)


@pytest.mark.parametrize(
    ("language", "name", "codec", "guessed"),
    [
        (0x00, "Åberg", "latin-1", False),
        (0x03, "Łoś", "iso8859-2", False),
        (0x13, "Пример", "iso8859-5", False),
        (0x37, "山田", "utf-8", False),
        (0x1F, "山田", "euc_jp", False),
        (0x1F, "山田", "iso2022_jp", False),
        (0x1F, "山田", "shift_jis", True),
    ],
)
def test_character_sets(language, name, codec, guessed, tmp_path):
    device = SCP_DEVICE[:16] + bytes([language]) + SCP_DEVICE[17:]
    data = changed({1: scp_tags({0: name.encode(codec), 14: device})})
    found = opened(tmp_path, data)
    assert (found.patient.name, bool(told(found))) == (name, guessed)
    assert not told(opened(tmp_path, data, encoding=codec))


@pytest.mark.parametrize(
    ("code", "sections", "words"),
    [
        ("scp-unsupported", {6: SECTIONS[6][:5] + b"\1" + SECTIONS[6][6:]}, "bimodal"),
        ("scp-unsupported", {2: shorts([1, 0])}, "Huffman tables of its own"),
        ("scp-unsupported", {6: None, 200: b"private"}, "maker's own"),
        ("scp-unsupported", SUBTRACTED | {6: scp_samples(LEADS, 5000, 4000)}, "another rate"),
        ("scp-bad-waveform", {3: None}, "absent"),
        ("scp-bad-waveform", {3: b"\x09\4"}, "ends before its fields"),
        ("scp-bad-waveform", {3: scp_leads([(5, 4, 1)])}, "from sample 5 to 4"),
        ("scp-bad-waveform", {3: scp_leads([(1, 2**32 - 1, 1), (1, 4, 2)])}, "4,294,967,295"),
        ("scp-bad-waveform", {6: scp_samples(LEADS, 5000, 0)}, "interval of 0"),
        ("scp-bad-waveform", {6: scp_samples(LEADS, order=3)}, "order 3"),
        ("scp-bad-waveform", SUBTRACTED | {4: None}, "section 4 or 5"),
        ("scp-bad-waveform", SUBTRACTED | {5: None}, "section 4 or 5"),
        ("scp-bad-waveform", SUBTRACTED | {4: scp_beats(6, 2, (0, 1, 3, 4))}, "longer than"),
        ("scp-bad-waveform", SUBTRACTED | {4: scp_beats(6, 2, *[(0, 2, 3, 4)] * 3)}, "on top"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named(code, sections, words, tmp_path):
    assert words in refusal(tmp_path, changed(sections), code)


def test_sums_past_16_bits_are_told_and_those_past_32_are_damage(tmp_path):
    def rising(count):
        rhythm = struct.pack("<HHBBH", 5000, 2000, 2, 0, 2 * count) + shorts([30000] * count)
        return changed({2: None, 3: scp_leads([(1, count, 1)]), 6: rhythm})

    found = opened(tmp_path, rising(3))
    assert (leads_of(found), told(found)) == ({"I": [30000, 30000, 60000]}, {"scp-assumed"})
    assert "32 bits" in refusal(tmp_path, rising(500), "scp-bad-waveform")


def test_what_codes_unpack_to_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(cart, "MAX_UNPACKED_SAMPLES", 7)
    assert "limit of 7" in refusal(tmp_path, changed({}), "past-limit")


def test_a_fault_in_the_report_never_costs_the_samples(tmp_path):
    whole = changed({})
    for data, code in (
        (whole[:-3], "scp-truncated"),
        (whole[:-80], "scp-truncated"),
        (flipped(whole, len(whole) - 5), "scp-checksum"),
        (flipped(whole, 0), "scp-checksum"),
        (changed({8: SECTIONS[8][:12]}), "scp-bad-value"),
    ):
        found = opened(tmp_path, data)
        assert (leads_of(found), told(found)) == (LEADS, {code})


def test_any_changed_byte_is_noticed(tmp_path):
    whole = SOUND["subtracted.scp"]
    for at in range(len(whole)):
        assert not mfertool.validate(save(tmp_path, "x.scp", flipped(whole, at))).valid, at


def test_the_whole_leads_of_a_cut_file_are_salvaged(tmp_path):
    cut = changed({7: None, 8: None})[:-3]
    assert "section 6" in refusal(tmp_path, cut, "scp-truncated")
    assert leads_of(opened(tmp_path, cut, salvage=True)) == {"I": LEADS["I"]}


@pytest.mark.parametrize(
    "data",
    [
        changed({6: scp_samples({"I": [1, 5] * 20, "II": [1, 2, 3, 4]})}),
        changed({5: scp_samples(LEADS)}),
        changed({}) * 2,
    ],
    ids=["a longer lead", "a beat of no length", "a second record"],
)
def test_samples_that_are_left_out_are_no_lossless_conversion(data, tmp_path):
    result = mfertool.convert(save(tmp_path, "x.scp", data), tmp_path / "x.mwf")
    assert (result.lossless, len(result.warnings)) == (False, 1)


def test_a_step_of_0_is_no_calibration(tmp_path):
    path = save(tmp_path, "x", scp(SECTIONS | {6: scp_samples(LEADS, 0)}))
    first = mfertool.open(path).channels[0].first
    assert (first.calibrated, first.unit, codes(path)) == (False, "", {"scp-assumed"})
