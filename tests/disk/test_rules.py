"""The rules of disk/ one by one, and what Wine cannot show as pure functions."""

import contextlib
import errno
import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest

import mfertool
from mfertool import UsageError
from mfertool.archive import guard_for
from mfertool.disk import names, paths, system
from mfertool.disk.guard import check_name, identical
from mfertool.disk.locks import Lock
from mfertool.disk.privacy import Privacy
from mfertool.disk.scratch import Scratch, sweep
from mfertool.disk.staging import Staging
from mfertool.disk.streams import is_closed_pipe
from mfertool.disk.system import DRY, REAL, DrySystem, System
from tests.archive.site import A, B, Site, link
from tests.disk.breaking import CALLS
from tests.helpers import contents, names_in, run, save

pytestmark = pytest.mark.usefixtures("no_processes")


def refuse(number):
    def call(*arguments, **keywords):
        raise OSError(number, os.strerror(number))

    return call


@pytest.fixture(params=["links", "no links"])
def links(request, monkeypatch):
    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))


def test_write_sync_close_check_rename(tmp_path, monkeypatch):
    from mfertool.proof import verification

    calls, descriptors, source = [], {}, save(tmp_path, "a.mwf", A)

    def watch(owner, name):
        def watched(*arguments, **keywords):
            result = call(*arguments, **keywords)
            if name == "create":
                descriptors[result] = arguments[1].name
            on = descriptors.get(arguments[1]) if name in ("write", "sync") else None
            calls.append((name, on or getattr(arguments[-1], "name", None)))
            return result

        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, watched)

    for name in ("create", "write", "sync", "move", "sync_folder"):
        watch(System, name)
    watch(verification, "_read_ourselves")
    mfertool.convert(source, tmp_path / "k/x.hea", verify=True)
    assert list(dict.fromkeys(call for call in calls if call[0] != "create")) == [
        *(("write", "x.dat"), ("write", "x.hea"), ("sync", "x.dat"), ("sync", "x.hea")),
        *(("_read_ourselves", None), ("move", "x.dat"), ("move", "x.hea"), ("sync_folder", "k")),
    ]


def test_a_dry_system_has_no_call_of_the_real_one():
    assert [n for n in CALLS if getattr(DrySystem, n) is getattr(System, n)] == ["write"]


def test_putting_a_file_in_place_replaces_nothing(tmp_path, links):
    with Staging(tmp_path, REAL) as staging:
        for name in ("x.dat", "x.hea"):
            with staging.create(name) as file:
                file.write(b"ours")
        save(tmp_path, "x.hea", "came meanwhile")
        with pytest.raises(UsageError, match="already exists"):
            staging.commit("x.hea")
    assert contents(tmp_path) == {"x.hea": b"came meanwhile"}


def test_a_permit_needs_a_twin_or_force_and_is_never_for_a_source(tmp_path):
    file, other = save(tmp_path, "x", "x"), save(tmp_path, "y", "y")
    careful, forced = guard_for(force=False), guard_for(force=True)
    with Staging(tmp_path, REAL) as staging:
        kept = careful.keep([file], tmp_path / "home", staging, Privacy(), lambda home: None)
        again = careful.keep([file], tmp_path / "home", staging, Privacy(), lambda home: None)
        assert careful.keep([other], tmp_path / "home", staging, Privacy(), print) is None
        careful.drop_spare(again, staging.root)
        assert (kept.fresh, again.fresh, names_in(tmp_path / "home")) == (True, False, ["x"])
    assert careful.permit([file, file], [kept]).paths == [file]
    assert forced.permit([other], []).paths == [other]
    for guard, path, why in (
        (careful, other, "already exists"),
        (forced.reading(file), file, "is the source"),
        (forced, tmp_path / "home", "not a regular file"),
    ):
        with pytest.raises(UsageError, match=why):
            guard.permit([path], [kept])


