"""Scan the annotation signals: when each record starts, and every list that says more."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mfertool.base.findings import Findings
from mfertool.base.numbers import ONE, ZERO, short_text
from mfertool.codec.interleave import Block, Interleaved, chunk_ranges
from mfertool.codec.storage import SourceFile
from mfertool.formats.edf import rules
from mfertool.formats.edf.header import Header
from mfertool.formats.edf.tals import first_tal, seconds_from, take_onsets
from mfertool.model.samples import Array

# EDFlib counts in 100 ns, and writers round to that.
_ROUNDING = 1.5e-7


class Break(NamedTuple):
    """A record that does not follow the one before, and its start from the first record's."""

    record: int
    start: Fraction


class AnnotationBytes:
    """The annotation signals' bytes, with one row for each record."""

    def __init__(self, file: SourceFile, header: Header) -> None:
        self._header = header
        self.blocks = [Block(np.dtype(np.uint8), n * header.variant.width) for n in header.counts]
        self._offsets = list(accumulate((block.size for block in self.blocks), initial=0))
        size = header.records * header.record_size
        numbers = [number for number, count in enumerate(header.counts) if count]
        store = Interleaved(file, header.size, size, [self.blocks[number] for number in numbers])
        self._strands = dict(zip(numbers, store.channels(), strict=True)) if numbers else {}

    def rows(self, signal: int, records: range) -> Array:
        size = self.blocks[signal].size
        return (
            self._strands[signal].read(records.start * size, records.stop * size).reshape(-1, size)
        )

    def offset(self, signal: int, record: int) -> int:
        return self._header.size + record * self._header.record_size + self._offsets[signal]

    def lists(self, signal: int, records: range, rows: Array) -> list[tuple[int, bytes]]:
        """Each stretch of bytes that are not zero, with its offset in the file."""
        used = np.flatnonzero(rows.any(axis=1))
        padded = np.pad(rows[used], ((0, 0), (1, 0)))
        filled = padded.reshape(-1) != 0
        row, column = np.divmod(np.flatnonzero(filled[1:] & ~filled[:-1]), padded.shape[1])
        offsets = self.offset(signal, records.start) + used[row] * self._header.record_size + column
        return list(zip(offsets.tolist(), re.findall(rb"[^\0]+", padded.tobytes()), strict=True))


class Timekeeping:
    """`origin` is the first record's onset. `records` stops short at one that cannot be timed.

    They and `breaks` are known once `lists` has been run through.
    """

    def __init__(self, file: SourceFile, header: Header, findings: Findings) -> None:
        self._header, self._findings = header, findings
        self.origin, self.records = ZERO, header.records
        self.breaks = [Break(0, ZERO)]
        self._lateness = 0.0  # of the last record that was timed
        signals = header.annotation_signals
        if header.plus != bool(signals):
            rule = rules.NO_TIMEKEEPING if header.discontinuous else rules.ANNOTATION_SIGNAL
            message = "an annotation signal is expected in EDF+ and BDF+ files, and only there"
            findings.add(rule, header.fields["reserved"].offset, message)
        self._bytes = AnnotationBytes(file, header)

    def lists(self) -> Iterator[tuple[int, bytes]]:
        """The offset and bytes of each list but the bare time-keeping ones, in the file's order."""
        signals = self._header.annotation_signals
        for records in chunk_ranges(self._bytes.blocks, self._header.records) if signals else ():
            if records.start < self.records:
                yield from self._scan(signals, records)

    def _scan(self, signals: list[int], records: range) -> list[tuple[int, bytes]]:
        keeper = self._bytes.rows(signals[0], records)
        onsets = take_onsets(rest := keeper.copy())
        for index in np.flatnonzero(np.isnan(onsets)).tolist():
            if (tal := first_tal(keeper[index])).onset is not None and not tal.texts[0]:
                onsets[index] = float(tal.onset)
        self._time(signals[0], records, keeper, onsets)
        found = self._bytes.lists(signals[0], records, rest)
        for signal in signals[1:]:
            found += self._bytes.lists(signal, records, self._bytes.rows(signal, records))
        return sorted(found) if signals[1:] else found

    def _time(self, signal: int, records: range, rows: Array, onsets: Array) -> None:
        header = self._header

        def exact_onset(index: int, origin: Fraction) -> Fraction:
            return seconds_from(first_tal(rows[index]).onset or "0", origin)

        if len(untimed := np.flatnonzero(np.isnan(onsets))):
            record = records[int(untimed[0])]
            rule = rules.NO_TIMEKEEPING if header.discontinuous else rules.TIMEKEEPING
            message = f"record {record + 1} does not state its start; expected a time-keeping list"
            self._findings.add(rule, self._bytes.offset(signal, record), message)
            if header.discontinuous:
                self.records, onsets = record, onsets[: untimed[0]]
        timed = np.flatnonzero(~np.isnan(onsets))
        if not len(timed):
            return
        if records.start == 0 and timed[0] == 0:
            self.origin = exact_onset(0, ZERO)
        lateness = (
            onsets[timed] - float(self.origin) - (records.start + timed) * float(header.duration)
        )
        tolerance, off = _ROUNDING + 1e-15 * np.abs(onsets[timed]), np.abs(lateness)
        if header.duration and not header.discontinuous:
            # The file says that it is contiguous, so only a shift of a sample counts.
            most = max(
                (n for i, n in enumerate(header.counts) if i not in header.annotation_signals),
                default=1,
            )
            lateness = np.rint(lateness * max(most, 1) / float(header.duration))
            for index in np.flatnonzero((off > tolerance) & (lateness == 0))[:1].tolist():
                record = records[timed[index]]
                message = f"record {record + 1} is stated {off[index]:.3g} s off; expected no gap"
                self._findings.add(rules.RECORD_JITTER, self._bytes.offset(signal, record), message)
            tolerance = np.array(0.5)
        jumps = np.abs(np.diff(lateness, prepend=self._lateness)) > tolerance
        self._lateness = float(lateness[-1])
        for index in timed[jumps].tolist():
            if records[index] < self.records:
                self._add_break(signal, Break(records[index], exact_onset(index, self.origin)))

    def _add_break(self, signal: int, found: Break) -> None:
        last = self.breaks[-1]
        expected = last.start + (found.record - last.record) * self._header.duration
        message = (
            f"record {found.record + 1} starts at {short_text(found.start)} s; "
            f"expected {short_text(expected)} s{' or later' if self._header.discontinuous else ''}"
        )
        offset = self._bytes.offset(signal, found.record)
        if self._header.duration and not self._header.discontinuous:
            if expected - found.start >= min(ONE, self._header.duration):
                message += ". The file says that it is contiguous, so such stamps are ignored"
                self._findings.add(rules.STAMPS_IGNORED, offset, message)
                return
            if found.start == expected:  # as after a stamp that was ignored
                return
        if expected - found.start >= 1:
            self._findings.add(rules.NO_TIMEKEEPING, offset, message)
            self.records = found.record
            return
        if found.start < expected or (self._header.duration and not self._header.discontinuous):
            self._findings.add(rules.TIMEKEEPING, offset, message)
        self.breaks.append(found)
