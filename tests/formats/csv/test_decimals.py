"""The quick parser of plain decimals, against Python's own."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfertool.formats.csv.decimals import parse_plain

plain = st.from_regex(r"-?([0-9]{1,6}\.?[0-9]{0,7}|\.[0-9]{1,13})", fullmatch=True)


@given(st.lists(st.tuples(plain, plain), min_size=1), st.sampled_from([",.", ";,", "\t.", " ."]))
def test_plain_cells_give_the_nearest_floats(rows, marks):
    delimiter, point = marks
    lines = [delimiter.join(cell.replace(".", point) for cell in row) for row in rows]
    assert parse_plain(lines, delimiter, point).tolist() == [list(map(float, row)) for row in rows]


@settings(max_examples=500)
@given(st.lists(st.text("019-.,", max_size=6), min_size=1, max_size=3))
def test_whatever_is_taken_is_taken_rightly(lines):
    try:
        found = parse_plain(lines, ",", ".")
    except ValueError:
        return
    assert found.tolist() == [list(map(float, line.split(","))) for line in lines]


@pytest.mark.parametrize(
    "text",
    [
        "1.2.3,4",
        ".-5,4",
        "1-2,4",
        "1,,2",
        "-,1",
        ".",
        "1e3,2",
        "1 ,2",
        "1,2,3\n4",
        "1\n2,3,4",
        "0.9007199254740993,1",
    ],
)
def test_all_else_is_left_to_the_general_parser(text):
    with pytest.raises(ValueError):
        parse_plain(text.split("\n"), ",", ".")
