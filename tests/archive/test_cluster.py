"""A real Dask scheduler and workers on 127.0.0.1, which are not what the run needs."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import mfertool
from tests.archive.site import A, Site
from tests.helpers import COMMAND, FIXTURES, ROOT, names_in, save

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
DASK = [sys.executable, "-m", "distributed.cli.dask_{}", "--host", "127.0.0.1", "--no-dashboard"]
# Each process finds its own working folder here, as each machine has its own disk.
OWN_DISK = "/proc/self/cwd"


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited a minute")


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self._stack, file = folder, stack, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", folder, "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, role, folder, *arguments, path=ROOT):
        call = [word.format(role) for word in DASK] + ["--dashboard-address", "127.0.0.1:0"]
        env = os.environ | {"PYTHONPATH": str(path)}
        process = subprocess.Popen(
            [*call, *arguments], cwd=folder, env=env, stderr=subprocess.DEVNULL
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def add_worker(self, folder, **where):
        folder.mkdir(exist_ok=True)
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", self.folder)
        return self._start("worker", folder, self.address, *options, **where)

    def start_run(self, dest, *options):
        call = [*COMMAND, "convert", self.folder / "a", dest, "--to", "edf", *options]
        return subprocess.Popen(
            [*call, "--scheduler", self.address], cwd=self.folder, stderr=subprocess.PIPE, text=True
        )

    def run(self, dest, *options):
        with self.start_run(dest, *options) as process:
            said = process.communicate(timeout=120)[1]
        return process.returncode, said


@pytest.fixture
def cluster(tmp_path):
    Site(tmp_path, {"1.mwf": A, "2.mwf": A + b"\0"})
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_a_worker_with_its_own_disk_or_key(cluster, tmp_path):
    cluster.add_worker(elsewhere := tmp_path / "elsewhere")
    code, said = cluster.run(f"{OWN_DISK}/k", "--whole")
    assert (code, "the worker tcp://127.0.0.1" in said, "another disk" in said) == (2, True, True)
    assert os.listdir(elsewhere) == []
    save(tmp_path, "key", bytes(32))
    for theirs, expected in ((None, 2), (b"1" * 32, 2), (bytes(32), 0)):
        if theirs:
            save(elsewhere, "key", theirs)
        code, said = cluster.run("p", "--pseudonyms", f"{OWN_DISK}/key")
        assert (code, "Copy the key" in said, "urandom" in said) == (
            expected,
            bool(expected),
            False,
        )
        assert len(list(tmp_path.glob("p/*/*.edf"))) == (0 if expected else 2)


def test_a_run_waits_aloud_and_stops_at_a_worker_of_another_release(cluster, tmp_path):
    shutil.copytree(ROOT / "mfertool", tmp_path / "other/mfertool")
    save(tmp_path, "other/mfertool/version.py", '__version__ = "9.9"\n')
    with cluster.start_run("k") as process:
        assert "waiting for a worker" in process.stderr.readline()
        cluster.add_worker(tmp_path / "other", path=tmp_path / "other")
        late = process.communicate(timeout=120)[1]
    for code, said in ((process.returncode, late), cluster.run("k")):
        assert (code, f"has mfertool 9.9, and this run has {mfertool.__version__}" in said) == (
            2,
            True,
        )
    assert not list(tmp_path.glob("k/*.edf"))


@pytest.mark.parametrize("ending", ["interrupt", "scheduler"])
def test_nothing_is_written_once_a_run_has_ended(cluster, tmp_path, ending):
    ecg = (FIXTURES / "resting-ecg.mwf").read_bytes()
    site = Site(tmp_path, {f"{n % 9}/{n}.mwf": ecg + bytes(n) for n in range(150)})
    worker = cluster.add_worker(tmp_path)
    with cluster.start_run("k", "--whole") as process:
        wait_for(lambda: len(list(tmp_path.glob("k/[0-9]/*.edf"))) > 20)
        worker.send_signal(signal.SIGSTOP)  # with jobs in hand
        cluster.scheduler.kill() if ending == "scheduler" else process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=120)[1].replace("note: waiting for", "").splitlines()
    before = names_in(site.dest)
    worker.send_signal(signal.SIGCONT)
    time.sleep(1)
    assert (names_in(site.dest), site.verify().exit_code) == (before, 0)
    expected = (
        (2, "is lost. Start it, and go on with --resume")
        if ending == "scheduler"
        else (130, "interrupted")
    )
    assert (process.returncode, expected[1] in said[-1], len(said) <= 2) == (
        expected[0],
        True,
        True,
    ), said
