"""Mishaps that befall an archive whose originals are gone. Every original must still restore."""

import re
import shutil
import tempfile
from pathlib import Path

import pytest

import mfertool
from mfertool.disk.scratch import Scratch
from mfertool.disk.system import REAL
from tests.helpers import (
    CORPUS,
    FIXTURES,
    att,
    contents,
    mfer,
    names_in,
    needs_corpus,
    posix_only,
    run,
    save,
    stored,
    wav,
)

pytestmark = pytest.mark.usefixtures("no_processes")
FIRST, SECOND = (mfer("05 01 02", att(1, "09 01 02"), wav(*range(n, n + 40))) for n in (0, 7))


class Site:
    def __init__(self, folder):
        self.folder, self.source, self.dest = folder, folder / "in", folder / "out"
        self.file = save(self.source, "a.mwf", FIRST)

    def convert(self, *options):
        return run("convert", self.source, self.dest, "--to", "wfdb-flac", *options)

    def restored(self):
        back = Path(tempfile.mkdtemp(dir=self.folder))
        assert run("restore", self.dest, back).exit_code == 0
        return set(contents(back).values())


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path)
    assert made.convert("--reversible").exit_code == 0
    return made


@pytest.mark.parametrize("option", ["--resume", "--force"])
def test_another_patients_file_under_a_retired_name(site, option):
    site.file.write_bytes(SECOND)
    result = site.convert("--reversible", option)
    assert (result.exit_code, "superseded/" in result.stderr) == (0, True)
    assert (site.restored(), stored(mfertool.open(site.dest / "a"))[0]) == ({FIRST, SECOND}, 7)
    assert run("verify", site.dest, "--deep").exit_code == 0
    shutil.rmtree(site.dest / "superseded")
    assert run("verify", site.dest, "--deep").exit_code == 0


@pytest.mark.parametrize("option", ["--resume", "--force"])
@pytest.mark.parametrize(
    "lesser",
    [
        [],
        ["--channels", "II"],
        ["--duration", "0.01"],
        ["--salvage"],
        ["--to", "edf"],
        ["--to", "wfdb-80", "--lossy"],
    ],
    ids=str,
)
def test_a_lesser_run_never_costs_the_whole_one(site, option, lesser):
    if lesser == ["--salvage"]:
        site.file.write_bytes(FIRST[:-20])
    assert site.convert(option, *lesser).exit_code == 0
    assert FIRST in site.restored()
    assert run("verify", site.dest, "--deep").exit_code == 0


def test_a_forgotten_dest_overwrites_no_original(site):
    other = save(site.source, "b.mwf", SECOND)
    assert run("convert", site.file, other, "--to", "edf", "--force").exit_code == 2
    assert other.read_bytes() == SECOND


def test_a_single_conversion_sets_aside_what_restores_another_source(site):
    other = save(site.folder, "b.mwf", SECOND)
    dest = site.folder / "single" / "x.edf"
    for source in (site.file, other):
        assert run("convert", source, dest, "--reversible", "--force").exit_code == 0
    site.dest = dest.parent
    assert site.restored() == {FIRST, SECOND}


def test_a_dest_within_the_source_keeps_its_originals(tmp_path):
    files = {"a.mwf": FIRST, "2020/a.mwf": SECOND}
    for name, content in files.items():
        save(tmp_path, name, content)
    assert run("convert", tmp_path, tmp_path / "2020", "--to", "mfer", "--force").exit_code == 2
    assert contents(tmp_path) == files


@pytest.mark.parametrize("name", ["SHA256SUMS", "manifest.jsonl"])
def test_someone_elses_books_stay(name, tmp_path):
    site = Site(tmp_path)
    theirs = save(site.dest, name, f"{'0' * 64}  report.pdf\n")
    assert (site.convert("--force").exit_code, names_in(site.dest)) == (2, [name])
    assert theirs.read_text().endswith("report.pdf\n")


def test_an_empty_source_is_an_error(site):
    site.file.unlink()
    assert "mounted" in site.convert("--resume").stderr
    assert [
        site.convert("--resume").exit_code,
        run("verify", site.dest, site.source).exit_code,
    ] == [2, 2]


