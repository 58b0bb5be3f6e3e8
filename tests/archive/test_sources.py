"""Which row a source has, and which name it gets."""

import os
import shutil

import pytest

from mfertool.archive import job
from mfertool.base.errors import UsageError
from tests.archive.site import A, B, C, Site, link
from tests.helpers import FIXTURES, contents, names_in, posix_only, run, run_json, save

pytestmark = pytest.mark.usefixtures("no_processes")


@pytest.mark.parametrize("way", ["link", "moved", "copy", "case"])
def test_a_tree_that_is_reached_another_way_is_not_done_again(tmp_path, way):
    site, other = Site(tmp_path, {"y/1.mwf": A, "r.txt": "letter"}), tmp_path / "mnt"
    site.keep()
    before = contents(site.dest)
    if way == "link":
        link(other, site.source)
    elif way == "case":
        if not (other := tmp_path / "A").exists():
            pytest.skip("this disk tells case apart")
    else:
        (shutil.move if way == "moved" else shutil.copytree)(site.source, other)
    assert site.keep("--resume", source=other).stdout.count("done before") == 2
    assert (contents(site.dest), site.restored()) == (before, contents(other))
    site.add({"y/1.mwf": B}, other)
    site.keep("--resume", source=other)
    files = site.restored()
    assert (files["y/1.mwf"], sorted(files.values())) == (B, sorted([A, B, b"letter"]))


def test_a_record_with_the_same_header_and_other_samples_is_another_source(tmp_path):
    site, header = Site(tmp_path), "r 1 100\nr.dat 16\n"
    for disc, samples in (("cd1", b"ab"), ("cd2", b"cd")):
        site.add({"r.hea": header, "r.dat": samples}, tmp_path / disc)
        site.keep(source=tmp_path / disc)
    assert sorted(site.restored()) == ["cd2/r.dat", "cd2/r.hea", "r.dat", "r.hea"]


@pytest.mark.parametrize("to", ["wfdb", "edf", "mfer"])
def test_a_file_that_could_not_be_read_gets_its_own_name_later(tmp_path, to, monkeypatch):
    def refuse(path, *more):
        raise UsageError("cannot read: Permission denied.", "cannot read", path)

    site = Site(tmp_path, {"3.mwf": A})
    with monkeypatch.context() as patch:
        for name in ("identify", "digest"):
            patch.setattr(job, name, refuse)
        assert site.convert("--whole", "--to", to).exit_code == 1
    site.keep("--resume", "--to", to)
    assert {name.partition(".")[0] for name in site.rows()[1]["outputs"]} == {"3"}
    assert all(name.count(".") == 1 for name in site.rows()[1]["outputs"])


@posix_only
@pytest.mark.parametrize("mode", [0o700, 0o750, 0o711])
def test_an_output_is_no_easier_to_reach_than_its_source(tmp_path, mode):
    site = Site(tmp_path, {"open/1.mwf": A, "open/ward/deep/2.mwf": B, "open/ward/2.pdf": "x"})
    (site.source / "open/ward").chmod(mode)
    site.keep()
    site.add({"open/ward/deep/2.mwf": C})
    site.keep("--resume")
    run("convert", site.source / "open/ward/deep/2.mwf", tmp_path / "single.edf")
    modes = {
        p.relative_to(tmp_path).as_posix(): p.stat().st_mode & 0o777 for p in tmp_path.rglob("*")
    }
    files = {0o700: 0o600, 0o750: 0o640, 0o711: 0o644}[mode]
    assert [modes[name] for name in ("k/open", "k/open/1.hea")] == [0o755, 0o644]
    assert (
        modes["k/open/ward"]
        == modes["k/superseded/open/ward"]
        == mode & 0o750 & ~(0o010 * (mode == 0o711))
    )
    private = ("k/open/ward/2.pdf", "k/open/ward/deep/2.hea", "single.edf")
    assert ({modes[name] for name in private}, modes["k/manifest.jsonl"] & 0o7) == ({files}, 0)


def test_patterns_take_this_systems_separator_and_one_that_matches_nothing_is_named(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "private/list.txt": "names"})
    result = site.keep("--exclude", os.path.join("private", "*"), "--exclude", "*.PDF")
    assert ("*.PDF matches nothing" in result.stderr, result.stderr.count("matches")) == (True, 1)
    assert not [name for name in names_in(site.dest) if "list" in name]


def test_the_summary_counts_warnings_by_code_and_ignore_hides_them(tmp_path):
    odd = (FIXTURES / "annex-d.mwf").read_bytes()
    site = Site(tmp_path, {"a b.mwf": A, "c d.mwf": B, "e.mwf": odd})
    result = site.convert("--strict", "--exclude", "none")
    table = result.stdout.partition("Warning")[2].split()
    assert (result.exit_code, table[3:5]) == (1, ["renamed", "2"])
    codes = {m["code"] for row in site.rows() for m in row["messages"]}
    ignored = [word for code in (*codes, "exclude-unused") for word in ("--ignore", code)]
    for again in ("--resume", "--force"):
        result = site.convert("--strict", "--exclude", "none", again, *ignored)
        assert (result.exit_code, result.stderr, "Warning" in result.stdout) == (0, "", False)
    assert {m["code"] for row in site.rows() for m in row["messages"]} == codes
    rows = run_json(
        "convert", site.source, site.dest, "--to", "wfdb", "--resume", "--ignore", "renamed"
    )
    assert "renamed" not in str([row["messages"] for row in rows])


def test_a_copy_that_does_not_read_back_is_not_kept(tmp_path, monkeypatch):
    site = Site(tmp_path, {"1.mwf": A})
    save(site.source, "1.pdf", "report")
    monkeypatch.setattr(job, "chunks_of", lambda path: [b"repork"])
    result = site.convert("--whole")
    assert (result.exit_code, "read back" in result.stderr, "1.pdf" in names_in(site.dest)) == (
        1,
        True,
        False,
    )


def test_where_dest_holds_sources_nothing_in_the_way_is_moved(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "1.edf": "someone's"})
    result = run("convert", site.source / "1.mwf", f"{site.source}/", "--to", "edf", "--force")
    assert (result.exit_code, (site.source / "1.edf").read_text()) == (1, "someone's")


def test_a_stored_files_suffix_never_leads_it_onto_an_output(tmp_path):
    site = Site(tmp_path)
    site.add({"a.dat": "first"}, tmp_path / "other")
    site.keep(source=tmp_path / "other")
    site.add({"a.dat": "second", "a_2.mwf": A})
    site.keep()
    assert (site.verify(site.source).exit_code, (site.dest / "superseded").exists()) == (0, False)


def test_a_pattern_that_matches_nothing_does_not_fail_a_strict_run(tmp_path):
    assert Site(tmp_path, {"1.mwf": A}).convert("--strict", "--exclude", "x").exit_code == 0


def test_a_warning_about_the_whole_run_gives_its_code_where_no_summary_does(tmp_path):
    result = Site(tmp_path, {"1.mwf": A}).convert("--strict", "--anonymize", "--json")
    assert (result.exit_code, "[names-kept]" in result.stderr) == (1, True)


def test_a_dry_run_counts_a_record_as_one_source(tmp_path):
    site = Site(tmp_path, {path.name: path.read_bytes() for path in FIXTURES.glob("record.*")})
    assert "1 source; nothing was written" in site.convert("--whole", "--dry-run").stdout
