"""Read XML, streamed through expat, into a bounded tree. No entity is expanded, no DTD opened."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol
from xml.parsers import expat

from mfertool.base.findings import PAST_LIMIT, Effect, FaultError, Findings, Rule
from mfertool.base.limits import MAX_XML_BYTES, MAX_XML_DEPTH, MAX_XML_ELEMENTS
from mfertool.base.text import decode_undeclared
from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import codec_named, encoding_of, instead_of_latin_1, misdeclared

# fmt: off
MALFORMED = Rule("xml-malformed", "error", Effect.BLOCKS, "XML 1.0, 2.1",
    "The file is not well-formed XML, or is cut short")
ENTITIES = Rule("xml-entities", "error", Effect.BLOCKS, "XML 1.0, 4.2",
    "The document declares or uses entities of its own, which are never expanded", final=True)
TEXT_ENCODING = Rule("xml-text-encoding", "warning", Effect.WARNS, "XML 1.0, 4.3.3",
    "Text is not in its declared character set, or that set is unknown; another one is guessed")
# fmt: on
RULES = (MALFORMED, ENTITIES, TEXT_ENCODING)

_CHUNK_BYTES, _LONGEST_NAMESPACE = 1 << 20, 1000
# A start tag, up to the first entity in it that XML does not define itself.
_TAG_WITH_ENTITY = re.compile(rb"<[^<&]*+(?:&(?:#|(?:amp|lt|gt|quot|apos);)[^<&]*+)*+&")
_FILLER = " \t\r\n\0\x1a"


class Sink(Protocol):
    """Takes an element's text piece by piece, where it may be too long to hold."""

    def write(self, text: str) -> None: ...

    def close(self) -> None: ...


class Element:
    """`name` is local in the root's namespace or in none, and else is "NAMESPACE local".

    `text` is the element's own, stripped. `offset` and `end` count the file's bytes; `end` is where
    the end tag begins, and None if the file breaks off before it.
    """

    __slots__ = ("asked", "attributes", "children", "end", "name", "offset", "sink", "text")

    def __init__(self, name: str, attributes: dict[str, str], offset: int) -> None:
        self.name, self.attributes, self.offset = name, attributes, offset
        self.children: list[Element] = []
        self.text, self.asked = "", False
        self.end: int | None = None
        self.sink: Sink | None = None

    def all(self, path: str) -> list[Element]:
        """The descendants along a path of names, such as `component/series`."""
        found = [self]
        for name in path.split("/"):
            found = [child for each in found for child in each.children if child.name == name]
            for each in found:
                each.asked = True
        return found

    def find(self, *paths: str) -> Element:
        """The first on any of the paths, or else an empty element that is false."""
        for path in paths:
            if found := self.all(path):
                return found[0]
        return _Absent(paths[0].rpartition("/")[2], {}, self.offset)

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def walk(self, depth: int = 0) -> Iterator[tuple[int, Element]]:
        yield depth, self
        for child in self.children:
            yield from child.walk(depth + 1)

    def unasked(self) -> Iterator[str]:
        """The names of the outermost descendants that say something, and were never looked for."""
        for child in self.children:
            if child.asked:
                yield from child.unasked()
            elif any(each.text or each.attributes for _, each in child.walk()):
                yield child.name.rpartition(" ")[2]


class _Absent(Element):
    __slots__ = ()

    def __bool__(self) -> bool:
        return False


class Document(NamedTuple):
    """`encoding` is the codec that the file was read in."""

    root: Element
    namespace: str
    encoding: str


def parse(
    file: SourceFile,
    encoding: str | None,
    findings: Findings,
    sinks: Mapping[str, Callable[[], Sink]] | None = None,
) -> Document | None:
    """All that comes before any fault, which is reported. None if that is nothing.

    `encoding` overrules the declaration. The text of elements named in `sinks` is not held.
    """
    stated, mark = encoding_of(file.peek(0, 256), encoding)
    codec, guessed = stated or "utf-8", False
    if stated is None:
        message = "the character set is unknown, so UTF-8 is tried; --encoding names another"
        findings.add(TEXT_ENCODING, 0, message)
    elif stated == "iso8859-1" and encoding is None:
        opening = file.peek(0, _CHUNK_BYTES)
        if truer := instead_of_latin_1(opening[: opening.rfind(b"<") + 1]):
            findings.add(TEXT_ENCODING, 0, misdeclared("Latin-1", truer))
            codec, guessed = codec_named(truer) or codec, True
    while True:
        builder = _Builder(codec, mark, sinks or {})
        try:
            builder.read(file)
        except FaultError as fault:
            fault.report(findings)
        except UnicodeDecodeError as error:
            offset = max(0, builder.position - len(error.object) + error.start)
            if codec.startswith(("utf-16", "utf-32")):
                findings.add(MALFORMED, offset, f"the text is no sound {codec.upper()}")
            else:
                lines = error.object[: error.object.rfind(b"<") + 1 or None].partition(b"<")[2]
                guess = "Latin-1" if guessed else decode_undeclared(lines)[1] or "UTF-8"
                findings.add(TEXT_ENCODING, offset, misdeclared(codec, guess))
                codec, guessed = codec_named(guess) or "latin-1", True
                continue
        roots = builder.top.children
        return Document(roots[0], builder.namespace, codec) if roots else None


