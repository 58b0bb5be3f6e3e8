"""Derive the limb leads from any two of I, II and III (ISO 22077-2, 5.4)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfertool.base.errors import DataError, UsageError
from mfertool.base.messages import Message
from mfertool.base.numbers import HALF, ONE, ZERO, common_measure, short_text
from mfertool.base.text import listed
from mfertool.codec.timeline import tidy
from mfertool.model.channel import DERIVED_PREFIX, WIDE_MISSING, Channel
from mfertool.model.leads import LEAD_CODES, LIMB_LEADS, TWELVE_LEADS, ecg_lead
from mfertool.model.recording import Recording, Segment, packed_block
from mfertool.model.samples import Array, Mapped
from mfertool.model.units import base_unit
from mfertool.transforms import messages

_SOURCE_CODES = tuple(LEAD_CODES[lead] for lead in LIMB_LEADS[:3])
# The weights of the two sources in each lead (Tables 13 to 15).
FORMULAS: dict[tuple[str, str], dict[str, tuple[Fraction, Fraction]]] = {
    ("I", "II"): {
        "III": (-ONE, ONE),
        "aVR": (-HALF, -HALF),
        "aVL": (ONE, -HALF),
        "aVF": (-HALF, ONE),
    },
    ("I", "III"): {
        "II": (ONE, ONE),
        "aVR": (-ONE, -HALF),
        "aVL": (HALF, -HALF),
        "aVF": (HALF, ONE),
    },
    ("II", "III"): {
        "I": (ONE, -ONE),
        "aVR": (-ONE, HALF),
        "aVL": (HALF, -ONE),
        "aVF": (HALF, HALF),
    },
}


class Derivation(NamedTuple):
    recording: Recording
    messages: list[Message]
    exact: bool


def _named(channel: Channel, sources: Mapping[str, str]) -> Channel:
    """Give the lead codes that the user named, and turn -aVR back into aVR."""
    if lead := sources.get(channel.label):
        return replace(channel, label=lead, lead=LEAD_CODES[lead], description=channel.label)
    if channel.lead == 65 or channel.label.lower().removeprefix("ecg ") == "-avr":
        return replace(channel, label="aVR", lead=LEAD_CODES["aVR"], step=-channel.step)
    if channel.name in sources.values():  # the user's choice takes this lead's place
        return replace(channel, label=f"{channel.label} (recorded)", lead=None)
    return channel


def with_named_sources(
    recording: Recording, leads: Mapping[str, str], *, strict: bool
) -> Recording:
    sources = {}
    for lead, label in leads.items():
        if (code := ecg_lead(lead)) not in _SOURCE_CODES:
            raise UsageError(f"--lead names {lead!r}; it takes I, II or III, as in II=MLII.")
        if strict or any(track.label == label for track in recording.channels):
            sources[recording.channel(label).label] = LIMB_LEADS[_SOURCE_CODES.index(code)]
    segments = tuple(
        Segment(start, tuple(_named(channel, sources) for channel in channels))
        for start, channels in recording.blocks
    )
    renamed = {recording.channel(label).name: lead for label, lead in sources.items()}
    annotations = recording.annotation_table.mapped(
        lambda a: replace(a, channel=renamed[a.channel]) if a.channel in renamed else a
    )
    return _with_limb_leads_together(recording.changed(segments=segments, annotations=annotations))


def _with_limb_leads_together(recording: Recording) -> Recording:
    """Leads that overlap in time but come in frames of their own are put into one segment."""
    if any(map(source_pair, recording.blocks)):
        return recording
    limbs = [t for t in recording.channels if t.name in LIMB_LEADS[:3] and t.uniform]
    rest = [track.piecewise() for track in recording.channels if track not in limbs]
    limbs = [track.piecewise() for track in limbs]
    on_grid = all((start * t.rate).denominator == 1 for t in limbs for start, _ in t.blocks)
    spans = sorted(span for track in limbs for span in track.spans())
    overlap = any(b[0] < a[1] for a, b in pairwise(spans))
    if not (overlap and on_grid and len({track.rate for track in limbs}) == 1):
        return recording
    others = [Segment(start, (piece,)) for track in rest for start, piece in track.blocks]
    together = Segment(ZERO, tuple(track.whole(track.length) for track in limbs))
    return recording.changed(segments=tidy([together, *others]))


def source_pair(segment: Segment) -> tuple[Channel, Channel] | None:
    """The best two sources in a segment; a recorded lead goes before a derived one."""
    found: dict[str, Channel] = {}
    for channel in segment.channels:
        if channel.lead in _SOURCE_CODES and base_unit(channel.unit) == "V":
            found.setdefault(channel.name, channel)
    pairs = [(found[a], found[b]) for a, b in FORMULAS if a in found and b in found]
    usable = [(a, b.in_unit(a.unit)) for a, b in pairs if a.rate == b.rate]
    return min(usable, key=lambda pair: pair[0].derived + pair[1].derived, default=None)


def why_underivable(recording: Recording) -> DataError:
    limbs = [track for track in recording.channels if track.name in LIMB_LEADS[:3]]
    found = f"The leads found are: {listed((t.label for t in recording.channels), 30) or 'none'}."
    if len({track.name for track in limbs}) < 2:
        problem = "two of the leads I, II and III are needed"
        found += " If one has another label, name it with --lead II=LABEL."
    elif any(base_unit(track.unit) != "V" for track in limbs):
        problem = f"{listed(t.name for t in limbs)} are not all in volts"
    elif len({track.rate for track in limbs}) > 1:
        rates = listed(f"{track.name} at {short_text(track.rate)} Hz" for track in limbs)
        problem = f"the limb leads have unequal rates ({rates})"
    else:
        problem = f"{listed(t.name for t in limbs)} were not recorded at the same time"
    return DataError(f"cannot derive leads: {problem}. {found}", "cannot derive leads")


def _combine(
    a: Channel, b: Channel, weights: tuple[int, int, int], divisor: int, x: Array, y: Array
) -> Array:
    """(weights[0] * x + weights[1] * y + weights[2]) / divisor, rounded half to even."""
    total = x.astype(np.int64) * weights[0] + y.astype(np.int64) * weights[1] + weights[2]
    if divisor > 1:
        total, rest = np.divmod(total, divisor)
        total += (2 * rest > divisor) | ((2 * rest == divisor) & (total % 2 == 1))
    for channel, stored in ((a, x), (b, y)):
        if (mask := channel.missing_mask(stored)) is not None:
            total[mask] = WIDE_MISSING
    return total


def _combine_floats(
    a: Channel, b: Channel, weights: Sequence[Fraction], x: Array, y: Array
) -> Array:
    with np.errstate(all="ignore"):
        first, second = a.rescaled(x, a.step), b.rescaled(y, a.step)
        total: Array = first * float(weights[0]) + second * float(weights[1])
    return total


def derive_channel(lead: str, a: Channel, b: Channel, *, rounded: bool) -> Channel:
    """One lead from its two sources: on the step that holds it exactly, or rounded to theirs."""
    weights = FORMULAS[a.name, b.name][lead]
    first, second = weights[0] * a.step, weights[1] * b.step
    constant = -(first * a.baseline + second * b.baseline)
    step = common_measure((first, second, constant) if rounded else (first, second))
    if rounded:
        step = common_measure((step, wanted := min(abs(a.step), abs(b.step))))
    integers = (int(first / step), int(second / step), int(constant / step) if rounded else 0)
    template = replace(
        a,
        label=lead,
        lead=LEAD_CODES[lead],
        transducer=f"{DERIVED_PREFIX}{a.name} and {b.name}",
        description="",
        filters=tuple(dict.fromkeys(a.filters + b.filters)),
        calibrated=a.calibrated and b.calibrated,
        limits=None,
        adc=None,  # no converter measured it, and its values may span more
    )
    reach = 2 ** min(8 * max(a.samples.dtype.itemsize, b.samples.dtype.itemsize), 34)
    overflows = (abs(integers[0]) + abs(integers[1])) * reach + abs(integers[2]) >= 2**62
    if a.floating or b.floating or overflows:
        samples = Mapped(partial(_combine_floats, a, b, weights), np.float64, a.samples, b.samples)
        return replace(template, samples=samples, baseline=ZERO, missing=None)
    divisor = int(wanted / step) if rounded else 1
    lacks = a.missing is not None or b.missing is not None
    return replace(
        template,
        samples=Mapped(partial(_combine, a, b, integers, divisor), np.int64, a.samples, b.samples),
        step=step * divisor,
        baseline=ZERO if rounded else -constant / step,
        missing=WIDE_MISSING if lacks else None,
        rounded_step=None if rounded else min(abs(a.step), abs(b.step)),
    )


def lead_rank(name: str) -> int:
    return TWELVE_LEADS.index(name) if name in TWELVE_LEADS else len(TWELVE_LEADS)


def _derive_part(recording: Recording, *, rounded: bool, overwrite: bool) -> Derivation:
    packed = [packed_block(block) for block in recording.blocks]
    pairs = [source_pair(block) for block, _ in packed]
    if not any(pairs):
        raise why_underivable(recording)
    # A lead that was recorded in a group of its own stays that recording, unmixed.
    unpaired = (block for block, pair in zip(recording.blocks, pairs, strict=True) if not pair)
    apart = {channel.name for block in unpaired for channel in block.channels}
    made: dict[str, Channel] = {}
    kept, said, blocks = [], [], []
    for block, (_, runs), pair in zip(recording.blocks, packed, pairs, strict=True):
        channels = list(block.channels)
        for lead in FORMULAS[pair[0].name, pair[1].name] if pair else ():
            if not overwrite and (lead in apart or any(c.name == lead for c in channels)):
                kept.append(lead)
            elif pair:
                made[lead] = derive_channel(lead, *pair, rounded=rounded)
                channels = [channel for channel in channels if channel.name != lead]
                channels.append(made[lead].spread(runs) if runs else made[lead])
        if pair and (skew := max(channel.skew_ns for channel in pair)):
            said.append(messages.LEADS_SKEWED(first=pair[0].name, second=pair[1].name, skew=skew))
        channels.sort(key=lambda channel: lead_rank(channel.name))
        blocks.append(Segment(block.start, tuple(channels)))
    if overwrite:  # the groups that held only replaced leads go
        for index, pair in enumerate(pairs):
            left = (
                channel
                for channel in blocks[index].channels
                if pair or channel.name not in made or channel.lead in _SOURCE_CODES
            )
            blocks[index] = blocks[index]._replace(channels=tuple(left))
    names = [track.name for track in recording.channels]
    order = sorted([*names, *(lead for lead in made if lead not in names)], key=lead_rank)
    if made:
        origins = listed(channel.transducer for channel in made.values())
        said.append(messages.LEADS_DERIVED(leads=listed(made), origins=origins))
    if kept:
        said.append(messages.LEADS_KEPT(leads=listed(kept)))
    if inexact := rounded and any(not channel.floating for channel in made.values()):
        said.append(messages.LEADS_ROUNDED())
    if any(channel.floating for channel in made.values()):
        said.append(messages.LEADS_AS_FLOATS())
    result = recording.changed(
        segments=tuple(block for block in blocks if block.channels), order=tuple(order)
    )
    return Derivation(result, list(dict.fromkeys(said)), not inexact)


def derive_with_notes(
    recording: Recording, *, rounded: bool, overwrite: bool, leads: Mapping[str, str]
) -> Derivation:
    main = _derive_part(
        with_named_sources(recording, leads, strict=True), rounded=rounded, overwrite=overwrite
    )
    parts = []
    for number, part in enumerate(recording.parts, 2):
        try:
            prepared = with_named_sources(part, leads, strict=False)
            parts.append(_derive_part(prepared, rounded=rounded, overwrite=overwrite).recording)
        except DataError as error:
            parts.append(part)
            main.messages.append(messages.PART_NOT_DERIVED(number=number, cause=str(error)))
    return main._replace(recording=main.recording.changed(parts=tuple(parts)))


def derive_leads(
    recording: Recording,
    *,
    round: bool = False,
    replace: bool = False,
    leads: Mapping[str, str] | None = None,
) -> Recording:
    """Add the absent limb leads, exactly. `leads` names sources, as in {"II": "MLII"}."""
    return derive_with_notes(
        recording, rounded=round, overwrite=replace, leads=leads or {}
    ).recording
