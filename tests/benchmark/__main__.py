"""The benchmark: python -m tests.benchmark [SECTION]...    docs/performance.md has the method."""

import compileall
import contextlib
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path

import click
import numpy

import mfertool
from tests.benchmark import inputs
from tests.benchmark.carts import carts
from tests.benchmark.folders import archive, cluster, earlier, retirement, retiring, size
from tests.benchmark.measuring import SCRIPT, TOOL, Bench, run_once
from tests.benchmark.tables import ratio, ratio_table, row, shown, table

KINDS = {"edf": "edf", "wfdb-16": "16", "wfdb-212": "212", "wfdb-flac": "flac"}


def speed(bench):
    ratio_table()
    for to, kind in KINDS.items():
        commands = {"ours": bench.convert(bench.day, to), "bare loop": bench.bare(kind)}
        if to == "edf" and shutil.which("save2gdf"):
            commands["save2gdf"] = ("save2gdf", "-f=EDF", bench.day, bench.out / "x.edf")
        costs = bench.measure(commands)
        costs |= bench.measure({"library script": (*SCRIPT, bench.day, bench.out, kind)}, 1)
        ours, targets = costs.pop("ours"), {"bare loop": 1.5, "save2gdf": 1 / 3}
        for name, theirs in costs.items():
            ratio(f"Holter to `{to}`", ours, name, theirs, targets.get(name))
    # Format 310 has ten bits, which these samples fill but for a shift of the baseline.
    costs = bench.measure({"ours": bench.convert(bench.day, "wfdb-310"), "bare": bench.bare("212")})
    ratio("Holter to `wfdb-310`", costs["ours"], "bare loop, 212", costs["bare"], 2)
    for to in (*KINDS, "wfdb-310"):
        kind = "flac" if to == "wfdb-flac" else "212"
        back = bench.convert(bench.stored(bench.day, to), "mfer")
        costs = bench.measure({"ours": back, "bare": bench.bare(kind)})
        ratio(f"`{to}` back to MFER", costs["ours"], f"bare loop, {kind}", costs["bare"], 2)
    frames = inputs.holter(bench.folder / "frames.mwf", frames=True)
    costs = bench.measure({path: bench.convert(path, "edf") for path in (frames, bench.day)})
    ratio("86,400 frames to `edf`", costs[frames], "one frame", costs[bench.day], 2.5)
    if not shutil.which("save2gdf"):
        print("\nsave2gdf is not installed, so it was left out.")


def startup(bench):
    ratio_table()
    ecg = inputs.ECG
    commands = {
        "imports": (sys.executable, "-c", "import numpy, click"),
        "Resting ECG to `edf`": bench.convert(ecg, "edf"),
        "Resting ECG to `wfdb`": bench.convert(ecg, "wfdb"),
        "`inspect` of the Holter": (TOOL, "inspect", bench.day),
    }
    costs = bench.measure(commands, 8 * bench.rounds)
    imports = costs.pop("imports")
    for work, ours in costs.items():
        ratio(work, ours, "`import numpy, click`", imports, 1.5)


def memory(bench):
    def costs_of(source):
        stored = bench.stored(source, "edf", "--reversible")
        commands = {f"`convert --to {to}`": bench.convert(source, to) for to in (*KINDS, "mfer")}
        commands |= {
            "`convert --to edf --verify`": bench.convert(source, "edf", "--verify"),
            "`convert --to wfdb --verify`": bench.convert(source, "wfdb", "--verify"),
            "`convert --to edf --reversible`": bench.convert(source, "edf", "--reversible"),
            "`convert - --to csv`": (TOOL, "convert", source, "-", "--to", "csv"),
            "`derive-leads --to edf`": (TOOL, "derive-leads", source, bench.out / "x.edf"),
            "`compare`": (TOOL, "compare", source, stored),
            "`restore`": (TOOL, "restore", stored, bench.out / "x.mwf"),
            "`plot`": (TOOL, "plot", source, bench.out / "x.png"),
            "`convert --to dicom --verify`": bench.convert(source, "dicom", "--verify"),
        }
        return bench.measure(commands, 1)

    table("Work", "One day", "Ten days", "Time ratio")
    long = inputs.holter(bench.folder / "ten-days.mwf", 10 * inputs.DAY)
    one, ten = costs_of(bench.day), costs_of(long)
    long.unlink()
    for work in one:
        row(
            work, shown(one[work]), shown(ten[work]), f"{ten[work].seconds / one[work].seconds:.1f}"
        )


