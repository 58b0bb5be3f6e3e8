import re

from fixtures.carts.make_carts import ecg, philips, xli, xli_chunk

LEADS = ecg(8)
PULSED = {label: [*values, *[200] * 100, 0, 0] for label, values in LEADS.items()}


def bare(*arguments, **options):
    """With nothing that would be left out."""
    unread = r"<(documentinfo|mdsignatureline|numberchannelsallocated)>.*?</\1>"
    return re.sub(unread, "", philips(*arguments, **options)).encode()


SOUND = {
    "philips-1.04.xml": philips(LEADS, {"II": [1, 2, 32767]}).encode(),
    "philips-1.03.xml": philips(LEADS, old=True).encode("utf-16"),
}
BROKEN = {
    "philips-bad-waveform": bare(LEADS, data=xli(LEADS)[:-3]),
    "philips-unsupported": bare(LEADS, {"I": [1]}, dataencoding="Plain"),
    "philips-bad-value": bare(LEADS).replace(b"1961-02-03", b"1961-02-30"),
    "philips-assumed": bare(LEADS, {"I": [1]}, old=True),
    "philips-left-out": philips(LEADS).encode(),
    "philips-padding": bare(LEADS, {"I": [1, 32767]}),
    "philips-calibration-pulse": bare(PULSED),
    "philips-spare-lead": bare(LEADS, data=xli(LEADS) + xli_chunk(LEADS["V1"])),
}
