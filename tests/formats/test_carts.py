"""The five formats that are only read: real files, independent readers, and every command."""

import datetime as dt
import json
import shutil
import zlib
from fractions import Fraction

import numpy as np
import pytest
from ecgdatakit import FileParser

import mfertool
from fixtures.carts.make_carts import EIGHT, TWELVE, all_files, ecg
from tests.formats.carts import leads_of, marks, untimed
from tests.helpers import CORPUS, FIXTURES, contents, needs_corpus, run, run_json, save

CARTS = FIXTURES / "carts"
FILES = ["muse.xml", "philips.xml", "scp.scp", "aecg.xml", "ishne.ecg"]
PRIVATE = ["Prüfling", "Sample", "00042", "Ward 7", "01-02-2020", "2024", "1961", "SN77", "Sinus"]

# The start, rate, step and length; the first five samples and the sum of leads; lead II's beat.
# fmt: off
REAL = {
    "muse/muse-9.xml": (None, 500, "4.88", 5000,
        {"II": ([-6, -8, -9, -9, -10], 1319), "V6": ([1] * 5, -424)}, (600, 2331)),
    "philips/heartstart-mrx-1.03.xml": ("2011-12-01 07:27:34", 500, 5, 5500,
        {"II": ([117, 115, 111, 107, 105], 21762), "III": ([69, 70, 71, 72, 73], 21953),
         "aVR": ([-83, -79, -75, -70, -68], 20324), "aVL": ([-11, -13, -17, -19, -20], 18160),
         "aVF": ([93, 92, 91, 90, 89], 20223)}, None),
    "philips/pagewriter-1.04.xml": ("2010-01-19 15:19:22", 500, 5, 5500,
        {"II": ([38, 38, 34, 35, 35], -116199), "aVL": ([14, 14, 13, 13, 13], 78482),
         "V6": ([79, 79, 78, 78, 78], 36949)}, (600, 42958)),
    "scp/ecgtoolkit-example.scp": ("2002-11-22 09:10:00", 500, "2.5", 5000,
        {"II": ([-7] * 5, -4084), "V6": ([-9, -7, -5, -3, -1], -1762)}, (599, 16761)),
    "scp/welch-allyn.scp": ("2017-05-04 16:35:07", "1000000/1667", "3.75", 6000,
        {"II": ([-29, -34, -39, -43, -46], -24757), "V6": ([-15, -17, -20, -22, -24], -2770)},
        (453, 11263)),
    "scp/burdick.scp": ("2004-01-01 02:13:18", 500, 5, 5000,
        {"II": ([8, 4, 4, 8, 4], 8852), "V6": ([-8] * 5, 14956)}, (349, 736)),
    "aecg/hl7-example.xml": ("2002-11-22 09:10:00", 500, "2.5", 5000,
        {"II": ([-7] * 5, -4084), "V6": ([-9, -7, -5, -3, -1], -1762)}, (599, 16761)),
    "aecg/amps.xml": ("2004-01-15 11:20:04", 1000, "2.5", 10000,
        {"II": ([82, 85, 87, 86, 85], 379888), "V6": ([50, 52, 55, 55, 55], 94352)}, (1200, 56953)),
    "aecg/fda-minimum.xml": ("2002-11-22 09:10:00", 500, "2.5", 13,
        {"II": ([-2, -2, -2, -2, -3], -56)}, None),
    "ishne/twelve-leads.ecg": ("2000-01-01 07:00:00", 1000, 5, 10000,
        {"II": ([8, 7, 8, 9, 13], 5717), "V6": ([6, 6, 6, 5, 6], -510)}, None),
}
# fmt: on
EVERY = [
    *(pytest.param(CARTS / name, id=name) for name in FILES),
    *(pytest.param(CORPUS / name, id=name, marks=needs_corpus) for name in REAL),
]


@pytest.fixture
def source(tmp_path):
    return shutil.copytree(CARTS, tmp_path / "in", ignore=shutil.ignore_patterns("*.py", "__*"))


def test_the_fixtures_are_what_their_script_writes(source):
    assert contents(source) == all_files()


@needs_corpus
@pytest.mark.parametrize("name", REAL)
def test_a_real_file_has_its_known_values(name):
    start, rate, step, length, leads, beat = REAL[name]
    found = mfertool.open(CORPUS / name)
    assert (found.format, found.start and str(found.start)) == (name.split("/")[0], start)
    shapes = {(t.rate, t.resolution, t.unit, t.length) for t in found.channels}
    assert shapes == {(Fraction(rate), Fraction(step), "uV", length)}
    values = leads_of(found)
    assert {lead: (values[lead][:5], sum(values[lead])) for lead in leads} == leads
    beats = [leads_of(part)["II"] for part in found.parts]
    assert [(len(each), sum(each)) for each in beats] == [beat] * bool(beat)
    assert mfertool.validate(CORPUS / name, strict=True).valid


