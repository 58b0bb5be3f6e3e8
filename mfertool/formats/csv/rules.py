"""The rules that a table is held against."""

from mfertool.base.findings import Effect, Rule, Severity

_BLOCKS, _WARNS = Effect.BLOCKS, Effect.WARNS


def _rule(name: str, severity: Severity, effect: Effect, summary: str) -> Rule:
    return Rule(f"csv-{name}", severity, effect, "mfertool", summary, final=True)


# fmt: off
BAD_CELL = _rule("bad-cell", "error", _BLOCKS,
    "A cell is no number or time, or a row has more cells than the header")
BAD_TIMES = _rule("bad-times", "error", _BLOCKS,
    "The times fit no sampling rate, or not the one given")
NO_RATE = _rule("no-rate", "error", _BLOCKS,
    "There is no time column, and no --rate")
NO_UNIT = _rule("no-unit", "note", _WARNS,
    "A column states no unit, and there is no --unit")
GUESSED = _rule("guessed", "note", _WARNS,
    "A character set, or what a time, a mark or a line means, had to be inferred")
SHORT_ROW = _rule("short-row", "warning", _WARNS,
    "A row has fewer cells than the header; the rest are missing samples")
# fmt: on
