"""No command, with --force or without, costs a DEST an original."""

import contextlib
import os
import shutil
import sys

import pytest

import mfertool
from mfertool.archive import guard_for, look
from mfertool.disk.system import System
from mfertool.proof.digests import State
from tests.archive.site import A, B, C, Site, link
from tests.helpers import FIXTURES, contents, names_in, run, save

pytestmark = pytest.mark.usefixtures("no_processes")
ORIGINALS = {"1.mwf": A, "1.pdf": b"report", "1.csv": b"a letter", "1.xml": b"<a/>"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = Site(tmp_path, ORIGINALS)
    made.keep()
    made.retire()
    save(tmp_path, "b.mwf", B)
    save(tmp_path, "key", bytes(32))
    return made


@pytest.mark.parametrize("force", [[], ["--force"]], ids=str)
@pytest.mark.parametrize(
    "call",
    [
        "plot k/1.hea k/",
        "convert k/1.hea k/1.csv",
        "annotations k/1.hea k/1.csv",
        "annotations b.mwf k/1.dat",
        "annotations b.mwf k/1.restore",
        "validate b.mwf --junit k/1.xml",
        "convert b.mwf x.edf --pseudonyms key --map k/1.csv",
        "convert b.mwf k/manifest.jsonl --to csv",
        "convert b.mwf k/SHA256SUMS --to csv",
        "restore k/1.restore k/1.pdf",
        "convert k/1.hea k/1.edf --reversible",
    ],
)
def test_a_listed_file_is_refused_and_force_is_not_advised(site, call, force):
    before, result = contents(site.dest), run(*call.split(), *force)
    assert (result.exit_code, contents(site.dest)) == (2, before)
    assert "Use --force" not in result.stderr or call.endswith("--reversible")
    assert site.restored() == ORIGINALS


def test_the_python_api_has_the_same_guard(site):
    recording = mfertool.open("b.mwf")
    for call in (
        lambda: mfertool.write(recording, "k/1.csv", force=True),
        lambda: mfertool.save_plot(recording, "k/1.pdf", force=True),
        lambda: mfertool.restore("k/1.restore", "k/1.xml", force=True),
    ):
        with pytest.raises(mfertool.UsageError, match="only copy"):
            call()
    assert site.restored() == ORIGINALS


def test_the_guard_looks_along_the_real_path(site):
    link(site.folder / "other", site.dest)
    assert run("annotations", "b.mwf", "other/1.csv", "--force").exit_code == 2


def test_restoring_into_dest_replaces_no_piece(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "1.dat": "A text.\n"})
    site.keep()
    assert run("restore", site.dest, site.dest, "--force").exit_code == 1
    assert site.restored() == contents(site.source)


@pytest.mark.parametrize("reversible", [[], ["--reversible"]], ids=str)
def test_a_listed_output_moves_to_superseded_with_its_row(site, reversible):
    result = run("convert", "b.mwf", "k/1.hea", "--force", *reversible)
    assert (result.exit_code, "go to superseded/1." in result.stderr) == (0, True)
    assert mfertool.compare("b.mwf", "k/1.hea").equal
    assert site.verify("--deep").exit_code == 0
    assert set(site.restored().values()) == {*ORIGINALS.values(), *([B] if reversible else [])}


def test_restoring_one_file_over_an_output_supersedes_it(site):
    assert run("restore", "k/1.pdf", "k/1.dat", "--force").exit_code == 0
    assert (site.verify("--deep").exit_code, set(site.restored().values())) == (
        0,
        {*ORIGINALS.values()},
    )


def test_a_replacement_that_restores_the_same_needs_no_superseded(site):
    save(site.folder, "again.mwf", A)
    call = ("convert", "again.mwf", "k/1", "--to", "wfdb-flac", "--reversible", "--force")
    assert (run(*call).exit_code, site.verify("--deep").exit_code) == (0, 0)
    assert (site.restored(), (site.dest / "superseded").exists()) == (ORIGINALS, False)


