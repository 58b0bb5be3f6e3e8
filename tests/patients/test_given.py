"""--set, --patients and the catalogue."""

import csv
import datetime as dt
import io
from pathlib import Path
from unittest.mock import Mock

import pydicom
import pytest

import mfertool
from mfertool import Patient
from mfertool.conversion import patient_table
from mfertool.conversion.details import parse_moment
from tests.helpers import FIXTURES, channel, contents, names_in, recording, run, save
from tests.patients.people import JANUARY, convert, ecg, output, said

HERE = Path()
ROW = ["sub/b.mwf", "007", "姓^セイ^名^メイ", "F", "1970-01-13", "2020-04-05 06:07"]
HEADINGS = ["source", "id", "name", "sex", "birth_date", "start"]
WANTED = Patient("007", "姓^セイ^名^メイ", "F", dt.date(1970, 1, 13)), dt.datetime(2020, 4, 5, 6, 7)


def table(*rows, headings=HEADINGS, delimiter=","):
    return "".join(delimiter.join(row) + "\r\n" for row in (headings, *rows))


def with_table(text, *options, to="mfer"):
    save(HERE, "t.csv", text)
    return convert("in", "out/", "--to", to, "--patients", "t.csv", *options)


@pytest.mark.parametrize("name", ["b.mwf", "b.hea", "b.edf", "b.dcm"])
def test_set_reaches_each_format_and_restore_gives_the_original(name):
    source = ecg("a.mwf")
    given = [f"--set={field}={value}" for field, value in zip(HEADINGS[1:], ROW[1:], strict=True)]
    row = convert(source, name, *given, "--verify", "--reversible").rows["a.mwf"]
    assert (output(row).patient, output(row).start) == WANTED and row["verified"]
    assert run("restore", "b.restore", "again.mwf").exit_code == 0
    assert Path("again.mwf").read_bytes() == source.read_bytes()


def test_set_goes_before_the_table_and_both_before_the_recording():
    ecg("a.mwf", "1^E1", "Own", "M", (1950, 1, 1), 70, JANUARY)
    save(HERE, "t.csv", "source,id,name,sex,birth_date\na.mwf,2,Listed,,1960-01-01\n")
    result = mfertool.convert("a.mwf", "b.mwf", set={"id": 3}, patients="t.csv", verify=True)
    assert mfertool.open("b.mwf").patient == Patient("3", "Listed", "M", dt.date(1960, 1, 1), 60)
    assert "the recording's own ID gave way to --set" in result.notes


def test_a_new_start_moves_every_part_and_a_bare_date_keeps_the_time():
    beat = recording(channel("II", [1]), start=JANUARY.replace(second=5), waveform_class=9)
    source = recording(channel("II", [1, 2]), start=JANUARY, parts=(beat,))
    given = {"id": "7", "start": dt.date(2024, 2, 3)}
    result = mfertool.write(source, "a.mwf", set=given, verify=True)
    found = [mfertool.open(path) for path in result.outputs]
    wanted = [("7", dt.datetime(2024, 2, 3, 9, 0, second)) for second in (0, 5)]
    assert [(each.patient.id, each.start) for each in found] == wanted
    assert "midnight" in run("convert", ecg("b.mwf"), "c.edf", "--set", "start=2020-04-05").stderr


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--set", "nmae=x"], 2, "Did you mean name?"),
        (["--set", "id"], 2, "FIELD=VALUE"),
        (["--set", "id="], 2, "needs a value"),
        (["--set", "id=1", "--set", "ID=2"], 2, "twice"),
        (["--set", "sex=1"], 2, "is no sex"),
        (["--set", "birth_date=2021-01-01"], 1, "after the start"),
        (["--patients", "absent.csv"], 2, "absent.csv"),
    ],
)
def test_a_bad_detail_writes_nothing(options, code, words):
    done = run("convert", ecg("a.mwf", start=JANUARY), "b.edf", *options)
    assert (done.exit_code, words in done.stderr, Path("b.edf").exists()) == (code, True, False)


def test_a_new_start_is_the_studys_too():
    mfertool.convert(ecg("a.mwf", "7", start=JANUARY), "a.dcm")
    mfertool.convert("a.dcm", "b.dcm", set={"start": "2020-04-05 06:07"}, verify=True)
    assert pydicom.dcmread("b.dcm").StudyDate == "20200405"


def test_a_table_past_the_limit(monkeypatch):
    monkeypatch.setattr(patient_table, "MAX_PATIENT_TABLE_BYTES", 12)
    ecg("in/a.mwf")
    assert "past the limit" in with_table("source,id\na.mwf,1\n").stderr


