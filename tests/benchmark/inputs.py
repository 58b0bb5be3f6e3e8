"""Synthetic MFER inputs of any size, laid out byte by byte."""

import struct

import numpy as np

from tests.helpers import FIXTURES, att, joined, tlv

DAY, ECG = 86_400, FIXTURES / "resting-ecg.mwf"
RATE, LEADS = 250, (1, 2, 7)
SECOND_BYTES = RATE * len(LEADS) * 2
# Every channel repeats these, because save2gdf does not take them from the root.
SAMPLING = joined("0A 01 00", tlv(0x04, RATE.to_bytes(4)), "0B 04 01 FD 00 04", "0C 04 00 FA 00 05")


def minute_of_blocks():
    """Sixty seconds of three leads: a spike and a slow wave at 71 beats a minute, and noise."""
    phase = np.arange(60 * RATE) % 211
    shape = np.exp(-(((phase - 60) / 3) ** 2)) + np.exp(-(((phase - 130) / 14) ** 2)) / 4
    leads = np.outer([230, 710, 500], shape) + np.random.default_rng(1).normal(0, 3, (3, 60 * RATE))
    leads = np.rint(leads).astype(">i2")
    return [leads[:, second * RATE : (second + 1) * RATE].tobytes() for second in range(60)]


def holter(path, seconds=DAY, *, frames=False, gaps=False):
    """One frame, or with `frames` one a second. `gaps` follow each frame."""
    blocks, framed = minute_of_blocks(), frames or gaps
    with open(path, "wb") as file:
        file.write(tlv(0x40, b"MFR Long term ECG".ljust(32)) + tlv(0x08, b"\x02") + SAMPLING)
        file.write(tlv(0x85, struct.pack(">H5B2H", 2024, 5, 17, 9, 30, 0, 0, 0)))
        file.write(tlv(0x06, (1 if framed else seconds).to_bytes(4)) + tlv(0x05, (3).to_bytes(4)))
        for number, lead in enumerate(LEADS):
            file.write(att(number, tlv(0x09, lead.to_bytes(2)), SAMPLING))
        if not framed:
            file.write(b"\x1e\x84" + (seconds * SECOND_BYTES).to_bytes(4))
        for second in range(seconds):
            pointer = tlv(0x07, (second * RATE * 3 // 2).to_bytes(4)) if gaps else b""
            block = blocks[second % 60]
            file.write(pointer + tlv(0x1E, block) if framed else block)
    return path


def archive(folder, count):
    """Resting ECGs that all differ, a hundred to a folder. Every hundredth is cut short."""
    whole, noise = ECG.read_bytes(), np.random.default_rng(2)
    start = len(whole) - 80_001
    samples = np.frombuffer(whole, ">i2", 40_000, start)
    for number in range(count):
        varied = (samples + noise.integers(-3, 4, len(samples))).astype(">i2")
        data = whole[:start] + varied.tobytes()
        path = folder / f"{number // 100:03d}" / f"ecg{number:05d}.mwf"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data[:30_000] if number % 100 == 99 else data)
    return folder


def labelled_record(header, labels):
    """The day as WFDB format 16, with so many beat labels at uneven intervals."""
    name, noise = header.stem, np.random.default_rng(3)
    minute = np.frombuffer(b"".join(minute_of_blocks()), ">i2").reshape(60, len(LEADS), RATE)
    with open(header.with_suffix(".dat"), "wb") as file:
        file.writelines([minute.swapaxes(1, 2).astype("<i2").tobytes()] * (DAY // 60))
    lines = [f"{name}.dat 16 200/mV 16 0 0 0 0 {lead}\n" for lead in ("I", "II", "V5")]
    header.write_text(f"{name} {len(LEADS)} {RATE}\n" + "".join(lines))
    if labels:
        mean = DAY * RATE // labels
        codes = noise.choice([1, 5, 8], labels, p=[0.95, 0.03, 0.02])
        words = codes << 10 | noise.integers(mean * 3 // 4, mean * 5 // 4, labels)
        header.with_suffix(".atr").write_bytes(np.append(words, 0).astype("<u2").tobytes())
    return header
