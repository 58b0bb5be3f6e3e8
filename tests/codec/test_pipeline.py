"""Work in other threads keeps its order, its bounds and its errors."""

import threading

import pytest

from mfertool.codec.pipeline import pipe, spread


def test_outcomes_come_in_order_though_the_first_ends_last():
    second_done, outcomes = threading.Event(), []

    def work(number):
        if number == 0:
            assert second_done.wait(30)
        second_done.set()
        return number * 10

    spread(range(9), work, outcomes.append, threads=2)
    assert outcomes == list(range(0, 90, 10))


def test_few_chunks_are_made_ahead():
    made, ahead = [], []
    chunks = (made.append(number) or number for number in range(100))
    spread(chunks, int, lambda number: ahead.append(len(made) - number), threads=2)
    assert max(ahead) == 5


@pytest.mark.parametrize("failing", ["making", "working", "consuming"])
def test_an_error_comes_out_and_no_thread_stays(failing):
    def stage(name):
        def step(number):
            if (name, number) == (failing, 7):
                raise ValueError(name)
            return number

        return step

    before = set(threading.enumerate())
    with pytest.raises(ValueError, match=failing):
        spread(map(stage("making"), range(99)), stage("working"), stage("consuming"), threads=3)
    assert set(threading.enumerate()) <= before


def test_nothing_is_written_after_a_failed_write():
    written = []
    with pytest.raises(ZeroDivisionError):
        pipe(range(-3, 9), lambda number: written.append(6 // number))
    assert written == [-2, -3, -6]
