"""What holds for every format's reader and writer, on chosen and on generated recordings."""

import datetime as dt
import tempfile
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mfertool
from mfertool import Annotation, Patient
from mfertool.codec.timeline import tidy
from tests.helpers import (
    CORPUS,
    FIXTURES,
    NAN,
    assert_values,
    channel,
    names_in,
    needs_corpus,
    recording,
    segmented,
)

SUFFIXES = {"mfer": ".mwf", "wfdb": ".hea", "wfdb-flac": ".hea", "edf": ".edf", "bdf": ".bdf"}


def through(made, target, folder, **options):
    path = Path(tempfile.mkdtemp(dir=folder), "x" + SUFFIXES[target])
    result = mfertool.write(made, path, to=target, verify=True, **options)
    report = mfertool.validate(path, strict=True)
    assert result.lossless
    assert report.valid, report.findings
    return mfertool.open(path)


@pytest.fixture(params=SUFFIXES)
def trip(request, tmp_path):
    return lambda made, **options: through(made, request.param, tmp_path, **options)


def values_in(found, key, unit):
    track = found.channel(key)
    return track.physical() * (1000 if (track.unit, unit) == ("mV", "uV") else 1)


def test_rates_values_and_missing_samples(trip):
    found = trip(
        recording(
            channel("II", [1, 99, -3, 4], rate=500, step=4.88, missing=99),
            channel("ART", [5, 6], rate=250, step=0.125, baseline=-8, unit="mmHg"),
        )
    )
    assert [(track.name, track.rate) for track in found.channels] == [("II", 500), ("ART", 250)]
    assert_values(values_in(found, 0, "uV"), [4.88, NAN, -14.64, 19.52])
    assert_values(found.channel("ART").physical(), [1.625, 1.75])


def test_any_range_reads_as_the_whole_does(trip):
    values = np.random.default_rng(2).integers(-999, 999, 700_000)
    track = trip(recording(channel("A", values[::-1]), channel("B", values))).channel("B")
    for start, stop in ((0, 1), (99, 301), (524_000, 530_000), (699_999, 800_000), (5, 5)):
        assert track.stored(start, stop).tolist() == values[start:stop].tolist()


def test_the_lowest_value_is_not_mistaken_for_missing(trip):
    assert_values(
        values_in(trip(recording(channel("A", [-32768, 0, 7], "i2"))), 0, "uV"), [-32768, 0, 7]
    )


def test_floats_on_a_binary_grid_are_exact(trip):
    assert_values(
        values_in(trip(recording(channel("A", [0.5, -1.25, NAN], "f4"))), 0, "uV"),
        [0.5, -1.25, NAN],
    )


def test_status_bits(trip):
    found = trip(recording(channel("Alarms", [0, 0x8001, 0xFF00], "u2", unit="", status=True)))
    assert (found.channels[0].first.status, found.channels[0].physical().tolist()) == (
        True,
        [0, 0x8001, 0xFF00],
    )


@pytest.mark.parametrize("gaps", ["fill", "keep"])
def test_gaps_and_leads_that_come_and_go(trip, gaps):
    found = trip(
        segmented((1, channel("I", [1, 2], rate=2)), (4, channel("II", [3], rate=2))), gaps=gaps
    )
    assert_values(values_in(found, "I", "uV")[:4], [NAN, NAN, 1, 2])
    assert_values(values_in(found, "II", "uV")[7:9], [NAN, 3])


def test_what_a_format_has_no_code_for_returns(trip):
    odd = channel(
        "Ein sehr langes Etikett für 心電図, länger als jedes Feld",
        [1],
        unit="furlong/s²",
        step=Fraction(1, 7),
        transducer="x" * 300,
        filters=("Hum filter ON", "LPF=150^Bessel"),
        skew_ns=5,
        lead=0x9999,
    )
    made = recording(
        odd,
        device="A_B^C D",
        technician="T",
        study_id="S 1",
        waveform_class=31,
        start=dt.time(1, 2, 3, 4),
    )
    found = trip(made)
    assert replace(found.channels[0].first, missing=None, limits=None) == odd
    assert replace(found, segments=made.segments, order=()) == made


