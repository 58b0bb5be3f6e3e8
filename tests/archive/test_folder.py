import contextlib
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest

import mfertool
from mfertool.archive import guard_for
from tests.helpers import (
    COMMAND,
    FIXTURES,
    LOCAL_CLUSTER,
    channel,
    contents,
    mfer,
    names_in,
    posix_only,
    run,
    run_json,
    run_process,
    save,
    segmented,
    wav,
)

ECG = (FIXTURES / "resting-ecg.mwf").read_bytes()
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def rows(dest):
    return [json.loads(line) for line in (dest / "manifest.jsonl").read_text().splitlines()]


def statuses(dest):
    return {os.path.basename(row["source"]): row["status"] for row in rows(dest)}


def assert_checksums_hold(dest):
    if shutil.which("sha256sum"):
        assert (
            subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=dest).returncode
            == 0
        )


def archive(folder, count):
    for number in range(count):
        save(
            folder,
            f"{number % 3}/{number}.mwf",
            ECG[:9000] if number % 10 == 9 else ECG + bytes(number),
        )
    return folder


def test_a_mixed_archive(tmp_path):
    source, dest = tmp_path / "in", tmp_path / "in" / "out"
    shutil.copytree(
        FIXTURES,
        source / "a",
        ignore=shutil.ignore_patterns("version-*", "carts", "__pycache__", "store_*"),
    )
    mfertool.write(segmented((0, channel("A", [1])), (9, channel("A", [2]))), source / "gaps")
    save(source, "b/no extension", ECG)
    save(source, "b/cut.mwf", ECG[:999])
    save(source, "b/letter.edf", "Dear reader")
    save(source, "b/wide.mwf", mfer("0A 01 02 1E 0C 00000000 00000001 7FFFFFFF"))
    result = run("convert", source, dest, "--to", "edf")
    converted = [
        "annex-d.mwf",
        "discontinuous.edf",
        "monitor.mwf",
        "record.hea",
        "resting-ecg.mwf",
        "gaps.hea",
        "no extension",
    ]
    others = {
        "make_fixtures.py": "skipped",
        "cut.mwf": "failed",
        "letter.edf": "failed",
        "wide.mwf": "refused",
    }
    assert (result.exit_code, statuses(dest), len(rows(dest))) == (
        1,
        dict.fromkeys(converted, "converted") | others,
        11,
    )
    assert all(
        word in result.stdout
        for word in ("mfer-truncated", "does not fit", "not a recording", "verified")
    )
    row = next(row for row in rows(dest) if row["source"].endswith("no extension"))
    written = (dest / "b" / "no extension.edf").read_bytes()
    assert row["output_files"] == [
        {
            "path": "b/no extension.edf",
            "size": len(written),
            "sha256": hashlib.sha256(written).hexdigest(),
        }
    ]
    assert (row["source_size"], row["source_sha256"]) == (len(ECG), hashlib.sha256(ECG).hexdigest())
    assert (row["version"], row["verifier"][:8], row["options"]) == (
        3,
        "pyedflib",
        {"to": "edf", "verify": True},
    )
    assert_checksums_hold(dest)
    before = contents(dest)
    assert run("convert", source, dest, "--to", "edf").exit_code == 2
    run("convert", source, dest, "--to", "edf", "--resume")
    assert (contents(dest), len(rows(dest))) == (before, 11)


