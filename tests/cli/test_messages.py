"""Codes of messages: in results and JSON, under --ignore and --strict, and in explain."""

import dataclasses
import json
import pickle
import re
import string

import pytest

import mfertool
from mfertool import Result
from mfertool.base.messages import Kind, anonymized
from mfertool.codes import all_kinds, explanations
from mfertool.reports.validation import all_rules
from tests.helpers import FIXTURES, mfer, run, run_json, save, wav

ECG = FIXTURES / "resting-ecg.mwf"
TWO_WARNINGS = "time (s),I,II\n0,1,2\n0.002,3\n0.004,5,6\n"
BOTH = ("--ignore", "csv-no-unit", "--ignore", "csv-short-row")
NAMED = Kind("named", "warning", "{n}: {who}", identifying=("who",), anonymous="{n}: someone")


@pytest.fixture
def table(tmp_path):
    return save(tmp_path, "in.csv", TWO_WARNINGS)


def codes_in(result):
    return [message.code for message in result.messages]


def test_json_has_a_message_for_each_note_in_order_and_a_finding_keeps_its_code(table, tmp_path):
    (found,) = run_json("convert", table, tmp_path / "x.edf")
    messages = found["messages"]
    assert [message["text"] for message in messages] == found["notes"]
    assert [m["text"] for m in messages if m["severity"] == "warning"] == found["warnings"]
    warned = {m["code"] for m in messages if m["severity"] == "warning"}
    assert warned == {f.code for f in mfertool.validate(table).findings} == set(BOTH[1::2])
    assert "edf-missing-samples" in {m["code"] for m in messages if m["severity"] == "note"}


@pytest.mark.parametrize(("ignored", "status"), [((), 1), (BOTH[:2], 1), (BOTH, 0)])
def test_strict_fails_on_any_warning_that_is_not_ignored(ignored, status, table, tmp_path):
    done = run("convert", table, tmp_path / "x.edf", "--strict", *ignored)
    assert done.exit_code == status
    assert set(re.findall(r"\[(csv-.*)]", done.stderr)) == set(BOTH[1::2]) - set(ignored)
    assert run("validate", table, "--strict", *ignored).exit_code == status


def test_strict_and_ignore_hold_for_a_check_of_leads(tmp_path):
    rows = "time (s),I (uV),II (uV),III (uV)\n0,1,3,2\n0.002,3,4\n0.004,5,6,1\n"
    call = ("derive-leads", save(tmp_path, "in.csv", rows), "--check")
    assert (run(*call).exit_code, run(*call, "--strict").exit_code) == (0, 1)
    done = run(*call, "--strict", *BOTH)
    assert (done.exit_code, done.stderr) == (0, "")


def test_ignoring_changes_no_verdict_and_lifts_no_refusal(tmp_path):
    wide = save(tmp_path, "wide.mwf", mfer(wav(-999, 0, 1, 999)))
    call = ("convert", wide, tmp_path / "x", "--to", "wfdb-80", "--ignore", "rounded")
    assert run(*call).exit_code == 3
    (found,) = run_json(*call, "--lossy")
    assert (found["lossless"], found["notes"], found["messages"]) == (False, [], [])
    cut = save(tmp_path, "cut.mwf", mfer(wav(1, 2, 3))[:-2])
    with pytest.raises(mfertool.DataError):
        mfertool.convert(cut, tmp_path / "y.edf", ignore=["mfer-truncated"])
    result = mfertool.convert(cut, tmp_path / "y.edf", salvage=True, ignore="salvaged")
    assert not result.lossless
    assert {"salvaged", "mfer-truncated"} & set(codes_in(result)) == {"mfer-truncated"}


@pytest.mark.parametrize(
    "call",
    [
        ("explain",),
        ("validate", ECG, "--ignore"),
        ("convert", ECG, "-", "--ignore"),
        ("derive-leads", ECG, "-", "--ignore"),
    ],
    ids=lambda call: call[0],
)
def test_an_unknown_code_is_an_error_that_suggests_the_nearest(call):
    done = run(*call, "salvagd")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "Did you mean salvaged?" in done.stderr


def test_the_api_refuses_an_unknown_code_before_it_writes(tmp_path):
    with pytest.raises(mfertool.UsageError, match="Did you mean rounded"):
        mfertool.convert(ECG, tmp_path / "x.edf", ignore=["round"])
    assert not list(tmp_path.iterdir())


def test_explain_knows_every_code():
    listed = [each["code"] for each in run_json("explain")]
    assert listed == [each.code for each in (*all_rules(), *all_kinds())]
    assert "--to wfdb-32" in run("explain", "wfdb-taken-for-missing").stdout
    (rule,) = run_json("explain", "mfer-truncated")
    assert (rule["severity"], rule["clause"]) == ("error", "ISO 22077-1, 4.2.3")


def test_each_kind_is_explained_and_its_anonymous_wording_names_no_one():
    def fields(template):
        return {name for _, name, *_ in string.Formatter().parse(template) if name}

    for each in explanations().values():
        assert re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", each.code)
        assert each.summary, each.code
        assert each.advice, each.code
    for kind in all_kinds():
        assert set(kind.identifying) <= fields(kind.template), kind.code
        assert fields(kind.anonymous or "") <= fields(kind.template) - set(kind.identifying)


def test_anonymizing_drops_the_fields_that_identify():
    unsaid = NAMED._replace(anonymous=None)
    (safe,) = anonymized([NAMED(n=1, who="Sato: 7"), unsaid(n=2, who="Sato")])
    assert (safe.code, safe.text) == ("named", "1: someone")
    assert b"Sato" not in pickle.dumps(safe)


def test_a_result_keeps_its_codes_through_json_pickling_and_replace():
    result = Result("a", "converted", messages=[NAMED(n=1, who="{x}")])
    assert result.notes == result.warnings == ["1: {x}"]
    stored = json.loads(json.dumps(result.as_json()))
    copies = (
        Result.from_json(stored),
        Result(**stored),
        pickle.loads(pickle.dumps(result)),
        dataclasses.replace(result, source="b"),
    )
    assert all(copy.messages == result.messages for copy in copies)
    assert json.loads(json.dumps(dataclasses.asdict(result)))["notes"] == ["1: {x}"]


def test_bare_notes_of_earlier_releases_get_stand_in_codes():
    result = Result("a", "converted", [], True, False, ["w", "n"], None, ["w"])
    assert codes_in(result) == ["uncoded-warning", "uncoded-note"]
    quiet = result.ignoring(["uncoded-warning"])
    assert (quiet.notes, quiet.warnings, result.warnings) == (["n"], [], ["w"])
