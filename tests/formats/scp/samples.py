from fixtures.carts.make_carts import (
    SCP_PERSON,
    scp,
    scp_beats,
    scp_leads,
    scp_samples,
    scp_sections,
    scp_tags,
    shorts,
)

LEADS = {"I": [1, -2, 300, 4], "II": [0, 9, -9000, 0]}
SECTIONS = scp_sections(LEADS)
SUBTRACTED = SECTIONS | {
    3: scp_leads([(1, 4, 1), (1, 4, 2)], flags=5),
    4: scp_beats(6, 2, (0, 2, 3, 4), (1, 1, 1, 1)),
    5: scp_samples({"I": [10, 20, 30], "II": [1, 2, 3]}, 2000),
}


def changed(sections, **options):
    return scp(SECTIONS | sections, **options)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


SOUND = {
    "subtracted.scp": scp(SUBTRACTED),
    "unmarked.scp": changed(
        {2: None, 6: scp_samples(LEADS, order=0, encode=shorts)}, mark=bytes(6)
    ),
}
BROKEN = {
    "scp-bad-waveform": changed({3: scp_leads([(1, 4, 1), (1, 400, 2)])}),
    "scp-unsupported": changed({}, protocol=30),
    "scp-bad-value": changed({1: scp_tags(SCP_PERSON | {5: b"\xa9\x07\x0d\x01"})}),
    "scp-assumed": changed({1: scp_tags(SCP_PERSON | {26: b""})}),
    "scp-left-out": changed({9: b"private"}),
    "scp-truncated": changed({})[:-3],
    "scp-checksum": flipped(changed({}), 165),
    "scp-surplus": changed({}) + b"more",
}
