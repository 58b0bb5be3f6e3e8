"""What an anonymous copy loses of the filters, since it keeps only their frequencies."""

from mfertool.base.messages import Message
from mfertool.model.filters import read_filters
from mfertool.model.recording import Recording
from mfertool.transforms import messages


def unread_filter_notes(recording: Recording) -> list[Message]:
    tracks = (track for part in (recording, *recording.parts) for track in part.channels)
    texts = dict.fromkeys(text for t in tracks for _, piece in t.blocks for text in piece.filters)
    unread = read_filters(texts).unread
    return [messages.FILTERS_LEFT_OUT(texts=", ".join(map(repr, unread[:12])))] if unread else []
