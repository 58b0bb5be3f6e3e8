"""Tell a correction in a row of --patients from what a spreadsheet has done to its ID or name."""

import re
from collections.abc import Sequence

from mfertool.base.messages import Message
from mfertool.conversion import messages
from mfertool.conversion.details import Details

# What a failed look-up, a narrow column or a database's export puts for no value.
_NO_VALUE = re.compile(
    r"#(N/A|NV|[A-Z/0_]+[!?]|#+)|Err:\d+|0|NULL|\(null\)|\\N|NaN|nan|None|<NA>|N/A"
)
_LOST = re.compile("[?\ufffd]+")
_DIGITS_OF_A_NUMBER = 15


def _is_as_a_number(cell: str, whole: str) -> bool:
    digits = whole.lstrip("0")
    cut = digits[:_DIGITS_OF_A_NUMBER].ljust(len(digits), "0")
    return cell == digits or (digits.isdigit() and re.sub(r"[.,]0+$", "", cell) in (digits, cut))


def _lacks_characters(cell: str, whole: str) -> bool:
    """A character set that lacks a character has question marks in its place."""
    kept = "".join(each if each.isascii() or each in cell else "?" for each in whole)
    return bool(_LOST.search(cell)) and _LOST.sub("?", kept) == _LOST.sub("?", cell)


def _mended(field: str, cell: str, known: Sequence[str]) -> tuple[str | None, list[Message]]:
    for whole in known:
        if cell == whole:
            return cell, []
        if field == "ID" and _is_as_a_number(cell, whole):
            return whole, [messages.ZEROS_LOST()]
        if _lacks_characters(cell, whole):
            return whole, [messages.CHARACTERS_KEPT(field=field)]
    # Na is a family name.
    if _NO_VALUE.fullmatch(cell) or (field, cell) == ("ID", "NA"):
        return None, [messages.NO_VALUE(field=field, cell=cell)]
    return cell, [messages.CHARACTERS_LOST(field=field)] if _LOST.search(cell) else []


def mended(row: Details, known: Sequence[Details]) -> tuple[Details, list[Message]]:
    """`known` is what the recording says, then its side files and its folder."""
    ids, names = [each.id for each in known if each.id], [each.name for each in known if each.name]
    patient_id, of_id = _mended("ID", row.id, ids) if row.id else (None, [])
    name, of_name = _mended("name", row.name, names) if row.name else (None, [])
    return row._replace(id=patient_id, name=name), of_id + of_name