def test_force_alone_gives_no_permit_for_a_protected_file(tmp_path):
    mfertool.convert(save(tmp_path, "a.mwf", A), tmp_path / "x.edf", reversible=True)
    with pytest.raises(UsageError, match="needed to restore a"):
        guard_for(force=True).permit([tmp_path / "x.edf"], [])


def test_a_link_is_no_twin(tmp_path):
    file = save(tmp_path, "x", "x")
    (tmp_path / "home").mkdir()
    link(tmp_path / "home/x", file)
    with Staging(tmp_path, REAL) as staging:
        assert not guard_for(force=True).keep([file], tmp_path / "home", staging, Privacy(), print)


def test_identical_files(tmp_path):
    big = bytes(1 << 20)
    a, b, c, d = (
        save(tmp_path, n, big + t) for n, t in zip("abcd", (b"x", b"x", b"y", b""), strict=True)
    )
    others = (b, c, d, tmp_path, tmp_path / "gone")
    assert [identical(a, other) for other in others] == [True] + [False] * 4
    assert not any(identical(other, a) for other in others[1:])


@pytest.mark.parametrize("command", ["folder", "single"])
def test_superseding_read_only_outputs_on_any_disk(tmp_path, links, command):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    for path in site.dest.glob("1.*"):
        path.chmod(stat.S_IREAD)
    site.add({"1.mwf": B})
    if command == "folder":
        site.keep("--resume")
    else:
        mfertool.convert(site.source / "1.mwf", site.dest / "1", reversible=True, force=True)
    assert (set(site.restored().values()), site.verify().exit_code) == ({A, B}, 0)


def test_a_copy_that_differs_keeps_nothing_safe(tmp_path, monkeypatch):
    site, write = Site(tmp_path, {"1.pdf": "report"}), System.write
    site.keep()
    site.add({"1.pdf": "second"})
    monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    monkeypatch.setattr(
        System, "write", lambda s, d, b: write(s, d, bytes(b).replace(b"rep", b"REP"))
    )
    assert site.convert("--whole", "--resume").exit_code == 1
    assert (site.dest / "1.pdf").read_text() == "report"


def test_a_restored_file_is_checked_as_it_lies_on_the_disk(tmp_path, monkeypatch):
    site, write = Site(tmp_path, {"1.pdf": "report"}), System.write
    site.keep()
    monkeypatch.setattr(System, "write", lambda s, d, b: write(s, d, bytes(b).upper()))
    result, files = site.restore()
    assert (result.exit_code, files) == (1, {})


def test_a_disk_without_locks(tmp_path, monkeypatch):
    site = Site(tmp_path, {"1.mwf": A})
    monkeypatch.setattr(System, "lock", refuse(errno.ENOLCK))
    result = site.convert("--whole")
    assert (result.exit_code, "without locks" in result.stderr, site.dest.exists()) == (
        2,
        True,
        False,
    )
    assert run("convert", site.source / "1.mwf", site.dest / "x.edf").exit_code == 0
    assert os.listdir(site.dest) == ["x.edf"]


def test_one_holder_at_a_time_and_a_sweep_spares_the_living(tmp_path):
    save(tmp_path, ".mfertool-0123456789ab/deep/patient", "left").chmod(stat.S_IREAD)
    save(tmp_path, ".mfertool-notes", "someone's")
    lock = Lock(tmp_path, REAL)
    with Scratch(tmp_path, REAL) as live:
        with pytest.raises(BlockingIOError):
            Lock(tmp_path, REAL)
        sweep(tmp_path, DRY)
        assert len(os.listdir(tmp_path)) == 4
        sweep(tmp_path, REAL)
        assert set(os.listdir(tmp_path)) == {live.path.name, ".mfertool-lock", ".mfertool-notes"}
    lock.close()
    save(tmp_path, ".mfertool-lock", "")
    sweep(tmp_path, REAL)
    assert os.listdir(tmp_path) == [".mfertool-notes"]