def test_set_is_for_one_source():
    ecg("in/a.mwf")
    assert "one SOURCE" in convert("in", "out/", "--to", "edf", "--set", "id=1").stderr
    done = convert("in/a.mwf", "out/", "--to", "edf", "--set", "id=1")
    assert output(done.rows["a.mwf"]).patient.id == "1"


@pytest.mark.parametrize(
    "text",
    [
        *("2020/4/15 18:07", "2020-04-15T18:07:00", "20200415180700", "202004151807+0900"),
        *("15.04.2020 18:07", "4/15/2020 6:07 PM", "15-Apr-2020 18:07", "April 15, 2020 18:07"),
        *(
            "2020年4月15日 18時07分",
            "令和2年4月15日 18:07",
            "R2.4.15 18:07",
            "２０２０/４/１５　１８:０７",
        ),
        "2020-04-15 18:07:00.000+09:00",
    ],
)
def test_spellings_of_a_start(text):
    assert parse_moment(text).at == dt.datetime(2020, 4, 15, 18, 7)


SAVED = {
    "utf-8 with a mark": table(ROW).encode("utf-8-sig"),
    "shift_jis": table(ROW).encode("cp932"),
    "utf-16 with tabs": table(ROW, delimiter="\t").encode("utf-16"),
    "semicolons and a title": "Ward 9;;;;;\n\n" + table(ROW, [""] * 6, delimiter=";"),
    "headings": table(ROW, headings=["File Name", "ID", " Name", "SEX", "Birth Date", "Start"]),
    "japanese": table(
        [*ROW[:3], "女", "S45.1.13", "2020/4/5 6:07"],
        headings=["ファイル名", "患者ID", "氏名", "性別", "生年月日", "記録日時"],
    ).encode("cp932"),
    "backslashes": table([".\\in\\sub\\b.mwf", '"=""007"""', *ROW[2:]]),
    "a name in another case": table(["B.MWF", *ROW[1:]]),
    "a stem": table(["b", *ROW[1:]]),
    "two rows that agree": table(ROW[:3], ["b.mwf", "007", "", *ROW[3:]]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_spreadsheets_save_it(form):
    ecg("in/sub/b.mwf")
    done = with_table(SAVED[form], "--strict")
    alone = convert("in/sub/b.mwf", "b.edf", "--patients", "t.csv", "--strict")
    for each in (done, alone):
        found = output(each.rows["b.mwf"])
        assert (each.exit_code, (found.patient, found.start)) == (0, WANTED)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("c.mwf,1,04/05/2020", "line 3: start '04/05/2020' could be read two ways"),
        ("c.mwf,1,20/4/5", "line 3: start '20/4/5' has no year of four digits"),
        ("c.mwf,1,2020-02-30", "line 3: start '2020-02-30' is no date"),
        ("c.mwf,1,43926.25", "line 3: start '43926.25' is no date"),
        ("c.mwf,1.23E+11,", "line 3: id '1.23E+11' has lost digits"),
        ("b.mwf,1,", "line 3: 'b.mwf' could mean"),
        ("c.mwf,1,\nin/c.mwf,2,", "line 4: it is for the same file as line 3, and differs in id"),
        (",1,", "line 3: it names no source"),
        ("c.mwf,1,,2", "line 3: it has more cells"),
        ('c.mwf,"1,\nx/b.mwf,2,', "line 3: a quote is not closed"),
    ],
)
def test_a_doubtful_row_is_named_before_anything_is_written(rows, words):
    for name in ("x/b", "y/b", "c"):
        ecg(f"in/{name}.mwf")
    done = with_table(f"Title\nsource,id,start\n{rows}\n")
    assert (done.exit_code, Path("out").exists()) == (2, False)
    assert f"t.csv: {words}" in done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"", "no row of headings"),
        (b"PK\x03\x04\x14\0\x06\0\x08\xff", "no row of headings"),
        ("source,id,ID\n", "two columns give id"),
        (b"\xff\xfes\0\0\xd8", "no sound UTF-16"),
    ],
)
def test_a_file_that_is_no_such_table(text, words):
    ecg("in/a.mwf")
    assert words in with_table(text).stderr


def test_one_source_never_takes_the_row_of_a_namesake():
    ecg("in/b.mwf")
    save(HERE, "t.csv", "source,id\nb.mwf,1\n")
    call = ("convert", ecg("in/sub/b.mwf"), "b.edf", "--patients", "t.csv")
    assert "line 2: 'b.mwf' could mean" in run(*call).stderr
    save(HERE, "t.csv", "source,id\nb.mwf,1\nsub/b.mwf,2\n")
    assert (run(*call).exit_code, mfertool.open("b.edf").patient.id) == (0, "2")


