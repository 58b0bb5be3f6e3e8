"""One table of spellings for leads, units and filters, whatever the format."""

from fractions import Fraction

import pydicom
import pytest

import mfertool
from mfertool.model.filters import read_filters
from mfertool.model.leads import ECG_LEADS, ecg_lead, other_signals
from mfertool.model.units import unit_factor
from tests.helpers import channel, edf, edf_signal, recording, run, run_json, save


@pytest.mark.parametrize(
    ("text", "corners", "unread"),
    [
        ("HP: 0.16 Hz; LP: 100 Hz", "HPF=0.16 LPF=100", []),
        ("HP: DC; LP: 417 Hz", "LPF=417", []),
        ("HP:10s LP:1kHz", "HPF=0.0159 LPF=1000", []),
        ("HP:0.1Hz LP:75Hz N:50Hz", "HPF=0.1 LPF=75 BEF=50", []),
        ("LPF=150 DEF=ON BEF=60^Hum filter HPF=0.05", "LPF=150 BEF=60 HPF=0.05", ["DEF=ON"]),
        ("highpass 0,5 Hz, Notch: off, TC=0.3", "HPF=0.5 HPF=0.531", []),
        ("HP:unknown LP:70Hz", "LPF=70", ["HP:unknown"]),
        ("HP:0,016Hz LP:1,000Hz", "HPF=0.016", ["LP:1,000Hz"]),
        ("N:48-52Hz", "", ["N:48-52Hz"]),
        ("Room N5, Johnson 50", "", ["Room N5, Johnson 50"]),
        ("No filtering", "", []),
    ],
)
def test_filters(text, corners, unread):
    found = read_filters([text])
    assert (" ".join(found.texts()), found.unread) == (corners, unread)


def test_filters_reach_dicom_and_an_anonymous_copy(tmp_path):
    signal = edf_signal("ECG II", "microV", count=500, filters="HP: 0.16 Hz; LP: 100 Hz; adaptive")
    source = save(tmp_path, "x.edf", edf([signal], [[7] * 500]))
    notes = mfertool.convert(source, tmp_path / "x.dcm", verify=True).notes
    (lead,) = pydicom.dcmread(tmp_path / "x.dcm").WaveformSequence[0].ChannelDefinitionSequence
    assert (lead.FilterLowFrequency, lead.FilterHighFrequency, lead.ChannelSensitivity) == (
        0.16,
        100,
        1,
    )
    assert any("'adaptive'" in note for note in notes)
    notes = " ".join(mfertool.convert(source, tmp_path / "y.edf", anonymize=True).notes)
    assert ("states no frequency" in notes, "adaptive" in notes) == (True, False)
    assert b"HP:0.16Hz LP:100Hz  " in (tmp_path / "y.edf").read_bytes()


@pytest.mark.parametrize(
    ("label", "lead"),
    [
        *zip(["DI", "dii", "ECG DIII"], ["I", "II", "III"], strict=True),
        *zip("\u2160\u2171\u2162", ["I", "II", "III"], strict=True),
        ("ECG I-Ref", "I"),
        ("MDC_ECG_LEAD_AVR", "aVR"),
        ("ECG (V5)", "V5"),
        ("第\u2161誘導", "II"),
        *((label, None) for label in ("MLII", "ECG -aVR", "X-Ref", "DIV", "I-II")),
    ],
)
def test_leads(label, lead):
    assert ECG_LEADS.get(ecg_lead(label)) == lead


@pytest.mark.parametrize("labels", [("DI", "DII", "DIII"), "\u2160\u2161\u2162"])
def test_a_recorded_lead_is_not_derived_beside_itself(labels, tmp_path):
    made = recording(
        *(channel(label, [value]) for label, value in zip(labels, (2, 6, 4), strict=True))
    )
    mfertool.write(made, tmp_path / "x.hea")
    assert run_json("derive-leads", tmp_path / "x.hea", "--check")[0]["passed"]
    run("derive-leads", tmp_path / "x.hea", tmp_path / "y.hea", "--verify")
    names = [track.name for track in mfertool.open(tmp_path / "y.hea").channels]
    assert names == ["I", "II", "III", "aVR", "aVL", "aVF"]


@pytest.mark.parametrize(
    "unit", ["microV", "uVolt", "micro volts", "\uff55\uff36", "㎶", "Mikrovolt"]
)
def test_microvolts(unit):
    assert unit_factor(unit, "mV") == Fraction(1, 1000)


@pytest.mark.parametrize(
    ("labels", "others"),
    [
        ("C3 Cz", "C3 Cz"),
        ("C3 C4", "C3 C4"),
        ("II Fc5. C3-A2 EMG1", "Fc5. C3-A2 EMG1"),
        ("I II C1 C3", ""),
        ("ECG A1 ch2 MLII V5", ""),
    ],
)
def test_labels_that_name_no_ecg(labels, others):
    assert other_signals(labels.split()) == set(others.split())
