"""Tables as watches, chest straps and lab recorders export them."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from tests.helpers import FIXTURES, assert_values, run, save

RAMP = [(n - 10) * 0.025 for n in range(30)]
START = dt.datetime(2021, 3, 4, 10, 20, 30)
UNIX = 1614853230


def rows(form, count=30):
    """`form` makes a line from the row's number and its value of the ramp."""
    return "".join(f"{form(n, f'{RAMP[n % 30]:.3f}')}\n" for n in range(count))


VALUES = rows(lambda n, v: v)
COMMAS = VALUES.replace(".", ",")
WATCH = (
    "Name,\nDate of Birth,1950-01-02\nRecorded Date,2021-03-04 10:20:30 +0100\n"
    "Classification,Sinus Rhythm\nSample Rate,500 hertz\n\n\nLead,Lead I\nUnit,mV\n\n"
)
UNLISTED = "Nimi,\nLuokitus,Sinusrytmi\nNäytteenotto,500 hertz\n\nKytkentä,I\nYksikkö,mV\n\n"
COUNTED = "graph.acq\n2 msec/sample\n2 channels\nECG\nmV\nEMG\nVolts\n"
CHART = (
    "Interval=\t0.002 s\nExcelDateTime=\t4.4259430902e+004\t04.03.2021 10:20:30\n"
    "TimeFormat=\tStartOfBlock\nChannelTitle=\tECG\nRange=\t10.000 mV\nUnitName=\tmV\n"
    "TopValue=\t*\n"
)
GIVEN = {"rate": 500, "unit": "mV"}

