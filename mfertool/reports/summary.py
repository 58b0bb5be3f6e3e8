"""A recording as the plain data that `inspect` shows."""

import datetime as dt
from typing import NotRequired, TypedDict

from mfertool.base.numbers import ZERO
from mfertool.codec.timeline import covered_spans
from mfertool.model.annotation import Annotation
from mfertool.model.leads import WAVEFORM_CLASSES
from mfertool.model.recording import Recording
from mfertool.model.track import Track


class PatientSummary(TypedDict):
    id: str | None
    name: str | None
    sex: str | None
    birth_date: str | None
    age: int | None
    age_days: int | None
    remarks: str | None


class ChannelSummary(TypedDict):
    label: str
    rate: float | None
    unit: str | None
    resolution: float
    samples: int
    spacing: float | None
    lead_code: int | None
    description: str | None
    status: bool
    derived: bool
    calibrated: bool
    calibration_changes: bool
    filters: list[str]
    transducer: str | None
    skew_ns: int
    # With --stats.
    minimum: NotRequired[float | None]
    maximum: NotRequired[float | None]
    missing: NotRequired[int]


class AnnotationSummary(TypedDict):
    kind: str
    time: float | None
    duration: float | None
    name: str | None
    text: str
    channel: str | None
    code: int | None
    symbol: str | None
    annotator: str | None


class Gap(TypedDict):
    start: float
    duration: float


class OtherElement(TypedDict):
    tag: str
    length: int


class Summary(TypedDict):
    format: str | None
    start: str | None
    time_of_day: str | None
    duration: float
    device: str | None
    waveform_class: str | None
    patient: PatientSummary
    study_id: str | None
    technician: str | None
    remarks: str | None
    channels: list[ChannelSummary]
    segments: int
    gaps: list[Gap]
    annotations: list[AnnotationSummary]
    other_elements: list[OtherElement]
    parts: list["Summary"]
    # With --stats.
    exact_targets: NotRequired[list[str]]


def summarize(recording: Recording) -> Summary:
    patient, start, kind = recording.patient, recording.start, recording.waveform_class
    spans = covered_spans(recording)
    ends = [ZERO, *(end for _, end in spans)]
    return {
        "format": recording.format,
        "start": start.isoformat() if isinstance(start, dt.datetime) else None,
        "time_of_day": start.isoformat() if isinstance(start, dt.time) else None,
        "duration": float(recording.duration),
        "device": recording.device or None,
        "waveform_class": WAVEFORM_CLASSES.get(kind, f"class {kind}") if kind else None,
        "patient": {
            "id": patient.id or None,
            "name": patient.name or None,
            "sex": patient.sex,
            "birth_date": patient.birth_date.isoformat() if patient.birth_date else None,
            "age": patient.age,
            "age_days": patient.age_days,
            "remarks": patient.remarks or None,
        },
        "study_id": recording.study_id or None,
        "technician": recording.technician or None,
        "remarks": recording.remarks or None,
        "channels": [_channel(track) for track in recording.channels],
        "segments": recording.segment_count,
        "gaps": [
            {"start": float(end), "duration": float(begin - end)}
            for end, (begin, _) in zip(ends, spans, strict=False)
            if begin > end
        ],
        "annotations": [_annotation(annotation) for annotation in recording.annotation_table],
        "other_elements": [
            {"tag": f"{element.tag:02X}h", "length": len(element.value)}
            for element in recording.opaque
        ],
        "parts": [summarize(part) for part in recording.parts],
    }


def _channel(track: Track) -> ChannelSummary:
    first = track.first
    return {
        "label": track.label,
        "rate": None if first.per_metre else float(track.rate),
        "unit": track.unit or None,
        "resolution": float(track.resolution),
        "samples": track.sample_count,
        "spacing": float(1 / track.rate) if first.per_metre else None,
        "lead_code": first.lead,
        "description": first.description or None,
        "status": first.status,
        "derived": first.derived,
        "calibrated": first.calibrated,
        "calibration_changes": not track.uniform,
        "filters": list(dict.fromkeys(text for _, piece in track.blocks for text in piece.filters)),
        "transducer": first.transducer or None,
        "skew_ns": first.skew_ns,
    }


def _annotation(annotation: Annotation) -> AnnotationSummary:
    time, duration = annotation.time, annotation.duration
    return {
        "kind": annotation.kind,
        "time": None if time is None else float(time),
        "duration": None if duration is None else float(duration),
        "name": annotation.title or None,
        "text": annotation.text,
        "channel": annotation.channel,
        "code": annotation.code or None,
        "symbol": annotation.symbol or None,
        "annotator": annotation.annotator or None,
    }
