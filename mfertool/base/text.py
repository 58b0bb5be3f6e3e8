"""Text from files: decoding it when nobody says how, and showing it safely."""

import codecs
import re
from collections.abc import Collection, Iterable, Sequence

from mfertool.base.errors import UsageError

# Spelled out, since the calendar module follows the locale.
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_FORMULA = re.compile(r"[\s']*[-=+@＝＋－＠]")
_SPELLED_OUT = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4})")

# C0 and C1 controls, line separators, direction overrides, surrogates and non-characters.
_UNSAFE = "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
# Latin-1 often decodes as Shift_JIS too, but then gives lone characters inside Latin words.
_JAPANESE = (
    "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff9f]{2}|[μΩ℃]|(?<![A-Za-z])[\u3041-\u9fff](?![A-Za-z])"
)


def printable(text: str) -> str:
    """Spell out whatever could move the cursor, start a line or break XML."""
    return text if text.isprintable() else re.sub(_UNSAFE, _spell_out, text)


def _spell_out(match: re.Match[str]) -> str:
    code = ord(match.group())
    if 0xDC80 <= code <= 0xDCFF:  # a byte of a file name that is not UTF-8
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def check_encoding(name: str) -> str:
    try:
        b"ab".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise UsageError(
            f"{name!r} is not a known character set. Try shift_jis, utf-8 or latin-1."
        ) from None


def try_decode(raw: bytes, encoding: str) -> str | None:
    try:
        # Shift_JIS in the field is Microsoft's superset, which has more characters of names.
        text = raw.decode("cp932" if encoding == "shift_jis" else encoding)
        text.encode()
    except (UnicodeError, RuntimeError):
        return None
    return text


def decode_undeclared(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """Decode in `encoding` or UTF-8; failing that, guess, and name the guess as second value."""
    for stated in filter(None, (encoding, "utf-8")):
        if (text := try_decode(raw, stated)) is not None:
            return text, None
    japanese = try_decode(raw, "shift_jis")
    if japanese is not None and re.search(_JAPANESE, japanese):
        return japanese, "Shift_JIS"
    return try_decode(raw, "cp1252") or raw.decode("latin-1"), "Latin-1"


def unicode_form(head: bytes) -> tuple[str, int] | None:
    """The encoding that a file's first bytes prove, and the length of its byte-order mark."""
    for mark, codec in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return codec, len(mark)
    for codec, pattern in (("utf-16-le", rb"([^\0]\0){2}"), ("utf-16-be", rb"(\0[^\0]){2}")):
        if re.match(pattern, head):
            return codec, 0
    return None


def guess_message(guess: str) -> str:
    return f"text is neither ASCII nor UTF-8 and was read as {guess}; --encoding names another set"


def cut_utf8(text: str, size: int) -> str:
    """The longest start of `text` that takes at most `size` bytes."""
    return text.encode()[:size].decode(errors="ignore")


def to_ascii(text: str) -> str:
    """The nearest printable ASCII, for fields that take nothing else."""
    if not text.isascii():
        import unicodedata

        text = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
        text = "".join(character for character in text if not unicodedata.combining(character))
    return re.sub(r"[^ -~]+", "?", text).strip()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], most: int = 12) -> str:
    """Distinct names joined by commas, cut short when there are many."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


def series(names: Sequence[str], conjunction: str = "and") -> str:
    """A, B and C."""
    return f" {conjunction} ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def nearest(given: str, names: Collection[str]) -> list[str]:
    """What a mistyped name may have meant."""
    import difflib

    within = [name for name in names if given.lower() in name.split("-")]
    return within or difflib.get_close_matches(given.lower(), names, 2)


def suggestion(given: str, names: Collection[str]) -> str:
    """The nearest names, or else all the choices."""
    near = nearest(given, names)
    return f"Did you mean {' or '.join(near)}?" if near else f"Choose from {', '.join(names)}."


def csv_cell(text: str) -> str:
    """One line, quoted where CSV needs it, and never a spreadsheet formula."""
    text = printable(_SPELLED_OUT.sub(r"\\x5c\1", text))
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"') else text


def cell_text(cell: str) -> str:
    """Undo `csv_cell`, once a CSV reader has taken the quotes off."""
    text = cell.removeprefix("'") if _FORMULA.match(cell) else cell
    text = _SPELLED_OUT.sub(lambda match: chr(int(match[1][1:], 16)), text)
    return text.encode(errors="replace").decode()


def ascii_label(label: str, number: int) -> str:
    """A label that ASCII cannot spell goes by the channel's number, from 1."""
    plain = to_ascii(label)
    if plain.count("?") == label.count("?"):
        return plain
    return " ".join([f"ch{number}", *plain.replace("?", " ").split()])
