import datetime as dt
import gzip
import re
from fractions import Fraction

import numpy as np
import pytest
import wfdb

import mfertool
from mfertool import Annotation
from mfertool.base.findings import Findings
from mfertool.formats.wfdb.annotations import read_annotations
from tests.helpers import (
    CORPUS,
    FIXTURES,
    NAN,
    assert_values,
    channel,
    codes,
    names_in,
    needs_corpus,
    posix_only,
    recording,
    run,
    run_json,
    save,
    segmented,
    shorts,
    stored,
)

RECORDS = CORPUS / "wfdb"
S25047 = "multi-segment/s25047/s25047-2704-05-04-10-44"

# The samples 1, -2, 100 and -100, worked out from signal(5).
PACKED = {
    8: "00 FD 66 80",
    16: "0100 FEFF 6400 9CFF",
    24: "010000 FEFFFF 640000 9CFFFF",
    32: "01000000 FEFFFFFF 64000000 9CFFFFFF",
    61: "0001 FFFE 0064 FF9C",
    80: "81 7E E4 1C",
    160: "0180 FE7F 6480 9C7F",
    212: "01 F0 FE 64 F0 9C",
    310: "0220 FC1F 3807",
    311: "01F84F06 9C03",
}


def record(folder, header, data=b"", **options):
    save(folder, "r.dat", data)
    return mfertool.open(save(folder, "r.hea", header), **options)


@pytest.mark.parametrize("number", PACKED)
def test_signal_formats_have_the_bytes_of_the_manual(number, tmp_path):
    values = [1, -2, 100, -28 if number == 8 else -100]
    header = f"r 1 100 4\nr.dat {number} 1000 12 0 1\n"
    assert stored(record(tmp_path, header, bytes.fromhex(PACKED[number]))) == values
    mfertool.write(recording(channel("A", values)), tmp_path / "w", to=f"wfdb-{number}")
    assert (tmp_path / "w.dat").read_bytes() == bytes.fromhex(PACKED[number])


@pytest.mark.parametrize("number", [*PACKED, 508, 516, 524])
@pytest.mark.parametrize("length", [1, 2, 3, 7])
def test_wfdb_reads_each_format_whatever_is_left_in_the_last_group(number, length, tmp_path):
    values = [(-1) ** n * 9 * (n + 1) for n in range(length)]
    mfertool.write(
        recording(channel("A", values)), tmp_path / "w", to=f"wfdb-{number}", verify=True
    )
    found = wfdb.rdrecord(tmp_path / "w", physical=False)
    assert (found.d_signal[:, 0].tolist(), found.init_value, found.checksum) == (
        values,
        [9],
        [sum(values)],
    )
    assert stored(mfertool.open(tmp_path / "w")) == values


@pytest.mark.parametrize("number", [*PACKED, 508, 516, 524])
def test_records_longer_than_a_chunk(number, tmp_path):
    values = np.random.default_rng(1).integers(-60, 60, (3, 400_001))
    made = recording(*(channel(f"S{n}", row) for n, row in enumerate(values)))
    mfertool.write(made, tmp_path / "w", to=f"wfdb-{number}", verify=True)
    assert mfertool.validate(tmp_path / "w", strict=True).valid
    found = mfertool.open(tmp_path / "w").channels[2].stored(399_000, 399_010)
    assert found.tolist() == values[2, 399_000:399_010].tolist()


def test_flac_takes_eight_signals_of_one_rate_in_a_file(tmp_path):
    mfertool.convert(FIXTURES / "resting-ecg.mwf", tmp_path / "w", to="wfdb-flac", derive=True)
    assert wfdb.rdrecord(tmp_path / "w").file_name == ["w_sig1.dat"] * 8 + ["w_sig2.dat"] * 4


def test_a_cut_flac_file_is_salvaged_as_far_as_it_decodes(tmp_path):
    values = np.random.default_rng(1).integers(-999, 999, 30000)
    mfertool.write(recording(channel("A", values)), tmp_path / "w", to="wfdb-flac")
    save(tmp_path, "w.dat", (tmp_path / "w.dat").read_bytes()[:25000])
    assert "wfdb-short-signal-file" in codes(tmp_path / "w")
    found = stored(mfertool.open(tmp_path / "w", salvage=True))
    assert len(found) > 8000
    assert found == values[: len(found)].tolist()


