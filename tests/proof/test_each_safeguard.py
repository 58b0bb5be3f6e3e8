"""Safeguards that a sound run does not need: only a test of their own shows them at work."""

import os
import random
import sys
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import mfertool
from mfertool.archive import messages
from mfertool.base.findings import Effect, Findings
from mfertool.disk.system import System
from mfertool.proof import old_recipes, verification
from mfertool.proof.restore_file import RestoreFile
from mfertool.reports.validation import all_rules
from tests.archive.site import A, B, Site, link
from tests.helpers import channel, recording, run, save, tlv

pytestmark = pytest.mark.usefixtures("no_processes")


@pytest.fixture
def calls(monkeypatch):
    """Each sync and move, with the name of what it is for."""
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    made, move = [], System.move

    def sync(self, descriptor):
        made.append(("sync", os.path.basename(os.readlink(f"/proc/self/fd/{descriptor}"))))

    def noted_move(self, source, target):
        made.append(("move", target.name))
        move(self, source, target)

    monkeypatch.setattr(System, "sync", sync)
    monkeypatch.setattr(System, "move", noted_move)
    return made


def test_each_output_is_synced_before_it_appears(tmp_path, calls):
    mfertool.convert(save(tmp_path, "1.mwf", A), tmp_path / "x.hea", reversible=True)
    for name in ("x.hea", "x.dat", "x.restore"):
        assert calls.index(("sync", name)) < calls.index(("move", name))


def test_a_spare_goes_only_once_the_new_row_is_on_the_disk(tmp_path, calls):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    calls.clear()
    site.keep("--force", "--to", "wfdb-flac")
    assert calls[calls.index(("move", "spare~")) - 1] == ("sync", "manifest.jsonl")


def test_deep_rebuilds_each_original(tmp_path, monkeypatch):
    site = Site(tmp_path, {"1.mwf": A})
    site.keep()
    monkeypatch.setattr(RestoreFile, "rebuild", lambda self, progress: [[B]])
    assert (site.verify().exit_code, site.verify("--deep").exit_code) == (0, 1)


def test_a_difference_of_many_blocks_comes_back_and_one_cut_short_does_not(tmp_path):
    original = A + tlv(0xC1, random.Random(1).randbytes(200_000))
    mfertool.convert(save(tmp_path, "1.mwf", original), tmp_path / "x.edf", reversible=True)
    restore = tmp_path / "x.restore"
    assert restore.stat().st_size > 200_000
    mfertool.restore(restore, tmp_path / "back.mwf")
    assert (tmp_path / "back.mwf").read_bytes() == original
    restore.write_bytes(restore.read_bytes()[:100_000])
    assert run("restore", restore, tmp_path / "again.mwf").exit_code == 1


def test_a_row_with_a_broken_seal_is_kept_if_its_files_bear_it_out(tmp_path):
    site = Site(tmp_path, {"1.pdf": b"report", "1.mwf": A})
    os.utime(site.source / "1.pdf", (10**9, 10**9))
    site.keep()
    manifest = site.dest / "manifest.jsonl"
    manifest.write_bytes(manifest.read_bytes().replace(b'"time": "2', b'"time": "1'))
    run("repair", site.dest)
    run("restore", site.dest, tmp_path / "back")
    assert (tmp_path / "back/1.pdf").stat().st_mtime == 10**9


def test_floats_on_one_side_are_compared_exactly():
    whole = recording(channel("I", [1, 2], np.int16))
    assert mfertool.compare(whole, recording(channel("I", [1, 2 + 1e-4], np.float64))).differences


def test_parts_without_a_partner_are_named():
    one = recording(channel("I", [1, 2], np.int16))
    said = [str(mfertool.compare(a, one).messages) for a in (one, one.changed(parts=(one,)))]
    assert ["without a partner" in text for text in said] == [False, True]


def test_a_warning_that_only_the_output_gets_fails_its_verification():
    rule = next(r for r in all_rules() if r.severity == "warning" and r.effect is not Effect.SILENT)
    (findings := Findings()).add(rule, 0, "odd")
    with pytest.raises(verification.ObjectionError):
        verification._check_findings(findings, recording(channel("I", [1], np.int16)))


@pytest.mark.parametrize(("kind", "expected"), [("f", [1.25, -7]), ("i", [1, -7])])
def test_an_old_recipe_rounds_integers_alone(kind, expected):
    track = recording(channel("I", [1.25, np.nan], np.float64)).channels[0]
    block = SimpleNamespace(dtype=np.dtype(f"{kind}4"))
    values = old_recipes._values(track, 0, (Fraction(1), Fraction(0)), -7, block, 0, 2)
    assert values.tolist() == expected


def test_a_link_out_of_the_source_is_told_of(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    (tmp_path / "elsewhere").mkdir()
    link(site.source / "more", "../elsewhere")
    assert "link-out-of-source" in site.keep().stdout


def test_pseudonyms_do_not_go_among_files_that_no_manifest_lists(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.add({"names.txt": "patients"}, site.dest)
    result = site.convert("--pseudonyms", save(tmp_path, "key", bytes(32)))
    assert (result.exit_code, "other files" in result.stderr) == (2, True)


def test_restore_names_a_source_that_was_not_kept(tmp_path):
    site = Site(tmp_path, {"1.mwf": A, "1.pdf": b"report"})
    site.convert("--reversible")
    assert "was not kept" in site.restore()[0].output


def test_identified_outputs_beside_anonymous_ones_are_told_of(tmp_path):
    site = Site(tmp_path, {"1.mwf": A})
    site.convert("--anonymize")
    assert messages.NOW_IDENTIFIED.code in site.convert("--force").stdout
