"""One channel within one segment: its samples, and what they mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import partial
from itertools import accumulate
from operator import attrgetter

import numpy as np

from mfertool.base.errors import UsageError
from mfertool.base.numbers import ONE, ZERO, exact
from mfertool.base.ratios import rows_of
from mfertool.model.leads import ECG_LEADS, lead_code
from mfertool.model.runs import Gapped, Runs
from mfertool.model.samples import NO_SAMPLES, Array, InMemory, Mapped, Samples, Spliced, Window
from mfertool.model.units import unit_factor

DERIVED_PREFIX = "derived from "
WIDE_MISSING = -(2**63)


@dataclass(frozen=True, slots=True)
class Channel:
    """physical value = (stored value - baseline) * step, in `unit`.

    Two channels are equal when all but their samples is. NaN is missing, as is `missing`.
    `status` channels hold bits. `limits` are the digital limits that an EDF source declared,
    and `adc` the converter's bits and zero that a WFDB source did.
    A lead just derived has the `rounded_step` that rounding would give it.
    """

    label: str
    samples: Samples = field(compare=False, repr=False)
    rate: Fraction
    step: Fraction = ONE
    baseline: Fraction = ZERO
    unit: str = ""
    missing: float | None = None
    lead: int | None = None
    status: bool = False
    calibrated: bool = True
    filters: tuple[str, ...] = ()
    transducer: str = ""
    description: str = ""
    skew_ns: int = 0
    per_metre: bool = False
    waveform_class: int | None = None
    limits: tuple[int, int] | None = None
    adc: tuple[int, int] | None = field(default=None, compare=False)
    rounded_step: Fraction | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_array(
        cls,
        label: str,
        values: Array,
        *,
        rate: float | Fraction,
        step: float | Fraction = 1,
        baseline: float | Fraction = 0,
        unit: str = "",
        missing: int | None = None,
    ) -> Channel:
        """A channel of stored samples in memory. A label that names a lead gets its code."""
        kind = values.dtype.kind
        if values.ndim != 1 or not len(values) or kind not in "iuf":
            raise UsageError(f"{label}: samples must be a non-empty, flat array of numbers.")
        if not rate > 0 or not step:
            raise UsageError(f"{label}: the rate must be above 0, and the step must not be 0.")
        if kind == "f" and values.itemsize not in (4, 8):
            values = values.astype(np.float64)
        elif kind != "f" and values.itemsize == 8:
            real = values if missing is None else values[values != missing]
            if len(real) and max(int(real.max()), -int(real.min())) > 2**53:
                raise UsageError(f"{label}: no format holds integers beyond 2**53.")
            values = values.astype(np.int64, copy=False)
        if kind != "f" and missing is not None:
            bounds = np.iinfo(values.dtype)
            missing = missing if bounds.min <= missing <= bounds.max else None
        samples, lead = InMemory(values), lead_code(label, unit)
        return cls(label, samples, exact(rate), exact(step), exact(baseline), unit, missing, lead)

    @property
    def length(self) -> int:
        return self.samples.length

    @property
    def duration(self) -> Fraction:
        return self.length / self.rate

    @property
    def name(self) -> str:
        """What identifies the channel across segments and formats: its lead, else its label."""
        return ECG_LEADS.get(self.lead or 0, self.label)

    @property
    def bare_label(self) -> str:
        """The label without the type that EDF+ puts before a lead."""
        return self.name if self.label == f"ECG {self.name}" else self.label

    @property
    def derived(self) -> bool:
        return self.transducer.startswith(DERIVED_PREFIX)

    @property
    def floating(self) -> bool:
        return self.samples.dtype.kind == "f"

    @property
    def calibration(self) -> tuple[Fraction, Fraction, bool]:
        """Channels that share this can be joined without touching a sample."""
        return self.step, self.baseline, self.floating

    def with_samples(self, samples: Samples) -> Channel:
        """As `replace` does it, but faster: this is done for every piece."""
        label, _, *rest = _field_values(self)
        return Channel(label, samples, *rest)

    def with_stored(self, samples: Samples, missing: float | None) -> Channel:
        label, _, rate, step, baseline, unit, _, *rest = _field_values(self)
        return Channel(label, samples, rate, step, baseline, unit, missing, *rest)

    def template(self) -> Channel:
        """The channel without its samples, to remember what was worked out for it."""
        return self.with_samples(NO_SAMPLES)

    def missing_mask(self, stored: Array) -> Array | None:
        """Which of these stored values are missing; None if none is."""
        mask = np.isnan(stored) if self.floating else None
        if self.missing is not None:
            mask = stored == self.missing if mask is None else mask | (stored == self.missing)
        return mask if mask is not None and mask.any() else None

    def rescaled(self, stored: Array, step: Fraction = ONE, baseline: Fraction = ZERO) -> Array:
        """Stored values as floats on another scale, by default the physical one; NaN if missing."""
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64)
            if self.baseline:
                values -= float(self.baseline)
            if (ratio := self.step / step) != 1:
                # Dividing last gives the correctly rounded 6.1 where one product gives 6.1000001.
                if not self.floating and max(abs(ratio.numerator), ratio.denominator) < 2**53:
                    values *= ratio.numerator
                    values /= ratio.denominator
                else:
                    values *= float(ratio)
            if baseline:
                values += float(baseline)
        if (mask := self.missing_mask(stored)) is not None:
            values[mask] = np.nan
        return values

    def in_unit(self, unit: str) -> Channel:
        """The same channel stated in `unit`, if that measures the same thing."""
        factor = None if unit == self.unit else unit_factor(self.unit, unit)
        if factor is None:
            return self
        label, samples, rate, step, baseline, _, *rest = _field_values(self)
        return Channel(label, samples, rate, step * factor, baseline, unit, *rest)

    @property
    def runs(self) -> Runs | None:
        """The runs that a channel of a block consists of, if it has gaps."""
        return self.samples.runs if isinstance(self.samples, Gapped) else None

    def spread(self, runs: Runs) -> Channel:
        """These samples as `runs`, missing in between."""
        samples = Gapped(self.samples, self.missing, runs, int(self.rate * runs.grain))
        return replace(self, samples=samples, missing=samples.fill)

    def packed(self) -> Channel:
        """Undo `spread`: the runs end to end."""
        if not isinstance(samples := self.samples, Gapped):
            return self
        return replace(self, samples=samples.source, missing=samples.source_missing)

    def pieces(self, start: Fraction) -> Iterator[tuple[Fraction, Channel]]:
        """Each run with its time, given that of the first."""
        if (runs := self.runs) is None:
            yield start, self
            return
        packed, bounds = self.packed(), runs.bounds * int(self.rate * runs.grain)
        for offset, low, high in rows_of(runs.offsets, bounds[:-1], bounds[1:]):
            yield start + offset * runs.grain, packed.window(low, high)

    def window(self, start: int, stop: int) -> Channel:
        if start == 0 and stop == self.length:
            return self
        return self.with_samples(Window(self.samples, start, stop))

    def between(self, start: Fraction, stop: Fraction) -> Channel:
        """A window between two times, in seconds from the first sample, that lie on samples."""
        return self.window(int(start * self.rate), int(stop * self.rate))


_field_values = attrgetter(*(each.name for each in fields(Channel)))


def splice(template: Channel, pieces: Sequence[tuple[int, Channel]], length: int) -> Channel:
    """Lay pieces of one calibration at their sample offsets; the rest of `length` is missing."""
    if len(pieces) == 1 and pieces[0][1].length == length:
        return pieces[0][1]
    dtype, missing = template.samples.dtype, template.missing
    alike = all(p.samples.dtype == dtype and p.missing == missing for _, p in pieces)
    full = sum(piece.length for _, piece in pieces) == length
    if alike and (full or missing is not None or template.floating):
        runs = [(offset, piece.samples) for offset, piece in pieces]
        fill = missing if missing is not None else np.nan if template.floating else 0
    else:
        # Any stored value may be real, so "missing" needs a type with a value to spare.
        dtype = np.dtype(np.float64 if template.floating else np.int64)
        missing, fill = (None, np.nan) if template.floating else (WIDE_MISSING, WIDE_MISSING)
        runs = [(at, Mapped(partial(_widen, p, fill), dtype, p.samples)) for at, p in pieces]
    return replace(template, samples=Spliced(runs, length, dtype, fill), missing=missing)


def end_to_end(pieces: Sequence[Channel]) -> Channel:
    """Pieces of one calibration, one after another with nothing between."""
    *offsets, length = accumulate((piece.length for piece in pieces), initial=0)
    return splice(pieces[0], list(zip(offsets, pieces, strict=True)), length)


def _widen(channel: Channel, fill: float, stored: Array) -> Array:
    with np.errstate(invalid="ignore"):
        values = stored.astype(np.float64 if channel.floating else np.int64)
    if (mask := channel.missing_mask(stored)) is not None:
        values[mask] = fill
    return values
