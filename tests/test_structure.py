"""The rules of docs/architecture.md that a program can check."""

import ast
import runpy

import pytest

from tests.helpers import FIXTURES, ROOT

LAYERS = [
    "cli",
    "api",
    "archive",
    "conversion",
    "proof",
    "reports",
    "plot",
    "interop",
    "transforms",
    "formats",
    "codec",
    "model",
    "base",
]
FORMATS = {"mfer", "wfdb", "edf", "csv"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_no_format_knows_another(layer):
    package = ROOT / "mfertool"
    paths = [*package.glob(f"{layer}/**/*.py"), *package.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        own = FORMATS.intersection(path.relative_to(package).with_suffix("").parts)
        for top, *rest in imports(path):
            assert top not in ("wfdb", "pyedflib") or layer == "interop", path
            if top == "mfertool" and layer != "cli":
                assert rest[0] in (*LAYERS[LAYERS.index(layer) :], "version"), path
                assert not own or FORMATS.intersection(rest[1:2]) <= own, path


def test_the_fixtures_are_what_their_script_writes():
    made = runpy.run_path(str(FIXTURES / "make_fixtures.py"))["all_files"]()
    stored = {p.name: p.read_bytes() for p in FIXTURES.glob("*.*") if p.suffix != ".py"}
    assert stored == made
