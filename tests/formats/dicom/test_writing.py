"""Our objects as pydicom and dciodvfy see them."""

import datetime as dt
import shutil
import subprocess
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mfertool
from mfertool import Annotation, Patient
from mfertool.model.leads import TWELVE_LEADS
from tests.helpers import channel, names_in, recording, run, save, segmented


def leads(count=2, length=10, rate=500, **fields):
    names = [*TWELVE_LEADS, *(f"E{n}" for n in range(99))][:count]
    return [
        channel(name, np.arange(length) % 99 + n, "i2", rate=rate, **fields)
        for n, name in enumerate(names)
    ]


def written(made, folder, name="x.dcm", **options):
    result = mfertool.write(made, folder / name, verify=True, **options)
    assert mfertool.validate(folder / name, strict=True).valid
    if shutil.which("dciodvfy"):
        said = subprocess.run(["dciodvfy", folder / name], capture_output=True).stderr.decode(
            "latin-1"
        )
        assert "Error" not in said, said
    return pydicom.dcmread(folder / name), result


def beat(count):
    return recording(*leads(count, 5), waveform_class=9)


@pytest.mark.parametrize(
    ("made", "kind", "groups"),
    [
        (recording(*leads(12)), "12-lead", [12]),
        (recording(*leads(6), parts=(beat(6),)), "12-lead", [6, 6]),
        (recording(*leads(12), parts=(beat(12),)), "General", [12, 12]),
        (recording(*leads(1, 16385)), "General", [1]),
        (recording(*leads(30)), "General", [24, 6]),
        (recording(*leads(1), channel("V1", [1], rate=250), leads(2)[1]), "12-lead", [2, 1]),
        (recording(*leads(3, rate=128)), "Ambulatory", [3]),
    ],
)
def test_the_first_class_that_fits(made, kind, groups, tmp_path):
    found, result = written(made, tmp_path)
    assert found.SOPClassUID.name.startswith(kind)
    assert ([g.NumberOfWaveformChannels for g in found.WaveformSequence], len(result.outputs)) == (
        groups,
        1,
    )
    assert found.WaveformSequence[-1].WaveformOriginality == (
        "DERIVED" if made.parts else "ORIGINAL"
    )


@pytest.mark.parametrize(("rate", "parts"), [(128, None), (500, "split")])
def test_a_beat_gets_its_own_file_where_there_is_no_room_or_on_request(rate, parts, tmp_path):
    written(recording(*leads(rate=rate), parts=(beat(2),)), tmp_path, parts=parts)
    assert names_in(tmp_path) == ["x.dcm", "x_beat.dcm"]


@pytest.mark.parametrize(
    ("made", "way_out"),
    [
        (recording(*leads(), channel("ART", [1], unit="mmHg", rate=500)), "--channels I,II"),
        (recording(channel("II", [-70000, 1, 70000], rate=500)), "--lossy"),
        (recording(*leads(rate=2000)), "not 2000 Hz"),
        (recording(*leads(13, rate=100)), "at most 12 channels"),
        (recording(*leads(97)), "more groups"),
        (recording(*leads(), waveform_class=40), "only ECG"),
    ],
)
def test_what_no_class_holds_is_refused(made, way_out, tmp_path):
    with pytest.raises(mfertool.RefusedError, match=way_out):
        mfertool.write(made, tmp_path / "x.dcm")
    assert not names_in(tmp_path)


def test_all_that_a_recording_says(tmp_path):
    name = "Yamada^Tarou=山田^太郎"
    one = channel(
        "II",
        [1024, 1030, 0],
        rate=360,
        step=Fraction(1, 200),
        baseline=1024,
        unit="mV",
        missing=0,
        filters=("HPF=0.05", "LPF=150", "BEF=50"),
    )
    marks = (
        Annotation(kind="measurement", code=0xE680, text="420^ms"),
        Annotation(Fraction(0), symbol="V"),
        Annotation(Fraction(1, 360), Fraction(2), "安静\\x", channel="NASA"),
        Annotation(Fraction(2, 360), symbol="V"),
    )
    made = recording(
        one,
        channel("NASA", [1, 2, 3], rate=360, step=Fraction(1000, 29)),
        start=dt.datetime(2020, 1, 2, 3, 4, 5, 600000),
        patient=Patient("P1", name, "M", dt.date(1950, 1, 2), 70),
        device="Maker^Model^1.0^S9",
        annotations=marks,
    )
    found, _ = written(made, tmp_path)
    group, (qt, beats, text) = found.WaveformSequence[0], found.WaveformAnnotationSequence
    first, second = group.ChannelDefinitionSequence
    assert (str(found.PatientName), found.PatientAge, found.ManufacturerModelName) == (
        name,
        "070Y",
        "Model",
    )
    assert (found.AcquisitionDateTime, found.StudyDate) == ("20200102030405.6", "20200102")
    assert (found.waveform_array(0)[:2, 0].tolist(), group.WaveformPaddingValue) == (
        [0, 30],
        b"\0\x80",
    )
    assert (first.FilterLowFrequency, first.FilterHighFrequency, first.NotchFilterFrequency) == (
        0.05,
        150,
        50,
    )
    assert [(c.ChannelSourceSequence[0].CodeValue, c.ChannelLabel) for c in (first, second)] == [
        ("2:2", "II"),
        ("2:0", "NASA"),
    ]
    assert (qt.ConceptNameCodeSequence[0].CodeValue, qt.NumericValue) == ("2:16160", 420)
    assert (beats.ConceptNameCodeSequence[0].CodeValue, beats.ReferencedSamplePositions) == (
        "10:8336",
        [1, 3],
    )
    assert (text.UnformattedTextValue, text.ReferencedWaveformChannels) == ("安静\\x", [1, 2])
    assert mfertool.compare(made, tmp_path / "x.dcm", all=True, tolerance=0).equal


