"""File names as data: the same in every locale, and what each system makes of them.

A *recorded* name is one as the manifest has it: its bytes read as UTF-8, with any others as
\\udc80 to \\udcff, and `/` between its parts.
"""

import os
import re
import sys
import unicodedata
from pathlib import Path

WINDOWS = sys.platform == "win32"
_AS_RECORDED = sys.getfilesystemencoding() == "utf-8"
_PLAIN = re.compile(r"[\w-]{5,200}(\.\w{1,9})?", re.ASCII)  # most names; no device's is as long
_FORBIDDEN = r'[<>:"\\|?*\x00-\x1f\ud800-\udfff]|[. ]\Z'
_DEVICE = r"(?i)(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|\Z)"
_LEADS_OUT = re.compile(r"\0|(\A|/)\.{0,2}(/|\Z)")
_LONGEST_NAME, _CUT_NAME = 255, 45
_LONGEST_PLAIN_PATH = 247  # on Windows, for a folder
_EXTENDED, _EXTENDED_SHARE = "\\\\?\\", "\\\\?\\UNC\\"


def recorded(name: str) -> str:
    return name if _AS_RECORDED else os.fsencode(name).decode(errors="surrogateescape")


def native(name: str) -> str:
    """Undo `recorded`."""
    return name if _AS_RECORDED else os.fsdecode(name_bytes(name))


def name_bytes(name: str) -> bytes:
    try:
        return name.encode(errors="surrogateescape")
    except UnicodeEncodeError:  # Windows allows half a surrogate pair
        return name.encode(errors="surrogatepass")


def folded(name: str) -> str:
    """Names that a case-blind or normalizing disk takes for one are folded alike."""
    return name.lower() if name.isascii() else unicodedata.normalize("NFC", name).casefold()


def short_hash(name: str) -> str:
    import hashlib  # loading OpenSSL would add a fiftieth to a plain conversion

    return hashlib.sha256(name_bytes(name)).hexdigest()[:8]


def is_portable(name: str) -> bool:
    """Whether NTFS, exFAT, APFS and ext4 can all hold a file of this name."""
    if _PLAIN.fullmatch(name):
        return True
    too_long = len(name_bytes(name)) > _LONGEST_NAME
    return not (too_long or re.search(_FORBIDDEN, name) or re.match(_DEVICE, name))


def portable(name: str) -> str:
    """The name if it is portable; else a substitute that the same name always gets."""
    if is_portable(name):
        return name
    stem, extension = os.path.splitext(re.sub(_FORBIDDEN, "_", name))
    if re.search(r"[\ud800-\udfff]", name) or len(name_bytes(name)) > _LONGEST_NAME:
        stem, extension = f"{stem[:_CUT_NAME].strip('_')}_{short_hash(name)}", extension[:12]
    return f"_{stem}{extension}" if re.match(_DEVICE, stem + extension) else stem + extension


def is_inside(name: object) -> bool:
    """Whether a recorded path stays within the folder that it is taken from."""
    return isinstance(name, str) and not _LEADS_OUT.search(name)


def located(folder: str | Path, name: str) -> str:
    """The path of a recorded name. No part of it is taken for a drive, a device or a stream."""
    if WINDOWS:
        return extended(os.path.join(folder, *map(portable, name.split("/"))))
    return os.path.join(folder, native(name))


def within(folder: Path, name: str) -> Path:
    return Path(located(folder, name)) if WINDOWS else folder / native(name)


def extended(path: str | Path) -> str:
    """The path in a form that the system takes at any length."""
    return long_form(os.path.abspath(path), os.fspath(path)) if WINDOWS else os.fspath(path)


def lengthened(path: Path) -> Path:
    return Path(extended(path)) if WINDOWS else path


def long_form(absolute: str, short: str) -> str:
    """Windows ends a path at 260 characters, unless it has this prefix."""
    if len(absolute) <= _LONGEST_PLAIN_PATH or absolute.startswith(_EXTENDED):
        return short
    return _EXTENDED_SHARE + absolute[2:] if absolute.startswith("\\\\") else _EXTENDED + absolute


def plain_form(path: str) -> str:
    """Undo `long_form`."""
    if path.startswith(_EXTENDED_SHARE):
        return "\\\\" + path.removeprefix(_EXTENDED_SHARE)
    return path.removeprefix(_EXTENDED)


def slashed(pattern: str) -> str:
    """A path as it was typed, with `/` between its parts."""
    return pattern.replace(os.sep, "/")


def for_c_library(path: Path) -> str | bytes:
    return extended(path) if WINDOWS else os.fsencode(path)


def encoding_on_disk(folder: Path, name: str) -> str | None:
    """For a name that an earlier release recorded: the other encoding that it has here."""
    if not (WINDOWS or name.isascii() or os.path.lexists(within(folder, name))):
        for encoding in (sys.getfilesystemencoding(), "cp932", "euc_jp"):
            if os.path.lexists(within(folder, respelled(name, encoding))):
                return encoding
    return None


def respelled(name: str, encoding: str | None) -> str:
    """The recorded name of a file that was named in this encoding."""
    try:
        return name.encode(encoding or "utf-8", "surrogateescape").decode(errors="surrogateescape")
    except UnicodeEncodeError:
        return name
