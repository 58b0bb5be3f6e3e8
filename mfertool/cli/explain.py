"""mfertool explain"""

import click

from mfertool.cli import parameters, terminal
from mfertool.codes import Explanation, check_codes, explanations


@click.command(
    "explain",
    short_help="Say what a rule or message code means.",
    epilog=parameters.examples("explain", "explain salvaged", "explain --json | jq -r .code"),
)
@click.argument("code", required=False)
@parameters.json_option
def command(code: str | None, as_json: bool) -> None:
    """Say what CODE means and what to do about it. Alone, list every code.

    validate prints the codes of rules, and --json gives the code of each message.
    """
    if code is not None:
        check_codes([code])
    chosen = [each for each in explanations().values() if code in (None, each.code)]
    if as_json:
        for each in chosen:
            terminal.json_line(each._asdict())
    elif code is None:
        rows = [(each.code, each.severity, each.summary) for each in chosen]
        terminal.table(("Code", "Severity", "Meaning"), rows)
    else:
        _show(*chosen)


def _show(explanation: Explanation) -> None:
    code, severity, summary, advice, clause = explanation
    terminal.say(terminal.styled(code, "bold"), ": ", terminal.styled(severity, severity))
    terminal.facts([("Meaning", summary), ("What to do", advice), ("Clause", clause)])
