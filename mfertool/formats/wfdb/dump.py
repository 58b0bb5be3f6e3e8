"""Every field of a WFDB record's headers, its signal files in summary, and each annotation."""

from collections.abc import Iterator
from pathlib import Path

from mfertool.base.findings import FaultError, Findings
from mfertool.base.text import counted, decode_undeclared
from mfertool.codec.reading import DumpedChannel, DumpRow, ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.wfdb.annotation_file import read_entries
from mfertool.formats.wfdb.header import Header, parse_header
from mfertool.formats.wfdb.reader import RecordReader
from mfertool.formats.wfdb.signals import SignalFiles
from mfertool.model.events import WFDB_LABELS


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    yield from parse_header(path, options.encoding, Findings(), named=True, rows=True).rows
    reader = RecordReader(path, options, findings)
    reader.read()
    for header, files, *_ in reader.pieces.values():
        if header.path != path:
            rows = parse_header(
                header.path, options.encoding, Findings(), named=False, rows=True
            ).rows
            yield from (row._replace(file=header.path.name) for row in rows)
        yield from _signal_rows(header, files, samples)
    for annotations in reader.annotation_paths:
        yield from _annotation_rows(annotations, options.encoding)


def _signal_rows(header: Header, files: SignalFiles, samples: int) -> Iterator[DumpRow]:
    for group in files.groups:
        first = header.signals[group.numbers[0]]
        channels: list[DumpedChannel] = []
        lines = [f"{counted(len(group.numbers), 'signal')}, {counted(group.frames, 'frame')}"]
        for number, strand in zip(group.numbers, group.strands, strict=True):
            channels.append({"label": header.signals[number].label, "samples": strand.length})
            if count := min(samples, strand.length):
                channels[-1]["values"] = values = strand.read(0, count).tolist()
                lines.append(f"{header.signals[number].label}: {' '.join(map(str, values))}")
        raw = SourceFile(group.path).peek(first.byte_offset, 16)
        value = {"channels": channels}
        yield DumpRow(
            first.byte_offset, 0, "samples", group.size, raw, value, "\n".join(lines), first.file
        )


def _annotation_rows(path: Path, encoding: str | None) -> Iterator[DumpRow]:
    file = SourceFile(path)
    try:
        for entry in read_entries(file):
            symbol = WFDB_LABELS.get(entry.code, (f"[{entry.code}]",))[0]
            text = decode_undeclared(entry.aux, encoding)[0]
            extras = {"subtype": entry.subtype, "signal": entry.signal, "number": entry.number}
            value = {
                "sample": entry.tick,
                "code": entry.code,
                "symbol": symbol,
                **extras,
                "text": text,
            }
            shown = [
                f"{symbol} at {entry.tick}",
                *(f"{k} {v}" for k, v in extras.items() if v),
                text,
            ]
            meaning = ", ".join(filter(None, shown))
            yield DumpRow(
                entry.offset,
                0,
                "annotation",
                2,
                file.peek(entry.offset, 2),
                value,
                meaning,
                path.name,
            )
    except FaultError:
        return  # reading the record has reported it
