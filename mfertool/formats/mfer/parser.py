"""Interpret a file's elements in order. The reader, `validate` and `dump` all go through here."""

import contextlib
import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

from mfertool.base.findings import PAST_LIMIT, Effect, FaultError, Findings, Rule
from mfertool.base.limits import MAX_CHANNELS, MAX_PRIVATE_BYTES
from mfertool.codec import carry
from mfertool.codec.reading import ReadOptions
from mfertool.codec.storage import SourceFile
from mfertool.formats.mfer import checks, rules, values
from mfertool.formats.mfer.annotations import KINDS, read_controls
from mfertool.formats.mfer.charsets import codec_for, decode_text
from mfertool.formats.mfer.definitions import CHANNEL_TAGS, Definitions
from mfertool.formats.mfer.elements import Element, Walk
from mfertool.formats.mfer.pending import Pending
from mfertool.formats.mfer.rules import Unconfirmed
from mfertool.formats.mfer.sequencer import Pointer, Sequencer
from mfertool.formats.mfer.tags import FIRST_PRIVATE_TAG, TAGS, Tag, tag_clause, tag_name
from mfertool.formats.mfer.values import Coded, Timed
from mfertool.model.filters import says_no_filter
from mfertool.model.recording import OpaqueElement, elapsed

OUR_PREAMBLE_END, LEGACY_PREAMBLE_END = "mf2", "mf1"
_WHOLE_FILE = frozenset((Tag.PRE, Tag.MAN, Tag.PNM, Tag.PID, Tag.AGE, Tag.SEX, Tag.TIM))
_OPAQUE = frozenset((Tag.VER, Tag.IPD, Tag.RPT, Tag.SIG, Tag.MSS, Tag.UID, Tag.MAP))
_OWN_CLAUSE = (rules.BAD_DEFINITION, rules.VALUE_LENGTH, rules.VALUE_RANGE, rules.BAD_DATE)
_REPEATING, _MEANING_CHANGES = (Tag.EVT, Tag.VAL), (Tag.BLE, Tag.TXC, Tag.CHN)
_MAX_FILTERS, _MAX_CARRIED = 32, 1 << 16


class _Scope(NamedTuple):
    channel: int | None = None
    in_channel: bool = False
    group: int | None = None
    seen: set[int] | None = None  # the definitions made so far in this group


