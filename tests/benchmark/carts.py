"""Measure the five formats that are only read: python -m tests.benchmark.carts [--help]

A folder of each goes to WFDB, against a script of ecgdatakit and wfdb. A day's Holter goes there
from ISHNE, against the same from MFER.
"""

import argparse
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fixtures.carts import make_carts as make
from tests.benchmark import inputs
from tests.benchmark.measuring import run_once
from tests.helpers import COMMAND, save

KINDS = ("muse", "philips", "scp", "aecg", "ishne")
# It takes the rhythm alone, with no beat and no annotations.
_LOOP = """
import pathlib, sys, warnings
from tests.benchmark.library_script import convert
warnings.simplefilter("ignore")
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    convert(path, pathlib.Path(sys.argv[2]), "16")
"""
SCRIPT = [sys.executable, "-c", _LOOP]
_DISTINCT = 4
# A real Philips file has some 1,500 elements, most of them measurements of each lead.
_MEASUREMENTS = make.tags(
    internalmeasurements=make.tags(leadmeasurement=make.tags(**{f"m{n}": n for n in range(90)}))
    * 12
)


class Row(NamedTuple):
    """`ratio` is ours over the other's, and should be at most `limit`."""

    name: str
    ours: float
    other: float
    unit: str
    limit: float

    @property
    def ratio(self):
        return self.ours / self.other


def resting_ecgs(seed):
    """Ten seconds at 500 Hz, and a beat, as each format holds them."""
    made = {
        Path(name).stem: data for name, data in reversed(make.all_files(5000, 600, seed).items())
    }
    leads, beat = make.ecg(5500, seed=seed), make.ecg(1200, seed=seed)
    sierra = make.philips(leads, beat, data=make.xli(leads, spare=4), more=_MEASUREMENTS)
    return made | {"philips": sierra.encode("utf-16")}


def folders(home, count, real=None):
    """A folder for each kind, of made-up files or of copies of those in the folders of `real`."""
    made = [] if real else [resting_ecgs(seed) for seed in range(_DISTINCT)]
    for kind in (kind for kind in KINDS if not real or (real / kind).is_dir()):
        files = [each[kind] for each in made] or [p.read_bytes() for p in (real / kind).iterdir()]
        suffix = {"scp": "scp", "ishne": "ecg"}.get(kind, "xml")
        for number in range(count):
            save(home / kind, f"ecg{number:05d}.{suffix}", files[number % len(files)])
        yield kind, home / kind


def ishne_holter(path, seconds=inputs.DAY):
    """The samples of `inputs.holter`."""
    minute = np.frombuffer(b"".join(inputs.minute_of_blocks()), ">i2").reshape(60, -1, inputs.RATE)
    with open(path, "wb") as file:
        file.write(make.ishne_header([5, 6, 15], seconds * inputs.RATE, rate=inputs.RATE))
        file.writelines([minute.swapaxes(1, 2).astype("<i2").tobytes()] * (seconds // 60))
    return path


def _costs(commands, out, rounds):
    """The least seconds by the clock and of the processor, and megabytes, of each command."""
    import resource

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    found = defaultdict(list)
    for _ in range(rounds):
        for number, command in enumerate(commands):
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            before, cost = used(), run_once(command)
            found[number].append((cost.seconds, used() - before, cost.megabytes))
    return [np.min(runs, axis=0).tolist() for runs in found.values()]


def rows(home, count=1000, rounds=1, real=None):
    out, to_wfdb = home / "out", ["--to", "wfdb", "--no-verify", "--quiet"]
    for kind, folder in folders(home, count, real):
        commands = [[*COMMAND, "convert", folder, out, *to_wfdb], [*SCRIPT, folder, out]]
        ours, script = _costs(commands, out, rounds)
        yield Row(f"{count} {kind} files, against the script", ours[0], script[0], "s", 0.5)
        yield Row("  in processor time", ours[1], script[1], "s", 0.5)
        shutil.rmtree(folder)
    sources = (ishne_holter(home / "day.ecg"), inputs.holter(home / "day.mwf"))
    commands = [[*COMMAND, "convert", source, out / "day", *to_wfdb] for source in sources]
    ishne, mfer = _costs(commands, out, 5 * rounds)
    yield Row("A day from ISHNE, against MFER", ishne[0], mfer[0], "s", 1.5)
    yield Row("  in processor time", ishne[1], mfer[1], "s", 1.5)
    yield Row("  in memory", ishne[2], mfer[2], "MB", 1.1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1000, help="in each folder")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument(
        "--real", type=Path, help=f"a folder with any of the folders {', '.join(KINDS)}"
    )
    asked, missed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as home:
        for row in rows(Path(home), asked.files, asked.rounds, asked.real):
            figures = f"{row.ours:7.2f} {row.other:7.2f} {row.unit:2}  {row.ratio:.2f}"
            print(f"{row.name:42} {figures} of at most {row.limit}", flush=True)
            missed |= row.ratio > row.limit
    sys.exit(missed)


if __name__ == "__main__":
    main()
