"""The decision, as the table that docs/architecture.md shows."""

from dataclasses import replace

import pytest

from mfertool import Result
from mfertool.archive.decide import (
    Facts,
    Offer,
    Step,
    covers,
    decide,
    is_as_asked,
    is_same_source,
    offer_of,
)
from mfertool.archive.look import Outputs
from mfertool.archive.rows import Original, Row

# Earlier outputs, this run's offer; the steps as they are, if outdated, and with --accept-loss.
TABLE = """
NONE        NOTHING   -                -                -
NONE        COVERING  PLACE            PLACE            PLACE
NONE        OTHER     PLACE            PLACE            PLACE
INTACT      NOTHING   KEEP             SUPERSEDE        KEEP
INTACT      COVERING  SPARE,PLACE      SPARE,PLACE      SPARE,PLACE
INTACT      OTHER     SUPERSEDE,PLACE  SUPERSEDE,PLACE  SUPERSEDE,PLACE
DAMAGED     NOTHING   KEEP,REPORT      KEEP,REPORT      SET_ASIDE
DAMAGED     COVERING  SET_ASIDE,PLACE  SET_ASIDE,PLACE  SET_ASIDE,PLACE
DAMAGED     OTHER     SUPERSEDE,PLACE  SUPERSEDE,PLACE  SUPERSEDE,PLACE
UNREADABLE  NOTHING   KEEP,REPORT      KEEP,REPORT      KEEP,REPORT
UNREADABLE  COVERING  KEEP,REPORT      KEEP,REPORT      KEEP,REPORT
UNREADABLE  OTHER     KEEP,REPORT      KEEP,REPORT      KEEP,REPORT
MOVED       NOTHING   CLEAR            CLEAR            CLEAR
MOVED       COVERING  CLEAR,PLACE      CLEAR,PLACE      CLEAR,PLACE
MOVED       OTHER     CLEAR,PLACE      CLEAR,PLACE      CLEAR,PLACE
"""
CASES = {(Outputs[a], Offer[b]): rest for a, b, *rest in map(str.split, TABLE.split("\n")[1:-1])}


@pytest.mark.parametrize("offer", Offer)
@pytest.mark.parametrize("outputs", Outputs)
def test_the_table(outputs, offer):
    circumstances = ({}, {"outdated": True}, {"accept_loss": True})
    found = [decide(Facts(outputs, offer, **each)) for each in circumstances]
    assert found == [
        tuple(Step[name] for name in cell.split(",") if name != "-")
        for cell in CASES[outputs, offer]
    ]


def files(hashes):
    return tuple(Original(name, 1, name) for name in hashes)


def row(hashes="a", outputs=("x.hea",), *, lossless=True, left_out=(), stored=False, **options):
    status = "skipped" if stored else "converted"
    result = Result("s", status, list(outputs), lossless, left_out=list(left_out), stored=stored)
    return Row(result=result, source_path="s", source_files=files(hashes), options=options)


def exact(hashes="a", **options):
    return row(hashes, ("x.hea", "x.restore"), **options)


def a_link(target):
    return replace(row("", (), stored=True), kind="link", target=target)


@pytest.mark.parametrize(
    ("new", "old", "expected"),
    [
        (row(), row(), True),
        (row("b"), row(), False),
        (row("ab"), row("a"), True),
        (row("a"), row("ab"), False),
        (row(), row(""), False),
        (exact(), row(channels=[1]), True),
        (exact(), row(stored=True), True),
        (row(stored=True), exact(), True),
        (row(), exact(), False),
        (row(), row(stored=True), False),
        (exact(), exact(annotations=["t.csv"]), False),
        (exact(annotations=["u.csv"]), exact(annotations=["t.csv"]), False),
        (exact(annotations=["t.csv"]), exact(annotations=["t.csv"]), True),
        (row(annotations=["t.csv"]), row(), True),
        (row(to="wfdb-flac", verify=True, gaps="keep"), row(to="wfdb"), True),
        (row(), row(duration=1), True),
        (row(duration=1), row(), False),
        (row(duration=2), row(duration=1), False),
        (row(duration=1), row(duration=1), True),
        (row(), row(derive=True), False),
        (row(lossless=False), row(), False),
        (row(lossless=False, to="edf"), row(lossless=False, to="edf"), True),
        (row(lossless=False, to="wfdb-80"), row(lossless=False, to="wfdb"), False),
        (row(to="wfdb-24"), row(lossless=False, to="wfdb"), True),
        (row(left_out=["x"]), row(), False),
        (row(left_out=["x"]), row(left_out=["x"]), True),
        (row(), row(left_out=["x"]), True),
        (exact(), row(derive=True), True),
        (exact(), exact(added={"id": "1"}), False),
        (exact(replaced={"id": "2"}), exact(added={"id": "1"}), True),
        (row(added={"id": "2"}), row(added={"id": "1"}), False),
        (row(added={"id": "1", "sex": "F"}, id_rule=2), row(added={"id": "1"}), True),
        (a_link("x"), a_link("x"), True),
        (a_link("y"), a_link("x"), False),
        (exact(), a_link("x"), False),
    ],
)
def test_what_holds_at_least_as_much(new, old, expected):
    assert covers(new, old) is expected
    assert offer_of(new, old) is (Offer.COVERING if expected else Offer.OTHER)


def test_an_offer_without_one_side():
    assert (offer_of(None, row()), offer_of(row(), None)) == (Offer.NOTHING, Offer.OTHER)


@pytest.mark.parametrize(
    ("old", "now", "expected"),
    [
        (row("ab"), "ab", True),
        (row("ab"), "a", False),
        (row("ab"), "ac", False),
        (exact("abc"), "ac", True),
        (exact("abc"), "abc", True),
        (exact("abc"), "b", False),
        (exact("ab"), "abc", False),
        (exact("a"), "", False),
        (row(""), "", False),
    ],
)
def test_what_is_the_same_source(old, now, expected):
    assert is_same_source(old, files(now)) is expected


def test_what_is_as_asked():
    verified, plain = {"to": "edf", "verify": True}, {"to": "edf"}
    assert is_as_asked(row(**verified), verified) and is_as_asked(row(**plain), plain)
    assert is_as_asked(row(**verified), plain)
    assert not is_as_asked(row(**plain), verified)
    assert not is_as_asked(row(**plain), {"to": "bdf"})
    assert not is_as_asked(row(stored=True, **plain), plain)
