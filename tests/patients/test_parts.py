"""IDs and names as other programs see them in each format, and back."""

from dataclasses import replace
from pathlib import Path

import pydicom
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mfertool
from mfertool import Patient
from mfertool.formats.edf.identification import parse_patient, patient_field
from mfertool.formats.mfer.patients import patient_values, read_patient
from tests.formats.dicom.objects import dicom, group
from tests.helpers import save
from tests.patients.people import JANUARY, ecg


def codes(result):
    return {message.code for message in result.messages}


@pytest.mark.parametrize(
    ("in_mfer", "in_dicom"),
    [
        ("Family^^Given^^Middle", "Family^Given^Middle"),
        ("Family^^First", "Family^First"),
        ("姓^セイ^名^メイ", "姓^名==セイ^メイ"),
        ("姓^ｾ^名^ﾒ^中^ﾅ", "姓^名^中==ｾ^ﾒ^ﾅ"),
        ("A^b^C^d^E^f", "A^C^E==b^d^f"),
        ("姓^SEI^名^MEI", "姓^名==SEI^MEI"),
        ("^^Given", "^Given"),
        ("Family^Given", "Family^Given"),
        ("姓名^セイメイ", "姓名^セイメイ"),
        ("One Part", "One Part"),
    ],
)
@pytest.mark.parametrize("by_way_of", ["mwf", "edf", "hea"])
def test_a_name_reaches_dicom_in_its_parts_and_comes_back(in_mfer, in_dicom, by_way_of):
    mfertool.convert(ecg("a.mwf", "7", in_mfer), f"b.{by_way_of}", verify=True)
    assert not mfertool.convert(f"b.{by_way_of}", "c.dcm", verify=True).left_out
    assert str(pydicom.dcmread("c.dcm").PatientName) == in_dicom
    mfertool.convert("c.dcm", "d.mwf", verify=True)
    assert bytes([0x81, len(in_mfer.encode())]) + in_mfer.encode() in Path("d.mwf").read_bytes()


@pytest.mark.parametrize(
    ("in_dicom", "in_mfer"),
    [
        ("Family^Given^Middle", "Family^^Given^^Middle"),
        ("Family^Given^Middle^Dr^Jr", "Family^^Given^^Middle^^=name=Dr=Jr"),
        ("Sei^Mei=姓^名=せい^めい", "姓^せい^名^めい^^^=name=====Sei=Mei"),
        ("Family^Given", "Family^Given"),
    ],
)
def test_a_dicom_name_reaches_mfer_in_its_parts_and_comes_back(in_dicom, in_mfer):
    made = dicom(group(), SpecificCharacterSet="ISO_IR 192", PatientName=in_dicom.encode())
    assert mfertool.open(save(Path(), "a.dcm", made)).patient.name == in_dicom
    mfertool.convert("a.dcm", "b.mwf", verify=True)
    assert bytes([0x81, len(in_mfer.encode())]) + in_mfer.encode() in Path("b.mwf").read_bytes()
    mfertool.convert("b.mwf", "c.dcm", verify=True)
    assert str(pydicom.dcmread("c.dcm").PatientName) == in_dicom


def test_a_dicom_copy_keeps_dicoms_spelling():
    made = dicom(group(), PatientName="Family^^Middle", PatientID="A^B", StudyInstanceUID="1.2.3")
    mfertool.convert(save(Path(), "a.dcm", made), "b.dcm", verify=True)
    copy = pydicom.dcmread("b.dcm")
    assert (copy.PatientName, copy.PatientID) == ("Family^^Middle", "A^B")


def test_other_programs_see_the_patients_own_id():
    ecg("a.mwf", "0000042^E001^", "Family^^Given Two", start=JANUARY)
    for name in ("b.dcm", "b.edf"):
        assert not mfertool.convert("a.mwf", name, verify=True).left_out
        assert mfertool.open(name).patient == Patient("0000042^E001^", "Family^^Given Two")
    mfertool.convert("b.dcm", "copy.dcm", verify=True)
    for found in map(pydicom.dcmread, ("b.dcm", "copy.dcm")):
        others = [item.PatientID for item in found.OtherPatientIDsSequence]
        assert (found.PatientID, others) == ("0000042", ["E001"])
        assert b"E001" not in b"".join(
            str(each.value).encode() for each in found.iterall() if each.is_private
        )
    with pyedflib.EdfReader("b.edf") as edf:
        assert (edf.getPatientCode(), edf.getPatientName()) == ("0000042", "Family Given Two")


@pytest.mark.parametrize("none", ["", "^^", "0", "^E001^"])
@pytest.mark.parametrize("anonymize", [False, True])
def test_recordings_with_no_id_are_not_one_patient_in_dicom(none, anonymize):
    for name in "ab":
        source = ecg(f"{name}.mwf", none)
        result = mfertool.convert(source, f"{name}.dcm", verify=True, anonymize=anonymize)
        assert "dicom-no-patient-id" in codes(result)
        assert mfertool.open(f"{name}.dcm").patient.id == ("" if anonymize else none)
    mfertool.convert("a.dcm", "copy.dcm", verify=True)
    a, b, copy = (pydicom.dcmread(f"{name}.dcm").PatientID for name in ("a", "b", "copy"))
    assert copy == a != b and a.startswith("NOID-")


def test_edf_gives_up_the_readings_before_the_name():
    result = mfertool.convert(
        ecg("a.mwf", "7", "姓姓^セイセイセイ^名名^メイメイ"), "b.edf", verify=True
    )
    assert mfertool.open("b.edf").patient.name == "姓姓^^名名"
    assert "patient-left-out" in codes(result)


def test_a_name_that_is_cleared_leaves_no_part_behind():
    read = mfertool.open(ecg("a.mwf", "42^E001", "姓^セイ^名^メイ"))
    mfertool.write(replace(read, patient=replace(read.patient, id="", name="")), "b.dcm")
    written = Path("b.dcm").read_bytes()
    assert not [text for text in ("姓", "セイ", "E001") if text.encode() in written]


def test_other_parts_are_a_difference_and_another_spelling_is_none():
    assert Patient("1^^", "A^^B^^C").differences(Patient("1", "A^B^C")) == []
    assert Patient("1^E", "A^^B").differences(Patient("1", "B^^A")) == ["id", "name"]


PARTS = st.lists(st.sampled_from(["", "A", "b c", "X", "_"]), max_size=5).map("^".join)


@given(PARTS, st.lists(PARTS, max_size=3).map("=".join), st.sampled_from(["", "more"]))
def test_short_ids_and_names_lose_no_part(id, name, remarks):
    patient = Patient(id, name, remarks=remarks)
    assert not patient.differences(read_patient(patient_values(patient)))
    if len(id + name) < 20:
        assert not patient.differences(parse_patient(patient_field(patient)))
