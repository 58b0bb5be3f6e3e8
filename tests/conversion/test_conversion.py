"""The main job on the real files, and what a failed one leaves behind: nothing."""

import errno
import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import pyedflib
import pytest
import wfdb

import mfertool
from mfertool.codec.fitting import Fitted
from mfertool.disk.system import System
from mfertool.formats.edf.annotations import TalWriter
from mfertool.formats.interface import Target
from tests.helpers import (
    COMMAND,
    CORPUS,
    FIXTURES,
    REAL_MFER,
    assert_values,
    channel,
    names_in,
    needs_corpus,
    posix_only,
    recording,
    run,
    run_json,
    run_process,
    save,
    shorts,
)

ECG = FIXTURES / "resting-ecg.mwf"
EIGHT = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]


def from_the_bytes(name):
    """Label, rate, unit and physical values, with no help from our reader."""
    data = (CORPUS / "mfer" / name).read_bytes()
    if "cns" not in name:
        size, order, step = {
            "n": (80000, "<", 1.25),
            "f": (120000, "<", 4.88),
            "g": (80000, ">", 4.88),
        }[name[0]]
        leads = np.frombuffer(data[-size:], f"{order}i2").reshape(8, -1)
        return [
            (label, 500, "uV", values * step) for label, values in zip(EIGHT, leads, strict=True)
        ]
    rows = np.frombuffer(data[400:-1], "<i2").reshape(12, -1)
    blocks = np.split(
        np.where(rows == -32768, np.nan, rows), [15000, 30000, 37500, 45000, 52500], axis=1
    )
    kinds = [(250, "uV", 2)] * 2 + [(125, "mmHg", 0.125)] * 3 + [(250, "", 1)]
    labels = ["II", "V5", "ART", "PAP", "CVP", "Status"]
    return [
        (label, rate, unit, block.ravel() * step)
        for label, (rate, unit, step), block in zip(labels, kinds, blocks, strict=True)
    ]


def by_the_libraries(path):
    if path.suffix == ".hea":
        found = wfdb.rdrecord(path.with_suffix(""), smooth_frames=False)
        units = {"mV": ("uV", 1000), "mmHg": ("mmHg", 1), "NU": ("", 1)}
        columns = zip(
            found.sig_name, found.samps_per_frame, found.units, found.e_p_signal, strict=True
        )
        return [
            (label, found.fs * n, units[unit][0], values * units[unit][1])
            for label, n, unit, values in columns
        ]
    with pyedflib.EdfReader(str(path)) as reader:
        return [
            (
                label.removeprefix("ECG "),
                reader.getSampleFrequency(n),
                reader.getPhysicalDimension(n),
                np.where(
                    reader.readSignal(n, digital=True) == reader.getDigitalMinimum(n),
                    np.nan,
                    reader.readSignal(n),
                ),
            )
            for n, label in enumerate(reader.getSignalLabels())
        ]


def assert_holds(path, name):
    for found, expected in zip(by_the_libraries(path), from_the_bytes(name), strict=True):
        assert found[:3] == expected[:3]
        np.testing.assert_allclose(found[3], expected[3], rtol=0, atol=1e-8)


@needs_corpus
@pytest.mark.parametrize("name", REAL_MFER)
@pytest.mark.parametrize("to", ["wfdb-16", "wfdb-212", "wfdb-310", "wfdb-flac", "edf"])
def test_real_files_reach_every_target(name, to, tmp_path):
    dest = tmp_path / ("x.edf" if to == "edf" else "x.hea")
    arguments = ("convert", CORPUS / "mfer" / name, dest, "--to", to, "--verify")
    if (name, to) == ("nihon-kohden-qp901d.mwf", "wfdb-310"):
        assert (run(*arguments).exit_code, names_in(tmp_path)) == (3, [])
        assert "not lossless" in run(*arguments, "--lossy").stdout
    else:
        assert ": lossless, verified with" in run(*arguments).stdout
        assert_holds(dest, name)


@needs_corpus
def test_the_monitor_file_survives_edf_mfer_and_wfdb(tmp_path):
    source = CORPUS / "mfer" / REAL_MFER[-1]
    for name in ("a.edf", "b.mwf", "c.hea"):
        mfertool.convert(source, source := tmp_path / name)
    assert_holds(source, REAL_MFER[-1])
    found = mfertool.open(source)
    assert (found.patient, found.channels[5].first.status) == (
        mfertool.Patient("12345", "TRWRU"),
        True,
    )


