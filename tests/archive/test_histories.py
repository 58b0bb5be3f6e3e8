"""Random histories of an archive. After each step, all that was ever called reversible restores."""

import contextlib
import hashlib
import os
import random
import tempfile
from pathlib import Path

import pytest

import mfertool
from mfertool.archive.verify import UNLISTED
from tests.helpers import (
    contents,
    edf,
    edf_signal,
    mfer,
    names_in,
    posix_only,
    run,
    run_json,
    save,
    shorts,
    wav,
)

NAMES = ["a.mwf", "A.mwf", "a.edf", "b.mwf", "sub/a.mwf", "a.txt", "r.hea"]
OPTIONS = [
    ["--whole"], ["--whole"], ["--reversible"], ["--reversible", "--no-verify"], [],
    ["--duration", "0.002"], ["--salvage"], ["--anonymize"], ["--whole", "--dry-run"],
]  # fmt: skip


def die_at(count):
    """End this process, as SIGKILL would, just before its nth change to a folder."""
    left = [count]

    def counted(call):
        def guarded(*arguments, **keywords):
            left[0] -= 1
            return call(*arguments, **keywords) if left[0] else os._exit(9)

        return guarded

    for name in ("replace", "rename", "link", "unlink", "fsync"):
        setattr(os, name, counted(getattr(os, name)))


class History:
    def __init__(self, folder, seed):
        self.folder, self.source, self.dest = folder, folder / "in", folder / "out"
        self.random, self.promised, self.steps = random.Random(seed), set(), []

    def write(self):
        """Add a file, change one, or reuse the name of one that was retired."""
        name, values = self.random.choice(NAMES), [self.random.randrange(5) for _ in range(4)]
        if name == "r.hea":
            save(self.source, "r.dat", shorts(*values))
        made = {
            ".mwf": mfer(wav(*values)),
            ".edf": edf([edf_signal(count=4)], [values]),
            ".hea": "r 1 1000\nr.dat 16 200\n",
        }
        save(self.source, name, made.get(Path(name).suffix, f"A letter: {values}"))
        return name

    def _any_file(self):
        return self.source / self.random.choice(names_in(self.source) or [self.write()])

    def retire(self):
        (path := self._any_file()).unlink()
        return path.name

    def cut(self):
        (path := self._any_file()).write_bytes(path.read_bytes()[:-2])
        return path.name

    def move(self):
        if self.dest.exists():
            self.dest = self.dest.rename(self.folder / f"out{len(self.steps)}")

    def _call(self):
        target = self.random.choice(["wfdb", "wfdb", "wfdb-flac", "edf", "mfer"])
        again = self.random.choice(["--resume", "--force"])
        return [
            "convert",
            self.source,
            self.dest,
            "--to",
            target,
            again,
            *self.random.choice(OPTIONS),
        ]

    def convert(self):
        call = self._call()
        for row in run_json(*call):
            kept = row.get("stored") or any(name.endswith(".restore") for name in row["outputs"])
            assert "internal error" not in (row["error"] or ""), self.steps
            if kept and not row["dry_run"]:
                self.promised |= {entry["sha256"] for entry in row["source_files"]}
        return call[3:]

    def kill(self):
        call, moment = self._call(), self.random.randrange(1, 40)
        if not (child := os.fork()):
            die_at(moment)
            with contextlib.suppress(BaseException):
                run(*call)
            os._exit(0)
        os.waitpid(child, 0)
        return call[3:], moment

    def step(self):
        actions = (
            [self.write] * 4
            + [self.convert] * 4
            + [self.kill] * 2
            + [self.retire, self.cut, self.move]
        )
        action = self.random.choice(actions) if self.steps else self.write
        self.steps.append((action.__name__, action()))
        if self.promised and action in (self.convert, self.kill, self.move):
            with tempfile.TemporaryDirectory(dir=self.folder) as back:
                run("restore", self.dest, back)
                found = {
                    hashlib.sha256(content).hexdigest() for content in contents(Path(back)).values()
                }
            assert self.promised <= found, self.steps


@posix_only
@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 12))))
def test_every_original_that_was_called_reversible_restores(seed, tmp_path, no_processes):
    history = History(tmp_path, seed)
    while len(history.steps) < 40 or not history.promised:
        assert len(history.steps) < 200, "no run called anything reversible"
        history.step()
    history.write()
    call = ("convert", history.source, history.dest, "--to", "wfdb", "--whole")

    def faulted():
        verdicts = mfertool.verify(history.dest, history.source)
        return {v.path for v in verdicts if not v.intact and v.problems != [UNLISTED]}

    # What a killed run to another format left may be in the way, and then the run must say so.
    rows = run_json(*call, "--resume")
    assert faulted() <= {row["source"] for row in rows if "--force" in (row["error"] or "")}
    run(*call, "--force")
    assert not faulted(), history.steps
