"""Each way out that a refusal names is followed, for each target, and must succeed."""

import re
import shlex
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from tests.helpers import NAN, channel, recording, run, segmented

RAMP = np.arange(500, dtype=np.int16) % 100
LEAD = channel("II", RAMP, rate=500)


def with_gains(count):
    steps = (Fraction(1000 + n, 1000) for n in range(count))
    return segmented(
        *((n, channel("II", RAMP * 300, rate=500, step=step)) for n, step in enumerate(steps))
    )


HARD = {
    "a wide range": recording(LEAD, channel("V1", [-(2**30), 1, 2**30], rate=500)),
    "a wide range alone": recording(channel("V1", [-(2**30), 1, 2**30], rate=500)),
    "two wide ranges": recording(
        LEAD, *(channel(f"V{n}", [-(2**n), 1, 2**n], rate=500) for n in (20, 30))
    ),
    "floats": recording(LEAD, channel("V1", [0.1, 1e-9, 1e9], rate=500)),
    "missing samples": recording(LEAD, channel("V1", [1.0, NAN, 2.0], rate=500)),
    "infinite values": recording(LEAD, channel("V1", [1.0, np.inf, 2.0], rate=500)),
    "wide status bits": recording(
        LEAD, channel("Status", [0, 1, 2**30], rate=500, unit="", status=True)
    ),
    "a long gap": segmented((0, LEAD), (43200, LEAD)),
    "a changing gain": with_gains(250),
    "a Holter with motion": recording(
        channel("CM5", RAMP, rate=125),
        channel("Status", RAMP, rate=125, unit="", status=True),
        channel("Body motion", [1] * 4, rate=1),
    ),
    "a slow lead": recording(channel("II", RAMP, rate=10)),
    "many slow leads": recording(*(channel(f"E, {n}", RAMP, rate=100) for n in range(13))),
    "rates that share no grid": recording(LEAD, channel("V1", RAMP, rate=Fraction("500.0001"))),
    "a distance": recording(LEAD, channel("V1", RAMP, rate=500, per_metre=True)),
}
TARGETS = ["edf", "bdf", "wfdb", "wfdb-212", "wfdb-8", "wfdb-flac", "dicom", "csv"]


def ways_out(message, made):
    advice = message.rpartition(". Use ")[2].strip().removesuffix(".")
    for way in re.split(r",? or (?=--|a )", advice):
        if left_out := re.fullmatch("--channels to leave (.*) out", way):
            yield [
                "--channels",
                ",".join(t.label for t in made.channels if t.label not in left_out[1].split(", ")),
            ]
        elif way == "--start and --duration":
            yield ["--start", "0", "--duration", "1"]
        else:
            yield shlex.split(re.sub("^[^-]*| to (allow|accept|keep).*", "", way))


@pytest.mark.parametrize("kind", HARD)
def test_every_way_out_works(kind, tmp_path):
    mfertool.write(HARD[kind], source := tmp_path / "in.mwf")
    failures, followed = [], {}
    for number, target in enumerate(TARGETS):
        command = ["convert", source, tmp_path / f"x{number}", "--dry-run", "--to", target]
        if (result := run(*command)).exit_code == 0:
            continue
        for way in ways_out(result.stderr, HARD[kind]):
            key = (*(() if way[:1] == ["--to"] else [target]), *way)
            followed[key] = followed.get(key) or run(*command, *way)
            if not way or followed[key].exit_code:
                failures.append((target, way, followed[key].stderr.partition("in.mwf")[2]))
    assert followed
    assert not failures, "\n".join(map(str, failures))


def test_derived_leads_that_are_too_fine_are_told_to_round(tmp_path):
    gains = {"I": 1717, "II": 1207}
    made = recording(
        *(
            channel(k, RAMP.astype(int) ** 2 % g - 300, step=Fraction(1, g), unit="mV")
            for k, g in gains.items()
        )
    )
    mfertool.write(made, source := tmp_path / "x.hea")
    command = ("derive-leads", source, tmp_path / "x.edf")
    ways = list(ways_out(run(*command).stderr, mfertool.derive_leads(made)))
    assert ["--round"] in ways
    assert [run(*command, "--dry-run", *way).exit_code for way in ways] == [0] * 4
    run("derive-leads", source, tmp_path / "y.mwf")
    assert "--round" not in run("convert", tmp_path / "y.mwf", tmp_path / "y.edf").stderr
