"""The least that Python can do for the Holter input: no parsing, no checks and no header.

usage: bare_loop.py SOURCE DEST edf|16|212|flac
"""

import os
import sys

import numpy as np

SECOND_BYTES, SECONDS_PER_READ = 1500, 400


def blocks(path):
    with open(path, "rb") as file:
        file.seek(os.path.getsize(path) % SECOND_BYTES)  # the header is shorter than a second
        while data := file.read(SECOND_BYTES * SECONDS_PER_READ):
            yield np.frombuffer(data, ">i2").astype("<i2")


def frames(path):
    for values in blocks(path):
        yield values.reshape(-1, 3, 250).swapaxes(1, 2).copy().reshape(-1, 3)


def twelve_bits(values):
    first, second = values.view("<u2").reshape(-1, 2).T
    packed = np.empty((len(first), 3), np.uint8)
    packed[:, 0] = first
    packed[:, 1] = first >> 8 & 0x0F | second >> 4 & 0xF0
    packed[:, 2] = second
    return packed


def main(source, dest, kind):
    with open(dest, "wb") as file:
        if kind == "flac":
            import soundfile

            with soundfile.SoundFile(file, "w", 96000, 3, "PCM_16", format="FLAC") as sound:
                for values in frames(source):
                    sound.write(values)
        else:
            chunks = blocks(source) if kind == "edf" else frames(source)
            file.writelines(map(twelve_bits, chunks) if kind == "212" else chunks)
        file.flush()
        os.fsync(file.fileno())


if __name__ == "__main__":
    main(*sys.argv[1:])
