"""What a real PACS makes of the patients: Debian's orthanc."""

import datetime as dt
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import save
from tests.patients.people import FEBRUARY, JANUARY, convert, ecg, storage

ORTHANC = shutil.which("Orthanc") or shutil.which("Orthanc", path="/usr/sbin")
ALONE = ["unshare", "--map-root-user", "--net"]
pytestmark = pytest.mark.skipif(not ORTHANC, reason="needs Debian's orthanc")


@pytest.fixture
def search(tmp_path):
    """Sends all DICOM files in the folder to a new PACS, and gives the patients of each search."""
    if not shutil.which(ALONE[0]) or subprocess.run([*ALONE, "true"]).returncode:
        pytest.skip("needs a network namespace, to keep Orthanc to 127.0.0.1")

    def answers(*searches):
        (folder := tmp_path / "pacs").mkdir()
        script = [sys.executable, Path(__file__).with_name("pacs.py"), ORTHANC, folder]
        command = [*ALONE, *script, json.dumps(searches), *tmp_path.rglob("*.dcm")]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return answers


def test_each_patient_is_found_once_by_id_and_by_name(search):
    storage()
    ecg("in/january.mwf", "0000077^E001^", "Family^^Given^^Middle", start=JANUARY)
    ecg("in/february.mwf", "0000077^E002^", "Family^^Given^^Middle", start=FEBRUARY)
    ecg("in/listed.mwf")
    save(Path(), "t.csv", "source,id,name,start\nlisted.mwf,0088,Other^Person,2020/4/5 6:07\n")
    done = convert("in", "out/", "--to", "dicom", "--side-files", "--patients", "t.csv")
    assert done.exit_code == 0
    people = {
        "0000042": ("姓^名*", ["20200110", "20200209"]),
        "0000077": ("Family^Given^Middle", ["20200110", "20200209"]),
        "0088": ("Other^Person", ["20200405"]),
    }
    by_id = [{"PatientID": each} for each in people]
    by_name = [{"PatientName": name} for name, _ in people.values()]
    everyone, by_reading, *found = search({}, {"PatientName": "*セイ^メイ"}, *by_id, *by_name)
    wanted = [[(each, dates)] for each, (_, dates) in people.items()]
    assert [[(p["PatientID"], p["dates"]) for p in each] for each in found] == wanted * 2
    assert len(everyone) == 3
    assert [(p["PatientBirthDate"], p["PatientSex"]) for p in by_reading] == [("19700101", "F")]


def test_nameless_anonymous_and_pseudonymous_people_stay_apart(search):
    ecg("in/january.mwf", "42^E001^", start=JANUARY)
    ecg("in/february.mwf", "42^E002^", start=FEBRUARY)
    ecg("in/other.mwf", "43", start=JANUARY)
    for name, dummy in (("a", ""), ("b", ""), ("c", "0"), ("d", "0")):
        ecg(f"in/nameless/{name}.mwf", dummy, start=JANUARY)
    convert("in/nameless", "plain/", "--to", "dicom")
    convert("in", "anonymous/", "--to", "dicom", "--anonymize")
    convert("in", "study/", "--to", "dicom", "--pseudonyms", "key")
    stand_ins, pseudonyms = search({"PatientID": "NOID-*"}, {"PatientID": "P*"})
    assert [len(each["dates"]) for each in stand_ins] == [1] * (4 + 7)
    assert sorted(len(each["dates"]) for each in pseudonyms) == [1] * 5 + [2]
    first, second = map(dt.date.fromisoformat, max((p["dates"] for p in pseudonyms), key=len))
    assert second - first == dt.timedelta(30)
