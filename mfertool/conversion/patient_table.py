"""Read the table of --patients, however a spreadsheet has saved it."""

import csv
import io
import os
import posixpath
import re
import unicodedata
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mfertool.base.errors import UsageError, system_error
from mfertool.base.limits import MAX_PATIENT_TABLE_BYTES, MAX_PATIENT_TABLE_TITLES
from mfertool.base.messages import Message
from mfertool.base.text import (
    cell_text,
    decode_undeclared,
    listed,
    printable,
    series,
    try_decode,
    unicode_form,
)
from mfertool.conversion import messages
from mfertool.conversion.details import FIELDS, Details, parse_details
from mfertool.disk.names import folded, recorded
from mfertool.disk.paths import same

# What `inspect --csv` adds, to help find a recording.
CATALOGUE_COLUMNS = ("age", "duration", "format", "device", "leads", "rate")
# In lower case, without spaces and punctuation. A column's own name goes before these.
_OTHER_HEADINGS = {
    "source": "file filename path ファイル ファイル名",
    "id": "patientid 患者id 患者番号",
    "name": "patientname 氏名 患者名 患者氏名",
    "sex": "gender 性別",
    "birth_date": "dateofbirth dob birthday 生年月日",
    "start": "starttime recorded 記録日時 記録日 検査日時 検査日",
}
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how leading zeros are kept from a spreadsheet


class TableRow(NamedTuple):
    """`source` is spelled as `spelled` does it."""

    line: int
    source: str
    details: Details


def spelled(path: str) -> str:
    """One spelling for a path, whether the disk gave it or a table from any system."""
    text = printable(recorded(path)).strip().replace("\\", "/")
    return posixpath.normpath(unicodedata.normalize("NFC", text))


def _source(cell: str) -> str:
    """A backslash in it is a separator, so `cell_text` may take off only the formula's mark."""
    unmarked = cell[1:] if cell[:1] == "'" and cell_text(cell[:9])[:1] != "'" else cell
    return spelled(re.sub(r"\\x5c(?=[xu])", "/", unmarked))


