"""The sections on folder runs and archives."""

import os
import shutil
import subprocess

from tests.benchmark import inputs
from tests.benchmark.measuring import SCRIPT, TOOL, run_once
from tests.benchmark.tables import judged, ratio, ratio_table, row, shown, table
from tests.helpers import CORPUS, LOCAL_CLUSTER, RESTING_ECGS

ECGS = 4000
WHOLE = ("--to", "wfdb-flac", "--whole")
RUNS = {WHOLE: 2.5, ("--to", "wfdb"): 4.2, ("--to", "wfdb", "--no-verify"): 11}


def archive(bench):
    table("Converter", "Files a second", "Largest process", "Against the script", "Target")
    folder = inputs.archive(bench.folder / "archive", ECGS)
    commands = {options: (TOOL, "convert", folder, bench.out, *options) for options in RUNS}
    script = bench.measure({"script": (*SCRIPT, folder, bench.out, "16")}, 1)["script"]
    costs = bench.measure(commands, min(3, bench.rounds), exit_codes=dict.fromkeys(RUNS, 1))
    row("library script", f"{ECGS / script.seconds:.0f}", f"{script.megabytes:.0f} MB", "1.0", "")
    for options, cost in costs.items():
        times = script.seconds / cost.seconds
        figures = (f"{ECGS / cost.seconds:.0f}", f"{cost.megabytes:.0f} MB", f"{times:.1f}")
        row(f"`{' '.join(options)}`", *figures, judged(RUNS[options], met=times >= RUNS[options]))
    _feeding_table()
    for options, cost in costs.items():
        target = 50 if options == ("--to", "wfdb") else None
        _feeding(f"`{' '.join(options)}`", cost.workers, cost.own, None, target)


def _feeding_table():
    table("Run", "Workers", "Parent", "Scheduler", "Cores that it can feed", "Target")


def _feeding(run, workers, parent, scheduler, target):
    """The parent and the scheduler have one core each, however many work."""
    times = (
        f"{1000 * each / ECGS:.2f} ms" if each else "" for each in (workers, parent, scheduler)
    )
    cores = workers / max(parent, scheduler or 0)
    row(run, *times, f"{cores:.0f}", judged(target, met=cores >= target) if target else "")


def cluster(bench):
    import distributed

    def used():
        return sum(os.times()[:2])

    _feeding_table()
    folder = inputs.archive(bench.folder / "archive", ECGS)
    for options, target in ((WHOLE, None), (("--to", "wfdb"), 40)):
        shutil.rmtree(bench.out, ignore_errors=True)
        with distributed.LocalCluster(n_workers=2, **LOCAL_CLUSTER) as local:
            call = (TOOL, "convert", folder, bench.out, *options)
            with local.get_client() as client:
                workers = -sum(client.run(used).values())
            scheduler = -used()  # it runs in this process
            parent = run_once((*call, "--scheduler", local.scheduler_address), 1).own
            scheduler += used()
            with local.get_client() as client:
                workers += sum(client.run(used).values())
        _feeding(f"`{' '.join(options)}` on Dask", workers, parent, scheduler, target)


def retiring(bench):
    ratio_table()
    plain = bench.convert(bench.day, "wfdb-flac")
    costs = bench.measure(
        {"proved": (*plain, "--reversible", "--verify"), "plain": plain, "bare": bench.bare("flac")}
    )
    ratio(
        "Holter to `wfdb-flac --reversible --verify`", costs["proved"], "plain", costs["plain"], 3
    )
    ratio("Holter to `wfdb-flac`", costs["plain"], "bare loop", costs["bare"], 0.7)
    holters = bench.folder / "holters"
    for number in range(4):
        (holters / str(number)).mkdir(parents=True)
        shutil.copy(bench.day, holters / str(number))
    sources = {
        f"{ECGS:,} ECGs": inputs.archive(bench.folder / "archive", ECGS),
        "4 Holters": holters,
    }
    for work, source in sources.items():
        kept = bench.folder / f"kept-{source.name}"
        run_once(
            (TOOL, "convert", source, kept, "--to", "wfdb", "--whole", "--no-verify"),
            int(source != holters),
        )
        check = ("sh", "-c", f"cd {kept} && exec sha256sum --check --quiet SHA256SUMS")
        costs = bench.measure({"ours": (TOOL, "verify", kept), "theirs": check})
        ratio(f"`verify` of {work}", costs["ours"], "`sha256sum --check`", costs["theirs"], 1.5)