class Parser:
    """Iterate to get each element with its decoded value; afterwards the fields hold the file.

    Frames that follow a blocking finding are checked but not kept.
    """

    def __init__(
        self, file: SourceFile, findings: Findings, options: ReadOptions, *, every_frame: bool
    ) -> None:
        self.file, self.findings = file, findings
        self.definitions = Definitions()
        self.sequencer = Sequencer(file, self.definitions, findings, salvage=options.salvage)
        self.header: dict[int, Any] = {}
        self.start: dt.datetime | None = None
        self.opaque: dict[OpaqueElement, int | None] = {}  # with the number of its channel
        self.late_filters: list[str] = []
        self.scope = _Scope()
        self._encoding, self._every_frame = options.encoding, every_frame
        self._scopes = [self.scope]
        self._groups = self._opaque_bytes = self._offset = self._news = 0
        self._single_tags: set[int] = set()
        self._has_events = False
        self._clock: dt.datetime | None = None

    def __iter__(self) -> Iterator[tuple[Element, Any]]:
        pending = self.sequencer.pending
        walk = Walk(self.file, self.findings, None if self._every_frame else pending.skim)
        outer = 0, 0  # where the element at the top level begins and ends
        try:
            for element in walk:
                if element.offset == 0 and element.tag != Tag.PRE:
                    self._report(rules.NO_PREAMBLE, element, "stands first; expected MWF_PRE")
                del self._scopes[element.depth + 1 :]
                self.scope = self._scopes[-1]
                if element.tag == Tag.WAV:
                    self._frame(element, walk)
                    yield element, None
                    continue
                if not element.depth:
                    outer = element.offset, element.start + (element.length or 0)
                before = len(pending), self.findings.total
                yield element, self._interpret(element)
                if (len(pending) - 1, self.findings.total) == before and element.tag in _REPEATING:
                    self._remember(element, walk, *outer)
                elif element.tag in _MEANING_CHANGES:
                    pending.forget()
        except FaultError as fault:
            fault.report(self.findings)
        self.sequencer.resolve_annotations(at_end=True)

    @property
    def events_alone(self) -> bool:
        """Whether the file is meant to have no frame, and is not merely cut off before one."""
        defined = self.definitions.channel_count or self.definitions.root.keys() & {
            Tag.BLK,
            Tag.SEQ,
        }
        return self._has_events and not (defined or self.sequencer.frames)

    def _remember(self, element: Element, walk: Walk, start: int, end: int) -> None:
        alone = (element.offset - start, element.start + len(element.value)) == (
            3 * element.depth,
            end,
        )
        whole = carry.MARK + "+" not in self.sequencer.pending.kinds[-1].value.text
        if alone and whole and self.scope.group is None and element.depth < 2 and end - start < 128:
            order = self.definitions.order(self.scope.channel)
            self.sequencer.pending.remember_last(walk.bytes_at(start, end - start), order)

    def _report(self, rule: Rule, element: Element, message: str) -> None:
        self.findings.add(rule, element.offset, f"{tag_name(element.tag)} {message}")

    def _frame(self, element: Element, walk: Walk) -> None:
        if self.scope.in_channel:
            self._report(
                rules.MISPLACED, element, "is in a channel definition; expected it outside"
            )
        self.sequencer.add_frame(element, keep=self.findings.blocked is None)
        self.late_filters.clear()
        quiet = self._news == self.findings.total and not (self._every_frame or element.depth)
        position = self.sequencer.finish_frame(element, quiet)
        self._news = self.findings.total
        if quiet:
            walk.position = position

    def _interpret(self, element: Element) -> Any:
        tag = element.tag
        if tag not in TAGS:
            private = tag >= FIRST_PRIVATE_TAG
            message = (
                f"is {'private' if private else 'not one of the 40 expected tags'}; it is kept"
            )
            self._report(rules.PRIVATE_TAG if private else rules.UNKNOWN_TAG, element, message)
            self._keep(element, element.value)
            return None
        if tag == Tag.ATT:
            self._enter_channel(element)
        elif tag == Tag.SET:
            self._groups += 1
            self._scopes.append(self.scope._replace(group=self._groups, seen=set()))
        if TAGS[tag].shape == "structure":
            return None
        self._offset = element.offset
        order = self.definitions.order(self.scope.channel)
        value = values.decode(tag, element.value, order, self._text)
        usable = True
        for rule, message in checks.problems_of(
            tag, element.value, value, first=not element.offset
        ):
            clause = tag_clause(tag) if rule in _OWN_CLAUSE else None
            self.findings.add(rule, element.offset, message, clause=clause)
            usable = usable and rule.effect is not Effect.BLOCKS
        if usable:
            self._apply(element, value)
        return value

    def _text(self, raw: bytes) -> str:
        if not raw:
            return ""
        name = self.definitions.value(Tag.TXC, self.scope.channel)
        codec = (name and codec_for(name)) or "ascii"
        order = self.definitions.order(self.scope.channel)
        text, guess = decode_text(raw, codec, self._encoding, little_endian=order == "little")
        if guess:
            expected = self._encoding or name or "ASCII"
            message = f"text was read as {guess}; expected {expected}. --encoding names another set"
            self.findings.add(rules.TEXT_ENCODING, self._offset, message)
        return text

    def _enter_channel(self, element: Element) -> None:
        count, channel = self.definitions.channel_count, None
        if self.scope.in_channel:
            self._report(
                rules.MISPLACED, element, "is in a channel definition; expected it outside"
            )
        elif count is None:
            self._report(rules.UNDEFINED_CHANNEL, element, "is ignored; expected MWF_CHN before it")
        elif element.channel >= count:
            message = f"for channel {element.channel} is ignored; expected 0 to {count - 1}"
            self._report(rules.UNDEFINED_CHANNEL, element, message)
        else:
            channel = element.channel
            if element.length == 0:
                self.definitions.reset_channel(channel)
                self.sequencer.pending.forget()
        self._scopes.append(_Scope(channel, True, self.scope.group))

    def _apply(self, element: Element, value: Any) -> None:
        tag, scope = element.tag, self.scope
        if tag in KINDS:
            self._annotation(element, value)
        elif tag in _OPAQUE:
            self._keep_known(element, value)
        elif tag in _WHOLE_FILE:
            if scope.in_channel:
                self._report(
                    rules.ROOT_ONLY, element, "is in a channel definition; expected outside"
                )
            self._header(element, value)
        elif scope.in_channel and tag in (Tag.CHN, Tag.PNT):
            rule = rules.CHANNELS_IN_CHANNEL if tag == Tag.CHN else rules.MISPLACED
            self._report(rule, element, "is in a channel definition; expected it outside")
        elif tag == Tag.PNT:
            order = self.definitions.order(None)
            self.sequencer.pointer = None if value is None else Pointer(value, element, order)
        elif tag == Tag.CHN:
            self.sequencer.before_change()
            if self.definitions.set_channel_count(value):
                message = "resets the channel definitions before it; expected it to come first"
                self._report(rules.UNUSED_DEFINITION, element, message)
        elif scope.in_channel and scope.channel is None:
            return
        elif tag == Tag.FLT:
            self._filter(element, value)
        elif tag in CHANNEL_TAGS:
            self._define(element, value)

    def _define(self, element: Element, value: Any) -> None:
        tag, channel, seen = element.tag, self.scope.channel, self.scope.seen
        if seen is not None:
            if tag in seen:
                self._report(rules.REPEATED, element, "stands twice in one group; expected it once")
            seen.add(tag)
        if tag in (Tag.IVL, Tag.WFM) and value != self.definitions.value(tag, channel):
            self.sequencer.before_change()
        if self.definitions.define(tag, value, channel):
            message = "overrides the channel definitions before it; expected it to come first"
            self._report(rules.UNUSED_DEFINITION, element, message)

    def _filter(self, element: Element, text: str | None) -> None:
        channel = self.scope.channel
        known = self.definitions.own_value(Tag.FLT, channel) or ()
        if not text or says_no_filter(text):
            self.definitions.define(Tag.FLT, None, channel)
        elif len(known) >= _MAX_FILTERS:
            self._annotation(element._replace(tag=Tag.NTE), f"Filter: {text}")
        elif text not in known:
            self.definitions.define(Tag.FLT, (*known, text), channel)
            self.late_filters.append(text)

    def _annotation(self, element: Element, value: Timed | str | None) -> None:
        channel = self.scope.channel
        if isinstance(value, str):
            if not value or (value.startswith(carry.MARK) and self._take_own_note(value)):
                return
            value = Timed(0, text=value)
            if not self.sequencer.ours:
                # The note may stand before the count of channels.
                value, named = read_controls(
                    value.text, self.definitions.channel_count or MAX_CHANNELS
                )
                channel = channel if named is None else named
        if value is not None:
            self._has_events = self._has_events or element.tag in _REPEATING
            pending = Pending(element.tag, value, channel, self.scope.group)
            self.sequencer.pending.add(element.offset, pending)

    def _take_own_note(self, text: str) -> bool:
        """Notes that define a channel, a part or the exact start of a frame are no annotations."""
        if (channel := self.scope.channel) is not None:
            before = self.definitions.own_value(Tag.NTE, channel) or ""
            begins = text.startswith(carry.MARK + '{"channel definition"')
            if not begins and not before.endswith(carry.MARK + "+"):
                return False
            joined = text if begins else f"{before}\n{text}"
            self.definitions.define(Tag.NTE, joined[:_MAX_CARRIED], channel)
            return True
        fields = carry.detach(text)[1] or {}
        if type(number := fields.get("part")) is int:
            self.sequencer.begin_part(number)
            self._news = -1
            return True
        with contextlib.suppress(KeyError, TypeError, ValueError):
            self.sequencer.exact_start = carry.fraction(fields["frame start"])
            self._news = -1
            return True
        return False

    def _header(self, element: Element, value: Any) -> None:
        tag, framed = element.tag, self.sequencer.frames > 0
        if tag in (Tag.PNM, Tag.PID) and framed and self.header.get(tag) not in (None, "", value):
            self._report(rules.PATIENT_CHANGES, element, "changes; expected one patient in a file")
        self.header[tag] = value
        if tag == Tag.MAN:
            self.definitions.set_device(value or "")
        elif tag == Tag.PRE:
            self.definitions.legacy = bool(value and value.endswith(LEGACY_PREAMBLE_END))
            self.sequencer.ours = bool(
                value and value.endswith((OUR_PREAMBLE_END, LEGACY_PREAMBLE_END))
            )
        elif tag == Tag.TIM:
            self._start_time(element, checks.start_time(value) if value else None)

    def _start_time(self, element: Element, moment: dt.datetime | None) -> None:
        if self.start is None or not self.sequencer.frames:
            self.start = self._clock = moment
        elif moment is not None and moment != self._clock:
            self._clock = moment
            self.sequencer.move_origin(elapsed(self.start, moment))
            self._report(Unconfirmed.NEW_START.rule, element, str(Unconfirmed.NEW_START))

    def _keep_known(self, element: Element, value: Any) -> None:
        if value is None:
            return
        if element.tag in (Tag.UID, Tag.SIG):
            if element.tag in self._single_tags:
                self._report(rules.REPEATED, element, "stands a second time; expected it once")
            self._single_tags.add(element.tag)
        # Text is kept as UTF-8, since the file's character set does not go along.
        textual = isinstance(value, str | Coded)
        self._keep(element, values.encode(element.tag, value, "big") if textual else element.value)

    def _keep(self, element: Element, raw: bytes) -> None:
        channel = self.scope.channel
        little = self.definitions.order(channel) == "little"
        kept = OpaqueElement(element.tag, raw, little, None if channel is None else str(channel))
        if kept not in self.opaque:
            self.opaque[kept] = channel
            self._opaque_bytes += len(raw)
            if self._opaque_bytes > MAX_PRIVATE_BYTES:
                message = f"private elements exceed the limit of {MAX_PRIVATE_BYTES:,} bytes"
                raise FaultError(PAST_LIMIT, element.offset, message)
