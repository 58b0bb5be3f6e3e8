"""Tables as we write them, and as people save them."""

import datetime as dt
import os
import re
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mfertool
from mfertool.formats.csv import layout
from tests.helpers import (
    CORPUS,
    NAN,
    assert_values,
    channel,
    contents,
    mfer,
    needs_corpus,
    run,
    run_json,
    save,
    segmented,
    stored,
    wav,
)

PLAIN = "time (s),II (mV),V5 (mV)\n0,0.005,1\n0.004,-0.01,\n0.008,0.015,3\n"


@pytest.fixture
def table(tmp_path):
    return lambda content, **options: mfertool.open(save(tmp_path, "x.csv", content), **options)


def timed(times, heading="time (s)"):
    return f"{heading},A (uV)\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times))


SAVED = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "semicolons and points": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "quoted commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', PLAIN),
    "CR LF and a mark": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "Shift_JIS": ("安静時心電図\n" + PLAIN.replace("time (s)", "時間（秒）")).encode("cp932"),
    "Windows-1252": ("Müller – Ruhe,,\n,,\n" + PLAIN).encode("cp1252"),
    "titles and empty rows": "sep=,\n2021\nRate,250\n\n" + PLAIN.replace("\n", "\n\n") + ",,\n",
    "brackets and padding": PLAIN.replace("(", "[").replace(")", "]").replace(",", ", "),
    "the time last": "II (mV),V5 (mV),time (s)\n0.005,1,0\n-0.01,,0.004\n0.015,3,0.008\n",
    "a column to spare": PLAIN.replace("\n", ",\n"),
    "a row number": ",Time [ms],II [mV],V5 [mV]\n0,0,5e-3,1\n1,4,-1E-2,NaN\n2,8,.015,3",
    "rdsamp": (
        "'Elapsed time','II','V5'\n"
        "'hh:mm:ss.mmm','mV','mV'\n"
        "'0:00.000',0.005,1.000\n"
        "'0:00.004',-0.010,-\n"
        "'0:00.008',0.015,3.000\n"
    ),
    "rdsamp in columns": (
        "   Elapsed time\t     II\t     V5\n"
        "      (seconds)\t   (mV)\t   (mV)\n"
        " 0.000\t  0.005\t 1\n"
        " 0.004\t -0.010\t -\n"
        " 0.008\t 0.015\t 3\n"
    ),
    "sample interval": (
        "'sample interval','II','V5'\n'0.004 sec','mV','mV'\n0,0.005,1\n1,-0.01,\n2,0.015,3\n"
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_however_it_was_saved(table, way):
    found = table(SAVED[way])
    assert [(t.label, t.unit, t.rate, t.resolution) for t in found.channels] == [
        ("II", "mV", 250, Fraction(1, 200)),
        ("V5", "mV", 250, 1),
    ]
    assert (stored(found, 0), stored(found, 1), found.start) == ([1, -2, 3], [1, None, 3], None)


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (
            ["2021-03-04T23:59:59.5", "2021-03-05T00:00:00", "2021-03-05T00:00:00.5"],
            dt.datetime(2021, 3, 4, 23, 59, 59, 500000),
        ),
        (["23:59:59.5", "00:00:00", "00:00:00.5"], dt.time(23, 59, 59, 500000)),
        (
            [
                "'[10:00:00.000 25/03/2021]'",
                "'[10:00:00.500 25/03/2021]'",
                "'[10:00:01.000 25/03/2021]'",
            ],
            dt.datetime(2021, 3, 25, 10),
        ),
        (
            ["3/25/2021 1:00:00 PM", "3/25/2021 1:00:00.5 PM", "3/25/2021 1:00:01 PM"],
            dt.datetime(2021, 3, 25, 13),
        ),
        (["1600000000", "1600000000.5", "1600000001"], dt.datetime(2020, 9, 13, 12, 26, 40)),
    ],
)
def test_clock_times_give_the_start(table, times, start):
    found = table(timed(times, "time"))
    assert (found.start, found.channels[0].rate, stored(found)) == (start, 2, [0, 1, 2])


