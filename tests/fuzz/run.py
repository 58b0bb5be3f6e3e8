"""Fuzz one parser with atheris: python -m tests.fuzz.run PARSER [SECONDS]

An input that fails is saved as crash-..., timeout-... or oom-... in the current folder.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["mfertool"]):
    import mfertool.formats.csv
    import mfertool.formats.edf.dump
    import mfertool.formats.edf.writer
    import mfertool.formats.mfer.writer
    import mfertool.formats.wfdb.dump
    import mfertool.formats.wfdb.writer  # noqa: F401 - imported here to be instrumented
    from tests.fuzz import targets


def main(name, seconds="300"):
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as temporary:
        corpus, folder = Path(temporary, "corpus"), Path(temporary, "work")
        corpus.mkdir()
        folder.mkdir()
        for number, seed in enumerate(targets.seeds(name)):
            (corpus / str(number)).write_bytes(seed)
        caps = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=1024", "-max_len=4096"]
        atheris.Setup(
            [sys.argv[0], str(corpus), *caps], lambda data: targets.run(name, data, folder)
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