def test_what_finds_no_partner_is_counted():
    for name in "abc":
        ecg(f"in/{name}.mwf")
    done = with_table("source,id,nmae\na.mwf,1,Mü\ngone.mwf,2,\nlost.mwf,3,\n".encode("cp1252"))
    for words in ("matches 2 rows", "is line 3", "no row for 2 recordings", "nmae", "Latin-1"):
        assert words in done.stderr
    assert "patients-no-row" in said(
        convert("in/b.mwf", "b.edf", "--patients", "t.csv").rows["b.mwf"]
    )


def test_the_table_is_read_once_and_never_overwritten(monkeypatch):
    opened = Mock(wraps=open)
    monkeypatch.setattr(patient_table, "open", opened, raising=False)
    for name in "abc":
        ecg(f"in/{name}.mwf")
    assert (with_table("source,id\na.mwf,1\n").exit_code, opened.call_count) == (0, 1)
    assert run("convert", "in/a.mwf", "t.csv", "--patients", "t.csv", "--force").exit_code == 2
    save(HERE, "csv/a.csv", "source,id\na.mwf,1\n")
    run("convert", "in", "csv/", "--to", "csv", "--patients", "csv/a.csv", "--force")
    assert Path("t.csv").read_text() == Path("csv/a.csv").read_text() == "source,id\na.mwf,1\n"


@pytest.mark.parametrize("options", [[], ["--whole"], ["--pseudonyms", "key"]], ids=str)
def test_resume_redoes_the_files_whose_row_has_changed(options):
    for name in "abc":
        ecg(f"in/{name}.mwf")

    def stamps(text):
        rows = with_table(text, "--resume", *options).rows
        done = {name: row for name, row in rows.items() if row["status"] == "converted"}
        return {name: Path(row["outputs"][0]).stat().st_ino for name, row in done.items()}, done

    before, _ = stamps("source,id\na.mwf,1\nb.mwf,2\nc.mwf,3\n")
    after, rows = stamps("ID;Source\n3;c.mwf\n9;b.mwf\n1;a.mwf\n")
    assert [name for name in before if before[name] != after[name]] == ["b.mwf"]
    # A plain output may be all that is left of the earlier value; an exact one's source is not.
    assert Path("out/superseded").exists() == (options != ["--whole"])
    assert run("verify", "out", "--deep").exit_code == 0
    if options == ["--whole"]:
        assert output(rows["b.mwf"]).patient.id == "9"
        assert run("restore", "out", "again").exit_code == 0
        assert contents(Path("again")) == contents(Path("in"))


def test_adding_a_detail_supersedes_nothing_and_dropping_one_loses_nothing():
    ecg("in/a.mwf")
    convert("in", "out/", "--to", "mfer")
    with_table("source,id\na.mwf,1\n", "--resume", "--reversible")
    assert not Path("out/superseded").exists()
    convert("in", "out/", "--to", "mfer", "--resume")
    kept = [mfertool.open(path).patient.id for path in sorted(Path("out").rglob("*.mwf"))]
    assert kept == ["", "1"]


@pytest.mark.parametrize("hiding", [["--pseudonyms", "key"], ["--anonymize"]], ids=str)
def test_nothing_of_the_table_reaches_a_dest_that_is_shared(hiding):
    ecg("in/a.mwf", "OLDID")
    save(HERE, "Ward9.csv", "source,id,name,start,Secret\na.mwf,ID77,Family,2019-04-05 06:07,x\n")
    done = convert("in", "out/", "--to", "edf", "--patients", "Ward9.csv", *hiding)
    everything = b"".join(Path("out", name).read_bytes() for name in names_in(Path("out")))
    secrets = (b"Ward9", b"ID77", b"OLDID", b"Family", b"2019-04-05", b"Secret")
    assert (done.exit_code, [each for each in secrets if each in everything]) == (0, [])
    Path("Ward9.csv").rename("out/Ward9.csv")
    again = convert("in", "out/", "--to", "edf", "--patients", "out/Ward9.csv", "--resume", *hiding)
    assert "lies in DEST" in again.stderr


def catalogue():
    ecg(
        "in/z.mwf", "0042^E1^", "姓^セイ^名^メイ", "F", (1970, 1, 2), 50, JANUARY.replace(second=40)
    )
    ecg("in/a/z.mwf", "=1+1", '@a, "b"')
    ecg("in/-b.mwf", "0")
    return run("inspect", "in", "--csv").stdout


