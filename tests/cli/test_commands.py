import json
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import mfertool
from mfertool.cli.main import COMMANDS
from mfertool.formats.table import TARGETS
from tests.helpers import (
    COMMAND,
    CORPUS,
    FIXTURES,
    ROOT,
    att,
    mfer,
    needs_corpus,
    posix_only,
    run,
    run_json,
    run_process,
    save,
    tlv,
    wav,
)

ECG, MONITOR = FIXTURES / "resting-ecg.mwf", FIXTURES / "monitor.mwf"
HOSTILE = b"\x1b[2J[red]<b>&\n# x"


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_examples(command):
    assert f"Examples:\n    mfertool {command}" in run(*filter(None, [command]), "--help").stdout


def test_version_as_a_module():
    assert run_process("--version", text=True).stdout == f"mfertool {mfertool.__version__}\n"


def test_a_plain_conversion_imports_no_heavy_library(tmp_path):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        *COMMAND[1:],
        "convert",
        ECG,
        tmp_path / "x.edf",
    ]
    log = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert not imported & {"wfdb", "pyedflib", "rich", "matplotlib", "soundfile", "distributed"}


def test_inspect_gives_one_object_for_each_file_failures_included(tmp_path):
    good, bad = run_json("inspect", ECG, save(tmp_path, "bad.mwf", "no"))
    assert (good["format"], good["start"], good["duration"]) == ("mfer", "2024-05-17T09:30:00", 10)
    assert {
        "label": "I",
        "rate": 500,
        "unit": "uV",
        "resolution": 2.5,
        "samples": 5000,
    }.items() <= good["channels"][0].items()
    assert (bad["format"], bad["channels"], "not MFER" in bad["error"]) == (None, None, True)
    assert [run("inspect", ECG, tmp_path / name).exit_code for name in ("bad.mwf", "gone")] == [
        1,
        2,
    ]


@pytest.mark.parametrize(
    "source",
    [ECG, MONITOR, pytest.param(CORPUS / "mfer" / "nihon-kohden-qp901d.mwf", marks=needs_corpus)],
)
def test_stats_name_just_the_targets_that_convert(source, tmp_path):
    (found,) = run_json("inspect", source, "--stats")
    converts = [
        to
        for to in TARGETS
        if run("convert", source, tmp_path / "x", "--to", to, "--dry-run").exit_code == 0
    ]
    assert found["exact_targets"] == converts


def test_stats_give_range_and_missing_samples():
    channels = run_json("inspect", MONITOR, "--stats")[0]["channels"]
    assert (channels[0]["missing"], channels[1]["minimum"], channels[1]["maximum"]) == (10, 70, 110)


def test_the_conformance_statement_of_annex_d():
    statement = run_json("inspect", FIXTURES / "annex-d.mwf", "--conformance")[0]["conformance"]
    assert (statement["manufacturer"], statement["byte_order"]) == (
        "Nihon Manufacture co.",
        "big-endian",
    )
    assert statement["resolution"] == "1 uV per step; unit 0, exponent -9, mantissa 1000"
    assert [statement["layouts"][0][key] for key in ("frames", "block", "sequences")] == [
        1,
        1,
        10000,
    ]
    assert "V6" in run("inspect", FIXTURES / "annex-d.mwf", "--conformance").stdout


def test_dump_nests_as_the_file_does_and_ends_with_the_fault(tmp_path):
    path = save(tmp_path, "x", mfer("05 01 01", att(0, "09 01 02"), wav(5, -6, 7), "16 09 41"))
    rows = run_json("dump", path, "--samples", 2)
    assert [(r["offset"], r["depth"], r["name"], r["length"]) for r in rows[2:]] == [
        (39, 0, "MWF_CHN", 1),
        (42, 0, "MWF_ATT", 3),
        (45, 1, "MWF_LDN", 1),
        (48, 0, "MWF_WAV", 6),
        (56, 0, "FAULT", None),
    ]
    assert rows[5]["value"] == {"channels": [{"label": "II", "samples": 3, "values": [5, -6]}]}
    result = run("dump", path)
    assert (result.exit_code, "00 05 ff fa 00 07" in result.stdout, "byte 56" in result.stderr) == (
        1,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("name", "field"), [("record.hea", "gain"), ("discontinuous.edf", "physical_minimum")]
)
def test_dump_gives_fields_with_their_offsets(name, field):
    rows = run_json("dump", FIXTURES / name)
    row = next(row for row in rows if row["name"] == field)
    assert (FIXTURES / name).read_text(errors="replace")[row["offset"] :][
        : row["length"]
    ].strip() == row["value"]
    assert "annotation" in [row["name"] for row in rows]


def test_validate_strict_ignore_and_the_count(tmp_path):
    warned = save(tmp_path, "in/warned.mwf", mfer("06 01 02", wav(1)))
    assert [
        run("validate", warned, *more).exit_code
        for more in (
            [],
            ["--strict"],
            ["--strict", "--ignore", "mfer-short-data"],
            ["--ignore", "typo"],
        )
    ] == [0, 1, 0, 2]
    letter = save(tmp_path, "in/letter.txt", "Dear reader")
    assert run("validate", letter, "--ignore", "not-a-recording").exit_code == 1
    save(tmp_path, "in/empty.edf", "")
    assert run("validate", tmp_path / "in").stdout.endswith(
        "2 files: 1 valid, 1 invalid (1 error, 1 warning, 0 notes)\n"
    )


