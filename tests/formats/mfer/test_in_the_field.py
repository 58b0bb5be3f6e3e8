"""Files as devices write them, and what simple readers need of ours. Each in both byte orders."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pyedflib
import pytest
import wfdb

import mfertool
from mfertool import Annotation
from tests.helpers import (
    MICROVOLTS,
    PREAMBLE,
    att,
    channel,
    codes,
    edf,
    edf_signal,
    joined,
    recording,
    run,
    save,
    segmented,
    stored,
    tlv,
    wav,
)


class Maker:
    """Elements in one byte order, at 500 Hz unless a part says otherwise."""

    def __init__(self, order, folder):
        self.order, self.folder = order, folder

    def number(self, value, width=4):
        return value.to_bytes(width, self.order, signed=value < 0)

    def count(self, tag, value):
        return tlv(tag, self.number(value))

    def coded(self, tag, code, text=""):
        return tlv(tag, self.number(code, 2) + text.encode())

    def microvolts(self, step):
        return tlv(0x0C, b"\0\xfa" + self.number(step, 2))

    def milliseconds(self, interval):
        return tlv(0x0B, b"\1\xfd" + self.number(interval, 2))

    def data(self, values):
        return tlv(0x1E, b"".join(self.number(value, 2) for value in values))

    def event(self, code, start, duration=0, text=""):
        return tlv(
            0x41, self.number(code, 2) + self.number(start) + self.number(duration) + text.encode()
        )

    def value(self, code, text):
        return tlv(0x42, self.number(code, 2) + self.number(-1) + text.encode())

    def file(self, *parts):
        head = tlv(1, bytes([self.order == "little"])) + self.microvolts(1) + self.milliseconds(2)
        return save(self.folder, "in.mwf", joined(PREAMBLE, head, *parts))

    def open(self, *parts):
        return mfertool.open(self.file(*parts))

    def convert(self, name, **options):
        return mfertool.convert(self.folder / "in.mwf", self.folder / name, verify=True, **options)

    def beat(self, title, first, *before):
        return joined(self.coded(8, 9, title), *before, self.data(range(first, first + 100)))


@pytest.fixture(params=["big", "little"])
def make(request, tmp_path):
    return Maker(request.param, tmp_path)


def root_elements(path):
    """(tag, value) at the top level, by the standard's framing alone."""
    data, at = path.read_bytes(), 0
    while data[at] != 0x80:
        tag, at = data[at], at + 1 + (data[at] == 0x3F)
        size, at = data[at], at + 1
        if size > 0x80:
            size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
        yield tag, data[at : at + size]
        at += size


def frames_by_the_standard(path):
    """The start and root interval of each frame: a pointer, or the end of the root before."""
    root, cursor, frames = {}, Fraction(0), []
    for tag, value in root_elements(path):
        root[tag] = value
        if tag == 0x1E:
            unit, exponent, mantissa = root[0x0B][0], root[0x0B][1:2], root[0x0B][2:]
            tick = int.from_bytes(mantissa) * Fraction(10) ** int.from_bytes(exponent, signed=True)
            tick = tick if unit else 1 / tick
            cursor = int.from_bytes(root.pop(7)) * tick if 7 in root else cursor
            frames.append((cursor, tick))
            cursor += int.from_bytes(root[4]) * int.from_bytes(root[6]) * tick
    return frames


@pytest.mark.parametrize(
    "middle",
    [
        [channel("V1", [1] * 250, rate=250)],
        [channel("V1", [1] * 1000, rate=1000)],
        [channel("V1", [1] * 100, rate=500), channel("V2", [1] * 125, rate=125)],
    ],
    ids=["slower", "faster", "unequal"],
)
def test_the_root_alone_places_every_frame(middle, tmp_path):
    outer = channel("II", [1] * 500, rate=500)
    mfertool.write(segmented((0, outer), (1, *middle), (2, outer)), tmp_path / "x.mwf", verify=True)
    assert [start for start, _ in frames_by_the_standard(tmp_path / "x.mwf")] == [0, 1, 2]