@needs_corpus
def test_the_analyses_of_real_files():
    muse, aecg, scp = (
        mfertool.open(CORPUS / name)
        for name in ("muse/muse-9.xml", "aecg/hl7-example.xml", "scp/ecgtoolkit-example.scp")
    )
    assert {"Heart rate: 61 /min", "QT interval: 459 ms"} <= set(untimed(muse))
    assert [len(times := [at for at, _, _ in marks(muse)]), times[0], times[-1]] == [10, 898, 9772]
    beats = [a for a in aecg.annotations if a.symbol == "N"]
    assert (len(beats), beats[0].time * 1000, beats[0].duration * 1000) == (12, 270, 120)
    assert set(untimed(scp)) == set(untimed(aecg.parts[0]))
    assert marks(scp.parts[0]) == marks(aecg.parts[0])


@needs_corpus
def test_one_ecg_in_two_formats_is_equal():
    pair = (CORPUS / "scp/ecgtoolkit-example.scp", CORPUS / "aecg/hl7-example.xml")
    (result,) = run_json("compare", *pair, "--tolerance", 0)
    assert (result["equal"], result["notes"]) == (True, [])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", [each for each in EVERY if "burdick" not in each.id])
def test_ecgdatakit_reads_the_same_samples(path):
    theirs = FileParser().parse(str(path), auto_scale=False).leads
    assert leads_of(mfertool.open(path)) == {lead.label: lead.samples.tolist() for lead in theirs}


@pytest.mark.parametrize("name", FILES)
def test_a_fixture_gives_what_went_into_it(name):
    found, labels = mfertool.open(CARTS / name), EIGHT if name[:3] in ("mus", "scp") else TWELVE
    assert leads_of(found) == ecg(600, labels)
    assert [leads_of(part) for part in found.parts] == [ecg(300, labels, 2)] * (name != "ishne.ecg")
    assert {part.waveform_class for part in found.parts} <= {9}
    assert {(track.rate, track.resolution) for track in found.channels} == {(500, 5)}
    assert found.start == dt.datetime(2024, 5, 7, 9, 30, 5)
    who = found.patient
    assert (who.id, who.name, who.sex) == ("00042", "Prüfling^^Sample", "F")
    assert who.birth_date == dt.date(1961, 2, 3)


@pytest.mark.parametrize("to", ["mfer", "wfdb", "edf", "dicom"])
@pytest.mark.parametrize("path", EVERY)
def test_each_converts_with_proof_and_a_small_restore_file(path, to, tmp_path):
    suffix = {"mfer": "mwf", "wfdb": "hea", "edf": "edf", "dicom": "dcm"}[to]
    result = mfertool.convert(path, tmp_path / f"x.{suffix}", verify=True, reversible=True)
    assert result.lossless and result.verified
    packed = sum(len(zlib.compress(file.read_bytes())) for file in mfertool.open(path).files)
    assert (tmp_path / "x.restore").stat().st_size <= packed + 1000


def test_a_whole_folder_comes_back_and_is_strictly_sound(source, tmp_path):
    save(source, "notes.xml", "<notes><RestingECG/></notes>")
    done = run("convert", source, tmp_path / "out", "--to", "wfdb", "--whole", "--strict", "--json")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    converted = {row["source"] for row in rows if row["status"] == "converted"}
    assert (done.exit_code, converted) == (0, {str(source / name) for name in FILES})
    assert run("restore", tmp_path / "out", tmp_path / "back").exit_code == 0
    assert contents(tmp_path / "back") == contents(source)


@pytest.mark.parametrize("how", ["--anonymize", "--pseudonyms"])
def test_nothing_of_the_patient_or_the_free_text_gets_out(how, source, tmp_path):
    key = [save(tmp_path, "key", bytes(range(64)))] * (how == "--pseudonyms")
    done = run("convert", source, out := tmp_path / "out", "--to", "mfer", how, *key)
    written = [data for name, data in contents(out).items() if name.endswith(".mwf")]
    assert (done.exit_code, len(written)) == (0, 9)
    said = [json.loads(line).get("notes") for line in (out / "manifest.jsonl").open()]
    everything = b"".join(written) + json.dumps(said, ensure_ascii=False).encode()
    assert [word for word in PRIVATE if word.encode() in everything] == []
    assert b"75^/min" in everything