def columns(bench):
    ratio_table()

    def pair(work, source, plain, to, target):
        costs = bench.measure({path: bench.convert(path, to) for path in (source, plain)})
        ratio(f"{work} to `{to}`", costs[source], "without them", costs[plain], target)

    sources = {}
    for count in (0, 100_000):
        header = inputs.labelled_record(bench.folder / f"labels{count}.hea", count)
        for suffix in (".edf", ".mwf"):
            run_once((TOOL, "convert", header, header.with_suffix(suffix), "--force"))
        sources[count] = header
    for to in ("edf", "mfer", "wfdb"):
        pair("100,000 labels, WFDB", sources[100_000], sources[0], to, 2.5)
    for name, suffix in (("EDF", ".edf"), ("MFER", ".mwf")):
        paths = (sources[count].with_suffix(suffix) for count in (100_000, 0))
        pair(f"100,000 labels, {name}", *paths, "wfdb", 3)
    gaps = inputs.holter(bench.folder / "gaps.mwf", 10_000, gaps=True)
    frames = inputs.holter(bench.folder / "frames.mwf", 10_000, frames=True)
    for to in ("edf", "wfdb", "mfer"):
        pair("10,000 gaps, MFER", gaps, frames, to, 3)

    table("Work", "Takes", "Target")
    million = inputs.labelled_record(bench.folder / "million.hea", 1_000_000)
    segments = inputs.holter(bench.folder / "segments.mwf", 100_000, gaps=True)
    commands = {"1,000,000 labels to `edf`": bench.convert(million, "edf")}
    commands |= {
        f"100,000 segments to `{to}`": bench.convert(segments, to) for to in ("edf", "wfdb", "mfer")
    }
    for work, cost in bench.measure(commands, 1).items():
        row(work, shown(cost), "150 MB" if "labels" in work else "5 s, 100 MB")


def formats(bench):
    ratio_table()
    costs = bench.measure({to: bench.convert(bench.day, to) for to in ("dicom", "edf")})
    ratio("Holter to `dicom`", costs["dicom"], "to `edf`", costs["edf"], 3)
    back = bench.measure(
        {
            "ours": bench.convert(bench.stored(bench.day, "dicom"), "edf"),
            "edf": bench.convert(bench.day, "edf"),
        }
    )
    ratio("`dicom` back to `edf`", back["ours"], "MFER to `edf`", back["edf"], 3)
    for hours in (2, 24):
        text = bench.stored(bench.day, "csv", "--duration", 3600 * hours)
        pandas = (sys.executable, "-c", f"import pandas; pandas.read_csv('{text}')")
        costs = bench.measure(
            {"ours": bench.convert(text, "edf"), "pandas": pandas}, 1 if hours > 2 else None
        )
        ratio(
            f"{hours} hours of `csv` to `edf`",
            costs["ours"],
            "`pandas.read_csv` alone",
            costs["pandas"],
        )


def disclosure(bench):
    table("Work", "Takes", "Target")
    source = inputs.labelled_record(bench.folder / "labelled.hea", 100_000)
    call = (TOOL, "plot", source, bench.out / "x.pdf", "--layout", "disclosure")
    cost = bench.measure({"ours": call}, 1)["ours"]
    size = (bench.out / "x.pdf").stat().st_size / 1e6
    row(
        f"Full disclosure of the Holter with 100,000 labels, a PDF of {size:.0f} MB",
        shown(cost),
        "200 MB",
    )


ONE_FILE = (speed, startup, memory, columns, formats, disclosure)
FOLDERS = (archive, cluster, carts, retiring, size, earlier, retirement)
SECTIONS = {section.__name__: section for section in (*ONE_FILE, *FOLDERS)}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--rounds", type=click.IntRange(1), default=5, help="Runs of each timed command.")
@click.option(
    "--earlier",
    type=click.Path(exists=True, resolve_path=True),
    help="The command of an earlier release, for the section of that name.",
)
def main(sections, rounds, earlier):
    """Print Markdown tables. The inputs and outputs take up to 25 GB of the temporary folder."""
    compileall.compile_dir(Path(mfertool.__file__).parent, quiet=1)  # as an installation does
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, numpy {numpy.__version__}")
    # Names are relative, because save2gdf aborts on some long paths.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        bench = Bench(Path(), rounds, earlier)
        for name in sections or SECTIONS:
            SECTIONS[name](bench)


if __name__ == "__main__":
    main()