def test_a_date_and_a_time_in_two_columns(table):
    assert table(
        "Datum;Zeit;A [%]\n04.03.2021;10:00:00;1\n04.03.2021;10:00:01;2\n"
    ).start == dt.datetime(2021, 3, 4, 10)


@pytest.mark.parametrize(
    "rate",
    [
        128,
        250,
        256,
        257,
        360,
        400,
        800,
        1000,
        Fraction(1000, 3),
        Fraction(1, 60),
        Fraction("62.4725"),
    ],
)
@pytest.mark.parametrize("form", ["{:.3f}", "{:.6f}", "{!r}"])
def test_the_rate_allows_for_rounding(table, rate, form):
    found = table(timed(form.format(n / float(rate)) for n in range(20_000)))
    assert (found.channels[0].rate, found.channels[0].length) == (rate, 20_000)


@pytest.mark.parametrize("rate", [250, 360, 1000])
def test_skipped_rows_are_missing_samples(table, rate):
    kept = [n for n in range(900_000) if n < 7 or 9 <= n < 500 or n > 899_000]
    track = table(timed(f"{n / rate:.3f}" for n in kept)).channels[0]
    assert (track.rate, np.flatnonzero(~np.isnan(track.physical())).tolist()) == (rate, kept)


def test_the_rate_and_unit_may_be_given(table):
    for content in ("I,II\n1,2\n,\n5,6\n", "1,2\n,\n5,6\n", "sample,I,II\n0,1,2\n2,5,6\n"):
        found = table(content, rate="1000/3", unit="µV")
        assert (found.channels[1].rate, found.channels[1].unit) == (Fraction(1000, 3), "uV")
        assert_values(found.channels[1].physical(), [2, NAN, 6])
    assert stored(table(timed([0, 0, 0, 0, 1, 1, 1, 1]), rate=4)) == list(range(8))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (timed([0, 0.1, 0.2, 0.35, 0.4]), {}, "line 5, column 1: the time fits no rate"),
        (timed([0, 0.004, 0.008, 0.013, 0.016, 0.02]), {}, "line 5, column 1"),
        (timed([0, 1, 2, 2, 3]), {}, "line 5, column 1"),
        (timed([0, 1, 2, 1, 4]), {}, "line 5, column 1"),
        (timed([0, 0.004, 0.008]), {"rate": 360}, "a sample at 360 Hz"),
        (timed([0, 1, ""]), {}, "line 4, column 1"),
        (timed(["n/a", 1, 2]), {"rate": 1}, "line 2, column 1"),
        (timed([0, 1, 1e30]), {}, "line 4, column 1"),
        ("t,A,B\n0,1,1\n0.003,1,\n0.007,,1\n1e17,,\n", {}, "limit"),
        ("time,A\n225,1\n2020-01-02T03,time (s),II (mV),V,.\n0\n2020", {}, "line 4"),
        (timed([0]), {}, "--rate"),
        (PLAIN + "0.012,1,1O\n", {}, "line 5, column 3 is '1O'"),
        (PLAIN.replace("0.005", "x"), {}, "line 2, column 2 is 'x'"),
        (PLAIN + "0.012,1,1,1\n", {}, "line 5, column 4"),
        ("t;A\n0;999.5\n1;1,234\n", {}, "line 3, column 2"),
        ("I,II\n1,2\n", {}, "Give --rate"),
    ],
)
def test_a_flaw_is_named_by_line_and_column(table, content, options, message):
    with pytest.raises(mfertool.DataError, match=message):
        table(content, **options)


