"""Exact fitting, judged by what wfdb reads."""

import re

import numpy as np
import pytest
import wfdb

import mfertool
from tests.helpers import NAN, assert_values, channel, names_in, recording


def fitted(folder, made, to, **options):
    result = mfertool.write(recording(made), folder / "w", to=to, verify=True, **options)
    return wfdb.rdrecord(folder / "w"), result


@pytest.mark.parametrize(
    ("values", "to", "number", "gain"),
    [
        pytest.param([-511, 511], "wfdb-310", "310", 1, id="as it is"),
        pytest.param([-512, 510], "wfdb-310", "310", 1, id="off the missing value"),
        pytest.param([5000, 6022], "wfdb-310", "310", 1, id="shifted"),
        pytest.param([-2000, 4, 2000], "wfdb-310", "310", 0.25, id="common factor"),
        pytest.param([-32768, 1, 32767], "wfdb", "24", 1, id="widened"),
        pytest.param([-(2**24), 1, 2**24], "wfdb", "32", 1, id="widened twice"),
        pytest.param([-32768, 1, 32767], "wfdb-flac", "524", 1, id="widened FLAC"),
        pytest.param([2**32 - 1, 2**32 - 2], "wfdb", "32", 1, id="baseline of 32 bits"),
        pytest.param([0.25, -3.5, NAN], "wfdb-310", "310", 4, id="floats"),
        pytest.param([0, 1000, 500], "wfdb-8", "8", 0.002, id="differences"),
    ],
)
def test_the_exact_ways(values, to, number, gain, tmp_path):
    found, result = fitted(tmp_path, channel("A", values, unit="mV"), to)
    assert (found.fmt, found.adc_gain, result.lossless) == ([number], [gain], True)
    assert_values(found.p_signal[:, 0], values)


def test_a_refusal_names_the_channel_both_ranges_and_the_ways_out(tmp_path):
    # All odd: halving them would put zero between two steps.
    with pytest.raises(
        mfertool.RefusedError, match=r"V4 .* -601 to 601 .* -511 to 511 .*--to wfdb.*--lossy"
    ):
        fitted(tmp_path, channel("V4", [-601, 1, 3, 601]), "wfdb-310")
    assert not names_in(tmp_path)


@pytest.mark.parametrize("values", [np.arange(-3000, 9000, 7), np.sin(np.arange(500)) * 1e-3 + 0.1])
def test_lossy_takes_the_finest_step_and_reports_the_largest_error(values, tmp_path):
    found, result = fitted(tmp_path, channel("A", values, unit="mV"), "wfdb-310", lossy=True)
    error = np.abs(found.p_signal[:, 0] - values).max()
    assert not result.lossless
    assert float(re.search(r"largest error (\S+) mV", result.notes[0])[1]) == pytest.approx(
        error, rel=1e-5
    )
    assert error <= 1.005 * np.ptp(values) / 1022 / 2


@pytest.mark.parametrize("values", [[0, 1, 5000], [0, 4096]])
def test_status_bits_are_never_rescaled(values, tmp_path):
    with pytest.raises(mfertool.RefusedError, match="never rescaled"):
        fitted(tmp_path, channel("Status", values, unit="", status=True), "wfdb-310", lossy=True)


def test_format_8_refuses_steep_and_missing_samples(tmp_path):
    with pytest.raises(mfertool.RefusedError, match="changes by 128 steps"):
        fitted(tmp_path, channel("A", [0, 1, 129]), "wfdb-8")
    with pytest.raises(mfertool.RefusedError, match="cannot mark any"):
        fitted(tmp_path, channel("A", [0, 9], missing=9), "wfdb-8", lossy=True)


def test_infinity_is_refused_or_reported(tmp_path):
    with pytest.raises(mfertool.RefusedError, match="infinite"):
        fitted(tmp_path, channel("A", [1.0, np.inf]), "wfdb")
    result = mfertool.write(recording(channel("A", [1.0, np.inf])), tmp_path / "w", lossy=True)
    assert (result.lossless, "infinite values were written as missing" in result.notes[0]) == (
        False,
        True,
    )


def test_a_misfit_in_the_last_chunk_starts_the_file_again(tmp_path):
    values = np.zeros(2_000_000, "i2")
    values[-1] = 3001
    found, _ = fitted(tmp_path, channel("A", values, unit="mV"), "wfdb-212")
    assert_values(found.p_signal[:, 0], values)
