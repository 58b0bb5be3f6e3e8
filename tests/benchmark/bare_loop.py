"""The least that Python can do for the Holter input: no parsing, no checks and no header.

usage: bare_loop.py SOURCE DEST edf|16|212|flac
"""

import os
import sys

import numpy as np

SECOND_BYTES, SECONDS_PER_READ = 1500, 400


def twelve_bits(values):
    first, second = values.view("<u2").reshape(-1, 2).T
    packed = np.empty((len(first), 3), np.uint8)
    packed[:, 0] = first
    packed[:, 2] = second
    packed[:, 1] = first >> 8 & 0x0F | second >> 4 & 0xF0
    return packed


def convert(file, write, kind):
    # One flat loop: generators would keep more arrays alive, which costs a third more time.
    while data := file.read(SECOND_BYTES * SECONDS_PER_READ):
        values = np.frombuffer(data, ">i2").astype("<i2")
        if kind != "edf":
            values = values.reshape(-1, 3, 250).swapaxes(1, 2).copy().reshape(-1, 3)
        write(twelve_bits(values) if kind == "212" else values)


def main(source, dest, kind):
    with open(source, "rb") as file, open(dest, "wb") as out:
        file.seek(os.path.getsize(source) % SECOND_BYTES)  # the header is shorter than a second
        if kind == "flac":
            import soundfile

            with soundfile.SoundFile(out, "w", 96000, 3, "PCM_16", format="FLAC") as sound:
                convert(file, sound.write, kind)
        else:
            convert(file, out.write, kind)
        out.flush()
        os.fsync(out.fileno())


if __name__ == "__main__":
    main(*sys.argv[1:])