@pytest.mark.parametrize("pointer", [False, True])
def test_a_representative_beat_never_continues_another(make, pointer):
    before = [make.count(7, 0)] * pointer
    rhythm = make.coded(8, 1) + make.coded(9, 2) + make.data(range(500))
    found = make.open(
        rhythm, make.beat("Dominant", 1000, *before), make.beat("Average", 2000, *before)
    )
    for parts in ((found, *found.parts), kept_parts(make)):
        assert [(p.title, stored(p)[0], p.channels[0].length) for p in parts] == [
            ("", 0, 500),
            ("Dominant", 1000, 100),
            ("Average", 2000, 100),
        ]
    assert len(make.convert("out.hea").outputs) == 6


def kept_parts(make):
    result = make.convert("kept.mwf", parts="keep", reversible=True)
    mfertool.restore(make.folder / "kept.mwf", make.folder / "back.mwf")
    assert (make.folder / "back.mwf").read_bytes() == (make.folder / "in.mwf").read_bytes()
    assert len(result.outputs) == 2
    kept = mfertool.open(make.folder / "kept.mwf")
    return (kept, *kept.parts)


def test_parts_go_into_one_file_on_request_and_on_standard_output(make):
    path = make.file(make.coded(8, 1), make.coded(9, 2), make.data(range(500)), make.beat("", 1000))
    assert len(make.convert("two.mwf").outputs) == 2
    kept_parts(make)
    assert (
        run("convert", path, "-", "--to", "mfer").stdout_bytes
        == (make.folder / "kept.mwf").read_bytes()
    )
    elements = list(root_elements(make.folder / "kept.mwf"))
    assert [value for tag, value in elements if tag == 8] == [b"\1", b"\x09"]
    assert [len(value) for tag, value in elements if tag == 0x1E] == [1000, 200]
    assert not [value for tag, value in elements if tag == 0x16]


def test_parts_that_frames_alone_would_join_stay_apart(tmp_path):
    def part(value, **fields):
        notes = (
            Annotation(kind="note", text=f"n{value}"),
            Annotation(Fraction(0), text=f"e{value}"),
        )
        return recording(
            channel("II", [value] * 9), annotations=notes, remarks=f"r{value}", **fields
        )

    made = part(1, parts=(part(2, waveform_class=9), part(3)))
    mfertool.write(made, tmp_path / "x.mwf", parts="keep", verify=True)
    found = mfertool.open(tmp_path / "x.mwf")
    assert [(stored(p)[0], p.remarks, p.annotations) for p in (found, *found.parts)] == [
        (stored(p)[0], p.remarks, p.annotations) for p in (made, *made.parts)
    ]


@pytest.mark.parametrize("kind", [30, 31, 40, 43])
def test_codes_outside_the_ecg_classes_are_no_ecg_leads(make, kind):
    named = [
        make.coded(9, 1),
        make.coded(9, 2),
        make.coded(9, 3, "Cz"),
        make.coded(8, 2) + make.coded(9, 7),
    ]
    path = make.file(
        make.coded(8, kind),
        "05 01 04",
        *(att(n, own) for n, own in enumerate(named)),
        make.data(range(8)),
    )
    make.convert("out.hea")
    assert wfdb.rdheader(str(make.folder / "out")).sig_name == [
        "code 0001h",
        "code 0002h",
        "Cz",
        "V5",
    ]
    for source in (path, make.folder / "out.hea"):
        assert run("derive-leads", source, make.folder / "derived.hea").exit_code == 1
    mfertool.convert(make.folder / "out.hea", make.folder / "back.mwf", verify=True)
    own = [value for tag, value in root_elements(make.folder / "back.mwf") if tag == 0x3F]
    assert [b"\x09\1\1" in own[0], b"\x09\1\2" in own[1], b"\x09\4\0\3Cz" in own[2]] == [True] * 3


