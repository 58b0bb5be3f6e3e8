"""Restore the originals of a WFDB DEST without mfertool: python restore_wfdb.py DEST FOLDER

It follows file-formats.md, for restore files of version 3, and holds one recording in memory.
It gives back names and bytes, those in superseded/ too, and names whatever it could not. Times,
modes, links and empty folders are left in the manifest.
"""

import hashlib
import itertools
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
        raise ValueError("it is no restore file of version 3")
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


def originals(home, row):
    """The name and the bytes of each file that a row gives back, once all have their hashes."""
    if row["stored"]:
        files = [(row["source_files"][0]["path"], (home / row["outputs"][0]).read_bytes())]
    else:
        files = list(rebuild(home / row["outputs"][-1]))
    if [hashlib.sha256(d).hexdigest() for _, d in files] != [
        f["sha256"] for f in row["source_files"]
    ]:
        raise ValueError("it does not come back with its SHA-256")
    return files


def write(files, place, folder):
    """Where another original has a name already, these go into a numbered folder."""
    for number in itertools.count(1):
        base = folder / place if number == 1 else folder / f"restored_{number}" / place
        paths = {base / name: data for name, data in files}
        if all(not path.exists() or path.read_bytes() == data for path, data in paths.items()):
            break
    for path, data in paths.items():
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{path} would lie outside {folder}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def restore(dest, folder):
    """Returns a line for each file that did not come back."""
    problems, unlisted = [], set(dest.rglob("*.restore"))
    for manifest in (dest / "manifest.jsonl", *dest.glob("superseded/**/manifest.jsonl")):
        for line in manifest.read_text().splitlines():
            row, home = json.loads(line), manifest.parent
            row = row["earlier"] or row
            unlisted -= {home / name for name in row["outputs"]}
            last = "".join(row["outputs"][-1:])
            if row["source_files"] and last and (row["stored"] or last.endswith(".restore")):
                try:
                    place = (home.relative_to(dest) / row["origin"]).parent
                    write(originals(home, row), place, folder)
                except Exception as error:  # one damaged file must not stop the rest
                    problems.append(f"{home / last}: {error}")
    return problems + [f"{path}: is in no manifest" for path in sorted(unlisted)]


if __name__ == "__main__":
    sys.exit("\n".join(restore(Path(sys.argv[1]), Path(sys.argv[2]))) or None)
