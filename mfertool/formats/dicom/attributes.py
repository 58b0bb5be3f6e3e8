"""The values of a data set by keyword, with pydicom's dictionary and character sets."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from mfertool.base import limits
from mfertool.base.errors import UsageError
from mfertool.base.findings import PAST_LIMIT, FaultError, Findings
from mfertool.base.numbers import magnitude, parse_decimal, rounded_text
from mfertool.base.text import cut_utf8, decode_undeclared, try_decode
from mfertool.codec.storage import SourceFile
from mfertool.formats.dicom import rules
from mfertool.formats.dicom.elements import ITEM, Element, Framing, tag_text
from mfertool.model.filing import Code
from mfertool.model.samples import Array

# What DICOM has no field for is carried in a private element, which other programs pass over.
PRIVATE_GROUP, PRIVATE_CREATOR, CARRIED = 0x0009, "MFERTOOL 1", 0x01


def library() -> Any:
    try:
        import pydicom
    except ImportError:
        raise UsageError(
            'DICOM needs pydicom. Install mfertool[dicom], or run pip install "pydicom>=3".',
            "no pydicom",
        ) from None
    return pydicom


@cache
def tag_of(keyword: str) -> int:
    return int(library().datadict.tag_for_keyword(keyword))


def keyword_of(tag: int) -> str:
    return str(library().datadict.keyword_for_tag(tag)) or tag_text(tag)


class Attributes:
    """One data set or item. It remembers what was asked for, so that the rest can be named."""

    def __init__(
        self, framing: Framing, elements: Iterable[Element], offset: int, texts: "Texts"
    ) -> None:
        self.framing, self.offset, self._texts = framing, offset, texts
        self.elements = {element.tag: element for element in elements}
        self.asked: set[int] = set()

    def element(self, keyword: str) -> Element | None:
        self.asked.add(tag := tag_of(keyword))
        return self.elements.get(tag)

    def value(self, element: Element | None) -> bytes:
        if element is None:
            return b""
        if (size := element.stop - element.start) > limits.MAX_HEADER_BYTES:
            message = (
                f"{keyword_of(element.tag)} is past the limit of {limits.MAX_HEADER_BYTES:,} bytes"
            )
            raise FaultError(PAST_LIMIT, element.offset, message)
        return self.framing.at(element.start, size)

    def text(self, keyword: str) -> str:
        return self.text_of(self.element(keyword))

    def text_of(self, element: Element | None) -> str:
        return self._texts.decode(self.value(element), element.offset) if element else ""

    def number(self, keyword: str) -> Fraction | None:
        """A decimal string, exactly. Raises ValueError unless it is that, or empty."""
        text = self.text(keyword).strip()
        if (number := parse_decimal(text)) is None and text:
            raise ValueError(f"{keyword} is {text[:40]!r}; expected a number")
        return number

    def integers(self, keyword: str, width: int) -> Array:
        raw = self.value(self.element(keyword))
        return np.frombuffer(raw, f"{self.framing.order}u{width}", len(raw) // width).astype(
            np.int64
        )

    def items(self, keyword: str) -> Iterator["Attributes"]:
        return self.items_of(self.element(keyword))

    def items_of(self, outer: Element | None) -> Iterator["Attributes"]:
        for item in self.framing.within(outer) if outer else ():
            if item.tag == ITEM:
                yield Attributes(self.framing, self.framing.within(item), item.offset, self._texts)

    def code(self, keyword: str) -> Code:
        if (item := next(self.items(keyword), None)) is None:
            return Code("", "", "")
        names = ("CodeValue", "CodingSchemeDesignator", "CodeMeaning", "CodingSchemeVersion")
        return Code(*(item.text(name).strip() for name in names))

    def carried(self) -> str:
        for block in range(0x10, 0x100):
            if (creator := self.elements.get(PRIVATE_GROUP << 16 | block)) is None:
                break
            if self.value(creator).strip() == PRIVATE_CREATOR.encode():
                self.asked |= {creator.tag, tag := PRIVATE_GROUP << 16 | block << 8 | CARRIED}
                return self.value(self.elements.get(tag)).decode(errors="replace").rstrip(" ")
        return ""

    def unasked(self) -> list[str]:
        """The names of the attributes that have a value, and that nobody has asked for."""
        rest = (element for tag, element in self.elements.items() if tag not in self.asked)
        return [
            "private elements" if element.tag >> 16 & 1 else keyword_of(element.tag)
            for element in rest
            if self.framing.at(element.start, min(80, element.stop - element.start)).strip(b"\0 ")
        ]


class Texts:
    """Decodes in the declared character sets, and guesses where those fail."""

    def __init__(self, override: str | None, findings: Findings) -> None:
        self._override, self._findings = override, findings
        self._codecs = ["ascii"]

    def declare(self, names: str) -> None:
        known = library().charset.python_encoding
        self._codecs = [
            known.get(name.strip(), "ascii") if name.strip() else "ascii"
            for name in names.split("\\")
        ]

    def decode(self, raw: bytes, offset: int) -> str:
        raw = raw.rstrip(b"\0 ")
        if raw.isascii() and b"\x1b" not in raw:
            return raw.decode()
        text = try_decode(raw, self._override) if self._override else None
        if text is None:
            text = self._switching(raw) if b"\x1b" in raw else try_decode(raw, self._codecs[0])
        if text is None:
            text, guess = decode_undeclared(raw)
            message = (
                f"text was read as {guess or 'UTF-8'}; expected what SpecificCharacterSet names. "
                f"--encoding names another set"
            )
            self._findings.add(rules.TEXT_ENCODING, offset, message)
        return text

    def _switching(self, raw: bytes) -> str | None:
        """Escapes switch sets, and each part of a name goes back to the first."""
        pydicom = library()
        codecs = [pydicom.charset.default_encoding if c == "ascii" else c for c in self._codecs]
        with warnings.catch_warnings(action="error"), contextlib.suppress(Exception):
            return str(pydicom.charset.decode_bytes(raw, codecs, set(b"^=\r\n")))
        return try_decode(raw, "iso2022_jp_ext")


def open_object(file: SourceFile, encoding: str | None, findings: Findings) -> Attributes:
    framing, texts = Framing(file), Texts(encoding, findings)
    top = Attributes(framing, framing.top(), 0, texts)
    texts.declare(top.text("SpecificCharacterSet"))
    return top


# Any attributes, by their keywords in the standard.
ByKeyword = dict[str, Any]


def data_set(values: Mapping[str, Any], carried: str = "") -> Any:
    """A pydicom data set. A code, or a list of dictionaries or data sets, becomes a sequence."""
    pydicom = library()
    made = pydicom.Dataset()
    for keyword, value in values.items():
        if isinstance(value, Code):
            value = [
                {
                    "CodeValue": value.value,
                    "CodingSchemeDesignator": value.scheme,
                    "CodeMeaning": value.meaning,
                    "CodingSchemeVersion": value.version
                    or ("1.3" if value.scheme == "SCPECG" else None),
                }
            ]
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = list(map(data_set, value))
        if value is not None:
            setattr(made, keyword, value)
    if carried:
        made.private_block(PRIVATE_GROUP, PRIVATE_CREATOR, create=True).add_new(
            CARRIED, "UT", carried
        )
    return made


def decimal_string(value: Fraction) -> str:
    """The nearest that fits in 16 characters."""
    if len(plain := rounded_text(value, 14)) <= 16 and Fraction(plain) == value:
        return plain
    power = magnitude(value)
    texts = [rounded_text(value, places) for places in range(14, -1, -1)]
    texts += [
        f"{rounded_text(value / Fraction(10) ** power, places)}e{power}"
        for places in range(12, 6, -1)
    ]
    return min(
        (text for text in texts if len(text) <= 16), key=lambda text: abs(Fraction(text) - value)
    )


def field_text(text: str, size: int) -> str:
    """As much of `text` as a one-line field of `size` bytes holds. A backslash would split it."""
    return cut_utf8(re.sub(r"[\\\x00-\x1f\x7f-\x9f]", " ", text), size).strip()
