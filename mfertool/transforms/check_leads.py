"""Hold recorded limb leads against the ones that the formulas give."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mfertool.base.errors import DataError
from mfertool.base.text import listed
from mfertool.model.channel import DERIVED_PREFIX, Channel
from mfertool.model.recording import Recording, Segment, packed_block
from mfertool.model.track import in_step
from mfertool.model.units import unit_factor
from mfertool.transforms.derive import (
    FORMULAS,
    derive_channel,
    lead_rank,
    source_pair,
    why_underivable,
    with_named_sources,
)


@dataclass
class LeadCheck:
    """The largest difference between a recorded lead and its formula."""

    lead: str
    sources: str
    unit: str
    largest: float = 0.0
    steps: float = 0.0
    time: float | None = None
    samples: int = 0

    def passes(self, steps: float, microvolts: float = 0) -> bool:
        """Whether it is within either tolerance."""
        largest = self.largest * float(unit_factor(self.unit, "uV") or 1)
        return self.steps <= steps or round(largest, 6) <= microvolts


def check_leads(recording: Recording, leads: Mapping[str, str] | None = None) -> list[LeadCheck]:
    """Hold each recorded limb lead against the one derived from two others."""
    recording = with_named_sources(recording, leads or {}, strict=True)
    if not any(map(source_pair, recording.blocks)):
        raise why_underivable(recording)
    results: dict[str, LeadCheck] = {}
    for block, runs in map(packed_block, recording.blocks):
        cases = list(_check_cases(block))
        spans = [[(0, min(recorded.length, derived.length))] for recorded, derived, _ in cases]
        for index, start, stop in in_step([case[0].rate for case in cases], spans):
            recorded, derived, step = cases[index]
            sources = derived.transducer.removeprefix(DERIVED_PREFIX)
            result = results.setdefault(
                derived.name, LeadCheck(derived.name, sources, derived.unit)
            )
            values = [c.rescaled(c.samples.read(start, stop)) for c in (recorded, derived)]
            with np.errstate(invalid="ignore"):
                sizes = np.abs(values[0] - values[1])
            result.samples += int(np.isfinite(sizes).sum())
            at = int(np.nan_to_num(sizes, nan=-1.0).argmax())
            if (steps := round(float(sizes[at]) / step, 6)) > result.steps:
                factor = float(unit_factor(derived.unit, result.unit) or 1)
                result.steps, result.largest = steps, float(f"{sizes[at] * factor:.10g}")
                seconds = (start + at) / recorded.rate
                result.time = float(block.start + (runs.unpacked(seconds) if runs else seconds))
    if not any(result.samples for result in results.values()):
        labels = listed((track.label for track in recording.channels), 30)
        raise DataError(
            "nothing to check: no third limb lead was recorded together with two of I, II and III. "
            f"The leads found are: {labels}.",
            "nothing to check",
        )
    return sorted(results.values(), key=lambda result: lead_rank(result.lead))


def _check_cases(segment: Segment) -> Iterator[tuple[Channel, Channel, float]]:
    """Each recorded lead with its derived twin, and the coarsest step among the three leads."""
    if (pair := source_pair(segment)) is None:
        return
    a, b = pair
    for channel in segment.channels:
        if channel.name in FORMULAS[a.name, b.name] and channel.rate == a.rate:
            recorded = channel.in_unit(a.unit)
            step = max(abs(float(each.step)) for each in (a, b, recorded))
            yield recorded, derive_channel(channel.name, a, b, rounded=False), step
