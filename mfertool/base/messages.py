"""What a command has to say besides its result: notes and warnings, each with a stable code.

A package declares its kinds of message in its own `messages.py`, where `mfertool.codes` finds them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

MessageSeverity = Literal["warning", "note"]
Field = str | int | float


class MessageJson(TypedDict):
    code: str
    severity: MessageSeverity
    text: str


class Kind(NamedTuple):
    """A kind of message. Calling it with the fields of its `template` gives a message.

    `summary` and `advice` are what `explain` says. `identifying` names the fields that may identify
    a patient, and `anonymous` is the wording without them. With none, such a message goes unsaid.
    """

    code: str
    severity: MessageSeverity
    template: str
    summary: str = ""
    advice: str = ""
    identifying: tuple[str, ...] = ()
    anonymous: str | None = None

    def __call__(self, **fields: Field) -> "Message":
        return Message(self, fields)

    def worded(self, template: str) -> "Kind":
        """The same code, for a case that takes another sentence."""
        return self._replace(template=template)


@dataclass(frozen=True, eq=False, repr=False)
class Message:
    """A note or a warning. Two are equal if their code, severity and text are."""

    kind: Kind
    fields: Mapping[str, Field]

    @property
    def code(self) -> str:
        return self.kind.code

    @property
    def severity(self) -> MessageSeverity:
        return self.kind.severity

    @property
    def text(self) -> str:
        return self.kind.template.format_map(self.fields)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Message(code={self.code!r}, severity={self.severity!r}, text={self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self.as_json() == other.as_json()

    def __hash__(self) -> int:
        return hash((self.code, self.text))

    def as_json(self) -> MessageJson:
        return {"code": self.code, "severity": self.severity, "text": self.text}

    @classmethod
    def from_json(cls, stored: MessageJson) -> "Message":
        """Its fields are not stored, so all of its text counts as identifying."""
        kind = Kind(stored["code"], stored["severity"], "{text}", identifying=("text",))
        return kind(text=stored["text"])


def anonymized(messages: Iterable[Message]) -> list[Message]:
    """The messages without the fields that may identify a patient."""
    safe = []
    for message in messages:
        kind = message.kind
        if not kind.identifying:
            safe.append(message)
        elif kind.anonymous is not None:
            kept = {name: v for name, v in message.fields.items() if name not in kind.identifying}
            safe.append(Message(kind._replace(template=kind.anonymous, identifying=()), kept))
    return safe


def texts(messages: Iterable[Message]) -> list[str]:
    return [message.text for message in messages]


def kinds_in(module: object) -> list[Kind]:
    """One for each code: another wording comes after its kind."""
    found: dict[str, Kind] = {}
    for value in vars(module).values():
        if isinstance(value, Kind):
            found.setdefault(value.code, value)
    return list(found.values())


UNCODED_WARNING = Kind(
    "uncoded-warning",
    "warning",
    "{text}",
    "A warning from a manifest that was written before messages had codes",
    "Read its text. Converting the source again gives it a code.",
    identifying=("text",),
)
UNCODED_NOTE = UNCODED_WARNING._replace(
    code="uncoded-note",
    severity="note",
    summary="A note from a manifest that was written before messages had codes",
)