def test_decimals_are_exact_and_longer_ones_stay_floats(table):
    found = table("t,A,B\n0,123456789.123456,0.1234567890123456789\n1,0.000002,1e300\n")
    assert (found.channels[0].resolution, stored(found)) == (
        Fraction(2, 10**6),
        [61728394561728, 1],
    )
    assert found.channels[1].physical().tolist() == [0.1234567890123456789, 1e300]


@given(
    st.lists(st.sampled_from([50, 125, 250, 360]), min_size=1, max_size=3),
    st.sampled_from([1, Fraction("4.88"), Fraction(1, 8)]),
    st.sampled_from([0, 30, 10**6]),
    st.sampled_from(["elapsed", "clock"]),
)
def test_our_own_tables_come_back(rates, step, gap, time):
    own = [
        channel(f"=C{n}", np.arange(rate) % 11, rate=rate, step=step, missing=7)
        for n, rate in enumerate(rates)
    ]
    made = segmented(
        (0, *own), (1 + gap, *own), start=dt.datetime(2020, 1, 2) if time == "clock" else None
    )
    with tempfile.TemporaryDirectory() as folder:
        mfertool.write(made, Path(folder, "x.csv"), time=time)
        found = mfertool.open(Path(folder, "x.csv"))
    assert [(t.label, t.rate) for t in found.channels] == [(t.label, t.rate) for t in made.channels]
    assert (mfertool.compare(made, found, tolerance=0).equal, found.start) == (True, made.start)


@needs_corpus
@pytest.mark.parametrize(
    "name", ["mfer/nihon-kohden-cns6000.mwf", "mfer/ge-marquette.mwf", "wfdb/100_3chan.hea"]
)
def test_the_real_files_come_back(name, tmp_path):
    mfertool.convert(CORPUS / name, tmp_path / "x.csv")
    assert mfertool.compare(CORPUS / name, tmp_path / "x.csv", tolerance=0).equal


def test_a_folder_run_takes_only_plain_recordings_and_never_fails_on_a_table(tmp_path):
    files = {
        "sound.csv": PLAIN,
        "list.csv": "id,age\n1,50\n2,60\n",
        "damaged.csv": PLAIN + "x\n",
        "fine steps.csv": PLAIN + "0.012,1000.0001,1\n",
        "export.csv": PLAIN,
        "export.mwf": mfer(wav(1)),
    }
    for name, content in files.items():
        save(tmp_path / "in", name, content)
    rows = run_json("convert", tmp_path / "in", tmp_path / "out", "--to", "edf", "--whole")
    assert sorted(Path(row["source"]).name for row in rows if row["status"] != "skipped") == [
        "export.mwf",
        "sound.csv",
    ]
    assert run("validate", tmp_path / "in").exit_code == 0
    run("restore", tmp_path / "out", tmp_path / "back")
    assert contents(tmp_path / "back") == contents(tmp_path / "in")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "#NV", "#####", "x"])
@pytest.mark.parametrize("rows", [[0], [0, 1], [2], [3]], ids=str)
def test_a_row_that_begins_with_an_error_is_never_passed_over(cell, rows, table):
    times = [cell if n in rows else n / 250 for n in range(4)]
    with pytest.raises(mfertool.DataError, match=f"line {rows[0] + 2}, column 1 is"):
        table(timed(times))


@pytest.mark.parametrize("cell", ["#N/A", "NaN", "NULL"])
@pytest.mark.parametrize("header", ["A,B\n", ""])
def test_missing_samples_at_the_start_of_rows_keep_their_places(cell, header, table):
    text = f"{header}{cell},{cell}\n{cell},1\n5,2\n{cell},3\n7,4\n"
    first, second = table(text, rate=10, unit="uV").channels
    assert_values(first.physical(), [NAN, NAN, 5, NAN, 7])
    assert_values(second.physical(), [NAN, 1, 2, 3, 4])


