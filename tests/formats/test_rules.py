"""Each rule code has a file that raises it."""

import io
import struct

import numpy as np
import pytest
import soundfile

import mfertool
from mfertool.reports.validation import all_rules
from tests.formats.dicom.objects import dicom, group, lead
from tests.formats.samples import BROKEN
from tests.helpers import (
    MICROVOLTS,
    PREAMBLE,
    annotation_signal,
    att,
    codes,
    edf,
    edf_plus,
    edf_signal,
    joined,
    mfer,
    save,
    shorts,
    tlv,
    wav,
)

ONE, TWO = "05 01 01", "05 01 02"


def flac(channels):
    data = io.BytesIO()
    soundfile.write(data, np.zeros((2, channels), "i2"), 96000, format="FLAC")
    return data.getvalue()


MFER = {
    "mfer-pressure-in-volts": mfer("09 02 00 81", wav(1)),
    "past-limit": mfer("05 02 FF FF", wav(1)),
    "mfer-truncated": mfer(wav(1, 2))[:-1],
    "mfer-overrun": mfer(ONE, "3F 00 03 09 05 01", wav(1)),
    "mfer-bad-length-field": mfer("1E 80 00 01 00 00"),
    "mfer-long-length-field": mfer("1E 85 00 00 00 00 02 00 01"),
    "mfer-trailing-data": mfer(wav(1), "80 00 01"),
    "mfer-unknown-tag": mfer("10 01 00", wav(1)),
    "mfer-private-tag": mfer("E1 80 C2 01 00 00 00", wav(1)),
    "mfer-no-preamble": joined(MICROVOLTS, wav(1)),
    "mfer-preamble": joined(tlv(0x40, b"MFER".ljust(32)), MICROVOLTS, wav(1)),
    "mfer-no-waveform": mfer(),
    "mfer-bad-definition": mfer("0A 01 0A", wav(1)),
    "mfer-value-length": mfer(tlv(0x82, b"1" * 65), wav(1)),
    "mfer-value-range": mfer("84 01 04", wav(1)),
    "mfer-compressed": mfer("0E 02 00 02"),
    "mfer-unknown-code": mfer("09 02 99 99", wav(1)),
    "mfer-default-resolution": joined(PREAMBLE, wav(1)),
    "mfer-sample-value-width": mfer("12 01 80", wav(1)),
    "mfer-misplaced": mfer(ONE, att(0, wav(1))),
    "mfer-channel-count-in-channel": mfer(ONE, att(0, TWO), wav(1)),
    "mfer-root-only": mfer(ONE, att(0, "84 01 01"), wav(1)),
    "mfer-undefined-channel": mfer(ONE, att(1, "09 01 01"), wav(1)),
    "mfer-unused-definition": mfer(ONE, att(0, "09 01 01"), ONE, wav(1)),
    "mfer-repeated": mfer("67 06 04 01 01 04 01 01", wav(1)),
    "mfer-patient-changes": mfer("82 01 31", wav(1), "82 01 32", wav(2)),
    "mfer-short-data": mfer("06 01 02", wav(1)),
    "mfer-long-data": mfer("06 01 01", wav(1, 2)),
    "mfer-unequal-channels": mfer(TWO, att(1, "04 01 02"), wav(1, 2, 3)),
    "mfer-bad-date": mfer("85 07 07 E8 02 1E 00 00 00", wav(1)),
    "mfer-unusual-date": mfer("85 07 0A 90 05 04 00 00 00", wav(1)),
    "mfer-gap": mfer(wav(1), "07 01 05", wav(2)),
    "mfer-clock-drift": mfer(wav(1, 2), "07 01 01", wav(3)),
    "mfer-separate-part": mfer(wav(1), "08 01 02", wav(2)),
    "mfer-negative-pointer": mfer("07 04 FF FF FF FF", wav(1)),
    "mfer-event-outside": mfer("41 06 EF 00 00 00 00 09", wav(1)),
    "mfer-unknown-charset": mfer(tlv(3, b"EBCDIC"), wav(1)),
    "mfer-text-encoding": mfer("81 04 8E 52 93 63", wav(1)),
    "mfer-unconfirmed-reading": mfer("0D 01 05", wav(1)),
    "mfer-ecg-unit": mfer("08 01 01 09 01 01 0C 03 01 00 01", wav(1)),
    "mfer-ecg-lead": mfer("08 01 01 09 01 41", wav(1)),
    "mfer-ecg-lead-set": mfer("08 01 01", TWO, att(0, "09 01 01"), att(1, "09 01 01"), wav(1, 2)),
    "mfer-ecg-text-form": mfer(tlv(0x11, b"LPF=high"), wav(1)),
}

