"""The rules of ISO 22077, each on bytes worked out from its text."""

import datetime as dt
import struct
from fractions import Fraction

import numpy as np
import pytest

import mfertool
from tests.helpers import (
    CORPUS,
    FIXTURES,
    REAL_MFER,
    assert_values,
    att,
    codes,
    joined,
    mfer,
    needs_corpus,
    run,
    run_json,
    save,
    stored,
    tlv,
    wav,
)

TWO_CHANNELS, ONE_HERTZ = "05 01 02", "0B 03 00 00 01"


def labels(recording):
    return [track.label for track in recording.channels]


def test_4_3_3_1_defaults_need_no_tag(tmp_path):
    (track,) = mfertool.open(save(tmp_path, "bare", wav(1, -2))).channels
    assert (track.rate, track.resolution, track.unit) == (1000, 1, "uV")
    assert track.stored().tolist() == [1, -2]


@pytest.mark.parametrize("length", ["02", "81 02", "82 00 02", "83 00 00 02", "84 00 00 00 02"])
def test_4_2_3_a_length_may_take_more_bytes_than_it_needs(read_mfer, length):
    assert stored(read_mfer("1E", length, "01 02")) == [258]


def test_4_2_3_c_indefinite_lengths_nest_and_padding_is_skipped(read_mfer):
    found = read_mfer("00 00 00 05 01 01", "3F 00 80 00 67 80 09 01 02 00 00 00 00", "00", wav(7))
    assert (labels(found), stored(found)) == (["II"], [7])


@pytest.mark.parametrize("end", ["", "80", "80 00", "80 1E 02 00 09"])
def test_6_f_nothing_after_the_end_tag_counts(read_mfer, end):
    assert stored(read_mfer(wav(1), end)) == [1]


def test_5_2_2_a_byte_order_changes_values_but_not_lengths(read_mfer):
    found = read_mfer("01 01 01", "0C 04 00 F9 D9 17", "1E 82 00 02 01 02")
    assert (found.channels[0].resolution, stored(found)) == (Fraction("610.5"), [513])


def test_mantissas_are_unsigned(read_mfer):
    assert read_mfer("0B 03 00 00 FA", wav(1)).channels[0].rate == 250


def test_5_1_4_channel_numbers_past_127_take_two_bytes(read_mfer):
    found = read_mfer("05 01 C8", "3F 81 02 03 09 01 08", wav(*range(200)))
    assert labels(found)[129:132] == ["ch130", "V6", "ch132"]
    assert stored(found, "V6") == [130]


@pytest.mark.parametrize(
    ("parts", "rates"),
    [
        pytest.param(["0B 03 00 00 05", "0B 03 00 00 07"], [7, 7], id="4.3.3.2 the later wins"),
        pytest.param([ONE_HERTZ, att(1, "0B 03 00 00 05")], [1, 5], id="4.3.3.5 channel over root"),
        pytest.param([att(1, "0B 03 00 00 05"), ONE_HERTZ], [1, 1], id="4.3.3.5 later root wins"),
        pytest.param([ONE_HERTZ, att(1, "0B 03 00 00 05"), TWO_CHANNELS], [1, 1], id="4.3.3.4"),
        pytest.param([ONE_HERTZ, "0B 00"], [1000, 1000], id="4.3.3.6 root reset"),
        pytest.param([ONE_HERTZ, att(1, "0B 03 00 00 05"), att(1, "0B 00")], [1, 1], id="4.3.3.6"),
        pytest.param([ONE_HERTZ, att(1, "0B 03 00 00 05"), att(1)], [1, 1], id="4.2.3 d"),
        pytest.param([ONE_HERTZ, att(2, "0B 03 00 00 05")], [1, 1], id="4.3.3.7 no such channel"),
    ],
)
def test_scope_order_and_reset(read_mfer, parts, rates):
    assert [track.rate for track in read_mfer(TWO_CHANNELS, *parts, wav(1, 2)).channels] == rates


