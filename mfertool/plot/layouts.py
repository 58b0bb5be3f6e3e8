"""The page layouts of ISO 22077-2, Annex B, as columns of leads."""

from typing import NamedTuple

_LIMBS = ("I", "II", "III", "aVR", "aVL", "aVF")
_CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III")
_CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")


class Layout(NamedTuple):
    """The columns follow each other in time. The rhythm lead runs below them all."""

    columns: tuple[tuple[str, ...], ...]
    rhythm: str | None = None


ECG_LAYOUTS = {
    "3x4": Layout((_LIMBS[:3], _LIMBS[3:], _CHEST[:3], _CHEST[3:]), "II"),
    "6x2": Layout((_LIMBS, _CHEST)),
    "12x1": Layout((_LIMBS + _CHEST,)),
    "cabrera": Layout((_CABRERA + _CHEST,)),
    "cabrera-6x2": Layout((_CABRERA, _CHEST)),
}
STRIPS = "strips"
LAYOUT_NAMES = (*ECG_LAYOUTS, STRIPS)
