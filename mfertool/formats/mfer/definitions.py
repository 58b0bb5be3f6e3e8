"""The definitions in force, under the rules of scope, order and reset (ISO 22077-1, 4.3.3)."""

from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

from mfertool.codec.interleave import Block
from mfertool.formats.mfer.channels import DEFAULT_INTERVAL, ChannelSpec, channel_template, rate_of
from mfertool.formats.mfer.rules import Unconfirmed
from mfertool.formats.mfer.tags import Tag
from mfertool.formats.mfer.values import Order
from mfertool.model.channel import Channel

# Definitions that a channel may make for itself, and that a later one replaces.
CHANNEL_TAGS = frozenset(
    (Tag.BLE, Tag.TXC, Tag.BLK, Tag.SEQ, Tag.WFM, Tag.LDN, Tag.DTP, Tag.IVL, Tag.SEN)
) | {Tag.OFF, Tag.NUL, Tag.SKW}


_SCALING = (Tag.SEN, Tag.IVL, Tag.OFF, Tag.NUL, Tag.DTP)


class Shape(NamedTuple):
    """What frames must share to be read as one."""

    waveform_class: int
    specs: tuple[ChannelSpec, ...]
    device: str


class Layout(NamedTuple):
    """The definitions that a frame is read by. A count of None leaves it to the data's length."""

    shape: Shape
    templates: tuple[Channel, ...]
    blocks: tuple[Block, ...]
    sequences: tuple[int | None, ...]
    root_interval: Fraction
    root_block: int
    root_sequences: int | None


class Definitions:
    def __init__(self) -> None:
        self.channel_count: int | None = None
        self.device = ""
        self.root: dict[int, Any] = {}
        self._own: dict[int, dict[int, Any]] = defaultdict(dict)  # by tag, then by channel
        self._unused: dict[int, dict[int, Any]] = defaultdict(dict)  # those no frame has seen
        self._layout: Layout | None = None
        self.legacy = False
        # By tag and channel: definitions on which the texts of the standard differ.
        self.doubts: dict[tuple[int, int], Unconfirmed] = {}

    def value(self, tag: int, channel: int | None) -> Any:
        if channel is not None and channel in self._own[tag]:
            return self._own[tag][channel]
        return None if tag == Tag.LDN and channel else self.root.get(tag)

    def own_value(self, tag: int, channel: int | None) -> Any:
        """What was defined in just this scope."""
        return self.root.get(tag) if channel is None else self._own[tag].get(channel)

    def order(self, channel: int | None) -> Order:
        return "little" if self.value(Tag.BLE, channel) == 1 else "big"

    def interval(self, channel: int | None) -> Fraction:
        return 1 / rate_of(self.value(Tag.IVL, channel) or DEFAULT_INTERVAL)

    def define(self, tag: int, value: Any, channel: int | None) -> bool:
        """Set or, with None, reset a definition. True if that undoes an unused channel one."""
        if channel is not None:
            self._layout = None
            self.doubts.pop((tag, channel), None)
            for earlier in _SCALING if tag == Tag.WFM and value is not None else ():
                if self.value(earlier, channel) != self.root.get(earlier):
                    self.doubts[earlier, channel] = Unconfirmed.LATE_CLASS
            for table in (self._own[tag], self._unused[tag]):
                table.pop(channel, None)
                if value is not None:
                    table[channel] = value
            return False
        # Filters add up, so a root filter leaves a channel's own in place.
        if tag == Tag.FLT and value is not None:
            overridden = []
        else:
            overridden = [0] if tag == Tag.LDN else list(self._own[tag])
        wasted = any(self._unused[tag].get(index, value) != value for index in overridden)
        for index in overridden:
            differed = tag in _SCALING and self._own[tag][index] != value
            self.define(tag, None, index)
            if differed and value is not None and not wasted:
                self.doubts[tag, index] = Unconfirmed.OVERRIDE
        if self.root.get(tag) != value:
            self.root[tag], self._layout = value, None
        return wasted

    def reset_channel(self, channel: int) -> None:
        for tag in list(self._own):
            self.define(tag, None, channel)

    def set_channel_count(self, count: int | None) -> bool:
        """Also resets every channel. True if that undoes definitions which no frame has used."""
        wasted = any(self._unused.values())
        if count != self.channel_count or any(self._own.values()):
            self._layout = None
        self.channel_count = count
        self._own.clear()
        self._unused.clear()
        self.doubts.clear()
        return wasted

    def set_device(self, device: str) -> None:
        if device != self.device:
            self.device, self._layout = device, None

    def layout(self) -> Layout:
        """The layout for a frame that begins now; the same object until a definition changes."""
        if self._layout is None:
            self._unused.clear()
            indices = range(self.channel_count or 1)
            specs = tuple(map(self._spec, indices))
            classes = {spec.waveform_class for spec in specs}
            frame_class = classes.pop() if len(classes) == 1 else 0
            frame_class = frame_class or self._class(None)
            self._layout = Layout(
                Shape(frame_class, specs, self.device),
                tuple(channel_template(specs[n], n, frame_class, self.device) for n in indices),
                tuple(spec.block for spec in specs),
                tuple(self._own[Tag.SEQ].get(n, self.root.get(Tag.SEQ) or None) for n in indices),
                self.interval(None),
                self.root.get(Tag.BLK) or 1,
                self.root.get(Tag.SEQ),
            )
        return self._layout

    def _class(self, channel: int | None) -> int:
        value = self.value(Tag.WFM, channel)
        return int(value.code) if value else 0

    def _spec(self, index: int) -> ChannelSpec:
        filters = (self.root.get(Tag.FLT) or ()) + self._own[Tag.FLT].get(index, ())
        return ChannelSpec(
            self.order(index),
            self.value(Tag.DTP, index) or 0,
            self.value(Tag.BLK, index) or 1,
            self.value(Tag.IVL, index) or DEFAULT_INTERVAL,
            self.value(Tag.SEN, index),
            self.value(Tag.LDN, index),
            self.value(Tag.OFF, index),
            self.value(Tag.NUL, index),
            self.value(Tag.SKW, index) or 0,
            self._class(index),
            tuple(dict.fromkeys(filters)),
            self._own[Tag.NTE].get(index, ""),
            self.legacy,
        )
