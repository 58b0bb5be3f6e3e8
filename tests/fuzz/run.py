"""Fuzz one parser with atheris: python -m tests.fuzz.run PARSER [RUNS] [--whole]

With --whole, each input also goes through dump, inspect and a writer, which is far slower.
An input that fails is saved as crash-..., timeout-... or oom-... in the current folder.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=[
        "mfertool.formats",
        "mfertool.archive",
        "mfertool.codec.carry",
        *(f"mfertool.codec.{name}" for name in ("cart", "cart_marks", "cart_xml", "xml_tree")),
        "mfertool.codec.annotation_rows",
        "mfertool.proof",
    ]
):
    from mfertool.reports.validation import all_rules
    from tests.fuzz import targets

    all_rules()  # which loads every format


def main(name, runs="500000", *, whole):
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as temporary:
        corpus, folder = Path(temporary, "corpus"), Path(temporary, "work")
        corpus.mkdir()
        folder.mkdir()
        for number, seed in enumerate(targets.seeds(name)):
            (corpus / str(number)).write_bytes(seed)
        caps = [f"-atheris_runs={runs}", "-timeout=20", "-rss_limit_mb=1024", "-max_len=4096"]
        caps.append("-entropic_scale_per_exec_time=1")  # or thousands of channels take all the time
        atheris.Setup(
            [sys.argv[0], str(corpus), *caps],
            lambda data: targets.run(name, data, folder, whole=whole),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*(word for word in sys.argv[1:] if word != "--whole"), whole="--whole" in sys.argv)
