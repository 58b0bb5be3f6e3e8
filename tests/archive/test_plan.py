"""What `verify` calls retirable, `restore` writes, and where it puts it."""

import json
import os
import shutil
import subprocess

import pytest

import mfertool
from mfertool.archive import plan, verify
from mfertool.base.errors import UsageError
from mfertool.disk.scratch import Scratch
from tests.archive.site import A, B, C, Site, link
from tests.helpers import FIXTURES, contents, names_in, posix_only, run, run_json, save

pytestmark = pytest.mark.usefixtures("no_processes")
RECORD = {path.name: path.read_bytes() for path in FIXTURES.glob("record.*")}


def older(site):
    """Rows of one second have no order."""
    site.reseal(lambda row: row.update(time="2020-01-01T00:00:00+00:00"))


@pytest.mark.parametrize("way", ["link", "header"])
def test_a_signal_file_from_outside_the_tree_comes_back(tmp_path, way):
    site = Site(tmp_path, RECORD)
    (tmp_path / "pool").mkdir()
    (site.source / "record.dat").rename(tmp_path / "pool/record.dat")
    if way == "link":
        link(site.source / "record.dat", "../pool/record.dat")
    else:
        header = RECORD["record.hea"].replace(b"record.dat", b"../pool/record.dat")
        site.add({"record.hea": header})
    site.keep("--allow-outside")
    assert "pool/record.dat" in site.retirable(site.source, tmp_path / "pool")
    shutil.rmtree(tmp_path / "pool")
    result, files = site.restore()
    place = "record.dat" if way == "link" else "outside/record.dat"
    assert (result.exit_code, files[place]) == (0, RECORD["record.dat"])
    assert "lay outside" in result.stderr
    mfertool.restore(site.dest / "record.restore", f"{tmp_path}/one/")
    assert (tmp_path / "one" / place).read_bytes() == RECORD["record.dat"]


@pytest.mark.parametrize("way", ["link", "linked folder", "header"])
def test_a_signal_file_from_elsewhere_in_the_tree_comes_back_there(tmp_path, way):
    site = Site(tmp_path, {"pool/record.dat": RECORD["record.dat"]})
    named = {"link": b"record.dat", "linked folder": b"s/record.dat"}.get(
        way, b"../pool/record.dat"
    )
    site.add({"r/record.hea": RECORD["record.hea"].replace(b"record.dat", named)})
    if way != "header":
        name, target = ("record.dat", "../pool/record.dat") if way == "link" else ("s", "../pool")
        link(site.source / "r" / name, target)
    site.convert("--whole", "--allow-outside")
    result, files = site.restore()
    assert (files, result.stderr) == (contents(site.source), "")
    assert RECORD["record.dat"] in site.restore(part="r")[1].values()


@pytest.mark.parametrize("harm", ["delete", "empty", "overwrite", "garble"])
def test_without_its_manifest_dest_gives_everything_back(tmp_path, harm):
    originals = {"1.mwf": A, "1.pdf": b"report", "1.hea.restore": b"a stored one"}
    site = Site(tmp_path, originals)
    site.keep()
    manifest = site.dest / "manifest.jsonl"
    if harm == "overwrite":
        other = Site(tmp_path / "other", {"2.mwf": B})
        other.keep()
        shutil.copytree(other.dest, site.dest, dirs_exist_ok=True)
        originals = {"1.mwf": A, "1.pdf": b"report", "2.mwf": B}
    elif harm == "delete":
        manifest.unlink()
    else:
        manifest.write_bytes(b"" if harm == "empty" else bytes(900))
    result, files = site.restore()
    assert (result.exit_code, files.items() >= originals.items()) == (0, True)
    assert ("1.pdf: is not in the manifest" if harm == "overwrite" else "repair") in result.stderr
    assert ("a/1.pdf" in site.retirable()) == (harm != "overwrite")  # nothing protects it then


def test_a_folder_with_no_books_names_what_it_passes_over(tmp_path):
    site = Site(tmp_path, {"y/1.mwf": A, "y/1.pdf": "report"})
    site.keep()
    site.dest = shutil.copytree(site.dest / "y", tmp_path / "copied")
    result, files = site.restore()
    assert (files, "passed over" in result.stderr, "1.pdf" in result.stderr) == (
        {"1.mwf": A},
        True,
        True,
    )