def test_every_optional_field_has_its_default(tmp_path):
    found = record(tmp_path, "r 1\nr.dat 16\n", shorts(200, -400, 0))
    (track,) = found.channels
    assert (track.label, track.rate, track.unit, found.start) == (
        "record r, signal 0",
        250,
        "mV",
        None,
    )
    assert_values(track.physical(), [1, -2, 0])
    assert "200 steps per mV are assumed" in found.warnings[0]


def test_baseline_negative_gain_offset_and_skew(tmp_path):
    header = "r 2 10 3\nr.dat 16+2 -2(1)/mmHg\nr.dat 16:1+2 1 12 5\n"
    found = record(tmp_path, header, shorts(99, 3, 10, 5, 20, 7, 30))
    assert_values(found.channels[0].physical(), [-1, -2, -3])
    assert_values(found.channels[1].physical(), [15, 25, NAN])


def test_samples_per_frame_are_never_averaged(tmp_path):
    found = record(tmp_path, "r 2 10 2\nr.dat 16x4 1\nr.dat 16 1\n", shorts(*range(10)))
    assert [(t.rate, t.stored().tolist()) for t in found.channels] == [
        (40, [0, 1, 2, 3, 5, 6, 7, 8]),
        (10, [4, 9]),
    ]


@pytest.mark.parametrize("checksum", [-1, 65535])
def test_a_checksum_may_be_signed_or_not(checksum, tmp_path):
    found = record(tmp_path, f"r 1 10 2\nr.dat 16 1 16 0 1 {checksum} 0 A\n", shorts(1, -2))
    assert not codes(tmp_path / "r.hea")
    mfertool.write(found, tmp_path / "w")
    assert " 1 -1 0 A" in (tmp_path / "w.hea").read_text()


def test_convert_warns_of_a_wrong_checksum(tmp_path):
    record(tmp_path, "r 1 10 2\nr.dat 16 1 16 0 1 5 0 A\n", shorts(1, -2))
    assert (
        "checksum -1; expected 5"
        in mfertool.convert(tmp_path / "r", tmp_path / "w.edf").warnings[0]
    )


@pytest.mark.parametrize("name", ["w.hea", "w.edf", "w.mwf"])
def test_a_channel_with_no_valid_sample_stays_missing(name, tmp_path):
    mfertool.write(
        record(tmp_path, "r 1 10\nr.dat 16 1\n", shorts(-32768, -32768)),
        tmp_path / name,
        verify=True,
    )
    assert stored(mfertool.open(tmp_path / name)) == [None, None]


def test_a_short_signal_file_is_an_error_that_names_the_shortfall(tmp_path):
    with pytest.raises(
        mfertool.DataError, match=r"has 5 bytes.*expected 8.*2 of 4 frames, 3 bytes"
    ):
        record(tmp_path, "r 1 10 4\nr.dat 16 1\n", shorts(1, 2) + b"\0")
    assert stored(mfertool.open(tmp_path / "r", salvage=True)) == [1, 2]


@pytest.mark.parametrize(
    "when",
    [
        "05:05:15 08/05/2014",
        "5:5:15 8/5/2014",
        "2014-05-08 05:05:15",
        "2014-05-08T05:05:15",
        "05:05:15 08.05.2014",
        "08-May-2014 05:05:15",
        "5:05:15 AM May 8, 2014",
        "05:05:15 2014/05/08",
    ],
)
def test_dates_as_people_type_them(when, tmp_path):
    found = record(tmp_path, f"A00001 1 300 2 {when}\nr.dat 16 1\n", shorts(1, 2))
    assert found.start == dt.datetime(2014, 5, 8, 5, 5, 15)


def test_an_ambiguous_rate_gets_a_message_that_names_the_cause(tmp_path):
    with pytest.raises(mfertool.DataError, match="no commas"):
        record(tmp_path, "r 1 1,000\nr.dat 16 1\n", shorts(1, 2))


