"""The rules of docs/architecture.md that a program can check."""

import ast
import functools
import graphlib
import re
import runpy
import subprocess
import sys

import pytest

from mfertool.formats.table import FORMATS, TARGETS
from tests.helpers import FIXTURES, ROOT

LAYERS = "cli api codes archive batch conversion proof reports plot interop transforms formats"
LAYERS = [*LAYERS.split(), "codec", "model", "disk", "base", "version"]
SEAMS = {
    # A command and its work.
    "cli": ("cli.folder_report", "codes", "archive", "batch", "conversion", "reports"),
    # The guard and its keeper.
    "archive": ("archive.keeper",),
    # A conversion and its proof, or a stage that only an option calls for.
    "conversion": ("proof", "conversion", "transforms"),
}
PACKAGE = ROOT / "mfertool"
FOLDERS = {path.parent.name for path in PACKAGE.glob("formats/*/__init__.py")}
NAMES = {*TARGETS, *(suffix for each in FORMATS for suffix in each.expected)}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.stem.startswith("__")
}


def imported(node):
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def ours(tree):
    for name in (name for node in ast.walk(tree) for name in imported(node)):
        top, _, name = name.partition(".")
        if top == "mfertool":
            yield name if name in MODULES else name.rpartition(".")[0]


def folder_of(module):
    layer, folder, *_ = (*module.split("."), None)
    return folder if layer == "formats" and folder in FOLDERS else None


def is_seam(module, other):
    """Whether `module` may import `other` inside a function, to spare a plain conversion."""
    layer, folder = module.split(".")[0], folder_of(module)
    if folder:  # a format and its codec
        return module == f"formats.{folder}" or other.startswith("formats.wfdb.flac")
    return other.startswith(SEAMS.get(layer, ()))


# What only disk/ may name. `replace` and `remove` are also methods of texts and lists.
FOR_DISK = re.compile(
    r"""os\.(name|open|fdopen|write|dup2|f?truncate|f(data)?sync|renames?|replace|remove(dirs)?
        |(un|sym)?link|mkdirs?|makedirs|rmdir|[fl]?ch(mod|own)|utime|uname|posix_\w+)
    |(os\.path\.same\w+|sys\.(platform|getwindowsversion)|io\.FileIO)
    |(tempfile|fcntl|msvcrt|platform|ctypes|winreg)(\..*)?
    |shutil\.(?!copyfileobj|get_terminal_size).*
    |.*\.(unlink|mkdir|rmdir|rename|touch|l?chmod|write_(bytes|text)|(sym|hard)link_to|samefile
        |tofile)
    |mfertool\.disk\.(staging\.Permit|system\.(REAL|DRY)|names\.WINDOWS)""",
    re.VERBOSE,
)


def reaches_past_the_door(node):
    if isinstance(node, ast.Call):
        called, given = ast.unparse(node.func), [*node.args, *(k.value for k in node.keywords)]
        texts = [each.value for each in given if isinstance(each, ast.Constant)]
        if called.rpartition(".")[2] == "open":
            return any(re.fullmatch("[rbt]*[wax+][bt+]*", str(text)) for text in texts)
        if called in ("hasattr", "getattr"):
            return ast.unparse(given[0]) in ("os", "sys", "signal")
        return called == "Kept" or (
            called.endswith(".replace") and len(given) == 1 and not node.keywords
        )
    names = [ast.unparse(node)] if isinstance(node, ast.Attribute) else imported(node)
    return any(map(FOR_DISK.fullmatch, names))


@functools.cache
def parsed(text):
    tree = ast.parse(text)
    return tree, set(ours(tree))