def two_discs(tmp_path, first, second):
    site = Site(tmp_path)
    site.add(first, tmp_path / "cd2")  # so that the order is not that of the names
    site.keep(source=tmp_path / "cd2")
    older(site)
    site.add(second, tmp_path / "cd1")
    site.keep(source=tmp_path / "cd1")
    return site


def test_the_later_of_two_trees_gets_a_folder_of_its_own(tmp_path):
    both = {"README": b"on every disc"}
    site = two_discs(
        tmp_path, {"1.mwf": A, "1.pdf": b"of A"} | both, {"1.mwf": B, "2.mwf": C} | both
    )
    result, files = site.restore()
    later = {"cd1/1.mwf": B, "cd1/2.mwf": C, "cd1/README": both["README"]}
    assert files == {"1.mwf": A, "1.pdf": b"of A"} | both | later
    assert result.stderr.count("are restored in cd1/") == 1
    assert site.verify(tmp_path / "cd1", tmp_path / "cd2").exit_code == 0
    by_name = run("restore", site.dest / "1.mwf", tmp_path / "one.mwf")
    assert (by_name.exit_code, "1.restore" in by_name.stderr, "1_2.restore" in by_name.stderr) == (
        2,
        True,
        True,
    )


def test_trees_that_share_no_path_are_restored_together(tmp_path):
    site = two_discs(tmp_path, {"x/1.mwf": A}, {"x/2.mwf": B})
    assert site.restored() == {"x/1.mwf": A, "x/2.mwf": B}


def test_an_output_whose_name_another_original_had_says_so(tmp_path):
    site = two_discs(tmp_path, {"1.pdf": b"one"}, {"1.pdf": b"two"})
    result = run("restore", site.dest / "1.pdf", tmp_path / "x.pdf")
    assert ((tmp_path / "x.pdf").read_bytes(), "1_2.pdf" in result.stderr) == (b"one", True)


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_and_a_folder_of_one_name_both_come_back(tmp_path, order):
    first, second = [{"DATA/1.mwf": A}, {"DATA": b"a file"}][::order]
    site = two_discs(tmp_path, first, second)
    assert site.verify(tmp_path / "cd1", tmp_path / "cd2").exit_code == 0
    assert site.restored() == first | {f"cd1/{name}": data for name, data in second.items()}


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_where_a_folder_was_in_one_tree(tmp_path, order):
    first, second = [{"x/1.mwf": A, "x/1.pdf": b"of A"}, {"x": b"a file"}][::order]
    site = Site(tmp_path, first)
    site.keep()
    older(site)
    site.retire()
    site.add(second)
    site.keep("--resume")
    assert [row["status"] for row in site.rows()].count("converted") == 1
    moved = {name.replace("x", "x_2"): data for name, data in first.items()}
    files = site.restored()
    if order < 0:  # the folder has the very path that the file had
        moved = {name: b"a file" for name in files if name.startswith("superseded/x.")}
    assert (files, len(files), site.verify(site.source).exit_code) == (second | moved, 3, 0)


@pytest.mark.parametrize("target", ["wfdb", "edf"])
@pytest.mark.parametrize("report", [{}, {"1.pdf": b"of B"}], ids=["no report", "a report"])
def test_a_second_disc_at_one_mount_point_takes_the_reports_along(tmp_path, report, target):
    site = Site(tmp_path, {"1.mwf": A, "1.pdf": b"of A", "2.pdf": b"another"})
    site.keep()
    site.retire()
    site.add({"1.mwf": B} | report)
    site.keep("--resume", "--to", target)
    files = site.restored()
    (group,) = {name.rpartition("/")[0] for name in files} - {""}
    old = {f"{group}/1.mwf": A, f"{group}/1.pdf": b"of A"}
    assert files == {"1.mwf": B, "2.pdf": b"another"} | report | old
    assert "Only superseded/ holds 2 originals" in site.verify().stdout
    assert site.restore(part="superseded")[1] == {n.partition("/")[2]: d for n, d in old.items()}


