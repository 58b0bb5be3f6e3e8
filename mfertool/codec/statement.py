"""What `inspect --conformance` shows: the statement of ISO 22077-1, Annex A."""

from typing import TypedDict


class StatedChannel(TypedDict):
    number: int
    lead: str
    condition: str
    remarks: str


class StatedLayout(TypedDict):
    waveform: str
    frames: int
    block: int
    sequences: int | None
    channels: list[StatedChannel]


class Statement(TypedDict):
    manufacturer: str | None
    model: str | None
    model_version: str | None
    preamble: str
    byte_order: str
    version: str
    character_set: str
    sampling_rate: str
    resolution: str
    data_type: str
    null_value: str
    offset: str
    frames: int
    tags: list[str]
    layouts: list[StatedLayout]
