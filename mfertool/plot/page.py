"""Choose a layout, head the page, and save it at true size on A4."""

import contextlib
import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING

from mfertool.base.errors import DataError, UsageError
from mfertool.base.permissions import Privacy
from mfertool.base.progress import Progress
from mfertool.base.staging import Staging, check_free
from mfertool.base.text import listed, printable
from mfertool.model.leads import STANDARD_ECG_CLASS, TWELVE_LEADS, evident_class
from mfertool.model.recording import Recording
from mfertool.model.track import Track
from mfertool.model.units import base_unit
from mfertool.plot.ecg import PAGE_MM, PAGE_SECONDS, draw_ecg
from mfertool.plot.layouts import ECG_LAYOUTS, LAYOUT_NAMES, STRIPS
from mfertool.plot.strips import draw_strips
from mfertool.transforms.derive import derive_leads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without dates, the same recording gives the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
_DOTS_PER_INCH = 203.2  # eight to the millimetre, so that the grid is even
_LONGEST_ECG_SECONDS = 300
_JAPANESE_FONTS = (
    "Noto Sans CJK JP",
    "IPAexGothic",
    "IPAGothic",
    "Hiragino Sans",
    "Yu Gothic",
    "MS Gothic",
)


class _Fonts:
    """Text from a file is drawn as it is: no markup, and a mark for what no font has."""

    def __init__(self) -> None:
        from matplotlib import font_manager

        installed = {font.name for font in font_manager.fontManager.ttflist}
        self.names = ["DejaVu Sans", *[name for name in _JAPANESE_FONTS if name in installed][:1]]
        fonts = (font_manager.get_font(font_manager.findfont(name)) for name in self.names)
        self._known = {code for font in fonts for code in font.get_charmap()}
        self.lacking = False

    def drawable(self, text: str) -> str:
        text = printable(text[:300])
        shown = "".join(letter if ord(letter) in self._known else "?" for letter in text)
        self.lacking = self.lacking or shown != text
        return shown


def _ecg_leads(recording: Recording) -> dict[str, Track]:
    with contextlib.suppress(DataError):
        recording = derive_leads(recording)
    usable = (t for t in recording.channels if t.name in TWELVE_LEADS and base_unit(t.unit) == "V")
    return {track.name: track for track in reversed(list(usable))}


def save_page(
    recording: Recording, dest: Path, layout: str | None, *, force: bool, progress: Progress
) -> list[str]:
    if (suffix := dest.suffix.lower()) not in _METADATA:
        raise UsageError(
            "the extension names no picture format. Use .png, .svg or .pdf.", path=dest
        )
    if layout not in (None, *LAYOUT_NAMES):
        raise UsageError(f"{layout!r} is no layout. Choose from {', '.join(LAYOUT_NAMES)}.")
    if not recording.blocks:
        raise DataError("there is no waveform to draw. inspect shows what the file holds.")
    check_free(dest, recording.files, force=force)
    if layout is None:
        twelve = evident_class(track.name for track in recording.channels) == STANDARD_ECG_CLASS
        layout = "3x4" if twelve and recording.duration <= _LONGEST_ECG_SECONDS else STRIPS
    import matplotlib
    from matplotlib.figure import Figure

    fonts = _Fonts()
    settings = {
        "font.family": fonts.names,
        "text.parse_math": False,
        "svg.hashsalt": "mfertool",
        "path.simplify": False,
    }
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's own style must not change the scale
        matplotlib.rcParams.update(settings)  # type: ignore[arg-type]
        figure = Figure(figsize=(PAGE_MM[0] / 25.4, PAGE_MM[1] / 25.4))
        if layout == STRIPS:
            notes = draw_strips(figure, recording, fonts.drawable, progress)
        else:
            notes = _ecg_page(figure, recording, layout, fonts)
        _heading(figure, recording, fonts)
        with Staging(dest.parent, privacy=Privacy.of(recording.files)) as staging:
            with staging.create(dest.name) as file:
                figure.savefig(
                    file, format=suffix[1:], dpi=_DOTS_PER_INCH, metadata=_METADATA[suffix]
                )
            staging.commit(dest.name)
    notes += ["no installed font has all of the text; ? stands for the rest"] * fonts.lacking
    return notes + ["only the first part is drawn; --part chooses another"] * bool(recording.parts)


def _ecg_page(figure: "Figure", recording: Recording, layout: str, fonts: _Fonts) -> list[str]:
    leads = _ecg_leads(recording)
    if not leads:
        found = listed(track.label for track in recording.channels)
        raise DataError(
            f"the layout {layout} needs ECG leads, and the channels are {found}. "
            "Use --layout strips."
        )
    duration = float(recording.duration)
    notes = draw_ecg(figure, leads, ECG_LAYOUTS[layout], duration)
    if duration > PAGE_SECONDS and not any("drawn from" in note for note in notes):
        notes.append(f"the page shows {PAGE_SECONDS} of {duration:g} s; --start chooses others")
    if others := [track.label for track in recording.channels if track.name not in leads]:
        notes.append(f"the layout has no place for {listed(others)}; --layout strips shows all")
    first = next(iter(leads.values()))
    derived = [name for name in TWELVE_LEADS if name in leads and leads[name].first.derived]
    facts = ["25 mm/s", "10 mm/mV", f"{float(first.rate):g} Hz", *first.first.filters]
    facts += [f"derived: {', '.join(derived)}"] * bool(derived) + ["true size on A4 at 100%"]
    figure.text(
        15 / PAGE_MM[0], 5.5 / PAGE_MM[1], fonts.drawable("     ".join(facts))[:170], size=8
    )
    return notes


def _heading(figure: "Figure", recording: Recording, fonts: _Fonts) -> None:
    patient, start = recording.patient, recording.start
    known = {
        "ID {}": patient.id,
        "{}": patient.sex,
        "{} years": patient.age,
        "born {}": patient.birth_date,
    }
    who = [" ".join(patient.name.replace("^", " ").split())]
    who += [form.format(value) for form, value in known.items() if value not in (None, "")]
    when = (
        start.isoformat(" ")
        if isinstance(start, dt.datetime)
        else start.isoformat()
        if start
        else ""
    )
    about = recording.annotation_table.untimed()[:12]
    left, right, first, second = (
        15 / PAGE_MM[0],
        280 / PAGE_MM[0],
        199 / PAGE_MM[1],
        193.5 / PAGE_MM[1],
    )
    title = "    ".join(filter(None, who))
    figure.text(left, first, fonts.drawable(title)[:80], size=11, weight="bold")
    figure.text(right, first, when, size=10, ha="right")
    figure.text(left, second, fonts.drawable(";  ".join(map(str, about)))[:130], size=8)
    device = " ".join(recording.device.split("^")[:2])
    figure.text(right, second, fonts.drawable(device)[:40], size=8, ha="right")
