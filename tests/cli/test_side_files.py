"""A table, a report or a picture never takes the place of a recording, or of a source."""

import shutil
import subprocess
import sys

import pytest

from tests.helpers import FIXTURES, contents, run, save

pytestmark = pytest.mark.usefixtures("no_processes")
WRITERS = [
    "annotations in {}",
    "annotations other.mwf {}",
    "validate in --junit {}",
    "validate in/record.hea --junit {}",
    "convert in study --to edf --pseudonyms key --map {}",
    "convert other.mwf x.edf --pseudonyms key --map {}",
]


@pytest.fixture(autouse=True)
def sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    carts = FIXTURES / "carts"
    for path in (*FIXTURES.glob("record.*"), *carts.glob("ishne.*"), carts / "muse.xml"):
        save(tmp_path, f"in/{path.name}", path.read_bytes())
    for name in ("other.mwf", "in/ecg.mwf", "in/ecg.pdf"):
        shutil.copyfile(FIXTURES / "annex-d.mwf", name)
    save(tmp_path, "key", bytes(32))


@pytest.mark.parametrize("name", ["ecg.mwf", "record.dat", "record.atr", "ishne.ann", "muse.xml"])
@pytest.mark.parametrize("call", WRITERS)
def test_no_file_of_a_recording_is_replaced(tmp_path, call, name):
    before, result = contents(tmp_path), run(*call.format(f"in/{name}").split(), "--force")
    assert (result.exit_code, contents(tmp_path)) == (2, before)


def test_a_recording_is_known_by_its_content(tmp_path):
    before, result = contents(tmp_path), run("plot", "other.mwf", "in/ecg.pdf", "--force")
    assert (result.exit_code, contents(tmp_path)) == (2, before)


def test_every_file_in_a_source_folder_is_a_source(tmp_path):
    table = save(tmp_path, "in/table.csv", "I,II\n1,2\n")
    result = run(*WRITERS[4].format(table).split(), "--rate", "500", "--force")
    assert (result.exit_code, table.read_text()) == (2, "I,II\n1,2\n")


@pytest.mark.parametrize("call", WRITERS[1::2])
def test_any_other_file_is_replaced(tmp_path, call):
    note = save(tmp_path, "note.txt", "old")
    assert run(*call.format(note.name).split(), "--force").exit_code == 0
    assert note.read_bytes() != b"old"


def test_the_file_on_standard_input_is_a_source(tmp_path):
    call = [sys.executable, "-m", "mfertool", "convert", "-", "other.mwf", "--channels", "1", "-f"]
    before = contents(tmp_path)
    with open("other.mwf", "rb") as file:
        ended = subprocess.run(call, stdin=file, capture_output=True, check=False)
    assert (ended.returncode, b"is the source" in ended.stderr) == (2, True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("spelling", ["STUDY", "study."])
def test_who_is_who_stays_out_of_a_dest_that_is_not_there_yet(tmp_path, spelling):
    result = run(*WRITERS[4].format(f"{spelling}/who.csv").split())
    assert (result.exit_code, "lies in DEST" in result.stderr) == (2, True)