def test_nothing_is_written_through_a_scratch_folder_that_has_gone(tmp_path):
    scratch = Scratch(tmp_path, REAL)
    with Staging(tmp_path / "new", REAL, scratch=scratch.path) as staging:
        with staging.create("x") as file:
            file.write(b"x")
        scratch.close()
        with pytest.raises(UsageError):
            staging.commit("x")
    with pytest.raises(UsageError), Staging(tmp_path, REAL, scratch=scratch.path):
        pass
    sweep(tmp_path, REAL)  # on Windows the open file has kept the folder there
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("検査 1.mwf", "検査 1.mwf"),
        ("09:30?.mwf", "09_30_.mwf"),
        ('a<>"|*\\\n.txt', "a_______.txt"),
        ("notes.", "notes_"),
        ("notes ", "notes_"),
        ("aux.edf", "_aux.edf"),
        ("COM1", "_COM1"),
        ("NUL .tar.gz", "_NUL .tar.gz"),
        ("console.edf", "console.edf"),
        ("\udc8c\udc9f.mwf", f"_{names.short_hash(chr(0xDC8C) + chr(0xDC9F) + '.mwf')}.mwf"),
        ("x" * 255, "x" * 255),
        ("あ" * 90 + ".pdf", "あ" * 45 + f"_{names.short_hash('あ' * 90 + '.pdf')}.pdf"),
    ],
    ids=ascii,
)
def test_names_that_every_disk_holds(name, expected):
    assert (names.portable(name), names.is_portable(expected)) == (expected, True)


@pytest.mark.parametrize("name", ["t12:30.edf", "NUL.edf", "x.edf."])
def test_no_output_is_a_stream_or_a_device_on_windows(name):
    check_name(Path("folder", name), windows=False)
    with pytest.raises(UsageError, match="hidden stream"):
        check_name(Path("folder", name), windows=True)


@pytest.mark.parametrize("name", ["", "/x", "a//b", "../x", "a/./b", "a/..", "a\0", 7])
def test_a_recorded_name_stays_inside(name):
    assert (names.is_inside(name), names.is_inside("a:b/c\\..d")) == (False, True)


def test_long_paths():
    tail = "\\d" * 130
    assert names.long_form("C:\\short", "short") == "short"
    for path, long in (("C:", "\\\\?\\C:"), ("\\\\server\\share", "\\\\?\\UNC\\server\\share")):
        assert names.long_form(path + tail, "given") == long + tail
        assert names.long_form(long + tail, long + tail) == long + tail
        assert names.plain_form(long + tail) == path + tail


def test_a_deep_tree_goes_there_and_back(tmp_path):
    name = "/".join(["a folder with a long name"] * 10) + "/1.mwf"
    site = Site(tmp_path, {name: A})
    site.keep("--to", "mfer")
    site.add({name: B})
    site.keep("--to", "mfer", "--resume")
    assert (site.verify(site.source).exit_code, set(site.restored().values())) == (0, {A, B})


def test_a_blocked_rename_is_tried_again_for_a_while():
    def blocked(times):
        outcomes, slept = [PermissionError()] * times + [None], []

        def call():
            if error := outcomes.pop(0):
                raise error

        system.retried(call, (1, 2), slept.append)
        return slept

    assert [blocked(times) for times in range(3)] == [[], [1], [1, 2]]
    with pytest.raises(PermissionError):
        blocked(3)
    with pytest.raises(FileNotFoundError):
        system.retried(refuse(errno.ENOENT), (1,), pytest.fail)


