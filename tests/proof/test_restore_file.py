"""Restore file 3: what it rests on, what it catches, and that the manual is enough to follow it."""

import json
import runpy
import shutil
import zlib

import pytest

import mfertool
from mfertool.formats import sources
from mfertool.formats.table import FORMATS, TARGETS
from mfertool.proof import old_recipes, restore_file
from tests.archive.site import A, B, C, Site
from tests.helpers import CORPUS, FIXTURES, ROOT, contents, names_in, needs_corpus, run, save
from tests.proof.test_restore import SOURCES

pytestmark = pytest.mark.usefixtures("no_processes")
SETS = sorted(path.parent for path in FIXTURES.glob("version-*/originals"))
STORED = [folder for each in SETS for folder in each.iterdir() if folder.name != "originals"]
WFDB = [name for name in TARGETS if name.startswith("wfdb")]


def named(folder):
    return f"{folder.parent.name}/{folder.name}"


@pytest.mark.parametrize("stored", STORED, ids=named)
def test_every_stored_dest_verifies_resumes_and_restores(stored, tmp_path):
    site = Site(tmp_path)
    shutil.copytree(stored, site.dest)
    shutil.copytree(stored.parent / "originals", site.source, dirs_exist_ok=True)
    before = contents(site.dest)
    for _ in range(2):
        assert site.verify(site.source).exit_code == 0
        files = site.restored()
        (superseded,) = files.keys() - contents(site.source).keys()
        assert files == contents(site.source) | {superseded: files[superseded]}
        site.keep("--resume", "--to", stored.name)
        assert contents(site.dest) == before


@pytest.mark.parametrize("stored", sorted((FIXTURES / "version-2-whole").glob("[!o]*")), ids=named)
def test_restore_files_are_no_larger_than_those_of_version_2(stored, tmp_path):
    site = Site(tmp_path)
    site.keep("--to", stored.name, source=stored.parent / "originals")
    sizes = [
        sum(p.stat().st_size for p in folder.glob("*.restore")) for folder in (site.dest, stored)
    ]
    assert sizes[0] < 1.05 * sizes[1]


@pytest.mark.parametrize("target", ["mfer", "wfdb-flac", "edf", "dicom"])
def test_a_restore_asks_no_reader(target, tmp_path, monkeypatch):
    site, originals = Site(tmp_path), FIXTURES / "version-2-whole/originals"
    site.keep("--to", target, source=originals)
    for each in FORMATS:
        monkeypatch.setitem(vars(each), "codec", None)
    assert site.restored() == contents(originals)


def test_an_old_restore_file_that_a_reader_lets_down_blames_the_release(tmp_path, monkeypatch):
    def reversed_channels(source, options):
        return mfertool.select(sources.open_source(source, options), [2, 1])

    monkeypatch.setattr(old_recipes, "open_source", reversed_channels)
    result = run("restore", FIXTURES / "version-2-whole/dicom/plain.restore", tmp_path / "x")
    assert (result.exit_code, "with mfertool 0.2.0" in result.stderr, names_in(tmp_path)) == (
        1,
        True,
        [],
    )


def rewritten(path, recipe=lambda recipe: None, residue=lambda data: data):
    head, _, rest = path.read_bytes().partition(b"\n")
    end = 8 + int.from_bytes(rest[:8])
    stated = json.loads(zlib.decompress(rest[8:end]))
    recipe(stated)
    packed = zlib.compress(json.dumps(stated).encode())
    tail = zlib.compress(residue(zlib.decompress(rest[end:])))
    path.write_bytes(head + b"\n" + len(packed).to_bytes(8) + packed + tail)


def first_run(recipe):
    return recipe["sources"][0]["regions"][0]["blocks"][0]["runs"][0]


@pytest.mark.parametrize(
    "change",
    [
        {"residue": lambda data: data[:9] + bytes([data[9] ^ 1]) + data[10:]},
        {"residue": lambda data: data[:-1]},
        {"recipe": lambda r: first_run(r).update(signal=1)},
        {"recipe": lambda r: first_run(r).update(signal=9)},
        {"recipe": lambda r: first_run(r).update(count=10**9)},
        {"recipe": lambda r: first_run(r).update(map=[1, 0, 0])},
        {"recipe": lambda r: r["streams"][0].update(file="../x.dat")},
        {"recipe": lambda r: r["streams"][0].update(packing="flac")},
        {"recipe": lambda r: r["outputs"][0].update(path="y/x.dat")},
        {"recipe": lambda r: r["sources"][0].update(path="../x")},
        {"recipe": lambda r: r["sources"].append(r["sources"][0])},
        {"recipe": lambda r: r.update(window=1)},
    ],
)
def test_a_well_formed_restore_file_that_is_wrong_gives_nothing(change, tmp_path):
    mfertool.convert(save(tmp_path, "a.mwf", A), tmp_path / "k/x.hea", reversible=True)
    rewritten(tmp_path / "k/x.restore", **change)
    result = run("restore", tmp_path / "k/x.restore", f"{tmp_path}/back/")
    assert (result.exit_code, (tmp_path / "back").exists()) == (1, False)


def independently_restored(site, problems=0):
    restore = runpy.run_path(str(ROOT / "docs/restore_wfdb.py"))["restore"]
    assert len(found := restore(site.dest, site.folder / "back")) == problems, found
    return contents(site.folder / "back")


def test_the_manuals_restorer_takes_several_trees_and_names_what_it_cannot(tmp_path):
    site = Site(tmp_path, {"broken.mwf": C})
    for source, content in ((site.source, A), (site.source, B), (tmp_path / "other", A + b"\0")):
        site.add({"1.mwf": content}, source)
        site.keep("--resume", source=source)
    save(site.dest, "broken.dat", bytes(80))
    save(site.dest, "lost.restore", "")
    assert sorted(independently_restored(site, 2).values()) == [A, A + b"\0", B]


def test_the_manuals_restorer_uses_nothing_of_ours():
    lines = (ROOT / "docs/restore_wfdb.py").read_text().splitlines()
    assert not [line for line in lines if "import" in line and "mfertool" in line]


@pytest.mark.parametrize("target", WFDB)
def test_the_manuals_restorer_reads_every_wfdb_format(target, tmp_path):
    site = Site(tmp_path, {"a.mwf": A, "report.txt": "a letter"})
    site.keep("--to", target)
    assert independently_restored(site) == contents(site.source)


def test_the_manuals_restorer_on_every_kind_of_source(tmp_path, monkeypatch):
    monkeypatch.setattr(restore_file, "_WINDOW", 30_001)
    site = Site(tmp_path, {f"mfer/{n}.mwf": data for n, data in enumerate(SOURCES.values())})
    for folder in ("version-2-whole/originals", "carts"):
        shutil.copytree(FIXTURES / folder, site.source / folder)
    for path in FIXTURES.glob("*.[!p]*"):
        shutil.copyfile(path, site.source / path.name)
    for target in WFDB:
        mfertool.convert(save(tmp_path, "a.mwf", A), site.source / "wfdb" / target, to=target)
    site.keep("--to", "wfdb-flac")
    assert independently_restored(site) == contents(site.source)


@needs_corpus
def test_the_manuals_restorer_on_real_files(tmp_path):
    site = Site(tmp_path)
    for path in (*CORPUS.glob("mfer/*.mwf"), *CORPUS.glob("dicom/*"), *CORPUS.glob("edf/test.bdf")):
        shutil.copyfile(path, site.source / path.name)
    site.keep("--to", "wfdb-flac")
    assert independently_restored(site) == contents(site.source)