def test_a_remark_among_the_rows_is_mentioned(tmp_path):
    source = save(tmp_path, "x.csv", "time (s),A (uV)\n0,1\n# lead off\n0.5,2\n1,3\n")
    result = run("convert", source, "-", "--to", "csv")
    assert ("line 3 is a remark" in result.stderr, result.stdout.count("\n")) == (True, 4)


@pytest.mark.parametrize("piece", [1, 3, 1000])
@pytest.mark.parametrize(
    "text", ["A,B\n1,2\n,\n,\n\n3,4\n", "A\n1\n\n\n3\n\n\n \n\n", 'A\n1\n""\n""\n3\n']
)
def test_with_no_times_an_empty_row_is_a_missing_sample(text, piece, table, monkeypatch):
    monkeypatch.setattr("mfertool.formats.csv.text._PIECE", piece)
    found = table(text, rate=1, unit="uV")
    assert_values(found.channels[0].physical(), [1, NAN, NAN, 3])
    assert found.findings.items[0].message.startswith("line 3 has only empty cells")


@pytest.mark.parametrize("text", ["A,B\n,\n1,2\n", 'A\n""\n1\n', "A\n\n1\n", "A,B\n,\n\n1,2\n"])
def test_with_no_times_the_first_row_may_be_empty(text, table):
    assert_values(table(text, rate=1, unit="uV").channels[0].physical(), [NAN, 1])


@pytest.mark.parametrize(
    "times",
    [
        ["01:59:59+09:00", "02:00:00+09:00", "02:00:01+09:00"],
        ["01:59:59+01:00", "03:00:00+02:00", "03:00:01+02:00"],
        ["01:59:59-0400", "01:00:00-0500", "01:00:01-0500"],
        ["01:59:59Z", "02:00:00Z", "02:00:01 UTC"],
    ],
    ids=lambda times: times[0],
)
def test_times_with_a_zone(times, table):
    found = table(timed([f"2024-03-31 {time}" for time in times], "time"))
    assert found.start == dt.datetime(2024, 3, 31, 1, 59, 59)
    assert (found.channels[0].rate, stored(found)) == (1, [0, 1, 2])
    assert "without its zone" in found.findings.items[0].message


def test_a_time_that_lacks_the_zone_of_the_others(table):
    with pytest.raises(mfertool.DataError, match="line 3, column 1"):
        table(timed(["2024-03-31T10:00:00+01:00", "2024-03-31T10:00:01"], "time"))


@pytest.mark.parametrize(
    ("row", "unsure"),
    [
        ('1,"1,234"', True),
        ("1;1.234", True),
        ("1,1.234", False),
        ("1;1,234", False),
        ("1;0.234", False),
    ],
)
def test_a_mark_that_may_be_of_thousands_is_mentioned(row, unsure, table):
    found = table("time (s),A (uV)\n0,12\n".replace(",", row[1]) + row)
    assert any("thousands" in item.message for item in found.findings.items) == unsure


def test_the_header_that_pandas_makes_up(table):
    found = table(",0,1\n0,5,6\n1,7,8\n", rate=1, unit="uV")
    assert [(c.label, list(c.physical())) for c in found.channels] == [("0", [5, 7]), ("1", [6, 8])]


def test_a_layout_is_worked_out_once_and_again_when_the_file_has_changed(tmp_path, monkeypatch):
    asked, tables = [], layout._tables
    monkeypatch.setattr(layout, "_tables", lambda lines: asked.append(lines) or tables(lines))
    path = save(tmp_path, "x.csv", "time_s,I [uV]\n0,1\n0.5,2\n1,3\n")
    assert run("convert", path, tmp_path / "x.edf").exit_code == 0
    assert len(asked) == 1
    before = path.stat()  # a disk with a coarse clock shows neither a new size nor a new time
    save(tmp_path, "x.csv", "time_s;V [mV]\n0;1\n0.5;2\n1;3\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    found = mfertool.open(path).channel(0)
    assert (found.label, found.unit) == ("V", "mV")