def test_4_3_3_7_a_channel_definition_needs_the_count_before_it(read_mfer):
    assert labels(read_mfer(att(0, "09 01 02"), wav(1))) == ["ch1"]


def test_4_3_3_8_definitions_hold_for_later_frames(read_mfer):
    found = read_mfer("01 01 01", "09 01 01", "1E 02 01 00", "1E 02 02 00")
    assert (labels(found), stored(found)) == (["I"], [1, 2])


def test_d_2_4_a_root_lead_names_the_first_channel_only(read_mfer):
    assert labels(read_mfer(TWO_CHANNELS, "09 01 02", wav(1, 2))) == ["II", "ch2"]


def test_table_19_all_ten_data_types_in_one_frame(read_mfer):
    data = "FFFE FFFE FFFFFFFE FE 8001 FE FFFFFFFE 3FC00000 BFF8000000000000 FE"
    definitions = [att(code, bytes([0x0A, 1, code])) for code in range(10)]
    found = read_mfer("05 01 0A", *definitions, tlv(0x1E, joined(data, data)))
    expected = [-2, 65534, -2, 254, 32769, -2, 2**32 - 2, 1.5, -1.5]
    assert [stored(found, n) for n in range(9)] == [[value] * 2 for value in expected]
    assert stored(found, 9) == [-2, -4]
    assert found.channels[4].first.status


def test_differences_start_from_zero_in_each_frame(read_mfer):
    found = read_mfer("0A 01 09", "1E 03 7F 7F FF", "1E 02 01 01")
    assert stored(found) == [127, 254, 253, 1, 2]
    assert "unconfirmed" in found.warnings[0]


def test_5_2_1_offset_and_null_value(read_mfer):
    found = read_mfer("0C 03 00 FA 02", "0D 01 FB", "12 02 80 00", wav(10, -32768, 0))
    assert_values(found.channels[0].physical(), [10, np.nan, -10])


def test_table_5_has_23_units(read_mfer):
    units = [read_mfer(bytes([0x0C, 3, n, 0, 1]), wav(1)).channels[0].unit for n in range(23)]
    assert " ".join(units) == (
        "uV mmHg Pa cmH2O mmHg/s dyne N % degC /min /s Ohm A rpm W dB kg J "
        "dyne*s/m^2/cm^5 L L/s L/min cd"
    )


def test_table_3_rates_in_hertz_seconds_and_metres(read_mfer, tmp_path):
    assert read_mfer("0B 03 00 01 19", wav(1)).channels[0].rate == 250
    assert read_mfer("0B 03 01 FD 03", wav(1)).channels[0].rate == Fraction(1000, 3)
    spatial = read_mfer("0B 03 02 FD 02", "43 02 01 F4", wav(1))
    assert (spatial.channels[0].first.per_metre, spatial.channels[0].first.skew_ns) == (True, 500)
    assert run_json("inspect", spatial.files[0])[0]["channels"][0]["spacing"] == 0.002
    assert run("convert", spatial.files[0], tmp_path / "x.edf").exit_code == 3


FIVE_BY_THREE_BY_FOUR = "04 01 05 05 01 03 06 01 04"


def blocks(*starts, size=5):
    return [value for start in starts for value in range(start, start + size)]


def test_figure_b_4_blocks_channels_and_sequences(read_mfer):
    found = read_mfer(FIVE_BY_THREE_BY_FOUR, wav(*range(60)))
    assert stored(found, 1) == blocks(5, 20, 35, 50)


def test_figure_b_6_short_data_ends_at_the_last_sample_present(read_mfer):
    found = read_mfer(FIVE_BY_THREE_BY_FOUR, wav(*range(53)))
    assert stored(found, 0) == blocks(0, 15, 30, 45)
    assert stored(found, 1) == [*blocks(5, 20, 35), 50, 51, 52, None, None]
    assert stored(found, 2) == blocks(10, 25, 40) + [None] * 5
    assert read_mfer(FIVE_BY_THREE_BY_FOUR, wav(*range(32))).duration == Fraction(12, 1000)


