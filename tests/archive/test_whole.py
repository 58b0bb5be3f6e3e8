"""Keep a whole tree, audit it, and get it back."""

import importlib
import json
import os
import sys
from pathlib import Path

import pytest

import mfertool
from mfertool.archive.manifest import sealed
from tests.helpers import (
    CORPUS,
    FIXTURES,
    LOCAL_CLUSTER,
    contents,
    mfer,
    names_in,
    needs_corpus,
    posix_only,
    run,
    save,
    wav,
)

pytestmark = pytest.mark.usefixtures("no_processes")


def tree_of(folder):
    def state(path):
        status = path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        return content, status.st_mode, status.st_mtime_ns

    return {path.relative_to(folder): state(path) for path in folder.rglob("*")}


@pytest.fixture
def source(tmp_path):
    root = tmp_path / "in"
    for name in ("monitor.mwf", "discontinuous.edf", "record.hea", "record.dat", "record.atr"):
        save(root / "2020", name, (FIXTURES / name).read_bytes())
    others = [
        "2020/monitor.pdf",
        "2020/monitor.hea.txt",
        "2020/monitor.restore",
        "2020/monitor.xyz",
        "SHA256SUMS",
        "manifest.jsonl",
        "superseded/x.txt",
    ]
    for name in others:
        save(root, name, f"Someone's {name}\n")
    (root / "empty").mkdir()
    if sys.platform != "win32":
        (root / "link").symlink_to("2020/monitor.pdf")
        (root / "2020/monitor.pdf").chmod(0o640)
    os.utime(root / "2020/record.dat", ns=(10**18, 10**18))
    return root


@pytest.fixture
def kept(source):
    result = run("convert", source, source.with_name("kept"), "--to", "wfdb-flac", "--whole")
    assert (result.exit_code, "Bytes out" in result.stdout) == (0, True)
    return source.with_name("kept")


def test_the_same_tree_comes_back(source, kept, tmp_path):
    assert (kept / "2020/monitor.pdf").read_text() == "Someone's 2020/monitor.pdf\n"
    assert run("restore", kept, tmp_path / "again").exit_code == 0
    assert tree_of(tmp_path / "again") == tree_of(source)


def test_one_file_or_folder_on_request(source, kept, tmp_path):
    assert run("restore", kept / "2020", tmp_path / "year").exit_code == 0
    assert contents(tmp_path / "year") == contents(source / "2020")
    for name in ("monitor.mwf", "monitor.pdf"):
        mfertool.restore(kept / "2020" / name, tmp_path / name)
        assert (tmp_path / name).read_bytes() == (source / "2020" / name).read_bytes()


@posix_only
def test_on_a_cluster_whose_workers_are_in_another_folder(source, tmp_path, monkeypatch):
    import distributed

    with distributed.LocalCluster(n_workers=1, local_directory=tmp_path, **LOCAL_CLUSTER) as local:
        monkeypatch.chdir(tmp_path)
        options = ("--to", "wfdb-flac", "--whole", "--scheduler", local.scheduler_address)
        assert run("convert", "in", "kept", *options).exit_code == 0
    assert run("restore", "kept", "again").exit_code == 0
    assert tree_of(tmp_path / "again") == tree_of(source)


def test_a_damaged_recording_is_stored_and_still_fails_the_run(source, tmp_path):
    save(source, "cut.mwf", (FIXTURES / "monitor.mwf").read_bytes()[:900])
    for _ in range(2):
        assert (
            run(
                "convert", source, tmp_path / "kept", "--to", "edf", "--whole", "--resume"
            ).exit_code
            == 1
        )
    assert run("verify", tmp_path / "kept", source).exit_code == 0


def test_exclude_strict_and_dry_run(source, tmp_path):
    call = ("convert", source, tmp_path / "kept", "--to", "edf", "--whole")
    assert (run(*call, "--dry-run").exit_code, (tmp_path / "kept").exists()) == (0, False)
    assert run(*call, "--exclude", "2020", "--exclude", "link", "--exclude", "*.txt").exit_code == 0
    assert not [name for name in names_in(tmp_path / "kept") if "monitor" in name or ".txt" in name]
    save(source, "odd.mwf", mfer("06 01 00", wav(1)))
    assert [run(*call, "--force", *more).exit_code for more in ([], ["--strict"])] == [0, 1]


