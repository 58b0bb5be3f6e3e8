"""Choose a layout, head the page, and save it at true size on A4."""

import gc
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from mfertool.base.errors import DataError, UsageError
from mfertool.base.messages import Message
from mfertool.base.progress import Progress
from mfertool.base.text import counted, listed, printable
from mfertool.disk.guard import Guard
from mfertool.model.leads import STANDARD_ECG_CLASS, evident_class
from mfertool.model.recording import Recording
from mfertool.plot import messages
from mfertool.plot.disclosure import Disclosure
from mfertool.plot.ecg import draw_ecg, ecg_leads
from mfertool.plot.layouts import DISCLOSURE, ECG_LAYOUTS, LAYOUT_NAMES, OVERVIEW, STRIPS
from mfertool.plot.overview import draw_overview
from mfertool.plot.paper import LEFT, RIGHT, Page
from mfertool.plot.strips import draw_strips

# Without dates, the same recording gives the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
_DOTS_PER_INCH = 203.2  # eight to the millimetre, so that the grid is even
_LONGEST_ECG_SECONDS, _LONGEST_STRIP_SECONDS = 300, 30
SUFFIXES = tuple(_METADATA)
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


def save_page(
    recording: Recording, dest: Path, layout: str | None, guard: Guard, progress: Progress
) -> list[Message]:
    if (suffix := dest.suffix.lower()) not in _METADATA:
        raise UsageError(
            "the extension names no picture format. Use .png, .svg or .pdf.", path=dest
        )
    if layout not in (None, *LAYOUT_NAMES):
        raise UsageError(f"{layout!r} is no layout. Choose from {', '.join(LAYOUT_NAMES)}.")
    if not recording.blocks:
        raise DataError("there is no waveform to draw. inspect shows what the file holds.")
    guard = guard.reading(*recording.files)
    guard.check_side_file(dest)
    import matplotlib

    fonts, notes = _Fonts(), list[Message]()
    settings = {
        "font.family": fonts.names,
        "text.parse_math": False,
        "svg.hashsalt": "mfertool",
        "path.simplify": False,
    }
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's own style must not change the scale
        matplotlib.rcParams.update(settings)  # type: ignore[arg-type]
        layout = layout or _usual_layout(recording)
        pages = _pages(recording, layout, fonts, notes, progress, only_first=suffix != ".pdf")
        with guard.writing(dest) as file:
            unnamed = _save(pages, file, suffix)
    if unnamed:
        notes.append(messages.UNNAMED(annotations=counted(unnamed, "annotation")))
    if fonts.lacking:
        notes.append(messages.NO_FONT())
    if recording.parts:
        notes.append(messages.FIRST_PART())
    return notes


def _usual_layout(recording: Recording) -> str:
    twelve = evident_class(track.name for track in recording.channels) == STANDARD_ECG_CLASS
    if twelve and recording.duration <= _LONGEST_ECG_SECONDS:
        return "3x4"
    waves = any(track.rate >= 10 and not track.first.per_metre for track in recording.channels)
    return OVERVIEW if waves and recording.duration > _LONGEST_STRIP_SECONDS else STRIPS


def _pages(
    recording: Recording,
    layout: str,
    fonts: _Fonts,
    notes: list[Message],
    progress: Progress,
    *,
    only_first: bool,
) -> Iterator[Page]:
    def new_page() -> Page:
        _heading(page := Page(fonts.drawable), recording)
        return page

    if layout == DISCLOSURE:
        disclosure = Disclosure(recording)
        count = 1 if only_first else disclosure.page_count
        notes += disclosure.notes
        if count < disclosure.page_count:
            notes.append(messages.FIRST_PAGE(count=disclosure.page_count))
        for number, page in enumerate(islice(disclosure.pages(new_page), count), 1):
            yield page
            progress("Drawing", number / count)
        return
    page = new_page()
    if layout in (STRIPS, OVERVIEW):
        notes += (draw_strips if layout == STRIPS else draw_overview)(page, recording, progress)
    elif leads := ecg_leads(recording):
        notes += draw_ecg(page, recording, leads, ECG_LAYOUTS[layout])
    else:
        found = listed(track.label for track in recording.channels)
        raise DataError(
            f"the layout {layout} needs ECG leads, and the channels are {found}. Use --layout "
            f"strips."
        )
    yield page


def _save(pages: Iterator[Page], file: BinaryIO, suffix: str) -> int:
    """Returns how many annotations have no text on them."""
    if suffix != ".pdf":
        (page,) = pages
        page.figure.savefig(file, format=suffix[1:], dpi=_DOTS_PER_INCH, metadata=_METADATA[suffix])
        return page.unnamed
    from matplotlib.backends.backend_pdf import PdfPages

    unnamed = 0
    with PdfPages(file, metadata=_METADATA[suffix]) as document:
        for number, page in enumerate(pages, 1):
            document.savefig(page.figure)
            unnamed += page.unnamed
            if number % 4 == 0:
                gc.collect()  # a figure is full of cycles
    return unnamed


def _heading(page: Page, recording: Recording) -> None:
    patient, start = recording.patient, recording.start
    known = {
        "ID {}": patient.id,
        "{}": patient.sex,
        "{} years": patient.age,
        "born {}": patient.birth_date,
    }
    who = [" ".join(patient.name.replace("^", " ").split())]
    who += [form.format(value) for form, value in known.items() if value not in (None, "")]
    about = ";  ".join(map(str, recording.annotation_table.untimed()[:12]))
    page.text(LEFT, 199, "    ".join(filter(None, who))[:80], 11, weight="bold")
    page.text(RIGHT, 199, str(start or ""), 10, ha="right")
    page.text(LEFT, 193.5, about if len(about) <= 150 else about[:149] + "…", 7)
    page.text(RIGHT, 193.5, " ".join(recording.device.split("^")[:2])[:40], ha="right")
