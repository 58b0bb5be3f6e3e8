"""A quick, seeded stand-in for the fuzzer."""

import random

import pytest

from tests.fuzz import targets

TOKENS = [b"\0", b"\xff", b"\x80", b"-1", b"0", b"9", b"99999999", b"1e9", b" ", b"\n", b"null"]


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(data), rng.choice([300, 1100, 5000])))
        token = rng.choice([*TOKENS, rng.randbytes(1), rng.randbytes(1), rng.randbytes(4)])
        data[at : at + rng.choice([len(token)] * 4 + [0, 1])] = token
    return bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", targets.PARSERS)
def test_a_mutated_file_gives_a_result_or_our_error(name, tmp_path):
    rng, seeds = random.Random(name), targets.seeds(name)
    assert targets.run(name, seeds[0], tmp_path, whole=False)
    outcomes = [targets.run(name, mutate(rng.choice(seeds), rng), tmp_path) for _ in range(300)]
    assert any(outcomes) or name == "restore"