@pytest.mark.parametrize("name", ["x.hea", "x.edf", "x.mwf"])
def test_verify_catches_a_wrong_sample_and_keeps_nothing(name, tmp_path, monkeypatch):
    read = Fitted.read
    monkeypatch.setattr(
        Fitted, "read", lambda self, a, b: read(self, a, b) + (np.arange(a, b) == 77)
    )
    result = run("convert", FIXTURES / "record", tmp_path / name, "--verify")
    assert (result.exit_code, "sample 77" in result.stderr, names_in(tmp_path)) == (1, True, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (ECG.read_bytes()[:5000], "truncated"),
        (b"%PDF-1.4\n", "not MFER"),
        (b"r 1 10\ngone.dat 16\n", "gone.dat is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_message(content, cause, tmp_path):
    source = save(tmp_path, "bad.hea" if b"gone" in content else "bad.mwf", content)
    result = run("convert", source, tmp_path / "new" / "x.edf")
    (message,) = result.stderr.splitlines()
    assert (result.exit_code, message.startswith(f"error: {source}: "), cause in message) == (
        1,
        True,
        True,
    )
    assert (source.read_bytes(), list(tmp_path.iterdir())) == (content, [source])


def test_nothing_is_overwritten_without_force_and_a_source_never(tmp_path):
    source = save(tmp_path, "a.mwf", ECG.read_bytes())
    save(tmp_path, "w.dat", "mine")
    assert run("convert", source, tmp_path / "w").exit_code == 2
    assert (names_in(tmp_path), (tmp_path / "w.dat").read_text()) == (["a.mwf", "w.dat"], "mine")
    assert run("convert", source, tmp_path / "w", "--force").exit_code == 0
    assert "never overwritten" in run("convert", source, source, "--force").stderr
    save(tmp_path, "other.hea", "other 1 10\nw.dat 16\n")
    assert (
        "never overwritten" in run("convert", tmp_path / "other", tmp_path / "w", "--force").stderr
    )
    assert source.read_bytes() == ECG.read_bytes()


def test_an_unwritable_dest_and_an_absent_source(tmp_path):
    assert run("convert", ECG, save(tmp_path, "file", "") / "x.edf").exit_code == 2
    (row,) = run_json("convert", tmp_path / "gone.mwf", tmp_path / "x.edf")
    assert (row["status"], row["outputs"], "no such file" in row["error"]) == ("failed", [], True)


def test_a_failed_rename_puts_the_old_record_back(tmp_path, monkeypatch):
    mfertool.convert(FIXTURES / "record", tmp_path / "w")
    before, replace = (
        {name: (tmp_path / name).read_bytes() for name in names_in(tmp_path)},
        System.move,
    )

    def failing(system, source, target):
        if source.name == target.name == "w.hea":
            raise OSError(errno.ENOSPC, "full")
        replace(system, source, target)

    monkeypatch.setattr(System, "move", failing)
    assert run("convert", ECG, tmp_path / "w", "--force").exit_code == 2
    assert {name: (tmp_path / name).read_bytes() for name in names_in(tmp_path)} == before


@posix_only
@pytest.mark.parametrize("to", ["mfer", "edf", "wfdb", "wfdb-flac", "csv"])
def test_a_full_disk_leaves_nothing(to, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    result = run_process(
        "convert", ECG, tmp_path / "new" / "x", "--to", to, preexec_fn=limit, text=True
    )
    (message,) = result.stderr.splitlines()
    assert (result.returncode, "Free some space" in message, list(tmp_path.iterdir())) == (
        2,
        True,
        [],
    )


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_leaves_nothing(name, tmp_path):
    save(tmp_path, "long.dat", shorts(*range(1000)) * 40_000)
    source, out = save(tmp_path, "long.hea", "long 1 250\nlong.dat 16 200\n"), tmp_path / "out"

    def heed_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*COMMAND, "convert", source, out / "x.csv"]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts
    )
    while process.poll() is None and not list(out.glob("*/x.csv")):
        time.sleep(0.01)
    process.send_signal(getattr(signal, name))
    assert process.communicate()[1] == "error: interrupted; no partial output was kept.\n"
    assert (process.returncode, out.exists()) == (130, False)


def test_a_dry_run_writes_nothing_but_knows_the_refusal(tmp_path):
    assert (
        "Would write"
        in run("convert", ECG, tmp_path / "new" / "x", "--to", "wfdb-flac", "--dry-run").stdout
    )
    assert (
        run("convert", ECG, tmp_path / "new" / "x", "--to", "wfdb-80", "--dry-run").exit_code == 3
    )
    assert not list(tmp_path.iterdir())


def test_to_and_from_a_wfdb_record():
    source = mfertool.open(FIXTURES / "monitor.mwf")
    record = mfertool.to_wfdb(source)
    assert (record.fs, record.samps_per_frame, record.units) == (
        25,
        [2, 1, 2],
        ["mV", "mmHg", "NU"],
    )
    assert_values(record.dac(expanded=True)[1], source.channel("ART").physical())
    assert mfertool.compare(source, mfertool.from_wfdb(record), tolerance=0).equal
    for physical in (True, False):
        found = mfertool.from_wfdb(wfdb.rdrecord(FIXTURES / "record", physical=physical))
        assert mfertool.compare(FIXTURES / "record", found, tolerance=0).equal
        assert not found.channels[0].first.floating


def test_a_wfdb_record_of_ours_can_be_written_by_wfdb(tmp_path):
    mfertool.to_wfdb(recording(channel("II", [1, -2], step=5)), "w").wrsamp(write_dir=str(tmp_path))
    assert_values(mfertool.open(tmp_path / "w").channels[0].physical(), [0.005, -0.01])


@pytest.mark.parametrize("name", ["x.hea", "x.edf", "x.mwf"])
def test_verify_notices_a_lost_measurement(name, tmp_path, monkeypatch):
    write = Target.write

    def forgetful(target, made, *rest):
        write(target, replace(made, annotations=made.annotations[1:]), *rest)

    monkeypatch.setattr(Target, "write", forgetful)
    with pytest.raises(mfertool.DataError, match="1 of 4 annotations in A and 0 of 3"):
        mfertool.convert(ECG, tmp_path / name, verify=True)
    assert not names_in(tmp_path)


def test_verify_notices_missing_samples_that_edf_does_not_mark(tmp_path, monkeypatch):
    monkeypatch.setattr(TalWriter, "add_missing", lambda *arguments: None)
    made = recording(channel("A", [1, 9, 2], "i2", missing=9))
    with pytest.raises(mfertool.DataError, match="1 missing on one side only"):
        mfertool.write(made, tmp_path / "x.edf", verify=True)