def test_macos_empties_the_drives_cache(monkeypatch):
    calls = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda *arguments: calls.append(arguments))
    monkeypatch.setitem(system.sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(os, "fsync", calls.append)
    REAL.sync(7)
    fcntl.fcntl = refuse(errno.ENOTSUP)
    REAL.sync(8)
    assert calls == [(7, 51), 8]


def test_a_junction_is_a_link(tmp_path, monkeypatch):
    assert not paths.is_link(tmp_path)
    junction = SimpleNamespace(st_mode=stat.S_IFDIR, st_reparse_tag=0xA0000003)
    monkeypatch.setattr(os, "lstat", lambda path: junction)
    assert paths.is_link(tmp_path)


def test_a_closed_pipe_on_windows():
    invalid, of_a_file = OSError(errno.EINVAL, ""), OSError(errno.EINVAL, "", "x?.edf")
    assert [is_closed_pipe(e, windows=True) for e in (invalid, of_a_file)] == [True, False]
    assert [is_closed_pipe(e, windows=False) for e in (invalid, BrokenPipeError())] == [False, True]


def test_two_paths_are_one_by_any_evidence(tmp_path):
    file, other = save(tmp_path, "a/x", "x"), save(tmp_path, "b/x", "x")
    os.link(file, tmp_path / "hard")
    assert paths.same(file, tmp_path / "hard") and paths.same(file, tmp_path / "b/../a/x")
    assert not (paths.same(file, other) or paths.same(tmp_path / "gone", tmp_path / "gone"))
    assert paths.lies_in(tmp_path / "a/new/file", tmp_path / "a")
    assert not paths.lies_in(tmp_path / "a2/x", tmp_path / "a")
    case_blind = (tmp_path / "A").exists()
    save(tmp_path, "a/X", "x")
    assert paths.same(file, tmp_path / "a/X") == case_blind


def test_a_group_that_is_not_the_sources_gets_what_others_get():
    made = SimpleNamespace(st_mode=stat.S_IFREG | 0o640, st_gid=5)
    assert [Privacy(0o640, gid).correction(made) for gid in (5, 6, -1)] == [None, 0o600, 0o600]
    assert Privacy(0o644, 6).correction(made) is None
    assert Privacy(0o640, 5).and_also(Privacy(0o644, 6)) == Privacy(0o640, -1)


def test_a_twin_and_the_books_are_durable_before_anything_rests_on_them(tmp_path, monkeypatch):
    site, calls = Site(tmp_path, {"1.pdf": "first"}), []
    site.keep()
    site.add({"1.pdf": "second"})
    for name in ("move", "replace", "sync_folder"):
        real = getattr(System, name)

        def watched(system, *arguments, name=name, call=real):
            calls.append(f"{name} {arguments[-1].name.partition('.pdf')[0]}")
            return call(system, *arguments)

        monkeypatch.setattr(System, name, watched)
    site.keep("--resume")
    kept = calls[calls.index("sync_folder kept~") :][:6]
    assert kept[1:] == [
        "move 1",
        "sync_folder superseded",
        "sync_folder k",
        "replace 1",
        "sync_folder k",
    ]
    assert calls[-4:] == [
        "replace SHA256SUMS",
        "sync_folder k",
        "replace manifest.jsonl",
        "sync_folder k",
    ]


def test_the_guard_words_each_failure_of_the_disk_and_leaves_no_draft(tmp_path, monkeypatch):
    file, guard = save(tmp_path, "x", "x"), guard_for(force=False)
    with Staging(tmp_path, REAL) as staging, contextlib.closing(guard.lock(tmp_path)) as lock:
        spare = guard.keep([file], tmp_path / "home", staging, Privacy(), lambda home: None)
        guard.drop_spare(spare, staging.root)
        monkeypatch.setattr(System, "move", refuse(errno.EIO))
        monkeypatch.setattr(System, "open_or_create", refuse(errno.EROFS))
        for call in (
            lambda: guard.keep([file], tmp_path / "home", staging, Privacy(), lambda home: None),
            lambda: guard.replace_books(staging, lock),
            lambda: guard.lock(tmp_path),
        ):
            with pytest.raises(UsageError, match="cannot write"):
                call()
        assert not list(staging.root.glob("*~"))


def test_the_guard_checks_before_any_work(tmp_path, monkeypatch):
    file, guard = save(tmp_path, "x", "x"), guard_for(force=True)
    with pytest.raises(UsageError, match="is the source"), guard.reading(file).writing(file):
        pytest.fail("the work began")
    monkeypatch.setitem(check_name.__kwdefaults__, "windows", True)
    guard.check(tmp_path / "fine.edf")
    with pytest.raises(UsageError, match="hidden stream"):
        guard.check(tmp_path / "NUL.edf")
