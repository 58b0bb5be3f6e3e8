import re
from xml.etree import ElementTree

import numpy as np
import pytest

import mfertool
from mfertool.plot.layouts import LAYOUT_NAMES
from mfertool.plot.traces import traces
from tests.helpers import FIXTURES, NAN, channel, recording, run

POINTS_PER_MM = 72 / 25.4


def drawn(path):
    """The points of each lead's last trace, in millimetres from the top left."""
    found = {}
    for group in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}g"):
        if group.get("id", "").startswith("lead-"):
            numbers = re.findall(r"-?[\d.]+", group[0].get("d"))
            found[group.get("id")[5:]] = np.array(numbers, float).reshape(-1, 2) / POINTS_PER_MM
    return found


def test_the_page_is_a4_at_25_mm_per_second_and_10_mm_per_millivolt(tmp_path):
    pulse = np.repeat([0, 1000], 500)
    mfertool.save_plot(
        recording(channel("I", pulse), channel("II", pulse)), tmp_path / "x.svg", layout="cabrera"
    )
    root, leads = ElementTree.parse(tmp_path / "x.svg").getroot(), drawn(tmp_path / "x.svg")
    assert [round(float(root.get(side)[:-2]) / POINTS_PER_MM) for side in ("width", "height")] == [
        297,
        210,
    ]
    np.testing.assert_allclose(leads["I"][600] - leads["I"][200], [100, -10], atol=1e-3)
    np.testing.assert_allclose(leads["-aVR"][600] - leads["-aVR"][200], [100, -10], atol=1e-3)
    assert sorted(leads, key=lambda name: leads[name][0, 1]) == [
        "aVL",
        "I",
        "-aVR",
        "II",
        "aVF",
        "III",
    ]


def test_three_by_four_with_a_rhythm_strip(tmp_path):
    assert run("plot", FIXTURES / "resting-ecg.mwf", tmp_path / "x.svg").exit_code == 0
    leads = drawn(tmp_path / "x.svg")
    assert [round(leads[name][0, 0], 1) for name in ("I", "aVR", "V1", "V4")] == [
        25,
        87.5,
        150,
        212.5,
    ]
    assert (len(leads), round(np.ptp(leads["II"][:, 0]))) == (12, 250)


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_every_layout_in_every_format(layout, suffix, magic, tmp_path):
    run("plot", FIXTURES / "monitor.mwf", tmp_path / f"x.{suffix}", "--layout", layout)
    assert (tmp_path / f"x.{suffix}").read_bytes().startswith(magic)


def test_an_envelope_keeps_a_single_spike_and_shows_a_gap():
    values = np.zeros(3_000_000)
    values[1_234_567], values[2_000_000:2_500_000] = 9, NAN
    (trace,) = traces(recording(channel("A", values)).channels, 0, 30000)
    assert len(trace.times) == 2000
    assert trace.times[np.nanargmax(trace.high)] == pytest.approx(12345.67, abs=8)
    assert np.isnan(trace.low).sum() == pytest.approx(333, abs=1)


def test_text_from_a_file_is_no_markup(tmp_path):
    mfertool.save_plot(recording(channel(r"$\x$ <a>-->", [1, 2])), tmp_path / "x.svg")
    assert ElementTree.parse(tmp_path / "x.svg").getroot().tag.endswith("svg")


def test_bad_calls(tmp_path):
    assert run("plot", FIXTURES / "record", tmp_path / "x.gif").exit_code == 2
    assert (
        run(
            "plot", FIXTURES / "record", tmp_path / "x.png", "--channels", "1", "--layout", "3x4"
        ).exit_code
        == 1
    )
    assert not list(tmp_path.iterdir())
