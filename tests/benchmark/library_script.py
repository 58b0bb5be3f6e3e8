"""The conversion that users would script: ecgdatakit reads, and wfdb or pyedflib writes.

usage: library_script.py SOURCE FOLDER edf|16|212|flac     (SOURCE is a file, or a folder of them)
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from ecgdatakit import FileParser


def convert(source, folder, kind):
    leads = FileParser().parse(str(source), auto_scale=False).leads
    labels, rate = [lead.label for lead in leads], leads[0].sampling_rate
    signals = [np.asarray(lead.samples, np.int16) for lead in leads]
    if kind == "edf":
        from pyedflib.highlevel import make_signal_headers, write_edf

        headers = make_signal_headers(labels, "uV", rate, -32768 * 5, 32767 * 5)
        write_edf(str(folder / f"{source.stem}.edf"), signals, headers, digital=True)
        return
    import wfdb

    each = {"units": "mV", "fmt": "516" if kind == "flac" else kind, "adc_gain": 200, "baseline": 0}
    wfdb.wrsamp(
        source.stem,
        rate,
        sig_name=labels,
        d_signal=np.stack(signals, axis=1),
        write_dir=str(folder),
        **{name: [value] * len(leads) for name, value in each.items()},
    )


def main(source, folder, kind):
    warnings.simplefilter("ignore")
    if source.is_file():
        convert(source, folder, kind)
    for path in sorted(source.rglob("*.*")):
        try:
            convert(path, folder, kind)
        except Exception as error:  # a damaged file must not stop the loop
            print(path, error, file=sys.stderr)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
