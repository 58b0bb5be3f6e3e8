"""The page layouts of ISO 22077-2, Annex B, as columns of leads."""

from typing import NamedTuple

from mfertool.model.leads import CHEST_LEADS, LIMB_LEADS

_CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III")


class Layout(NamedTuple):
    """The columns follow each other in time. The rhythm lead runs below them all."""

    columns: tuple[tuple[str, ...], ...]
    rhythm: str | None = None


ECG_LAYOUTS = {
    "3x4": Layout((LIMB_LEADS[:3], LIMB_LEADS[3:], CHEST_LEADS[:3], CHEST_LEADS[3:]), "II"),
    "6x2": Layout((LIMB_LEADS, CHEST_LEADS)),
    "12x1": Layout((LIMB_LEADS + CHEST_LEADS,)),
    "cabrera": Layout((_CABRERA + CHEST_LEADS,)),
    "cabrera-6x2": Layout((_CABRERA, CHEST_LEADS)),
}
STRIPS, OVERVIEW, DISCLOSURE = "strips", "overview", "disclosure"
LAYOUT_NAMES = (*ECG_LAYOUTS, STRIPS, OVERVIEW, DISCLOSURE)
