"""Objects that pydicom has made, and the real one."""

import datetime as dt
import subprocess
import sys
from fractions import Fraction

import pytest

import mfertool
from tests.formats.dicom.objects import (
    BIG_ENDIAN,
    EXPLICIT,
    IMPLICIT,
    code,
    dicom,
    group,
    item,
    lead,
)
from tests.helpers import (
    CORPUS,
    FIXTURES,
    NAN,
    assert_values,
    codes,
    needs_corpus,
    run,
    run_json,
    save,
    stored,
)

REAL = CORPUS / "dicom" / "ecgtoolkit-example.dcm"


@pytest.fixture
def opened(tmp_path):
    return lambda *groups, **values: mfertool.open(save(tmp_path, "x", dicom(*groups, **values)))


@needs_corpus
def test_the_real_object():
    found = mfertool.open(REAL)
    (beat,) = found.parts
    assert (found.start, found.patient.id) == (dt.datetime(2002, 11, 22, 9, 10), "SBJ-123")
    assert (found.channel("I").physical().sum(), found.channel("V2").physical()[2]) == (
        -12302.5,
        127.5,
    )
    assert (beat.channel("II").physical()[:3].tolist(), beat.channels[0].length) == (
        [130, 125, 122.5],
        600,
    )
    assert [str(found.annotations[2]), found.annotations[7].time] == [
        "QT interval: 420 ms",
        Fraction(142, 500),
    ]
    assert (len(found.annotations), len(found.warnings)) == (12, 3)


@needs_corpus
def test_every_command_takes_it(tmp_path):
    calls = [
        ("inspect", REAL, "--stats"),
        ("dump", REAL, "--samples", 3),
        ("validate", REAL),
        ("plot", REAL, tmp_path / "x.png"),
        ("derive-leads", REAL, "--check"),
        ("convert", REAL, tmp_path / "x.mwf", "--parts", "keep", "--verify"),
        ("compare", REAL, tmp_path / "x.mwf", "--all"),
        ("convert", REAL.parent, tmp_path / "kept", "--to", "wfdb-flac", "--whole"),
        ("restore", tmp_path / "kept", tmp_path / "back"),
    ]
    assert [run(*call).exit_code for call in calls] == [0] * len(calls)
    assert (tmp_path / "back" / REAL.name).read_bytes() == REAL.read_bytes()
    assert next((tmp_path / "kept").glob("*.restore")).stat().st_size < 4000


@pytest.mark.parametrize("undefined", [False, True])
@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT, BIG_ENDIAN])
def test_factor_baseline_and_padding(opened, syntax, undefined):
    scale = {
        "ChannelSensitivity": "2.5",
        "ChannelSensitivityCorrectionFactor": "0.98",
        "ChannelBaseline": "-1E1",
    }
    leads = [
        lead(**scale),
        lead(0, ChannelLabel="ART", ChannelSensitivityUnitsSequence=code("mm[Hg]", "UCUM")),
    ]
    own = group(
        [[100, 1], [-999, 2]], leads, padding=-999, order=">" if syntax == BIG_ENDIAN else "<"
    )
    found = opened(own, syntax=syntax, undefined=undefined)
    assert_values(found.channel("II").physical(), [235, NAN])
    assert (found.channel("ART").unit, stored(found, "ART"), found.warnings) == ("mmHg", [1, 2], [])


@pytest.mark.parametrize(
    ("kind", "rows", "values"),
    [
        *((kind, [1, 100, 7], [1, 100, 7]) for kind in ("UB", "US", "UL", "UV")),
        *((kind, [1, -100, 7], [1, -100, 7]) for kind in ("SB", "SS", "SL", "SV")),
        ("MB", [0xFF, 0x00, 0x80, 0xFE], [0, -32124, 32124, 8]),
        ("AB", [0xD5, 0x55, 0xAA, 0x2A], [8, -8, 32256, -32256]),
    ],
)
def test_every_type_of_sample(opened, kind, rows, values):
    found = opened(group([[value] for value in rows], kind=kind))
    assert (found.channels[0].physical().tolist(), found.warnings) == (values, [])


def test_leads_by_either_scheme(opened):
    leads = [
        lead(124),
        lead(ChannelSourceSequence=code("5.6.3-9-61", "SCPECG")),
        lead(ChannelSourceSequence=code("2:31", meaning="Derived Lead I")),
    ]
    assert [(t.label, t.first.lead) for t in opened(group([[1, 2, 3]], leads)).channels] == [
        ("CB5", 33),
        ("III", 61),
        ("Derived Lead I", None),
    ]


def test_offsets_and_skews_place_the_samples(opened):
    leads = [
        lead(3, ChannelTimeSkew="0.00001"),
        lead(4, ChannelSampleSkew="1", ChannelOffset="0.5"),
    ]
    found = opened(group(), group([[5]], MultiplexGroupTimeOffset="2000"), group([[1, 2]], leads))
    assert {t.label: [start for start, _ in t.pieces] for t in found.channels} == {
        "I": [0, 2],
        "V1": [0],
        "V2": [Fraction("0.502")],
    }
    assert found.channel("V1").first.skew_ns == 10_000


