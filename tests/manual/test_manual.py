"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import FIXTURES, ROOT, posix_only
from tests.manual.generate import regenerated

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def run_in_checkout(command, folder):
    shutil.copytree(FIXTURES, folder / "fixtures")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@posix_only
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_shell_examples(page, tmp_path):
    examples = [text for text in blocks(page, "sh") if "jq " not in text or shutil.which("jq")]
    # Each is a subshell of its own, since -e overlooks a failure within a && list.
    script = "".join(f"(\n{text})\n" for text in examples)
    assert run_in_checkout(["bash", "-e", "-o", "pipefail", "-c", script], tmp_path)


def test_python_examples(tmp_path):
    script = "\n".join(blocks("python-api.md", "python"))
    assert "does not fit the format" in run_in_checkout([sys.executable, "-c", script], tmp_path)


@posix_only
def test_the_readmes_first_command_runs_twice_and_prints_what_it_shows(tmp_path):
    job = blocks("README.md", "bash")[0].rpartition(".venv/bin/")[2]
    printed = run_in_checkout(["bash", "-e", "-c", job + job], tmp_path)
    shown = blocks("README.md", "text")[0]
    assert re.sub(r" [\d.]+\n", "", printed) == re.sub(r" [\d.]+\n", "", shown * 2)


@posix_only
def test_the_readmes_three_commands_retire_an_archive(tmp_path):
    script = "mkdir archive; cp fixtures/*.* archive\n" + blocks("README.md", "bash")[2]
    printed = run_in_checkout(["bash", "-e", "-c", script + "diff -r archive again"], tmp_path)
    assert re.search(r"(\d+) of \1 source files may be deleted", printed)


def test_ci_runs_the_readmes_test_command():
    last = blocks("README.md", "bash")[1].rpartition("&& ")[2]
    assert last in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_generated_parts_are_current_and_links_lead_somewhere(page):
    text = PAGES[page].read_text("utf-8")
    assert text == regenerated(text), "run python -m tests.manual.generate"
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