def test_no_start_is_made_up(tmp_path):
    found, result = written(recording(*leads()), tmp_path)
    assert (found.AcquisitionDateTime, found.StudyDate, "1900" in result.notes[0]) == (
        "19000101000000",
        "",
        True,
    )
    assert mfertool.open(tmp_path / "x.dcm").start is None
    assert "WaveformPaddingValue" not in found.WaveformSequence[0]


def test_uids_follow_from_the_content(tmp_path):
    base = recording(*leads(), patient=Patient("A"))
    others = [
        base,
        base,
        replace(base, patient=Patient("B")),
        recording(*leads(length=11), patient=Patient("A")),
    ]
    found = [written(made, tmp_path, f"{n}.dcm")[0] for n, made in enumerate(others)]
    assert (tmp_path / "0.dcm").read_bytes() == (tmp_path / "1.dcm").read_bytes()
    uids = [
        uid
        for f in found[1:]
        for uid in (f.SOPInstanceUID, f.SeriesInstanceUID, f.StudyInstanceUID)
    ]
    assert (len(set(uids)), all(uid.is_valid for uid in uids)) == (9, True)


def test_many_beats_share_items_under_64_kib(tmp_path):
    marks = tuple(Annotation(Fraction(n, 1000), symbol="N") for n in range(40_000))
    found, _ = written(recording(*leads(1, 20_000), annotations=marks), tmp_path)
    assert len(found.WaveformAnnotationSequence) == 8


def test_sharing_leaves_nothing_of_the_patient(tmp_path):
    source = tmp_path / "x.dcm"
    written(
        recording(
            *leads(), patient=Patient("SECRET", "SECRET"), technician="SECRET", remarks="SECRET"
        ),
        tmp_path,
    )
    key = save(tmp_path, "key", "0123456789abcdef" * 4)
    for options in (["--anonymize"], ["--pseudonyms", key]):
        assert (
            run("convert", source, tmp_path / "y.dcm", "--force", "--verify", *options).exit_code
            == 0
        )
        assert b"SECRET" not in (tmp_path / "y.dcm").read_bytes()
        assert (
            pydicom.dcmread(tmp_path / "y.dcm").SOPInstanceUID
            != pydicom.dcmread(source).SOPInstanceUID
        )


times = st.none() | st.fractions(-1, 3, max_denominator=500)
marks = st.builds(
    Annotation,
    times,
    st.none() | st.fractions(0, 3, max_denominator=500),
    st.text(max_size=9) | st.sampled_from(["60^/min", "1.5^odd"]),
    st.sampled_from(["event", "measurement", "note"]),
    st.sampled_from([None, "I", "gone"]),
    st.sampled_from([0, 0x8001, 0x8A00, 0xEF00]),
    symbol=st.sampled_from(["", "N", "+"]),
)


@settings(max_examples=60)
@given(
    st.lists(marks, max_size=5),
    st.sampled_from([200, 360, Fraction(1000, 3)]),
    st.sampled_from([1, -2, Fraction(1, 86)]),
    st.sampled_from([0, 1, Fraction(1, 7)]),
    st.none() | st.times() | st.datetimes(),
    st.text(max_size=80),
)
def test_anything_that_fits_reads_back(annotations, rate, step, gap, start, words):
    own = leads(rate=rate, step=step, baseline=Fraction(1, 3))
    made = segmented(
        (0, *own),
        (1 + gap, own[1]),
        annotations=tuple(annotations),
        start=start,
        device=words,
        title=words,
        patient=Patient(words, words),
    )
    with tempfile.TemporaryDirectory() as folder:
        assert written(made, Path(folder))[1].lossless
