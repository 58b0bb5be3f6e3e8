"""SS-MIX2 and SEAMAT trees, and the XML file of the same stem."""

import datetime as dt
from pathlib import Path

import pydicom
import pytest

import mfertool
from mfertool import Patient
from tests.helpers import contents, names_in, run, run_json, save
from tests.patients.people import (
    FEBRUARY,
    JANUARY,
    QT,
    attachment,
    cda,
    convert,
    ecg,
    observation,
    output,
    said,
    section,
    storage,
    stored_record,
)

HERE = Path()
HER = Patient("0000042", "姓^セイ^名^メイ", "F", dt.date(1970, 1, 1))


def alone(path, *options):
    return convert(path, "b.mwf", "--side-files", "--verify", "-f", *options).rows[Path(path).name]


def test_a_tree_gives_the_patient_the_time_and_the_measurements():
    storage()
    done = convert("in", "out/", "--to", "dicom", "--side-files", "--strict")
    found = [pydicom.dcmread(done.rows[f"{n}.MWF"]["outputs"][0]) for n in (1, 2)]
    assert [(each.PatientID, each.PatientName, each.StudyDate) for each in found] == [
        ("0000042", "姓^名==セイ^メイ", day) for day in ("20200110", "20200209")
    ]
    assert found[0].WaveformAnnotationSequence[0].NumericValue == 400
    deleted = done.rows["3.MWF"]
    assert (done.exit_code, deleted["status"], deleted["cause"]) == (0, "skipped", "marked deleted")
    listed = run("inspect", "in", "--csv", "--side-files")
    assert listed.stdout.count(",0000042,姓^セイ^名^メイ,F,1970-01-01,2020-") == 2
    assert [row["patient"]["id"] for row in run_json("inspect", "in", "--side-files")] == [
        HER.id
    ] * 2


def test_without_the_option_warnings_name_the_side_file_and_the_mark():
    storage()
    save(ecg("in/a.mwf").parent, "a.XML", cda())
    save(ecg("in/b.mwf").parent, "b.xml", "<notes/>")
    save(ecg("in/c.mwf", "7").parent, "c.xml", cda())
    rows = convert("in", "out/", "--to", "edf").rows
    unused = {name for name, row in rows.items() if "side-file-unused" in said(row)}
    assert unused == {"1.MWF", "2.MWF", "3.MWF", "a.mwf"}
    assert [name for name, row in rows.items() if "record-withdrawn" in said(row)] == ["3.MWF"]


@pytest.mark.parametrize(("flag", "cause"), [(0, "marked deleted"), (2, "marked replaced")])
def test_a_marked_record_is_left_out_but_whole_keeps_it(flag, cause):
    path, _ = stored_record(1, JANUARY, flag)
    stored_record(2, FEBRUARY)
    assert (alone(path)["cause"], Path("b.mwf").exists()) == (cause, False)
    assert run("convert", path, "b.mwf", "--side-files").exit_code == 0
    for _ in range(2):
        done = convert("in", "out/", "--to", "edf", "--side-files", "--whole", "--resume")
        assert (done.exit_code, done.rows["1.MWF"]["stored"]) == (0, True)
    assert run("restore", "out", "again").exit_code == 0
    assert contents(Path("again")) == contents(Path("in"))


@pytest.mark.parametrize("hiding", [[], ["--pseudonyms", "key"]], ids=str)
def test_a_record_that_is_deleted_after_its_conversion_gets_a_warning(hiding):
    content = stored_record(1, JANUARY)[1].parent
    options = ("in", "out/", "--to", "edf", "--side-files", "--resume", *hiding)
    first = convert(*options).rows["1.MWF"]["outputs"][0]
    content.rename(f"{str(content)[:-1]}0")
    assert "an earlier run's" in convert(*options).stderr and Path(first).exists()


def test_pseudonyms_link_a_trees_visits_and_give_nothing_away():
    storage()
    rows = convert("in", "out/", "--to", "edf", "--side-files", "--pseudonyms", "key").rows
    first, second = (output(rows[f"{n}.MWF"]) for n in (1, 2))
    assert (first.patient.id, second.start - first.start) == (second.patient.id, dt.timedelta(30))
    names = names_in(Path("out"))
    everything = "".join(names) + "".join(Path("out", n).read_text("latin-1") for n in names)
    secrets = ("0000042", "CDA_", "LJCS", "20200110", "2020-01-10", "1970-01-01", "59d3\\u", "%E5")
    assert [each for each in secrets if each in everything] == []