def test_nothing_is_invented(trip):
    found = trip(recording(channel("A", [1])))
    assert (found.start, found.patient, found.device, found.annotations) == (
        None,
        Patient(),
        "",
        (),
    )


@pytest.mark.parametrize(
    ("label", "code"),
    [
        ("ii", 2),
        ("ECG II", 2),
        ("Lead II", 2),
        ("AVR", 62),
        ("MLII", None),
        ("ECG -aVR", None),
        ("X", None),
    ],
)
def test_a_label_in_any_usual_spelling_gets_its_lead_code(trip, label, code):
    assert trip(recording(channel(label, [1]))).channels[0].first.lead == code


@pytest.mark.parametrize("target", [*SUFFIXES, "csv"])
def test_the_same_input_gives_the_same_bytes(target, tmp_path):
    for folder in "ab":
        mfertool.convert(FIXTURES / "monitor.mwf", tmp_path / folder / "x", to=target)
    names = names_in(tmp_path / "a")
    assert names == names_in(tmp_path / "b")
    assert all(
        (tmp_path / "a" / n).read_bytes() == (tmp_path / "b" / n).read_bytes() for n in names
    )


def corpus_records():
    found = [
        *CORPUS.glob("edf/*"),
        *CORPUS.glob("wfdb/*.hea"),
        *CORPUS.glob("wfdb/multi-segment/*/[0s]*[s4].hea"),
    ]
    return sorted(path for path in found if path.stem not in ("1003", "test_edfann"))


@needs_corpus
@pytest.mark.parametrize("path", corpus_records(), ids=lambda path: path.name)
def test_the_corpus_goes_to_mfer_and_back_and_to_the_other_format(path, tmp_path):
    source = mfertool.open(path)
    back = through(through(source, "mfer", tmp_path), source.format, tmp_path)
    assert mfertool.compare(source, back, tolerance=0).equal
    assert Counter(back.annotations) == Counter(source.annotations)
    assert [(t.name, t.unit) for t in back.channels] == [(t.name, t.unit) for t in source.channels]
    if path.stem != "binformats":  # it has 32 bits, and BDF 24
        other = through(source, "bdf" if source.format == "wfdb" else "wfdb", tmp_path)
        assert mfertool.compare(source, other, tolerance=0).equal


texts = st.one_of(
    st.text(st.characters(exclude_categories=["Cs"]), max_size=20),
    st.sampled_from(
        ["N", "## x", '@mf1{"time":"1"}', "a@mf1+", "é" * 200, "Normal beat^WFDB^N", "70^/min"]
    ),
)
words = st.text("abcXYZ019_-%^ ", max_size=12).map(lambda text: text.strip("^ "))
times = st.fractions(0, 50, max_denominator=400)
annotations = st.builds(
    Annotation,
    time=st.none() | times,
    duration=st.none() | times,
    text=texts,
    kind=st.sampled_from(["event", "information", "measurement", "condition", "note"]),
    channel=st.sampled_from([None, None, "II", "V1"]),
    code=st.sampled_from([0, 0, 0xA400, 0x8001, 0xFE04, 0x1234]),
    details=st.sampled_from([(0, 0), (0, 0), (1, 2)]),
    symbol=st.sampled_from(["", "", "N", "+", '"', "[42]", "odd"]),
    subtype=st.sampled_from([0, 0, -1]),
    number=st.sampled_from([0, 0, 5]),
    annotator=st.sampled_from(["", "", "qrs"]),
)
patients = st.builds(
    Patient,
    id=words,
    name=words.filter(lambda name: name.count("^") < 5),
    sex=st.sampled_from([None, "M", "F", "O"]),
    birth_date=st.none() | st.dates(dt.date(1900, 1, 1), dt.date(1984, 1, 1)),
    age=st.none() | st.integers(0, 120),
)


