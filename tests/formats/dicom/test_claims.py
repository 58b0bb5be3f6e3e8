"""An output claims only what is true, and a DICOM source keeps its place in its archive."""

import io
import shutil
import subprocess

import pydicom
import pytest
from pydicom.sr.codedict import codes as standard

import mfertool
from tests.formats.dicom.objects import IMPLICIT, code, dicom, group, item, lead
from tests.helpers import channel, codes, recording, save

WAVEFORMS = "1.2.840.10008.5.1.4.1.1.9."
STUDY = {
    "StudyInstanceUID": "2.25.12",
    "StudyDate": "20200101",
    "StudyTime": "235500",
    "AccessionNumber": "A100",
    "IssuerOfPatientID": "SITE-A",
}
LEADS = [
    lead(ChannelSourceSequence=code(f"5.6.3-9-{n}", "SCPECG", f"Lead {name}"))
    for n, name in ((1, "I"), (2, "II"))
]
ROWS = [[n, 2 * n] for n in range(30)]


def measured(value, meaning):
    return item(
        ConceptNameCodeSequence=code(value, "SCPECG", meaning),
        NumericValue="160",
        MeasurementUnitsCodeSequence=code("ms", "UCUM", "ms"),
        ReferencedWaveformChannels=[1, 0],
    )


def point(value, meaning):
    return item(
        ConceptNameCodeSequence=code(value, "SCPECG", meaning),
        TemporalRangeType="POINT",
        ReferencedSamplePositions=[5],
        ReferencedWaveformChannels=[1, 0],
    )


CONCEPTS = {
    "5.13.5-7": "PR Interval",
    "5.13.5-99": "Other span",
    "5.10.3-1": "P Onset",
    "5.10.3-2": "P Offset",
}
IN_A_STUDY = dicom(
    group(ROWS, LEADS),
    PatientID="T1",
    AcquisitionDateTime="20200102030405",
    WaveformAnnotationSequence=[
        (measured if n < 2 else point)(*pair) for n, pair in enumerate(CONCEPTS.items())
    ],
    **STUDY,
)


@pytest.fixture
def copied(tmp_path):
    def copy(content, **options):
        result = mfertool.convert(
            save(tmp_path, "in.dcm", content), tmp_path / "out.dcm", verify=True, **options
        )
        for path in result.outputs if shutil.which("dciodvfy") else ():
            said = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
            assert "Error" not in said
        return result, *map(pydicom.dcmread, result.outputs)

    return copy


def concepts(data):
    names = (
        each.ConceptNameCodeSequence[0]
        for each in data.WaveformAnnotationSequence
        if "ConceptNameCodeSequence" in each
    )
    return {name.CodeValue: name.CodeMeaning for name in names}


@pytest.mark.parametrize("options", [{}, {"derive": True}, {"start": 0.004}])
def test_a_source_keeps_its_study_and_its_codes(options, copied):
    result, data = copied(IN_A_STUDY, **options)
    assert {keyword: data.get(keyword) for keyword in STUDY} == STUDY
    assert (data.SOPInstanceUID != "2.25.1", result.warnings, concepts(data)) == (
        True,
        [],
        CONCEPTS,
    )
    leads = data.WaveformSequence[0].ChannelDefinitionSequence
    assert [each.ChannelSourceSequence[0].CodeValue for each in leads[:2]] == [
        "5.6.3-9-1",
        "5.6.3-9-2",
    ]


@pytest.mark.parametrize("how", ["anonymize", "pseudonyms"])
def test_nothing_of_the_study_stays_in_an_anonymous_copy(how, copied, tmp_path):
    _, data = copied(
        IN_A_STUDY, **{how: True if how == "anonymize" else save(tmp_path, "key", "k" * 64)}
    )
    assert not [keyword for keyword in STUDY if data.get(keyword) == STUDY[keyword]]


def test_another_format_says_what_it_drops_of_the_study(tmp_path):
    for name in ("x.mwf", "x.edf", "x.hea", "x.csv"):
        result = mfertool.convert(save(tmp_path, "in.dcm", IN_A_STUDY), tmp_path / name)
        assert "AccessionNumber, IssuerOfPatientID" in result.warnings[0]