# The text, the options, and the first channel's label and the start that it must give.
EXPORTS = {
    "a time in ms with no unit": (
        "Time,II\n" + rows(lambda n, v: f"{2 * n},{v}"),
        GIVEN,
        "II",
        None,
    ),
    "a counter headed as a time": (
        "timestamp,II\n" + rows(lambda n, v: f"{n + 7},{v}"),
        GIVEN,
        "II",
        None,
    ),
    "a watch": (WATCH + VALUES, {}, "I", START),
    "a watch with decimal commas": (WATCH + COMMAS, {}, "I", START),
    "a watch with quoted commas": (
        WATCH + rows(lambda n, v: f'"{v}"').replace(".", ","),
        {},
        "I",
        START,
    ),
    "a watch, saved by a spreadsheet": (
        WATCH.replace("\n\n", "\n,\n") + VALUES.replace("\n", ",\n"),
        {},
        "I",
        START,
    ),
    "titles in another language": (UNLISTED + VALUES, {}, "ch1", None),
    "the same with decimal commas": (UNLISTED + COMMAS, {}, "ch1", None),
    "decimal commas alone": (COMMAS, GIVEN, "ch1", None),
    "decimal commas between spaces": (
        rows(lambda n, v: f"{v} 1.5").replace(".", ","),
        GIVEN,
        "ch1",
        None,
    ),
    "a row of counts": (
        COUNTED + "CH1,CH2,\n30,30,\n" + rows(lambda n, v: f"{v},1,"),
        {},
        "CH1",
        None,
    ),
    "a row of counts in words": (
        COUNTED + "sec,CH1,CH2,\n,30 samples,30 samples\n" + rows(lambda n, v: f"{n / 500},{v},1,"),
        {},
        "CH1",
        None,
    ),
    "a row of counts beside a time": (
        "sec,CH1\n,30\n" + rows(lambda n, v: f"{n / 500},{v}"),
        GIVEN,
        "CH1",
        None,
    ),
    "a row of counts with points": ("CH1\n30.0\n" + VALUES + " \n", GIVEN, "CH1", None),
    "rows of start and rate": (
        f"{UNIX}.000000\n500.000000\n" + VALUES,
        {"unit": "mV"},
        "ch1",
        START,
    ),
    "the same in columns": (
        f"{UNIX}, {UNIX}\n500, 500\n" + rows(lambda n, v: f"{v},1"),
        GIVEN,
        "ch1",
        START,
    ),
    "one row": (" ".join(VALUES.split()), GIVEN, "ch1", None),
    "one row with commas": (",".join(VALUES.split()) + "\n", GIVEN, "ch1", None),
    "a count that wraps": (
        "Sample Index, EXG\n" + rows(lambda n, v: f"{(240 + n) % 256}.0, {v}"),
        GIVEN,
        "EXG",
        None,
    ),
    "milliSec": (
        "milliSec,CH1,\n" + rows(lambda n, v: f"{2 * n},{v},"),
        {"unit": "mV"},
        "CH1",
        None,
    ),
    "min": ("min,CH1,\n" + rows(lambda n, v: f"{n / 30000:.6G},{v},"), {"unit": "mV"}, "CH1", None),
    "a lead in brackets": (
        "time (s),ECG (II)\n" + rows(lambda n, v: f"{n / 500},{v}"),
        {"unit": "mV"},
        "ECG (II)",
        None,
    ),
    **{
        f"Unix time in 1e-{power} s": (
            "timestamp,II (mV)\n"
            + rows(lambda n, v, p=power: f"{(UNIX * 1000 + 2 * n) * 10 ** (p - 3)},{v}"),
            {},
            "II",
            START,
        )
        for power in (3, 6, 9)
    },
    "Unix time with six places": (
        "time,II (mV)\n" + rows(lambda n, v: f"{UNIX + n / 500:.6f},{v}"),
        {},
        "II",
        START,
    ),
    "a chart recorder": (CHART + rows(lambda n, v: f"{n / 500}\t{v}"), {}, "ECG", START),
    "three clocks": (
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [mV]\n"
        + rows(
            lambda n, v: (
                f"2021-03-04T10:20:30.{2 * n:03d};{599616 * 10**12 + 2000000 * n + 1};{2 * n}.0;{v}"
            )
        ),
        {},
        "ecg",
        START,
    ),
    "a clock that notes packets": (
        "Phone timestamp;timestamp [ms];ecg [mV]\n"
        + rows(lambda n, v: f"2021-03-04T10:20:30.{n // 8 * 17:03d};{2 * n};{v}"),
        {},
        "ecg",
        START,
    ),
    "a count beside the time of arrival": (
        "%Sample Rate = 500 Hz\nSample Index, EXG, Timestamp\n"
        + rows(lambda n, v: f"{n}, {v}, {UNIX + n // 8 * 0.017:.3f}"),
        {"unit": "mV"},
        "EXG",
        START,
    ),
    "a time among other words": (
        "S1_Timestamp_Unix_CAL\tS1_ECG_CAL\nms\tmV\n"
        + rows(lambda n, v: f"{UNIX * 1000 + 2 * n}\t{v}"),
        {},
        "S1_ECG_CAL",
        START,
    ),
    "remarks above": (
        "# Simple Text\n# Sampling Rate (Hz):= 500.00\n# Labels:= ECG\n# Units:= mV\n" + VALUES,
        {},
        "ECG",
        None,
    ),
    "a remark in JSON": (
        '# Text File\n# {"sampling rate": 500, "column": ["nSeq", "A1"], "label": ["A1"]}\n# End\n'
        + rows(lambda n, v: f"{n % 16}\t{v}\t"),
        {"unit": "mV"},
        "A1",
        None,
    ),
    "numbers and nothing else": (VALUES, GIVEN, "ch1", None),
    **{
        f"a clock with noise, {options}": (
            "time,II (mV)\n"
            + rows(lambda n, v: f"2021-03-04 10:20:30.{2000000 * n + n * 7 % 5:09d},{v}"),
            options,
            "II",
            START,
        )
        for options in ({}, GIVEN)
    },
    "201 titles": (
        "a title\n" * 201 + "time (s),II (mV)\n" + rows(lambda n, v: f"{n / 500},{v}"),
        {},
        "II",
        None,
    ),
    "a header of 64 KiB": (
        f"time (s),II (mV),{'x' * 70000}\n" + rows(lambda n, v: f"{n / 500},{v},1"),
        {},
        "II",
        None,
    ),
}


@pytest.fixture
def table(tmp_path):
    return lambda content, name="x.csv", **options: mfertool.open(
        save(tmp_path, name, content), **options
    )


def said(found):
    return " ".join(message.text for message in found.findings.messages())