def test_figure_b_7_long_data_is_ignored_with_a_warning(read_mfer):
    found = read_mfer(FIVE_BY_THREE_BY_FOUR, wav(*range(68)))
    assert stored(found, 0) == blocks(0, 15, 30, 45)
    assert "Only --salvage reads the last 16" in found.warnings[0]


def test_figure_b_8_a_channel_with_a_block_of_its_own(read_mfer):
    found = read_mfer("04 01 02 05 01 03 06 01 04", att(1, "04 01 05"), wav(*range(36)))
    assert (stored(found, 1), stored(found, 2)) == (
        blocks(2, 11, 20, 29),
        blocks(7, 16, 25, 34, size=2),
    )


@pytest.mark.parametrize(
    ("values", "first"), [(50, blocks(0, 15, 30, 40)), (60, blocks(0, 15, 30, 45))]
)
def test_figure_b_9_a_channel_with_fewer_sequences(read_mfer, values, first):
    found = read_mfer(FIVE_BY_THREE_BY_FOUR, att(2, "06 01 02"), wav(*range(values)))
    assert (stored(found, 0), stored(found, 2)) == (first, blocks(10, 25))


def test_5_2_2_b_a_pointer_counts_root_intervals_and_leaves_a_gap(read_mfer):
    found = read_mfer("0B 03 01 FD 02", wav(1, 2), "07 04 00 00 00 05", wav(3), wav(4))
    assert stored(found) == [1, 2, None, None, None, 3, 4]
    assert [segment.start for segment in found.segments] == [0, Fraction(1, 100)]


def test_a_frame_lasts_as_long_as_the_root_if_that_is_longer(read_mfer):
    found = read_mfer("04 01 03 05 01 01", att(0, "04 01 02"), wav(1, 2), wav(3, 4))
    assert stored(found) == [1, 2, None, 3, 4]


def test_a_small_overlap_is_clock_drift_and_keeps_every_sample(read_mfer):
    found = read_mfer(wav(1, 2, 3), "07 01 02", wav(4, 5))
    (drift,) = found.annotations
    assert (stored(found), drift.time, drift.text) == ([1, 2, 3, 4, 5], Fraction(3, 1000), "0.002")


def test_drift_that_adds_up_past_a_second_is_still_one_part(read_mfer):
    frames = [joined(tlv(7, struct.pack(">i", 500 * n)), wav(*[n] * 1000)) for n in range(6)]
    found = read_mfer(*frames)
    assert (found.parts, stored(found)[::1000]) == ((), [0, 1, 2, 3, 4, 5])


def test_a_large_overlap_is_a_separate_part(read_mfer):
    found = read_mfer(ONE_HERTZ, wav(1, 2, 3), "07 01 00", wav(4, 5))
    assert (stored(found), stored(found.parts[0])) == ([1, 2, 3], [4, 5])


@pytest.mark.parametrize("beat_first", [False, True])
def test_a_representative_beat_is_never_joined_to_the_rhythm(read_mfer, tmp_path, beat_first):
    frames = [joined("08 01 01 09 01 02", wav(1, 2, 3)), joined("08 01 09", "09 01 02", wav(8, 9))]
    found = read_mfer(*(frames[::-1] if beat_first else frames))
    assert (stored(found), stored(found.parts[0])) == ([1, 2, 3], [8, 9])
    result = mfertool.write(found, tmp_path / "out.edf")
    assert stored(mfertool.open(result.outputs[1])) == [8, 9]
    assert result.outputs[1].endswith("out_beat.edf")