def test_a_malformed_uid_is_not_copied(copied):
    result, data = copied(IN_A_STUDY.replace(b"2.25.12", b"2.25.02"))
    assert (data.StudyInstanceUID.is_valid, "new study" in result.notes[0]) == (True, True)


def test_a_code_has_the_standard_s_meaning(tmp_path):
    marks = [mfertool.Annotation(0, symbol=symbol) for symbol in "NSAJaxVFrnejELRfQ|!sT"]
    numbers = (0x8002, 0x8004, 0x8006, 0x8008, 0x800E, 0xE080, 0xE200, 0xE380, 0xE680, 0xE700)
    marks += [mfertool.Annotation(text="1^ms", kind="measurement", code=n) for n in numbers]
    mfertool.write(recording(channel("II", [1], rate=500), annotations=marks), tmp_path / "x.dcm")
    known = {(c.value, c.meaning) for c in standard.MDC.concepts.values()}
    found = set(concepts(pydicom.dcmread(tmp_path / "x.dcm")).items())
    assert (len(found), found - known) == (len(marks), set())


@pytest.mark.parametrize("options", [{}, {"duration": 1}, {"anonymize": True}])
def test_a_derived_rhythm_stays_one(options, copied, tmp_path):
    _, data = copied(dicom(group([[1]] * 1500, WaveformOriginality="DERIVED")), **options)
    assert data.WaveformSequence[0].WaveformOriginality == "DERIVED"
    assert mfertool.open(tmp_path / "out.dcm").waveform_class == 12


@pytest.mark.parametrize(
    "values",
    [
        {"SOPClassUID": f"{WAVEFORMS}7.1"},
        {"SOPClassUID": f"{WAVEFORMS}7.2"},
        {"SOPClassUID": f"{WAVEFORMS}7.3"},
        {"Modality": "EEG"},
    ],
    ids=str,
)
@pytest.mark.parametrize("anonymize", [False, True])
def test_another_kind_of_waveform_is_no_ecg(values, anonymize, copied):
    site = lead(ChannelSourceSequence=code("7:1", meaning="ch1"))
    with pytest.raises(mfertool.RefusedError, match="only ECG leads"):
        copied(dicom(group(leads=[site]), **values), anonymize=anonymize)


def test_scalp_electrodes_are_no_ecg(tmp_path):
    made = recording(*(channel(label, [1], rate=500) for label in ("C3", "Cz", "ECG II")))
    with pytest.raises(mfertool.RefusedError, match=r"not C3, Cz\. Use --channels 'ECG II'"):
        mfertool.write(made, tmp_path / "x.dcm")


@pytest.mark.parametrize(
    ("value", "padding", "told"),
    [(0xF9C, None, True), (-100, None, False), (-32768, -32768, False)],
)
def test_a_value_that_the_stated_bits_cannot_hold(value, padding, told, copied, tmp_path):
    result, _ = copied(dicom(group([[1], [value]], [lead(WaveformBitsStored=12)], padding=padding)))
    assert any("WaveformBitsStored" in warning for warning in result.warnings) == told
    assert ("dicom-bits-stored" in codes(tmp_path / "in.dcm")) == told


@pytest.mark.parametrize("implicit", [False, True])
def test_a_bare_data_set(implicit, copied):
    data = pydicom.dcmread(io.BytesIO(dicom(group(ROWS), syntax=IMPLICIT)))
    data.preamble, data.file_meta = None, pydicom.dataset.FileMetaDataset()
    pydicom.dcmwrite(buffer := io.BytesIO(), data, implicit_vr=implicit, little_endian=True)
    result, copy = copied(buffer.getvalue())
    assert (copy.waveform_array(0).tolist(), "no preamble" in result.warnings[0]) == (ROWS, True)


def test_two_files_in_one_are_not_lossless(copied):
    result, copy = copied(dicom(group(ROWS)) + dicom(group([[7, 7]])))
    assert (copy.waveform_array(0).tolist(), result.lossless) == (ROWS, False)


@pytest.mark.parametrize("study", [STUDY, {}])
def test_the_parts_of_one_recording_are_one_study(study, copied):
    source = dicom(group(ROWS), group(ROWS, MultiplexGroupLabel="MEDIAN BEAT"), **study)
    _, first, second = copied(source, parts="split")
    assert first.StudyInstanceUID == second.StudyInstanceUID
    assert first.SOPInstanceUID != second.SOPInstanceUID
