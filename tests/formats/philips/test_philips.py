import random
from fractions import Fraction

import pytest

import mfertool
from fixtures.carts.make_carts import ecg, lzw, packed_bits, philips, xli, xli_chunk
from mfertool.formats.philips.xli import decode, expand
from tests.formats.carts import leads_of, marks, opened, refusal, told, untimed
from tests.formats.philips.samples import BROKEN, LEADS, PULSED, SOUND
from tests.helpers import save


def codes(*numbers):
    return packed_bits("".join(f"{number:010b}" for number in numbers))


def test_codes_worked_out_by_hand():
    # 256 is "ab", 257 is "ba", and 258, the next free entry, is "ab" and its own first byte.
    assert expand(codes(97, 98, 256, 258), 7) == b"abababa"
    assert expand(codes(97, 1023, 98), 1) == b"a"
    # High bytes, then low ones: 3, -1, 66 and an unused 9. The third value takes `first`, 5.
    assert decode(5, codes(0, 255, 0, 0, 3, 255, 66, 9), 4).tolist() == [3, -1, -10, -21]


def test_the_table_stays_as_it_is_once_it_is_full():
    for seed in range(20):
        rng = random.Random(seed)
        data = bytes(rng.choices(range(rng.choice([1, 2, 9, 256])), k=rng.randint(1, 9000)))
        assert expand(lzw(data), len(data)) == data


@pytest.mark.parametrize("packed", [b"", codes(256), codes(97, 257), codes(97, 256, 257)])
def test_damaged_codes_and_a_wrong_size(packed):
    with pytest.raises(ValueError, match=r"damaged|unpacks to 6 bytes"):
        expand(packed, 4)


def test_limb_leads_that_stray_from_their_prediction_and_further_leads(tmp_path):
    rng = random.Random(1)
    leads = {name: rng.choices(range(-999, 999), k=40) for name in [*LEADS, "V3R", "V4R", "V7"]}
    found = opened(tmp_path, philips(leads, data=xli(leads, spare=1)))
    assert (leads_of(found), told(found)) == (leads, {"philips-left-out"})


@pytest.mark.parametrize("name", SOUND)
def test_both_versions_say_the_same(name, tmp_path):
    found = opened(tmp_path, SOUND[name])
    assert (leads_of(found), found.device) == (LEADS, "^PageWriter TC")
    assert found.channels[0].first.filters == ("HPF=0.05", "LPF=150")
    assert untimed(found) == [
        *("Heart rate: 75 /min", "QT interval: 380 ms", "QRS axis: -30 deg"),
        *("Sinus rhythm (since 01-02-2020)", "- NORMAL ECG -"),
    ]


@pytest.mark.parametrize(("old", "rate", "step"), [(True, 500, "2.5"), (False, 1000, 1)])
def test_a_beat_has_its_own_rate_and_step_and_no_padding(old, rate, step, tmp_path):
    found = opened(tmp_path, philips(LEADS, {"II": [32767, 1, 0, 32767, 32767]}, old=old))
    (track,) = found.parts[0].channels
    assert (track.stored().tolist(), track.rate) == ([32767, 1, 0], rate)
    assert (track.resolution, "philips-assumed" in told(found)) == (Fraction(step), old)


def test_the_calibration_pulse_is_kept_and_marked(tmp_path):
    found = opened(tmp_path, philips(PULSED))
    assert (leads_of(found), marks(found)) == (PULSED, [(16, 200, 0xD800)])
    assert not marks(opened(tmp_path, philips(PULSED | {"V6": [0] * 110})))


def test_a_spare_chunk_counts_only_before_the_last_second(tmp_path):
    leads = dict.fromkeys(LEADS, [0] * 5002)
    for at, lost in ((4999, True), (5000, False)):
        spare = xli_chunk([int(n == at) for n in range(5002)])
        path = save(tmp_path, f"{at}.xml", philips(leads, data=xli(leads) + spare))
        result = mfertool.convert(path, tmp_path / f"{at}.mwf")
        assert any("philips-spare-lead" in text for text in result.warnings) == lost


@pytest.mark.parametrize(
    ("code", "changes", "words"),
    [
        ("philips-unsupported", {"dataencoding": "Plain"}, "Plain"),
        ("philips-unsupported", {"compression": None}, "no compression"),
        ("philips-unsupported", {"old": True, "compressflag": "False"}, "no compression"),
        ("philips-unsupported", {"compression": "ZIP"}, "ZIP"),
        ("philips-unsupported", {"signaloffset": 2048}, "signaloffset"),
        ("philips-unsupported", {"signalsigned": "False"}, "signalsigned"),
        ("philips-unsupported", {"old": True, "acquisitiontype": "MIDA"}, "MIDA"),
        ("philips-unsupported", {"leadlabels": " ".join(reversed(LEADS))}, "does not begin"),
        ("philips-bad-waveform", {"numberofleads": 15}, "12 leadlabels"),
        ("philips-bad-waveform", {"resolution": None}, "resolution"),
        ("philips-bad-waveform", {"durationperchannel": 18}, "unpacks to 16 bytes"),
        ("philips-bad-waveform", {"durationperchannel": 17}, "whole number"),
        ("philips-bad-waveform", {"data": xli_chunk(LEADS["I"])}, "II: the data ends"),
        ("philips-bad-waveform", {"data": xli_chunk([9000 * n for n in range(8)])}, "16 bits"),
        ("past-limit", {"durationperchannel": 10**12}, "unpack"),
    ],
)
def test_a_fault_is_named(code, changes, words, tmp_path):
    assert words in refusal(tmp_path, philips(LEADS, **changes), code)


def test_only_leads_that_can_be_rebuilt_are_salvaged(tmp_path):
    found = opened(tmp_path, BROKEN["philips-bad-waveform"], salvage=True)
    assert leads_of(found) == ecg(8, list(LEADS)[:11])
    cut = xli(LEADS)[: len(xli(LEADS)) * 3 // 10]
    assert leads_of(opened(tmp_path, philips(LEADS, data=cut), salvage=True)) == ecg(8, ["I", "II"])