@pytest.mark.parametrize("name", ["x.csv", "x.txt"])
@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_the_ramp(kind, name, table):
    text, options, label, start = EXPORTS[kind]
    found = table(text, name, **options)
    first = found.channels[0]
    assert (first.label, first.unit, first.rate, found.start) == (label, "mV", 500, start)
    assert_values(first.physical(), RAMP)
    assert all(track.physical()[0] in (1, 1.5) for track in found.channels[1:])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            "time (s),A\n" + rows(lambda n, v: f"{2 * n},{v}"),
            GIVEN,
            "28,971 of 29,001 samples are missing",
        ),
        (
            "time (s),A\n" + rows(lambda n, v: f"{(n + 4) / 500},{v}"),
            GIVEN,
            "missing samples come before",
        ),
        ("sample,A\n" + rows(lambda n, v: f"{n + 240},{v}"), GIVEN, "the first count, 240"),
        ("512,498\n510,497\n", GIVEN, "read as two channels, and not as one number"),
        (rows(lambda n, v: f"{n - 40},500"), GIVEN, "read as one number with a decimal comma"),
        ("my recording\n512,498\n510,497\n", GIVEN, "read as one number with a decimal comma"),
        (rows(lambda n, v: f"{n},{v}"), GIVEN, "column 1 only counts up"),
        (rows(lambda n, v: f"{n / 500},{v}"), GIVEN, "so it was read as the time"),
        ("A\n4000\n" + VALUES, GIVEN, "the first row of A is far unlike the rest"),
        (rows(lambda n, v: ",".join([v] * 188), 300), GIVEN, "each of the 188 columns"),
        ("EEG (left)\n" + VALUES, GIVEN, "left is no known unit"),
        (WATCH + VALUES, {"rate": 250}, "the titles state 500 Hz"),
        (*EXPORTS["three clocks"][:2], "further times: sensor timestamp, timestamp"),
        (*EXPORTS["a clock that notes packets"][:2], "Phone timestamp fit no rate"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubt_is_told(text, options, words, table):
    assert words in said(table(text, **options))


@pytest.mark.parametrize(
    "text",
    [
        "I,II\n" + rows(lambda n, v: f"-0,0{n}"),
        "time (s),ECG (II),EDA (uS)\n" + rows(lambda n, v: f"{n / 500},{v},{n}"),
        "sample,A\n" + rows(lambda n, v: f"{n + 1},{v}"),
        "II\n" + rows(lambda n, v: f"{n + 1},5"),
        "A\n30\n" + rows(lambda n, v: n * 7 % 40),
        "min,max\n" + rows(lambda n, v: f"{n % 3},{n % 5}"),
    ],
    ids=lambda text: text[:12],
)
def test_a_plain_table_raises_no_doubt_and_loses_no_row(text, table):
    found = table(text, **GIVEN)
    assert (said(found), found.channels[0].length) == ("", text.count("\n") - 1)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Time,A\n" + rows(lambda n, v: f"{5 * n},{v}"), GIVEN, "0.2 Hz .* 500 Hz of --rate"),
        (rows(lambda n, v: f"{n / 250},{v}"), {}, "a channel, or the time in seconds: --rate 250"),
        (
            rows(lambda n, v: f"{v},{v}").replace(".", ","),
            GIVEN,
            "both as decimal marks and between",
        ),
        ("sample,A\n" + rows(lambda n, v: f"{n % 20},{v}"), GIVEN, "line 22, column 1"),
        ("fs: 100\nSample rate: 200\n" + VALUES, {}, "the titles state 100 and 200 Hz"),
        (
            "time (s),A\n" + rows(lambda n, v: f"{n / 500 + n % 2 / 5000:.5f},{v}"),
            GIVEN,
            "fits no rate",
        ),
        ("index,time (s),A\n" + rows(lambda n, v: f"{n},{n},{v}"), {"rate": 0.3}, "fits no rate"),
        ("a title\n" * 10100 + VALUES, GIVEN, "limits of 10,000 lines"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_where_no_reading_passes_the_error_says_what_decides(text, options, words, table):
    with pytest.raises(mfertool.DataError, match=words):
        table(text, **options)


def test_different_guesses_are_each_printed(table):
    found = table(f"時間,A (mV)\n{UNIX},1\n# off\n{UNIX + 1},2\n".encode("cp932"))
    assert [m.code for m in found.findings.messages()] == ["csv-guessed"] * 3


@pytest.mark.parametrize("count", [500, 5000, 60000])
@pytest.mark.parametrize("mark", [",", " ", "\t"])
def test_a_lead_in_each_row(count, mark, table):
    values = np.arange(count) % 40 * 5 - 100
    lines = (mark.join([label, *map(str, own)]) for label, own in (("I", values), ("II", -values)))
    found = table("\n".join(lines), **GIVEN)
    assert [(t.label, t.physical().tolist()) for t in found.channels] == [
        ("I", values.tolist()),
        ("II", (-values).tolist()),
    ]
    assert "run along the rows" in said(found)


def test_a_count_that_wraps_keeps_its_lost_packets_missing(table, monkeypatch):
    monkeypatch.setattr("mfertool.formats.csv.text._PIECE", 100)
    kept = [n for n in range(1000) if n not in (255, 256, 600)]
    track = table("sample,A\n" + "".join(f"{n % 256},{n}\n" for n in kept), **GIVEN).channels[0]
    assert np.flatnonzero(~np.isnan(track.physical())).tolist() == kept


def test_a_comment_after_a_row_is_an_event_at_its_time(table):
    found = table(CHART + rows(lambda n, v: f"{n / 500}\t{v}" + "\t#* dose, 5 mg " * (n == 4)))
    assert_values(found.channels[0].physical(), RAMP)
    assert [(a.time, a.text) for a in found.annotations if a.time] == [
        (Fraction("0.008"), "dose, 5 mg")
    ]


def test_channels_that_a_logger_fills_now_and_then(table):
    text = "time,ecg,hr,rr\n" + rows(
        lambda n, v: f"{UNIX * 10**9 + 2000000 * n},{v}" + ",61,980" * (n == 9)
    )
    ecg, *others = table(text, unit="mV").channels
    assert_values(ecg.physical(), RAMP)
    assert [(np.nansum(t.physical()), np.nanargmax(t.physical())) for t in others] == [
        (61, 9),
        (980, 9),
    ]


def test_a_title_gives_each_channel_its_unit(table):
    assert [t.unit for t in table(EXPORTS["a row of counts"][0]).channels] == ["mV", "V"]


def joined(text, tmp_path):
    source = save(tmp_path, "x.csv", EXPORTS["a watch"][0])
    table = save(tmp_path, "events.tsv", text)
    return run("convert", source, tmp_path / "x.hea", "--annotations", table)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\n0.01\t0.004\tgo\n0.03\tn/a\tstop\n",
        "onset\tduration\tvalue\tsample\ttrial_type\n0.01\t0.004\t7\t5\tgo\n0.03\tn/a\tx\t15\tstop\n",
        "sample,duration,label\n5,2,go\n15,,stop\n",
        "time (ms);duration [ms];text\n10;4;go\n30;;stop\n",
    ],
)
def test_tables_of_events(text, tmp_path):
    assert joined(text, tmp_path).exit_code == 0
    found = [
        (a.time, a.duration, a.text)
        for a in mfertool.open(tmp_path / "x.hea").annotations
        if a.time
    ]
    assert found == [(Fraction("0.01"), Fraction("0.004"), "go"), (Fraction("0.03"), None, "stop")]


