"""Signals, and streams that are closed or full."""

import contextlib
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import time

import pytest

from tests.benchmark import inputs
from tests.helpers import COMMAND, FIXTURES, names_in, posix_only, run_json, save

pytestmark = posix_only


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_at_any_moment_of_writing_flac_ends_cleanly(number, tmp_path):
    source, dest = inputs.holter(tmp_path / "in.mwf", 20_000), tmp_path / "out"
    moments, interrupted = random.Random(number), 0
    for _ in range(int(os.environ.get("SIGNALS", 4))):
        shutil.rmtree(dest, ignore_errors=True)
        call = [
            *COMMAND,
            "convert",
            source,
            dest / "x",
            "--to",
            "wfdb-flac",
            "--verify",
            "--reversible",
        ]
        with subprocess.Popen(
            call, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            while not dest.exists():
                time.sleep(0.001)
            time.sleep(moments.random() ** 2)
            process.send_signal(getattr(signal, number))
            try:
                said = process.communicate(timeout=60)[1]
            finally:
                process.kill()
        assert (process.returncode in (0, 130), "Traceback" in said) == (True, False), (
            process.returncode,
            said,
        )
        assert (os.listdir(dest) if dest.exists() else []) == [] or names_in(dest) == [
            "x.dat",
            "x.hea",
            "x.restore",
        ]
        interrupted += process.returncode != 0
    assert interrupted


def test_a_signal_waits_for_an_import_to_end(tmp_path):
    save(
        tmp_path,
        "library.py",
        "import signal\nsignal.raise_signal(signal.SIGTERM)\nprint('whole')\n",
    )
    program = (
        "import mfertool.disk.interrupts as i, time; i.Interruption(); import library; "
        "time.sleep(9)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, "KeyboardInterrupt" in done.stderr) == ("whole\n", True)


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
@pytest.mark.parametrize(
    "call",
    [
        "--help",
        "inspect monitor.mwf",
        "annotations monitor.mwf",
        "convert resting-ecg.mwf - --to csv",
    ],
)
def test_output_that_has_nowhere_to_go(call, redirection):
    if not os.path.exists("/dev/full"):
        pytest.skip("there is no /dev/full")
    done = subprocess.run(
        f"{shlex.join(COMMAND)} {call} {redirection}",
        shell=True,
        cwd=FIXTURES,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr, done.stderr.count("error:")) == (
        2,
        False,
        1,
    )


@pytest.mark.parametrize(
    "call",
    [
        ["dump", "gone"],
        ["convert", "gone", "out/", "--to", "edf"],
        ["verify", "gone"],
        ["annotations", "gone"],
        ["plot", "gone", "x.png"],
    ],
    ids=str,
)
def test_json_has_an_object_for_a_missing_source(call, tmp_path):
    with contextlib.chdir(tmp_path):
        assert "no such file" in str(run_json(*call)[0])


def test_exit_handlers_run_and_are_heard_before_the_quick_ending():
    script = """
import atexit, sys
from mfertool import __main__
from mfertool.cli import main
main.run = lambda: (atexit.register(print, "tidied", end=""), sys.exit(3))
__main__.main()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (ended.returncode, ended.stdout) == (3, b"tidied")


@pytest.mark.parametrize("number", ["SIGINT", "SIGHUP"])
def test_a_terminal_that_stops_a_folder_run_hears_two_lines(number, tmp_path):
    source, dest = inputs.archive(tmp_path / "in", 99), tmp_path / "out"
    call = [*COMMAND, "convert", source, dest, "--to", "wfdb", "--jobs", "2"]
    with subprocess.Popen(call, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        while process.poll() is None and not any(dest.glob("*/*.hea")):
            time.sleep(0.005)
        os.killpg(process.pid, getattr(signal, number))
        said = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, len(said)) == (130, 2), said
    assert said[0].endswith("lists what was finished; go on with --resume")
