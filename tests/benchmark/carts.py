"""The section on the five formats that are only read."""

import shutil
from pathlib import Path

import numpy as np

from fixtures.carts import make_carts as make
from tests.benchmark import inputs
from tests.benchmark.measuring import SCRIPT, TOOL
from tests.benchmark.tables import ratio, ratio_table
from tests.helpers import save

KINDS = ("muse", "philips", "scp", "aecg", "ishne")
_FILES, _DISTINCT = 1000, 4
# A real Philips file has some 1,500 elements, most of them measurements of each lead.
_MEASUREMENTS = make.tags(
    internalmeasurements=make.tags(leadmeasurement=make.tags(**{f"m{n}": n for n in range(90)}))
    * 12
)


def resting_ecgs(seed):
    """Ten seconds at 500 Hz, and a beat, as each format holds them."""
    made = {
        Path(name).stem: data for name, data in reversed(make.all_files(5000, 600, seed).items())
    }
    leads, beat = make.ecg(5500, seed=seed), make.ecg(1200, seed=seed)
    sierra = make.philips(leads, beat, data=make.xli(leads, spare=4), more=_MEASUREMENTS)
    return made | {"philips": sierra.encode("utf-16")}


def ishne_holter(path, seconds=inputs.DAY):
    """The samples of `inputs.holter`."""
    minute = np.frombuffer(b"".join(inputs.minute_of_blocks()), ">i2").reshape(60, -1, inputs.RATE)
    with open(path, "wb") as file:
        file.write(make.ishne_header([5, 6, 15], seconds * inputs.RATE, rate=inputs.RATE))
        file.writelines([minute.swapaxes(1, 2).astype("<i2").tobytes()] * (seconds // 60))
    return path


def carts(bench):
    """The script takes the rhythm alone, with no beat and no annotations."""
    ratio_table()
    made, folder = [resting_ecgs(seed) for seed in range(_DISTINCT)], bench.folder / "carts"
    ours = (TOOL, "convert", folder, bench.out, "--to", "wfdb", "--no-verify")
    for kind in KINDS:
        suffix = {"scp": "scp", "ishne": "ecg"}.get(kind, "xml")
        for number in range(_FILES):
            save(folder, f"ecg{number:05d}.{suffix}", made[number % _DISTINCT][kind])
        costs = bench.measure({"ours": ours, "script": (*SCRIPT, folder, bench.out, "16")}, 1)
        ratio(f"{_FILES:,} `{kind}` files", costs["ours"], "library script", costs["script"], 0.5)
        shutil.rmtree(folder)
    sources = (ishne_holter(bench.folder / "day.ecg"), bench.day)
    ishne, mfer = bench.measure({path: bench.convert(path, "wfdb") for path in sources}).values()
    ratio("The Holter as `ishne`", ishne, "as MFER", mfer, 1.5)