def test_beats_by_their_sample(tmp_path):
    table = save(tmp_path, "beats.csv", "sample,symbol\n77,N\n")
    mfertool.convert(FIXTURES / "record.hea", tmp_path / "x.hea", annotators=(), annotations=table)
    found = mfertool.open(tmp_path / "x.hea")
    assert [(a.time * found.channels[0].rate, a.symbol) for a in found.annotations if a.time] == [
        (77, "N")
    ]


@pytest.mark.parametrize(
    ("text", "lack"),
    [("when,text\n1,go\n", "headed time, onset"), ("time,A\n1,2\n", "headed text, symbol")],
)
def test_a_table_of_annotations_is_told_what_it_lacks(text, lack, tmp_path):
    result = joined(text, tmp_path)
    assert (result.exit_code, lack in result.stderr, "--rate" in result.stderr) == (1, True, False)


def test_tables_in_two_folders_are_compared_or_counted(tmp_path):
    for side, values in (("A", VALUES), ("B", VALUES.replace("0.475", "9"))):
        save(tmp_path / side, "t.csv", values)
        save(tmp_path / side, "x.mwf", (FIXTURES / "annex-d.mwf").read_bytes())
    command = ("compare", tmp_path / "A", tmp_path / "B")
    assert "1 of 1 recording equal, 2 tables passed over" in run(*command).stdout
    result = run(*command, "--rate", 100, "--unit", "uV")
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (1, "1 of 2 recordings equal")


@pytest.mark.parametrize(
    "cell",
    ["a{}b".format(" " * 300_000), "1" * 300_000 + "x", "t" + "_" * 300_000 + "?"],
    ids="abc",
)
def test_a_very_long_heading_takes_no_quadratic_time(cell, table):
    assert len(table(f"A,{cell}\n1,2\n", **GIVEN).channels) == 2
