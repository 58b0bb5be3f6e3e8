"""Build a recording anew from a list of what may stay. Whatever is not on it cannot get out."""

import re
from dataclasses import replace
from functools import partial

from mfertool.model import leads
from mfertool.model.annotation import Annotation
from mfertool.model.channel import DERIVED_PREFIX, Channel
from mfertool.model.events import SYMBOL_MEANINGS, own_meaning
from mfertool.model.filing import Filing
from mfertool.model.filters import read_filters
from mfertool.model.recording import CustomLabel, Patient, Recording, Segment
from mfertool.model.units import is_known_unit

MAX_AGE = 90

_SIGNAL_WORDS = """
    ecg ekg eeg eog erg emg meg mcg ep ppg pleth resp respiration imp temp sao2 spo2 co2 etco2 o2
    abp art bp nibp pap cvp icp pcg hr pr rr pulse flow airflow nasal oral oro thorax thor chest
    abdomen abdo abd effort snore sound light position pos body chin leg left right submental
    horizontal vertical loc roc ref avg lead ml mlii mliii mcl v x y z acc status event marker
    trigger trig ch sig signal channel dc exg aux code pressure
"""
_WORDS = frozenset(_SIGNAL_WORDS.split()) | {
    word.lower()
    for table in (
        leads.ECG_LEADS,
        leads.FORBIDDEN_LEADS,
        leads.MONITOR_LEADS,
        leads.NIHON_KOHDEN_LEADS,
    )
    for name in table.values()
    for word in re.split("[ -]", name)
}
_ELECTRODE = re.compile(r"(fp|af|fc|ft|cp|tp|po|[a-hm-pt])(z|\d{1,3})|[lr]|\d{1,2}")
_NUMBER = re.compile(r"[+-]?\d{1,5}(\.\d{1,6})?")
_DERIVATION = re.compile(DERIVED_PREFIX + "I{1,3} and I{1,3}")
_RHYTHMS = "AB AFIB AFL B BII IVR N NOD P PREX SBR SVTA T VF VFL VT ASYS"
_STANDARD_TEXTS = frozenset(
    [f"({rhythm}" for rhythm in _RHYTHMS.split()]
    + [
        f"Sleep stage {stage}"
        for stage in ("W", "R", "N", "N1", "N2", "N3", "1", "2", "3", "4", "?")
    ]
    + ["Lights off", "Lights on", "Movement time"]
)
_ANNOTATORS = re.compile(r"|ari|ecg|man|qrs[a-z]?|[gswx]qrs[hl]?|wabp|st|apn|pu[01]?|q[12]c")


def anonymize(recording: Recording) -> Recording:
    """Keep the samples and their timing, sex, age up to 90, and coded events. Nothing else."""
    labels: dict[str, str] = {}
    for number, track in enumerate(recording.channels, 1):
        for _, piece in track.blocks:
            labels.setdefault(piece.label, _label(piece, number))
    segments = tuple(
        Segment(start, tuple(_channel(channel, labels[channel.label]) for channel in channels))
        for start, channels in recording.blocks
    )
    names = {t.name: _channel(t.first, labels[t.label]).name for t in recording.channels}
    table = recording.annotation_table
    annotators = {
        name: name if _ANNOTATORS.fullmatch(name) else f"ann{number}"
        for number, name in enumerate(dict.fromkeys(a.annotator for a in table.patterns), 1)
    }
    return Recording(
        segments,
        patient=Patient(sex=recording.patient.sex, age=kept_age(recording)),
        annotations=table.mapped(partial(_annotation, names=names, annotators=annotators)),
        waveform_class=recording.waveform_class,
        custom_labels=tuple(
            CustomLabel(annotators[label.annotator], label.code, label.symbol, label.symbol)
            for label in recording.custom_labels
            if len(label.symbol) == 1 and label.annotator in annotators
        ),
        order=tuple(names[name] for name in recording.order if name in names),
        parts=tuple(map(anonymize, recording.parts)),
        format=recording.format,
        files=recording.files,
        findings=recording.findings,
        filing=Filing(recording.filing.modality, recording.filing.derived),
    )


def kept_age(recording: Recording) -> int | None:
    """Devices state an age of 0 where none was typed in, so the dates are asked too."""
    age, by_dates = recording.patient.age, recording.patient.age_on(recording.start)
    if by_dates is not None and (not age or by_dates >= MAX_AGE):
        age = by_dates
    return None if age is None else min(age, MAX_AGE)


def unknown_channels(recording: Recording) -> list[int]:
    """The numbers, from 1, of those that neither a label nor a lead shows to be a signal."""
    tracks = enumerate(recording.channels, 1)
    return [n for n, track in tracks if not (track.first.lead or _is_signal_name(track.label))]


def _is_signal_name(label: str) -> bool:
    words = [word for word in re.split(r"[ _.:/()-]+", label.lower()) if word]
    numbers = sum(word.isdigit() for word in words)
    return (
        0 < len(words) <= 4
        and numbers <= 1
        and all(
            word in _WORDS or re.sub(r"\d{1,2}$", "", word) in _WORDS or _ELECTRODE.fullmatch(word)
            for word in words
        )
    )


def _label(channel: Channel, number: int) -> str:
    if _is_signal_name(channel.label):
        return channel.label
    return leads.lead_label(channel.lead) if channel.lead else f"ch{number}"


def _channel(channel: Channel, label: str) -> Channel:
    return Channel(
        label,
        channel.samples,
        channel.rate,
        channel.step,
        channel.baseline,
        channel.unit if is_known_unit(channel.unit) else "",
        channel.missing,
        channel.lead,
        status=channel.status,
        calibrated=channel.calibrated,
        filters=read_filters(channel.filters).texts(),
        transducer=channel.transducer if _DERIVATION.fullmatch(channel.transducer) else "",
        skew_ns=channel.skew_ns,
        per_metre=channel.per_metre,
        waveform_class=channel.waveform_class,
        limits=channel.limits,
    )


def _annotation(
    annotation: Annotation, names: dict[str, str], annotators: dict[str, str]
) -> Annotation | None:
    text, symbol = annotation.text, annotation.symbol
    value, _, unit = text.partition("^")
    if annotation.kind == "measurement" and annotation.code and _NUMBER.fullmatch(value):
        text = text if is_known_unit(unit) else f"{value}^" if "^" in text else value
    elif annotation.kind == "drift":
        text = text if re.fullmatch(r"-?\d{1,7}(\.\d+)?", text) else ""
    elif text not in _STANDARD_TEXTS:
        text = ""
    is_standard = len(symbol) == 1 or symbol in SYMBOL_MEANINGS or re.fullmatch(r"\[\d\d\]", symbol)
    if symbol == '"' or not is_standard:
        symbol = ""
    if annotation.kind == "note" or not (text or symbol or annotation.code not in (0, 0xFFFF)):
        return None
    channel, annotator = names.get(annotation.channel or ""), annotators[annotation.annotator]
    meaning = own_meaning(symbol, "") if annotation.meaning else ""
    return replace(
        annotation, text=text, symbol=symbol, channel=channel, annotator=annotator, meaning=meaning
    )