@linux_only
@pytest.mark.parametrize("to", ["wfdb-flac", "edf"])
def test_awkward_names_never_collide_and_are_restored(to, tmp_path):
    names = [
        "a b.mwf",
        "a.b.mwf",
        "a_b.mwf",
        "A_B.MWF",
        "a_b.mfer",
        "心電図.mwf",
        "脳波.mwf",
        "\udc8eR.mwf",
    ]
    names += [
        "line\nbreak\\.mwf",
        "m.mwf",
        "m_beat.mwf",
        "m_sig1.mwf",
        "d[1]/x.mwf",
        "D[1]/X.mwf",
        "\udcff/x.mwf",
    ]
    for number, name in enumerate(names):
        save(tmp_path / "in", name, (FIXTURES / "monitor.mwf").read_bytes() + bytes(number))
    (tmp_path / "in" / "d[1]" / "loop").symlink_to(tmp_path / "in")
    for dest in ("out", "again"):
        assert (
            run("convert", tmp_path / "in", tmp_path / dest, "--to", to, "--reversible").exit_code
            == 0
        )
    written = names_in(tmp_path / "out")
    assert len({name.casefold() for name in written}) == len(written)
    assert (len(rows(tmp_path / "out")), contents(tmp_path / "out")) == (
        len(names),
        contents(tmp_path / "again"),
    )
    assert not any(row["verifier"].startswith("mfertool") for row in rows(tmp_path / "out"))
    assert_checksums_hold(tmp_path / "out")
    assert run("restore", tmp_path / "out", tmp_path / "back").exit_code == 0
    assert sorted(contents(tmp_path / "back").values()) == sorted(
        (tmp_path / "in" / n).read_bytes() for n in names
    )


def test_a_glob_counts_a_record_once_and_derive_leads_takes_folders(tmp_path):
    found = run_json("convert", *FIXTURES.glob("record.*"), tmp_path / "a", "--to", "mfer")
    assert [row["outputs"] for row in found] == [[str(tmp_path / "a" / "record.mwf")]]
    assert run("derive-leads", FIXTURES / "rest*.mwf", tmp_path / "b", "--to", "edf").exit_code == 0
    assert len(mfertool.open(tmp_path / "b" / "resting-ecg.edf").channels) == 12


def test_a_source_beside_the_outputs_is_safe_even_from_force(tmp_path):
    sources = [
        save(tmp_path, "a.mwf", ECG),
        shutil.copy(FIXTURES / "discontinuous.edf", tmp_path / "a.edf"),
    ]
    assert run("convert", *sources, tmp_path, "--to", "edf", "--force").exit_code == 0
    assert (tmp_path / "a.edf").read_bytes() == (FIXTURES / "discontinuous.edf").read_bytes()


def test_a_dry_run_tells_refusals_and_writes_nothing(tmp_path):
    found = run_json(
        "convert", archive(tmp_path / "in", 2), tmp_path / "out", "--to", "wfdb-80", "--dry-run"
    )
    assert ([row["status"] for row in found], (tmp_path / "out").exists()) == (
        ["refused"] * 2,
        False,
    )


def test_resume_redoes_only_what_changed_and_spares_strangers(tmp_path):
    source, dest = archive(tmp_path / "in", 5), tmp_path / "out"
    arguments = ("convert", source, dest, "--to", "mfer", "--resume")
    run(*arguments)
    stamps = {name: (dest / name).stat().st_ino for name in names_in(dest) if name.endswith(".mwf")}
    save(source, "0/0.mwf", mfer(wav(1)))
    save(dest, "1/1.mwf", "damaged")
    (source / "2" / "2.mwf").unlink()  # a retired original keeps its row and its output
    save(source, "new.mwf", ECG)
    save(dest, "new.mwf", "a stranger's")
    with (dest / "manifest.jsonl").open("a") as file:
        file.write('{"version": 1, "torn')
    assert run(*arguments).exit_code == 1
    assert {name for name, stamp in stamps.items() if (dest / name).stat().st_ino != stamp} == {
        "0/0.mwf",
        "1/1.mwf",
    }
    assert (statuses(dest)["2.mwf"], statuses(dest)["new.mwf"]) == ("converted", "failed")
    assert (dest / "new.mwf").read_text() == "a stranger's"
    assert_checksums_hold(dest)


