"""Overlap the making of chunks with their encoding and writing."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from queue import SimpleQueue
from typing import TypeVar

from mfertool.base.interrupts import uninterrupted
from mfertool.base.progress import Progress

Chunk = TypeVar("Chunk")
_IN_FLIGHT = 3


def pipe(chunks: Iterable[Chunk], consume: Callable[[Chunk], object]) -> None:
    """Pass each chunk to `consume`, in a second thread if there are more than two.

    numpy, FLAC and file writes release the interpreter's lock, so both threads make progress.
    """
    chunks = iter(chunks)
    first = list(islice(chunks, 3))
    if len(first) < 3:
        for chunk in first:
            consume(chunk)
        return
    # Unlike the other queues, these are sound after an interrupt at any point.
    waiting, done = SimpleQueue[Chunk | None](), SimpleQueue[None]()
    errors: list[BaseException] = []

    def drain() -> None:
        while (chunk := waiting.get()) is not None:
            if not errors:
                try:
                    consume(chunk)
                except BaseException as error:
                    errors.append(error)
            done.put(None)

    thread = threading.Thread(target=drain, daemon=True)
    try:
        with uninterrupted():
            thread.start()
        for number, chunk in enumerate(chain(first, chunks)):
            if number >= _IN_FLIGHT:
                done.get()
            if errors:
                break
            waiting.put(chunk)
    finally:
        # The caller closes the file next, which must not happen under the thread's hands.
        waiting.put(None)
        if thread.is_alive():
            with uninterrupted():
                thread.join()
    if errors:
        raise errors[0]


class _AbandonedError(Exception):
    """Ends work whose result nobody waits for any more."""


@contextlib.contextmanager
def alongside(work: Callable[[Progress], None]) -> Iterator[None]:
    """Do `work` in a second thread during the block. It can be stopped where it tells progress."""
    errors: list[BaseException] = []
    stopping, ended = threading.Event(), SimpleQueue[None]()

    def progress(stage: str, fraction: float) -> None:
        if stopping.is_set():
            raise _AbandonedError

    def run() -> None:
        try:
            work(progress)
        except BaseException as error:
            errors.append(error)
        ended.put(None)

    thread = threading.Thread(target=run, daemon=True)
    try:
        with uninterrupted():
            thread.start()
        yield
        ended.get()
    finally:
        stopping.set()
        if thread.is_alive():
            with uninterrupted():
                thread.join()
    if errors:
        raise errors[0]
