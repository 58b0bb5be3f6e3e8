"""Time whole processes side by side, and take their peak memory."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.benchmark import inputs

HERE = Path(__file__).parent
TOOL = Path(sys.executable).with_name("mfertool")
BARE = (sys.executable, HERE / "bare_loop.py")
SCRIPT = (sys.executable, HERE / "library_script.py")
# A child starts out with its parent's peak memory, so a bare interpreter launches each one.
LAUNCHER = """
import os, sys, time
silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
begin = time.perf_counter()
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=silence)
os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
seconds, ticks = time.perf_counter() - begin, open(f"/proc/{child}/stat").read().split()[13:15]
_, status, usage = os.wait4(child, 0)
own = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
print(seconds, usage.ru_maxrss * 1024 / 1e6, own, usage.ru_utime + usage.ru_stime - own)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """The peak is of any one process. `own` and `workers` are seconds of the processor."""

    seconds: float
    megabytes: float
    own: float
    workers: float

    @classmethod
    def of(cls, runs):
        """The median times, and the highest peak."""
        medians = cls(*map(statistics.median, zip(*runs, strict=True)))
        return medians._replace(megabytes=max(run.megabytes for run in runs))


def run_once(command, exit_code=0):
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, check=False)
    if (status := done.returncode) != exit_code:
        sys.exit(f"{' '.join(map(str, command))} exited with {status}:\n{done.stderr[-2000:]}")
    return Cost(*map(float, done.stdout.split()))


def side_by_side(commands, out, rounds, exit_codes=None):
    """Run the commands in turn, `rounds` times over, so that a busy moment is shared out."""
    costs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            os.sync()  # one run must not pay for what the last left unwritten
            costs[name].append(run_once(command, (exit_codes or {}).get(name, 0)))
    return {name: Cost.of(runs) for name, runs in costs.items()}


class Bench:
    def __init__(self, folder, rounds, earlier):
        self.folder, self.out, self.rounds = folder, folder / "out", rounds
        self.earlier, self.day = earlier, inputs.holter(folder / "day.mwf")

    def measure(self, commands, rounds=None, **options):
        return side_by_side(commands, self.out, rounds or self.rounds, **options)

    def convert(self, source, to, *options):
        return TOOL, "convert", source, self.out / "x", "--to", to, *options

    def bare(self, kind):
        return *BARE, self.day, self.out / "x", kind

    def stored(self, source, to, *options):
        """Convert outside the measurement, and return the output."""
        dest = self.folder / "stored" / ("x.hea" if to.startswith("wfdb") else f"x.{to}")
        shutil.rmtree(dest.parent, ignore_errors=True)
        run_once((TOOL, "convert", source, dest, "--to", to, *options))
        return dest
