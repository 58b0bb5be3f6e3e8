import datetime as dt
import tracemalloc

import numpy as np
import pytest

import mfertool
from fixtures.carts.make_carts import (
    aecg,
    aecg_beat,
    aecg_mark,
    aecg_marks,
    aecg_series,
    aecg_set,
    aecg_span,
)
from mfertool.codec import xml_tree
from mfertool.formats.aecg import digits
from tests.formats.aecg.samples import LEADS, SOUND, rhythm
from tests.formats.carts import leads_of, marks, opened, refusal, told, untimed
from tests.helpers import save

START = dt.datetime(2024, 5, 7, 9, 30, 5)


def series(leads, stamp, *content):
    return aecg_series(aecg_set(leads, stamp), *content, low=stamp)


def at_time(milliseconds):
    return f'<code code="TIME_RELATIVE"/><value value="{milliseconds}" unit="ms"/>'


def test_all_that_is_read(tmp_path):
    found = opened(tmp_path, SOUND["aecg.xml"])
    assert (leads_of(found), leads_of(found.parts[0])) == (LEADS, {"I": [5]})
    assert (found.device, found.channels[0].first.filters) == ("Maker^CART12", ("LPF=150",))
    assert untimed(found) == ["Heart rate: 75 /min", "Sinus rhythm since 01-02-2020"]
    assert marks(found) == [(2, 40, 0xA200), (2, None, 0xE680), (382, None, 0xCA00)]
    assert [a.symbol for a in found.annotations if a.symbol] == ["N"]


def test_each_quantity_has_its_own_unit(tmp_path):
    data = rhythm(
        leads={"AVR": [0, 2]}, origin='value="-1" unit="mV"', scale='value="300" unit="nV"'
    )
    (track,) = opened(tmp_path, data.replace(b'"0.002" unit="s"', b'"2500" unit="us"')).channels
    assert (track.label, track.rate, track.unit) == ("aVR", 400, "uV")
    np.testing.assert_allclose(track.physical(), [-1000, -999.4])