def test_part_2_b_2_1_leads_recorded_in_groups(read_mfer):
    def group(*leads):
        return joined(TWO_CHANNELS, *(att(n, bytes([9, 1, code])) for n, code in enumerate(leads)))

    found = read_mfer(
        group(1, 2), wav(1, 2), group(3, 2), wav(3, 4), "07 01 00", group(5, 6), wav(5, 6)
    )
    expected = {"I": [1], "II": [2, 4], "V3": [5], "V4": [6], "V1": [None, 3]}
    assert {label: stored(found, label) for label in labels(found)} == expected


def test_frames_may_change_resolution_and_rate(read_mfer):
    found = read_mfer("09 01 02", wav(1, 2), "0C 03 00 FA 05", wav(3, 4), "0B 03 00 02 05", wav(5))
    assert [track.rate for track in found.channels] == [1000, 500]
    assert_values(found.channels[0].physical(), [1, 2, 15, 20])
    assert_values(found.channels[1].physical(), [np.nan, np.nan, 25])


@pytest.mark.parametrize("pointers", [False, True])
def test_many_frames_read_in_bulk_still_show_every_irregularity(read_mfer, pointers):
    parts, expected = [], []
    for n in range(400):
        gap = 7 * (n >= 250)
        if n == 100:
            parts.append("41 06 EF 01 00 00 00 09")
        if pointers or n == 250:
            parts.append(tlv(7, struct.pack(">i", 2 * n + gap)))
        parts.append(wav(n, -n))
        expected += [None] * 7 * (n == 250) + [n, -n]
    found = read_mfer(*parts)
    assert stored(found) == expected
    assert [annotation.title for annotation in found.annotations] == ["Mark 1"]


def test_a_later_start_time_moves_the_frames_after_it(read_mfer):
    times = [tlv(0x85, struct.pack(">H5B", 2020, 1, 2, 3, 4, second)) for second in (0, 5)]
    found = read_mfer(ONE_HERTZ, times[0], wav(1), times[1], wav(2))
    assert (found.start.second, stored(found)) == (0, [1, None, None, None, None, 2])


def test_a_holter_file_has_four_channels_each_at_its_rate(read_mfer, tmp_path):
    header = joined(
        "08 01 02 0B 03 00 00 04 04 01 04 05 01 04",
        att(0, "09 01 14"),
        att(1, "09 01 1F"),
        att(2, "09 02 10 40 0A 01 04"),
        att(3, "09 02 10 42 0A 01 06 04 01 01 0B 03 00 00 01"),
    )
    frames = [
        tlv(0x1E, struct.pack(">8h4HI", *range(8), 0, 1, 40000, 3, 2**32 - 1 - n))
        for n in range(30)
    ]
    mfertool.write(read_mfer(header, *frames), tmp_path / "out.hea", verify=True)
    found = mfertool.open(tmp_path / "out.hea")
    assert [(t.label, t.rate) for t in found.channels] == [
        ("CM5", 4),
        ("NASA", 4),
        ("Status", 4),
        ("Body motion", 1),
    ]
    assert_values(found.channels[2].physical(0, 4), [0, 1, 40000, 3])
    assert_values(found.channels[3].physical(0, 2) * 1000, [2**32 - 1, 2**32 - 2])


@pytest.mark.parametrize(
    ("parts", "label"),
    [
        (["09 01 3D"], "III"),
        (["09 02 46 4A"], "FP1-A1"),
        (["09 02 46 CB"], "FP2-A2"),
        (["09 02 99 99"], "code 9999h"),
        (["09 02 C0 0A"], "code C00Ah"),
        ([tlv(0x17, b"NIHON KOHDEN^X"), "09 02 C0 0A"], "ART"),
        ([tlv(0x17, b"Nihon Kohden"), "09 02 C0 40"], "EEG-8"),
        ([tlv(0x09, b"\x00\x81Aorta")], "Aorta"),
    ],
)
def test_lead_codes_give_labels(read_mfer, parts, label):
    assert labels(read_mfer(*parts, wav(1))) == [label]


