"""Anonymize, but keep one pseudonym and one shift of dates for each patient."""

import datetime as dt
import hmac
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from mfertool.model.recording import Recording, later
from mfertool.transforms.anonymize import MAX_AGE, anonymize

_DIGITS = 16
# Always into the past, so that no recording lies in the future.
_MOST_DAYS = 730


class Identity(NamedTuple):
    """Who is who. `shift` is the days that are added to each date.

    The rest is what the recording at hand says, to be held against the patient's others.
    """

    patient_id: str
    pseudonym: str
    shift: int
    sex: str | None = None
    born: dt.date | None = None
    day: dt.date | None = None


class Key:
    """Every value is an HMAC-SHA-256 of a purpose, a zero byte and the text in UTF-8."""

    def __init__(self, secret: bytes) -> None:
        self._secret = secret

    def token(self, purpose: str, text: str = "") -> str:
        message = f"{purpose}\0{text}".encode(errors="surrogatepass")
        return hmac.digest(self._secret, message, "sha256").hex()

    @property
    def mark(self) -> str:
        """Tells one key from another, and gives neither away."""
        return self.token("key")[:16]

    def identity(self, recording: Recording, content: Callable[[], str]) -> Identity:
        """With no ID, or a dummy, a recording is a patient of its own, known by its `content`."""
        patient, start = recording.patient, recording.start
        known = patient.id_parts.key
        whom = f"id {known}" if known else f"content {content()}"
        days = 1 + int(self.token("shift", whom), 16) % _MOST_DAYS
        pseudonym = f"P{self.token('pseudonym', whom)[:_DIGITS].upper()}"
        day = start.date() if isinstance(start, dt.datetime) else None
        return Identity(known, pseudonym, -days, patient.sex, patient.birth_date, day)


def pseudonymize(recording: Recording, identity: Identity) -> Recording:
    """The birth date goes where it would give away an age above the most that is kept."""
    bare, seconds = anonymize(recording.changed(parts=())), Fraction(identity.shift * 86400)
    born, age = recording.patient.birth_date, bare.patient.age
    moved = later(dt.datetime.combine(born, dt.time()), seconds) if born else None
    young = age is not None and age < MAX_AGE
    birth_date = moved.date() if young and isinstance(moved, dt.datetime) else None
    return bare.changed(
        start=later(recording.start, seconds),
        patient=replace(bare.patient, id=identity.pseudonym, birth_date=birth_date),
        parts=tuple(pseudonymize(part, identity) for part in recording.parts),
    )