def breaches(modules, only=None):
    for name in [only] if only else modules:
        tree = parsed(modules[name])[0]
        layer, folder = name.split(".")[0], folder_of(name)
        for other in ours(tree):
            if not other or LAYERS.index(other.split(".")[0]) < LAYERS.index(layer):
                yield f"{name} imports upward"
            elif folder_of(other) not in (None, folder) and (folder or other.count(".") > 1):
                yield f"{name} imports from inside a format"
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and not all(is_seam(name, o) for o in ours(node)):
                yield f"{name} imports inside a function"
            if layer != "disk" and reaches_past_the_door(node):
                yield f"{name} goes past the door to the disk: {ast.unparse(node)}"
            if {"wfdb", "pyedflib"} & set(imported(node)) and layer != "interop":
                yield f"{name} uses a judge"
            if isinstance(node, ast.Compare | ast.MatchValue) and layer != "formats":
                texts = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                # The judge of a format knows the format.
                if texts & NAMES and layer != "interop":
                    yield f"{name} compares a format's name"
    try:
        graphlib.TopologicalSorter({n: parsed(t)[1] - {n} for n, t in modules.items()}).prepare()
    except graphlib.CycleError as error:
        yield f"a circle: {error.args[1]}"


def test_the_package_keeps_its_rules():
    assert list(breaches(MODULES)) == []


@pytest.mark.parametrize(
    ("module", "addition", "breach"),
    [
        ("model.units", "from mfertool.codec import carry", "upward"),
        ("cli.dump", "from mfertool.formats.mfer.tags import Tag", "inside a format"),
        ("formats.edf.tals", "from mfertool.formats import wfdb", "inside a format"),
        ("cli.dump", "def f():\n from mfertool.base import text", "inside a function"),
        ("archive.job", "def f():\n from mfertool.proof import digests", "inside a function"),
        ("formats.edf.tals", "def f():\n import mfertool.formats.edf.rules", "inside a function"),
        ("formats.edf.tals", "import pyedflib", "judge"),
        ("archive.job", "x = y in ('edf', 'bdf')", "format's name"),
        ("cli.terminal", "from mfertool.cli import dump", "circle"),
        *(
            ("archive.job", line, "past the door")
            for line in (
                "os.replace(a, b)",
                "a.replace(b)",
                "from os import remove",
                "a.unlink()",
                "os.link(a, b)",
                "os.fsync(3)",
                "open(a, 'ab')",
                "a.open(mode='r+b')",
                "a.write_text('')",
                "shutil.move(a, b)",
                "import tempfile",
                "x = sys.platform",
                "x = os.name",
                "hasattr(os, 'fork')",
                "from mfertool.disk.staging import Permit",
                "Kept([a], b, True)",
            )
        ),
    ],
)
def test_each_rule_can_fail(module, addition, breach):
    changed = {module: f"{MODULES[module]}\n{addition}"}
    found = breaches(MODULES | changed, only=module)
    assert any(breach in text for text in found)


def test_each_package_says_what_lives_there():
    for path in PACKAGE.glob("*/**/__init__.py"):
        assert len(ast.get_docstring(ast.parse(path.read_text("utf-8"))).split("\n\n")) > 1, path


def test_the_fixtures_are_what_their_script_writes():
    made = runpy.run_path(str(FIXTURES / "make_fixtures.py"))["all_files"]()
    stored = {p.name: p.read_bytes() for p in FIXTURES.glob("*.*") if p.suffix != ".py"}
    assert stored == made


@pytest.mark.parametrize(("name", "family"), [("x.edf", "edf"), ("x.hea", "wfdb")])
def test_a_plain_conversion_imports_no_more_than_it_uses(name, family, tmp_path):
    call = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "mfertool",
        "convert",
        FIXTURES / "resting-ecg.mwf",
        tmp_path / name,
    ]
    imported = subprocess.run(call, capture_output=True, text=True, check=True).stderr
    assert f"mfertool.formats.{family}.header" in imported
    assert not re.findall(
        r"mfertool\.(?:archive|batch|interop|proof)\.\w+| (?:wfdb|pydicom|rich|hashlib)\n",
        imported,
    )