def test_scripts_that_force_the_outputs_of_a_plain_run_go_on_working(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.convert()
    again = ("convert", site.source / "1.mwf", site.dest / "1.hea", "--force")
    assert (run(*again).exit_code, (site.dest / "superseded").exists()) == (0, False)
    assert (run(*again, "--channels", "II").exit_code, site.verify().exit_code) == (0, 0)
    assert len(mfertool.open(site.dest / "1.hea").channels) == 1
    assert (site.convert("--resume").exit_code, site.verify().exit_code) == (0, 0)
    assert len(mfertool.open(site.dest / "1.hea").channels) == 2


def test_an_unlisted_file_in_dest_is_replaced_with_force_alone(site):
    call = ("annotations", "b.mwf", "k/new.csv")
    assert [run(*call, *more).exit_code for more in ([], [], ["--force"])] == [0, 2, 0]


@pytest.mark.parametrize(
    "state", ["damaged", "lost", "unfinished", "locked", "newer", "no sums", "sums disagree"]
)
def test_without_sound_books_and_their_lock_there_is_no_permit(site, state):
    manifest, sums = site.dest / "manifest.jsonl", site.dest / "SHA256SUMS"
    with contextlib.ExitStack() as stack:
        if state == "damaged":
            manifest.write_bytes(manifest.read_bytes().replace(b"1.pdf", b"2.pdf"))
        elif state == "lost":
            manifest.unlink()
        elif state == "unfinished":
            manifest.write_bytes(manifest.read_bytes() + b'{"version": 3, "sou')
        elif state == "newer":
            site.reseal(lambda row: row.update(version=4))
        elif state == "no sums":
            sums.unlink()
            sums.mkdir()
        elif state == "sums disagree":
            sums.write_bytes(sums.read_bytes() + b"0" * 64 + b"  gone.pdf\n")
        else:
            stack.enter_context(contextlib.closing(guard_for(force=False).lock(site.dest)))
        before = names_in(site.dest)
        result = run("convert", "b.mwf", "k/1.hea", "--force")
        assert (result.exit_code, names_in(site.dest)) == (2, before)
    assert ("repair" in result.stderr) == (state in ("damaged", "lost", "sums disagree"))
    assert mfertool.open("k/1.hea").channel(0).stored()[0] == 0


def test_nothing_in_superseded_is_replaced(site):
    site.add({"1.mwf": C})
    site.keep("--resume")
    (header,) = site.dest.glob("superseded/*/1.hea")
    assert run("convert", "b.mwf", header, "--force").exit_code == 2


def test_someone_elses_manifest_protects_nothing(tmp_path):
    save(tmp_path, "manifest.jsonl", '{"their": "x.edf"}\n')
    for source in ("resting-ecg.mwf", "annex-d.mwf"):
        assert run("convert", FIXTURES / source, tmp_path / "x.edf", "--force").exit_code == 0
    assert names_in(tmp_path) == ["manifest.jsonl", "x.edf"]


@pytest.mark.parametrize("restore_name", ["x.restore", "renamed.restore"])
@pytest.mark.parametrize("victim", ["x.edf", "x_beat.edf"])
def test_a_restore_file_protects_all_that_it_needs(tmp_path, restore_name, victim):
    site, original = Site(tmp_path, {"b.mwf": B}), (FIXTURES / "monitor.mwf").read_bytes()
    mfertool.convert(FIXTURES / "monitor.mwf", site.dest / "x.edf", reversible=True)
    (site.dest / "x.restore").rename(site.dest / restore_name)
    assert run("convert", site.source / "b.mwf", site.dest / victim, "--force").exit_code == 0
    assert list(site.restored().values()) == [original]
    assert [path.name for path in site.dest.glob("*.*")] == [victim]


def test_a_restore_file_that_cannot_be_read_gives_no_permit(tmp_path):
    source = save(tmp_path, "b.mwf", B)
    mfertool.convert(FIXTURES / "annex-d.mwf", tmp_path / "x.edf", reversible=True)
    (tmp_path / "x.restore").write_bytes((tmp_path / "x.restore").read_bytes()[:60])
    result = run("convert", source, tmp_path / "x.edf", "--force")
    assert (result.exit_code, "cannot be read" in result.stderr) == (2, True)


@pytest.mark.parametrize(("edit", "kept"), [(b"\r\n", True), (None, False)])
def test_a_changed_piece_is_protected_while_the_original_comes_back(tmp_path, edit, kept):
    site = Site(tmp_path, {"a.mwf": A, "b.mwf": B})
    mfertool.convert(site.source / "a.mwf", site.dest / "x.edf", reversible=True)
    piece = site.dest / "x.edf"
    piece.write_bytes(piece.read_bytes() + edit if edit else b"")
    assert run("convert", site.source / "b.mwf", piece, "--force").exit_code == 0
    assert (site.dest / "superseded").exists() == kept
    assert not kept or list(site.restored().values()) == [A]


def test_a_dest_inside_a_dest_is_refused(tmp_path):
    site = Site(tmp_path, {"y/1.mwf": A})
    site.keep()
    for to in ("wfdb", "wfdb-flac"):
        result = run("convert", site.source / "y", site.dest / "y", "--to", to, "--resume")
        assert (result.exit_code, "another DEST" in result.stderr) == (2, True)
    assert site.restored() == {"y/1.mwf": A}


def test_a_dest_around_a_dest_keeps_out_of_it(tmp_path):
    site = Site(tmp_path, {"y/1.mwf": A})
    run("convert", site.source / "y", site.dest / "y", "--to", "wfdb", "--whole")
    inner = contents(site.dest / "y")
    site.add({"y/1.mwf": B})
    site.keep("--force")
    assert (contents(site.dest / "y"), set(site.restored().values())) == (inner, {A, B})


def test_a_restore_file_is_adopted_along_with_its_outputs(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    mfertool.convert(site.source / "1.mwf", site.dest / "1.hea", reversible=True)
    for to in ("wfdb", "wfdb-flac"):
        assert site.convert("--resume", "--to", to).exit_code == 0
        assert (site.verify(site.source).exit_code, site.restored()) == (0, {"1.mwf": A})
    assert not (site.dest / "superseded").exists()


def test_another_sources_unlisted_result_is_superseded_whole(tmp_path):
    site = Site(tmp_path, {"1.mwf": B})
    mfertool.convert(save(tmp_path, "old.mwf", A), site.dest / "1.hea", reversible=True)
    assert [site.convert(flag).exit_code for flag in ("--resume", "--force")] == [1, 0]
    assert (site.verify("--deep").exit_code, list(site.restored().values())) == (0, [A])


def test_a_stranger_in_the_way_still_comes_back(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    save(site.dest, "1.dat", "whose?")
    site.keep("--force")
    assert (site.verify().exit_code, set(site.restored().values())) == (0, {A, b"whose?"})


def test_an_output_that_is_now_a_source_is_not_moved(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.convert("--to", "mfer")
    site.add({"1.mwf": B})
    before = (site.dest / "1.mwf").read_bytes()
    run("convert", site.source / "1.mwf", site.dest / "1.mwf", site.dest, "--to", "mfer", "--force")
    assert (site.dest / "1.mwf").read_bytes() == before


@pytest.mark.parametrize(
    "call",
    [
        "convert b.mwf k/1.hea --force --reversible",
        "convert b.mwf new/folder/x.edf --pseudonyms key --map who.csv",
        "convert a k --to wfdb --whole --force",
        "convert a k --to wfdb-flac --resume --accept-loss",
        "convert a new/k --to edf --whole",
    ],
)
def test_a_dry_run_changes_nothing(site, call):
    def state():
        return {p: (p.stat().st_mtime_ns, p.stat().st_size) for p in site.folder.rglob("*")}

    site.add({"1.mwf": C, "2.txt": "new"})
    (site.dest / "1.csv").unlink()
    save(site.dest, ".mfertool-0123456789ab/left", "by a killed run")
    before, result = state(), run(*call.split(), "--dry-run")
    assert state() == before
    assert ("superseded/" in result.stderr) == ("new/" not in call)


def test_a_copy_of_dest_is_as_well_guarded(site):
    shutil.copytree(site.dest, "copy")
    assert run("annotations", "b.mwf", "copy/1.csv", "--force").exit_code == 2


def refusal(path, **settings):
    """What the guard of `convert --force` says of a file; None if it may be replaced."""
    try:
        guard_for(force=True, supersedes=True, **settings).check(path)
    except mfertool.UsageError as error:
        return str(error)
    return None


def test_what_the_keeper_says_of_each_state_of_the_books(site):
    manifest, new = site.dest / "manifest.jsonl", save(site.dest, "new.csv", "unlisted")
    sound = manifest.read_bytes()
    assert [refusal(path) for path in (new, site.dest / "1.hea")] == [None, None]
    manifest.write_bytes(sound.replace(b"1.pdf", b"2.pdf"))
    assert "is damaged" in refusal(new)
    site.reseal(lambda row: None)
    manifest.write_bytes(sound + b'{"version": 3, "sou')
    assert (refusal(new), "has not ended" in refusal(site.dest / "1.hea")) == (None, True)


def test_a_stored_copy_stays_protected_when_its_source_fails(site):
    def fail(row):
        if row["origin"] == "1.pdf":
            row.update(earlier=dict(row), stored=False, status="failed", outputs=[])

    site.reseal(fail)
    assert "may be the only copy" in refusal(site.dest / "1.pdf")


def test_a_file_that_two_dests_list_is_never_replaced(tmp_path):
    """As 0.2.0 left it, when it was run into a folder of its own DEST."""
    site, inner = Site(tmp_path, {"y/1.mwf": A}), Site(tmp_path / "inner", {"1.mwf": A})
    for each in (site, inner):
        each.convert()
    shutil.copytree(inner.dest, site.dest / "y", dirs_exist_ok=True)
    assert "may be the only copy" in refusal(site.dest / "y/1.hea")
    assert run("convert", inner.source, site.dest / "y", "--to", "wfdb", "-f").exit_code == 2


def test_an_unlisted_file_in_superseded_and_a_foreign_manifest_may_be_replaced(site):
    site.add({"1.mwf": C})
    site.keep("--resume")
    (header,) = site.dest.glob("superseded/*/1.hea")
    assert refusal(save(header.parent, "new.csv", "x")) is None
    assert refusal(save(site.folder, "theirs/manifest.jsonl", '{"their": 1}\n')) is None


def test_a_further_file_is_checked_before_it_is_put_in_place(site):
    save(site.folder, "x.dat", "someone's")
    assert run("convert", "b.mwf", "x.hea").exit_code == 2
    assert (site.folder / "x.dat").read_text() == "someone's"


def test_a_replacement_of_two_rows_outputs_supersedes_both(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.convert("--to", "edf", "--reversible")
    site.convert("--to", "wfdb", "--resume")
    other = save(tmp_path, "b.mwf", B)
    assert run("convert", other, site.dest / "1.hea", "--reversible", "--force").exit_code == 0
    assert (site.verify("--deep").exit_code, len(list(site.dest.glob("superseded/*")))) == (0, 2)
    assert sorted(site.restored().values()) == [A, B]
    assert [bool(row["outputs"]) for row in site.rows()].count(True) == 1


def test_an_output_that_cannot_be_read_is_not_replaced(site, monkeypatch):
    monkeypatch.setattr(look, "state_of", lambda path, wanted: State.UNREADABLE)
    before, result = contents(site.dest), run("convert", "b.mwf", "k/1.hea", "-f")
    assert (result.exit_code, contents(site.dest)) == (2, before)
    assert State.UNREADABLE.value in result.stderr


def test_the_same_source_again_leaves_no_spare_beside_a_lone_result(tmp_path):
    source = save(tmp_path, "a.mwf", A)
    for to in ("wfdb", "wfdb-flac"):
        mfertool.convert(source, tmp_path / "k/x", to=to, reversible=True, force=True)
    assert sorted(path.name for path in (tmp_path / "k").iterdir()) == [
        "x.dat",
        "x.hea",
        "x.restore",
    ]


def test_a_replacement_in_a_subfolder_keeps_what_the_row_knew(tmp_path):
    site = Site(tmp_path, {"y/a b.mwf": A})
    os.utime(site.source / "y/a b.mwf", (1e9, 1e9))
    site.keep()
    call = ("convert", save(tmp_path, "c.mwf", A), site.dest / "y/a_b", "--reversible", "--force")
    assert run(*call, "--to", "wfdb-flac").exit_code == 0
    assert run("restore", site.dest, tmp_path / "back").exit_code == site.verify().exit_code == 0
    assert (tmp_path / "back/y/a b.mwf").stat().st_mtime == 1e9
    save(tmp_path, "c.mwf", B)
    assert "go to superseded/y/a_b." in run(*call).stderr
    assert (site.verify().exit_code, site.restored()["y/c.mwf"]) == (0, B)


def test_a_replaced_output_leaves_an_anonymous_dest_anonymous(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.convert("--anonymize")
    run("convert", save(tmp_path, "b.mwf", B), site.dest / "1.hea", "--anonymize", "--force")
    assert site.convert("--anonymize", "--resume").exit_code == 0


def test_an_original_that_is_a_restore_file_is_not_taken_for_a_result(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    mfertool.convert(save(tmp_path, "b.mwf", B), tmp_path / "x.edf", reversible=True)
    (tmp_path / "x.restore").rename(site.source / "theirs")
    site.keep()
    assert run("restore", site.dest / "theirs", site.dest / "1.restore", "--force").exit_code == 0
    assert (site.verify().exit_code, A in site.restore()[1].values()) == (0, True)


@pytest.mark.parametrize("repaired", [False, True])
def test_outputs_that_another_row_lists_stay_when_a_restore_file_goes(tmp_path, repaired):
    """A plain run's row, and a restore file that has come beside its outputs since."""
    site = Site(tmp_path, {"1.mwf": A})
    site.convert()
    mfertool.convert(site.source / "1.mwf", tmp_path / "1.hea", reversible=True)
    shutil.copyfile(tmp_path / "1.restore", site.dest / "1.restore")
    if repaired:
        run("repair", site.dest)
    other = save(tmp_path, "b.mwf", B)
    assert run("convert", other, site.dest / "1.edf", "--reversible", "--force").exit_code == 0
    assert mfertool.compare(site.source / "1.mwf", site.dest / "1.hea").equal
    assert sorted(site.restored().values()) == [A, B]


def test_a_link_to_nothing_in_the_way_is_named_and_force_is_not_advised(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    site.add({"2.pdf": b"report"})
    link(site.dest / "2.pdf", "nowhere")
    result = site.convert("--whole", "--force")
    assert (result.exit_code, "no regular file. Move it away" in result.stderr) == (1, True)


def test_replacing_a_result_that_has_lost_a_file_does_not_hide_the_loss(site):
    (site.dest / "1.dat").unlink()
    assert run("convert", "b.mwf", "k/1.hea", "--force").exit_code == 0
    assert site.verify().exit_code == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_without_hard_links_a_kept_copy_is_synced(site, monkeypatch):
    def refuse(self, source, target):
        raise OSError("no hard links")

    synced = []
    monkeypatch.setattr(System, "link", refuse)
    monkeypatch.setattr(
        System, "sync", lambda _, fd: synced.append(os.readlink(f"/proc/self/fd/{fd}"))
    )
    assert run("convert", "b.mwf", "k/1.hea", "--force").exit_code == 0
    assert any(name.endswith("kept~/1.dat") for name in synced)