@posix_only
def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(tmp_path):
    source, rng = archive(tmp_path / "in", 60), random.Random(1)
    options = ("--to", "wfdb-flac", "--reversible", "--no-verify", "--resume", "--quiet")
    run("convert", source, tmp_path / "whole", *options)
    expected, dest = contents(tmp_path / "whole"), tmp_path / "out"
    for goal in sorted(rng.sample(range(50), 6)):
        process = subprocess.Popen(
            [*COMMAND, "convert", source, dest, *options],
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        while process.poll() is None and len(list(dest.glob("[012]/*.hea"))) <= goal:
            time.sleep(0.002)
        time.sleep(rng.random() / 50)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        visible = {name: data for name, data in contents(dest).items() if name[0] in "012"}
        assert visible.items() <= expected.items()
        assert all(name[:-4] + ".dat" in visible for name in visible if name.endswith(".hea"))
    run("convert", source, dest, *options)
    assert (contents(dest), statuses(dest)) == (expected, statuses(tmp_path / "whole"))
    assert len(rows(dest)) == 60


@posix_only
def test_a_full_disk_stops_the_run_and_resume_finishes_it(tmp_path):
    import resource

    source, dest = archive(tmp_path / "in", 4), tmp_path / "out"
    save(source, "0/!small.mwf", mfer(wav(1)))
    arguments = ("convert", source, dest, "--to", "edf", "--resume", "--jobs", 1)
    result = run_process(
        *arguments,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40000, 40000)),
    )
    assert (result.returncode, "--resume" in result.stderr.splitlines()[-1]) == (2, True)
    assert names_in(dest) == ["0/!small.edf", "SHA256SUMS", "manifest.jsonl"]
    assert (run(*arguments).exit_code, len(rows(dest))) == (0, 5)


def test_a_second_run_keeps_out(tmp_path):
    (tmp_path / "out").mkdir()
    with contextlib.closing(guard_for(force=False).lock(tmp_path / "out")):
        result = run_process(
            "convert", archive(tmp_path / "in", 1), tmp_path / "out", "--to", "edf", text=True
        )
    assert (result.returncode, "another run" in result.stderr, names_in(tmp_path / "out")) == (
        2,
        True,
        [],
    )


def test_the_scheduler_option_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("convert", FIXTURES, tmp_path, "--to", "edf", "--scheduler", "127.0.0.1:1")
    assert (result.exit_code, "mfertool[dask]" in result.stderr) == (2, True)


@posix_only
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    import distributed

    source, dest = archive(tmp_path / "in", 60), tmp_path / "out"
    run("convert", source, tmp_path / "local", "--to", "edf")
    with distributed.LocalCluster(
        n_workers=2, local_directory=tmp_path, **LOCAL_CLUSTER
    ) as cluster:
        victim, killed_at, over = cluster.workers[0].pid, [], threading.Event()

        def kill_mid_run():
            while not over.wait(0.002):
                if (done := len(list(dest.glob("[012]/*.edf")))) >= 5:
                    os.kill(victim, signal.SIGKILL)
                    killed_at.append(done)
                    return

        threading.Thread(target=kill_mid_run).start()
        result = run_process(
            "convert", source, dest, "--to", "edf", "--scheduler", cluster.scheduler_address
        )
        over.set()
    assert (result.returncode, killed_at[0] < 54) == (1, True)
    assert (contents(dest), statuses(dest)) == (
        contents(tmp_path / "local"),
        statuses(tmp_path / "local"),
    )


@pytest.mark.parametrize("form", ["{}/1 1 250 1\n{} 1\n", "{} 1 250 999\n{}.hea 16\n"])
def test_headers_that_name_each_other_both_get_a_row(form, tmp_path):
    for name, other in ("ab", "ba"):
        save(tmp_path / "in", f"{name}.hea", form.format(name, other))
    assert run("convert", tmp_path / "in", tmp_path / "out", "--to", "edf").exit_code == 1
    assert [row["status"] for row in rows(tmp_path / "out")] == ["failed", "failed"]
