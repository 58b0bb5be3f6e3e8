"""Fill in the conformance statement of ISO 22077-1, Annex A, from what a file defines."""

from collections import Counter
from pathlib import Path

from mfertool.base.findings import Findings
from mfertool.base.numbers import short_text
from mfertool.codec.reading import ReadOptions
from mfertool.codec.statement import StatedChannel, StatedLayout, Statement
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.dump import describe
from mfertool.formats.mfer.parser import Parser
from mfertool.formats.mfer.tags import DATA_TYPES, Tag, tag_name
from mfertool.model.leads import WAVEFORM_CLASSES

# The root definitions that fill a row of Table A.1, with what holds when there is none.
_DEFAULTS = {
    Tag.PRE: "none",
    Tag.BLE: "default (big-endian)",
    Tag.VER: "none",
    Tag.TXC: "default (ASCII)",
    Tag.IVL: "default (1000 Hz)",
    Tag.SEN: "default (1 uV)",
    Tag.DTP: "default (signed 16-bit)",
    Tag.NUL: "not used",
    Tag.OFF: "not used",
}
_MOST_LAYOUTS = 20


def conformance_statement(path: Path, encoding: str | None) -> Statement:
    parser = Parser(SourceFile(path), Findings(), ReadOptions(encoding=encoding), every_frame=False)
    stated: dict[int, dict[str, None]] = {tag: {} for tag in _DEFAULTS}
    used: set[int] = set()
    layouts: dict[object, Layout] = {}
    frames: Counter[object] = Counter()
    for element, value in parser:
        used.add(element.tag)
        if element.tag in stated and not parser.scope.in_channel:
            meaning = describe(parser, element, value)[1]
            if element.tag in (Tag.IVL, Tag.SEN) and value:
                meaning += (
                    f"; unit {value.unit}, exponent {value.exponent}, mantissa {value.mantissa}"
                )
            stated[element.tag][meaning] = None
        elif element.tag == Tag.WAV:
            layout = parser.definitions.layout()
            key = (layout.shape, layout.sequences)
            layouts.setdefault(key, layout)
            frames[key] += parser.sequencer.frames - frames.total()
    maker, model, version, *_ = [*parser.definitions.device.split("^"), "", ""]
    rows = {tag: ", then ".join(stated[tag]) or usual for tag, usual in _DEFAULTS.items()}
    return {
        "manufacturer": maker or None,
        "model": model or None,
        "model_version": version or None,
        "preamble": rows[Tag.PRE],
        "byte_order": rows[Tag.BLE],
        "version": rows[Tag.VER],
        "character_set": rows[Tag.TXC],
        "sampling_rate": rows[Tag.IVL],
        "resolution": rows[Tag.SEN],
        "data_type": rows[Tag.DTP],
        "null_value": rows[Tag.NUL],
        "offset": rows[Tag.OFF],
        "frames": parser.sequencer.frames,
        "tags": [tag_name(tag) for tag in sorted(used)],
        "layouts": [_layout(layouts[key], frames[key]) for key in list(layouts)[:_MOST_LAYOUTS]],
    }


def _layout(layout: Layout, frames: int) -> StatedLayout:
    kind = layout.shape.waveform_class
    channels: list[StatedChannel] = []
    for number, (spec, channel) in enumerate(
        zip(layout.shape.specs, layout.templates, strict=True)
    ):
        condition = [
            f"{short_text(channel.rate)} {'per metre' if channel.per_metre else 'Hz'}",
            f"{short_text(channel.step)} {channel.unit}".strip() + " per step",
            DATA_TYPES[spec.data_type][1],
            f"block {spec.block_samples}",
        ]
        remarks = []
        if channel.missing is not None:
            remarks.append(f"null {channel.missing}")
        if channel.baseline:
            remarks.append(f"offset {short_text(-channel.baseline)}")
        if channel.skew_ns:
            remarks.append(f"skew {channel.skew_ns} ns")
        channels.append(
            {
                "number": number + 1,
                "lead": channel.label,
                "condition": ", ".join(condition),
                "remarks": ", ".join([*remarks, *channel.filters]),
            }
        )
    return {
        "waveform": WAVEFORM_CLASSES.get(kind, f"class {kind}"),
        "frames": frames,
        "block": layout.root_block,
        "sequences": layout.root_sequences,
        "channels": channels,
    }