@pytest.mark.parametrize(
    ("element", "shown", "time", "duration"),
    [
        ("41 02 EF 03", "Mark 3", None, None),
        ("41 06 A4 02 00 00 00 05", "QRS peak in II", 5, None),
        ("41 0A 8A 00 00 00 00 02 00 01 00 00", "P wave", 2, 65536),
        ("41 0B 01 02 00 00 00 00 00 00 00 00 41", "Interpretation 256, suspected: A", None, None),
        ("42 0A EF 03 FF FF FF FF 35 5E 75 56", "ST amplitude at J+RR/16 in V1: 5 uV", None, None),
        ("42 08 80 01 00 00 00 03 36 30", "Heart rate: 60", 3, None),
        ("15 06 FE 05 00 00 00 00", "Power line frequency", 0, None),
        ("44 0E FE 06 00 01 00 02 00 00 00 01 00 00 00 04", "Lead combination", 1, 4),
        ("16 02 68 69", "hi", None, None),
    ],
)
def test_part_2_annex_c_codes(read_mfer, element, shown, time, duration):
    (annotation,) = read_mfer(element, ONE_HERTZ, wav(1)).annotations
    assert (str(annotation), annotation.time, annotation.duration) == (shown, time, duration)


def test_an_event_in_a_channel_counts_that_channels_intervals(read_mfer):
    inner = att(0, "09 01 02 0B 03 00 00 04", "41 06 A4 00 00 00 00 06")
    (annotation,) = read_mfer("05 01 01", inner, wav(1)).annotations
    assert (annotation.time, annotation.channel) == (Fraction(3, 2), "II")


def test_filters_add_up_until_an_empty_one(read_mfer):
    found = read_mfer(tlv(0x11, b"A"), "11 00", tlv(0x11, b"HPF=0.05"), tlv(0x11, b"B"), wav(1))
    assert found.channels[0].first.filters == ("HPF=0.05", "B")


def test_7_patient_and_start(read_mfer):
    found = read_mfer(
        "83 07 17 FF FF 07 D0 07 15", "84 01 02", "85 0B 07 E8 05 11 09 1E 01 00 02 00 03", wav(1)
    )
    assert found.patient == mfertool.Patient(sex="F", age=23, birth_date=dt.date(2000, 7, 21))
    assert found.start == dt.datetime(2024, 5, 17, 9, 30, 1, 2003)


@pytest.mark.parametrize(
    ("charset", "raw", "text"),
    [
        ("UTF-8", "E5B1B1 E794B0", "山田"),
        ("UNICODE", "E5B1B1 E794B0", "山田"),
        ("UTF-16LE", "715C 3075 0000", "山田"),
        ("UTF-16LE", "4100 0000", "A"),
        ("RFC 1468", "1B2442 3B33 4544 1B2842", "山田"),
        ("ISO 2022", "1B2442 3B33 4544 1B2842", "山田"),
        ("JIS X 0208", "3B33 4544 5E 4240 4F3A", "山田^太郎"),
        ("JIS X 0208", "1B2442 3B33 4544 1B2842", "山田"),
        ("JIS X 0208", "8E52 9363", "山田"),
        ("JIS X 0208", "31323334", "1234"),
        ("JIS X 0212", "3021", "丂"),
        ("JIS X 0201", "D4CFC0DE", "ﾔﾏﾀﾞ"),
        ("ISO 8859", "E9", "é"),
        ("ISO 8859-5", "B6", "Ж"),
        ("ENV 41 508", "B3", "ł"),
        ("ISO 646", "41 20 00", "A"),
        ("", "8E52 9363", "山田"),
        ("", "4D FC 6C", "Mül"),
    ],
)
def test_table_39_character_sets(read_mfer, charset, raw, text):
    found = read_mfer(
        tlv(3, charset.encode()), tlv(0x81, joined(raw)), "03 00", tlv(0x82, b"12"), wav(1)
    )
    assert (found.patient.name, found.patient.id) == (text, "12")