START = b"+0\x14\x14\0"
EDF = {
    "edf-truncated": edf([edf_signal()], [[1, 2]])[:-1],
    "edf-withheld-date": edf_plus(b"+0\x14\x14\0", recording="Startdate X X X X"),
    "edf-trailing-data": edf([edf_signal()], [[1, 2]]) + b"x",
    "edf-bad-field": edf([edf_signal()], [[1, 2]], count="many"),
    "edf-header-size": edf([edf_signal()], [[1, 2]], size=256),
    "edf-version": edf([edf_signal()], [[1, 2]], version="20190412"),
    "edf-joined-lists": edf_plus(b"+0\x14\x14+0.5\x14a\x14\0"),
    "edf-record-jitter": edf_plus(START, b"+1.01\x14\x14\0"),
    "edf-record-count": edf([edf_signal()], [[1, 2]], count=-1),
    "edf-field-form": edf([edf_signal(limits=("-3,2", "3.2", -32, 32))], [[1, 2]]),
    "edf-text-encoding": edf([edf_signal()], [[1, 2]], patient=b"M\xfcller"),
    "edf-bad-date": edf([edf_signal()], [[1, 2]], date="31.02.20", recording=""),
    "edf-identification": edf_plus(START, patient="free text"),
    "edf-calibration": edf([edf_signal(limits=(0, 0, 0, 0))], [[0, 0]]),
    "edf-empty-signal": edf([edf_signal("B", count=0), edf_signal()], [[1, 2]]),
    "edf-sample-range": edf([edf_signal()], [[1, 101]]),
    "edf-record-size": edf([edf_signal(count=31000)], [[0] * 31000]),
    "edf-repeated-label": edf([edf_signal()] * 2, [[1, 2, 3, 4]]),
    "edf-no-signals": edf([annotation_signal()], [[START]], reserved="EDF+C", duration=0),
    "edf-annotation-signal": edf_plus(START, reserved=""),
    "edf-bad-annotation": edf_plus(START + b"five\x14x\x14\0"),
    "edf-no-timekeeping": edf_plus(START, b"", reserved="EDF+D"),
    "edf-timekeeping": edf_plus(START, b"+5\x14\x14\0"),
    "edf-library": edf([edf_signal()], [[1, 2]], date="02/01/20"),
}

