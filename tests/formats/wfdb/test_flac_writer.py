"""FLAC that was joined from pieces, against what libsndfile makes of the same samples in one go."""

import io
import os

import numpy as np
import pytest
import soundfile

import mfertool
from mfertool.base.errors import DataError, RefusedError
from mfertool.codec.flac import FlacStream
from mfertool.formats.wfdb import flac_writer
from mfertool.formats.wfdb.flac_writer import BLOCK, renumbered, write_flac
from mfertool.formats.wfdb.signal_formats import SIGNAL_FORMATS
from tests.benchmark import inputs
from tests.helpers import channel, recording, run

SUBTYPES = {508: "PCM_S8", 516: "PCM_16", 524: "PCM_24"}


def in_one_go(values, number):
    stream, shift = io.BytesIO(), 8 * values.itemsize - SIGNAL_FORMATS[number].bits
    soundfile.write(stream, values << shift, 96000, SUBTYPES[number], format="FLAC")
    return stream.getvalue()


def in_pieces(values, number, blocks, path):
    chunks = (values[n : n + blocks * BLOCK].ravel() for n in range(0, len(values), blocks * BLOCK))
    with open(path, "wb") as file:
        write_flac(file, chunks, SIGNAL_FORMATS[number], values.shape[1])
    return path.read_bytes()


def crc(data, polynomial, bits):
    value = 0
    for byte in data:
        value ^= byte << bits - 8
        for _ in range(8):
            value = (value << 1 ^ polynomial * (value >> bits - 1)) % (1 << bits)
    return value.to_bytes(bits // 8)


@pytest.mark.parametrize("number", SUBTYPES)
@pytest.mark.parametrize("channels", [1, 2, 8])
@pytest.mark.parametrize("length", [1, BLOCK, 5 * BLOCK + 200, 4 * BLOCK + 1000, 3 * BLOCK + 576])
def test_pieces_make_the_bytes_of_one_encoder(number, channels, length, tmp_path):
    form, noise = SIGNAL_FORMATS[number], np.random.default_rng(length)
    wave = np.sin(np.arange(length)[:, None] / 40) * 2 ** (form.bits - 2)
    values = (wave + noise.integers(-9, 9, (length, channels))).astype(form.dtype)
    values[BLOCK : 2 * BLOCK] = form.missing
    assert in_pieces(values, number, 2, tmp_path / "x") == in_one_go(values, number)


def test_samples_that_look_like_the_start_of_a_frame(tmp_path):
    values = np.random.default_rng(1).integers(-32768, 32768, (3 * BLOCK, 1), np.int16)
    values[50::100, 0], values[51::100, 0] = -8, np.uint16(0xCB08).view(np.int16)
    joined = in_pieces(values, 516, 1, tmp_path / "x")
    assert joined.count(bytes.fromhex("FFF8CB08")) > 100
    assert joined == in_one_go(values, 516)


def test_a_conversion_of_many_chunks(tmp_path):
    source = inputs.holter(tmp_path / "in.mwf", 2500)
    assert run("convert", source, tmp_path / "x", "--to", "wfdb-flac").exit_code == 0
    blocks = np.frombuffer(source.read_bytes()[-2500 * inputs.SECOND_BYTES :], ">i2")
    values = blocks.reshape(-1, 3, inputs.RATE).swapaxes(1, 2).reshape(-1, 3).astype(np.int16)
    assert (tmp_path / "x.dat").read_bytes() == in_one_go(values, 516)


@pytest.mark.parametrize(
    ("number", "coded"),
    [
        (0x7F, "7F"),
        (0x80, "C280"),
        (0x7FF, "DFBF"),
        (0x800, "E0A080"),
        (0xD800, "EDA080"),
        (0x10000, "F0908080"),
        (0x200000, "F888808080"),
        (2**31 - 1, "FDBFBFBFBFBF"),
    ],
)
def test_frame_numbers_of_every_length(number, coded):
    def frame(coded):
        header = bytes.fromhex(f"FFF87B08{coded}0123")
        whole = header + crc(header, 0x07, 8) + bytes(range(200))
        return whole + crc(whole, 0x8005, 16)

    assert renumbered(frame("05"), 5, number) == frame(coded)


def test_an_encoder_with_other_frames_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(flac_writer, "BLOCK", 2048)
    with pytest.raises(RefusedError, match="other frames"):
        in_pieces(np.zeros((BLOCK, 1), np.int16), 516, 1, tmp_path / "x")


@pytest.mark.parametrize(
    ("channels", "subtype", "bits"), [(1, "PCM_S8", 8), (8, "PCM_16", 16), (3, "PCM_24", 24)]
)
def test_a_head_is_read_as_libflac_wrote_it(tmp_path, channels, subtype, bits):
    soundfile.write(tmp_path / "x.flac", np.zeros((4097, channels)), 96000, subtype)
    stream = FlacStream(tmp_path / "x.flac", np.dtype("i4"))
    assert (stream.channels, stream.bits, stream.frames) == (channels, bits, 4097)


@pytest.mark.parametrize(
    ("place", "byte"), [(0, b"F"), (4, b"\1"), (7, b"\x21"), (21, b"\xb0"), (25, None)]
)
def test_a_wrong_head_is_refused(tmp_path, place, byte):
    """The mark, the first block's type and its length, 12 bits, and a head that is cut short."""
    soundfile.write(path := tmp_path / "x.flac", np.zeros(100), 96000, "PCM_16")
    data = path.read_bytes()
    path.write_bytes(data[:place] + (byte + data[place + 1 :] if byte else b""))
    with pytest.raises(DataError, match="FLAC stream cannot be decoded"):
        FlacStream(path, np.dtype("i4"))


def test_a_short_stream_is_decoded_once_by_us_and_once_by_wfdb(tmp_path, monkeypatch):
    reads, read = [], soundfile.SoundFile.read
    monkeypatch.setattr(
        soundfile.SoundFile, "read", lambda *given, **more: reads.append(1) or read(*given, **more)
    )
    mfertool.write(recording(channel("I", [3, 1, 4, 1, 5, 9, 2, 6])), tmp_path / "x.mwf")
    proofs = ("--to", "wfdb-flac", "--verify", "--reversible")
    assert run("convert", tmp_path / "x.mwf", tmp_path / "x.hea", *proofs).exit_code == 0
    assert len(reads) == 2


def test_what_was_decoded_never_stands_in_for_other_bytes(tmp_path):
    soundfile.write(path := tmp_path / "x.flac", np.arange(99, dtype="i2"), 96000, "PCM_16")
    stream, before, data = FlacStream(path, np.dtype("i2")), path.stat(), path.read_bytes()
    assert stream.read(2, 4).view("i2").tolist() == [1, 2]
    path.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(DataError, match="FLAC stream cannot be decoded"):
        stream.read(2, 4)
