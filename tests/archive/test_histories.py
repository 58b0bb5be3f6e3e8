"""Random histories of an archive, with the user as the oracle.

The user deletes whatever `verify --print0` lists. From then on, those bytes must restore.
"""

import contextlib
import os
import random
import shutil
import tempfile
from pathlib import Path

import pytest

import mfertool
from mfertool.archive.verify import UNLISTED
from mfertool.plot import page
from tests.disk.breaking import breaking
from tests.helpers import edf, edf_signal, mfer, names_in, run, save, shorts, wav

NAMES = [
    "a.mwf", "A.mwf", "a.edf", "a.pdf", "a.csv", "a.dat", "a.restore", "a_2.mwf", "b.mwf", "r.hea",
    "sub/a.mwf", "sub/a.pdf", "sub", "SHA256SUMS", "sub/manifest.jsonl", "superseded/a.mwf",
]  # fmt: skip
OPTIONS = [
    *[["--whole"]] * 5, ["--reversible"], [], ["--duration", "0.002"], ["--salvage"],
    ["--anonymize"], ["--whole", "--dry-run"], ["--whole", "--accept-loss"],
]  # fmt: skip
TARGETS = ["wfdb", "wfdb", "wfdb-flac", "edf", "mfer"]
# Each with its weight.
STEPS = {
    "write": 8, "convert": 7, "retire": 5, "other_command": 7, "kill": 4, "rename": 1, "twin": 1,
    "link": 1, "cut": 1, "second_disc": 2, "lose_manifest": 1, "move": 1,
}  # fmt: skip