@pytest.mark.parametrize("kind", [0, 20, 21])
def test_monitors_keep_the_ecg_names(make, kind):
    assert (
        make.open(make.coded(8, kind), make.coded(9, 2), make.data([1])).channels[0].label == "II"
    )


def test_a_measurement_of_a_frame_has_that_frames_time(make):
    frames = [make.value(0x8001, f"{rate}^/min") + make.data([0] * 200) for rate in (60, 75, 90)]
    make.file(make.milliseconds(10), *frames)
    for name in ("out.hea", "out.edf", "out.mwf"):
        make.convert(name)
        found = mfertool.open(make.folder / name).annotations
        assert [(a.time, a.duration, a.text) for a in found] == [
            (0, 2, "60^/min"),
            (2, 2, "75^/min"),
            (4, 2, "90^/min"),
        ]
    assert wfdb.rdann(str(make.folder / "out"), "atr").sample.tolist() == [0, 200, 400]
    with pyedflib.EdfReader(str(make.folder / "out.edf")) as reader:
        assert [list(column) for column in reader.readAnnotations()[:2]] == [[0, 2, 4], [2, 2, 2]]
    assert make.open(frames[0]).annotations[0].time is None


@pytest.mark.parametrize("grouped", [False, True])
def test_a_beat_gets_one_label(make, grouped):
    def beat(at):
        points = make.event(0xA200, at - 10, 30) + make.event(0xA400, at) + make.event(0xAE00, at)
        return tlv(0x67, points) if grouped else points

    source = make.open(beat(100), beat(350), make.event(0xA200, 600, 30), make.data([0] * 700))
    make.convert("out.hea")
    found = wfdb.rdann(str(make.folder / "out"), "atr")
    assert [at for at, symbol in zip(found.sample, found.symbol, strict=True) if symbol == "N"] == [
        100,
        350,
        600,
    ]
    assert mfertool.open(make.folder / "out.hea").annotations == source.annotations


def test_findings_hold_for_the_whole_recording(make):
    events = make.event(1028, 0, 0, "Sinus rhythm"), make.coded(0x41, 2056), make.event(0xEF00, 0)
    assert [a.time for a in make.open(*events, make.data([0] * 1000)).annotations] == [
        None,
        None,
        0,
    ]
    for name in ("out.hea", "out.edf"):
        make.convert(name)
    assert "Sinus rhythm" in wfdb.rdheader(str(make.folder / "out")).comments[0]
    with pyedflib.EdfReader(str(make.folder / "out.edf")) as reader:
        assert reader.readAnnotations()[1][:2].tolist() == [2, 2]
    mfertool.convert(make.folder / "out.edf", make.folder / "back.mwf")
    assert [v for tag, v in root_elements(make.folder / "back.mwf") if tag == 0x41][:2] == [
        joined("0404", bytes(8), b"Sinus rhythm"),
        joined("0808"),
    ]


@pytest.mark.parametrize(
    ("text", "time", "lead", "rest"),
    [
        ("<C=2><P=100>Lead check", Fraction(1, 5), "II", "Lead check"),
        ("< p = 100 ><c= 1>a\\<b", Fraction(1, 5), "I", "a<b"),
        ("<C=2>only", None, "II", "only"),
        ("\\<C=2>plain", None, None, "<C=2>plain"),
        ("<C=3>C:\\ecg", None, None, "<C=3>C:\\ecg"),
    ],
)
def test_a_note_may_name_a_channel_and_a_time(make, text, time, lead, rest):
    leads = att(0, make.coded(9, 1)), att(1, make.coded(9, 2))
    (note,) = make.open(
        "05 01 02", *leads, tlv(0x16, text.encode()), make.data([0] * 400)
    ).annotations
    assert (note.time, note.channel, note.text) == (time, lead, rest)
    make.convert("out.mwf")