def test_resume_redoes_the_recording_whose_side_file_has_changed():
    _, side = stored_record(1, JANUARY)
    stored_record(2, FEBRUARY)
    options = ("convert", "in", "out/", "--to", "edf", "--side-files", "--resume")
    run(*options)
    side.write_bytes(side.read_bytes().replace(b'"400"', b'"410"'))
    assert "1  lossless, verified, done before" in run(*options).stdout
    (redone,) = Path("out/000").rglob("1.edf")
    assert [str(each) for each in mfertool.open(redone).annotations] == ["QT interval: 410 ms"]


def test_measurements_and_the_interpretation():
    def value(number, unit):
        return f'<value value="{number}" unit="{unit}"/>'

    nested = "".join(
        f"<entryRelationship>{observation(code, value(ms, 'ms'))}</entryRelationship>"
        for code, ms in (("76635-2", 420), ("76634-5", 410))
    )
    rate = '<value><numerator value="61"/><denominator value="1" unit="bpm"/></value>'
    measured = section(
        "29273-0",
        observation("8867-4", rate),
        observation("8636-3", more=nested),
        observation("8625-6", '<value nullFlavor="NI"/>'),
        observation("8632-2", value(-30, "deg")),
        observation("9995-2", value(1.25, "mV")),
        observation("76636-0", value(2.5, "mV")),
    )
    system = "1.2.392.200119.5.2.3.3.1"
    read = section("64110-0", observation("1100", system=system, name="洞調律"))
    weight = section("74728-7", observation("3141-9", value(60, "kg")))
    save(HERE, "a.xml", cda(measured, read, weight))
    assert [(each.code, each.text) for each in output(alone(ecg("a.mwf"))).annotations] == [
        (0x8001, "61^/min"),
        (0xE700, "420^ms^Bazett"),
        (0, "410^ms^QTc interval (Fridericia)"),
        (0x8006, "-30^deg"),
        (0xE407, "1.25^mV"),
        (0, "2.5^mV^RV5 + SV1"),
        (0, f"洞調律 [1100 in {system}]"),
    ]
    for name in ("c.edf", "c.hea", "c.dcm"):
        assert mfertool.convert("a.mwf", name, side_files=True, verify=True).verified


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "Shift_JIS"])
def test_character_sets(encoding):
    save(HERE, "a.xml", cda(encoding=encoding))
    found = output(alone(ecg("a.mwf")))
    assert (found.patient, found.start) == (HER, JANUARY)


def test_the_dialect_of_the_same_stem():
    text = """<ECG><id extension="EXPORT9"/><effectiveTime><low value="2020/01/10 09:00"/>
    </effectiveTime><recordTarget><patient><patientPatient><id extension="{}"/>
    <name use="IDE"><family>ｾｲ ﾒｲ</family></name><administrativeGenderCode code="M"/>
    <birthTime value="19700101000000"/></patientPatient></patient></recordTarget></ECG>"""
    save(HERE, "9_20200110.XML", text.format("0042").encode("cp932"))
    found = output(alone(ecg("9_20200110.mwf")))
    assert (found.patient, found.start) == (Patient("0042", "ｾｲ ﾒｲ", "M", HER.birth_date), JANUARY)
    save(HERE, "9_20200110.XML", text.format("   "))
    row = alone("9_20200110.mwf")
    assert (output(row).patient.id, "side-file-none" in said(row)) == ("", True)


def test_a_side_file_only_fills_what_is_empty():
    path, _ = stored_record(1, JANUARY, id="42^E1", name="Own", sex="M")
    row = alone(path, "--set", "start=2020-02-09 09:00")
    assert output(row).patient == Patient("42^E1", "Own", "M", HER.birth_date)
    assert (output(row).start, "side-file-differs" in said(row)) == (FEBRUARY, True)
    Path("b.mwf").rename("c.mwf")
    save(HERE, "c.xml", cda(QT.replace("400", "410")))
    assert [each.text for each in output(alone("c.mwf")).annotations] == ["400^ms"]


@pytest.mark.parametrize("own", [{"id": "43"}, {"sex": "M"}, {"born": (1980, 1, 1)}], ids=str)
def test_another_patient_than_the_recordings_fails(own):
    path, _ = stored_record(1, JANUARY, **own)
    assert (alone(path)["cause"], Path("b.mwf").exists()) == ("other patient", False)
    assert alone(path, "--set", "id=0000042")["status"] == "converted"


def test_a_given_id_goes_before_the_side_files_with_a_warning():
    row = alone(stored_record(1, JANUARY)[0], "--set", "id=7")
    assert (output(row).patient.id, "side-file-differs" in said(row)) == ("7", True)