def test_the_catalogue():
    assert list(csv.reader(io.StringIO(catalogue()))) == [
        [*HEADINGS, "age", "duration", "format", "device", "leads", "rate"],
        ["in/-b.mwf", "0", *[""] * 5, "0.008", "mfer", "", "II", "500"],
        ["in/a/z.mwf", "'=1+1", '\'@a, "b"', *[""] * 4, "0.008", "mfer", "", "II", "500"],
        [
            *("in/z.mwf", "0042", "姓^セイ^名^メイ", "F", "1970-01-02", "2020-01-10T09:00:40"),
            *("50", "0.008", "mfer", "", "II", "500"),
        ],
    ]
    save(HERE, "in/bad.mwf", b"damaged")
    done = run("inspect", "in", "--csv")
    assert (done.exit_code, done.stdout.count("\n"), "bad.mwf" in done.stderr) == (1, 4, True)
    assert run("inspect", "in", "--csv", "--json").exit_code == 2


@pytest.mark.parametrize("folder", [".", "in"])
def test_the_catalogue_taken_back_changes_nothing(folder, monkeypatch, tmp_path):
    catalogue()
    for source in FIXTURES.glob("*.*"):
        save(HERE, f"in/{source.name}", source.read_bytes())
    convert("in", "plain/", "--to", "mfer")
    monkeypatch.chdir(folder)
    listed = save(tmp_path, "t.csv", run("inspect", ("in", ".")[folder == "in"], "--csv").stdout)
    monkeypatch.chdir(tmp_path)
    done = convert("in", "out/", "--to", "mfer", "--patients", listed)
    assert "--patients" not in done.stderr + done.stdout
    assert contents(Path("out")) == contents(Path("plain"))


def test_what_a_spreadsheet_cuts_off_the_catalogue_is_kept():
    text = catalogue().replace("2020-01-10T09:00:40", "2020/1/10 9:00").replace("0042", "42")
    done = with_table(text)
    found = mfertool.open("out/z.mwf")
    assert (found.patient.id, found.start.second) == ("0042^E1^", 40)
    assert "patients-zeros-lost" in done.stdout


@pytest.mark.parametrize(
    ("own", "cells", "code"),
    [
        (("0000042", "A"), ("42.0", "A"), "patients-zeros-lost"),
        (("1234567890123456", "A"), ("1234567890123450", "A"), "patients-zeros-lost"),
        (("7", "髙橋^^𠮷子"), ("7", "髙橋^^??子"), "patients-characters-lost"),
        (("患者7", "Müller"), ("??7", "M?ller"), "patients-characters-lost"),
        *(
            (("7", "A"), (cell, cell), "patients-no-value")
            for cell in ("#N/A", "#REF!", "0", "NULL")
        ),
        (("", ""), ("#N/A", "NaN"), "patients-no-value"),
    ],
)
def test_a_spoiled_cell_is_no_correction(own, cells, code):
    ecg("in/a.mwf", *own)
    row = with_table(table(["a.mwf", *cells]).encode("cp932")).rows["a.mwf"]
    assert output(row).patient == Patient(*own)
    assert {each for each in said(row) if each.startswith("patients-")} == {code}


def test_text_that_is_like_a_spoiled_cell_is_taken():
    ecg("in/a.mwf", name="佐藤")
    ecg("in/b.mwf")
    rows = with_table(table(["a.mwf", "1", "?田"], ["b.mwf", "#12", "NA"])).rows
    found = [(output(row).patient, len(row["warnings"])) for row in rows.values()]
    assert found == [(Patient("1", "?田"), 1), (Patient("#12", "NA"), 0)]


def test_a_folder_run_shows_that_recordings_change_their_patient():
    for name, own in zip("abcd", ("1", "2", "３", "0"), strict=True):
        ecg(f"in/{name}.mwf", own)
    rows = with_table("source,id\na,2\nb,1\nc,3\nd,4\n").rows
    moved = [name for name, row in rows.items() if "patients-other-id" in said(row)]
    assert moved == ["a.mwf", "b.mwf"]
    shown = run("convert", "in", "edf/", "--to", "edf", "--patients", "t.csv")
    assert "another patient ID" in shown.stderr


@pytest.mark.parametrize(
    ("zone", "warns"),
    [("Z", True), ("+00:00", True), (" UTC", True), ("+09:00", False), ("", False)],
)
def test_a_start_in_utc_gets_a_warning(zone, warns):
    row = convert(ecg("a.mwf"), "b.mwf", f"--set=start=2020-01-10T09:00:00{zone}").rows["a.mwf"]
    assert (output(row).start, "start-in-utc" in said(row)) == (JANUARY, warns)


@pytest.mark.parametrize("hiding", [["--anonymize"], ["--pseudonyms", "key"]], ids=str)
def test_an_id_that_anonymizing_makes_useless_gets_a_warning(hiding):
    row = convert(ecg("a.mwf"), "b.mwf", "--set=id=CASE1", *hiding).rows["a.mwf"]
    assert ("set-anonymized" in said(row)) == (output(row).patient.id == "") == (len(hiding) == 1)