def test_encoding_overrules_a_false_declaration(read_mfer):
    parts = (tlv(3, b"ISO 8859"), "81 04 BB B3 C5 C4", wav(1))
    assert read_mfer(*parts, encoding="euc_jp").patient.name == "山田"


def test_compressed_content_is_shown_but_not_converted(tmp_path):
    path = save(tmp_path, "c.mwf", mfer("0E 08 00 03 00 00 00 10 AB CD"))
    assert "compressed waveform data" in run("dump", path).stdout
    result = run("convert", path, tmp_path / "c.edf")
    assert (result.exit_code, "no MFER text defines" in result.stderr) == (1, True)


def test_salvage_keeps_the_samples_before_the_cut(tmp_path):
    path = save(tmp_path, "cut.mwf", mfer(TWO_CHANNELS, wav(*range(10)))[:-5])
    assert "--salvage" in run("convert", path, tmp_path / "x.edf").stderr
    (row,) = run_json("convert", path, tmp_path / "x.hea", "--salvage")
    assert (row["lossless"], "only 15 follow" in row["notes"][0]) == (False, True)
    assert stored(mfertool.open(tmp_path / "x.hea"), 1) == [1, 3, 5, None]


def test_annex_d_fixture():
    path = FIXTURES / "annex-d.mwf"
    assert path.read_bytes()[158:164] == joined("1E 84 00 02 71 00")
    found = mfertool.open(path)
    assert labels(found) == ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
    assert (found.duration, found.channels[0].rate, found.channels[0].resolution) == (10, 1000, 1)
    assert not codes(path)


@needs_corpus
@pytest.mark.parametrize(
    ("name", "first", "total"),
    [
        (REAL_MFER[0], [-7, -15, -15], -1858),
        (REAL_MFER[1], [-17, -17, -16], 975),
        (REAL_MFER[2], [-11, -11, -11], -3085),
        (REAL_MFER[3], [18, 15, 8], -43136),
    ],
)
def test_real_files_are_valid_and_have_their_known_values(name, first, total):
    values = mfertool.open(CORPUS / "mfer" / name).channels[0].stored()
    assert (values[:3].tolist(), values.sum()) == (first, total)
    assert mfertool.validate(CORPUS / "mfer" / name, strict=True).valid


@pytest.mark.parametrize(
    "name", ["monitor.mwf", "discontinuous.edf", "record.hea", "record.dat", "record.atr"]
)
def test_a_fixture_cut_at_any_byte_gives_a_finding_or_less(name, tmp_path):
    from mfertool.codec.reading import ReadOptions
    from mfertool.formats.sources import identify, scan

    for other in FIXTURES.glob("record.*"):
        save(tmp_path, other.name, other.read_bytes())
    opened = tmp_path / ("record.hea" if name.startswith("record") else name)
    data = (FIXTURES / name).read_bytes()
    whole = mfertool.open(FIXTURES / opened.name)
    for size in range(len(data)):
        save(tmp_path, name, data[:size])
        found, findings = scan(identify(opened), ReadOptions())
        assert findings.blocked or found.duration <= whole.duration or name == "record.hea"
        if found is not None and name != "record.hea":
            for track, full in zip(found.channels, whole.channels, strict=False):
                values = track.physical()
                real = ~np.isnan(values)
                assert_values(values[real], full.physical(0, len(values))[real])


def test_a_frame_may_continue_the_shorter_of_two_channels_with_one_lead(read_mfer):
    leads = [att(0, "09 01 02"), att(1, "09 01 02 04 01 03")]
    again = ["05 01 01", att(0, "09 01 02"), "07 01 01", wav(5)]
    found = read_mfer("0B 03 00 00 01 05 01 02", *leads, wav(1, 2, 3, 4), *again)
    assert ([stored(found, n) for n in (0, 1)], found.parts) == ([[1, 5], [2, 3, 4]], ())
