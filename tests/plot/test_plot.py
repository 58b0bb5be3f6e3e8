import itertools
import re
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import mfertool
from mfertool import Annotation
from mfertool.plot import page
from mfertool.plot.layouts import LAYOUT_NAMES
from mfertool.plot.traces import traces
from tests.helpers import (
    FIXTURES,
    NAN,
    channel,
    names_in,
    recording,
    run,
    run_json,
    save,
    segmented,
)

POINTS_PER_MM = 72 / 25.4


def drawn(path, prefix="lead-"):
    """The points of each lead's last trace, in millimetres from the top left."""
    found = {}
    for group in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}g"):
        if group.get("id", "").startswith(prefix):
            numbers = re.findall(r"-?[\d.]+", group[0].get("d"))
            found[group.get("id").removeprefix(prefix)] = (
                np.array(numbers, float).reshape(-1, 2) / POINTS_PER_MM
            )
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


def labels_on(made, layout, folder, monkeypatch):
    """The box of each annotation's text, as matplotlib lays it out."""
    found, save = [], page._save

    def measured(pages, file, suffix):
        (drawn_page,) = pages = list(pages)
        unnamed = save(pages, file, suffix)
        drawn_page.figure.draw_without_rendering()
        texts = (text for text in drawn_page.axes.texts if text.get_gid() == "mark")
        found.extend((text.get_text(), text.get_window_extent()) for text in texts)
        return unnamed

    monkeypatch.setattr(page, "_save", measured)
    return found, mfertool.save_plot(made, folder / "x.png", layout=layout)


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_every_layout_names_events_and_none_is_printed_over_another(layout, tmp_path, monkeypatch):
    crowd = [Annotation(Fraction(n, 50), text=f"WOMAN moves {n % 9}") for n in range(100)]
    marks = (*crowd, Annotation(Fraction(1), symbol="V"), Annotation(Fraction(9), symbol="N"))
    made = recording(channel("II", np.arange(4000) % 100), annotations=marks)
    found, notes = labels_on(made, layout, tmp_path, monkeypatch)
    assert ("V" in dict(found), "room only for a tick" in " ".join(notes)) == (True, True)
    assert not [
        (a, b) for (a, one), (b, other) in itertools.combinations(found, 2) if one.overlaps(other)
    ]


def test_a_long_recording_gets_ten_seconds_at_25_mm_per_second_after_its_gap(tmp_path):
    made = segmented(
        (0, channel("II", [0] * 100)), (100, channel("II", np.arange(9000) % 100 * 10))
    )
    mfertool.save_plot(made, tmp_path / "x.svg")
    points = drawn(tmp_path / "x.svg", "detail-")["1"]
    assert len(points) == 1000
    np.testing.assert_allclose(
        [points[100, 0] - points[0, 0], np.ptp(points[:, 1])], [25, 9.9], atol=1e-3
    )


def test_disclosure_takes_the_pages_that_it_needs_and_skips_empty_lines(tmp_path):
    half_hour = channel("II", np.arange(18_000) % 10, rate=10)
    made = segmented((0, half_hour), (10**6 * 60, half_hour))
    assert mfertool.save_plot(made, tmp_path / "x.pdf", layout="disclosure") == []
    assert b"/Count 3 " in (tmp_path / "x.pdf").read_bytes()
    assert "page 1 of 3" in mfertool.save_plot(made, tmp_path / "x.png", layout="disclosure")[0]


def test_a_folder_is_mirrored_and_a_failure_stops_no_other(tmp_path):
    for name, source in (
        ("a.mwf", "monitor.mwf"),
        ("a.edf", "discontinuous.edf"),
        ("sub/b.mwf", "resting-ecg.mwf"),
    ):
        save(tmp_path / "in", name, (FIXTURES / source).read_bytes())
    save(tmp_path / "in", "cut.mwf", b"@ MFR")
    rows = run_json("plot", tmp_path / "in", tmp_path / "out", "--to", "svg")
    assert names_in(tmp_path / "out") == ["a.edf.svg", "a.mwf.svg", "sub/b.svg"]
    assert [Path(row["source"]).name for row in rows if row["error"]] == ["cut.mwf"]
