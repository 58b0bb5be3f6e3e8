"""What a picture may leave out."""

from mfertool.base.messages import Kind

UNNAMED = Kind(
    "plot-unnamed-marks",
    "note",
    "{annotations} had room only for a tick; a shorter --duration names them",
    "Some annotations are drawn without their text",
    "Give a shorter --duration.",
)
NO_FONT = Kind(
    "plot-no-font",
    "note",
    "no installed font has all of the text; ? stands for the rest",
    "Some characters are drawn as ?",
    "Install a font that has them, such as Noto Sans CJK JP.",
)
FIRST_PART = Kind(
    "plot-first-part",
    "note",
    "only the first part is drawn; --part chooses another",
    "Further parts are not drawn",
    "Choose one with --part.",
)
FIRST_PAGE = Kind(
    "plot-first-page",
    "note",
    "this is page 1 of {count:,}; a .pdf holds them all",
    "A PNG or SVG file holds only the first page",
    "Draw to a .pdf.",
)
ENVELOPE = Kind(
    "plot-envelope",
    "note",
    "drawn as an envelope; --start and --duration show single beats",
    "There are too many samples to draw each, so a band shows their range",
    "Zoom in with --start and --duration.",
)
EXCERPT = Kind(
    "plot-excerpt",
    "note",
    "the page shows {shown} of {duration:g} s; --start chooses others",
    "The grid shows only some seconds of the recording",
    "Choose others with --start, or use --layout disclosure.",
)
DETAIL_EXCERPT = EXCERPT.worded(
    "the lower part shows {shown} of {duration:g} s; --start chooses others, and --layout "
    "disclosure shows all"
)
NO_PLACE = Kind(
    "plot-channels-left-out",
    "note",
    "the layout has no place for {labels}; choose with --channels",
    "Some channels are not drawn",
    "Choose with --channels, or use --layout strips.",
)
NO_ECG_PLACE = NO_PLACE.worded("the layout has no place for {labels}; --layout strips shows all")
NO_ROOM = NO_PLACE.worded("{channels} did not fit on the page; choose with --channels")
LEAD_ABSENT = Kind(
    "plot-lead-absent",
    "note",
    "lead {lead} is absent",
    "A lead of the layout was not recorded, and cannot be derived",
    "Use --layout strips to draw only what is there.",
)
LEAD_SHIFTED = Kind(
    "plot-lead-shifted",
    "note",
    "lead {lead} is drawn from {start:g} s",
    "A lead that was recorded at another time is drawn from its own start",
    "Do not read it as simultaneous with its column.",
)