def test_junit_is_well_formed_whatever_the_file_says(tmp_path):
    path = save(
        tmp_path, "a&b.mwf", mfer(tlv(0x09, b"\0\0" + HOSTILE + b"\0\x01x"), "12 01 00", wav(1))
    )
    for _ in range(2):
        assert run("validate", path, ECG, "--strict", "--junit", tmp_path / "r.xml").exit_code == 1
    (suite,) = ElementTree.parse(tmp_path / "r.xml").getroot()
    assert (suite.get("tests"), suite.get("failures"), [len(case) for case in suite]) == (
        "2",
        "1",
        [1, 0],
    )
    assert ("<b>&" in suite[0][0].text, len(suite[0][0])) == (True, 0)
    assert run("validate", ECG, "--junit", path).exit_code == 2


def hostile_file(folder):
    texts = [tlv(tag, HOSTILE) for tag in (0x16, 0x17, 0x81, 0x11)]
    return save(folder, "x.mwf", mfer(*texts, tlv(0x09, b"\0\0" + HOSTILE), "12 01 00", wav(1)))


def test_text_from_a_file_adds_no_line_to_a_header(tmp_path):
    mfertool.convert(hostile_file(tmp_path), tmp_path / "w", verify=True)
    lines = (tmp_path / "w.hea").read_text().splitlines()
    assert all(line.isprintable() and line != "# x" for line in lines)
    assert mfertool.open(tmp_path / "w").patient.name == HOSTILE.decode()


def on_a_terminal(*arguments, **environment):
    import pty

    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "NO_COLOR": "", **environment}
    process = subprocess.Popen(
        [*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    output = b""
    try:
        while data := os.read(ours, 65536):
            output += data
    except OSError:  # how Linux says that the other end has closed
        pass
    os.close(ours)
    process.wait()
    return output


@posix_only
@pytest.mark.parametrize("command", ["inspect", "dump", "validate"])
def test_text_from_a_file_stays_text_on_a_terminal(command, tmp_path):
    coloured = on_a_terminal(command, hostile_file(tmp_path))
    assert (b"\x1b[2J" in coloured, rb"\x1b[2J[red]<b>" in coloured, b"\x1b[" in coloured) == (
        False,
        True,
        True,
    )
    assert b"\x1b" not in on_a_terminal(command, tmp_path / "x.mwf", NO_COLOR="1")
    assert b"\x1b" not in run_process(command, tmp_path / "x.mwf").stdout


def test_standard_input_and_output(tmp_path):
    as_edf = run_process("convert", "-", "-", "--to", "edf", "--json", input=ECG.read_bytes())
    assert json.loads(as_edf.stderr)["outputs"] == ["-"]
    assert run_process("compare", ECG, "-", input=as_edf.stdout).returncode == 0
    assert run(
        "convert", "-", "-", "--to", "csv", "--channels", "I", stdin=as_edf.stdout
    ).stdout.startswith("time (s),ECG I (uV)\n0.000,")
    assert "standard input: the file is empty" in run("inspect", "-", stdin=b"").stderr
    assert [
        run("convert", s, "-", "--to", to).exit_code for s, to in ((ECG, "wfdb"), (MONITOR, "edf"))
    ] == [2, 2]


@posix_only
@pytest.mark.parametrize(
    "arguments", [("convert", ECG, "-", "--to", "csv"), ("dump", ECG, "--samples", "5000")]
)
def test_a_closed_pipe_ends_quietly(arguments):
    process = subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdout.read(10)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(
    ("words", "offered"),
    [("mfertool der", "derive-leads"), ("mfertool convert --to wfdb-f", "wfdb-flac")],
)
def test_shell_completion(words, offered):
    request = {
        "_MFERTOOL_COMPLETE": "bash_complete",
        "COMP_WORDS": words,
        "COMP_CWORD": str(words.count(" ")),
    }
    assert run_process(env=os.environ | request, text=True, cwd=ROOT).stdout == f"plain,{offered}\n"


@posix_only
@pytest.mark.parametrize("columns", [40, 80])
def test_a_narrow_terminal_never_splits_a_number(columns):
    shown = on_a_terminal("inspect", FIXTURES / "annex-d.mwf", COLUMNS=str(columns), NO_COLOR="1")
    assert shown.count(b"10,000") == 8
    assert max(map(len, shown.decode().splitlines()[1:])) <= columns


def test_the_help_of_convert_is_grouped_and_mistakes_get_a_suggestion():
    shown = run("convert", "--help").stdout
    assert re.findall(r"^(\w[\w ]+):$", shown, re.M)[::7] == ["What to write", "General"]
    assert "[x>=" not in shown
    for call, meant in (
        (["derive"], "derive-leads"),
        (["convert", "a", "b", "--to", "flac"], "wfdb-flac"),
    ):
        assert re.match(f"error: .* Did you mean {meant}\\?", run(*call).stderr)


def test_a_dest_with_no_extension_is_pointed_out(tmp_path):
    assert (
        "has no extension"
        in run("convert", FIXTURES / "resting-ecg.mwf", tmp_path / "out", "--to", "edf").stderr
    )


def test_stats_say_what_does_not_fit(tmp_path):
    shown = run("inspect", save(tmp_path, "x.mwf", mfer(wav(0, 1, 300))), "--stats").stdout
    assert re.search(r"Does not fit +wfdb-8, wfdb-80, wfdb-508; every other", shown)


def test_substitute_names_are_told_once(tmp_path):
    for name in ("心電図", "安静", "負荷"):
        save(tmp_path / "in", f"{name}.mwf", mfer(wav(1)))
    said = run("convert", tmp_path / "in", tmp_path / "out", "--to", "wfdb").stderr
    assert (said.count("warning:"), "3 files got another name" in said) == (1, True)