@pytest.mark.parametrize(
    "marks", [{"WaveformOriginality": "DERIVED"}, {"MultiplexGroupLabel": "Median Beat"}]
)
def test_a_beat_is_never_joined_to_the_rhythm(opened, marks):
    found = opened(group([[7]], **marks), group(), group([[8]], **marks))
    assert [(stored(p), p.waveform_class) for p in (found, *found.parts)] == [
        ([1, 2], None),
        ([7], 9),
        ([8], 9),
    ]


@pytest.mark.parametrize(
    ("kind", "timing", "wanted"),
    [
        ("POINT", {"ReferencedSamplePositions": 1}, [(0, None)]),
        ("MULTIPOINT", {"ReferencedSamplePositions": [1, 251]}, [(0, None), (0.5, None)]),
        ("SEGMENT", {"ReferencedTimeOffsets": ["0.25", "1"]}, [(0.25, 0.75)]),
        ("MULTISEGMENT", {"ReferencedTimeOffsets": ["0", "1", "1.5", "2"]}, [(0, 1), (1.5, 0.5)]),
        ("BEGIN", {"ReferencedTimeOffsets": "0.5"}, [(0.5, 1.5)]),
        ("END", {"ReferencedTimeOffsets": "0.5"}, [(0, 0.5)]),
        ("POINT", {"ReferencedDateTime": "20200102030406.5"}, [(1.5, None)]),
        (None, {}, [(None, None)]),
    ],
)
def test_each_way_to_time_an_annotation(opened, kind, timing, wanted):
    mark = item(
        ConceptNameCodeSequence=code("10:8336"),
        ReferencedWaveformChannels=[1, 2],
        TemporalRangeType=kind,
        **timing,
    )
    found = opened(
        group([[0, 0]] * 1000),
        AcquisitionDateTime="20200102030405",
        WaveformAnnotationSequence=[mark],
    )
    assert [(a.time, a.duration) for a in found.annotations] == wanted
    assert {(a.symbol, a.channel) for a in found.annotations} == {("V", "II")}


@pytest.mark.parametrize("charset", ["ISO_IR 192", ["", "ISO 2022 IR 87"]])
def test_japanese_names(opened, charset):
    name = "Yamada^Tarou=山田^太郎=やまだ^たろう"
    found = opened(group(), SpecificCharacterSet=charset, PatientName=name)
    assert (found.patient.name, found.warnings) == (name, [])


def test_a_cut_file_is_refused_and_its_whole_samples_can_be_salvaged(tmp_path):
    path = save(tmp_path, "x.dcm", dicom(group([[n, n] for n in range(100)]))[:-41])
    with pytest.raises(mfertool.DataError, match=r"truncated.*--salvage"):
        mfertool.open(path)
    assert stored(mfertool.open(path, salvage=True)) == list(range(89))


@pytest.mark.parametrize(
    "values", [{}, {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.2"}, {"WaveformSequence": []}]
)
def test_an_object_with_no_waveform_is_not_a_recording(values, tmp_path):
    path = save(tmp_path, "in/x.dcm", dicom(**values))
    assert codes(path) == {"not-a-recording"}
    assert [
        row["status"] for row in run_json("convert", path.parent, tmp_path / "out", "--to", "edf")
    ] == ["skipped"]


def test_without_pydicom_one_line_says_how_to_get_it(tmp_path):
    path = save(tmp_path, "x.dcm", dicom(group()))
    program = (
        "import sys; sys.modules['pydicom'] = None; from mfertool.__main__ import main; main()"
    )
    for call in (["inspect", path], ["convert", FIXTURES / "resting-ecg.mwf", tmp_path / "y.dcm"]):
        done = subprocess.run(
            [sys.executable, "-c", program, *call], capture_output=True, text=True
        )
        assert (done.returncode, done.stderr.count("\n"), "mfertool[dicom]" in done.stderr) == (
            2,
            1,
            True,
        )
    for call in (
        ["validate", "--list-rules"],
        ["inspect", FIXTURES / "resting-ecg.mwf", "--stats"],
    ):
        assert (
            subprocess.run([sys.executable, "-c", program, *call], capture_output=True).returncode
            == 0
        )


@pytest.mark.parametrize(
    ("values", "hour", "said"),
    [
        ({"AcquisitionDateTime": "2024051709", "StudyDate": "20240101"}, 9, None),
        ({"AcquisitionDateTime": "20240517"}, 0, "no time of day"),
        ({"ContentDate": "20240517"}, 0, "no time of day"),
        ({"AcquisitionDate": "20240517", "AcquisitionTime": "09"}, 9, "from AcquisitionDate and"),
        ({"StudyDate": "20240517", "StudyTime": "090000"}, 9, "from StudyDate and StudyTime"),
    ],
)
def test_a_start_that_is_inferred_is_mentioned(values, hour, said, opened):
    found = opened(group(), **values)
    messages = [finding.message for finding in found.findings.items]
    assert found.start == dt.datetime(2024, 5, 17, hour)
    assert [said in message for message in messages] == ([True] if said else [])


def test_what_is_left_out_of_groups_and_channels_is_named(opened):
    leads = [lead(ChannelStatus="DISCONNECTED", WaveformBitsStored=16)]
    (finding,) = opened(group(leads=leads, TriggerSamplePosition=2)).findings.items
    assert finding.message.startswith("TriggerSamplePosition, ChannelStatus: left out")