def _columns(cells: list[str]) -> dict[str, list[int]]:
    bare = [re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", c).lower()) for c in cells]

    def places(*headings: str) -> list[int]:
        return [n for n, heading in enumerate(bare) if heading in headings]

    found = {
        field: places(field.replace("_", "")) or places(*others.split())
        for field, others in _OTHER_HEADINGS.items()
    }
    return {field: found[field] for field in found if found[field]}


class PatientTable:
    """Iterating gives its rows. `said` is about the table as a whole."""

    def __init__(self, path: str | os.PathLike[str], encoding: str | None) -> None:
        self.path, self.said = Path(path), list[Message]()
        self._text = io.StringIO(self._decoded(encoding).rstrip("\x1a"), newline=None)
        self._line, self._delimiter, self._headings = self._find_headings()
        columns = _columns(self._headings)
        if twice := [field for field, places in columns.items() if places[1:]]:
            raise self.error(self._line, f"two columns give {twice[0]}. Remove or rename one.")
        self._places = {field: places[0] for field, places in columns.items()}
        unused = (h for n, h in enumerate(self._headings) if n not in self._places.values())
        if names := listed(h[:40] for h in unused if h and h not in CATALOGUE_COLUMNS):
            self.said.append(messages.COLUMNS_UNUSED(names=names))

    def error(self, line: int, problem: str) -> UsageError:
        return UsageError(f"line {line}: {problem}", "bad table", self.path)

    def _decoded(self, encoding: str | None) -> str:
        try:
            with open(self.path, "rb") as file:
                raw = file.read(MAX_PATIENT_TABLE_BYTES + 1)
        except OSError as error:
            raise system_error(error, self.path, "read") from error
        if len(raw) > MAX_PATIENT_TABLE_BYTES:
            message = f"is past the limit of {MAX_PATIENT_TABLE_BYTES >> 20} MiB. Split it."
            raise UsageError(message, "bad table", self.path)
        if form := unicode_form(raw):
            if (text := try_decode(raw[form[1] :], form[0])) is None:
                message = f"is no sound {form[0].upper()}. Save it again as CSV."
                raise UsageError(message, "bad table", self.path)
            return text
        if (text := try_decode(raw, "utf-8")) is not None:
            return text  # --encoding may be meant for the recordings alone
        text, guess = decode_undeclared(raw, encoding)
        if guess == "Latin-1":
            self.said.append(messages.TABLE_ENCODING(guess=guess))
        return text

    def _find_headings(self) -> tuple[int, str, list[str]]:
        for number, line in enumerate(islice(self._text, MAX_PATIENT_TABLE_TITLES), 1):
            for delimiter in ",;\t|":
                cells = next(csv.reader([line[:9999]], delimiter=delimiter, skipinitialspace=True))
                if "source" in (columns := _columns(cells)) and len(columns) > 1:
                    return number, delimiter, [cell.strip() for cell in cells]
        raise UsageError(
            f"has no row of headings with source and any of {series(FIELDS, 'or')}. Add one, and "
            "save the table as CSV.",
            "bad table",
            self.path,
        )

    def __iter__(self) -> Iterator[TableRow]:
        reader = csv.reader(self._text, delimiter=self._delimiter, skipinitialspace=True)
        line = self._line + 1
        try:
            for cells in reader:
                if row := self._row(line, [cell.strip() for cell in cells]):
                    yield row
                line = self._line + reader.line_num + 1
        except (csv.Error, UsageError) as error:
            advice = ". Check its quotes." * isinstance(error, csv.Error)
            raise self.error(line, f"{error}{advice}") from None

    def _row(self, line: int, cells: list[str]) -> TableRow | None:
        if any(cells[len(self._headings) :]):
            raise UsageError(
                f"it has more cells than headings. Quote any with '{self._delimiter}'."
            )
        swallowed = (cell.partition("\n")[2] for cell in cells)
        if any(text.count(self._delimiter) >= len(self._headings) - 1 for text in swallowed):
            raise UsageError("a quote is not closed. Close it, or remove it.")
        texts = {field: cells[n] for field, n in self._places.items() if n < len(cells)}
        source = texts.pop("source", "")
        if cells == self._headings or not (source or any(texts.values())):
            return None
        if not source:
            raise UsageError("it names no source. Give the file, or remove the row.")
        details = parse_details({field: _text(cell) for field, cell in texts.items()})
        return TableRow(line, _source(source), details)

    def joined(self, first: TableRow, second: TableRow) -> TableRow:
        """Two rows for one file may add to each other."""
        pairs = zip(FIELDS, first.details, second.details, strict=True)
        if fields := [field for field, a, b in pairs if a and b and a != b]:
            problem = f"it is for the same file as line {first.line}, and differs in "
            raise self.error(second.line, f"{problem}{series(fields)}. Remove or correct one.")
        return first._replace(details=first.details.over(second.details))

    def details_of(self, source: Path) -> Details:
        """For a command with one source. A row may give any ending of its path."""
        source, here = Path(os.path.abspath(source)), spelled(os.getcwd())
        path = folded(spelled(str(source)))
        spellings = (path, posixpath.splitext(path)[0])
        own, doubtful = list[TableRow](), list[tuple[TableRow, Path]]()
        for row in self:
            if folded(from_folder(here, row.source)) in spellings:
                own.append(row)
            elif any(each.endswith(folded(f"/{row.source}")) for each in spellings):
                others = (folder / row.source for folder in (Path(), *source.parents))
                other = next((o for o in others if os.path.isfile(o) and not same(o, source)), None)
                doubtful += [(row, other)] if other else []
                own += [] if other else [row]
        if own:
            return reduce(self.joined, own).details
        for row, other in doubtful:
            raise self.ambiguous(row, source, other)
        self.said.append(messages.NO_ROW())
        return Details()

    def ambiguous(self, row: TableRow, first: object, second: object) -> UsageError:
        problem = f"'{row.source}' could mean {first} or {second}. Give more of its path."
        return self.error(row.line, problem)


def from_folder(folder: str, source: str) -> str:
    return source if source[1:3] == ":/" else posixpath.normpath(posixpath.join(folder, source))


def _text(cell: str) -> str:
    kept = _KEPT_AS_TEXT.fullmatch(cell)
    return kept[1] if kept else cell_text(cell.replace("\n", " "))
