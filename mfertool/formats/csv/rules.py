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
COMMA_GUESSED = GUESSED.mild("A comma may be a decimal mark, or part two channels")
THOUSANDS_GUESSED = GUESSED.mild("A mark was read as a decimal one, and not as one of thousands")
FIRST_ROW_GUESSED = GUESSED.mild("The first rows were read as a count, a start or a rate")
TIME_GUESSED = GUESSED.mild("A column was read as the time, though it is not headed so")
SECONDS_GUESSED = GUESSED.mild("Times with no unit were taken as seconds")
UNIX_TIME = GUESSED.mild("The times were taken as Unix time, in UTC")
FIRST_TIME = GUESSED.mild("The first row is not at time 0")
DATE_GUESSED = GUESSED.mild("A date was read as day, month, year")
ZONE_LEFT_OUT = GUESSED.mild("The start is kept without its time zone")
RATE_OVERRULED = GUESSED.mild("--rate is taken, though the titles state another rate")
RATE_GUESSED = GUESSED.mild("The mark in a title's rate may be a decimal one, or one of thousands")
RATE_DIFFERS = GUESSED.mild("The times are taken, though the titles state another rate")
START_DIFFERS = GUESSED.mild("The times are taken, though the titles state another start")
START_UNREAD = GUESSED.mild("What the titles state as the start cannot be read")
UNFIT_TIME = GUESSED.mild("A column of times fits no rate, so another one is taken")
UNIT_GUESSED = GUESSED.mild("What is no known unit was read as one")
REMARK = GUESSED.mild("A remark among the rows is left out")
EMPTY_ROW = GUESSED.mild("A row of empty cells is taken as missing samples")
UNUSED_COLUMN = GUESSED.mild("A column of an annotation table has no meaning, and is left out")
DOUBTFUL = _rule("doubtful", "note", _WARNS,
    "As it was read, the table is unlike a recording: it is mostly missing samples, a channel only "
    "counts up, its first row stands apart, its samples seem to run along the rows, or a title or "
    "a label suggests another scale")
MOSTLY_MISSING = DOUBTFUL.mild("Most of the samples are missing")
COUNTS_UP = DOUBTFUL.mild("A channel only counts up")
FIRST_ROW = DOUBTFUL.mild("The first row is far unlike the rest")
UNSCALED = DOUBTFUL.mild("The titles state a gain, and the samples are whole numbers")
OTHER_UNIT = DOUBTFUL.mild("A label ends in another unit than its channel has")
TURNED = DOUBTFUL.mild("The samples seem to run along the rows")
TIME_COLUMNS = _rule("time-columns", "note", Effect.NOTES,
    "Further columns of time are left out, a count wraps, or the rate gives the time its unit")
TIME_UNIT = TIME_COLUMNS._replace(summary="The rate gives the time its unit")
COUNT_WRAPS = TIME_COLUMNS._replace(summary="A count that returns to 0 goes on")
SHORT_ROW = _rule("short-row", "warning", _WARNS,
    "A row has fewer cells than the header; the rest are missing samples")
# fmt: on
