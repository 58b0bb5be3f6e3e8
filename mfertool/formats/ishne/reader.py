"""Read an ISHNE recording. Its samples stay in the file."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from mfertool.base.findings import Findings
from mfertool.codec.cart import Cart, part, person_name
from mfertool.codec.interleave import Block, Interleaved
from mfertool.codec.reading import ReadOptions, Region, Strand
from mfertool.codec.storage import SourceFile
from mfertool.formats.ishne import beats, rules, sniff
from mfertool.formats.ishne.header import NOT_STATED, OFFSETS, SIZE, Header
from mfertool.model.annotation import Annotation
from mfertool.model.channel import Channel
from mfertool.model.events import ELECTRODE_OFF, NOISE
from mfertool.model.leads import TWELVE_LEADS
from mfertool.model.recording import Patient, Recording

_LEADS = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), 2))
_BIPOLAR, _LEAD_FAULT = 1, -32768
_QUALITY = {
    2: (NOISE, "Intermittent noise"),
    3: (NOISE, "Frequent noise"),
    4: (ELECTRODE_OFF, "Intermittent disconnection"),
    5: (ELECTRODE_OFF, "Frequent disconnection"),
}
_SAMPLE = Block(np.dtype("<i2"), 1)


def read(path: Path, options: ReadOptions, findings: Findings) -> Recording | None:
    cart = Cart(SourceFile(path), rules.COMMON, options, findings)
    with cart.alone():
        return interpret(cart, Header(cart))
    return None


def interpret(cart: Cart, header: Header) -> Recording:
    channels = _channels(cart, header)
    recording = cart.recording(
        "ishne", _identity(cart, header), [part(channels, _conditions(header, channels))]
    )
    left = [name for name in ("owner", "copyright", "spare") if header.text(name)]
    cart.leave_out(["race"] * (header.number("race") > 0) + left)
    wanted = cart.options.annotators
    if (wanted is None or sniff.BEATS_SUFFIX in wanted) and (
        beside := sniff.beats_beside(cart.file.path)
    ):
        found = beats.read_annotations(beside, recording, cart.options, cart.findings)
        return recording.changed(
            annotations=recording.annotation_table + (found or part(())).annotation_table,
            files=(*recording.files, beside),
        )
    return recording


def _channels(cart: Cart, header: Header) -> list[Channel]:
    if not header.raw.startswith(sniff.MARK):
        raise cart.refused(0, f"the version {header.text('mark')}")
    count, rate, start = map(header.number, ("count of leads", "rate", "samples position"))
    for name, sound in (("count of leads", 1 <= count <= 12), ("rate", rate > 0)):
        if not sound:
            raise cart.damaged(OFFSETS[name], f"the {name} is {header.number(name)}")
    if not SIZE <= start <= cart.file.size:
        message = f"the samples are said to begin at byte {start:,} of {cart.file.size:,}"
        raise cart.damaged(OFFSETS["samples position"], message)
    header.check_crc(start)
    size = 2 * count * _length(cart, header.number("count of samples"), count, start)
    strands = Interleaved(cart.file, start, size, [_SAMPLE] * count).channels() if size else []
    channels, codes, steps = [], header.values("lead codes"), header.values("steps")
    for index, (samples, code, nanovolts) in enumerate(zip(strands, codes, steps, strict=False), 1):
        label, step = _LEADS.get(code, f"ch{index}"), Fraction(max(nanovolts, 0), 1000)
        channel = cart.lead(OFFSETS["steps"], label, samples, Fraction(rate), step)
        description = "Bipolar lead" if code == _BIPOLAR else ""
        channels.append(replace(channel, missing=_LEAD_FAULT, description=description))
    cart.shown[start] = channels
    return channels


def _length(cart: Cart, stated: int, leads: int, start: int) -> int:
    """Some files count the samples of each lead, and some those of all."""
    held, rest = divmod(cart.file.size - start, 2 * leads)
    if rest or stated not in (held, held * leads, NOT_STATED):
        found = f"{held:,} for each lead" + f" and {rest} bytes more" * bool(rest)
        message = f"the header states {stated:,} samples, and the file holds {found}"
        cart.findings.add(rules.LENGTH, OFFSETS["count of samples"], message)
        return min(held, stated) if stated > 0 else held
    return held


def _conditions(header: Header, channels: list[Channel]) -> Iterator[Annotation]:
    for channel, quality in zip(channels, header.values("quality"), strict=False):
        if quality in _QUALITY:
            code, text = _QUALITY[quality]
            yield Annotation(text=text, kind="condition", channel=channel.name, code=code)
    if (kind := header.number("pacemaker")) > 0:
        yield Annotation(text=f"Pacemaker, of ISHNE type {kind}", kind="note")


def _identity(cart: Cart, header: Header) -> Recording:
    sex = header.number("sex")
    patient = Patient(
        header.text("patient ID"),
        person_name(header.text("last name"), header.text("first name")),
        "M" if sex == 1 else "F" if sex == 2 else None,
        header.date("birth date"),
    )
    start = cart.start(OFFSETS["start date"], header.date("start date"), header.time())
    return Recording((), start, patient, header.text("recorder"), remarks=header.free_text())


def regions(path: Path, options: ReadOptions) -> Iterator[Region]:
    cart = Cart(SourceFile(path), rules.COMMON, options, Findings())
    with cart.alone():
        _channels(cart, Header(cart))
    for start, channels in cart.shown.items():
        if size := 2 * sum(channel.length for channel in channels):
            yield Region(path, 0, [[start, size, size, 1]], [Strand(_SAMPLE, c) for c in channels])
