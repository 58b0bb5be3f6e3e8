"""Dates, times and text as other sites and devices write them into the files of carts."""

import datetime as dt
import re

import pytest

import mfertool
from fixtures.carts.make_carts import SCP_PERSON, ishne, philips, scp_tags, shorts, tags
from mfertool.formats.sources import likeness
from tests.formats.carts import marks, opened, told
from tests.formats.muse.samples import rhythm
from tests.formats.philips.samples import LEADS
from tests.formats.scp.samples import changed
from tests.helpers import FIXTURES, run, save

AECG = (FIXTURES / "carts" / "aecg.xml").read_bytes()


def muse_at(date="05-03-1996", time="09:30:05", born=None, edited=None, name=None):
    test = tags(AcquisitionDate=date, AcquisitionTime=time, EditDate=edited)
    person = tags(DateofBirth=born, PatientLastName=name)
    return rhythm(tags(PatientDemographics=person, TestDemographics=test))


@pytest.mark.parametrize(
    ("born", "edited", "start", "birth", "warns"),
    [
        ("02-03-1961", None, "1996-05-03", "1961-02-03", False),
        ("25-03-1961", None, "1996-03-05", "1961-03-25", True),
        ("02-03-1961", "13-03-1996", "1996-03-05", "1961-03-02", True),
        ("25-03-1961", "05-13-1996", "1996-05-03", "None", True),
    ],
)
def test_one_date_tells_the_order_of_all(born, edited, start, birth, warns, tmp_path):
    found = opened(tmp_path, muse_at(born=born, edited=edited))
    assert (str(found.start.date()), str(found.patient.birth_date)) == (start, birth)
    assert ("muse-assumed" in told(found)) == warns


@pytest.mark.parametrize(
    ("text", "time", "codes"),
    [
        ("02:15:07 PM", "14:15:07", set()),
        ("12:15 am", "00:15:00", set()),
        ("12:15PM", "12:15:00", set()),
        ("14:15:07.2500000+01:00", "14:15:07.250000", {"muse-left-out"}),
        ("24:15:07", "00:00:00", {"muse-bad-value", "muse-assumed"}),
    ],
)
def test_times_of_twelve_hours_or_with_a_zone(text, time, codes, tmp_path):
    found = opened(tmp_path, muse_at(time=text))
    assert (str(found.start.time()), told(found)) == (time, codes)


@pytest.mark.parametrize(
    "content",
    [
        muse_at("01-01-0001", born="0061-02-03"),
        changed({1: scp_tags(SCP_PERSON | {25: b"\x11\0\5\4", 5: b"\x3d\0\2\3"})}),
        AECG.replace(b"20240507", b"00010101").replace(b"19610203", b"00010101"),
    ],
    ids=["muse", "scp", "aecg"],
)
def test_a_year_with_no_century_is_no_date(content, tmp_path):
    found = opened(tmp_path, content)
    assert (isinstance(found.start, dt.datetime), found.patient.birth_date) == (False, None)
    assert any(code.endswith("-bad-value") for code in told(found))


def test_a_start_with_no_second_is_told(tmp_path):
    found = opened(tmp_path, ishne({"I": [1]}, start=shorts([7, 5, 2024] * 2 + [9, 30, -9])))
    assert (found.start, "ishne-assumed" in told(found)) == (dt.datetime(2024, 5, 7, 9, 30), True)


def ishne_of(name):
    data = ishne({"I": [1]})
    return data[:8] + bytes(2) + data[10:68] + name.ljust(40, b"\0") + data[108:]


@pytest.mark.parametrize(
    "make",
    [
        lambda name: muse_at(name="NAME").replace(b"NAME", name),
        lambda name: changed({1: scp_tags(SCP_PERSON | {0: name})}),
        ishne_of,
    ],
    ids=["muse", "scp", "ishne"],
)
@pytest.mark.parametrize(
    ("name", "codec"),
    [("Müßig", "latin-1"), ("Müßig", "utf-8"), ("Šimek", "cp1252"), ("山田太郎", "cp932")],
)
def test_text_that_only_passes_for_latin_1(make, name, codec, tmp_path):
    found = opened(tmp_path, content := make(name.encode(codec)))
    warned = any("not Latin-1" in finding.message for finding in found.findings.items)
    assert (found.patient.name.partition("^")[0], warned) == (name, codec != "latin-1")
    if codec == "utf-8":
        assert opened(tmp_path, content, encoding="latin-1").patient.name.startswith("MÃ¼")


@pytest.mark.parametrize("suffix", ["mwf", "hea", "edf"])
def test_every_interpretation_is_kept(suffix, tmp_path):
    second = tags(interpretation=tags(statement=tags(leftstatement="Overread")))
    source = save(tmp_path, "a.xml", re.sub("(?=</interpretations>)", second, philips(LEADS)))
    run("convert", source, tmp_path / f"b.{suffix}", "--verify")
    found = mfertool.open(tmp_path / f"b.{suffix}").annotations
    assert [each.annotator for each in found if each.text == "Overread"] == ["set2"]


def test_xml_that_only_names_the_elements_of_samples_is_no_ecg(tmp_path):
    text = "<map><WaveFormData><copy/></WaveFormData><digits>4</digits><parsedwaveforms/></map>"
    assert likeness(save(tmp_path, "a.xml", text)) is None


def test_one_note_names_all_that_is_left_out(tmp_path):
    others = "".join(f"<Field{n}>1</Field{n}>" for n in range(30)) + tags(PaceSpikes="1")
    content = muse_at(time="09:30Z").replace(b"<Waveform>", f"{others}<Waveform>".encode())
    (note,) = opened(tmp_path, content).findings.items
    assert re.match("the time zone, Field0, .*Field29, PaceSpikes: left out", note.message)


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ({"low": 100, "width": 40}, (100, 40)),
        ({"width": 40, "high": 140}, (100, 40)),
        ({"center": 120, "width": 40}, (100, 40)),
        ({"low": 140, "high": 100}, None),
    ],
)
def test_an_interval_in_each_of_its_forms(ends, expected, tmp_path):
    value = "".join(f'<{name} value="{ms}" unit="ms"/>' for name, ms in ends.items())
    boundary = tags(boundary=f'<code code="TIME_RELATIVE"/>{tags(value=value)}')
    place = tags(support=tags(supportingROI=tags(component=boundary)))
    own = f'<code code="MDC_ECG_RHY"/><value code="Run"/>{place}'
    added = tags(component=tags(annotation=own)) + "</annotationSet>"
    found = opened(tmp_path, AECG.replace(b"</annotationSet>", added.encode(), 1))
    assert [mark[:2] for mark in marks(found) if mark[2] == "Run"] == [expected] * bool(expected)
    assert ("aecg-bad-value" in told(found)) == (expected is None)


@pytest.mark.parametrize(
    ("start", "warns"),
    [
        ([7, 5, 2024, 9, 30, 5], False),
        ([-9] * 6, False),
        ([0] * 6, False),
        ([8, 5, 2024, 9, 30, 5], True),
        ([7, 5, 2024, 10, 30, 5], True),
    ],
)
def test_beats_of_another_start_are_told(start, warns, tmp_path):
    beats = bytearray((FIXTURES / "carts" / "ishne.ann").read_bytes())
    beats[138:144], beats[150:156] = shorts(start[:3]), shorts(start[3:])
    save(tmp_path, "a.ann", bytes(beats))
    found = mfertool.open(save(tmp_path, "a.ecg", (FIXTURES / "carts" / "ishne.ecg").read_bytes()))
    assert ("ishne-assumed" in told(found)) == warns
