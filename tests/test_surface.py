"""What users' programs depend on. A name may be added to surface.json, and never taken out.

An argument keeps its name, its position and its default. A new one has a default.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import click
import pytest

import mfertool
from mfertool.cli.main import COMMANDS, cli
from mfertool.codes import all_kinds
from mfertool.conversion.options import OptionKeywords, Options
from mfertool.reports.validation import all_rules
from tests.helpers import FIXTURES, mfer, run, run_json, save, wav

PINNED = Path(__file__).with_name("surface.json")
ECG, MONITOR = FIXTURES / "resting-ecg.mwf", FIXTURES / "monitor.mwf"


def options():
    found = {}
    for name in COMMANDS:
        parameters = [p for p in cli.get_command(None, name).params if isinstance(p, click.Option)]
        found[name] = [flag for p in parameters for flag in p.opts + p.secondary_opts]
        found[name] += [
            f"{p.opts[0]}={c}" for p in parameters for c in getattr(p.type, "choices", ())
        ]
    return found


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    nested = (
        keys(v, f"{prefix}{k}.")
        for k, v in value.items()
        if k not in ("parts", "value", "verified_by")
    )
    return {prefix + key for key in value}.union(*nested)


def json_keys(folder):
    twelve, out = folder / "twelve.mwf", folder / "out"
    found = {
        "inspect": run_json("inspect", MONITOR, "--stats", "--conformance"),
        "dump": run_json("dump", save(folder, "cut.mwf", MONITOR.read_bytes()[:400])),
        "validate": run_json("validate", MONITOR),
        "validate --list-rules": run_json("validate", "--list-rules"),
        "convert": run_json("convert", ECG, folder / "x.edf"),
        "convert, folder": run_json("convert", ECG, f"{out}/", "--to", "edf", "--reversible"),
        "manifest": json.loads((out / "manifest.jsonl").read_text()),
        "restore": run_json("restore", out / "resting-ecg.edf", folder / "back.mwf"),
        "derive-leads": run_json("derive-leads", ECG, twelve),
        "derive-leads --check": run_json("derive-leads", twelve, "--check"),
        "compare": run_json("compare", ECG, twelve),
        "verify": run_json("verify", out, ECG),
        "plot": run_json("plot", ECG, folder / "x.png"),
        "annotations": run_json("annotations", MONITOR),
        "explain": run_json("explain"),
    }
    return {name: keys(value) for name, value in found.items()}


def python_names():
    found = {"keywords": list(OptionKeywords.__annotations__)}
    for name in mfertool.__all__:
        item = getattr(mfertool, name)
        found[name] = []
        if inspect.isclass(item):
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            found[name] = [f.name for f in fields] + [n for n in vars(item) if n[0] != "_"]
    found["Track"] += [n for n in vars(mfertool.open(ECG).channels[0]) if n[0] != "_"]
    return found


def arguments_of(item):
    """`1:name` is an argument with its position, and `name=` one that may be left out."""
    try:
        parameters = [p for p in inspect.signature(item).parameters.values() if p.name != "self"]
    except ValueError:
        return []
    marks = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        (f"{number}:" if p.kind is p.POSITIONAL_OR_KEYWORD else marks.get(p.kind, ""))
        + (p.name if p.default is p.empty else f"{p.name}=")
        for number, p in enumerate(parameters)
    ]


def python_arguments(members):
    """Of each function, each class, and each method among the pinned `members` of a class."""
    found = {}
    for name in mfertool.__all__:
        if callable(item := getattr(mfertool, name)):
            found[name] = arguments_of(item)
            for member in members.get(name, "").split():
                if callable(method := getattr(item, member, None)):
                    found[f"{name}.{member}"] = arguments_of(method)
    return found


def surface(folder):
    rules = {
        "codes": [rule.code for rule in all_rules()],
        "messages": [kind.code for kind in all_kinds()],
    }
    return {
        "options": options(),
        "json": json_keys(folder),
        "rules": rules,
        "python": python_names(),
        "arguments": python_arguments(json.loads(PINNED.read_text())["python"]),
    }


def test_every_pinned_name_is_there_and_every_new_one_is_pinned(tmp_path):
    pinned, found = json.loads(PINNED.read_text()), surface(tmp_path)
    for area, groups in found.items():
        assert groups.keys() == pinned[area].keys()
        for group, names in groups.items():
            wanted = set(pinned[area][group].split())
            assert wanted <= set(names), group
            # Classes also have members for our own use, which the manual does not name.
            assert area == "python" or wanted == set(names), group


def test_a_track_takes_its_pieces_under_the_name_of_either_release():
    pieces = mfertool.open(ECG).channel("II").pieces
    tracks = mfertool.Track(pieces), mfertool.Track(pieces=pieces), mfertool.Track(blocks=pieces)
    assert [(track.label, track.length) for track in tracks] == [("II", 5000)] * 3
    with pytest.raises(mfertool.UsageError, match="either"):
        mfertool.Track(pieces, blocks=pieces)


def test_the_keywords_of_the_api_are_the_options():
    assert set(OptionKeywords.__annotations__) == {f.name for f in dataclasses.fields(Options)}


@pytest.mark.parametrize(
    ("content", "arguments", "code"),
    [
        (mfer(wav(1)), [], 0),
        (mfer(wav(1))[:-1], [], 1),
        (mfer(wav(1)), ["--channels", "9"], 2),
        (mfer(wav(-999, 0, 1, 999)), ["--to", "wfdb-80"], 3),
    ],
    ids=["done", "data", "call", "refused"],
)
def test_exit_codes(content, arguments, code, tmp_path):
    source = save(tmp_path, "in.mwf", content)
    assert run("convert", source, tmp_path / "x", *arguments).exit_code == code
