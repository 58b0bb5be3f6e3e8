from fixtures.carts.make_carts import ishne, shorts

LEADS = {"I": [1, -2, 3], "V5": [300, -32768, 32767]}

SOUND = {"holter.ecg": ishne(LEADS)}
BROKEN = {
    "ishne-bad-waveform": ishne(LEADS, rate=0),
    "ishne-unsupported": ishne(LEADS).replace(b"ISHNE1.0", b"ISHNE2.0"),
    "ishne-bad-value": ishne(LEADS, sex_and_birth=shorts([2, 0, 3, 13, 1961])),
    "ishne-assumed": ishne({"I": [1]}, step=-9),
    "ishne-left-out": ishne(LEADS, rest=b"Owner".ljust(248)),
    "ishne-length": ishne(LEADS)[:-1],
    "ishne-checksum": ishne(LEADS).replace(b"Ward 7", b"Ward 8"),
}