LINE = "r.dat 16 200 16 0 1 3 0 A\n"
SOUND = "r 1 250 2\n" + LINE
END = b"\0\0"
WFDB = {
    "wfdb-bad-field": ("r 1 250,5 2\n" + LINE, {}),
    "wfdb-line-count": ("r 2 250 2\n" + LINE, {}),
    "wfdb-surplus-line": (SOUND + LINE, {}),
    "wfdb-unusual-form": ("\ufeff" + SOUND, {}),
    "wfdb-guessed": (SOUND.encode() + b"# M\xfcller\n", {}),
    "wfdb-uncalibrated": (SOUND.replace("200", "0"), {}),
    "wfdb-skew": (SOUND.replace(" 16 2", " 16:1 2"), {}),
    "wfdb-no-signals": ("r 0 250\n", {}),
    "wfdb-unsafe-path": (SOUND.replace("r.dat", "../r.dat"), {}),
    "wfdb-missing-file": (SOUND.replace("r.dat", "gone.dat"), {}),
    "wfdb-signal-group": ("r 2 250 1\nr.dat 16\nr.dat 80\n", {}),
    "wfdb-segment": ("r/1 1 250 5\ns 5\n", {"s.hea": SOUND}),
    "wfdb-layout": ("r/1 1 250 5\ns 2\n", {"s.hea": SOUND}),
    "wfdb-short-signal-file": (SOUND, {"r.dat": shorts(1)}),
    "wfdb-long-signal-file": (SOUND, {"r.dat": shorts(1, 2, 3)}),
    "wfdb-bad-flac": ("r 1 250 2\nr.dat 516\n", {"r.dat": flac(2)}),
    "wfdb-checksum": (SOUND, {"r.dat": shorts(1, 3)}),
    "wfdb-initial-value": (SOUND, {"r.dat": shorts(2, 1)}),
    "wfdb-adc-range": (SOUND.replace("200 16", "200 1"), {}),
    "wfdb-bad-annotations": (SOUND, {"r.atr": b"\x01\x04"}),
    "wfdb-foreign-file": (SOUND, {"r.notes": "plain text"}),
    "wfdb-annotation-time": (SOUND, {"r.atr": struct.pack("<H", 1 << 10 | 9) + END}),
    "wfdb-library": (SOUND.replace("200", "200/µV"), {}),
}
TABLE = "time (s),A (uV),B (uV)\n0,1,1\n"
CSV = {
    "csv-bad-cell": TABLE + "1,x,1\n",
    "csv-bad-times": TABLE + "0,1,1\n",
    "csv-no-rate": "A,B\n1,2\n",
    "csv-no-unit": "time (s),A\n0,1\n1,2\n",
    "csv-guessed": TABLE.replace("0,", "-1,") + "0,1,1\n",
    "csv-doubtful": TABLE + "1,1,1\n2,1,1\n20,1,1\n",
    "csv-time-columns": "time (s),timestamp (ms),A (uV)\n0,5,1\n1,1005,1\n",
    "csv-short-row": TABLE + "1,1\n",
}
DICOM = {
    "dicom-truncated": dicom(group(), undefined=True)[:-4],
    "dicom-transfer-syntax": dicom(group(), syntax="1.2.840.10008.1.2.1.99"),
    "dicom-bad-group": dicom(group(SamplingFrequency="0")),
    "dicom-short-data": dicom(group(NumberOfWaveformSamples=3)),
    "dicom-long-data": dicom(group(NumberOfWaveformSamples=1)),
    "dicom-padding": dicom(group(padding=0)),
    "dicom-uncalibrated": dicom(group(leads=[lead(ChannelSensitivity=None)])),
    "dicom-bad-value": dicom(group(), PatientBirthDate="19500231"),
    "dicom-text-encoding": dicom(group(), PatientID="Müller"),
    "dicom-clock-drift": dicom(group(), group(MultiplexGroupTimeOffset="2")),
    "dicom-inferred-start": dicom(group(), StudyDate="20240517", StudyTime="0930"),
    "dicom-left-out": dicom(group(), InstitutionName="7"),
    "dicom-bits-stored": dicom(group([[4000]], leads=[lead(WaveformBitsStored=12)])),
    "dicom-no-file-header": dicom(group())[132:],
    "dicom-further-object": dicom(group()) * 2,
    "dicom-class-limits": dicom(group(SamplingFrequency="2000")),
}
OTHERS = {"not-a-recording": b"Dear reader,\nthis is a letter.\n"} | CSV | DICOM


@pytest.mark.parametrize("code", [*MFER, *EDF, *OTHERS])
def test_a_file_raises_its_rule(code, tmp_path):
    report = mfertool.validate(save(tmp_path, "file", (MFER | EDF | OTHERS)[code]))
    (finding,) = (finding for finding in report.findings if finding.code == code)
    assert finding.offset is not None or code in CSV
    assert report.valid == (finding.severity != "error")
    assert code.startswith("edf") or len(report.findings) == 1


@pytest.mark.parametrize("code", WFDB)
def test_a_record_raises_its_rule(code, tmp_path):
    header, files = WFDB[code]
    for name, content in ({"r.dat": shorts(1, 2)} | files).items():
        save(tmp_path, name, content)
    assert code in codes(save(tmp_path, "r.hea", header))