class History:
    def __init__(self, folder, seed, monkeypatch):
        self.folder, self.source, self.dest = folder, folder / "in", folder / "out"
        self.random, self.monkeypatch = random.Random(seed), monkeypatch
        self.deleted, self.steps = set(), []

    def pick(self, choices):
        return self.random.choice(choices)

    def _new_path(self, name):
        """With whatever was in its way gone."""
        path = self.source / name
        if path.parent.is_file() or path.parent.is_symlink():
            path.parent.unlink()
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(True)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _any_file(self):
        return self.source / self.pick(names_in(self.source) or [self.write()])

    def write(self):
        """Add a file, change one, or reuse the name of one that was retired."""
        name, values = self.pick(NAMES), [self.random.randrange(9) for _ in range(4)]
        if name == "r.hea":
            self._new_path("r.dat").write_bytes(shorts(*values))
        made = {
            ".mwf": mfer(wav(*values)),
            ".edf": edf([edf_signal(count=4)], [values]),
            ".hea": b"r 1 1000\nr.dat 16 200\n",
        }
        self._new_path(name).write_bytes(made.get(Path(name).suffix, b"A letter: %r" % values))
        return name

    def twin(self):
        content, name = self._any_file().read_bytes(), self.pick(NAMES)
        self._new_path(name).write_bytes(content)
        return name

    def rename(self):
        content, name = (path := self._any_file()).read_bytes(), self.pick(NAMES)
        path.unlink()
        self._new_path(name).write_bytes(content)
        return path.name, name

    def link(self):
        """To a file that has moved out of the tree, or to a name in it."""
        path = self._any_file()
        target = save(self.folder, f"pool/{len(self.steps)}", path.read_bytes())
        path.unlink()
        with contextlib.suppress(OSError):
            path.symlink_to(self.pick([os.path.relpath(target, path.parent), self.pick(NAMES)]))
        return path.name

    def cut(self):
        content = (path := self._any_file()).read_bytes()
        self._new_path(path.relative_to(self.source)).write_bytes(content[:-2])
        return path.name

    def second_disc(self):
        """With the same names, at the same mount point or at another."""
        self.source = self.pick([self.source, self.folder / f"in{len(self.steps)}"])
        shutil.rmtree(self.source, ignore_errors=True)
        return self.source.name, [self.write() for _ in range(3)]

    def move(self):
        if self.dest.exists():
            self.dest = self.dest.rename(self.folder / f"out{len(self.steps)}")

    def lose_manifest(self):
        """The manifest of a run that has ended, and so has all its files in SHA256SUMS."""
        if run("repair", self.dest).exit_code != 2:
            kept = sorted(self.dest.glob("superseded/**/manifest.jsonl"))[:1]
            self.pick([self.dest / "manifest.jsonl", *kept]).unlink(True)
            # Links go with the manifest, as `repair` says.
            self.deleted = {content for content in self.deleted if isinstance(content, bytes)}
            self.check()
            return run("repair", self.dest, *self.pick([[], ["--accept-loss"]])).exit_code
        return None

    def _folder_run(self):
        self._any_file()
        dest = self.dest / self.pick([""] * 9 + ["sub"]) if self.dest.exists() else self.dest
        again = self.pick([["--resume"]] * 4 + [["--force"]] * 3 + [[]])
        options = [*again, *self.pick(OPTIONS), "--allow-outside", "--no-verify"]
        return ["convert", self.source, dest, "--to", self.pick(TARGETS), *options]

    def _one_file_call(self):
        """Every other command that writes, aimed at a file of DEST."""
        kept = names_in(self.dest) if self.dest.exists() else []
        target = self.dest / self.pick([*kept, *NAMES[:5]])
        recordings = [name for name in kept if name.endswith((".hea", ".edf", ".mwf"))]
        source = save(self.folder, "other.mwf", mfer(wav(self.random.randrange(9), 1)))
        source = self.pick([source, source, *(self.dest / name for name in recordings[:1])])
        restore = self.dest / self.pick([n for n in kept if n.endswith(".restore")] or ["."])
        header = target.with_suffix(self.pick([".hea", ".edf", ".mwf"]))
        key = save(self.folder, "key", bytes(32))
        call = self.pick(
            [
                ["convert", source, target],
                ["convert", source, target, "--to", "csv"],
                ["convert", source, header],
                ["convert", source, header, "--reversible"],
                ["derive-leads", source, header],
                ["convert", source, self.folder / "x.edf", "--pseudonyms", key, "--map", target],
                ["annotations", source, target],
                ["validate", source, "--junit", target],
                ["plot", source, target.with_suffix(".pdf")],
                ["restore", restore, target],
                ["restore", self.dest, self.dest / self.pick(["", "sub"])],
            ]
        )
        return [*call, *self.pick([["--force"]] * 3 + [[]])]

    def _run(self, call):
        result = run(*call)
        assert "internal error" not in result.output, self.story(result)
        words = [os.path.relpath(w, self.folder) if isinstance(w, Path) else w for w in call]
        return " ".join(words), result.exit_code

    def convert(self):
        return self._run(self._folder_run())

    def other_command(self):
        return self._run(self._one_file_call())

    def kill(self):
        call = self.pick([self._folder_run, self._folder_run, self._one_file_call])()
        moment, way = self.random.randrange(1, 120), self.pick(["dies", "dies", "fails"])
        with breaking(self.monkeypatch, moment, way):
            self._run(call)
        return call, moment, way

    def retire(self):
        self._any_file()
        sources = [self.source, *self.folder.glob("pool")]
        printed = run("verify", self.dest, *sources, "--print0").stdout_bytes
        paths = [Path(name) for name in printed.decode().split("\0")[:-1]]
        self.deleted |= {content_of(path) for path in paths}
        for path in paths:
            path.unlink()
        return [path.name for path in paths]

    def check(self):
        with tempfile.TemporaryDirectory(dir=self.folder) as back:
            result = run("restore", self.dest, back)
            paths = (Path(top, name) for top, a, b in os.walk(back) for name in a + b)
            found = {content_of(path) for path in paths if path.is_symlink() or path.is_file()}
        assert self.deleted <= found, self.story(result)

    def story(self, *results):
        return "\n".join([*map(str, self.steps), *(result.output for result in results)])

    def step(self, name=None):
        name = name or self.random.choices(list(STEPS), STEPS.values())[0]
        self.steps.append((name, getattr(self, name)()))
        if self.deleted and name in ("convert", "other_command", "kill", "lose_manifest", "move"):
            self.check()


def content_of(path):
    return os.readlink(path) if path.is_symlink() else path.read_bytes()


FIRST = int(os.environ.get("FIRST_HISTORY", 0))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + int(os.environ.get("HISTORIES", 6))))
def test_whatever_was_deleted_by_the_list_restores(seed, tmp_path, no_processes, monkeypatch):
    monkeypatch.setattr(page, "_save", lambda pages, file, suffix: file.write(b"%PDF") and 0)
    history = History(tmp_path, seed, monkeypatch)
    for name in ("write", "write", "write"):
        history.step(name)
    keep = ("--to", "wfdb", "--whole", "--no-verify", "--allow-outside")
    run("convert", history.source, history.dest, *keep)
    history.step("retire")
    assert history.deleted
    while len(history.steps) < 30:
        history.step()
    # No history leaves a DEST that cannot take the source as it is now.
    history.write()
    for path in filter(Path.is_symlink, list(history.dest.rglob("*"))):
        path.unlink()  # restored into DEST itself; a run asks the user to move such a thing away
    result = run("convert", history.source, history.dest, *keep, "--force")
    verdicts = mfertool.verify(history.dest, history.source)
    faults = [vars(v) for v in verdicts if not v.intact and v.problems != [UNLISTED]]
    assert not faults, history.story(result)
    history.check()
    shutil.rmtree(tmp_path, ignore_errors=True)