def test_a_file_of_events_alone(make):
    events = make.event(0xA400, 200), make.event(0xA400, 700), make.value(0x8001, "60^/min")
    found = make.open(*events)
    assert (found.channels, [a.time for a in found.annotations]) == (
        [],
        [Fraction(2, 5), Fraction(7, 5), None],
    )
    assert mfertool.validate(make.folder / "in.mwf").valid
    assert run("inspect", make.folder / "in.mwf", "--stats", "--conformance").exit_code == 0
    for name in ("out.hea", "out.edf"):
        make.convert(name)
    marks = wfdb.rdann(str(make.folder / "out"), "atr")
    assert (marks.sample / marks.fs).tolist() == [0.4, 1.4]
    for rest in ([], [*events, make.count(4, 100)]):
        assert "mfer-no-waveform" in codes(make.file(*rest))


def test_the_root_keeps_the_sampling_interval_for_events_between_samples(tmp_path):
    beats = tuple(Annotation(Fraction(time), symbol="N") for time in ("0.401", "1.203"))
    result = mfertool.write(
        recording(channel("II", [0] * 500, rate=250), annotations=beats), tmp_path / "x.mwf"
    )
    assert frames_by_the_standard(tmp_path / "x.mwf") == [(0, Fraction(4, 1000))]
    events = [value for tag, value in root_elements(tmp_path / "x.mwf") if tag == 0x41]
    assert [int.from_bytes(value[2:6]) for value in events] == [100, 301]
    assert mfertool.open(tmp_path / "x.mwf").annotations == beats
    assert "2 annotations up to 0.001 s off" in result.notes[0]


def test_events_among_slow_samples_get_a_finer_tick(tmp_path):
    cough = Annotation(Fraction("500.4531251"), text="cough")
    mfertool.write(
        recording(channel("A", [0] * 600, rate=1), annotations=(cough,)),
        tmp_path / "x.mwf",
        verify=True,
    )
    ((_, tick),) = frames_by_the_standard(tmp_path / "x.mwf")
    root = dict(root_elements(tmp_path / "x.mwf"))
    assert abs(int.from_bytes(root[0x41][2:6]) * tick - cough.time) <= Fraction(1, 1000)
    assert int.from_bytes(root[4]) * int.from_bytes(root[6]) * tick == 600


def test_a_range_far_from_zero_is_exact_in_the_own_fields(tmp_path):
    signal = edf_signal(limits=(250000, 250013, -32768, 32767), count=5)
    source = save(tmp_path, "dc.edf", edf([signal], [[-32768, -1, 0, 1, 32767]]))
    assert mfertool.convert(source, tmp_path / "x.mwf", verify=True).lossless
    root = dict(root_elements(tmp_path / "x.mwf"))
    step = int.from_bytes(root[0x0C][2:]) * 10.0 ** (
        6 + int.from_bytes(root[0x0C][1:2], signed=True)
    )
    wanted = [250000, 250006.4999008, 250006.5000992, 250006.5002976, 250013]
    np.testing.assert_allclose(np.frombuffer(root[0x1E], ">i4") * step, wanted, rtol=0, atol=1e-4)
    assert mfertool.convert(tmp_path / "x.mwf", tmp_path / "back.edf", verify=True).lossless


def test_a_root_count_of_0_is_not_stated(make):
    found = make.open(make.count(6, 0), make.data(range(100)), make.count(6, 2), make.data([7, 8]))
    assert stored(found) == [*range(100), 7, 8]
    assert "MWF_SEQ is 0" in found.warnings[0]


@pytest.mark.parametrize("name", ["out.hea", "out.edf", "out.mwf", "out.csv"])
def test_surplus_samples_are_a_loss_that_salvage_avoids(make, name):
    path = make.file(make.count(6, 100), make.data(range(150)))
    assert not make.convert(name).lossless
    assert stored(mfertool.open(path)) == list(range(100))
    assert stored(mfertool.open(path, salvage=True)) == list(range(150))
    make.file(make.count(6, 1), tlv(0x1E, b"\0\0\0"))
    assert make.convert(name, force=True).lossless