def test_a_report_whose_source_is_still_there_stays(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "1.pdf": b"report"})
    site.keep()
    site.add({"1.mwf": B})
    site.keep("--resume", "--exclude", "*.pdf")
    assert site.restored()["1.pdf"] == b"report"


def test_a_record_that_is_half_retired_stays_whole(tmp_path):
    site = Site(tmp_path, RECORD)
    site.keep()
    for name in ("record.atr", "record.dat"):
        (site.source / name).unlink()
        site.convert("--whole", "--resume")
        assert site.restored() == RECORD


def test_a_link_that_changes_is_superseded(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    for target in ("first", "second", "second"):
        link(site.source / "link", target)
        site.keep("--resume")
        (site.source / "link").unlink()
    run("restore", site.dest, tmp_path / "back")
    assert sorted(os.readlink(path) for path in (tmp_path / "back").rglob("*ink")) == [
        "first",
        "second",
    ]


def test_a_new_copy_is_retirable_with_a_remark(tmp_path):
    site = Site(tmp_path, {"p1/consent.txt": "signed", "top.txt": "top", "1.mwf": A})
    site.keep()
    site.add({"p2/consent.txt": "signed", "p2/top.txt": "top"})
    remarks = {v.path: v.notes for v in mfertool.verify(site.dest, site.source) if v.notes}
    assert remarks == {
        str(site.source / "p2" / name): [f"its bytes are restored under another name, {place}"]
        for name, place in (("consent.txt", "p1/consent.txt"), ("top.txt", "top.txt"))
    }
    assert not any(v.notes for v in mfertool.verify(site.dest, site.source / "p1"))


def test_what_lies_behind_a_link_is_not_kept(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    link(site.source / "2019", save(tmp_path, "elsewhere/2.mwf", B).parent)
    link(site.source / "inside", "1.mwf")
    site.keep()
    said = site.verify(site.source).stdout
    assert (said.count("behind it is not"), "behind 1 link is not kept" in said) == (1, True)
    link(site.source / "new", "2019")
    assert site.retirable() == ["a/1.mwf", "a/2019", "a/inside"]


def test_no_file_of_dest_is_retirable(tmp_path):
    site = Site(tmp_path, {"y/1.pdf": "report", "y/1.mwf": A})
    os.utime(site.source / "y/1.pdf", (1e9, 1e9))
    site.keep()
    # A second mount of a share has other device numbers, and the same times.
    second = shutil.copytree(site.dest / "y", tmp_path / "second", copy_function=shutil.copyfile)
    time = (site.dest / "y/1.pdf").stat().st_mtime_ns
    os.utime(second / "1.pdf", ns=(time, time))
    assert site.retirable(site.dest, site.dest / "y", site.dest / "y/1.pdf", second) == []
    os.utime(site.dest / "y/1.pdf", (1e9, 1e9))  # so that only its place tells
    assert (site.retirable(site.dest / "y"), site.retirable()) == ([], ["a/y/1.mwf", "a/y/1.pdf"])


@posix_only
def test_dest_mounted_twice(tmp_path):
    site, second = Site(tmp_path, {"y/1.pdf": "report"}), tmp_path / "second"
    site.keep()
    second.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "--bind", site.dest, second]).returncode
    ):
        pytest.skip("this user may mount nothing")
    try:
        assert "is part of DEST" in site.verify(second / "y").stdout
        assert run("annotations", FIXTURES / "record", second / "y/1.pdf", "-f").exit_code == 2
    finally:
        subprocess.run(["umount", second], check=True)


def test_an_output_that_is_a_link_out_of_dest_retires_nothing(tmp_path):
    site = Site(tmp_path, {"1.pdf": "report", "1.mwf": A})
    site.keep()
    (site.dest / "1.pdf").unlink()
    link(site.dest / "1.pdf", site.source / "1.pdf")
    os.utime(site.source / "1.pdf", ns=(site.rows()[2]["source_files"][0]["mtime_ns"],) * 2)
    assert site.retirable() == ["a/1.mwf"]


