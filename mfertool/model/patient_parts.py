"""The parts of a patient's ID and name, worked out from the text that a format has for each."""

import re
import unicodedata
from itertools import chain, zip_longest
from typing import NamedTuple

_NARROW = {0x3000: " ", **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}}
# What is typed where a device demands an ID, less its zeros and punctuation.
_NO_ID = frozenset(("", "anonymous", "anonymized", "noid", "none", "null", "unknown"))
_IDEOGRAPH = "[\u3005-\u3007\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
_KANA = "[\\s\u3041-\u30ff\uff61-\uff9f]+"
MFER_NAME_PARTS = 6

Script = tuple[str, ...]


def _trimmed(parts: list[str] | Script) -> Script:
    kept = [part.strip() for part in parts]
    while kept and not kept[-1]:
        kept.pop()
    return tuple(kept)


class Ids(NamedTuple):
    """ISO 22077-1, 7 b: the patient's ID, the examination's and a temporary one, joined by ^."""

    patient: str = ""
    examination: str = ""
    temporary: str = ""

    @classmethod
    def of(cls, text: str) -> "Ids":
        return cls(*(part.strip() for part in re.split("[\\^＾]", text.rstrip("^ "), maxsplit=2)))

    @property
    def text(self) -> str:
        return "^".join(_trimmed(self))

    @property
    def key(self) -> str:
        """The patient's ID in one spelling. It is empty for a dummy, which names nobody."""
        key = unicodedata.normalize("NFC", self.patient.translate(_NARROW))
        letters = "".join(filter(str.isalnum, key)).lower()
        return "" if not letters.strip("0") or letters in _NO_ID or key.upper() == "N/A" else key


def _is_reading(reading: str, part: str) -> bool:
    if not reading or reading.casefold() == part.casefold():
        return True
    if re.search(_IDEOGRAPH, part):
        return not re.search(_IDEOGRAPH, reading)
    return bool(re.fullmatch(_KANA, reading)) and not re.fullmatch(_KANA, part)


def has_readings_between(text: str) -> bool:
    """Whether a name is spelled as in ISO 22077-1, 7 a, where each part is followed by its reading.

    Files also have DICOM's family^given^middle, and two parts are usually meant so.
    """
    parts = _trimmed(text.split("^"))
    if "=" in text or not 3 <= len(parts) <= MFER_NAME_PARTS:
        return False
    return len(parts) == MFER_NAME_PARTS or all(map(_is_reading, parts[1::2], parts[::2]))


class Name(NamedTuple):
    """Each script has the family, given and middle name, a prefix and a suffix, as far as known.

    `romanized` is there only beside a name that is `written` in another script.
    """

    written: Script = ()
    reading: Script = ()
    romanized: Script = ()

    @classmethod
    def of(cls, text: str) -> "Name":
        return cls.from_mfer(text) if has_readings_between(text) else cls.from_dicom(text)

    @classmethod
    def from_mfer(cls, text: str) -> "Name":
        parts = text.split("^")
        return cls(_trimmed(parts[::2]), _trimmed(parts[1::2]))

    @classmethod
    def from_dicom(cls, text: str) -> "Name":
        groups = [_trimmed(group.split("^")) for group in text.split("=", 2)]
        first, ideographic, phonetic = (*groups, (), ())[:3]
        return cls(ideographic, phonetic, first) if ideographic else cls(first, phonetic)

    @property
    def dicom_text(self) -> str:
        """The first group is never left empty, since many programs show and search no other."""
        groups = (self.romanized, self.written) if self.romanized else (self.written, ())
        return "=".join("^".join(group) for group in (*groups, self.reading)).rstrip("=")

    @property
    def mfer_text(self) -> str:
        """All of the name if it `fits_mfer`; else what MFER has a place for."""
        pairs = zip_longest(self.written[:3], self.reading[:3], fillvalue="")
        return "^".join(chain.from_iterable(pairs)).rstrip("^")

    @property
    def fits_mfer(self) -> bool:
        return Name.of(self.mfer_text) == self

    @property
    def text(self) -> str:
        """A spelling from which `of` gives it back."""
        if self.fits_mfer:
            return self.mfer_text
        return self.dicom_text + "=" * has_readings_between(self.dicom_text)
