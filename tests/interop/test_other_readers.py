"""Each kind of output as MNE, edfio and BioSig read it. docs/conversions.md has the table."""

import datetime as dt
import re
import shutil
import subprocess
from fractions import Fraction

import edfio
import mne
import numpy as np
import pytest

import mfertool
from mfertool import Annotation, Patient
from tests.helpers import channel, recording, segmented

VALUES = [-100, 0, 1, 100] * 125
needs_biosig = pytest.mark.skipif(not shutil.which("save2gdf"), reason="BioSig is not installed")


def leads(step=5, missing=None):
    return [
        channel(name, VALUES, "i2", rate=250, step=step * n, missing=missing)
        for n, name in enumerate(("ii", "V5"), 1)
    ]


KINDS = {
    "plain": recording(*leads()),
    "seven-digit step": recording(*leads(Fraction("1.220703"))),
    "null value": recording(*leads(missing=-32768)),
    "described": recording(
        *leads(),
        start=dt.datetime(2020, 1, 2, 3, 4, 5),
        patient=Patient("P1", "Example", "O", age=50, age_days=3),
        waveform_class=20,
        annotations=(
            Annotation(Fraction("0.401"), symbol="N"),
            Annotation(Fraction(1), Fraction(1), "安静"),
        ),
    ),
}


def microvolts(made):
    return np.array([track.physical() for track in made.channels])


@pytest.fixture(params=KINDS)
def made(request):
    return KINDS[request.param]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("to", ["edf", "bdf"])
def test_mne_and_edfio_read_values_and_events(made, to, tmp_path):
    mfertool.write(made, path := tmp_path / f"x.{to}")
    raw = mne.io.read_raw(path, verbose="warning")
    theirs = edfio.read_edf(path) if to == "edf" else edfio.read_bdf(path)
    scaled = [s.data * {"uV": 1, "mV": 1e3, "V": 1e6}[s.physical_dimension] for s in theirs.signals]
    for values in (raw.get_data() * 1e6, scaled):
        np.testing.assert_allclose(values, microvolts(made), rtol=0, atol=0.6)
    assert (raw.info["sfreq"], raw.ch_names) == (250, ["ECG II", "ECG V5"])
    wanted = [(float(a.time), str(a)) for a in made.annotations]
    assert [
        (a["onset"], a["description"]) for a in raw.annotations if a["description"][0] != "@"
    ] == wanted
    assert [(a.onset, a.text) for a in theirs.annotations if a.text[0] != "@"] == wanted


def test_mne_reads_annotations_alone(tmp_path):
    stages = (
        Annotation(Fraction(0), Fraction(30), "W"),
        Annotation(Fraction(30), Fraction(60), "N1"),
    )
    mfertool.write(mfertool.Recording((), annotations=stages), tmp_path / "x.edf")
    found = mne.read_annotations(tmp_path / "x.edf")
    assert [(a["onset"], a["duration"], a["description"]) for a in found] == [
        (0, 30, "W"),
        (30, 60, "N1"),
    ]


@pytest.mark.parametrize(("gaps", "length"), [("keep", 1000), ("fill", 3000)])
def test_mne_and_edfio_close_the_gaps_of_edf_d(gaps, length, tmp_path):
    mfertool.write(segmented((0, *leads()), (10, *leads())), tmp_path / "x.edf", gaps=gaps)
    assert mne.io.read_raw(tmp_path / "x.edf", verbose="error").n_times == length
    assert len(edfio.read_edf(tmp_path / "x.edf").signals[0].data) == length


@needs_biosig
@pytest.mark.parametrize("suffix", [".mwf", ".edf", ".bdf"])
def test_biosig_reads_rates_labels_and_scales(made, suffix, tmp_path):
    mfertool.write(made, path := tmp_path / f"x{suffix}")
    shown = subprocess.run(
        ["save2gdf", "-JSON", path], capture_output=True, check=True
    ).stdout.decode("latin-1")

    def column(name):
        return re.findall(rf'"{name}"\s*: "?([^",\n]*)', shown)

    assert [label.removeprefix("ECG ") for label in column("Label")[:2]] == ["II", "V5"]
    assert float(column("Samplingrate")[0]) == 250
    assert int(column("NumberOfSamples")[0]) == 500
    factors = [{"uV": 1, "mV": 1e3, "V": 1e6}[unit] for unit in column("PhysicalUnit")[:2]]
    steps = [float(text) * factor for text, factor in zip(column("scaling"), factors, strict=False)]
    assert steps == pytest.approx([float(track.resolution) for track in made.channels], rel=1e-4)
