"""A DEST that can be handed over as it is."""

import csv
import datetime as dt
import hashlib
import hmac
import io
import sys
from pathlib import Path

import pytest

import mfertool
from mfertool import Patient
from mfertool.archive.job import run_job
from tests.helpers import channel, contents, names_in, recording, run, save

pytestmark = pytest.mark.usefixtures("no_processes")
SECRET = b"0123456789abcdef"
VISITS = {
    "Tanaka/one.mwf": ("ID77", 1),
    "Tanaka/two.edf": ("ID77", 11),
    "other.hea": ("ID88", 1),
    "nobody.mwf": ("", 1),
}


@pytest.fixture
def share(tmp_path):
    for name, (who, day) in VISITS.items():
        made = recording(
            channel("II", [day], rate=500),
            start=dt.datetime(2020, 3, day, 8, 30),
            patient=Patient(who, "Tanaka"),
        )
        mfertool.write(made, tmp_path / "Ward9" / name)
    save(tmp_path / "Ward9", "Tanaka.txt", "A letter.")
    save(tmp_path / "Ward9", "Tanaka.mwf", b"damaged")
    key = save(tmp_path, "key", SECRET)
    return lambda *options, to="edf": run(
        "convert", tmp_path / "Ward9", tmp_path / to, "--to", to, "--pseudonyms", key, *options
    )


@pytest.mark.parametrize("to", ["edf", "wfdb", "mfer", "dicom"])
def test_visits_stay_linked_and_nothing_gives_the_source_away(share, to, tmp_path):
    assert "pseudonym of its own" in share("--map", tmp_path / "who.csv", to=to).stderr
    rows = {
        Path(row["source"]).name: row
        for row in csv.DictReader(io.StringIO((tmp_path / "who.csv").read_text()))
    }
    one, two = (
        mfertool.open(tmp_path / to / rows[name]["output"]) for name in ("one.mwf", "two.edf")
    )
    wanted = "P" + hmac.digest(SECRET, b"pseudonym\0id ID77", "sha256").hex()[:16].upper()
    assert (one.patient.id, two.patient.id, len({row["pseudonym"] for row in rows.values()})) == (
        wanted,
        wanted,
        3,
    )
    shift = dt.timedelta(int(rows["one.mwf"]["shift_days"]))
    assert shift and [one.start - shift, two.start - shift] == [
        dt.datetime(2020, 3, day, 8, 30) for day in (1, 11)
    ]
    handed_over = " ".join(names_in(tmp_path / to)).encode() + b"".join(
        p.read_bytes() for p in (tmp_path / to).rglob("*") if p.is_file()
    )
    hashes = [
        hashlib.sha256(content).hexdigest()
        for name, content in contents(tmp_path / "Ward9").items()
        if name != "other.dat"
    ]
    assert [
        text
        for text in ("Tanaka", "Ward9", "ID77", "nobody", *hashes)
        if text.encode() in handed_over
    ] == []
    assert run("verify", tmp_path / to).exit_code == 0
    assert sys.platform == "win32" or (tmp_path / "who.csv").stat().st_mode & 0o777 == 0o600


def test_resume_does_nothing_twice(share, tmp_path):
    share()
    before = {path: path.stat().st_ino for path in (tmp_path / "edf").rglob("*.edf")}
    assert share("--resume").stdout.count("done before")
    assert {path: path.stat().st_ino for path in (tmp_path / "edf").rglob("*.edf")} == before


def test_keys_and_kinds_are_never_mixed(share, tmp_path):
    share()
    before = contents(tmp_path / "edf")
    refused = [share("--force", "--map", tmp_path / "edf/who.csv"), share("--force", "--whole")]
    refused.append(run("convert", tmp_path / "Ward9", tmp_path / "edf", "--to", "edf", "--force"))
    for secret in (SECRET[::-1], SECRET[:15]):
        save(tmp_path, "key", secret)
        refused.append(share("--force"))
    (tmp_path / "key").unlink()
    assert [result.exit_code for result in (*refused, share("--force"))] == [2] * 6
    assert contents(tmp_path / "edf") == before


def test_the_key_is_read_once_for_the_run_and_once_for_each_job(share, monkeypatch):
    reads, real_open = [], open

    def counting(path, *more, **keywords):
        reads.extend([path] if str(path).endswith("key") else [])
        return real_open(path, *more, **keywords)

    monkeypatch.setattr("builtins.open", counting)
    share()
    assert len(reads) == 1 + len(VISITS) + 2  # the letter and the damaged file are jobs too


def mapped(tmp_path):
    rows = csv.DictReader(io.StringIO((tmp_path / "who.csv").read_text()))
    return {row["output"] for row in rows}


def made(dest):
    return {path.relative_to(dest).as_posix() for path in dest.glob("*/*.edf")}


def test_the_map_has_each_row_as_soon_as_its_result_is_known(share, tmp_path):
    """So a kill, which lets nothing be saved, keeps them."""
    options = {"to": "edf", "pseudonyms": tmp_path / "key", "map": tmp_path / "who.csv"}
    seen = set()
    for result in mfertool.convert_folder(tmp_path / "Ward9", tmp_path / "edf", **options):
        seen |= {Path(path).relative_to(tmp_path / "edf").as_posix() for path in result.outputs}
        assert not seen or mapped(tmp_path) == seen
    assert len(seen) == len(VISITS)


def test_outputs_that_a_stopped_run_could_not_put_in_the_map_are_counted(
    share, tmp_path, monkeypatch
):
    def interrupted_once_placed(job):
        done = run_job(job)
        if len(made(tmp_path / "edf")) == 3:
            raise KeyboardInterrupt
        return done

    with monkeypatch.context() as patch:
        patch.setattr("mfertool.archive.run.run_job", interrupted_once_placed)
        options = {"to": "edf", "pseudonyms": tmp_path / "key", "map": tmp_path / "who.csv"}
        with pytest.warns(UserWarning) as said, pytest.raises(KeyboardInterrupt):
            list(mfertool.convert_folder(tmp_path / "Ward9", tmp_path / "edf", **options))
    lacking = made(tmp_path / "edf") - mapped(tmp_path)
    assert lacking
    assert f"has no row for {len(lacking)} output" in str(said[0].message)
    assert "has no row" not in share("--resume", "--map", tmp_path / "who.csv").stderr
    assert mapped(tmp_path) == made(tmp_path / "edf")