@st.composite
def channels(draw, label, types):
    dtype = np.dtype(draw(st.sampled_from(types)))
    if dtype.kind == "f":
        elements = st.floats(width=8 * dtype.itemsize)
    else:
        narrow = 500 if len(types) < 4 else 0  # leaves EDF room to mark missing samples
        elements = st.integers(np.iinfo(dtype).min + narrow, np.iinfo(dtype).max - narrow)
    values = draw(st.lists(elements, min_size=1, max_size=12))
    return channel(
        label,
        values,
        dtype,
        rate=draw(st.sampled_from([4, 10, 250, 360, Fraction(1000, 3), Fraction(25, 2)])),
        step=draw(st.sampled_from([1, 5, Fraction("4.88"), Fraction(1, 8), Fraction(1, 86)])),
        unit="uV" if label in ("II", "V1") else draw(st.sampled_from(["uV", "mmHg", "%", "degF"])),
        missing=None if dtype.kind == "f" else draw(st.sampled_from([None, values[0]])),
        filters=draw(st.sampled_from([(), ("HPF=0.05",), ("Drift", "BEF=50^Hum")])),
        skew_ns=draw(st.sampled_from([0, 0, 250])),
    )


@st.composite
def recordings(draw, types):
    segments, start = [], draw(st.sampled_from([0, 0, 3]))
    for _ in range(draw(st.integers(1, 3))):
        labels = draw(
            st.lists(st.sampled_from(["II", "V1", "Pleth", "心電図"]), min_size=1, max_size=3)
        )
        segments.append(
            mfertool.Segment(
                Fraction(start), tuple(draw(channels(label, types)) for label in labels)
            )
        )
        start = segments[-1].end + draw(st.sampled_from([0, 0, Fraction(1, 7), 2, 30]))
    return mfertool.Recording(
        tidy(segments),
        start=draw(st.none() | st.datetimes(dt.datetime(1985, 1, 1), dt.datetime(2084, 1, 1))),
        patient=draw(patients),
        device=draw(words),
        annotations=tuple(draw(st.lists(annotations, max_size=4))),
        waveform_class=draw(st.sampled_from([0, 1, 2, 20])),
    )


@given(
    recordings(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]), st.sampled_from(["big", "little"])
)
def test_writing_and_reading_mfer_is_the_identity(made, order):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x.mwf")
        mfertool.write(made, path, byte_order=order, verify=True)
        found = mfertool.open(path)
        if any(
            c.step.denominator == 86 and c.samples.dtype.itemsize > 2
            for s in made.segments
            for c in s.channels
        ):
            assert mfertool.compare(made, found).equal  # no mantissa holds that step over 32 bits
            return
        assert found == made
        assert mfertool.validate(path, strict=True).valid
        for before, after in zip(made.segments, found.segments, strict=True):
            for old, new in zip(before.channels, after.channels, strict=True):
                np.testing.assert_array_equal(
                    new.samples.read(0, new.length), old.samples.read(0, old.length), strict=True
                )


@pytest.mark.parametrize("target", ["wfdb", "edf"])
@given(recordings(["i2", "u2"]), st.sampled_from(["auto", "fill", "keep"]))
def test_any_recording_keeps_its_samples_and_annotations(target, made, gaps):
    with tempfile.TemporaryDirectory() as folder:
        found = through(made, target, folder, gaps=gaps)
        assert mfertool.compare(made, found, tolerance=0).equal
        assert Counter(a for a in found.annotations if a.kind != "drift") == Counter(
            made.annotations
        )
        assert (found.start, found.patient, found.device) == (made.start, made.patient, made.device)


@pytest.mark.parametrize("target", ["wfdb", "edf"])
@pytest.mark.parametrize("gaps", ["fill", "keep"])
def test_repeated_labels_do_not_trade_samples_when_a_gain_changes(target, gaps, tmp_path):
    def lead(value, step):
        return channel("II", [value, 30000], "i2", rate=360, step=step)

    made = segmented(
        (0, lead(1, 5), lead(2, 4.88)),
        (2, channel("Resp", [7], "i2", rate=4)),
        (Fraction(361, 180), lead(3, 4.88), lead(4, 4.88)),
    )
    found = through(made, target, tmp_path, gaps=gaps)
    microvolts = 1000 if target == "wfdb" else 1
    values = [found.channel(n).physical()[[0, 722]] * microvolts for n in (0, 1)]
    assert_values(values, [[5, 14.64], [9.76, 19.52]])
