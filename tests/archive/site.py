"""A source folder and its DEST, for tests that play an archivist's steps."""

import json
import shutil
import tempfile
from pathlib import Path

import pytest

from mfertool.archive.manifest import sealed
from tests.helpers import att, contents, mfer, run, save, wav

A, B, C = (mfer("05 01 02", att(1, "09 01 02"), wav(*range(n, n + 40))) for n in (0, 7, 90))


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this user may make no links")


class Site:
    def __init__(self, folder, files=None):
        self.folder, self.source, self.dest = folder, folder / "a", folder / "k"
        self.source.mkdir(parents=True, exist_ok=True)
        self.add(files or {})

    def add(self, files, folder=None):
        for name, content in files.items():
            save(folder or self.source, name, content)

    def convert(self, *options, source=None):
        return run("convert", source or self.source, self.dest, "--to", "wfdb", *options)

    def keep(self, *options, source=None):
        result = self.convert("--whole", *options, source=source)
        assert result.exit_code == 0, result.output
        return result

    def retire(self):
        shutil.rmtree(self.source)
        self.source.mkdir()

    def restore(self, *options, part=""):
        back = Path(tempfile.mkdtemp(dir=self.folder))
        result = run("restore", self.dest / part, back, *options)
        return result, contents(back)

    def restored(self):
        result, files = self.restore()
        assert result.exit_code == 0, result.output
        return files

    def verify(self, *arguments):
        return run("verify", self.dest, *arguments)

    def retirable(self, *sources):
        printed = self.verify(*(sources or [self.source]), "--print0").stdout_bytes
        names = printed.decode(errors="surrogateescape").split("\0")[:-1]
        return sorted(Path(name).relative_to(self.folder).as_posix() for name in names)

    def rows(self):
        lines = (self.dest / "manifest.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]

    def reseal(self, change):
        """Edit each row as only our own code could."""
        rows = self.rows()
        for row in rows:
            del row["seal"]
            change(row)
        lines = (sealed(json.dumps(row), n, len(rows)) for n, row in enumerate(rows, 1))
        (self.dest / "manifest.jsonl").write_bytes(b"".join(lines))