def size(bench):
    """Each file by itself, as an archive's are."""
    if not (CORPUS.is_dir() and shutil.which("xz")):
        print("\nThe size of real ECGs needs those files, and xz.")
        return
    table("Real resting ECGs", "Sources", "`xz -9`", "Outputs", "Books", "DEST against `xz -9`")
    real = {"MFER": [CORPUS / "mfer" / name for name in RESTING_ECGS]}
    real |= {"DICOM and ISHNE": [*CORPUS.glob("dicom/*"), *CORPUS.glob("ishne/*")]}
    real |= {"SCP-ECG": list(CORPUS.glob("scp/*"))}
    real |= {"XML": [p for kind in ("muse", "philips", "aecg") for p in CORPUS.glob(f"{kind}/*")]}
    for kind, paths in real.items():
        shutil.rmtree(bench.out, ignore_errors=True)
        run_once((TOOL, "convert", *paths, bench.out, *WHOLE))
        packed = sum(len(subprocess.check_output(("xz", "-9", "-c", path))) for path in paths)
        kept = _bytes(bench.out.iterdir())
        books = _bytes(bench.out / name for name in ("manifest.jsonl", "SHA256SUMS"))
        sizes = (f"{each / 1000:,.0f} kB" for each in (_bytes(paths), packed, kept - books, books))
        row(f"{len(paths)} of {kind}", *sizes, f"{kept / packed:.2f}")


def _bytes(paths):
    return sum(path.stat().st_size for path in paths)


def retirement(bench):
    """From the first conversion to the last comparison. The restored tree is held to its hashes."""
    table("Step", "10,000 files", "100,000 files")
    source, kept, back = (bench.out / name for name in ("archive", "kept", "back"))
    sums, listed = (bench.out.absolute() / name for name in ("sums", "listed"))
    steps = {
        "`convert --to wfdb-flac --whole`": (TOOL, "convert", source, kept, *WHOLE),
        "`verify DEST`": (TOOL, "verify", kept),
        "`verify DEST SOURCE --print0`": _shell(
            f"{TOOL} verify {kept} {source} --print0 >{listed}"
        ),
        "`xargs -0 rm`": _shell(f"xargs -0 rm -- <{listed} && ! find {source} -type f | grep ."),
        "`restore`": (TOOL, "restore", kept, back),
        "`sha256sum --check`": _shell(f"cd {back} && sha256sum --check --quiet {sums}"),
        "`repair`, with no manifest": _shell(f"rm {kept}/manifest.jsonl && {TOOL} repair {kept}"),
    }
    costs = {name: [] for name in steps}
    for count in (10_000, 100_000):
        shutil.rmtree(bench.out, ignore_errors=True)
        for path in list(inputs.archive(source, count // 2).rglob("*.mwf")):
            path.with_suffix(".txt").write_text(f"Report on {path.stem}: sinus rhythm.\n" * 20)
        run_once(_shell(f"cd {source} && find . -type f -exec sha256sum {{}} + >{sums}"))
        for name, command in steps.items():
            costs[name].append(run_once(command, exit_code=int("convert" in name)))
    for name, each in costs.items():
        row(name, *map(shown, each))


def _shell(line):
    return "sh", "-c", line


def earlier(bench):
    """Each release verifies and restores a DEST of its own making."""
    if not bench.earlier:
        return
    ratio_table()
    folder, tools = inputs.archive(bench.folder / "archive", ECGS), (TOOL, bench.earlier)
    kept = {tool: bench.folder / f"kept-{number}" for number, tool in enumerate(tools)}
    for tool in tools:
        run_once((tool, "convert", folder, kept[tool], *WHOLE), 1)
    works = {"Resting ECG to `edf`": (8, lambda tool: bench.convert(inputs.ECG, "edf")[1:])}
    for to in ("edf", "wfdb-16", "wfdb-212", "wfdb-flac"):
        works[f"Holter to `{to}`"] = (2, lambda tool, to=to: bench.convert(bench.day, to)[1:])
    for options in RUNS:
        call = ("convert", folder, bench.out, *options)
        works[f"{ECGS:,} ECGs, `{' '.join(options)}`"] = (0.2, lambda tool, call=call: call)
    works["`verify DEST`"] = (1, lambda tool: ("verify", kept[tool]))
    works["`verify DEST SOURCE`"] = (0.4, lambda tool: ("verify", kept[tool], folder))
    works["`restore`"] = (0.4, lambda tool: ("restore", kept[tool], bench.out))
    for work, (share, arguments) in works.items():
        commands = {tool: (tool, *arguments(tool)) for tool in tools}
        rounds, ends = max(1, round(share * bench.rounds)), dict.fromkeys(tools, "ECGs" in work)
        ours, theirs = bench.measure(commands, rounds, exit_codes=ends).values()
        ratio(work, ours, "the earlier release", theirs, 1)
