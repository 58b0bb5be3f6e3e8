import json
import shutil
import struct

import numpy as np
import pytest

import mfertool
from mfertool.proof import restore_file
from tests.helpers import (
    CORPUS,
    FIXTURES,
    REAL_MFER,
    att,
    contents,
    joined,
    mfer,
    names_in,
    needs_corpus,
    run,
    run_json,
    save,
    tlv,
    wav,
)

NOISE = np.random.default_rng(0).integers(-2000, 2000, 60_000).tolist()
TWO = "05 01 02"
# Noise does not compress, so a small restore file shows that the outputs supply the samples.
SOURCES = {
    "private tags, padding, trailing bytes": mfer(
        "C1 02 01 02 00 00 00", wav(*NOISE), "80 00", b"trailer"
    ),
    "surplus data": mfer(TWO, "06 02 75 2F", wav(*NOISE)),
    "short data": mfer(TWO, "04 01 07 06 02 FF FF", wav(*NOISE[:-3])),
    "fewer sequences": mfer(TWO, "06 02 9C 40", att(1, "06 02 4E 20"), wav(*NOISE)),
    "gaps and drift": mfer(
        wav(*NOISE[:20000]),
        "07 02 4E 1F",
        wav(*NOISE[20000:40000]),
        "07 03 10 00 00",
        wav(*NOISE[40000:]),
    ),
    "parts": mfer(
        wav(*NOISE[:20000]), "07 01 00", wav(*NOISE[20000:40000]), "08 01 09", wav(*NOISE[40000:])
    ),
    "many frames": mfer(TWO, "04 01 19", *(wav(*NOISE[n : n + 50]) for n in range(0, 60000, 50))),
    "offset, null, changing step": mfer(
        "0D 01 05 12 02 00 07", wav(*NOISE[:30000]), "0C 03 00 FA 07", wav(*NOISE[30000:])
    ),
    "floats with odd bits": mfer(
        "0A 01 07", tlv(0x1E, struct.pack(">60000f", *NOISE) + joined("80000000 7FC00123"))
    ),
    "differences": mfer("0A 01 09", tlv(0x1E, struct.pack("60000b", *(n % 7 - 3 for n in NOISE)))),
    "little-endian unsigned": mfer(
        "01 01 01 0A 01 01", tlv(0x1E, struct.pack("<60000H", *(n + 60000 for n in NOISE)))
    ),
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("dest", ["x.hea", "x.edf", "x.mwf"])
def test_any_source_is_rebuilt_byte_for_byte_from_a_small_file(name, dest, tmp_path, monkeypatch):
    monkeypatch.setattr(restore_file, "_WINDOW", 30_001)
    source = save(tmp_path, "source", SOURCES[name])
    mfertool.convert(source, tmp_path / "out" / dest, reversible=True, verify=True)
    source.unlink()
    mfertool.restore(tmp_path / "out" / dest, tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == SOURCES[name]
    assert (tmp_path / "out" / "x.restore").stat().st_size < 3000


@needs_corpus
@pytest.mark.parametrize("name", REAL_MFER)
def test_real_files_take_under_40_percent_and_come_back(name, tmp_path):
    source = CORPUS / "mfer" / name
    mfertool.convert(source, tmp_path / "out" / "x", to="wfdb-flac", reversible=True)
    assert (
        sum(path.stat().st_size for path in (tmp_path / "out").iterdir())
        < 0.4 * source.stat().st_size
    )
    assert run("restore", tmp_path / "out" / "x.restore", f"{tmp_path}/back/").exit_code == 0
    assert (tmp_path / "back" / name).read_bytes() == source.read_bytes()


@pytest.mark.parametrize("target", ["edf", "mfer", "wfdb-flac"])
def test_stored_version_1_files_still_open(target, tmp_path):
    stored = shutil.copytree(FIXTURES / "version-1" / target, tmp_path / "stored")
    assert run("verify", stored, FIXTURES / "monitor.mwf").exit_code == 0
    assert run("restore", stored, tmp_path / "back").exit_code == 0
    assert (tmp_path / "back" / "monitor.mwf").read_bytes() == (
        FIXTURES / "monitor.mwf"
    ).read_bytes()
    (row,) = run_json(
        "convert", FIXTURES / "monitor.mwf", stored, "--to", target, "--reversible", "--resume"
    )
    assert row["time"] in (FIXTURES / "version-1" / target / "manifest.jsonl").read_text()
    found, source = mfertool.open(row["outputs"][0]), mfertool.open(FIXTURES / "monitor.mwf")
    assert (set(found.annotations), found.patient, found.device) == (
        set(source.annotations),
        source.patient,
        source.device,
    )


@pytest.mark.parametrize("target", ["edf", "mfer", "wfdb-flac", "dicom"])
def test_stored_version_2_files_still_open(target, tmp_path):
    stored = FIXTURES / "version-2" / target
    assert run("verify", stored, "--deep").exit_code == 0
    for row in map(json.loads, (stored / "manifest.jsonl").read_text().splitlines()):
        if row["status"] == "converted":
            source = mfertool.open(FIXTURES / row["origin"])
            source = mfertool.select(source, [1]) if target == "dicom" else source
            assert mfertool.compare(source, stored / row["outputs"][0], all=True).equal
    if target != "dicom":
        assert run("restore", stored, tmp_path).exit_code == 0
        back = contents(tmp_path)
        assert back.pop("report.txt").startswith(b"A report")
        assert (len(back), back) == (5, {name: (FIXTURES / name).read_bytes() for name in back})


@pytest.mark.parametrize(
    "piece",
    ["monitor.hea", "monitor_sig2.dat", "monitor_beat.dat", "monitor.atr", "monitor.restore"],
)
@pytest.mark.parametrize("harm", ["change", "remove"])
def test_a_changed_or_missing_piece_is_named(piece, harm, tmp_path):
    stored = shutil.copytree(FIXTURES / "version-1" / "wfdb-flac", tmp_path / "stored")
    data = (stored / piece).read_bytes()
    (stored / piece).unlink()
    if harm == "change":
        save(stored, piece, data[:-9] + bytes([data[-9] ^ 1]) + data[-8:])
    result = run("restore", stored, tmp_path / "back", "--jobs", 1)
    assert f"{piece}: " in result.stderr
    # The original needs no annotation file, nor the comment that ends the header.
    if piece == "monitor.atr" or (piece, harm) == ("monitor.hea", "change"):
        original = (FIXTURES / "monitor.mwf").read_bytes()
        assert (result.exit_code, contents(tmp_path / "back")) == (0, {"monitor.mwf": original})
    else:
        assert (result.exit_code, names_in(tmp_path / "back")) == (1, [])


def test_a_later_version_is_not_guessed_at(tmp_path):
    with pytest.raises(mfertool.DataError, match="newer mfertool"):
        mfertool.restore(
            save(tmp_path, "x.restore", b"mfertool restore 4\n" + bytes(20)), tmp_path / "x"
        )


def test_the_conversion_proves_the_restore_first(tmp_path, monkeypatch):
    monkeypatch.setattr(restore_file.RestoreFile, "_residue", lambda self: iter([b"wrong"]))
    assert (
        run("convert", FIXTURES / "monitor.mwf", tmp_path / "x.edf", "--reversible").exit_code == 1
    )
    assert not names_in(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        ["--lossy"],
        ["--anonymize"],
        ["--channels", "1"],
        ["--start", "1"],
        ["--duration", "1"],
        ["--to", "csv"],
    ],
)
def test_what_reversible_does_not_combine_with(options, tmp_path):
    assert (
        run(
            "convert", FIXTURES / "monitor.mwf", tmp_path / "x.edf", "--reversible", *options
        ).exit_code
        == 2
    )
