import datetime as dt
from fractions import Fraction

import pytest

from fixtures.carts.make_carts import MUSE_PERSON, MUSE_REPORT, muse, muse_waveform, tags
from tests.formats.carts import leads_of, marks, opened, refusal, told, untimed
from tests.formats.muse.samples import BROKEN, LEADS, SOUND, rhythm

MEDIAN = muse_waveform("Median", {"I": [7] * 120})


def test_bytes_worked_out_by_hand(tmp_path):
    lead = tags(LeadID="v3r", LeadAmplitudeUnitsPerBit="4,88", LeadAmplitudeUnits="MICROVOLTS")
    lead += tags(WaveFormData="AQD+\r\n/wCA")
    head = tags(WaveformType="Rhythm", SampleBase=25, SampleExponent=1, ACFilter="NONE")
    found = opened(tmp_path, muse(tags(Waveform=head + tags(LeadData=lead))))
    (track,) = found.channels
    assert (leads_of(found), track.first.lead) == ({"V3R": [1, -2, -32768]}, 11)
    assert (track.rate, track.resolution, found.start) == (250, Fraction("4.88"), None)


def test_all_that_is_read(tmp_path):
    found = opened(tmp_path, SOUND["muse.xml"])
    assert (found.device, found.patient.age) == ("^MAC55", 63)
    assert found.channels[0].first.filters == ("HPF=0.16", "LPF=150", "BEF=50")
    assert untimed(found) == [
        *("Heart rate: 75 /min", "QRS duration: 40 ms", "QT interval: 380 ms"),
        *("QRS axis: -30 deg", "Sinus rhythm since 01-02-2020", "OK"),
    ]
    assert marks(found) == [(200, None, 0x8400), (1000, None, 0x8400)]
    assert [(a.symbol, a.number) for a in found.annotations[-2:]] == [("", 0), ("Q", 1)]
    assert marks(found.parts[0]) == [(180, 40, 0xA200)]


def test_waveforms_go_by_their_type(tmp_path):
    found = opened(tmp_path, muse(muse_waveform("Rhythm", LEADS), MEDIAN))
    assert (leads_of(found), found.parts[0].waveform_class) == (LEADS, 9)
    found = opened(tmp_path, muse(MUSE_REPORT, MEDIAN))
    assert (found.waveform_class, found.parts, len(untimed(found))) == (9, (), 6)
    found = opened(tmp_path, rhythm(muse_waveform("Rhythm", {"V1": [5]})))
    assert [leads_of(part) for part in (found, *found.parts)] == [{"V1": [5]}, LEADS]


@pytest.mark.parametrize(("interval", "time"), [(216, 1000), (864, 250), (None, None)])
def test_beats_count_samples_or_milliseconds(interval, time, tmp_path):
    report = tags(
        OriginalRestingECGMeasurements=tags(VentricularRate=69),
        QRSTimesTypes=tags(QRS=tags(Time=250), GlobalRR=interval),
    )
    found = opened(tmp_path, muse(report, muse_waveform("Rhythm", LEADS, 250)))
    assert marks(found) == [(time, None, 0x8400)] * bool(time)
    assert ("muse-bad-value" in told(found)) == (time is None)


@pytest.mark.parametrize(
    ("base", "duration", "expected"),
    [(500, 40, [(100, 40, 0xA200)]), (0, 80, [(200, 80, 0xA200)]), (0, 40, [])],
)
def test_the_rate_of_onsets(base, duration, expected, tmp_path):
    measured = tags(QOnset=50, QOffset=70, QRSDuration=duration, ECGSampleBase=base)
    median = muse_waveform("Median", {"I": [7] * 120}, 250)
    found = opened(tmp_path, rhythm(tags(RestingECGMeasurements=measured), median))
    assert (marks(found.parts[0]), "muse-bad-value" in told(found)) == (expected, not expected)


def test_a_date_with_its_year_first_and_an_age_in_weeks(tmp_path):
    person = MUSE_PERSON.replace("05-07-2024", "2024-12-11").replace("YEARS", "WEEKS")
    found = opened(tmp_path, rhythm(person))
    assert found.start == dt.datetime(2024, 12, 11, 9, 30, 5)
    assert (found.patient.age, found.patient.age_days) == (None, 441)


@pytest.mark.parametrize(
    ("code", "field", "value"),
    [
        ("muse-unsupported", "LeadTimeOffset", 4),
        ("muse-unsupported", "LeadOffsetFirstSample", 1),
        ("muse-unsupported", "FirstSampleBaseline", -3),
        ("muse-unsupported", "LeadSampleSize", 4),
        ("muse-unsupported", "LeadAmplitudeUnits", "MILLIVOLTS"),
        ("muse-bad-waveform", "LeadSampleCountTotal", 10**15),
        ("muse-bad-waveform", "LeadByteCountTotal", 8),
        ("muse-bad-waveform", "LeadAmplitudeUnitsPerBit", 0),
        ("muse-bad-waveform", "LeadAmplitudeUnitsPerBit", "4,880"),
        ("muse-bad-waveform", "WaveFormData", "AQD+*wCA"),
        ("muse-checksum", "LeadDataCRC32", 5),
    ],
)
def test_a_fault_is_named_by_its_field(code, field, value, tmp_path):
    assert field in refusal(tmp_path, rhythm(**{field: value}), code)


def test_other_layouts_and_lost_leads(tmp_path):
    assert "ZIPPED" in refusal(
        tmp_path, rhythm().replace(b"CONTINUOUS", b"ZIPPED"), "muse-unsupported"
    )
    fewer = rhythm().replace(b"Leads>2<", b"Leads>8<")
    assert "2 leads" in refusal(tmp_path, fewer, "muse-bad-waveform")
    assert "limit" in refusal(tmp_path, muse(muse_waveform("Rhythm", LEADS, 10**13)), "past-limit")
    assert "100 parts" in refusal(tmp_path, muse(MEDIAN * 101), "past-limit")


def test_the_sound_leads_are_salvaged(tmp_path):
    assert list(leads_of(opened(tmp_path, BROKEN["muse-checksum"], salvage=True))) == ["II"]
    assert list(leads_of(opened(tmp_path, rhythm()[:-55], salvage=True))) == ["I"]


def test_a_wrong_crc_of_the_median_and_a_lead_that_is_off_only_warn(tmp_path):
    found = opened(
        tmp_path, rhythm(muse_waveform("Median", LEADS, LeadDataCRC32=0), LeadOff="TRUE")
    )
    assert (leads_of(found.parts[0]), told(found)) == (LEADS, {"muse-checksum", "muse-poor-lead"})
    assert [(a.channel, a.code) for a in found.annotations] == [("I", 0xFE04), ("II", 0xFE04)]