def test_a_restore_file_of_other_bytes_than_its_row_retires_nothing(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    site.reseal(lambda row: [file.update(sha256="0" * 64) for file in row["source_files"]])
    result = site.verify(site.source)
    assert ("rebuilds other bytes" in result.stdout, site.retirable()) == (True, [])
    assert site.restore()[0].exit_code == 1


def test_a_header_with_other_line_ends_still_restores(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    header = site.dest / "1.hea"
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    result, files = site.restore()
    assert (result.exit_code, files, "1.hea: has changed" in result.stderr) == (
        0,
        {"1.mwf": A},
        True,
    )
    assert run("repair", site.dest, "--accept-loss").exit_code == 0
    assert (site.verify("--deep").exit_code, list(site.restored().values())) == (0, [A])


def test_a_stored_dest_comes_back_as_a_folder_of_the_outer_one(tmp_path):
    inner = Site(tmp_path / "inner", {"1.mwf": A, "1.pdf": "report"})
    inner.keep()
    site = Site(tmp_path)
    shutil.copytree(inner.dest, site.source / "old")
    site.keep("--to", "wfdb-flac")
    result, files = site.restore(part="old")
    assert (result.exit_code, files) == (0, contents(inner.dest))
    assert site.verify(site.source).exit_code == 0


def test_litter_in_dest(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    site.add({"Thumbs.db": "x", "._1.restore": "x", "@eaDir/x": "x"}, site.dest)
    hidden = ("--exclude", "Thumbs.db", "--exclude", "._*", "--exclude", "@eaDir")
    assert [site.verify(*more).exit_code for more in ((), hidden)] == [1, 0]
    assert site.restored() == {"1.mwf": A, "@eaDir/x": b"x"}


@posix_only
def test_print0_gives_exact_names_and_nothing_else(tmp_path):
    names = ["x\nb.mwf", "\udc8c\udc9f.mwf", "-", "-rf"]
    site = Site(tmp_path, {name: A + bytes(n) for n, name in enumerate(names)} | {"c.tmp": "x"})
    site.keep("--exclude", "*.tmp")
    site.add({"b.mwf": B})
    result = site.verify(site.source, "--print0", "--exclude", "*.tmp")
    expected = sorted(os.fsencode(site.source / name) + b"\0" for name in names)
    assert sorted(name + b"\0" for name in result.stdout_bytes.split(b"\0")[:-1]) == expected
    assert (result.exit_code, "--exclude hid 1 path" in result.stderr) == (1, True)


def test_print0_leaves_out_what_has_changed_since_its_check(tmp_path, monkeypatch):
    site = Site(tmp_path, {"1.mwf": A, "2.txt": "ab", "3.txt": "cd", "4.txt": "ef"})
    site.keep()
    judge = verify.Audit._judge_sources

    def and_then_change(audit):
        yield from judge(audit)
        os.utime(site.source / "2.txt", (1e9, 1e9))
        times = (site.source / "3.txt").stat()
        os.utime(save(site.source, "3.txt", "cde"), ns=(times.st_atime_ns, times.st_mtime_ns))
        (site.source / "4.txt").unlink()

    monkeypatch.setattr(verify.Audit, "_judge_sources", and_then_change)
    result = site.verify(site.source, "--print0")
    assert (result.exit_code, result.stdout_bytes) == (
        1,
        os.fsencode(site.source / "1.mwf") + b"\0",
    )


def test_print0_needs_a_source_and_the_summary_warns_of_a_dest_in_it(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.dest = site.source / "k"
    site.keep()
    assert [
        site.verify(*call).exit_code for call in (["--print0"], [site.source, "--print0", "--json"])
    ] == [2, 2]
    assert ("lies in the source" in site.verify(site.source).stdout, site.retirable()) == (
        True,
        ["a/1.mwf"],
    )


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_a_file_named_like_standard_input_is_checked(tmp_path):
    site = Site(tmp_path, {"-": "dash", "1.mwf": A})
    site.keep()
    check = ["sha256sum", "--check", "SHA256SUMS"]
    assert subprocess.run(check, cwd=site.dest, stdin=subprocess.DEVNULL).returncode == 0
    assert site.verify(site.source).exit_code == 0


def test_two_records_that_share_a_file_and_a_second_restore(tmp_path):
    site = Site(tmp_path, RECORD | {"twin.hea": RECORD["record.hea"]})
    site.keep()
    for _ in range(2):
        assert run("restore", site.dest, tmp_path / "back").exit_code == 0
    assert contents(tmp_path / "back") == contents(site.source)
    save(tmp_path / "back", "twin.hea", "edited")
    assert [run("restore", site.dest, tmp_path / "back", *f).exit_code for f in ([], ["-f"])] == [
        1,
        0,
    ]
    assert contents(tmp_path / "back") == contents(site.source)


def test_a_link_in_the_folder_restored_into_leads_nothing_out(tmp_path):
    site = Site(tmp_path, {"y/1.mwf": A})
    site.keep()
    for name in ("back", "outside"):
        (tmp_path / name).mkdir()
    link(tmp_path / "back/y", tmp_path / "outside")
    rows = run_json("restore", site.dest, tmp_path / "back")
    assert ("unsafe path" in json.dumps(rows), names_in(tmp_path / "outside")) == (True, [])


@pytest.mark.parametrize("name", ["y/manifest.jsonl", "y/SHA256SUMS"])
def test_a_stored_file_with_the_name_of_a_book_is_superseded(tmp_path, name):
    site = Site(tmp_path)
    for content in (b"first", b"second"):
        site.add({name: content})
        site.keep("--resume")
    assert (run("restore", site.dest, tmp_path / "b").exit_code, site.verify().exit_code) == (0, 0)
    found = [(tmp_path / "b" / each).read_bytes() for each in names_in(tmp_path / "b")]
    assert found == [b"first", b"second"]


def test_on_a_disk_that_refuses_names_and_is_blind_to_case(tmp_path, monkeypatch):
    site = Site(tmp_path, {"1.txt": "one", "2.txt": "two", "3.txt": "three", "y/4.txt": "four"})
    site.keep()
    names = {"1.txt": "a.txt", "2.txt": "A.txt", "3.txt": "b?.txt", "y/4.txt": "c?/4.txt"}
    site.reseal(lambda row: row.update(origin=names.get(row["origin"], row["origin"])))
    older(site)
    monkeypatch.setattr(Scratch, "tells_names_apart", lambda scratch: False)
    monkeypatch.setattr(Scratch, "allows", lambda scratch, name: "?" not in name)
    result, files = site.restore()
    assert files == {"a.txt": b"one", "A_2.txt": b"two", "b_.txt": b"three", "c_/4.txt": b"four"}
    assert (result.stderr.count("does not allow"), result.stderr.count("another original")) == (
        2,
        1,
    )


def test_two_trees_in_a_part_and_in_a_dest_within_a_folder(tmp_path):
    site = two_discs(tmp_path, {"y/1.mwf": A}, {"y/1.mwf": B})
    assert site.restore(part="y")[1] == {"1.mwf": A, "cd1/1.mwf": B}
    save(tmp_path, "all/a/1.txt", "x")
    site.dest = site.dest.rename(tmp_path / "all/k").parent
    assert site.restore()[1] == {"k/y/1.mwf": A, "k/cd1/y/1.mwf": B}


def test_a_tree_from_the_top_of_a_disk_and_a_row_of_no_tree(tmp_path):
    site = two_discs(tmp_path, {"1.mwf": A}, {"1.mwf": B})

    def move(row, to):
        if "cd1" in row["source"]:
            row["source_path"] = to + row["origin"].lstrip(".")

    site.reseal(lambda row: move(row, "/"))
    assert site.restored() == {"1.mwf": A, "root/1.mwf": B}
    site.reseal(lambda row: move(row, "unknown:"))
    assert site.restored() == {"1.mwf": A, "1_2.mwf": B}


def test_a_record_whose_names_are_taken_moves_as_one(tmp_path):
    site = Site(tmp_path, RECORD)
    site.keep()
    older(site)
    site.retire()
    site.add({"record.atr": "a letter"})
    site.keep("--resume")
    (site.dest / "manifest.jsonl").unlink()
    files = site.restored()
    assert sorted(files.values()) == sorted([*RECORD.values(), b"a letter"])
    assert (
        len({name.rpartition("/")[0] for name, data in files.items() if data in RECORD.values()})
        == 1
    )


def test_a_superseded_file_comes_back_in_the_first_tree_of_its_folder(tmp_path):
    site = Site(tmp_path, {"y/1.mwf": A})
    site.keep()
    site.convert("--force", "--duration", "0.01")
    (name,) = site.restored()
    (home,) = site.dest.glob("superseded/y/*")
    assert name == f"superseded/y/{home.name}/1.mwf"
    assert site.restore(part=home.relative_to(site.dest))[1] == {"1.mwf": A}


def test_a_part_is_named_as_dest_spells_it_and_takes_only_its_own_unlisted_files(tmp_path):
    site = Site(tmp_path, {"superseded/1.mwf": A, "y/2.mwf": B})
    site.keep()
    site.add({"superseded_/mine.txt": "mine", "y/other.txt": "other"}, site.dest)
    assert site.restore(part="superseded_")[1] == {"1.mwf": A, "mine.txt": b"mine"}


def test_unlisted_files_that_cannot_be_copied(tmp_path, monkeypatch):
    def refuse(path, name):
        raise UsageError("cannot read", path=path)

    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    link(site.dest / "dangling", "nowhere")
    assert site.restored() == {"1.mwf": A}
    save(site.dest, "locked.txt", "x")
    monkeypatch.setattr(plan, "digest", refuse)
    result, files = site.restore()
    assert (result.exit_code, "locked.txt" in result.stderr, files) == (1, True, {"1.mwf": A})


def test_links_of_two_trees_and_a_row_that_two_trees_share(tmp_path):
    site = Site(tmp_path)
    for disc, target in (("cd2", "one"), ("cd1", "two")):
        site.add({"same.txt": "shared"}, tmp_path / disc)
        link(tmp_path / disc / "link", target)
        site.keep(source=tmp_path / disc)
        if disc == "cd2":
            older(site)
    run("restore", site.dest, tmp_path / "b")
    assert [os.readlink(tmp_path / "b" / name) for name in ("link", "cd1/link")] == ["one", "two"]


def test_a_row_that_two_trees_have_in_one_place_is_restored_once(tmp_path):
    site = two_discs(tmp_path, {"1.mwf": A}, {"1.mwf": A})
    rows = run_json("restore", site.dest, tmp_path / "b")
    assert [row["source"] for row in rows if not row["cause"]] == [str(site.dest / "1.restore")]


def test_a_link_that_leads_to_other_bytes_is_not_counted_on(tmp_path):
    site = Site(tmp_path, RECORD | {"twin/copy.dat": RECORD["record.dat"]})
    (site.source / "record.dat").rename(tmp_path / "pool.dat")
    link(site.source / "record.dat", "../pool.dat")
    site.convert("--whole", "--allow-outside")
    assert site.restored()["record.dat"] == RECORD["record.dat"]


@pytest.mark.parametrize("name", ["1.pdf", "1.dat", "1.restore"])
@pytest.mark.parametrize("harm", ["is missing", "has changed"])
def test_the_piece_at_fault_is_named_with_its_state(tmp_path, name, harm):
    site = Site(tmp_path, {"1.mwf": A, "1.pdf": "report"})
    site.keep()
    (site.dest / name).unlink() if harm == "is missing" else save(site.dest, name, bytes(80))
    (row,) = (row for row in run_json("restore", site.dest, tmp_path / "b") if row["error"])
    assert row["error"].startswith(f"{site.dest / name}: {harm}, and 1.")
    assert row["cause"] == f"{harm.split()[1]} piece"


def test_a_failure_to_write_is_not_blamed_on_a_changed_piece(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    save(site.dest, "1.hea", "changed")
    result = run("restore", site.dest / "1.restore", save(tmp_path, "there.mwf", "x"))
    assert (result.exit_code, "already exists" in result.stderr) == (2, True)
