"""Read an SCP-ECG file into a rhythm and its reference beat."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from mfertool.base.findings import Findings
from mfertool.base.numbers import nearest
from mfertool.codec import cart_marks
from mfertool.codec.cart import Cart, part
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.codec.timeline import tidy
from mfertool.formats.scp import leads, report, rules, sections
from mfertool.formats.scp.header import Header
from mfertool.formats.scp.leads import Beat, Coding, Lead
from mfertool.formats.scp.sections import Section
from mfertool.model.channel import Channel
from mfertool.model.leads import BEAT_CLASS
from mfertool.model.recording import Recording, Segment
from mfertool.model.samples import Array


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    cart = Cart(SourceFile(path), rules.COMMON, options, findings)
    with cart.alone():
        return interpret(cart, sections.read_sections(cart))
    return None


def interpret(cart: Cart, found: dict[int, Section]) -> Recording:
    header = Header(cart, found.get(sections.HEADER))
    waveforms = _Waveforms(cart, found, header.filters())
    rhythm = beat = part(())
    with cart.alone():
        beat = waveforms.reference_beat()
    with cart.alone():
        rhythm = waveforms.rhythm()
    analysis = report.read(cart, found, header, len(waveforms.beats))
    identity = header.identity().changed(annotations=analysis.of_rhythm)
    others = (s for s in found.values() if s.number > sections.STATEMENTS and s.body)
    cart.leave_out(
        [*(f"section {s.number}" for s in others), *analysis.left_out, *header.unasked()]
    )
    beat = beat.changed(annotations=(*beat.annotation_table, *analysis.of_beat))
    return cart.recording("scp", identity, [rhythm, beat])


class _Waveforms:
    def __init__(self, cart: Cart, found: dict[int, Section], filters: tuple[str, ...]) -> None:
        if sections.LEADS not in found or not {sections.REFERENCE, sections.RHYTHM} & set(found):
            if any(number >= 128 or number == 9 for number in found) and not cart.findings.blocked:
                raise cart.refused(0, "a file with its samples only in the maker's own sections")
            raise cart.damaged(0, "section 3, the leads, or section 6, the rhythm, is absent")
        self._cart, self._found, self._filters = cart, found, filters
        self._leads, self._subtracted = leads.lead_table(cart, found[sections.LEADS])
        self._coded = leads.is_huffman_coded(cart, found.get(sections.HUFFMAN))
        rhythm, places = found.get(sections.RHYTHM), found.get(sections.BEATS)
        if rhythm and rhythm.unpack("5xB")[0]:
            what = "a rhythm in bimodal compression, which drops samples between the beats,"
            raise cart.refused(rhythm.offset + 5, what)
        self._milliseconds, self._fiducial, count = places.unpack("HHH") if places else (0, 0, 0)
        self.beats = [Beat(*row) for row in places.rows("HIII", 6, count)] if places else []
        self._reference: dict[int, Array] = {}

    def _channel(self, section: Section, lead: Lead, values: Array, coding: Coding) -> Channel:
        step = Fraction(coding.nanovolts, 1000)
        made = self._cart.lead(section.offset, lead.label, values, coding.rate, step, self._filters)
        return replace(made, description=lead.description) if lead.description else made

    def reference_beat(self) -> Recording:
        cart, section = self._cart, self._found.get(sections.REFERENCE)
        if section is None or not any(section.body[6 : 6 + 2 * len(self._leads)]):
            return part(())
        coding = leads.coding_of(cart, section)
        if not (length := nearest(self._milliseconds * coding.rate / 1000)):
            length = 0 if self._coded else section.unpack("H", 6)[0] // 2
        if not length:  # padding decodes as values, so the data cannot tell it
            cart.unreadable(section.offset, "with no length in section 4, the reference beat")
            cart.findings.samples_lost = True
            return part(())
        short = [lead._replace(length=length) for lead in self._leads]
        channels = []
        for lead, values in leads.decoded(cart, section, short, coding.order, coded=self._coded):
            self._reference[lead.number] = values
            channels.append(self._channel(section, lead, values, coding))
        cart.shown[section.offset] = channels
        point = [cart_marks.beat((self._fiducial - 1) / coding.rate, 0)]
        return part(channels, point if 0 < self._fiducial <= length else (), BEAT_CLASS)

    def rhythm(self) -> Recording:
        cart, section = self._cart, self._found.get(sections.RHYTHM)
        if section is None:
            return part(())
        coding = leads.coding_of(cart, section)
        found = leads.decoded(cart, section, self._leads, coding.order, coded=self._coded)
        if self._subtracted:
            beat_step = self._step_of_subtracted(section, coding)
            common = math.gcd(coding.nanovolts, beat_step)  # so that the sum stays whole
            factors = (coding.nanovolts // common, beat_step // common) if common else (1, 1)
            found, coding = self._restored(found, *factors), coding._replace(nanovolts=common)
        segments = [
            Segment(lead.first / coding.rate, (self._channel(section, lead, values, coding),))
            for lead, values in found
        ]
        cart.shown[section.offset] = [segment.channels[0] for segment in segments]
        marks = (
            cart_marks.beat((beat.fiducial - 1) / coding.rate, beat.shape)
            for beat in self.beats
            if beat.fiducial
        )
        return Recording(tidy(segments), annotations=tuple(marks))

    def _step_of_subtracted(self, section: Section, coding: Coding) -> int:
        if not (self._reference and sections.BEATS in self._found):
            message = "the reference beat was subtracted, and section 4 or 5 does not give it"
            raise self._cart.damaged(section.offset, message)
        beat = leads.coding_of(self._cart, self._found[sections.REFERENCE])
        if beat.microseconds != coding.microseconds or bool(beat.nanovolts) != bool(
            coding.nanovolts
        ):
            what = "a rhythm less a reference beat of another rate, or of no step,"
            raise self._cart.refused(section.offset, what)
        return beat.nanovolts

    def _restored(
        self, remainders: Iterator[tuple[Lead, Array]], factor: int, beat_factor: int
    ) -> Iterator[tuple[Lead, Array]]:
        offset, spans = self._found[sections.BEATS].offset, dict[object, tuple[Array, Array]]()
        for lead, values in remainders:
            if (beat := self._reference.get(lead.number)) is None:  # its damage has been told
                continue
            if (span := (lead.first, lead.length)) not in spans:
                spans[span] = leads.subtracted_samples(
                    self._cart, offset, self.beats, self._fiducial, lead, len(beat)
                )
            places, sources = spans[span]
            values = values * factor
            np.add.at(values, places, beat[sources] * beat_factor)
            yield lead, values
