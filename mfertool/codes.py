"""Every code that `explain` and `--ignore` know: the formats' rules, and the kinds of message."""

from collections.abc import Collection
from importlib import import_module
from importlib.util import find_spec
from pkgutil import walk_packages
from typing import NamedTuple

from mfertool.base.errors import UsageError
from mfertool.base.findings import Effect, Rule, Severity
from mfertool.base.messages import Kind, kinds_in
from mfertool.base.text import nearest, series
from mfertool.reports.validation import all_rules

_RULE_ADVICE = {
    Effect.SILENT: "Only validate reports it. The other commands read the file as it is.",
    Effect.NOTES: "The file is read, and convert gives a note. Run dump to see what it is about.",
    Effect.WARNS: "The file is read, with a warning. Run validate to see each place.",
    Effect.BLOCKS: "Reading stops. Get a sound copy, or use convert --salvage for the intact part.",
}
_MOST_SUGGESTIONS = 4
_FINAL_ADVICE = "Reading stops. Run validate to see the place and the cause."


class Explanation(NamedTuple):
    """`clause` is None for a message that comes from no rule."""

    code: str
    severity: Severity
    summary: str
    advice: str
    clause: str | None = None


def all_kinds() -> list[Kind]:
    """Those in the `messages` module of each package."""
    root = import_module("mfertool")
    packages = (each.name for each in walk_packages(root.__path__, "mfertool.") if each.ispkg)
    tables = (f"{package}.messages" for package in packages)
    found = (kind for name in tables if find_spec(name) for kind in kinds_in(import_module(name)))
    return sorted(found, key=lambda kind: kind.code)


def _of_rule(rule: Rule) -> Explanation:
    final = rule.final and rule.effect is Effect.BLOCKS
    advice = _FINAL_ADVICE if final else _RULE_ADVICE[rule.effect]
    return Explanation(rule.code, rule.severity, rule.summary, advice, rule.clause)


def explanations() -> dict[str, Explanation]:
    kinds = (Explanation(k.code, k.severity, k.summary, k.advice) for k in all_kinds())
    return {each.code: each for each in (*map(_of_rule, all_rules()), *kinds)}


def check_codes(codes: Collection[str]) -> None:
    known = explanations() if codes else {}
    for code in codes:
        if code not in known:
            near = nearest(code, known)[:_MOST_SUGGESTIONS]
            hint = f" Did you mean {series(near, 'or')}?" if near else ""
            raise UsageError(
                f"{code!r} is no rule or message code.{hint} mfertool explain lists them all."
            )