class _Builder:
    """Expat knows few character sets, so it is always given UTF-8."""

    def __init__(self, codec: str, mark: int, sinks: Mapping[str, Callable[[], Sink]]) -> None:
        self.top, self.namespace, self.position = Element("", {}, 0), "", mark
        self._codec, self._sinks = codec, sinks
        self._open, self._marks = [self.top], [0]  # with where the text of each begins in _pieces
        self._pieces: list[str] = []
        self._count, self._held, self._has_dtd = 0, 0, False
        # What expat was given from its byte `_index` on, which is byte `_offset` of the file.
        self._given, self._index, self._offset = bytearray(), 0, mark
        self._parser = parser = expat.ParserCreate("utf-8", " ")
        parser.buffer_text, parser.buffer_size, parser.specified_attributes = True, 1 << 16, True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._pieces.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartNamespaceDeclHandler = self._check_namespace

    def read(self, file: SourceFile) -> None:
        decoder = codecs.getincrementaldecoder(self._codec)()
        try:
            while True:
                first, data = not self._held, file.peek(self.position, _CHUNK_BYTES)
                self.position += len(data)
                text, last = decoder.decode(data), self.position >= file.size
                if first:  # blank lines before the declaration are common, and harmless
                    blank = text[: len(text) - len(text.lstrip())]
                    text, self._offset = text[len(blank) :], self._offset + self._size(blank)
                self._feed((text.rstrip(_FILLER) if last else text).encode(errors="replace"), last)
                if last:
                    return
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in ("no element found", "unclosed token", "unclosed CDATA section"):
                cause = f"it ends inside {self._open[-1].name[-40:] or 'its first tag'}"
            place = self._place(self._parser.ErrorByteIndex)
            message = f"the XML is damaged in line {error.lineno}: {cause}"
            raise FaultError(MALFORMED, place, message) from None
        finally:
            del self._parser  # its handlers hold this builder

    def _feed(self, data: bytes, last: bool) -> None:
        self._given += data
        self._held += len(data)
        self._parser.Parse(data, last)
        self._place(self._parser.CurrentByteIndex)
        if (sink := self._open[-1].sink) is not None:
            self._drain(sink, self._marks[-1])
        if self._held > MAX_XML_BYTES:
            raise self._past(f"{MAX_XML_BYTES >> 20} MiB")

    def _size(self, text: str) -> int:
        return len(text.encode(self._codec, "replace"))

    def _place(self, index: int) -> int:
        """The offset in the file of one of expat's, which never go back."""
        if (step := index - self._index) > 0:
            same = self._codec == "utf-8"
            self._offset += step if same else self._size(self._given[:step].decode(errors="ignore"))
            self._index = index
            del self._given[:step]
        return self._offset

    def _past(self, limit: str) -> FaultError:
        return FaultError(PAST_LIMIT, self._offset, f"the XML is past the limit of {limit}")

    def _entity(self, *declaration: object) -> None:
        message = "the XML has entities of its own, which are never expanded. Export it without"
        raise FaultError(ENTITIES, self._place(self._parser.CurrentByteIndex), message)

    def _doctype(self, *declaration: object) -> None:
        self._has_dtd = True

    def _check_namespace(self, prefix: str | None, name: str | None) -> None:
        if name and len(name) > _LONGEST_NAMESPACE:  # it is copied for each element
            raise self._past(f"{_LONGEST_NAMESPACE:,} characters in a namespace")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        offset = self._place(self._parser.CurrentByteIndex)
        # Where a DTD might define it, expat drops an entity from an attribute without a word.
        if self._has_dtd and attributes and _TAG_WITH_ENTITY.match(self._given):
            self._entity()
        namespace, _, local = name.rpartition(" ")
        if not self._count:
            self.namespace = namespace
        self._count += 1
        if self._count > MAX_XML_ELEMENTS:
            raise self._past(f"{MAX_XML_ELEMENTS:,} elements")
        if len(self._open) > MAX_XML_DEPTH:
            raise self._past(f"{MAX_XML_DEPTH} levels")
        element = Element(local if namespace == self.namespace else name, attributes, offset)
        if element.name in self._sinks:
            element.sink = self._sinks[element.name]()
        self._open[-1].children.append(element)
        self._open.append(element)
        self._marks.append(len(self._pieces))

    def _end(self, name: str) -> None:
        element, mark = self._open.pop(), self._marks.pop()
        element.end = self._place(self._parser.CurrentByteIndex)
        if element.sink is not None:
            self._drain(element.sink, mark)
            element.sink.close()
        else:
            element.text = "".join(self._pieces[mark:]).strip()
            del self._pieces[mark:]

    def _drain(self, sink: Sink, mark: int) -> None:
        text = "".join(self._pieces[mark:])
        del self._pieces[mark:]
        self._held -= len(text)
        sink.write(text)
