"""HL7's quantities and time stamps."""

import contextlib
import datetime as dt
import re
from collections.abc import Mapping
from fractions import Fraction

from mfertool.base.numbers import ONE
from mfertool.codec.cart import FIRST_YEAR, Cart
from mfertool.codec.cart_xml import number
from mfertool.codec.xml_tree import Element
from mfertool.model.recording import elapsed, later

SECONDS = {"s": ONE, "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6)}
MICROVOLTS = {"nV": Fraction(1, 1000), "uV": ONE, "mV": Fraction(10**3), "V": Fraction(10**6)}
_EPOCH = dt.datetime(2000, 1, 1)
_STAMP = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(\.\d{1,12})?)?)?)?(?:([+-]\d\d)(\d\d)?)?",
    re.ASCII,
)


def quantity(cart: Cart, element: Element, units: Mapping[str, Fraction]) -> Fraction:
    """In the unit that `units` gives the factors to."""
    unit = element.get("unit").replace("µ", "u").replace("μ", "u")
    if (value := number(element.get("value"))) is None:
        raise cart.damaged(element.offset, f"{element.name} is absent, or no number")
    if value and unit not in units:
        raise cart.refused(element.offset, f"{element.name} in the unit {unit[:20]!r}")
    return value and value * units[unit]


def moment(seconds: Fraction | None) -> dt.datetime | None:
    """Undo `Clock.seconds`."""
    found = None if seconds is None else later(_EPOCH, seconds)
    return found if isinstance(found, dt.datetime) else None


class Clock:
    """Reads stamps as seconds, on the local clock of the first one that names a zone."""

    def __init__(self, cart: Cart) -> None:
        self._cart = cart
        self.zone: int | None = None

    def seconds(self, element: Element, *, to_the_second: bool = False) -> Fraction | None:
        """A stamp may stop early, which matters only if it is wanted `to_the_second`."""
        if not (text := element.get("value")):
            return None
        with contextlib.suppress(ValueError):
            if (found := _STAMP.fullmatch(text)) and int(found[1]) >= FIRST_YEAR:
                year, month, day, hour, minute, second = map(int, found.groups("0")[:6])
                whole = elapsed(_EPOCH, dt.datetime(year, month, day, hour, minute, second))
                if to_the_second and not found[6]:
                    message = (
                        "the start stops short of the second, and zeros are taken for the rest"
                    )
                    self._cart.assume(element.offset, message)
                return whole + Fraction(found[7] or 0) - self._ahead(found[8], found[9])
        self._cart.unreadable(element.offset, f"the time stamp of {element.name}")
        return None

    def _ahead(self, hours: str | None, minutes: str | None) -> int:
        if hours is None:
            return 0
        zone = 3600 * int(hours) + 60 * int(hours[0] + (minutes or "0"))
        self.zone = zone if self.zone is None else self.zone
        return zone - self.zone

    def birth_date(self, element: Element) -> dt.date | None:
        text = element.get("value")
        if found := _STAMP.fullmatch(text):
            return self._cart.date(element.offset, element.name, *map(int, found.groups()[:3]))
        if text:
            self._cart.unreadable(element.offset, element.name)
        return None
