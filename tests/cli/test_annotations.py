"""Annotations as a table, and back."""

import contextlib
import csv
import io
import re
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import mfertool
from mfertool import Annotation
from tests.helpers import (
    CORPUS,
    channel,
    mfer,
    needs_corpus,
    posix_only,
    recording,
    run,
    run_json,
    save,
    wav,
)


def rows_in(text):
    return list(csv.DictReader(io.StringIO(text)))


def as_a_spreadsheet_saves(text):
    """Semicolons, decimal commas, eleven characters to a number, and UTF-16."""
    rows = [
        [f"{float(c):.10g}".replace(".", ",") if re.fullmatch(r"\d+\.\d+", c) else c for c in row]
        for row in csv.reader(io.StringIO(text))
    ]
    csv.writer(saved := io.StringIO(), delimiter=";").writerows(rows)
    return saved.getvalue().encode("utf-16")


def with_table(folder, made, change=str):
    mfertool.write(made, folder / "full.mwf", parts="keep")
    table = save(folder, "t.csv", change(run("annotations", folder / "full.mwf").stdout))
    bare = replace(
        made, annotations=(), parts=tuple(replace(p, annotations=()) for p in made.parts)
    )
    mfertool.write(bare, folder / "back.mwf", annotations=[table], parts="keep")
    return mfertool.open(folder / "back.mwf")


@needs_corpus
@pytest.mark.parametrize("change", [str, as_a_spreadsheet_saves])
def test_the_labels_of_record_100_survive(change, tmp_path):
    shutil.copy(CORPUS / "wfdb/100.atr", tmp_path)
    save(tmp_path, "100.dat", bytes(1_300_000))
    source = save(tmp_path, "100.hea", "100 1 360\n100.dat 16 200\n")
    table = save(tmp_path, "t.csv", change(run("annotations", source).stdout))
    assert (
        run(
            "convert", source, tmp_path / "x.hea", "--annotators", "none", "--annotations", table
        ).exit_code
        == 0
    )
    before, after = (wfdb.rdann(str(tmp_path / name), "atr") for name in ("100", "x"))
    assert len(after.sample) == 2274
    for name in ("sample", "symbol", "subtype", "chan", "num"):
        assert list(getattr(after, name)) == list(getattr(before, name))
    assert after.aux_note == [text.rstrip("\0") for text in before.aux_note]


@given(
    st.lists(
        st.builds(
            Annotation,
            st.none() | st.fractions(-9, 9, max_denominator=500),
            st.none() | st.fractions(0, 9, max_denominator=500),
            st.text(max_size=9)
            | st.sampled_from(["=1+1", "'=1", "-61^deg", "1^^x", "a\\x0a", " +"]),
            st.sampled_from(["event", "measurement", "note", "condition"]),
            st.sampled_from([None, "A"]),
            st.sampled_from([0, 0x8001]),
            st.sampled_from([(0, 0), (1, 2)]),
            symbol=st.sampled_from(["", "+", '"']),
        ),
        max_size=4,
    )
)
def test_any_annotation_survives(annotations):
    beat = recording(channel("A", [1]), waveform_class=9, annotations=tuple(annotations[:1]))
    made = recording(channel("A", [1]), annotations=tuple(annotations), parts=(beat,))
    with tempfile.TemporaryDirectory() as folder:
        found = with_table(Path(folder), made)
    assert (Counter(found.annotations), found.parts[0].annotations) == (
        Counter(annotations),
        beat.annotations,
    )


def test_a_folder_gives_the_measurements_of_an_archive(tmp_path):
    for number, name in enumerate(("a.mwf", "=b.edf")):
        marks = (
            Annotation(kind="measurement", code=0x8006, text=f"-{60 + number}^deg"),
            Annotation(Fraction(1), text="=cmd()\x1b"),
        )
        mfertool.write(recording(channel("A", [1]), annotations=marks), tmp_path / "in" / name)
    with contextlib.chdir(tmp_path / "in"):
        rows = rows_in(run("annotations", ".").stdout)
        assert run("annotations", ".", "../t.csv").exit_code == 0
    assert [(r["source"], r["name"], r["value"], r["unit"]) for r in rows[::2]] == [
        ("'=b.edf", "QRS axis", "-61", "deg"),
        ("a.mwf", "QRS axis", "-60", "deg"),
    ]
    assert rows[1]["text"] == "'=cmd()\\x1b"
    first = run_json("annotations", tmp_path / "in/a.mwf")[0]
    assert (first["time"], first["value"], "source" in first) == (None, -60, False)
    result = mfertool.convert(
        tmp_path / "in/a.mwf", tmp_path / "x.mwf", annotations=[tmp_path / "t.csv"]
    )
    assert (
        len(mfertool.open(tmp_path / "x.mwf").annotations),
        "both are kept" in result.warnings[-1],
    ) == (4, True)


def test_a_table_made_by_hand_and_its_flaws(tmp_path):
    source = save(tmp_path, "x.mwf", mfer(wav(1)))
    table = save(tmp_path, "t.csv", 'My notes\nOnset (s),Description\n0.5,"two\nlines"\n')
    mfertool.convert(source, tmp_path / "y.mwf", annotations=[table])
    assert mfertool.open(tmp_path / "y.mwf").annotations == (
        Annotation(Fraction(1, 2), text="two\nlines"),
    )
    for content, message in (
        ("time,text\n1,a\nsoon,b\n", "line 3, column 1"),
        ('time,text\n1,"a\n', "line 2"),
    ):
        with pytest.raises(mfertool.DataError, match=message):
            mfertool.convert(
                source, tmp_path / "z.mwf", annotations=[save(tmp_path, "t.csv", content)]
            )


@posix_only
def test_dest_is_as_private_as_the_source_and_never_a_recording(tmp_path):
    source, other = (save(tmp_path, name, mfer(wav(1))) for name in ("x.mwf", "y"))
    source.chmod(0o600)
    assert run("annotations", source, tmp_path / "t.csv").exit_code == 0
    assert (tmp_path / "t.csv").stat().st_mode & 0o777 == 0o600
    assert [
        run("annotations", source, dest, "--force").exit_code
        for dest in (source, other, tmp_path / "t.csv")
    ] == [2, 2, 0]


@pytest.mark.parametrize(
    ("table", "text"),
    [('time, channel, text\n0, , "a, b"\n', "a, b"), ("time,channel,text\n0,, a\n", " a")],
)
def test_spaces_are_padding_only_where_the_header_has_them(table, text, tmp_path):
    source, labels = save(tmp_path, "a.mwf", mfer(wav(1, 2))), save(tmp_path, "t.csv", table)
    mfertool.convert(source, tmp_path / "b.mwf", annotations=[labels])
    (found,) = mfertool.open(tmp_path / "b.mwf").annotations
    assert (found.text, found.channel) == (text, None)
