"""Time whole processes side by side, and take their peak memory."""

import os
import shutil
import statistics
import subprocess
import sys
from typing import NamedTuple

# A child starts out with its parent's peak memory, so a bare interpreter launches each one.
LAUNCHER = """
import os, sys, time
silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
begin = time.perf_counter()
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=silence)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - begin, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """The median time, and the highest peak of any one process."""

    seconds: float
    megabytes: float


def run_once(command, exit_code=0):
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, check=True)
    seconds, peak, status = done.stdout.split()
    if int(status) != exit_code:
        sys.exit(f"{' '.join(map(str, command))} exited with {status}:\n{done.stderr[-2000:]}")
    return Cost(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6)


def side_by_side(commands, out, rounds, exit_codes=None):
    """Run the commands in turn, `rounds` times over, so that a busy moment is shared out."""
    costs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            os.sync()  # one run must not pay for what the last left unwritten
            costs[name].append(run_once(command, (exit_codes or {}).get(name, 0)))
    return {
        name: Cost(statistics.median(c.seconds for c in runs), max(c.megabytes for c in runs))
        for name, runs in costs.items()
    }
