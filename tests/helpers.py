"""Ways to build files byte by byte, to run the command, and to find the real files."""

import json
import struct
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import mfertool
from mfertool.cli.main import cli

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "fixtures"
CORPUS = ROOT.parent / "shared" / "corpus"
COMMAND = [sys.executable, "-m", "mfertool"]
RESTING_ECGS = ["nihon-kohden-qp901d.mwf", "fukuda-denshi.mwf", "ge-marquette.mwf"]
REAL_MFER = [*RESTING_ECGS, "nihon-kohden-cns6000.mwf"]
NAN = float("nan")

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the real files are absent")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
LOCAL_CLUSTER = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
    "silence_logs": 50,
}


def run(*arguments, stdin=None):
    return CliRunner().invoke(cli, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def run_json(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").stdout.splitlines()]


def run_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def names_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def contents(folder):
    """Without the manifest, which holds times."""
    names = (name for name in names_in(folder) if not name.endswith("manifest.jsonl"))
    return {name: (folder / name).read_bytes() for name in names}


def codes(path, **options):
    return {finding.code for finding in mfertool.validate(path, **options).findings}


def stored(recording, key=0):
    return recording.channel(key).stored().tolist()


def assert_values(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15)


def channel(label, values, dtype=None, *, rate=100, unit="uV", **fields):
    calibration = {
        name: fields.pop(name) for name in ("step", "baseline", "missing") if name in fields
    }
    made = mfertool.Channel.from_array(
        label, np.array(values, dtype), rate=rate, unit=unit, **calibration
    )
    return mfertool.Channel(**{name: getattr(made, name) for name in made.__slots__} | fields)


def recording(*channels, **fields):
    return mfertool.Recording((mfertool.Segment(Fraction(0), channels),), **fields)


def segmented(*segments, **fields):
    made = tuple(mfertool.Segment(Fraction(start), tuple(rest)) for start, *rest in segments)
    return mfertool.Recording(made, **fields)


# MFER, from ISO 22077-1, 4.2.

PREAMBLE = b"\x40\x20" + b"MFR test".ljust(32)
MICROVOLTS = "0C 03 00 FA 01"


def tlv(tag, value):
    return (
        bytes([tag])
        + (bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4))
        + value
    )


def joined(*parts):
    """Strings are hexadecimal."""
    return b"".join(bytes.fromhex(part) if isinstance(part, str) else part for part in parts)


def att(number, *parts):
    return b"\x3f" + tlv(number, joined(*parts))


def wav(*values):
    return tlv(0x1E, struct.pack(f">{len(values)}h", *values))


def mfer(*parts):
    return joined(PREAMBLE, MICROVOLTS, *parts)


# EDF, from its header table.


def edf_signal(
    label="A", unit="uV", limits=(-100, 100, -100, 100), count=2, transducer="", filters=""
):
    return (label, transducer, unit, *limits, filters, count, "")


def annotation_signal(count=20):
    return edf_signal("EDF Annotations", "", (-1, 1, -32768, 32767), count)


def edf(signals, records, **changes):
    """Each record is a list of samples, followed by the bytes of any annotation signals."""
    fields = {
        "version": ("0", 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate 02-JAN-2020 X X X", 80),
        "date": ("02.01.20", 8),
        "time": ("03.04.05", 8),
        "size": (256 * (len(signals) + 1), 8),
        "reserved": ("", 44),
        "count": (len(records), 8),
        "duration": (1, 8),
        "signal_count": (len(signals), 4),
    }

    def padded(value, width):
        return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)

    data = b"".join(padded(changes.get(name, v), width) for name, (v, width) in fields.items())
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        data += b"".join(padded(signal[column], width) for signal in signals)
    room = 2 * signals[-1][8] if signals else 0
    for item in (item for record in records for item in record):
        data += item.ljust(room, b"\0") if isinstance(item, bytes) else struct.pack("<h", item)
    return data


def edf_plus(*lists, reserved="EDF+C", **changes):
    records = [[2 * n, 2 * n + 1, data] for n, data in enumerate(lists)]
    return edf([edf_signal(), annotation_signal()], records, reserved=reserved, **changes)


def shorts(*values):
    return struct.pack(f"<{len(values)}h", *values)