@pytest.mark.parametrize("name", FILES)
def test_the_other_commands(name, tmp_path):
    path, twelve = CARTS / name, ecg(600)
    (summary,) = run_json("inspect", path)
    assert (summary["format"], summary["duration"]) == (name.split(".")[0], 1.2)
    rows = run_json("dump", path, "--samples", 3)
    listed = [c for r in rows if isinstance(r["value"], dict) for c in r["value"]["channels"]]
    assert {"label": "V6", "samples": 600, "values": twelve["V6"][:3]} in listed
    assert "00042" in [row["value"] for row in rows]
    assert len(run("annotations", path).stdout.splitlines()) > 2
    assert run("plot", path, tmp_path / "x.svg").exit_code == 0
    assert run("derive-leads", path, tmp_path / "x.hea").exit_code == 0
    derived = mfertool.open(tmp_path / "x.hea").channel("III").physical()
    np.testing.assert_allclose(derived * 200, twelve["III"])


@pytest.mark.parametrize("name", ["muse.xml", "philips.xml", "aecg.xml"])
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "shift_jis"])
def test_xml_is_told_and_read_in_any_encoding(name, codec, tmp_path):
    own = {"muse.xml": "latin-1", "philips.xml": "utf-16", "aecg.xml": "utf-8"}[name]
    body = (CARTS / name).read_text(own).rpartition("?>")[2].replace("Prüfling", "山田")
    text = f'<?xml version="1.0" encoding="{codec.removesuffix("-sig")}"?><!-- 心電図 -->{body}'
    found = mfertool.open(save(tmp_path, "x.mwf", text.encode(codec)))
    assert leads_of(found) == leads_of(mfertool.open(CARTS / name))
    assert found.patient.name == "山田^^Sample"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.xml", "<CardiologyXML/>", "CardioSoft"),
        ("a.xml", '<sapphire xmlns="urn:ge:sapphire:sapphire_3"/>', "Sapphire"),
        ("a.xml", '<ECG ACQUISITION_TIME="20240507093005"><CHANNEL/></ECG>', "Mortara"),
        ("a.xml", "<SchillerEDI/>", "Schiller"),
        ("a.xml", f"<all><WaveFormData>\n{'AQD+' * 4}</WaveFormData></all>", "GE MUSE XML, under"),
        ("a.xml", f"<all><parsedwaveforms a='1'>{'AQD+' * 4}", "Philips XML, under"),
        ("a.xml", "<all><v3:digits>1 -2 3 4</v3:digits></all>", "HL7 aECG, under"),
        ("a.xml", "<RestingECG><Waveform>", "damaged"),
        ("a.xml", "<restingecgdata/>", "absent"),
        ("a.xml", "<AnnotatedECG/>", "no series"),
        (
            "a.SCP",
            bytes.fromhex("1234 00000100 4321 0000 00000058").ljust(256, b"\0"),
            "Heal Force",
        ),
        ("a.scp", bytes(200), "SCP-ECG"),
        ("a.ann", b"ANN  1.0" + bytes(600), "ISHNE"),
    ],
    ids=lambda value: value if isinstance(value, str) and "<" not in value else "",
)
def test_a_plain_ecg_is_never_passed_over(name, content, words, tmp_path):
    save(tmp_path / "in", name, content)
    done = run("convert", tmp_path / "in", tmp_path / "out", "--to", "mfer", "--json")
    (row,) = map(json.loads, done.stdout.splitlines())
    assert (done.exit_code, row["status"], words in row["error"]) == (1, "failed", True)


def test_other_files_of_those_endings_are_not_taken(tmp_path):
    others = {
        "cda.xml": '<ClinicalDocument xmlns="urn:hl7-org:v3"><AnnotatedECG/></ClinicalDocument>',
        "schema.xsd": '<!-- <RestingECG> --><xs:schema><xs:element name="RestingECG"/></xs:schema>',
        "like.xml": "<RestingECGs/>",
        "report.xml": "<ECG><Rate>60</Rate></ECG>",
        "wav.scp": "utterance1 /data/1.wav\n",
        "rr.ecg": b"\x12\x04\x00\x00",
        "about.txt": "ISHNE is a society.\n",
    }
    for name, content in others.items():
        save(tmp_path / "in", name, content)
    rows = run_json("convert", tmp_path / "in", tmp_path / "out", "--to", "mfer")
    assert [row["status"] for row in rows] == ["skipped"] * len(others)


@pytest.mark.parametrize("name", FILES)
def test_a_record_written_beside_its_source_leaves_it_a_recording(name, source, tmp_path):
    before, header = contents(source), (source / name).with_suffix(".hea")
    for _ in range(2):
        assert run("convert", source / name, header, "--force", "--verify").exit_code == 0
    assert before.items() <= contents(source).items()
    assert run("compare", source / name, header, "--all").exit_code == 0
    rows = run_json("convert", source, tmp_path / "out", "--to", "mfer")
    assert str(source / name) in [row["source"] for row in rows if row["status"] == "converted"]