@pytest.mark.parametrize("code", BROKEN)
def test_a_file_of_a_format_that_is_only_read_raises_its_rule(code, tmp_path):
    assert code in codes(save(tmp_path, "file", BROKEN[code]))


def test_a_folder_is_unreadable_as_a_recording(tmp_path):
    assert codes(tmp_path) == {"unreadable"}


def test_no_rule_is_without_a_file():
    raised = {*MFER, *EDF, *WFDB, *OTHERS, *BROKEN, "unreadable"}
    assert {rule.code for rule in all_rules()} == raised


def test_the_sound_files_that_these_are_made_from_raise_nothing(tmp_path):
    save(tmp_path, "r.dat", shorts(1, 2))
    sound = {
        "r.hea": SOUND,
        "a": mfer(wav(1)),
        "b": edf_plus(START),
        "c": edf([edf_signal()], [[1, 2]]),
    }
    assert not any(codes(save(tmp_path, name, data)) for name, data in sound.items())


def test_every_finding_comes_in_one_run_with_its_offset_and_clause(tmp_path):
    path = save(
        tmp_path,
        "x",
        mfer("84 01 09", "0A 01 0B", ONE, "3F 00 02 09 05", "06 01 02", wav(1), "16 09 41"),
    )
    assert [(f.code, f.offset, f.clause) for f in mfertool.validate(path).findings] == [
        ("mfer-value-range", 39, "ISO 22077-1, 7 d"),
        ("mfer-bad-definition", 42, "ISO 22077-1, 5.2.1 a"),
        ("mfer-overrun", 51, "ISO 22077-1, 5.1.4"),
        ("mfer-short-data", 56, "ISO 22077-1, B.3.2.1"),
        ("mfer-truncated", 60, "ISO 22077-1, 4.2.3"),
    ]


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (mfer("67 80" * 40), "32 levels"),
        (mfer("05 04 7F FF FF FF", wav(1)), "4,096 channels"),
        (mfer("0B 03 00 7F 01", wav(1)), "1e+12 Hz"),
        (mfer("05 02 10 00", wav(1) * 3), "empty channels"),
        (mfer(*[tlv(9, n.to_bytes(2)) + wav(1) for n in range(200, 4400)]), "4,200 channels"),
        (mfer(TWO, "04 04 7F FF FF FF", att(0, "04 01 01 0B 03 01 08 01"), wav(1)), "filled gaps"),
        (mfer("0B 03 00 00 01", *[joined("07 01 00", wav(1, 2))] * 101), "100 parts"),
        (edf([], [], signal_count=9999), "4,096 channels"),
        (b"r 1 250 999999999999\nr.dat 0 200\n", "filled gaps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_limit_is_named_when_it_is_passed(content, limit, tmp_path):
    with pytest.raises(mfertool.DataError, match="limit") as caught:
        mfertool.open(save(tmp_path, "x", content))
    assert limit in str(caught.value)


@pytest.mark.parametrize("name", ["x.hea", "x.edf", "x.csv"])
def test_a_small_file_never_fills_a_huge_gap(name, tmp_path):
    path = save(tmp_path, "gap.mwf", mfer(wav(1), "07 04 7F FF FF FF", wav(2)))
    with pytest.raises(mfertool.RefusedError, match="limit on filled gaps"):
        mfertool.convert(path, tmp_path / name, gaps="fill")
    mfertool.convert(path, tmp_path / name, verify=True)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 5000


@pytest.mark.parametrize("name", ["x.hea", "x.edf"])
def test_changing_gains_never_multiply_the_output_past_the_limit(name, tmp_path):
    frames = (
        joined("0C 04 00 FA", (1000 + n).to_bytes(2), "07 04", (n << 16).to_bytes(4), wav(1, 999))
        for n in range(100)
    )
    with pytest.raises(mfertool.RefusedError, match="the gain of ch1 changes"):
        mfertool.convert(save(tmp_path, "gains.mwf", mfer(*frames)), tmp_path / name, gaps="fill")
