"""Restore the originals of a WFDB DEST without mfertool: python restore_wfdb.py DEST FOLDER

It follows file-formats.md, for restore files of version 3, and holds one recording in memory.
It gives back names and bytes. Times, modes, links and empty folders are left in the manifest.
"""

import hashlib
import json
import shutil
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
import wfdb

MAGIC = b"mfertool restore 3\n"
# For each packing: its bits in a sample, what is added before packing, and where the bits of each
# sample of a group lie in the group's little-endian number, from the lowest bit up.
PACKINGS = {
    "24": (24, 0, [range(24)]),
    "212": (12, 0, [range(12), [*range(16, 24), *range(12, 16)]]),
    "310": (10, 0, [range(1, 11), range(17, 27), [*range(11, 16), *range(27, 32)]]),
    "311": (10, 0, [range(10), range(10, 20), range(20, 30)]),
    "offset 8": (8, 128, [range(8)]),
    "offset 16": (16, 32768, [range(16)]),
}


def group_size(packing):
    return max(max(places) for places in PACKINGS[packing][2]) // 8 + 1


def unpack(data, packing):
    (bits, added, samples), size = PACKINGS[packing], group_size(packing)
    octets = np.pad(data, (0, -len(data) % size)).reshape(-1, size).astype(np.int64)
    groups = (octets << 8 * np.arange(size)).sum(axis=1)
    columns = [sum((groups >> at & 1) << n for n, at in enumerate(each)) for each in samples]
    half = 1 << bits - 1
    return (np.stack(columns, axis=1).ravel() - added + half) % (2 * half) - half


def pack(values, packing):
    (_, added, samples), size = PACKINGS[packing], group_size(packing)
    columns = (values.astype(np.int64) + added).reshape(-1, len(samples)).T
    groups = sum(
        (column >> n & 1) << at
        for column, places in zip(columns, samples, strict=True)
        for n, at in enumerate(places)
    )
    return (groups[:, None] >> 8 * np.arange(size)).astype(np.uint8).ravel()


def positions(extents):
    rows = (o + stride * np.arange(n)[:, None] + np.arange(size) for o, size, stride, n in extents)
    return np.concatenate([row.ravel() for row in rows])


def sequence_type(blocks):
    return np.dtype([(str(n), b["type"], (b["samples"],)) for n, b in enumerate(blocks)])


def read_flac(path, blocks):
    """wfdb decodes it, given a header. The stream's head has its width and its length."""
    with open(path, "rb") as file:
        form = int.from_bytes(file.read(26)[18:])
    line = f"x.dat {500 + (form >> 36 & 31) + 1}\n"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(path, Path(folder, "x.dat"))
        header = f"x {len(blocks)} 1 {form % 2**36}\n" + line * len(blocks)
        Path(folder, "x.hea").write_text(header)
        return list(wfdb.rdrecord(str(Path(folder, "x")), physical=False).d_signal.T)


def read_stream(folder, stream):
    """The stored integers of each of its signals."""
    path, blocks, packing = folder / stream["file"], stream["blocks"], stream.get("packing")
    if packing == "flac":
        return read_flac(path, blocks)
    data = np.fromfile(path, np.uint8)[positions(stream["extents"])]
    if packing:
        data = unpack(data, packing).astype(blocks[0]["type"]).view(np.uint8)
    sequence = sequence_type(blocks)
    rows = np.pad(data, (0, -len(data) % sequence.itemsize)).view(sequence)
    signals = [rows[str(number)].ravel() for number in range(len(blocks))]
    return [
        block["before"] + np.cumsum(signal, dtype=np.int64) if "before" in block else signal
        for signal, block in zip(signals, blocks, strict=True)
    ]


def block_values(block, count, streams):
    values = np.zeros(count, block["type"])
    for run in block.get("runs", []):
        stored = streams[run["stream"]][run["signal"]][run.get("first", 0) :][: run["count"]]
        times, plus, over = run.get("map", [1, 0, 1])
        if values.dtype.kind == "f":
            mapped = (stored.astype(np.float64) * times + plus) / over
            mapped[np.isnan(mapped)] = 0
        else:
            mapped = (stored.astype(np.int64) * times + plus) // over
        if "missing" in run:
            mapped[stored == run["missing"][0]] = run["missing"][1]
        values[run.get("at", 0) :][: len(mapped)] = mapped
    return np.diff(values, prepend=values.dtype.type(0)) if block.get("differences") else values


def predict(source, streams):
    data = np.zeros(source["size"], np.uint8)
    for region in source["regions"]:
        where, blocks = positions(region["extents"]), region["blocks"]
        sequence, packing = sequence_type(blocks), region.get("packing")
        # More sequences than are needed do no harm, and no packing more than doubles in size.
        rows = np.zeros(2 * len(where) // sequence.itemsize + 3, sequence)
        for number, block in enumerate(blocks):
            values = block_values(block, len(rows) * block["samples"], streams)
            rows[str(number)] = values.reshape(len(rows), -1)
        made = rows.view(np.uint8)
        if packing:
            plain, per_group = made.view(blocks[0]["type"]), len(PACKINGS[packing][2])
            made = pack(plain[: len(plain) // per_group * per_group], packing)
        data[where] = made[: len(where)]
    return data


def rebuild(path):
    """The name and the bytes of each file that this restore file gives back."""
    content = path.read_bytes()
    if not content.startswith(MAGIC):
        sys.exit(f"{path}: is no restore file of version 3")
    start = len(MAGIC) + 8
    end = start + int.from_bytes(content[len(MAGIC) : start])
    recipe = json.loads(zlib.decompress(content[start:end]))
    residue, at = np.frombuffer(zlib.decompress(content[end:]), np.uint8), 0
    streams = [read_stream(path.parent, stream) for stream in recipe["streams"]]
    for source in recipe["sources"]:
        data = predict(source, streams)
        for first in range(0, len(data), recipe["window"]):
            window, at = data[first : first + recipe["window"]], at + 1
            if residue[at - 1]:
                window ^= residue[at : at + len(window)]
                at += len(window)
        yield source["path"], data.tobytes()


def restore(dest, folder):
    for line in (dest / "manifest.jsonl").read_text().splitlines():
        row = json.loads(line)
        row = row["earlier"] or row
        if row["stored"] and row["kind"] == "file":
            files = [(row["source_files"][0]["path"], (dest / row["outputs"][0]).read_bytes())]
        elif names := [name for name in row["outputs"] if name.endswith(".restore")]:
            files = rebuild(dest / names[0])
        else:
            continue
        for (name, data), wanted in zip(files, row["source_files"], strict=True):
            path = (folder / row["origin"]).parent / name
            if hashlib.sha256(data).hexdigest() != wanted["sha256"]:
                sys.exit(f"{path}: does not come back with its SHA-256")
            if not path.resolve().is_relative_to(folder.resolve()):
                sys.exit(f"{path}: would lie outside {folder}")
            if path.exists() and path.read_bytes() != data:
                sys.exit(f"{path}: is there already, with other bytes")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)


if __name__ == "__main__":
    restore(Path(sys.argv[1]), Path(sys.argv[2]))
