"""Which extensions a file of annotations beside a recording may have."""

import re

ANNOTATOR_PATTERN = r"[\w-]{0,40}"
# Extensions that are something else, so that a file beside a record is not tried as annotations.
_OTHER_EXTENSIONS = """
    hea hea- dat mat edf bdf rec mwf mfer mfr csv tsv txt md json jsonl xml html restore png svg pdf
    jpg xws bak zip gz log py
    stored dcm sha256 md5 doc docx xls xlsx jpeg tif tiff bmp htm tmp old orig
"""
NOT_ANNOTATORS = frozenset(_OTHER_EXTENSIONS.split())


def is_annotator(extension: str) -> bool:
    named = bool(extension and re.fullmatch(ANNOTATOR_PATTERN, extension, re.ASCII))
    return named and extension.lower() not in NOT_ANNOTATORS


def may_be_annotations(name: str) -> bool:
    return is_annotator(name.rpartition(".")[2]) and "." in name
