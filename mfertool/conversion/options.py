"""What a conversion is asked to do, and what it reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, Literal, TypedDict

from mfertool.base.errors import MfertoolError, RefusedError, UsageError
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

    def __post_init__(self) -> None:
        choices = {
            "gaps": ("auto", "fill", "keep"),
            "byte_order": (None, "big", "little"),
            "time": ("elapsed", "clock"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise UsageError(f"{name} is {getattr(self, name)!r}. Choose from {allowed}.")
        if self.encoding:
            check_encoding(self.encoding)
        if self.reversible and (self.lossy or self.anonymize or self.selects):
            raise UsageError(
                "--reversible keeps everything, so it does not combine with --lossy, --anonymize "
                "or a selection. Drop one of them."
            )

    def check_target(self, target: Target) -> None:
        if self.reversible and not target.format.reversible:
            raise UsageError(
                f"--reversible needs an output that can be read back, and {target.name} is none."
            )

    @property
    def selects(self) -> bool:
        return any(v is not None for v in (self.channels, self.start, self.duration, self.part))

    @property
    def reading(self) -> ReadOptions:
        encoding = check_encoding(self.encoding) if self.encoding else None
        annotators = None if self.annotators is None else tuple(self.annotators)
        return ReadOptions(self.salvage, encoding, annotators, self.allow_outside)

    def as_json(self) -> dict[str, Any]:
        """The options that shape the result and are not at their defaults."""
        usual = Options()
        names = [f.name for f in fields(self) if f.name not in ("force", "dry_run")]
        found = {n: value for n in names if (value := getattr(self, n)) != getattr(usual, n)}
        return {n: list(v) if isinstance(v, tuple) else v for n, v in found.items()}


class OptionKeywords(TypedDict, total=False):
    """`Options` as keywords, for type checkers."""

    to: str | None
    lossy: bool
    gaps: Literal["auto", "fill", "keep"]
    channels: Sequence[str | int] | None
    start: float | Fraction | str | None
    duration: float | Fraction | str | None
    part: int | None
    anonymize: bool
    salvage: bool
    encoding: str | None
    annotators: Sequence[str] | None
    allow_outside: bool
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


@dataclass
class Result:
    """How one source fared. `notes` holds all that there is to say, the `warnings` included."""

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

    @classmethod
    def of_error(cls, source: object, error: MfertoolError) -> "Result":
        status: Status = "refused" if isinstance(error, RefusedError) else "failed"
        return cls(str(source), status, error=str(error), cause=error.cause)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.notes.append(text)

    def as_json(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}
