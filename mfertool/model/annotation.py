"""One event, measurement or note."""

from dataclasses import dataclass, fields
from fractions import Fraction
from operator import attrgetter
from typing import Literal

from mfertool.model.events import SYMBOL_MEANINGS, code_name

AnnotationKind = Literal["event", "information", "measurement", "condition", "note", "drift"]


@dataclass(frozen=True, slots=True)
class Annotation:
    """An event, measurement or note. With no time it holds for the whole recording.

    `code`, `details` and `group` are MFER's. `symbol`, `subtype`, `number` and `annotator` are
    WFDB's, and so is `signal`, the signal number where no `channel` name can stand for it.
    `meaning` is what its file defines the symbol as, in place of any standard meaning.
    """

    time: Fraction | None = None
    duration: Fraction | None = None
    text: str = ""
    kind: AnnotationKind = "event"
    channel: str | None = None
    code: int = 0
    details: tuple[int, int] = (0, 0)
    group: int | None = None
    symbol: str = ""
    subtype: int = 0
    number: int = 0
    signal: int = 0
    annotator: str = ""
    meaning: str = ""

    @property
    def title(self) -> str:
        """What the annotation's code or symbol says, without its free text."""
        if self.kind == "drift":
            return "Clock drift, stated start in seconds"
        if self.code in (0, 0xFFFF):
            return self.meaning or self.symbol
        return code_name(self.kind, self.code) or f"{self.kind.capitalize()} {self.code:04X}h"

    @property
    def standard_symbol(self) -> str:
        """The symbol, if it has the meaning of WFDB's table."""
        return self.symbol if self.symbol in SYMBOL_MEANINGS and not self.meaning else ""

    def __str__(self) -> str:
        text = self.text.replace("^", " ") if self.kind == "measurement" else self.text
        return ": ".join(filter(None, (self.title, text.strip())))

    def at(self, time: Fraction | None) -> "Annotation":
        """As `replace` does it, but faster: this is done for every annotation."""
        return Annotation(time, *_all_but_time(self))


_all_but_time = attrgetter(*(each.name for each in fields(Annotation)[1:]))
