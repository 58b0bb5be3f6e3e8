"""Tell an ISHNE recording, and its file of beats, by their marks: others use the same endings."""

from pathlib import Path

from mfertool.codec.annotators import annotators_beside
from mfertool.codec.storage import SourceFile

MARK, BEATS_MARK, BEATS_SUFFIX = b"ISHNE1.0", b"ANN  1.0", "ann"


def recognize(file: SourceFile, head: bytes) -> str | None:
    """Other versions are taken too, to be refused by name."""
    return "ishne" if head[:5] == MARK[:5] and head[5:6].isdigit() and head[6:7] == b"." else None


def resembles(file: SourceFile, head: bytes) -> str | None:
    if head.startswith(BEATS_MARK):
        return "It holds the beats of an ISHNE recording; put that beside it, under the same name"
    return None


def _begins(path: Path, mark: bytes) -> bool:
    return path.is_file() and SourceFile(path).peek(0, len(mark)) == mark


def beats_beside(path: Path) -> Path | None:
    named = (path.with_suffix(f".{ending}") for ending in (BEATS_SUFFIX, BEATS_SUFFIX.upper()))
    return next((each for each in named if _begins(each, BEATS_MARK)), None)


def belongs(folder: Path, name: str) -> bool:
    """Whether this is the file of beats of a recording beside it."""
    if not name.lower().endswith(f".{BEATS_SUFFIX}"):
        return False
    path = folder / name
    named = [path.with_suffix(f".{ending}") for ending in annotators_beside(folder, path.stem)]
    recordings = (each for each in (*named, path.with_suffix("")) if _begins(each, MARK))
    return any(beats_beside(each) == path for each in recordings)
