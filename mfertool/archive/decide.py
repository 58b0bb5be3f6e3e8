"""Decide: what to do with a source and its earlier outputs. Nothing here touches a disk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from mfertool.archive.look import Outputs
from mfertool.archive.rows import Original, Row, hashes

# Options under which the outputs hold less, and those that change only how it is held.
_REDUCING = {"channels", "start", "duration", "part", "anonymize", "lossy", "annotators"}
_NEUTRAL = {"to", "gaps", "byte_order", "time", "verify", "salvage", "allow_outside", "parts"}
# What was given of the patient, by field; and the rule by which a pseudonym was made.
_ADDED, _REPLACED, _ID_RULE = "added", "replaced", "id_rule"


class Offer(Enum):
    """What this run has made of the source, against the earlier outputs."""

    NOTHING = auto()  # the source is gone, or has failed
    COVERING = auto()  # from the same bytes, and it holds at least as much
    OTHER = auto()  # from other bytes, or it holds less


class Step(Enum):
    KEEP = auto()  # the earlier outputs stay, and stay listed
    REPORT = auto()  # their damage is an error
    SUPERSEDE = auto()  # they move to superseded/, with their row
    SPARE = auto()  # the same, but only until the new row is on the disk
    SET_ASIDE = auto()  # what is left of them moves to superseded/, listed as it is now
    CLEAR = auto()  # what is left of them goes, since superseded/ has them whole
    PLACE = auto()  # the new outputs and their row take the place


@dataclass(frozen=True)
class Facts:
    """`outdated` says that the source is gone, and that new bytes have taken its stem."""

    outputs: Outputs
    offer: Offer
    outdated: bool = False
    accept_loss: bool = False


def decide(facts: Facts) -> tuple[Step, ...]:
    """No line removes an output, but for one that has a twin in superseded/ by then."""
    match facts.outputs, facts.offer:
        case Outputs.UNREADABLE, _:
            return Step.KEEP, Step.REPORT
        case Outputs.NONE, Offer.NOTHING:
            return ()
        case Outputs.NONE, _:
            return (Step.PLACE,)
        case Outputs.MOVED, Offer.NOTHING:
            return (Step.CLEAR,)
        case Outputs.MOVED, _:
            return Step.CLEAR, Step.PLACE
        case Outputs.INTACT, Offer.NOTHING:
            return (Step.SUPERSEDE,) if facts.outdated else (Step.KEEP,)
        case Outputs.INTACT, Offer.COVERING:
            return Step.SPARE, Step.PLACE
        case Outputs.DAMAGED, Offer.NOTHING:
            return (Step.SET_ASIDE,) if facts.accept_loss else (Step.KEEP, Step.REPORT)
        case Outputs.DAMAGED, Offer.COVERING:
            return Step.SET_ASIDE, Step.PLACE
        case _:  # another source's outputs, intact or not
            return Step.SUPERSEDE, Step.PLACE


def offer_of(new: Row | None, old: Row | None) -> Offer:
    if new is None:
        return Offer.NOTHING
    return Offer.COVERING if old and covers(new, old) else Offer.OTHER


def covers(new: Row, old: Row) -> bool:
    """Whether `new` is made from the same source bytes, and holds at least as much."""
    if old.kind == "link":
        return new.target == old.target
    if not old.source_files or not set(hashes(old.source_files)) <= set(hashes(new.source_files)):
        return False
    before, now = old.options, new.options
    if before.get("annotations") not in (None, now.get("annotations")):
        return False
    # A correction may replace what can be restored, but no given detail goes without a successor.
    if not _details(old, _ADDED, _REPLACED).keys() <= _details(new, _ADDED, _REPLACED).keys():
        return False
    if new.is_exact or old.is_exact:
        return new.is_exact
    if not _details(old, _ADDED).items() <= _details(new, _ADDED).items():
        return False
    differing = {key for key in {*before, *now} - _NEUTRAL if before.get(key) != now.get(key)}
    differing -= {_ADDED, _ID_RULE}
    widened = all(key in _REDUCING and key not in now for key in differing - {"annotations"})
    as_rounded = not old.result.lossless and before.get("to") == now.get("to")
    as_complete = set(new.result.left_out) <= set(old.result.left_out)
    return widened and bool(new.result.lossless or as_rounded) and as_complete


def _details(row: Row, *options: str) -> dict[str, str]:
    given = (row.options.get(name) for name in options)
    return {k: str(v) for each in given if isinstance(each, dict) for k, v in each.items()}


def is_same_source(old: Row, files: Sequence[Original]) -> bool:
    """Whether `old` was made from these files. If it restores them, some may be retired by now."""
    if not files or hashes(files[:1]) != hashes(old.source_files[:1]):
        return False
    if old.is_exact:
        return set(hashes(files)) <= set(hashes(old.source_files))
    return hashes(files) == hashes(old.source_files)


def is_as_asked(old: Row, asked: Mapping[str, object]) -> bool:
    """Whether converting again would give nothing new."""
    verified = {**asked, "verify": True}
    return old.result.status == "converted" and old.options in (asked, verified)
