"""Bounds that keep a small or hostile file from causing a long run or a huge output."""

from fractions import Fraction

MAX_CHANNELS = 4096
MAX_NESTING = 32
MAX_HEADER_BYTES = 16 << 20
MAX_PARTS = 100
MAX_FINDINGS_PER_RULE = 1000
MIN_RATE, MAX_RATE = Fraction(1, 10**9), Fraction(10**12)
RATE_LIMITS = f"the limits of {float(MIN_RATE):g} to {float(MAX_RATE):g} Hz"
MAX_FRAME_SAMPLES = 1 << 21
MAX_PRIVATE_BYTES = 64 << 20
MAX_EMPTY_CHANNELS = 10_000  # that MFER frames define without a byte of data, over the whole file
MAX_REPEATED_SIGNALS = 200_000  # in WFDB segments that are listed more than once
MAX_MISSING_RUNS = 20_000
MAX_LINE_CHARACTERS = 1 << 20  # in CSV
MAX_TITLE_LINES, MAX_TABLE_HEAD_BYTES = 10_000, 4 << 20  # down to a table's first rows
MAX_ROW_COMMENTS = 100_000
MAX_XML_BYTES = 64 << 20  # apart from samples that are streamed
MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 1_000_000
MAX_PATIENT_TABLE_BYTES, MAX_PATIENT_TABLE_TITLES = 256 << 20, 100
MAX_UNPACKED_SAMPLES = 1 << 24  # from one file's Huffman or LZW codes
MAX_RECIPE_BYTES = 256 << 20

# Samples that no file holds may be made up as "missing": this many, plus a multiple of the real
# ones. Asking for `--gaps fill` raises the base.
FILL_BASE = 10_000_000
FILL_BASE_ON_REQUEST = 200_000_000
FILL_PER_STORED_SAMPLE = 100

# Samples of all channels together that are in memory at one time.
CHUNK_SAMPLES = 1 << 19


def fill_excess(total: int, stored: int, base: int = FILL_BASE) -> str | None:
    """Why `total` samples may not be made from `stored` real ones, or None if they may."""
    allowed = base + FILL_PER_STORED_SAMPLE * stored
    if total - stored <= allowed:
        return None
    return (
        f"{total - stored:,} samples would be filled in around {stored:,} stored ones, "
        f"past the limit on filled gaps ({allowed:,} here)"
    )
