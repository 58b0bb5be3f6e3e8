"""MFER files (ISO 22077-1, clause 7) and side files of invented patients."""

import base64
import datetime as dt
import hashlib
import json
import struct
import zlib
from pathlib import Path

import mfertool
from tests.helpers import mfer, run, save, tlv, wav

JANUARY, FEBRUARY = dt.datetime(2020, 1, 10, 9), dt.datetime(2020, 2, 9, 9)
_LEAD_II_AT_500_HZ = "0B 03 01 FD 02 09 01 02"


def ecg(path, id="", name="", sex=None, born=None, age=0xFF, start=None):
    """Each path gets other samples."""
    tags = [tlv(0x03, b"UTF-8")]
    tags += [tlv(tag, text.encode()) for tag, text in ((0x81, name), (0x82, id)) if text]
    if born:
        tags.append(tlv(0x83, struct.pack(">BHHBB", age, 20, *born)))
    if sex:
        tags.append(tlv(0x84, bytes([" MF".index(sex)])))
    if start:
        tags.append(tlv(0x85, struct.pack(">H5BHH", *start.timetuple()[:6], 0, 0)))
    samples = zlib.crc32(str(path).encode()).to_bytes(4)
    return save(Path(), path, mfer(*tags, _LEAD_II_AT_500_HZ, wav(*samples)))


def convert(source, dest, *options):
    """The result of each recording by its file name, with the run's exit code and messages."""
    done = run("convert", source, dest, "--json", *options)
    rows = map(json.loads, done.stdout.splitlines())
    done.rows = {Path(r["source"]).name: r for r in rows if r["cause"] != "not a recording"}
    return done


def said(row):
    return {message["code"] for message in row["messages"]}


def output(row):
    return mfertool.open(row["outputs"][0])


def observation(code, value="", system="2.16.840.1.113883.6.1", name="", more=""):
    shown = f' displayName="{name}"' if name else ""
    coded = f'<code code="{code}" codeSystem="{system}"{shown}/>'
    return f"<observation>{coded}{value}{more}</observation>"


def section(code, *observations):
    entries = "".join(f"<entry>{each}</entry>" for each in observations)
    return f'<component><section><code code="{code}"/>{entries}</section></component>'


def attachment(path, sha1=""):
    text = f'<text integrityCheck="{sha1}"><reference value="{path}"/></text>'
    document = f"<reference><externalDocument>{text}</externalDocument></reference>"
    return section("78239-1", observation("9A110", more=document))


QT = section("29273-0", observation("8634-8", '<value value="400" unit="ms"/>'))
NAMES = """<name use="IDE"><family>姓</family><given>名</given></name>
    <name use="SYL"><family>セイ</family><given>メイ</given></name>"""


def cda(*sections, id="0000042", time="20200110090000", names=NAMES, encoding="UTF-8"):
    return f"""<?xml version="1.0" encoding="{encoding}"?>
    <ClinicalDocument xmlns="urn:hl7-org:v3"><effectiveTime value="20200401000000"/>
    <recordTarget><patientRole><id extension="{id}"/><patient>{names}
    <administrativeGenderCode code="F"/><birthTime value="19700101"/>
    </patient></patientRole></recordTarget>
    <documentationOf><serviceEvent><effectiveTime><low value="{time}"/></effectiveTime>
    </serviceEvent></documentationOf>
    <component><structuredBody>{"".join(sections)}</structuredBody></component>
    </ClinicalDocument>""".encode(encoding)


def stored_record(number, start, flag=1, patient="0000042", names=NAMES, **own):
    """One record of a SEAMAT tree in in/. Returns its MFER file and its CDA file."""
    day, time = f"{start:%Y%m%d}", f"{start:%Y%m%d%H%M%S}"
    content = f"{patient}_{day}_LJCS-100D_{time}...{number}_20210101000000_-_{flag}"
    folder = Path("in", patient[:3], patient[3:6], patient, day, "LJCS-100D", content)
    path = ecg(folder / f"{number}_MWF" / f"{number}.MWF", **own)
    sha1 = base64.b64encode(hashlib.sha1(path.read_bytes()).digest()).decode()
    listed = attachment(rf"{number}_mwf\{number}.mwf", sha1)
    return path, save(
        folder, f"CDA_{time}.xml", cda(QT, listed, id=patient, time=time, names=names)
    )


def storage():
    stored_record(1, JANUARY)
    stored_record(2, FEBRUARY)
    stored_record(3, dt.datetime(2020, 3, 10, 9), flag=0)
