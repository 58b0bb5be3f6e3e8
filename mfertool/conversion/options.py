"""What a conversion is asked to do, and what it reports."""

import contextlib
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, InitVar, dataclass, field, fields, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from mfertool.base.errors import MfertoolError, RefusedError, UsageError
from mfertool.base.limits import MAX_RATE, MIN_RATE, RATE_LIMITS
from mfertool.base.messages import UNCODED_NOTE, UNCODED_WARNING, Message, MessageJson, texts
from mfertool.base.numbers import exact, parse_decimal
from mfertool.base.text import check_encoding
from mfertool.codec.reading import ReadOptions
from mfertool.formats.interface import Target

Status = Literal["converted", "skipped", "refused", "failed"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """The options of `convert` and `derive-leads`, under their names on the command line."""

    to: str | None = None
    lossy: bool = False
    gaps: Literal["auto", "fill", "keep"] = "auto"
    channels: Sequence[str | int] | None = None
    start: float | Fraction | str | None = None
    duration: float | Fraction | str | None = None
    part: int | None = None
    anonymize: bool = False
    salvage: bool = False
    encoding: str | None = None
    annotators: Sequence[str] | None = None
    allow_outside: bool = False
    byte_order: Literal["big", "little"] | None = None
    time: Literal["elapsed", "clock"] = "elapsed"
    verify: bool = False
    reversible: bool = False
    force: bool = False
    dry_run: bool = False
    derive: bool = False
    round: bool = False
    replace: bool = False
    leads: Mapping[str, str] = field(default_factory=dict)
    parts: Literal["split", "keep"] | None = None
    annotations: Sequence[str | os.PathLike[str]] = ()
    rate: float | Fraction | str | None = None
    unit: str | None = None
    pseudonyms: str | os.PathLike[str] | None = None
    map: str | os.PathLike[str] | None = None
    ignore: Collection[str] = ()
    set: Mapping[str, object] = field(default_factory=dict)
    patients: str | os.PathLike[str] | None = None
    side_files: bool = False

    def __post_init__(self) -> None:
        choices = {
            "gaps": ("auto", "fill", "keep"),
            "byte_order": (None, "big", "little"),
            "parts": (None, "split", "keep"),
            "time": ("elapsed", "clock"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise UsageError(f"{name} is {getattr(self, name)!r}. Choose from {allowed}.")
        if self.encoding:
            check_encoding(self.encoding)
        if isinstance(self.annotations, str | os.PathLike):
            object.__setattr__(self, "annotations", (self.annotations,))
        if isinstance(self.ignore, str):
            object.__setattr__(self, "ignore", (self.ignore,))
        if self.rate is not None:
            parse_rate(self.rate)
        if self.set:
            from mfertool.conversion.details import details_of_set

            details_of_set(self.set)
        if self.map and not self.pseudonyms:
            raise UsageError("--map lists pseudonyms. Give --pseudonyms too.")
        if self.reversible and self.reduces:
            raise UsageError(
                "--reversible and --whole keep everything, so they do not combine with --lossy, "
                "--anonymize, --pseudonyms or a selection. Drop one of them."
            )

    @property
    def hides_patient(self) -> bool:
        return self.anonymize or bool(self.pseudonyms)

    @property
    def reduces(self) -> bool:
        return self.lossy or self.hides_patient or self.selects

    def check_target(self, target: Target) -> None:
        if self.reversible and not target.writing.reversible:
            raise UsageError(
                f"--reversible needs an output that can be read back, and {target.name.upper()} "
                "is none."
            )

    @property
    def selects(self) -> bool:
        return any(v is not None for v in (self.channels, self.start, self.duration, self.part))

    @property
    def reading(self) -> ReadOptions:
        encoding = check_encoding(self.encoding) if self.encoding else None
        annotators = None if self.annotators is None else tuple(self.annotators)
        rate = None if self.rate is None else parse_rate(self.rate)
        return ReadOptions(self.salvage, encoding, annotators, self.allow_outside, rate, self.unit)

    def as_json(self) -> dict[str, Any]:
        """Those that shape every source's result alike, and are not at their defaults."""
        changed = (n for n, usual in _USUAL.items() if getattr(self, n) not in usual)
        return {name: _plain(getattr(self, name)) for name in changed}


def _plain(value: object) -> object:
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, Fraction | os.PathLike) else value


def _usual_values(option: Field[Any]) -> tuple[object, ...]:
    """Its default, in each spelling."""
    if option.default is MISSING:
        return ({},)
    return ((), []) if option.default == () else (option.default,)


_USUAL = {
    f.name: _usual_values(f)
    for f in fields(Options)
    if f.name not in ("force", "dry_run", "map", "ignore", "set", "patients", "side_files")
}


def parse_rate(value: float | Fraction | str) -> Fraction:
    """Hertz as a decimal, or as a fraction such as 1000/3."""
    rate = None
    with contextlib.suppress(ValueError, ZeroDivisionError, OverflowError):
        usable = not isinstance(value, str) or all(map(parse_decimal, value.split("/")))
        rate = exact(value) if usable else None
    if rate is None or not MIN_RATE <= rate <= MAX_RATE:
        raise UsageError(f"{value!r} is no rate. Give hertz within {RATE_LIMITS}.")
    return rate


class ReadingKeywords(TypedDict, total=False):
    """Those of `Options` that say how to read a source."""

    encoding: str | None
    annotators: Sequence[str] | None
    allow_outside: bool
    rate: float | Fraction | str | None
    unit: str | None


class SourceKeywords(ReadingKeywords, total=False):
    salvage: bool


class OptionKeywords(SourceKeywords, total=False):
    """`Options` as keywords, for type checkers."""

    to: str | None
    lossy: bool
    gaps: Literal["auto", "fill", "keep"]
    channels: Sequence[str | int] | None
    start: float | Fraction | str | None
    duration: float | Fraction | str | None
    part: int | None
    anonymize: bool
    byte_order: Literal["big", "little"] | None
    time: Literal["elapsed", "clock"]
    verify: bool
    reversible: bool
    force: bool
    dry_run: bool
    derive: bool
    round: bool
    replace: bool
    leads: Mapping[str, str]
    parts: Literal["split", "keep"] | None
    annotations: Sequence[str | os.PathLike[str]]
    pseudonyms: str | os.PathLike[str] | None
    map: str | os.PathLike[str] | None
    ignore: Collection[str]
    set: Mapping[str, object]
    patients: str | os.PathLike[str] | None
    side_files: bool


@dataclass
class Result:
    """How one source fared. `messages` holds all that there is to say; add to it with `say`.

    `notes` is the text of each message, and `warnings` that of each warning.
    `left_out` names in a few words what the target had no room for. `verified_by` says which
    reader saw what. `stored` is set where a --whole run kept the file as it is.
    """

    source: str
    status: Status
    outputs: list[str] = field(default_factory=list)
    lossless: bool | None = None
    verified: bool = False
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    verifier: str | None = None
    cause: str | None = None
    left_out: list[str] = field(default_factory=list)
    verified_by: dict[str, list[str]] = field(default_factory=dict)
    stored: bool = False
    if TYPE_CHECKING:
        messages: list[Message] = field(default_factory=list)
    else:  # an argument and an attribute but no field, so that `asdict` gives plain data
        messages: InitVar[Sequence[Message]] = ()

    def __post_init__(self, messages: Sequence[Message | MessageJson] = ()) -> None:  # noqa: RUF033
        # `Result(**result.as_json())` has always given the result back.
        self.messages = [m if isinstance(m, Message) else Message.from_json(m) for m in messages]
        if self.notes or self.warnings:
            self.messages = self._coded_notes()
        else:
            self.notes = texts(self.messages)
            self.warnings = texts(filter(_is_warning, self.messages))

    def _coded_notes(self) -> list[Message]:
        """A message for each note, though some came as bare text."""
        known = {message.text: message for message in self.messages}
        return [
            known.get(text)
            or (UNCODED_WARNING if text in self.warnings else UNCODED_NOTE)(text=text)
            for text in self.notes
        ]

    @classmethod
    def of_error(cls, source: object, error: MfertoolError) -> "Result":
        status: Status = "refused" if isinstance(error, RefusedError) else "failed"
        return cls(str(source), status, error=str(error), cause=error.cause)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Result":
        """Undo `as_json`. Other keys are passed over, and those of later releases may be absent."""
        known = {name: stored[name] for name in _RESULT_FIELDS if name in stored}
        return cls(**known, messages=stored.get("messages", []))

    def say(self, *messages: Message) -> None:
        self.messages = [*self.messages, *messages]
        self.notes += texts(messages)
        self.warnings += texts(filter(_is_warning, messages))

    def with_messages(self, messages: Iterable[Message]) -> "Result":
        return replace(self, notes=[], warnings=[], messages=list(messages))

    def ignoring(self, codes: Collection[str]) -> "Result":
        """A copy less the messages with these codes. Nothing else in it changes."""
        return self.with_messages(m for m in self._coded_notes() if m.code not in codes)

    def as_json(self) -> dict[str, Any]:
        messages = [message.as_json() for message in self._coded_notes()]
        return {name: getattr(self, name) for name in _RESULT_FIELDS} | {"messages": messages}


_RESULT_FIELDS = [each.name for each in fields(Result)]


def _is_warning(message: Message) -> bool:
    return message.severity == "warning"
