"""Where originals come back when two of them claim one name, or only a part is asked for."""

import os
import shutil

import pytest

from mfertool.archive import job
from mfertool.disk.scratch import Scratch
from tests.archive.site import A, B, Site, link
from tests.helpers import run

pytestmark = pytest.mark.usefixtures("no_processes")
HEADER, SAMPLES = b"r 1 250 2\nx.dat 16 200/mV\n", b"\1\0\2\0"


def two_trees(folder, first, second, option):
    site = Site(folder, first)
    assert site.convert(option).exit_code == 0
    site.reseal(lambda row: row.update(time="2020-01-01T00:00:00+00:00"))
    site.add(second, folder / "b")
    assert site.convert(option, "--resume", source=folder / "b").exit_code == 0
    return site


def test_a_tree_whose_folder_is_the_other_trees_file_gets_its_own_folder(tmp_path):
    site = two_trees(tmp_path, {"x": A}, {"x/1.mwf": B}, "--reversible")
    assert site.restored() == {"x": A, "b/x/1.mwf": B}


def test_a_tree_that_gets_its_own_folder_is_told_of_once_with_a_file(tmp_path):
    site = two_trees(tmp_path, {"s/1.mwf": A}, {"s/1.mwf": B, "s/2.txt": "note"}, "--whole")
    result, files = site.restore()
    assert files == {"s/1.mwf": A, "b/s/1.mwf": B, "b/s/2.txt": b"note"}
    (told,) = (line for line in result.stderr.splitlines() if "are restored in b/" in line)
    assert ".restore" in told or ".txt" in told


def test_a_part_comes_back_with_its_empty_folders_and_its_own_time(tmp_path):
    site = Site(tmp_path, {"s/1.mwf": A})
    (site.source / "s/empty").mkdir()
    os.utime(site.source / "s", (10**9, 10**9))
    site.keep()
    assert run("restore", site.dest / "s", tmp_path / "back").exit_code == 0
    assert sorted(os.listdir(tmp_path / "back")) == ["1.mwf", "empty"]
    assert (tmp_path / "back").stat().st_mtime == 10**9


def test_a_record_moves_as_one_where_the_disk_takes_one_of_its_names_for_another(
    tmp_path, monkeypatch
):
    site = Site(tmp_path, {"r.hea": HEADER, "x.dat": SAMPLES})
    site.keep()
    site.reseal(lambda row: row.update(time="2020-01-01T00:00:00+00:00"))
    site.add({"X.DAT": A})
    if len(os.listdir(site.source)) < 3:
        pytest.skip("this disk does not tell such names apart")
    site.keep("--resume")
    monkeypatch.setattr(Scratch, "tells_names_apart", lambda self: False)
    assert site.restored() == {"X.DAT": A, "r_2/r.hea": HEADER, "r_2/x.dat": SAMPLES}


def test_a_file_behind_a_link_out_comes_back_though_the_tree_has_its_twin(tmp_path):
    site = Site(tmp_path, {"r.hea": HEADER, "twin.txt": SAMPLES})
    site.add({"x.dat": SAMPLES}, tmp_path / "pool")
    link(site.source / "x.dat", "../pool/x.dat")
    site.keep("--allow-outside")
    shutil.rmtree(tmp_path / "pool")
    run("restore", site.dest, tmp_path / "back")
    assert not (tmp_path / "back/x.dat").is_symlink()
    assert (tmp_path / "back/x.dat").read_bytes() == SAMPLES


def test_a_source_folder_whose_own_row_fails_leaves_a_sound_manifest(tmp_path, monkeypatch):
    def fail(path, follow=True):
        raise OSError("no answer")

    site = Site(tmp_path, {"1.mwf": A})
    with monkeypatch.context() as patch:
        patch.setattr(job.Stamp, "of", fail)
        assert site.convert("--whole").exit_code == 1
    assert (".", "failed") in [(row["origin"], row["status"]) for row in site.rows()]
    site.keep("--resume")
    assert site.restored() == {"1.mwf": A}
