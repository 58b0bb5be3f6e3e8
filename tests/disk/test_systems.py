"""Windows, exFAT and Japanese locales, for real. Each test skips where its own is not to be had."""

import json
import os
import shutil
import struct
import subprocess
import sys
import time

import pytest

import mfertool
from tests.archive.site import A, B, Site
from tests.benchmark import inputs
from tests.helpers import (
    COMMAND,
    CORPUS,
    FIXTURES,
    ROOT,
    contents,
    mfer,
    names_in,
    needs_corpus,
    posix_only,
    run,
    run_process,
    save,
    tlv,
)

pytestmark = pytest.mark.usefixtures("no_processes")
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


def test_every_last_byte_is_converted_stored_and_restored(tmp_path):
    """Microsoft's C library cuts a final 1Ah off a file that is opened in text mode."""
    site = Site(tmp_path)
    for byte in range(256):
        recording = mfer(tlv(0x1E, struct.pack(">hBB", 5, byte, byte)))
        site.add({f"{byte}.mwf": recording, f"{byte}.txt": b"A note." + bytes([byte])})
    site.keep("--no-verify")
    assert [(site.dest / f"{n}.dat").read_bytes()[2:] for n in range(256)] == [
        bytes([n, n]) for n in range(256)
    ]
    assert (len(site.retirable()), site.restored()) == (512, contents(site.source))


def test_a_verified_output_keeps_its_last_byte(tmp_path):
    source = save(tmp_path, "a.mwf", mfer("1E 04 0001 1A05"))
    assert mfertool.convert(source, tmp_path / "x.hea", verify=True).verified
    assert (tmp_path / "x.dat").read_bytes() == bytes.fromhex("0100 051A")


@needs_corpus
def test_the_real_files_are_converted_verified_and_restored(tmp_path):
    site = Site(tmp_path)
    site.source = CORPUS
    site.convert("--whole", "--to", "wfdb-flac")
    statuses = [row["status"] for row in site.rows() if row["source"].endswith((".mwf", ".dcm"))]
    assert (set(statuses), site.verify(CORPUS).exit_code) == ({"converted"}, 0)
    assert site.restored() == contents(CORPUS)


def test_what_a_killed_conversion_left_is_swept(tmp_path):
    source, out = inputs.holter(tmp_path / "in.mwf", 20_000), tmp_path / "out"
    call = [*COMMAND, "convert", source, out / "x", "--to", "wfdb-flac", "--verify"]
    with subprocess.Popen(call) as process:
        while not list(out.glob(".mfertool-*/x.dat")):
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert len(os.listdir(out)) == 1
    mfertool.convert(FIXTURES / "annex-d.mwf", out / "y.edf", anonymize=True)
    assert os.listdir(out) == ["y.edf"]


def test_a_reader_that_stops_early_ends_it_quietly(tmp_path):
    call = [*COMMAND, "convert", inputs.holter(tmp_path / "in.mwf", 600), "-", "--to", "csv"]
    with subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (141, b"")


def as_if_from_linux(site, names):
    """Give the rows origins that only Linux can have."""

    def change(row):
        if new := names.get(row["origin"]):
            row["origin"] = row["source_files"][0]["path"] = new

    site.reseal(change)


def test_names_from_linux_come_back_under_what_the_disk_allows(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "2.mwf": B, "3.txt": "note"})
    site.keep()
    japanese = "検査.mwf".encode("cp932").decode(errors="surrogateescape")
    odd = {"1.mwf": "09:30.mwf", "2.mwf": japanese, "3.txt": "..\\aux.txt"}
    as_if_from_linux(site, odd)
    result, files = site.restore()
    assert (site.verify("--deep").exit_code, result.exit_code) == (0, 0)
    on_windows = ["09_30.mwf", "検査.mwf", ".._aux.txt"]
    expected = on_windows if sys.platform == "win32" else odd.values()
    assert files == dict(zip(expected, (A, B, b"note"), strict=True))
    assert result.stderr.count("does not allow") == (3 if sys.platform == "win32" else 0)