def test_another_patient_than_the_folders_fails_that_file_alone():
    stored_record(1, JANUARY)[1].write_bytes(cda(id="0000043"))
    stored_record(2, FEBRUARY)
    done = convert("in", "out/", "--to", "edf", "--side-files", "--pseudonyms", "key")
    assert (done.exit_code, done.rows["1.MWF"]["cause"]) == (1, "other patient")
    assert done.rows["2.MWF"]["status"] == "converted"
    assert "CDA_" not in Path("out/manifest.jsonl").read_text()


@pytest.mark.parametrize(
    ("sections", "code", "name", "findings"),
    [
        ([attachment(r"1_MWF\1.MWF", "AAAA")], "side-file-other-hash", HER.name, 1),
        ([attachment(r"..\x\1_MWF\1.MWF")], "side-file-not-its-own", "", 0),
        ([attachment(r"1_MWF\1.MWF"), attachment("2_MWF/2.MWF")], "side-file-shared", HER.name, 0),
    ],
)
def test_pairing_goes_by_the_attachments(sections, code, name, findings):
    path, side = stored_record(1, JANUARY)
    side.write_bytes(cda(QT, *sections))
    row = alone(path)
    assert code in said(row)
    assert (output(row).patient.name, len(output(row).annotations)) == (name, findings)


def test_the_folder_stands_in_for_what_no_cda_file_gives():
    path, side = stored_record(1, JANUARY)
    side.write_bytes(cda(time="20201340"))
    row = alone(path)
    assert (output(row).start, "side-file-flaw" in said(row)) == (JANUARY, True)
    side.unlink()
    found = output(alone(path))
    assert (found.patient, found.start) == (Patient("0000042"), JANUARY)


def test_a_folder_that_is_not_its_patients_is_not_trusted():
    path = ecg("x/0000043/20200110/T/0000042_20200110_T_1_20200110090000_-_0/1_MWF/1.MWF")
    assert output(alone(path)).patient == Patient()


@pytest.mark.parametrize(
    "text",
    [
        cda()[:400],
        b'<!DOCTYPE a [<!ENTITY b "c">]><ClinicalDocument>&b;</ClinicalDocument>',
        b"<ClinicalDocument>" + b"<a>" * 200,
        b"",
    ],
    ids=["cut", "entities", "deep", "empty"],
)
def test_a_damaged_side_file_fails_its_recording(text):
    path, side = stored_record(1, JANUARY)
    side.write_bytes(text)
    row = alone(path)
    assert (row["cause"], side.name in row["error"]) == ("bad side file", True)


def test_a_side_file_is_never_overwritten():
    save(HERE, "a.xml", cda())
    done = run("convert", ecg("a.mwf"), "a.xml", "--to", "csv", "--side-files", "--force")
    assert (done.exit_code, Path("a.xml").read_bytes()) == (2, cda())


def test_a_catalogue_that_a_spreadsheet_has_saved_splits_no_patient():
    stored_record(1, JANUARY, names="<name>𠮷田</name>")
    stored_record(2, FEBRUARY)[1].unlink()
    listed = run("inspect", "in", "--csv", "--side-files").stdout
    save(HERE, "t.csv", listed.replace(",0000042,", ",42,").encode("cp932", "replace"))
    rows = convert("in", "out/", "--to", "dicom", "--side-files", "--patients", "t.csv").rows
    found = [pydicom.dcmread(row["outputs"][0]) for row in rows.values()]
    assert [(each.PatientID, each.PatientName) for each in found] == [
        (HER.id, "𠮷田"),
        (HER.id, ""),
    ]
    assert all("patients-zeros-lost" in said(row) for row in rows.values())


@pytest.mark.parametrize(("own", "stated"), [("42", "0000042"), ("", "42")])
def test_two_spellings_of_one_id_get_a_warning(own, stated):
    path, side = stored_record(1, JANUARY, id=own)
    side.write_bytes(cda(id=stated))
    row = alone(path)
    assert (output(row).patient.id, "side-file-id-spelling" in said(row)) == ("42", True)
    save(HERE, "t.csv", "source,id\n1.MWF,0000042\n")
    row = alone(path, "--patients", "t.csv")
    assert (output(row).patient.id, "side-file-id-spelling" in said(row)) == (HER.id, False)


@pytest.mark.parametrize(("second", "status"), [("0000043", "failed"), ("0000042", "converted")])
def test_a_side_file_of_two_patients_fails(second, status):
    role = f'<recordTarget><patientRole><id extension="{second}"/></patientRole></recordTarget>'
    save(HERE, "a.xml", cda().replace(b"<documentationOf>", f"{role}<documentationOf>".encode()))
    assert alone(ecg("a.mwf"))["status"] == status
