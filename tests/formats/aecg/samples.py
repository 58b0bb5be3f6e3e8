from fixtures.carts.make_carts import (
    AECG_DEVICE,
    AECG_PERSON,
    AECG_REPORT,
    aecg,
    aecg_beat,
    aecg_marks,
    aecg_series,
    aecg_set,
)

LEADS = {"I": [1, -2, 3], "II": [300, 0, -70000]}


def rhythm(*content, leads=LEADS, **options):
    return aecg(aecg_series(aecg_set(leads, **options), *content))


SOUND = {
    "aecg.xml": aecg(
        AECG_PERSON,
        aecg_series(
            AECG_DEVICE,
            aecg_set(LEADS),
            aecg_marks(AECG_REPORT, aecg_beat(2)),
            aecg_series(aecg_set({"I": [5, 32767]}, 0), beat=True),
        ),
    ),
    "aecg-sets.xml": rhythm(aecg_set({"V1": [4, 5]}, 10), aecg_set({"I": [6]}, "20240507093006")),
}
BROKEN = {
    "aecg-bad-waveform": rhythm(leads=LEADS | {"III": "1 2.5 3"}),
    "aecg-unsupported": rhythm(aecg_set({"V1": [1]}, scale='value="1" unit="mm[Hg]"')),
    "aecg-bad-value": rhythm(leads=LEADS | {"III": ""}),
    "aecg-assumed": rhythm(leads=LEADS | {"III": [1]}),
    "aecg-left-out": rhythm("<secondaryPerformer>Ward 7</secondaryPerformer>"),
    "aecg-padding": rhythm(aecg_series(aecg_set({"I": [5, 32767]}, 0), beat=True)),
    "aecg-calibration-pulse": rhythm(leads={"I": [0, *[200] * 100, 0]}),
}
