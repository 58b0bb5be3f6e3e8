"""What holds for the reader of every format in the table, whether or not it is written."""

import contextlib

import numpy as np
import pytest

import mfertool
from mfertool.base.findings import Findings
from mfertool.codec.reading import ReadOptions
from mfertool.formats.sources import dump_source, identify
from mfertool.formats.table import FORMATS, TARGETS
from tests.formats.samples import SOUND
from tests.helpers import FIXTURES, save

WRITTEN = {target.output.family: target for target in reversed(TARGETS.values())}
CASES = {
    **{family: (target.format, None) for family, target in WRITTEN.items()},
    **{name: (each, data) for each, files in SOUND.items() for name, data in files.items()},
}


@pytest.fixture(params=CASES)
def sample(request, tmp_path):
    """A format, and a sound file of it."""
    each, data = CASES[request.param]
    if data is not None:
        return each, save(tmp_path, request.param, data)
    target = WRITTEN[request.param]
    path = tmp_path / f"x{target.output.suffix}"
    mfertool.convert(FIXTURES / "annex-d.mwf", path, to=target.name)
    return each, path


def test_no_format_is_without_a_sample():
    assert {each for each, _ in CASES.values()} == set(FORMATS)


def test_a_file_is_known_by_its_content(sample):
    each, path = sample
    source = identify(path)
    assert (source.format, mfertool.open(path).format) == (each, source.family)
    assert identify(path.rename(path.with_suffix(".unknown"))).format is each


def test_a_sound_file_is_valid_and_has_a_dump(sample):
    path, findings = sample[1], Findings()
    assert mfertool.validate(path).valid
    assert list(dump_source(identify(path), ReadOptions(), findings, 2))
    assert findings.blocked is None


def test_any_range_reads_as_the_whole_does(sample):
    for track in mfertool.open(sample[1]).channels:
        whole, middle = track.physical(), track.length // 2
        for start, stop in ((0, 1), (middle, middle + 3), (track.length - 1, track.length + 9)):
            np.testing.assert_array_equal(track.physical(start, stop), whole[start:stop])


def test_it_converts_without_loss_and_is_restored(sample, tmp_path):
    path, out = sample[1], tmp_path / "out" / "y.mwf"
    assert mfertool.convert(path, out, verify=True, reversible=True).lossless
    mfertool.restore(out, tmp_path / "back" / path.name)
    assert (tmp_path / "back" / path.name).read_bytes() == path.read_bytes()


def test_a_file_that_is_cut_short_ends_in_a_result_or_one_of_our_errors(sample):
    each, path = sample
    data, known = path.read_bytes(), {rule.code for rule in each.codec.rules}
    for size in range(0, len(data), len(data) // 7 + 1):
        path.write_bytes(data[:size])
        found = {finding.code for finding in mfertool.validate(path).findings}
        assert found <= known | {"not-a-recording", "unreadable", "past-limit"}
        with contextlib.suppress(mfertool.DataError):
            for track in mfertool.open(path, salvage=True).channels:
                track.physical()


def test_a_file_that_is_no_recording_is_told_every_format(tmp_path):
    (finding,) = mfertool.validate(save(tmp_path, "x", b"%PDF-1.4\n")).findings
    assert all(kind in finding.message for each in FORMATS for kind in each.called or [each.name])