CLEAN = "r 2 3.6e2 1\nr.dat 16 2E2/µV 16 0 1 1 0 Fühler 1\nr.dat 16 1/mm[Hg] 16 0 2 2 0 ABP\n"
CLEAN += "# age: 40\n"
SAVED = {
    "utf-8": CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "latin-1": CLEAN.encode("latin-1"),
    "tabs and blank lines": ("\n" + CLEAN.replace(" 16", "\t16").replace("\n", " \n\n")).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_headers_as_people_save_them(form, tmp_path):
    found = record(tmp_path, SAVED[form], shorts(1, 2))
    described = [(t.label, t.rate, t.resolution, t.unit) for t in found.channels]
    assert described == [("Fühler 1", 360, Fraction(1, 200), "µV"), ("ABP", 360, 1, "mm[Hg]")]
    assert found.patient.age == 40
    mfertool.write(found, tmp_path / "w")
    written = wfdb.rdrecord(tmp_path / "w")
    assert written.units == ["mV", "mmHg"]
    assert_values(written.p_signal, [[5e-6, 2]])


def test_a_shift_jis_header(tmp_path):
    found = record(
        tmp_path, "r 1 10\nr.dat 16 1 16 0 1 1 0 心電図\n".encode("shift_jis"), shorts(1)
    )
    assert (found.channels[0].label, "Shift_JIS" in found.warnings[0]) == ("心電図", True)


@pytest.mark.parametrize(
    "name", ["../secret.dat", "sub/../../secret.dat", "..\\secret.dat", "ABSOLUTE"]
)
def test_a_signal_file_outside_the_folder_needs_an_option(name, tmp_path):
    secret = save(tmp_path, "secret.dat", shorts(5))
    (tmp_path / "in" / "sub").mkdir(parents=True)
    header = f"r 1 10\n{name.replace('ABSOLUTE', str(secret))} 16 1\n"
    with pytest.raises(mfertool.DataError, match="--allow-outside"):
        record(tmp_path / "in", header, salvage=True)
    assert stored(record(tmp_path / "in", header, allow_outside=True)) == [5]


@posix_only
def test_a_link_does_not_lead_outside_either(tmp_path):
    header = save(tmp_path, "in/r.hea", "r 1 10\nlink.dat 16 1\n")
    (tmp_path / "in" / "link.dat").symlink_to(save(tmp_path, "secret.dat", shorts(5)))
    assert codes(header) == {"wfdb-unsafe-path"}


@pytest.mark.parametrize(
    "name", ["http://127.0.0.1/r.dat", "s3://example/r.dat", "//127.0.0.1/r.dat", "-"]
)
def test_a_signal_file_is_never_on_the_network(name, tmp_path):
    assert codes(save(tmp_path, "r.hea", f"r 1 10\n{name} 16 1\n"), allow_outside=True) == {
        "wfdb-unsafe-path"
    }


@pytest.mark.parametrize("name", ["foo.bar", "心電図"])
def test_an_explicit_name_that_wfdb_forbids_is_refused_with_the_rule(name, tmp_path):
    result = run("convert", FIXTURES / "record.hea", tmp_path / f"{name}.hea")
    assert (result.exit_code, "ASCII letters, digits" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("gaps", "start", "segments"),
    [("auto", 2, False), ("auto", 9, True), ("keep", 2, True), ("fill", 9, False)],
)
def test_gaps_are_filled_unless_that_more_than_doubles_the_record(gaps, start, segments, tmp_path):
    made = segmented((0, channel("A", [1], rate=1)), (start, channel("A", [2], rate=1)))
    mfertool.write(made, tmp_path / "w", gaps=gaps, verify=True)
    assert ("w_layout.hea" in names_in(tmp_path)) == segments
    assert_values(
        wfdb.rdrecord(tmp_path / "w").p_signal[:, 0], [0.001, *[NAN] * (start - 1), 0.002]
    )


def test_gains_with_no_common_step_become_segments(tmp_path):
    pieces = [
        channel("II", [30000, -30000], rate=2, step=Fraction(1, gain), unit="mV")
        for gain in (86, 67)
    ]
    mfertool.write(
        segmented((0, pieces[0]), (1, pieces[1], channel("B", [7], rate=1))),
        tmp_path / "w",
        verify=True,
    )
    found = wfdb.rdrecord(tmp_path / "w", smooth_frames=False).e_p_signal
    assert_values(found[0], np.array([30000, -30000] * 2) / [86, 86, 67, 67])
    assert_values(found[1], [NAN, 0.007])


def test_annotations_have_the_bytes_of_the_manual(tmp_path):
    beats = (
        Annotation(Fraction(5, 100), symbol="V", subtype=1, number=2, text="abc"),
        Annotation(Fraction(20), symbol="N"),
    )
    mfertool.write(recording(channel("A", [0]), annotations=beats), tmp_path / "w")
    after_definitions = (
        (tmp_path / "w.atr").read_bytes().partition(bytes.fromhex("00EC FFFF FFFF 0100"))[2]
    )
    assert after_definitions == bytes.fromhex(
        "0514 01F4 02F0 03FC 6162 6300 00EC 0000 CB07 0004 00F0 0000"
    )


def test_wfdb_reads_our_events_with_the_nearest_codes(tmp_path):
    events = (
        Annotation(Fraction(0), text="## first"),
        Annotation(Fraction(1, 1000), code=0xA400),
        Annotation(Fraction(1, 2), code=0xCC02, channel="II"),
        Annotation(Fraction(1), text="x" * 600),
    )
    mfertool.write(
        recording(channel("I", [0] * 200), channel("II", [0] * 200), annotations=events),
        tmp_path / "w",
    )
    found = wfdb.rdann(str(tmp_path / "w"), "atr")
    assert (found.fs, found.sample.tolist()[:4], found.symbol[1:4]) == (
        1000,
        [0, 1, 500, 1000],
        ["N", "t", '"'],
    )
    assert (found.chan[2], "".join(found.aux_note).count("x")) == (1, 600)
    assert mfertool.open(tmp_path / "w").annotations == events


def test_an_option_picks_the_annotators(tmp_path):
    beats = tuple(Annotation(Fraction(0), symbol="N", annotator=name) for name in ("", "qrs"))
    mfertool.write(recording(channel("A", [0]), annotations=beats), tmp_path / "w")
    assert mfertool.open(tmp_path / "w").annotations == beats
    assert mfertool.open(tmp_path / "w", annotators=["qrs"]).annotations == beats[1:]
    assert run("inspect", tmp_path / "w", "--annotators", "man").exit_code == 1


def test_an_annotation_file_from_before_is_kept_but_pointed_out(tmp_path):
    save(tmp_path, "w.atr", b"\0\0")
    assert (
        "w.atr is not from this"
        in mfertool.write(recording(channel("A", [0])), tmp_path / "w").warnings[0]
    )


def expected(name):
    data = (RECORDS / "expected" / name).read_bytes()
    text = (gzip.decompress(data) if name.endswith(".gz") else data).decode()
    return np.array(
        [
            [NAN if cell == "-" else float(cell) for cell in line.split()]
            for line in text.splitlines()
        ]
    )


@needs_corpus
@pytest.mark.parametrize(
    ("output", "name", "first", "signals", "physical"),
    [
        ("record-1b", "a103l", 12500, [2, 0], True),
        ("record-1c", "a103l", 20000, [0, 1], False),
        ("record-1c", "a103l-no-len", 20000, [0, 1], False),
        ("record-1d", "3000003_0003", 125, [1], True),
        ("record-1f.gz", "binformats", 0, range(10), False),
        ("record-flac.gz", "flacformats", 0, range(3), False),
        ("record-2c", "100_3chan", 0, range(3), True),
        ("record-2d", "310derive", 2, range(2), False),
        ("record-2e", "311derive", 1, [0], True),
    ],
)
def test_records_decode_as_the_c_tools_do(output, name, first, signals, physical):
    table, tracks = expected(output), mfertool.open(RECORDS / name).channels
    for column, signal in zip(table.T, signals, strict=True):
        read = tracks[signal].physical if physical else tracks[signal].stored
        np.testing.assert_allclose(read(first, first + len(column)), column, rtol=0, atol=1e-8)


@needs_corpus
def test_a_skewed_record_of_several_rates_decodes_as_the_c_tools_do():
    table, tracks = expected("record-4b"), mfertool.open(RECORDS / "03700181").channels
    averaged = np.trunc(tracks[0].stored().reshape(-1, 4).sum(axis=1) / 4)
    for column, values in zip(
        table.T, (averaged, tracks[1].stored(), tracks[2].stored()), strict=True
    ):
        assert values[: len(column)].tolist() == column.tolist()
    table = expected("record-4c")
    np.testing.assert_allclose(tracks[2].physical(1000, 1000 + len(table)), table[:, 1], atol=1e-8)


@needs_corpus
@pytest.mark.parametrize(
    ("output", "name", "signals", "invalid"),
    [
        ("mixedsignals-H.gz", "mixedsignals", range(6), -32768),
        ("record-multi-fixed-d.gz", "multi-segment/041s/041s", [3, 2, 1], -2048),
    ],
)
def test_high_resolution_output_of_the_c_tools(output, name, signals, invalid):
    table, tracks = expected(output), mfertool.open(RECORDS / name).channels
    for column, signal in zip(table.T, signals, strict=True):
        values = tracks[signal].stored().filled(invalid)
        assert np.repeat(values, len(column) // len(values)).tolist() == column.tolist()


@needs_corpus
def test_a_variable_layout_decodes_as_the_c_tools_do():
    table, found = expected("s25047-s25700-s58000.gz"), mfertool.open(RECORDS / S25047)
    for column, track, (gain, baseline) in zip(
        table.T, found.channels, [(86, 0), (86, 0), (1.25, -100)], strict=True
    ):
        values = np.nan_to_num(track.physical(25700, 58000) * gain + baseline, nan=-32768)
        assert np.abs(values - column).max() <= 0.5 + 1e-9  # the C tools round to the layout's gain


@needs_corpus
@pytest.mark.parametrize(
    ("output", "name"), [("ann-1", "100.atr"), ("ann-2", "12726.anI"), ("ann-3", "1003.atr")]
)
@pytest.mark.parametrize("via", ["v.hea", "v.mwf", "v.edf"])
def test_annotation_files_decode_as_the_c_tools_do_and_survive_a_trip(output, name, via, tmp_path):
    annotations, labels = read_annotations(
        RECORDS / name, Fraction(360), [], None, Findings(), certain=True
    )
    lines = (RECORDS / "expected" / output).read_text().splitlines()
    for annotation, line in zip(annotations, lines, strict=True):
        numbers, _, text = line.partition("\t")
        fields = (
            annotation.time * 360,
            annotation.symbol or '"',
            annotation.subtype,
            annotation.signal,
            annotation.number,
        )
        assert (numbers.split()[-5:], text) == (list(map(str, fields)), annotation.text)
    made = recording(
        channel("A", [0] * 36000, rate=360),
        annotations=tuple(annotations),
        custom_labels=tuple(labels),
    )
    mfertool.write(made, tmp_path / via)
    mfertool.convert(tmp_path / via, tmp_path / "back")
    stem, extension = name.split(".")
    before, after = (
        wfdb.rdann(str(RECORDS / stem), extension),
        wfdb.rdann(str(tmp_path / "back"), extension),
    )
    for field in ("sample", "symbol", "subtype", "chan", "num"):
        assert list(getattr(after, field)) == list(getattr(before, field))
    assert after.aux_note == [re.sub("\0$", "", text) for text in before.aux_note]


@needs_corpus
def test_long_skips(tmp_path):
    (beat,), _ = read_annotations(
        RECORDS / "huge.qrs", Fraction(100), [], None, Findings(), certain=True
    )
    assert beat.time * 100 == 10**10
    mfertool.write(recording(channel("A", [0]), annotations=(beat,)), tmp_path / "w")
    assert wfdb.rdann(str(tmp_path / "w"), "qrs").sample.tolist() == [10**10]


def test_a_line_in_another_character_set_leaves_the_utf_8_lines_alone(tmp_path):
    save(tmp_path, "r.dat", shorts(1))
    header = "r 1 250 1\nr.dat 16 2/µV\n".encode() + "# Müller\n# µ\n".encode("latin-1")
    found = mfertool.open(save(tmp_path, "r.hea", header))
    assert found.channels[0].unit == "µV"
    assert [note.text for note in found.annotations] == ["Müller", "µ"]
    assert "wfdb-guessed" in found.warnings[0]
    assert [row["offset"] for row in run_json("dump", tmp_path / "r.hea")][-3:-1] == [25, 34]
