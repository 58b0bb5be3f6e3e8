from fixtures.carts.make_carts import MUSE_PERSON, MUSE_REPORT, muse, muse_waveform

LEADS = {"I": [1, -2, 3], "II": [300, 0, -32768]}


def rhythm(*before, **changes):
    return muse(*before, muse_waveform("Rhythm", LEADS, **changes))


SOUND = {"muse.xml": rhythm(MUSE_PERSON, MUSE_REPORT, muse_waveform("Median", {"I": [7] * 120}))}
BROKEN = {
    "muse-bad-waveform": muse(muse_waveform("Median", LEADS), muse_waveform("Rhythm", LEADS, 0)),
    "muse-unsupported": b"<CardiologyXML/>",
    "muse-bad-value": rhythm(
        "<PatientDemographics><DateofBirth>02-30-1961</DateofBirth></PatientDemographics>"
    ),
    "muse-assumed": rhythm(
        "<TestDemographics><AcquisitionDate>05-07-2024</AcquisitionDate></TestDemographics>"
    ),
    "muse-left-out": rhythm("<Order><AdmitDate>2024-05-01</AdmitDate></Order>"),
    "muse-checksum": rhythm().replace(b"<LeadDataCRC32>", b"<LeadDataCRC32>1", 1),
    "muse-poor-lead": muse(muse_waveform("Rhythm", {"I": [1]}, LeadOff="TRUE")),
    "xml-malformed": rhythm()[:-5],
    "xml-entities": b'<!DOCTYPE RestingECG [<!ENTITY a "b">]><RestingECG>&a;</RestingECG>',
    "xml-text-encoding": rhythm("<!-- \xfc -->").replace(b"ISO-8859-1", b"UTF-8"),
}
