"""Lost and damaged books, and losses that are accepted."""

import hashlib
import shutil

import pytest

from mfertool.archive import look
from mfertool.proof.digests import State
from tests.archive.site import A, B, C, Site
from tests.helpers import FIXTURES, contents, run, run_json, save

pytestmark = pytest.mark.usefixtures("no_processes")
ORIGINALS = {"y/1.mwf": A, "y/1.pdf": b"report", "2.mwf": B}


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path, ORIGINALS)
    made.keep()
    return made


def repair(site, *options):
    return run("repair", site.dest, *options)


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def outputs(site):
    files = contents(site.dest).items()
    return {name: data for name, data in files if "SHA256SUMS" not in name and ".old" not in name}


HARMS = {
    "no manifest": lambda k: (k / "manifest.jsonl").unlink(),
    "an empty manifest": lambda k: (k / "manifest.jsonl").write_bytes(b""),
    "a manifest of zeros": lambda k: (k / "manifest.jsonl").write_bytes(bytes(4096)),
    "a changed row": lambda k: edit(
        k / "manifest.jsonl", b'"verified": true', b'"verified": false'
    ),
    "a broken row": lambda k: edit(k / "manifest.jsonl", b'["y/1.pdf"]', b"[[[["),
    "half a manifest": lambda k: (k / "manifest.jsonl").write_bytes(
        b"".join((k / "manifest.jsonl").read_bytes().splitlines(True)[:2])
    ),
    "no checksums": lambda k: (k / "SHA256SUMS").unlink(),
    "a garbled name": lambda k: edit(k / "SHA256SUMS", b"y/1.pdf", b"y/1.pdx"),
    "a garbled line": lambda k: edit(k / "SHA256SUMS", b"  y/1.pdf", b"?"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_the_books_are_made_anew(site, harm):
    before = outputs(site)
    HARMS[harm](site.dest)
    damaged = site.verify()
    assert (damaged.exit_code, "mfertool repair" in damaged.stdout) == (1, True)
    if harm != "no checksums":
        refused = site.convert("--whole", "--resume")
        assert (refused.exit_code, "mfertool repair" in refused.stderr) == (1, True)
    result = repair(site)
    assert (result.exit_code, site.verify(site.source).exit_code) == (0, 0), result.output
    assert (outputs(site), site.restored()) == (before, ORIGINALS)
    site.keep("--resume")
    assert (outputs(site), site.restored()) == (before, ORIGINALS)


def test_a_run_that_accepts_the_loss_of_the_manifest_repairs_it(site):
    site.retire()
    (site.dest / "manifest.jsonl").unlink()
    site.add({"3.mwf": C})
    assert "made anew" in site.keep("--resume", "--accept-loss").stderr
    assert (site.verify("--deep").exit_code, site.restored()) == (0, ORIGINALS | {"3.mwf": C})


@pytest.mark.parametrize("name", ["2.mwf", "1.pdf"])
def test_a_changed_row_is_checked_against_the_files_before_it_is_sealed(site, name):
    (row,) = (row for row in site.rows() if row["source"].endswith(name))
    stated = f'"sha256": "{row["source_sha256"]}'.encode()
    edit(
        site.dest / "manifest.jsonl", stated, stated[:-1] + (b"1" if stated[-1:] == b"0" else b"0")
    )
    site.add({"3.mwf": C}, site.folder / "new")
    site.keep("--resume", "--accept-loss", source=site.folder / "new")
    assert (site.verify(site.source).exit_code, site.restored()) == (0, ORIGINALS | {"3.mwf": C})


@pytest.mark.parametrize("name", ["y/1.pdf", "2.dat", "2.restore"])
@pytest.mark.parametrize("books", ["sound", "no manifest", "a row made to fit"])
def test_a_changed_output_never_becomes_a_sound_one(site, name, books):
    old = (site.dest / name).read_bytes()
    new = old[:-1] + bytes([old[-1] ^ 1])
    save(site.dest, name, new)
    manifest = site.dest / "manifest.jsonl"
    if books == "no manifest":
        manifest.unlink()
    elif books != "sound":
        hashes = [hashlib.sha256(data).hexdigest().encode() for data in (old, new)]
        manifest.write_bytes(manifest.read_bytes().replace(*hashes))
    for _ in range(2):
        result = repair(site)
        assert (result.exit_code, f"{name.rpartition('/')[2]}: has changed" in result.stderr) == (
            1,
            True,
        )
    assert site.verify().exit_code == 1


@pytest.mark.parametrize("command", ["repair", "convert"])
def test_a_loss_is_accepted_with_no_source_left_and_the_rest_stays_listed(site, command):
    site.retire()
    header = (site.dest / "2.hea").read_bytes()
    (site.dest / "2.dat").unlink()
    assert repair(site).exit_code == 1
    accepted = (
        repair(site, "--accept-loss")
        if command == "repair"
        else site.keep("--resume", "--accept-loss")
    )
    assert (accepted.exit_code, site.verify("--deep").exit_code) == (0, 0)
    assert [path.read_bytes() for path in site.dest.rglob("2.hea")] == [header]
    assert site.restored() == {"y/1.mwf": A, "y/1.pdf": b"report"}


def test_what_cannot_be_read_today_is_not_given_up(site, monkeypatch):
    state_of, before = look.state_of, contents(site.dest)
    with monkeypatch.context() as patch:
        patch.setattr(
            look, "state_of", lambda p, d: State.UNREADABLE if p.name == "2.dat" else state_of(p, d)
        )
        site.add({"2.mwf": C})
        for result in (repair(site, "--accept-loss"), site.convert("--resume", "--accept-loss")):
            assert (result.exit_code, "cannot be read" in result.stderr) == (1, True)
    assert (contents(site.dest), site.restored()) == (before, ORIGINALS)


def test_with_both_books_gone_it_says_what_it_cannot_account_for(site):
    for name in ("manifest.jsonl", "SHA256SUMS"):
        (site.dest / name).unlink()
    problems = [v["path"] for v in run_json("repair", site.dest) if not v["intact"]]
    assert (problems, site.retirable()) == ([str(site.dest / "y/1.pdf")], ["a/2.mwf", "a/y/1.mwf"])
    assert (repair(site, "--accept-loss").exit_code, site.verify(site.source).exit_code) == (0, 0)


def test_superseded_is_repaired_by_itself(site):
    site.add({"2.mwf": C, "y/1.pdf": "corrected"})
    site.keep("--resume")
    (recording,), (report,) = (site.dest.glob(p) for p in ("superseded/2.*", "superseded/y/*"))
    (recording / "manifest.jsonl").unlink()
    (report / "1.pdf").unlink()
    assert site.convert("--whole", "--resume", "--accept-loss").exit_code == 1
    assert [repair(site, *more).exit_code for more in ([], ["--accept-loss"])] == [1, 0]
    assert (site.verify("--deep").exit_code, B in site.restored().values()) == (0, True)
    shutil.rmtree(site.dest / "superseded")
    assert site.verify("--deep").exit_code == 0


def test_only_a_dest_is_repaired(site):
    save(site.folder, "theirs/manifest.jsonl", '{"their": 1}\n')
    for folder in ("a", "k/y", "theirs", "gone", "a/2.mwf"):
        before = contents(site.folder)
        assert (run("repair", site.folder / folder).exit_code, contents(site.folder)) == (2, before)


@pytest.mark.parametrize("books", [["manifest.jsonl"], ["manifest.jsonl", "SHA256SUMS"]], ids=len)
@pytest.mark.parametrize("then", ["restore", "repair", "--resume", "--force", "--accept-loss"])
def test_books_that_are_older_than_the_files_cost_no_original(tmp_path, books, then):
    """The versions have some outputs in common, byte for byte."""
    monitor = (FIXTURES / "monitor.mwf").read_bytes()
    first, second, third = (monitor[:700] + bytes([n]) + monitor[701:] for n in (1, 2, 3))
    site = Site(tmp_path, {"a.mwf": first, "a.pdf": b"one"})
    site.keep()
    backup = {name: (site.dest / name).read_bytes() for name in books}
    site.add({"a.mwf": second, "a.pdf": b"two"})
    site.keep("--resume")
    site.add(backup, site.dest)
    site.add({"a.mwf": third, "a.pdf": b"three"})
    if then == "repair":
        repair(site)
        assert site.restored()["a.mwf"] == second
    elif then != "restore":
        site.convert("--whole", then, *(["--force"] if then == "--accept-loss" else []))
    assert {first, second, b"one", b"two"} <= set(site.restored().values())


def test_damaged_checksums_are_not_told_as_a_loss_of_times_and_links(site):
    with open(site.dest / "SHA256SUMS", "ab") as sums:
        sums.write(b"no checksum\n")
    said = repair(site).stderr
    assert ("made anew from the manifest" in said, "no times" in said) == (True, False)
