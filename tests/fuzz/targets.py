"""One function for each parser. Any input must end in a result or in one of our errors."""

import json
import shutil
import zlib
from pathlib import Path

from mfertool.archive.manifest import Manifest, row_bytes, sealed
from mfertool.archive.rows import covers, holding, result_of
from mfertool.base.errors import MfertoolError
from mfertool.base.findings import Findings
from mfertool.codec.reading import ReadOptions
from mfertool.conversion.options import Options
from mfertool.conversion.single import write_recording
from mfertool.formats.mfer.conformance import conformance_statement
from mfertool.formats.sources import Source, dump_source, identify, scan
from mfertool.formats.table import target_named
from mfertool.proof.restore_file import RestoreFile
from mfertool.reports.statistics import add_statistics
from mfertool.reports.summary import summarize

FIXTURES = Path(__file__).parents[2] / "fixtures"
STORED = FIXTURES / "version-1"
TARGETS = ("mfer", "wfdb", "edf", "bdf", "wfdb-212", "csv")


def fixture(name):
    return (FIXTURES / name).read_bytes()


def exercise(path, source_format, data):
    """Do all that the commands do with a file, but let the input choose one of the writers."""
    identify(path)
    source, choice = Source(path, target_named(source_format).format), zlib.crc32(data)
    for _ in dump_source(source, ReadOptions(), Findings(), 2):
        pass
    recording, findings = scan(source, ReadOptions(), every_sample=True)
    assert recording is not None or findings.blocked, "a reader gave up without a word"
    if recording is None:
        return
    summary = summarize(recording)
    if choice & 64:
        add_statistics(recording, summary, lambda stage, fraction: None)
    json.dumps(summary)
    flags = {"lossy": bool(choice & 128), "derive": not choice & 0x700}
    options = Options(to=TARGETS[choice % 6], dry_run=True, anonymize=not choice & 0x3800, **flags)
    write_recording(recording, path.parent / "out", options)


def mfer(data, folder):
    (path := folder / "x.mwf").write_bytes(data)
    conformance_statement(path, None)
    exercise(path, "mfer", data)


def edf(data, folder):
    (path := folder / "x.edf").write_bytes(data)
    exercise(path, "edf", data)


def wfdb_header(data, folder):
    if not (folder / "record.dat").exists():
        for source in [*FIXTURES.glob("record.*"), *STORED.glob("wfdb-flac/*.dat")]:
            shutil.copy(source, folder)
    (path := folder / "x.hea").write_bytes(data)
    exercise(path, "wfdb", data)


def wfdb_annotations(data, folder):
    if not (folder / "record.dat").exists():
        for source in FIXTURES.glob("record.*"):
            shutil.copy(source, folder)
    (folder / "record.atr").write_bytes(data)
    exercise(folder / "record.hea", "wfdb", data)


def split_restore_file():
    whole = (STORED / "edf" / "monitor.restore").read_bytes()
    head, _, rest = whole.partition(b"\n")
    end = 8 + int.from_bytes(rest[:8])
    return head + b"\n", zlib.decompress(rest[8:end]), rest[end:]


def restore(data, folder):
    """Changes to compressed bytes never get far, so a bare recipe is packed here."""
    if not (folder / "monitor.edf").exists():
        for source in STORED.glob("edf/*.edf"):
            shutil.copy(source, folder)
    if data.startswith(b"{"):
        head, _, residue = split_restore_file()
        packed = zlib.compress(data)
        data = head + len(packed).to_bytes(8) + packed + residue
    (path := folder / "x.restore").write_bytes(data)
    rebuilt = []
    RestoreFile(path).rebuild(lambda source, chunks: rebuilt.append(b"".join(chunks)))
    assert rebuilt == [fixture("monitor.mwf")], "a wrong original passed the hash"


def manifest(data, folder):
    (folder / "manifest.jsonl").write_bytes(data)
    for row in Manifest(folder):
        held = holding(row) or row
        covers(row, held)
        json.loads(sealed(row_bytes(row)))
        result_of(row)


def seeds(name):
    stored_mfer = fixture("version-1/mfer/monitor.mwf")
    segments = b"x/4 2 360 1500\nlayout 0\nrecord 720\n~ 60\nrecord 720\n"
    return {
        "mfer": [fixture("monitor.mwf"), stored_mfer, fixture("resting-ecg.mwf")[:600]],
        "edf": [fixture("discontinuous.edf"), fixture("version-1/edf/monitor.edf")],
        "wfdb_header": [
            fixture("record.hea"),
            fixture("version-1/wfdb-flac/monitor.hea"),
            segments,
            segments.replace(b"layout 0\n", b"").replace(b"/4", b"/3"),
            b"x 2 360/1000(3)\nrecord.dat 8x2:1+4 1e2(-3)/uV\nrecord.dat 8 0\n",
        ],
        "wfdb_annotations": [fixture("record.atr"), fixture("version-1/wfdb-flac/monitor.atr")],
        "restore": [fixture("version-1/edf/monitor.restore"), split_restore_file()[1]],
        "manifest": [fixture("version-1/edf/manifest.jsonl")],
    }[name]


PARSERS = {f.__name__: f for f in (mfer, edf, wfdb_header, wfdb_annotations, restore, manifest)}


def run(name, data, folder):
    """True for a result, and False for one of our errors. Anything else is a fault."""
    try:
        PARSERS[name](data, folder)
    except MfertoolError:
        return False
    return True