@pytest.mark.parametrize(
    ("kind", "offset", "sample", "value"),
    [(1, 0x8000, 0x7FCE, -50), (0, -2048, 2000, -48), (1, 5, 1, 6)],
)
def test_an_offset_of_half_an_unsigned_range_is_subtracted(make, kind, offset, sample, value):
    found = make.open(
        tlv(0x0A, bytes([kind])), tlv(0x0D, make.number(offset, 2)), make.data([sample])
    )
    assert found.channels[0].physical().tolist() == [value]
    assert "unconfirmed" in found.warnings[0]


def test_each_unconfirmed_reading_is_named(make):
    found = make.open("0A 01 09 0D 01 05", tlv(0x1E, b"\1\1"))
    assert ["MWF_OFF" in found.warnings[0], "data type 9" in found.warnings[1]] == [True, True]
    assert "more" not in "".join(found.warnings)


def test_a_pressure_in_volts_is_pointed_out(make):
    assert "pressure in volts" in make.open(make.coded(9, 129), make.data([800])).warnings[0]
    assert not make.open(make.coded(9, 129), tlv(0x0C, b"\1\0\1"), make.data([80])).warnings


def test_a_root_resolution_that_replaces_a_channels_is_pointed_out(make):
    own, frame = att(0, make.microvolts(5)), make.data([100])
    found = make.open("05 01 01", own, frame, make.microvolts(2), frame)
    assert found.channels[0].physical().tolist() == [500, 200]
    assert "a root definition replaces" in found.warnings[0]
    assert not make.open("05 01 01", frame, make.microvolts(2), frame).warnings
    assert not make.open("05 01 01", own, frame, make.microvolts(2), own, frame).warnings


def test_a_class_after_a_channels_resolution_is_pointed_out(make):
    step, kind, frame = make.microvolts(5), make.coded(8, 2), make.data([100])
    found = make.open("05 01 01", att(0, step, kind), frame)
    assert found.channels[0].physical().tolist() == [500]
    assert "MWF_WFM leaves" in found.warnings[0]
    assert not make.open("05 01 01", att(0, kind, step), frame, att(0, kind, step), frame).warnings


@pytest.mark.parametrize("name", ["UTF-16", "UNICODE"])
@pytest.mark.parametrize("codec", ["utf-16-be", "utf-16-le", "utf-16"])
def test_utf_16_in_either_order(make, name, codec):
    text = tlv(0x17, "Example^Model 1".encode(codec) + bytes(4))
    found = make.open(tlv(3, name.encode()), text, make.data([1]))
    assert (found.device, bool(found.warnings)) == ("Example^Model 1", name == "UNICODE")


def test_utf_16_with_no_zeros_follows_the_file(make):
    text = tlv(0x17, "心電図".encode(f"utf-16-{make.order[0]}e"))
    assert make.open(tlv(3, b"UTF-16"), text, make.data([1])).device == "心電図"


def test_second_60_carries_into_the_date(make):
    found = make.open(
        tlv(0x85, make.number(2020, 2) + bytes([12, 31, 23, 59, 60, 0, 0, 0, 0])), make.data([1])
    )
    assert (found.start, len(found.warnings)) == (dt.datetime(2021, 1, 1), 1)


def test_what_0_1_0_wrote_keeps_its_meaning(tmp_path):
    preamble = tlv(0x40, b"MFR Resting EEG".ljust(29) + b"mf1")
    content = joined(preamble, MICROVOLTS, "08 01 28 09 01 02 41 06 0404 00000000", wav(1))
    found = mfertool.open(save(tmp_path, "old.mwf", content))
    assert (found.channels[0].label, found.annotations[0].time) == ("II", 0)