@pytest.mark.parametrize("origin", ["../escaped", "link/escaped", "{outside}/escaped"])
def test_no_manifest_leads_a_restore_out_of_its_dest(kept, origin, tmp_path):
    rows = [json.loads(line) for line in (kept / "manifest.jsonl").read_text().splitlines()]
    for row in rows:
        del row["seal"]
        row |= {"target": str(tmp_path)} if row["kind"] == "link" else {}
        if row["origin"] == "2020/monitor.pdf":
            row["origin"] = origin.format(outside=tmp_path)
            row["source_files"][0]["path"] = "escaped"
    (kept / "manifest.jsonl").write_bytes(b"".join(sealed(json.dumps(row)) for row in rows))
    for _ in range(2):
        run("restore", kept, tmp_path / "again", "--force")
    assert ((tmp_path / "escaped").exists(), (tmp_path / "again/2020").exists()) == (False, True)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def shorten(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize(
    ("name", "harm", "original"),
    [
        ("2020/record.dat", flip, "record.hea"),
        ("2020/discontinuous.restore", Path.unlink, "discontinuous.edf"),
        ("2020/monitor.pdf", flip, "monitor.pdf"),
        ("2020/new.txt", Path.touch, None),
        *(
            (name, harm, None)
            for name in ("manifest.jsonl", "SHA256SUMS")
            for harm in (flip, shorten, Path.unlink)
        ),
    ],
)
def test_the_audit_names_each_harm_and_what_it_puts_at_risk(source, kept, name, harm, original):
    harm(kept / name)
    before, result = contents(kept), run("verify", kept, source, "--json")
    verdicts = [json.loads(line) for line in result.stdout.splitlines()]
    unsound = {Path(v["path"]): v for v in verdicts if not v["intact"]}
    assert (result.exit_code, kept / name in unsound, contents(kept)) == (1, True, before)
    if original:
        assert unsound[kept / name]["originals"] == [str(source / "2020" / original)]
        assert unsound[source / "2020" / original]["retirable"] is False


def test_only_the_bytes_as_they_are_now_are_retirable(source, kept):
    flip(source / "2020/record.dat")
    save(source, "late.txt", "late")
    verdicts = [v for v in mfertool.verify(kept, source) if v.retirable is not None]
    assert sorted(Path(v.path).name for v in verdicts if not v.retirable) == [
        "late.txt",
        "record.dat",
    ]


def test_a_run_that_is_not_reversible_retires_nothing(source, tmp_path):
    results = list(mfertool.convert_folder(source, tmp_path / "kept", to="edf"))
    assert sum(result.status == "converted" and result.verified for result in results) == 3
    assert not any(verdict.retirable for verdict in mfertool.verify(tmp_path / "kept", source))


def test_dest_stands_alone_moved_bagged_and_read_only(source, kept, tmp_path):
    bag = kept.rename(tmp_path / "bag")
    if sys.platform != "win32":  # bagit has no wheel
        importlib.import_module("bagit").make_bag(str(bag))
    for path in (bag, *bag.rglob("*")):
        path.chmod(path.stat().st_mode & 0o555)
    before = tree_of(bag)
    assert [
        run("verify", bag, source).exit_code,
        run("restore", bag, tmp_path / "again").exit_code,
    ] == [0, 0]
    assert (tree_of(tmp_path / "again"), tree_of(bag)) == (tree_of(source), before)


@needs_corpus
@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("edf/test_generator.edf", 0.5),
        ("edf/test.bdf", 1),
        ("wfdb/s0010_re.hea", 0.5),
        ("wfdb/flacformats.hea", 3),
        ("wfdb/03700181.hea", 1),
        ("wfdb/multi-segment/s25047/s25047-2704-05-04-10-44.hea", 2),
    ],
)
def test_real_files_of_any_format_are_reversible(name, share, tmp_path):
    files = mfertool.open(CORPUS / name).files
    to = "wfdb" if "flac" in name else "wfdb-flac"
    mfertool.convert(CORPUS / name, tmp_path / "out/x", to=to, reversible=True)
    mfertool.restore(tmp_path / "out/x.hea", f"{tmp_path}/back/")
    assert contents(tmp_path / "back") == {path.name: path.read_bytes() for path in files}
    assert sum(map(len, contents(tmp_path / "out").values())) < share * sum(
        p.stat().st_size for p in files
    )


def totals_of(result):
    (line,) = (line for line in result.stdout.splitlines() if line.strip().startswith("in all"))
    return [int(cell.replace(",", "")) for cell in line.split()[2:]]


def test_the_totals_are_those_of_the_two_trees_though_records_share_a_file(source, tmp_path):
    save(source, "2020/twin.hea", (FIXTURES / "record.hea").read_bytes())
    dest = tmp_path / "out"
    for again in ((), ("--resume",)):
        result = run("convert", source, dest, "--to", "wfdb", "--whole", *again)
        books = (dest / "manifest.jsonl", dest / "SHA256SUMS")
        found = []
        for tree in (source, dest):
            files = [p for p in tree.rglob("*") if p.is_file() and not p.is_symlink()]
            sizes = [path.stat().st_size for path in files if path not in books]
            found += [len(sizes), sum(sizes)]
        assert (dest / "2020/twin.restore").exists()
        assert totals_of(result) == found


def test_a_retired_source_is_not_among_the_files_in(tmp_path):
    kept = save(tmp_path, "in/a.mwf", mfer(wav(1, 2)))
    retired = save(tmp_path, "in/b.mwf", mfer(wav(3, 4)))
    call = ("convert", tmp_path / "in", tmp_path / "out", "--to", "wfdb", "--whole")
    run(*call)
    retired.unlink()
    (tmp_path / "out/b.dat").unlink()
    assert totals_of(run(*call, "--resume", "--accept-loss"))[:2] == [1, kept.stat().st_size]


def test_many_outputs_are_checked_by_processes_with_the_same_verdicts(tmp_path, monkeypatch):
    for number in range(4):
        save(tmp_path / "in", f"{number}.txt", f"report {number}")
    run("convert", tmp_path / "in", tmp_path / "out", "--to", "edf", "--whole")
    save(tmp_path / "out", "1.txt", "report X")
    (tmp_path / "out" / "2.txt").unlink()
    by_threads = run("verify", tmp_path / "out")
    monkeypatch.undo()  # real processes
    monkeypatch.setattr("mfertool.archive.verify._MOST_FOR_THREADS", 3)
    by_processes = run("verify", tmp_path / "out")
    assert by_processes.exit_code == 1
    assert sorted(by_processes.output.splitlines()) == sorted(by_threads.output.splitlines())
    assert "1.txt: has changed" in by_processes.output
    assert "2.txt: is missing" in by_processes.output