def test_an_earlier_dest_whose_names_are_not_utf_8_gives_no_traceback(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    with open(site.dest / "SHA256SUMS", "ab") as file:
        file.write(b"0" * 64 + b"  \x8c\x9f\x8d\xb8.edf\n")
    assert (site.verify().exit_code, site.restore()[1]) == (1, {"1.mwf": A})


@posix_only
def test_with_whole_every_name_in_dest_is_one_that_any_disk_holds(tmp_path):
    from mfertool.disk.names import folded, is_portable

    names = [
        "09:30?.mwf",
        "aux.mwf",
        "\udc8c\udc9f.mwf",
        "a:b/x.pdf",
        "a./CON",
        "D/x.txt",
        "d/X.txt",
    ]
    site = Site(
        tmp_path,
        {name: A + bytes(n) if name.endswith("mwf") else name for n, name in enumerate(names)},
    )
    assert "5 files got another name" in site.keep("--to", "edf").stderr
    kept = [path.relative_to(site.dest) for path in site.dest.rglob("*")]
    assert all(is_portable(path.name) for path in kept)
    assert len({folded(str(path)) for path in kept}) == len(kept)
    assert site.restored() == contents(site.source)


@windows_only
def test_the_manuals_recipe_deletes_the_retirable_files(tmp_path):
    site = Site(tmp_path, {"検査 & 1.mwf": A, "x/read-only.txt": "note"})
    site.keep()
    (site.source / "x/read-only.txt").chmod(0o444)
    site.add({"late.txt": "keep me"})
    recipe = (
        (ROOT / "docs/archives.md").read_text("utf-8").partition("```bat\n")[2].partition("\n")[0]
    )
    recipe = recipe.replace("mfertool verify kept again", "python -m mfertool verify k a")
    recipe = recipe.replace("python ", f"{sys.executable} ")
    subprocess.run(recipe, shell=True, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    assert names_in(site.source) == ["late.txt"]


@windows_only
@pytest.mark.parametrize("name", ["t12:30.edf", "NUL.edf"])
def test_an_output_is_no_stream_or_device(tmp_path, name):
    result = run("convert", FIXTURES / "annex-d.mwf", f"{tmp_path}\\{name}")
    assert (result.exit_code, os.listdir(tmp_path)) == (2, [])


@pytest.fixture(scope="module")
def exfat_disk(tmp_path_factory):
    tools = ("mkfs.exfat", "mount.exfat-fuse", "losetup")
    if not (all(map(shutil.which, tools)) and os.path.exists("/dev/fuse") and os.getuid() == 0):
        pytest.skip("exFAT needs root, /dev/fuse, exfat-fuse and exfatprogs")
    folder = tmp_path_factory.mktemp("exfat")
    with open(image := folder / "disk.img", "wb") as file:
        file.truncate(32 << 20)
    subprocess.run(["mkfs.exfat", image], check=True, capture_output=True)
    loop = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True)
    if loop.returncode:
        pytest.skip(f"no loop device: {loop.stderr.strip()}")
    (disk := folder / "disk").mkdir()
    try:
        if subprocess.run(["mount.exfat-fuse", loop.stdout.strip(), disk]).returncode:
            pytest.skip("FUSE mounts nothing here")
        yield disk
        subprocess.run(["umount", "--lazy", disk], check=True)
    finally:
        subprocess.run(["losetup", "--detach", loop.stdout.strip()])


@pytest.fixture(params=["exFAT", "this disk"])
def case_blind(request, tmp_path):
    if request.param == "exFAT":
        (folder := request.getfixturevalue("exfat_disk") / tmp_path.name).mkdir()
        return folder
    if not tmp_path.with_name(tmp_path.name.upper()).exists():
        pytest.skip("this disk tells case apart")
    return tmp_path


def test_a_source_under_another_spelling_is_still_the_source(case_blind):
    save(case_blind, "ECG.MWF", A), save(case_blind, "Ward/1.mwf", A)
    for source, dest, *more in (("ECG.MWF", "ecg.mwf"), ("Ward", "ward", "--to", "mfer")):
        call = ("convert", case_blind / source, case_blind / dest, "--channels", "II", "--force")
        result = run(*call, *more)
        assert (result.exit_code, "is the source" in result.stderr) == (2, True)
    assert contents(case_blind) == {"ECG.MWF": A, "Ward/1.mwf": A}


def test_dest_under_another_spelling_is_still_dest(case_blind):
    site = Site(case_blind, {"1.mwf": A, "1.pdf": "report"})
    site.keep()
    assert site.retirable(case_blind / "K") == []
    assert run("annotations", FIXTURES / "record", case_blind / "K/1.PDF", "-f").exit_code == 2
    assert "done before" in site.keep("--resume", source=case_blind / "A").stdout
    site.add({"1.mwf": B}, case_blind / "A")
    site.keep("--resume", source=case_blind / "A")
    assert sorted(site.restored().values()) == sorted([A, B, b"report"])


@posix_only
@pytest.mark.parametrize("whole", [["--whole"], ["--reversible"]], ids=str)
def test_a_name_that_the_disk_refuses_gets_a_substitute(case_blind, tmp_path, whole):
    site = Site(tmp_path, {"09:30?.mwf": A, "D/x.mwf": A + b"\0", "d/X.mwf": B})
    site.dest, site.folder = case_blind / "k", case_blind
    assert site.convert("--to", "edf", *whole).exit_code == site.verify(site.source).exit_code == 0
    assert site.restored() == {"09_30_.mwf": A, "D/x.mwf": A + b"\0", "D/X_2.mwf": B}


@pytest.fixture(scope="module", params=["SHIFT_JIS", "EUC-JP"])
def japanese(request, tmp_path_factory):
    """The environment of that locale, and its codec."""
    folder = tmp_path_factory.mktemp("locales")
    call = ["localedef", "--no-warnings=ascii", "-i", "ja_JP", "-f", request.param, folder / "ja"]
    if not shutil.which("localedef") or subprocess.run(call, capture_output=True).returncode:
        pytest.skip("needs localedef, and Debian's locales")
    return os.environ | {"LOCPATH": str(folder), "LC_ALL": "ja", "PYTHONUTF8": "0"}, request.param


@pytest.mark.parametrize("whole", ["--whole", "--reversible"])
def test_dest_stands_alone_in_any_locale(japanese, tmp_path, whole):
    env, codec = japanese
    site = Site(tmp_path, {os.fsdecode("病棟/検査.mwf".encode(codec)): A})
    call = ("convert", site.source, site.dest, "--to", "mfer", whole, "--resume", "-j1")
    assert run_process(*call, env=env).returncode == site.verify(site.source).exit_code == 0
    assert "done before" in run(*call).stdout
    assert run_process("restore", site.dest, tmp_path / "back", env=env).returncode == 0
    assert contents(tmp_path / "back") == site.restored() == contents(site.source)


@posix_only
def test_a_dest_that_an_earlier_release_wrote_in_shift_jis(tmp_path):
    site, stored = Site(tmp_path), FIXTURES / "version-2/mfer"
    shutil.copytree(stored, site.dest)
    name = "検査.txt".encode("cp932")
    (site.dest / "report.txt").rename(site.dest / os.fsdecode(name))
    save(site.dest, "SHA256SUMS", (stored / "SHA256SUMS").read_bytes().replace(b"report.txt", name))
    site.reseal(
        lambda row: row.update(json.loads(json.dumps(row).replace("report.txt", "検査.txt")))
    )
    assert (site.verify("--deep").exit_code, os.fsdecode(name) in site.restored()) == (0, True)