def test_what_looks_like_a_recording_fails_and_the_rest_is_summed_up(site):
    save(site.source, "damaged", b"\xff\xfe\xfd" + (FIXTURES / "resting-ecg.mwf").read_bytes()[3:])
    save(site.source, "lost.dat", bytes(range(256)))
    for name in ("a.txt", "b.txt", "c.pdf"):
        save(site.source, name, "A letter.\n")
    result = site.convert("--resume")
    assert (result.exit_code, result.stderr.count("It looks like")) == (1, 2)
    assert re.search(r"2 +not a recording: .txt.*\n.*1 +not a recording: .pdf", result.stdout)


def test_damage_to_a_retired_sources_output_is_an_error_until_it_is_accepted(site):
    site.file.rename(site.source / "kept elsewhere").write_bytes(SECOND)
    (site.dest / "a.dat").write_bytes(b"rot")
    for option in ("--resume", "--force"):
        result = site.convert(option)
        assert (result.exit_code, "--accept-loss" in result.stderr) == (1, True)
    assert [site.convert("--resume", *more).exit_code for more in (["--accept-loss"], [])] == [0, 0]
    assert run("verify", site.dest).exit_code == 0


def test_names_that_differ_in_case_come_back_as_they_were(site):
    if (site.source / "A.mwf").exists():
        pytest.skip("this disk does not tell case apart")
    save(site.source, "A.mwf", SECOND)
    site.convert("--resume", "--reversible")
    assert run("restore", site.dest, site.folder / "back").exit_code == 0
    assert contents(site.folder / "back") == contents(site.source)


@posix_only
def test_outputs_are_no_more_readable_than_their_source(tmp_path):
    site = Site(tmp_path)
    site.file.chmod(0o600)
    site.convert("--whole")
    mfertool.convert(site.file, site.dest / "single.edf", reversible=True)
    assert {path.stat().st_mode & 0o777 for path in site.dest.iterdir()} == {0o600}


def test_identified_files_never_lie_unmentioned_beside_anonymous_ones(site):
    assert site.convert("--anonymize", "--force").exit_code == 2
    dest = site.folder / "monitor.edf"
    mfertool.convert(FIXTURES / "monitor.mwf", dest)
    save(site.folder, "monitor.restore", "left over")
    warnings = " ".join(
        mfertool.convert(
            FIXTURES / "monitor.mwf", dest, anonymize=True, part=1, force=True
        ).warnings
    )
    assert (
        "monitor.restore, monitor_beat.edf: left from an earlier conversion, and may identify"
        in warnings
    )
    assert "file names are kept" in warnings


def test_what_a_killed_run_left_is_swept_but_not_a_live_ones(site):
    left, live = save(site.dest, ".mfertool-0123456789ab/x", "x"), Scratch(site.dest, REAL)
    site.convert("--resume")
    assert (left.parent.exists(), live.path.exists()) == (False, True)
    live.close()


@needs_corpus
def test_the_real_files_outlive_every_mishap(tmp_path):
    site = Site(tmp_path)
    for folder in ("mfer", "dicom", "wfdb/multi-segment/041s"):
        shutil.copytree(CORPUS / folder, site.source / folder, copy_function=shutil.copyfile)
    shutil.copyfile(CORPUS / "edf/test_generator.edf", site.source / "x.edf")
    originals = set(contents(site.source).values())
    assert site.convert("--whole").exit_code == 0
    assert run("verify", site.dest, site.source).exit_code == 0
    assert site.convert("--force", "--duration", "1").exit_code == 0
    for path in [path for path in site.source.rglob("*") if path.is_file()]:
        path.write_bytes(SECOND) if path.suffix in (".mwf", ".edf") else path.unlink()
    for options in (["--resume"], ["--force", "--whole"], ["--force", "--channels", "II"]):
        assert site.convert(*options).exit_code == 0
    shutil.rmtree(site.source)
    site.dest = site.dest.rename(tmp_path / "moved")
    assert site.restored() >= originals


def test_runs_to_several_formats_keep_out_of_each_others_way(tmp_path):
    site = Site(tmp_path)
    calls = [["--to", "mfer"], [], ["--to", "mfer", "--reversible"], ["--reversible"]]
    assert [site.convert("--force", *options).exit_code for options in calls] == [0] * 4
    site.file.write_bytes(FIRST[:-1])  # so that it is stored, under the name of the MFER output
    site.convert("--force", "--whole")
    assert (run("verify", site.dest, site.source).exit_code, site.restored()) == (
        0,
        {FIRST, FIRST[:-1]},
    )
