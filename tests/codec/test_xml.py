"""The rules that all XML is read by."""

import codecs

import pytest

from mfertool.base.findings import Findings
from mfertool.codec import xml_tree
from mfertool.codec.storage import SourceFile
from mfertool.codec.xml_text import root_name
from tests.helpers import save

BODY = '<r xmlns="urn:a" xmlns:o="urn:b"><!--山--><n k="山">山田 髙橋</n><o:n>x</o:n><last/></r>'


@pytest.fixture
def parse(tmp_path):
    def parse(content, encoding=None, sinks=None):
        findings, file = Findings(), SourceFile(save(tmp_path, "x.xml", content))
        document = xml_tree.parse(file, encoding, findings, sinks)
        return document and document.root, [(f.code, f.message) for f in findings.items]

    return parse


def declared(name):
    return f'<?xml version="1.0" encoding="{name}"?>\r\n'


@pytest.mark.parametrize("chunk", [7, 1 << 20])
@pytest.mark.parametrize(
    ("start", "codec"),
    [
        ("", "utf-8"),
        ("\ufeff" + declared("UTF-8"), "utf-8"),
        ("\n " + declared("UTF-16"), "utf-8"),
        ("\ufeff" + declared("UTF-8"), "utf-16-le"),
        ("\ufeff", "utf-16-be"),
        (declared("UTF-16"), "utf-16-be"),
        ("\ufeff", "utf-32-le"),
        (declared("Shift_JIS"), "cp932"),
        (declared("Windows-31J"), "cp932"),
        (declared("GB2312"), "gb18030"),
    ],
)
def test_text_and_offsets_in_each_character_set(start, codec, chunk, parse, monkeypatch, tmp_path):
    monkeypatch.setattr(xml_tree, "_CHUNK_BYTES", chunk)
    root, found = parse(data := (start + BODY).encode(codec))
    assert (found, [child.name for child in root.children]) == ([], ["n", "urn:b n", "last"])
    assert (root.find("n").text, root.find("n").get("k")) == ("山田 髙橋", "山")
    assert root.find("last").offset == data.index("<last".encode(codec))
    assert root_name(SourceFile(tmp_path / "x.xml"), data) == "r"


@pytest.mark.parametrize(("name", "codec"), [("山田太郎", "cp932"), ("Müller", "latin-1")])
def test_a_false_declaration_is_guessed_past_or_overruled(name, codec, parse):
    data = f"{declared('UTF-8')}<r>{name}</r>".encode(codec)
    root, found = parse(data)
    assert (root.text, [code for code, _ in found]) == (name, ["xml-text-encoding"])
    root, found = parse(data, codec)
    assert (root.text, found) == (name, [])


@pytest.mark.parametrize("name", ["klingon", "zlib", "unicode_escape", "rot13"])
def test_an_unknown_character_set_is_told(name, parse):
    root, found = parse(f"{declared(name)}<r>a</r>")
    assert (root.text, [code for code, _ in found]) == ("a", ["xml-text-encoding"])


@pytest.mark.parametrize(
    "document",
    [
        '<!DOCTYPE r [<!ENTITY a "b">]><r>&a;</r>',
        '<!DOCTYPE r [<!ENTITY a SYSTEM "own.dtd">]><r/>',
        '<!DOCTYPE r [<!ENTITY % a SYSTEM "own.dtd">%a;]><r/>',
        '<!DOCTYPE r SYSTEM "own.dtd"><r>1&a;2</r>',
        '<!DOCTYPE r SYSTEM "own.dtd"><r k="1&a;2"/>',
    ],
)
def test_entities_are_refused(document, parse, tmp_path):
    save(tmp_path, "own.dtd", '<!ENTITY a "b">')
    root, found = parse(document)
    assert [code for code, _ in found] == ["xml-entities"]
    assert root is None or not (root.text or root.attributes)


def test_a_dtd_is_allowed_and_adds_nothing(parse, tmp_path):
    save(tmp_path, "own.dtd", '<!ATTLIST r a CDATA "1">')
    start = '<!DOCTYPE r SYSTEM "own.dtd" [<!ATTLIST r b CDATA "2">]>'
    root, found = parse(f'{start}<r c="&lt;&#65;">&amp;&#66;<![CDATA[<&a;]]></r>')
    assert (root.attributes, root.text, found) == ({"c": "<A"}, "&B<&a;", [])


@pytest.mark.parametrize(
    ("document", "limit"),
    [
        ("<r>" * 101, "100 levels"),
        ("<r>" + "<a/>" * 201, "200 elements"),
        ("<r>" + "x" * (2 << 20), "1 MiB"),
        ("<r><!--" + "x" * (2 << 20), "1 MiB"),
        (f'<r xmlns="{"x" * 1001}"/>', "1,000 characters"),
    ],
    ids=lambda value: value[:9],
)
def test_each_limit_is_named(document, limit, parse, monkeypatch):
    monkeypatch.setattr(xml_tree, "MAX_XML_ELEMENTS", 200)
    monkeypatch.setattr(xml_tree, "MAX_XML_BYTES", 1 << 20)
    ((code, message),) = parse(document)[1]
    assert (code, limit in message) == ("past-limit", True)


def test_streamed_text_is_not_held_and_does_not_count(parse, monkeypatch):
    class Sizes(list):
        def write(self, text):
            self.append(len(text))

        def close(self):
            self.append(-1)

    monkeypatch.setattr(xml_tree, "MAX_XML_BYTES", 1 << 20)
    root, found = parse("<r><d>" + "1 " * (2 << 20) + "</d></r>", sinks={"d": Sizes})
    *sizes, closed = root.find("d").sink
    assert (found, sum(sizes), closed, root.find("d").text) == ([], 4 << 20, -1, "")
    assert max(sizes) <= 1 << 20


def test_what_comes_before_a_fault_is_kept(parse):
    root, found = parse("<r><a>1</a>\n<b>23")
    assert found == [("xml-malformed", "the XML is damaged in line 2: it ends inside b")]
    assert [(each.text, each.end) for each in root.children] == [("1", 7), ("", None)]
    root, found = parse(codecs.BOM_UTF16_LE + "<r><a>1</a><b>".encode("utf-16-le")[:-1])
    assert (root.find("a").text, found[0][0]) == ("1", "xml-malformed")


def test_filler_after_the_root_is_no_fault_but_a_second_root_is(parse):
    assert parse("<r/>\r\n\0\0\x1a")[1] == []
    assert parse("<r/><r/>")[1][0][0] == "xml-malformed"


def test_what_was_never_asked_for(parse):
    root, _ = parse("<r><a><b>1</b><c>2</c></a><d><e k='1'/></d><empty><f/></empty></r>")
    assert (root.find("x/y", "a/b").text, bool(root.find("a/z"))) == ("1", False)
    assert list(root.unasked()) == ["c", "d"]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("<!-- <other> -->" * 1000 + "<v3:root>", "root"),
        ('<?xml version="1.0"?><?x y?><!DOCTYPE a [<!ENTITY b "<c>">]>\n<root a="1">', "root"),
        ("<!-- never closed <root>", None),
        ("text <root>", None),
    ],
    ids=range(4),
)
def test_the_root_is_found_past_any_prolog(content, name, tmp_path):
    file = SourceFile(save(tmp_path, "x", content))
    assert root_name(file, file.peek(0, 4096)) == name
