"""What the titles state is read whole, and held against the rows."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from tests.formats.csv.test_exports import COMMAS, RAMP, START, VALUES, rows, said
from tests.helpers import assert_values, save

HEADER = "II (mV)\n"


@pytest.fixture
def table(tmp_path):
    return lambda content, **options: mfertool.open(save(tmp_path, "x.csv", content), **options)


@pytest.mark.parametrize(
    ("title", "rate"),
    [
        *((f"Sample rate: 1{mark}000 Hz", 1000) for mark in " '’\xa0\u202f,"),
        ("Sample rate,2,kHz", 2000),
        ("Sample rate,500,fixed", 500),
        ("Sample rate: 2 kS/s", 2000),
        ("Sample rate: 1,024 kHz", 1024),
        ("Sample rate: 1000/3 Hz", Fraction(1000, 3)),
        ("Sample rate: 60 samples/min", 1),
        ("Sample rate: 250 samples per second", 250),
        ("Sample rate: 511.422 Hz, LP: 150 Hz", Fraction("511.422")),
        ("Sample interval: 1/360 s", 360),
        ("Sample interval;4;ms", 250),
        ("Sample interval: 1.000 ms", 1000),
    ],
)
def test_a_rate_is_read_whole(title, rate, table):
    found = table(f"{title}\n{HEADER}{VALUES}")
    assert (found.channels[0].rate, said(found)) == (rate, "")


@pytest.mark.parametrize(
    ("number", "values", "rate"),
    [("1.000", COMMAS, 1000), ("1,024", VALUES, 1024), ("1.000", VALUES, 1)],
    ids=["commas", "points", "alike"],
)
def test_a_mark_in_a_rate_is_read_as_the_rows_have_it(number, values, rate, table):
    text = f"Sample rate: {number} Hz\n{HEADER}{values}"
    found = table(text)
    assert (found.channels[0].rate, f"read as {rate}, and not" in said(found)) == (rate, True)
    assert said(table(text, rate=rate)) == ""


@pytest.mark.parametrize("rate", ["250-500 Hz", "500 Hz (downsampled to 250 Hz)"])
def test_two_rates_are_none(rate, table):
    with pytest.raises(mfertool.DataError, match="Give --rate"):
        table(f"Sample rate: {rate}\n{HEADER}{VALUES}")


@pytest.mark.parametrize(
    ("title", "start"),
    [
        ("Recorded: 4 March 2021 10:20:30", START),
        ('Start time,"Mar 4, 2021 at 10:20:30 AM"', START),
        ("Date: 04-MAR-2021\nTime: 10:20:30", START),
        ("Created time,2021-03-04 10:20:30", START),
        ('# {"date": "2021-3-4", "time": "10:20:30.0"}', START),
        ("Date\t2021/03/04\nTime\t10:20:30,5", START.replace(microsecond=500000)),
        ("Date: 04.03.2021\nTime: 10:20", START.replace(second=0)),
        ("Start: 2021-03-04 10:20 PM", START.replace(hour=22, second=0)),
        ("Date: 03/04/2021", None),
    ],
)
def test_a_start_in_the_titles(title, start, table):
    found = table(f"{title}\n{HEADER}{VALUES}", rate=500)
    assert (found.start, said(found)) == (start, "")


@pytest.mark.parametrize(
    ("form", "start", "seconds"),
    [
        ("2021-03-04 10:{}", START.replace(second=0), 60),
        ("2021/3/4 10:{}", START.replace(second=0), 60),
        ("10:{} PM", dt.time(22, 20), 60),
        ("10:{}", None, 1),
    ],
)
def test_a_clock_of_two_parts(form, start, seconds, table):
    found = table("Time,HR (bpm)\n" + rows(lambda n, v: f"{form.format(20 + n)},{v}"))
    assert (found.start, 1 / found.channels[0].rate) == (start, seconds)


def clocked(minute):
    return "Time," + HEADER + rows(lambda n, v: f"{minute}:{30 + n / 500:.3f},{v}")


@pytest.mark.parametrize(
    ("title", "minute", "start", "differs"),
    [
        ("Date: 2021-03-04", "10:20", START, False),
        ("Start: 2021-03-04 10:20", "10:20", START, False),
        ("Start: 2021-03-04 09:00:00", "10:20", START, True),
        ("Start: 2021-03-04 23:59:59", "00:00", dt.datetime(2021, 3, 5, 0, 0, 30), False),
    ],
)
def test_a_time_of_day_gets_the_date_of_the_titles(title, minute, start, differs, table):
    found = table(f"{title}\n{clocked(minute)}")
    assert (found.start, "but the times give" in said(found)) == (start, differs)


TIMED = "time (s)," + HEADER + rows(lambda n, v: f"{n / 250},{v}")
WHOLE = HEADER + rows(lambda n, v: n * 7 % 40)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Sample rate: 500 Hz\n" + TIMED, {}, "state 500 Hz, but the times give 250 Hz"),
        ("Interval: 1,000 ms\n" + WHOLE, {}, "read as 1000, and not as 1"),
        (TIMED, {"rate": 500}, "29 of 59 samples are missing"),
        ("Date: 04.03.21\nTime: 10:20:30\n" + TIMED, {}, "'04.03.21 10:20:30', cannot be read"),
        ("Gain: 200\n" + WHOLE, {"rate": 500}, "'Gain: 200' is not applied"),
        ("Resolution: 4.88 uV/LSB\n" + WHOLE, {"rate": 500}, "is not applied"),
        ("ecg_mV\n" + VALUES, {"rate": 500, "unit": "uV"}, "ecg_mV was read in uV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_disagreement_is_told(text, options, words, table):
    assert words in said(table(text, **options))


@pytest.mark.parametrize(
    "title", ["Gain: 1", "Gain: 10 mm/mV", "Resolution: 12 bit", "Resolution:= 12", "Rate: 500"]
)
def test_a_title_that_changes_no_value_raises_no_doubt(title, table):
    assert said(table(f"{title}\n{WHOLE}", rate=500)) == ""


def test_a_first_title_is_no_header(table):
    (track,) = table("Name,A B\nSample Rate,500 hertz\n\nUnit,mV\n\n" + COMMAS).channels
    assert_values(track.physical(), RAMP)


@pytest.mark.parametrize("timed", [True, False])
def test_words_in_a_column_of_events_are_events(timed, table):
    words = {4: '"dose, 5 mg"', 20: "stand"}
    text = rows(lambda n, v: f"{n / 500}," * timed + f"{v},{words.get(n, '')}")
    found = table("time (s)," * timed + "II (mV),Event\n" + text, rate=500)
    (track,) = found.channels
    assert_values(track.physical(), RAMP)
    assert [(a.time * 500, a.text) for a in found.annotations] == [(4, "dose, 5 mg"), (20, "stand")]


def test_numbers_in_a_column_of_events_stay_samples(table):
    found = table("II,Marker\n" + rows(lambda n, v: f"{v},{'go' if n == 4 else 2}"), rate=500)
    assert (np.nansum(found.channels[1].physical()), len(found.annotations)) == (58, 1)


@pytest.mark.parametrize("header", ["time,II,V1", "time,duration,label", "time,note,label"])
def test_words_elsewhere_are_bad_cells(header, table):
    with pytest.raises(mfertool.DataError, match="column 3 is 'go'"):
        table(f"{header}\n0,1,go\n1,1,go\n")
