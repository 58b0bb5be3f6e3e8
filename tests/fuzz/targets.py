"""One function for each parser. Any input must end in a result or in one of our errors."""

import json
import shutil
import struct
import zlib
from collections import deque
from fractions import Fraction
from pathlib import Path

import mfertool
from fixtures.carts.make_carts import ishne_beats, with_crc
from mfertool.archive import guard_for
from mfertool.archive.decide import covers
from mfertool.archive.index import Packed
from mfertool.archive.manifest import Manifest, row_line, row_of, sealed
from mfertool.base.errors import MfertoolError
from mfertool.base.findings import Findings
from mfertool.batch.database import Database
from mfertool.batch.patient_rows import Named, PatientRows
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.conversion.known import known_of
from mfertool.conversion.options import Options
from mfertool.conversion.patient_table import PatientTable
from mfertool.conversion.single import write_recording
from mfertool.formats import aecg, ishne, muse, philips, scp
from mfertool.formats.sources import Source, dump_source, identify, scan
from mfertool.formats.table import target_named
from mfertool.formats.wfdb.annotations import read_annotations
from mfertool.model.recording import Recording
from mfertool.proof.restore_file import RestoreFile
from mfertool.reports.annotations import csv_header, lines_of
from mfertool.reports.statistics import add_statistics
from mfertool.reports.summary import summarize
from tests.formats.csv.test_exports import EXPORTS
from tests.formats.dicom.objects import IMPLICIT, dicom, group, item
from tests.formats.samples import BROKEN, SOUND
from tests.patients.people import QT, attachment, cda

FIXTURES = Path(__file__).parents[2] / "fixtures"
STORED = FIXTURES / "version-1"
TARGETS = ("mfer", "wfdb", "edf", "bdf", "wfdb-212", "csv", "dicom")
SMALL = Recording.from_arrays({"II": [1, 2, 3]}, rate=360, unit="uV")
CARTS = {
    each.__name__.rpartition(".")[2]: each.FORMAT for each in (muse, philips, scp, aecg, ishne)
}
DRY_RUN = guard_for(force=False, dry_run=True)
RECORD = [*FIXTURES.glob("record.*"), *STORED.glob("wfdb-flac/*.dat")]


def fixture(name):
    return (FIXTURES / name).read_bytes()


def parse(path, source_format, data, whole):
    """The reader alone, or with `whole` all that the commands do. The input picks a writer."""
    path.write_bytes(data)
    found = CARTS.get(source_format) or target_named(source_format).format
    source, choice = Source(path, found), zlib.crc32(data)
    if path.suffix == ".atr":
        source = source._replace(path=path.with_suffix(".hea"))
        if not whole:
            read_annotations(path, Fraction(360), ["I", "II"], None, Findings(), certain=True)
            return
    options = ReadOptions(
        salvage=bool(choice & 1 << 20),
        rate=None if choice & 3 << 21 else Fraction(250),
        annotators=None if whole or source_format == "ishne" else (),
    )
    if whole or source.format.recognize(SourceFile(source.path), data):
        recording, findings = scan(source, options, every_sample=whole)
        assert recording is not None or findings.blocked, "a reader gave up without a word"
    if whole:
        use(source, recording, choice)


def use(source, recording, choice):
    identify(source.path)
    deque(dump_source(source, ReadOptions(), Findings(), 2), maxlen=0)
    if source.format.codec.conformance:
        source.format.codec.conformance(source.path, None)
    if recording is None:
        return
    summary = summarize(recording)
    if choice & 64:
        add_statistics(recording, summary, lambda stage, fraction: None)
    json.dumps([summary, *lines_of(recording, None, as_json=bool(choice & 32))])
    flags = {"lossy": bool(choice & 128), "derive": not choice & 0x700}
    options = Options(
        to=TARGETS[choice % len(TARGETS)], dry_run=True, anonymize=not choice & 0x3800, **flags
    )
    write_recording(recording, source.path.parent / "out", options, DRY_RUN)


def reader(name, source_format, beside=()):
    def target(data, folder, whole):
        for source in () if (folder / name).exists() else beside:
            shutil.copy(source, folder)
        parse(folder / name, source_format, data, whole)

    return target


def scp_file(data, folder, whole):
    """A section with a wrong CRC may go unread, so half the inputs get right ones."""
    mended = bytearray(data)
    for at in range(32, min(142, len(data) - 9), 10) if zlib.crc32(data) & 1 << 24 else ():
        size, position = struct.unpack_from("<2xII", data, at)
        if size >= 16 and 0 < position <= len(data) - size + 1:
            end = position - 1 + size
            mended[position - 1 : end] = with_crc(bytes(mended[position + 1 : end]))
    parse(folder / "x.scp", "scp", bytes(mended), whole)


def ishne_files(data, folder, whole):
    """An input is a recording, or the beats beside a sound one."""
    beats = data.startswith(b"ANN")
    (folder / "x.ann").write_bytes(data if beats else b"")
    parse(folder / "x.ecg", "ishne", SOUND[ishne.FORMAT]["holter.ecg"] if beats else data, whole)


def annotation_table(data, folder, whole):
    (path := folder / "x.csv").write_bytes(data)
    found = target_named("csv").format.codec.read_annotations(
        path, SMALL, ReadOptions(), Findings()
    )
    if whole and found and not found.findings.blocked:
        choice = TARGETS[zlib.crc32(data) % len(TARGETS)]
        write_recording(
            SMALL, folder / "out", Options(to=choice, dry_run=True, annotations=[path]), DRY_RUN
        )


