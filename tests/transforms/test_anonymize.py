import datetime as dt
import struct

import pytest

import mfertool
from tests.helpers import (
    FIXTURES,
    annotation_signal,
    att,
    channel,
    edf,
    edf_signal,
    mfer,
    recording,
    run,
    save,
    shorts,
    tlv,
    wav,
)

MARKER = b"Zq7mark"
TRACES = [
    MARKER,
    MARKER.lower(),
    MARKER.decode().encode("utf-16-le"),
    b"1931",
    b"2019",
    struct.pack(">H", 1931),
    struct.pack(">H", 2019),
    b"13.14",
    b"13:14",
]


def marked_mfer(folder):
    parts = [tlv(tag, MARKER) for tag in (0x11, 0x16, 0x81, 0x82, 0x86, 0x87, 0xC1, 0x10, 0x40)]
    parts += [
        tlv(0x17, b"^".join([MARKER] * 4)),
        tlv(0x08, b"\0\x02" + MARKER),
        tlv(0x45, b"\x01/archive/" + MARKER),
        tlv(0x46, b"\x01" + MARKER),
        tlv(0x11, b"LPF=150^" + MARKER),
        tlv(0x83, struct.pack(">BHHBB", 97, 5, 1931, 7, 21)),
        "84 01 02",
        tlv(0x85, struct.pack(">H5B", 2019, 6, 19, 13, 14, 15)),
        tlv(0x41, struct.pack(">Hii", 0xA400, 1, 0) + MARKER),
        tlv(0x15, struct.pack(">Hii", 0, 1, 0) + MARKER),
        tlv(0x44, struct.pack(">3Hii", 0xFE06, 1, 2, 1, 0) + MARKER),
        tlv(0x42, struct.pack(">Hi", 0x8001, -1) + b"70^" + MARKER),
        tlv(0x42, struct.pack(">Hi", 0x8002, -1) + MARKER),
        "05 01 02",
        att(0, tlv(0x09, b"\0\x02" + MARKER), tlv(0x16, MARKER)),
        att(1, tlv(0x09, b"\0\0" + MARKER), tlv(0xC2, MARKER)),
    ]
    return save(
        folder, "in.mwf", mfer(*parts, wav(1, 2, 3, 4), "08 01 09", wav(5, 6), "80", MARKER)
    )


def marked_edf(folder):
    text = MARKER.decode()
    signals = [edf_signal(text, text, transducer=text, filters=text), annotation_signal()]
    fields = {
        "patient": f"{text} F 21-JUL-1931 {text} {text}",
        "recording": f"Startdate 19-JUN-2019 {text} {text} {text} {text}",
        "date": "19.06.19",
        "time": "13.14.15",
        "reserved": f"EDF+C {text}",
    }
    return save(
        folder, "in.edf", edf(signals, [[1, 2, b"+0\x14\x14\0+0.5\x14%s\x14\0" % MARKER]], **fields)
    )


def marked_wfdb(folder):
    text = MARKER.decode()
    save(folder, f"{text}.dat", shorts(1, 2))
    save(folder, f"in.{text}", struct.pack("<2H", 1 << 10 | 1, 63 << 10 | 7) + MARKER + b"\0\0\0")
    lines = [
        f"{text} 2 10/1931 1 13:14:15 19/06/2019",
        f"{text}.dat 16 1/{text} 16 0 1 1 0 {text}",
        f"{text}.dat 16 1",
    ]
    lines += [f"# {text}", f"# <name>: {text}", f"# <age>: 97 <sex>: F <diagnoses>: {text}"]
    return save(folder, "in.hea", "\n".join(lines))


@pytest.mark.parametrize("make", [marked_mfer, marked_edf, marked_wfdb])
@pytest.mark.parametrize("name", ["x.mwf", "x.hea", "x.edf", "x.bdf", "x.csv"])
def test_no_marker_is_in_any_byte_of_the_output(make, name, tmp_path):
    assert (
        run("convert", make(tmp_path), tmp_path / "out" / name, "--anonymize", "--verify").exit_code
        == 0
    )
    for path in (tmp_path / "out").iterdir():
        assert not [trace for trace in TRACES if trace in path.read_bytes() + path.name.encode()]


def test_sex_a_capped_age_and_coded_events_stay(tmp_path):
    found = mfertool.anonymize(mfertool.open(marked_mfer(tmp_path)))
    assert (found.patient, found.start, found.device) == (
        mfertool.Patient(sex="F", age=90),
        None,
        "",
    )
    assert list(map(str, found.annotations)) == [
        "QRS peak",
        "Lead combination",
        "Heart rate: 70",
        "RR interval",
    ]
    assert [(t.label, t.first.filters) for t in found.channels] == [
        ("II", ("LPF=150",)),
        ("ch2", ("LPF=150",)),
    ]


def test_the_age_comes_from_the_birth_date_that_goes():
    made = recording(
        channel("A", [1]),
        patient=mfertool.Patient(birth_date=dt.date(2000, 7, 21)),
        start=dt.datetime(2024, 7, 20),
    )
    assert mfertool.anonymize(made).patient == mfertool.Patient(age=23)


def test_beat_labels_rhythms_and_usual_signal_names_stay():
    assert list(map(str, mfertool.anonymize(mfertool.open(FIXTURES / "record")).annotations)) == [
        "+: (N",
        "N",
        "V",
    ]
    labels = ["EEG Fpz-Cz", "T8-P8", "MLII", "SpO2", "Resp chest", "ART"]
    found = mfertool.anonymize(
        recording(*(channel(label, [1]) for label in [*labels, "ECG Bed 12345"]))
    )
    assert [track.label for track in found.channels] == [*labels, "ch7"]
