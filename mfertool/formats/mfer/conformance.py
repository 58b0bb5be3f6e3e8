"""Fill in the conformance statement of ISO 22077-1, Annex A, from what a file defines."""

from collections import Counter
from pathlib import Path
from typing import Any

from mfertool.base.findings import Findings
from mfertool.base.numbers import short_text
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer.definitions import Layout
from mfertool.formats.mfer.dump import describe
from mfertool.formats.mfer.parser import Parser
from mfertool.formats.mfer.tags import DATA_TYPES, Tag, tag_name
from mfertool.model.leads import WAVEFORM_CLASSES

# The rows of Table A.1 that a root definition fills, with what holds when there is none.
_ROWS = {
    "preamble": (Tag.PRE, "none"),
    "byte_order": (Tag.BLE, "default (big-endian)"),
    "version": (Tag.VER, "none"),
    "character_set": (Tag.TXC, "default (ASCII)"),
    "sampling_rate": (Tag.IVL, "default (1000 Hz)"),
    "resolution": (Tag.SEN, "default (1 uV)"),
    "data_type": (Tag.DTP, "default (signed 16-bit)"),
    "null_value": (Tag.NUL, "not used"),
    "offset": (Tag.OFF, "not used"),
}
_MOST_LAYOUTS = 20


def conformance_statement(path: Path, encoding: str | None) -> dict[str, Any]:
    parser = Parser(SourceFile(path), Findings(), ReadOptions(encoding=encoding), every_frame=False)
    stated: dict[int, dict[str, None]] = {tag: {} for tag, _ in _ROWS.values()}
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
    return {
        "manufacturer": maker or None,
        "model": model or None,
        "model_version": version or None,
        **{row: ", then ".join(stated[tag]) or usual for row, (tag, usual) in _ROWS.items()},
        "frames": parser.sequencer.frames,
        "tags": [tag_name(tag) for tag in sorted(used)],
        "layouts": [_layout(layouts[key], frames[key]) for key in list(layouts)[:_MOST_LAYOUTS]],
    }


def _layout(layout: Layout, frames: int) -> dict[str, Any]:
    kind = layout.shape.waveform_class
    channels = []
    for number, (spec, channel) in enumerate(
        zip(layout.shape.specs, layout.templates, strict=True)
    ):
        condition = [
            f"{short_text(channel.rate)} {'per metre' if channel.per_metre else 'Hz'}",
            f"{short_text(channel.step)} {channel.unit}".strip() + " per step",
            DATA_TYPES[spec.data_type][1],
            f"block {spec.block_samples}",
        ]
        remarks = [f"null {channel.missing}"] * (channel.missing is not None)
        remarks += [f"offset {short_text(-channel.baseline)}"] * bool(channel.baseline)
        remarks += [f"skew {channel.skew_ns} ns"] * bool(channel.skew_ns)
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