def patient_table(data, folder, whole):
    (path := folder / "x.csv").write_bytes(data)
    with Database() as db:
        rows = PatientRows(
            db, PatientTable(path, None), [Named("k", "a.mwf", "a.mwf")], one_tree=True
        )
        known_of(SMALL, Options(patients=path), rows.details("k"))
    PatientTable(path, None).details_of(folder / "a.mwf")


def side_file(data, folder, whole):
    (folder / "x.xml").write_bytes(data)
    (path := folder / "x.mwf").write_bytes(b"")
    choice = TARGETS[zlib.crc32(data) % len(TARGETS)]
    options = Options(to=choice, dry_run=True, side_files=True)
    write_recording(SMALL.changed(files=(path,)), folder / "out", options, DRY_RUN)


def split_restore_file():
    whole = (STORED / "edf" / "monitor.restore").read_bytes()
    head, _, rest = whole.partition(b"\n")
    end = 8 + int.from_bytes(rest[:8])
    return head + b"\n", zlib.decompress(rest[8:end]), rest[end:]


def restore(data, folder, whole):
    """Changes to compressed bytes never get far, so a bare recipe is packed here."""
    if not (folder / "monitor.edf").exists():
        for source in STORED.glob("edf/*.edf"):
            shutil.copy(source, folder)
    if data.startswith(b"{"):
        head, _, residue = split_restore_file()
        packed = zlib.compress(data)
        data = head + len(packed).to_bytes(8) + packed + residue
    (path := folder / "x.restore").write_bytes(data)
    restore = RestoreFile(path)
    for source, chunks in zip(restore.sources, restore.rebuild(), strict=True):
        assert sum(map(len, chunks)) == source.size


def manifest(data, folder, whole):
    (folder / "manifest.jsonl").write_bytes(data)
    for row in Manifest(folder):
        covers(row, row.owner or row)
        json.loads(sealed(Packed.of(row).line))
        assert row_line(row_of(row_line(row))) == row_line(row)
        assert row.trees


def small_objects():
    mark = item(
        UnformattedTextValue="x",
        ReferencedWaveformChannels=[1, 1],
        TemporalRangeType="SEGMENT",
        ReferencedTimeOffsets=["0", "1"],
    )
    groups = [
        group(padding=-9, MultiplexGroupTimeOffset="8"),
        group(kind="MB", MultiplexGroupLabel="BEAT"),
    ]
    values = {
        "WaveformAnnotationSequence": [mark],
        "AcquisitionDateTime": "20200102",
        "PatientAge": "003M",
    }
    return [dicom(*groups, **values), dicom(groups[0], syntax=IMPLICIT, undefined=True, **values)]


def seeds(name):
    if name in CARTS:
        broken = (data for code, data in BROKEN.items() if code.startswith(name))
        beats = [ishne_beats(1, ("N", 1), ("!", 2), ("z", 0))] * (name == "ishne")
        return [*SOUND[CARTS[name]].values(), *broken, *beats]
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
        "manifest": [
            fixture("version-1/edf/manifest.jsonl"),
            *fixture("version-2/edf/manifest.jsonl").splitlines(True),
        ],
        "dicom": [fixture("version-2/dicom/record.dcm")[:4000], *small_objects()],
        "csv": [
            *(text[:500].encode() for text, *_ in EXPORTS.values()),
            b"time (s),II (mV),V5 (mV)\n0,0.005,1\n0.003,-0.01,\n0.006,0.015,3\n0.008,1,\n",
            "Title\nZeit;A;B\ns;%;uV\n0,0;1,5;\n0,5;;2\n1,5;3;4\n".encode("utf-16"),
            b"time,A\n2020-01-02T03:04:05.25,1\n2020-01-02T03:04:05.5,2\n",
            b"'Time and date','A'\n'[10:00:00.000 25/03/2021]',1\n'[10:00:00.5 25/03/2021]',-\n",
            b"sample\tA\n0\t1e-3\n2\tnan\n",
        ],
        "patient_table": [
            b'source,id,name,sex,birth_date,start\na.mwf,07,"A^^B",F,1970-01-13,2020/4/5 6:07\n',
            "Title\nsource;start;sex\nin\\a;令和2年4月5日 6:07:08.5 PM;女\n".encode("cp932"),
        ],
        "side_file": [cda(QT, attachment("x.mwf", "AAAA")), cda(encoding="Shift_JIS")],
        "annotation_table": [
            "\n".join(
                [
                    csv_header(with_source=True),
                    *lines_of(mfertool.open(FIXTURES / name), name, as_json=False),
                ]
            ).encode()
            for name in ("monitor.mwf", "record.hea")
        ],
    }[name]


PARSERS = {
    "mfer": reader("x.mwf", "mfer"),
    "edf": reader("x.edf", "edf"),
    "wfdb_header": reader("x.hea", "wfdb", RECORD),
    "wfdb_annotations": reader("record.atr", "wfdb", RECORD),
    "dicom": reader("x.dcm", "dicom"),
    "csv": reader("x.csv", "csv"),
    **{name: reader("x.xml", name) for name in ("muse", "philips", "aecg")},
    "scp": scp_file,
    "ishne": ishne_files,
    **{
        target.__name__: target
        for target in (annotation_table, patient_table, side_file, restore, manifest)
    },
}


def run(name, data, folder, *, whole=True):
    """True for a result, and False for one of our errors. Anything else is a fault."""
    try:
        PARSERS[name](data, folder, whole)
    except MfertoolError:
        return False
    return True
