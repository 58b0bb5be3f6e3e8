"""Plain decimals, parsed as whole numbers: numpy does that several times as fast as floats."""

import numpy as np

from mfertool.model.samples import Array

_LONGEST_CELL = 15  # so that its digits are a number that a float holds exactly
_POWERS = np.array([10**places for places in range(_LONGEST_CELL)], np.float64)


def parse_plain(lines: list[str], delimiter: str, point: str) -> Array:
    """The values that `float` gives, since one division of exact numbers rounds as it does.

    Raises ValueError unless the rows are equally wide, and each cell is only digits, with at most
    a minus and a point.
    """
    text = ("\n".join(lines) + "\n").encode("ascii")
    if point == delimiter or text.translate(None, f"0123456789-\n{delimiter}{point}".encode()):
        raise ValueError
    one_row = text.replace(b"\n", delimiter.encode())
    data = np.frombuffer(one_row, np.uint8)
    marks = np.flatnonzero((data == ord(delimiter)) | (data == ord(point)))
    is_point = data[marks] == ord(point)
    points, ends = np.flatnonzero(is_point), marks[~is_point]
    row_ends = ends.reshape(len(lines), -1)[:, -1]
    ragged = (np.frombuffer(text, np.uint8)[row_ends] != ord("\n")).any()
    misplaced_point = is_point[points + 1].any() or (data[marks[points] + 1] == ord("-")).any()
    too_long = np.diff(ends, prepend=-1).max() > _LONGEST_CELL + 1
    digits = one_row[:-1].replace(point.encode(), b"").decode()
    if ragged or misplaced_point or too_long or not digits:
        raise ValueError
    values = np.loadtxt([digits], np.int64, None, delimiter, ndmin=1).astype(np.float64)
    values[points - np.arange(len(points))] /= _POWERS[marks[points + 1] - marks[points] - 1]
    return values.reshape(len(lines), -1)
