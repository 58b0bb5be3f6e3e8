"""Every header field of an EDF or BDF file, its records in summary, and each annotation."""

from collections.abc import Iterator
from pathlib import Path

from mfertool.base.findings import FaultError, Findings
from mfertool.base.text import counted, decode_undeclared
from mfertool.codec.reading import DumpRow, ReadOptions, samples_row
from mfertool.codec.storage import SourceFile
from mfertool.formats.edf.header import Header, parse_header, read_fields
from mfertool.formats.edf.reader import read, signal_samples
from mfertool.formats.edf.tals import parse_tals
from mfertool.formats.edf.timekeeping import Timekeeping


def dump(path: Path, options: ReadOptions, findings: Findings, samples: int) -> Iterator[DumpRow]:
    read(path, options, findings)
    file = SourceFile(path)
    try:
        for name, offset, raw, text, signal in read_fields(file, options.encoding, Findings()):
            meaning = text if signal is None else f"signal {signal + 1}: {text}"
            yield DumpRow(offset, int(signal is not None), name, len(raw), raw, text, meaning)
        header = parse_header(file, options, Findings())
    except FaultError:
        return  # reading the file has reported it
    yield _records_row(file, header, samples)
    clock = Timekeeping(file, header, Findings())
    rows, tals = [], [tal for offset, raw in clock.lists() for tal in parse_tals(raw, offset)]
    for record, start in clock.breaks[1:]:
        offset, meaning = (
            header.size + record * header.record_size,
            f"record {record + 1} at {float(start)} s",
        )
        value: object = {"record": record + 1, "start": float(start)}
        rows.append(DumpRow(offset, 1, "discontinuity", header.record_size, b"", value, meaning))
    for tal in (tal for tal in tals if any(tal.texts)):
        texts = [decode_undeclared(text, options.encoding)[0] for text in tal.texts if text]
        duration = None if tal.duration is None else float(tal.duration)
        value = {"onset": float(tal.onset or 0), "duration": duration, "texts": texts}
        lasting = "" if tal.duration is None else f" for {tal.duration} s"
        meaning = f"{tal.onset} s{lasting}: {'; '.join(texts)}"
        rows.append(DumpRow(tal.offset, 1, "annotation", len(tal.raw), tal.raw, value, meaning))
    yield from sorted(rows, key=lambda row: row.offset)


def _records_row(file: SourceFile, header: Header, samples: int) -> DumpRow:
    found = signal_samples(file, header, header.records)
    strands = [(header.signals[number]["label"].text, found[number]) for number in found]
    size, raw = header.records * header.record_size, file.peek(header.size, 16)
    summary = f"{counted(header.records, 'record')} of {header.record_size:,} bytes"
    return samples_row(header.size, size, raw, "records", strands, samples, summary)