@pytest.mark.parametrize("chunk", [3, 1 << 20])
def test_digits_between_any_white_space_and_comments(chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(xml_tree, "_CHUNK_BYTES", chunk)
    text = "\r\n\t+12  -0034\n<!-- 7 -->2147483647&#32;-2147483648"
    assert leads_of(opened(tmp_path, rhythm(leads={"I": text}))) == {
        "I": [12, -34, 2**31 - 1, -(2**31)]
    }


@pytest.mark.parametrize(
    "text", ["1 - 2", "1-2", "1,2", "1e3", "2147483648", "9" * 30, "1 ٣", "--1"]
)
def test_what_is_no_digit_is_damage(text, tmp_path):
    assert "whole numbers" in refusal(tmp_path, rhythm(leads={"I": text}), "aecg-bad-waveform")


def test_memory_does_not_grow_with_the_digits(tmp_path, monkeypatch):
    monkeypatch.setattr(xml_tree, "_CHUNK_BYTES", 1 << 12)
    monkeypatch.setattr(digits, "_IN_MEMORY", 1 << 12)
    path = save(tmp_path, "x.xml", rhythm(leads={"I": "1 -2 " * 200_000}))
    mfertool.open(path)
    tracemalloc.start()
    track = mfertool.open(path).channels[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (track.stored(399_998).tolist(), peak < 600_000) == ([1, -2], True)


def test_sets_and_series_lie_at_their_own_times(tmp_path):
    found = opened(
        tmp_path, rhythm(aecg_set({"V1": [4]}, 4), aecg_set({"I": [6]}, "20240507093005.008"))
    )
    assert leads_of(found) == {"I": [1, -2, 3, None, 6], "II": LEADS["II"], "V1": [None, None, 4]}
    late = series({"I": [7]}, "20240507093005.004", aecg_marks(aecg_beat(1)))
    found = opened(tmp_path, aecg(late, series({"I": [1]}, "20240507093005")))
    assert (leads_of(found), found.start, marks(found)[0][0]) == ({"I": [1, None, 7]}, START, 5)


def test_series_that_overlap_or_have_no_time_are_further_parts(tmp_path):
    for stamp in ("20240507093005", ""):
        found = opened(tmp_path, aecg(series({"I": [1]}, stamp), series({"I": [2]}, stamp)))
        assert [leads_of(part) for part in (found, *found.parts)] == [{"I": [1]}, {"I": [2]}]
    assert "100 parts" in refusal(tmp_path, aecg(series({"I": [1]}, "") * 101), "past-limit")


@pytest.mark.parametrize(
    ("head", "low", "start", "codes"),
    [
        (250, "20240507093005", "2024-05-07 09:30:05.250000", set()),
        (0, "", "2001-02-03 04:05:06", set()),
        ("", "20240507093005", "2024-05-07 09:30:05", set()),
        ("20240507093005.5", "202405070930", "2024-05-07 09:30:05.500000", set()),
        ("20240507093006", "20240507093005", "2024-05-07 09:30:06", {"aecg-assumed"}),
        ("202405070930", "", "2024-05-07 09:30:00", {"aecg-assumed"}),
        ("20240507093005+0900", "20240507003005+0000", "2024-05-07 09:30:05", set()),
        (0, "20241307093005", "None", {"aecg-bad-value"}),
    ],
)
def test_the_start(head, low, start, codes, tmp_path):
    root = '<effectiveTime><center value="20010203040506"/></effectiveTime>'
    found = opened(tmp_path, aecg(root, aecg_series(aecg_set(LEADS, head), low=low)))
    assert (str(found.start), told(found) - {"aecg-left-out"}) == (start, codes)
    assert leads_of(found) == LEADS


def test_times_count_from_the_series_and_a_beats_from_itself(tmp_path):
    stamp = '<code code="TIME_ABSOLUTE"/><value value="20240507093005.3"/>'
    peak = aecg_mark("WAVC_TYPE", "MDC_ECG_WAVC_PEAK", at=at_time(400), leads=["AVL"])
    own = aecg_marks(aecg_mark("RHY", "MDC_ECG_RHY_X", at=stamp))
    second = aecg_marks(aecg_mark("WAVC_TYPE", "MDC_ECG_WAVC_RWAVE", peak))
    beat = aecg_series(aecg_set(LEADS, "20240507093005.2"), own, beat=True)
    found = opened(tmp_path, rhythm(own, second, beat, head=100))
    assert marks(found) == [(200, None, "MDC_ECG_RHY_X"), (300, None, 0xAE00)]
    assert [(a.channel, a.annotator) for a in found.annotations] == [(None, ""), ("aVL", "set2")]
    assert (marks(found.parts[0])[0][0], leads_of(found.parts[0])) == (100, LEADS)


@pytest.mark.parametrize(
    ("wave", "ends", "expected"),
    [
        ("PWAVE", {"low": 1, "high": 3}, [(1, 2, 0x8A00)]),
        ("PWAVE", {"high": 3}, [(3, None, "MDC_ECG_WAVC_PWAVE")]),
        ("QRSWAVE", {"low": 1}, [(1, None, 0xA200)]),
        ("QRSWAVE", {"high": 3}, [(3, None, 0xC600)]),
        ("QRSTWAVE", {"low": 1, "high": 3}, [(1, None, 0xA200), (3, None, 0xCA00)]),
        ("TWAVE", {"low": 1, "high": 3}, [(1, None, "MDC_ECG_WAVC_TWAVE"), (3, None, 0xCA00)]),
        ("OWN", {"high": 3}, [(3, None, "MDC_ECG_WAVC_OWN ends")]),
    ],
)
def test_waves_with_either_end(wave, ends, expected, tmp_path):
    mark = aecg_mark("WAVC", f"MDC_ECG_WAVC_{wave}", at=aecg_span(**ends))
    assert marks(opened(tmp_path, rhythm(aecg_marks(mark)))) == expected


def test_a_makers_own_codes_and_an_unsound_time(tmp_path):
    content = aecg_marks(
        aecg_mark("OWN", '<value value="1.50" unit="mV"/>', leads=["I", "V9"]),
        aecg_mark("BEAT", "MDC_ECG_BEAT_OWN", at=at_time(2)),
        aecg_mark("RHY", "MDC_ECG_RHY_X", at=at_time("soon")),
    )
    found = opened(tmp_path, rhythm(content))
    assert [(a.symbol, a.text) for a in found.annotations] == [
        ("", "1.5^mV^MDC_ECG_OWN^(I, V9)"),
        ("Q", "MDC_ECG_BEAT_OWN"),
    ]
    assert "aecg-bad-value" in told(found)


def test_padding_is_only_what_ends_every_lead_of_a_beat(tmp_path):
    for leads, kept in (({"I": [32767] * 2, "II": [1, 32767]}, 1), ({"I": [32767], "II": [1]}, 1)):
        found = opened(tmp_path, rhythm(aecg_series(aecg_set(leads, 0), beat=True), leads=leads))
        assert leads_of(found) == leads
        assert leads_of(found.parts[0]) == {name: each[:kept] for name, each in leads.items()}


@pytest.mark.parametrize(
    ("code", "old", "new", "words"),
    [
        ("aecg-unsupported", 'unit="s"', 'unit="min"', "'min'"),
        ("aecg-unsupported", "<value><head", '<value period="4"><head', "evenly"),
        ("aecg-unsupported", "digits>", "reference>", "not given as digits"),
        ("aecg-bad-waveform", '"0.002"', '"0"', "increment"),
        ("aecg-bad-waveform", 'value="5"', 'value="0"', "scale"),
        ("aecg-bad-waveform", 'value="5"', "", "scale"),
        ("aecg-bad-waveform", "TIME_ABSOLUTE", "TIME", "no sequence of times"),
    ],
)
def test_a_fault_is_named(code, old, new, words, tmp_path):
    assert words in refusal(tmp_path, rhythm().decode().replace(old, new), code)


def test_a_lead_that_is_cut_is_not_salvaged_but_those_before_are(tmp_path):
    cut = rhythm().partition(b"000</digits>")[0]
    assert leads_of(opened(tmp_path, cut, salvage=True)) == {"I": LEADS["I"]}
