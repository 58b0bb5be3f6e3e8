"""Overlap the making of chunks with their encoding and writing."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from queue import SimpleQueue
from typing import TypeVar

from mfertool.base.progress import Progress
from mfertool.disk.interrupts import uninterrupted
from mfertool.disk.process import core_count

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")
_SPARE_CHUNKS = 2  # so that no thread waits for its next
_MOST_THREADS = 6  # one reader cannot feed more


def pipe(chunks: Iterable[Chunk], consume: Callable[[Chunk], object]) -> None:
    """Pass each chunk to `consume` in a second thread.

    numpy and file writes release the interpreter's lock, so both threads make progress.
    """
    spread(chunks, consume, lambda outcome: None, threads=1)


def spread(
    chunks: Iterable[Chunk],
    work: Callable[[Chunk], Outcome],
    consume: Callable[[Outcome], object],
    threads: int | None = None,
) -> None:
    """Do `work` on the chunks in other threads, and `consume` the outcomes here, in order."""
    chunks = iter(chunks)
    first = deque(islice(chunks, 2))
    if len(first) == 2:
        _in_threads(chain((first.popleft() for _ in range(2)), chunks), work, consume, threads)
    elif first:  # starting a thread takes longer than the work on a resting ECG
        consume(work(first[0]))


def _in_threads(
    chunks: Iterable[Chunk],
    work: Callable[[Chunk], Outcome],
    consume: Callable[[Outcome], object],
    threads: int | None,
) -> None:
    most = threads or min(core_count(), _MOST_THREADS)
    # Unlike the other queues, these are sound after an interrupt at any point.
    waiting = SimpleQueue[tuple[Chunk, SimpleQueue[Outcome | BaseException]] | None]()
    awaited: deque[SimpleQueue[Outcome | BaseException]] = deque()
    started, stopping = list[threading.Thread](), False

    def drain() -> None:
        while (task := waiting.get()) and not stopping:
            try:
                task[1].put(work(task[0]))
            except BaseException as error:
                task[1].put(error)
                return

    def consume_oldest() -> None:
        if isinstance(outcome := awaited.popleft().get(), BaseException):
            raise outcome
        consume(outcome)

    try:
        for chunk in chunks:
            if len(started) < most:
                with uninterrupted():
                    (thread := threading.Thread(target=drain, daemon=True)).start()
                    started.append(thread)
            if len(awaited) == most + _SPARE_CHUNKS:
                consume_oldest()
            awaited.append(SimpleQueue())
            waiting.put((chunk, awaited[-1]))
        while awaited:
            consume_oldest()
    finally:
        # The caller closes the file next, which must not happen under a thread's hands.
        with uninterrupted():
            stopping = True
            for _ in started:
                waiting.put(None)
            for thread in started:
                thread.join()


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
