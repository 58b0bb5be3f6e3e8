"""What the tests of the carts' formats share."""

import itertools

import pytest

import mfertool
from tests.helpers import save

_NUMBERS = itertools.count()


def opened(folder, content, **options):
    return mfertool.open(save(folder, f"file{next(_NUMBERS)}", content), **options)


def refusal(folder, content, code):
    """The message with which opening fails under this rule."""
    with pytest.raises(mfertool.DataError, match=rf"\[{code}\]") as caught:
        opened(folder, content)
    return str(caught.value)


def leads_of(recording):
    return {track.label: track.stored().tolist() for track in recording.channels}


def told(recording):
    return {finding.code for finding in recording.findings.items}


def marks(recording):
    """Those with a time: milliseconds, their duration, and the code or else the text."""
    return [
        (a.time * 1000, a.duration and a.duration * 1000, a.code or a.text)
        for a in recording.annotations
        if a.time is not None
    ]


def untimed(recording):
    return [str(a) for a in recording.annotations if a.time is None]
