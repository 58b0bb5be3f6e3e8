"""What readers notice about a file. `validate` prints findings; `convert` warns from them."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from itertools import islice
from typing import Any, Literal, NamedTuple, TypedDict

from mfertool.base.limits import MAX_FINDINGS_PER_RULE
from mfertool.base.messages import Kind, Message

Severity = Literal["error", "warning", "note"]


class Effect(Enum):
    """What a finding means to someone who only wants the samples."""

    SILENT = "silent"
    NOTES = "notes"
    WARNS = "warns"
    BLOCKS = "blocks"


class Rule(NamedTuple):
    """With `final`, a sound copy would fare no better, so none is advised."""

    code: str
    severity: Severity
    effect: Effect
    clause: str
    summary: str
    final: bool = False

    def mild(self, summary: str) -> "Rule":
        """The same code, for a case that has one sensible reading."""
        return self._replace(effect=Effect.WARNS, summary=summary)


class FindingJson(TypedDict):
    code: str
    severity: Severity
    offset: int | None
    message: str
    clause: str
    file: str | None


@dataclass(frozen=True, slots=True)
class Finding:
    """One breach of a rule. `file` is set when the offset is not in the file that was named."""

    rule: Rule
    offset: int | None
    message: str
    clause: str
    file: str | None = None

    @property
    def code(self) -> str:
        return self.rule.code

    @property
    def severity(self) -> Severity:
        return self.rule.severity

    def __str__(self) -> str:
        place = [self.file, None if self.offset is None else f"byte {self.offset}"]
        return ": ".join([*filter(None, place), self.message])

    def as_json(self) -> FindingJson:
        return {
            "code": self.code,
            "severity": self.severity,
            "offset": self.offset,
            "message": self.message,
            "clause": self.clause,
            "file": self.file,
        }


class Findings:
    """Collects findings; past a limit per rule it only counts, so memory stays flat."""

    def __init__(self) -> None:
        self.items: list[Finding] = []
        self.counts: Counter[str] = Counter()
        self._cases: Counter[Rule] = Counter()  # one code may have several
        self.total = 0
        self.blocked: Finding | None = None
        self.samples_lost = False  # the file holds samples that the recording does not
        # Where the samples lie in the file's bytes, as `Region`s, for a restore file.
        self.regions: Callable[[], Iterable[Any]] = tuple

    def add(
        self,
        rule: Rule,
        offset: int | None,
        message: str,
        *,
        clause: str | None = None,
        file: str | None = None,
    ) -> None:
        self.total += 1
        self.counts[rule.code] += 1
        self._cases[rule] += 1
        count = self._cases[rule]
        if count > MAX_FINDINGS_PER_RULE:
            return
        if count == MAX_FINDINGS_PER_RULE:
            message += f" (the limit of {count} findings for one rule: no more are listed)"
        finding = Finding(rule, offset, message, clause or rule.clause, file)
        self.items.append(finding)
        if rule.effect is Effect.BLOCKS and self.blocked is None:
            self.blocked = finding

    def add_many(self, rule: Rule, found: Iterable[tuple[int, str]], count: int) -> None:
        """`count` offsets and messages, of which only those that can be listed are made."""
        listed = min(count, MAX_FINDINGS_PER_RULE)
        for offset, message in islice(found, listed):
            self.add(rule, offset, message)
        if count > listed:
            self.total += count - listed
            self.counts[rule.code] += count - listed
            self._cases[rule] += count - listed

    def messages(self) -> list[Message]:
        """One for each rule that matters to a reader."""
        first: dict[Rule, Finding] = {}
        for finding in self.items:
            if finding.rule.effect is not Effect.SILENT:
                first.setdefault(finding.rule, finding)
        return [_as_message(finding, self._cases[rule] - 1) for rule, finding in first.items()]


def _as_message(finding: Finding, others: int) -> Message:
    """A finding may quote its file, so its rule's summary stands in for it where that matters."""
    kind = Kind(
        finding.code,
        "note" if finding.rule.effect is Effect.NOTES else "warning",
        "{finding}{more} [{code}]",
        identifying=("finding",),
        anonymous="{summary}{more} [{code}]",
    )
    more = f" (and {others} more)" if others else ""
    return kind(finding=str(finding), summary=finding.rule.summary, more=more, code=finding.code)


class FaultError(Exception):
    """Damage that ends the walk of a file. Readers turn it into a finding."""

    def __init__(self, rule: Rule, offset: int | None, message: str, file: str | None = None):
        super().__init__(message)
        self.rule, self.offset, self.file = rule, offset, file

    def report(self, findings: Findings) -> None:
        findings.add(self.rule, self.offset, str(self), file=self.file)


def rules_in(module: object) -> list[Rule]:
    """One for each code: a mild case comes after its rule."""
    found: dict[str, Rule] = {}
    for value in vars(module).values():
        if isinstance(value, Rule):
            found.setdefault(value.code, value)
    return list(found.values())


NOT_A_RECORDING = Rule(
    "not-a-recording",
    "error",
    Effect.BLOCKS,
    "mfertool",
    "The file is in none of the formats that mfertool reads",
    final=True,
)
UNREADABLE = Rule("unreadable", "error", Effect.BLOCKS, "mfertool", "The file cannot be read")
PAST_LIMIT = Rule(
    "past-limit",
    "error",
    Effect.BLOCKS,
    "mfertool",
    "The file exceeds one of mfertool's limits",
    final=True,
)
