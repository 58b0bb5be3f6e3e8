"""Fail or die at the nth call to the disk, for every n. Nothing is torn, and nothing is lost."""

import os
import shutil
from itertools import count

import pytest

import mfertool
from tests.archive.site import A, B, C, Site
from tests.disk.breaking import breaking
from tests.helpers import contents, run

pytestmark = pytest.mark.usefixtures("no_processes")


def visible(folder):
    return {name: data for name, data in contents(folder).items() if ".mfertool-" not in name}


def each_break(site, monkeypatch, way, *call):
    """Run the call on a fresh copy of the site, broken at each of its calls in turn."""
    start = shutil.copytree(site.folder, site.folder.with_name("start"))
    for number in count(1, int(os.environ.get("BREAK_EVERY", 5))):
        with breaking(monkeypatch, number, way) as made:
            result = run(*call)
            assert "internal error" not in result.output, (number, result.output)
        if made[0] < number:
            assert (result.exit_code, number > 10) == (0, True)
            return
        yield number
        shutil.rmtree(site.folder)
        shutil.copytree(start, site.folder)


@pytest.fixture(params=["fails", "dies"])
def way(request):
    return request.param


def test_a_conversion(tmp_path, monkeypatch, way):
    site = Site(tmp_path / "site", {"old.mwf": A, "new.mwf": B})
    results = []
    for name in ("new.mwf", "old.mwf"):
        shutil.rmtree(site.dest, ignore_errors=True)
        mfertool.convert(site.source / name, site.dest / "x.hea", reversible=True)
        results.append(contents(site.dest))
    call = ("convert", site.source / "new.mwf", site.dest / "x.hea", "--reversible", "--force")
    for number in each_break(site, monkeypatch, way, *call):
        top = {name: data for name, data in visible(site.dest).items() if "/" not in name}
        assert any(top.items() <= result.items() for result in results), number
        assert "x.hea" not in top or top in results, number
        assert A in site.restore()[1].values(), number


def test_a_conversion_into_a_dest(tmp_path, monkeypatch, way):
    site = Site(tmp_path / "site", {"1.mwf": A})
    site.keep()
    site.add({"1.mwf": B})
    call = ("convert", site.source / "1.mwf", site.dest / "1.hea", "--reversible", "--force")
    for number in each_break(site, monkeypatch, way, *call):
        assert A in site.restore()[1].values(), number
        site.keep("--force")
        assert {A, B} <= set(site.restored().values()), number


def test_a_folder_run_that_supersedes(tmp_path, monkeypatch, way):
    """One source has new bytes, one gets another format, and a report goes along."""
    site = Site(tmp_path / "site", {"1.mwf": A, "1.pdf": b"of A", "2.mwf": C})
    site.keep()
    site.retire()
    site.add({"1.mwf": B, "2.mwf": C})
    call = ("convert", site.source, site.dest, "--to", "wfdb-flac", "--whole", "--resume")
    for number in each_break(site, monkeypatch, way, *call, "--no-verify"):
        assert {A, b"of A", C} <= set(site.restore()[1].values()), number
        site.keep("--resume", "--no-verify", "--to", ("wfdb-flac", "edf")[number % 2])
        assert site.verify(site.source).exit_code == 0, number
        assert {A, B, b"of A", C} == set(site.restored().values()), number
        assert visible(site.dest) == contents(site.dest), number


def test_a_repair(tmp_path, monkeypatch, way):
    site = Site(tmp_path / "site", {"1.mwf": A, "1.pdf": b"of A", "2.mwf": B})
    site.keep()
    for name in ("manifest.jsonl", "2.dat"):
        (site.dest / name).unlink()
    for number in each_break(site, monkeypatch, way, "repair", site.dest, "--accept-loss", "-j1"):
        assert run("repair", site.dest, "--accept-loss").exit_code == 0, number
        assert site.restored() == {"1.mwf": A, "1.pdf": b"of A"}, number


def test_a_restore(tmp_path, monkeypatch, way):
    originals = {"y/r.hea": b"r 1 100\nr.dat 16\n", "y/r.dat": b"abcd", "1.pdf": b"report"}
    site = Site(tmp_path / "site", originals)
    site.keep()
    before, back = contents(site.dest), site.folder / "back"
    for number in each_break(site, monkeypatch, way, "restore", site.dest, back):
        assert visible(back).items() <= originals.items(), number
        assert run("restore", site.dest, back).exit_code == 0, number
        assert (contents(back), contents(site.dest)) == (originals, before), number
