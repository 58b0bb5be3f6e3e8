"""Overlap the making of chunks with their encoding and writing."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import TypeVar

Chunk = TypeVar("Chunk")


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
    import queue
    import threading

    waiting: queue.Queue[Chunk | None] = queue.Queue(maxsize=2)
    errors: list[BaseException] = []

    def drain() -> None:
        while (chunk := waiting.get()) is not None:
            if not errors:
                try:
                    consume(chunk)
                except BaseException as error:
                    errors.append(error)

    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    try:
        for chunk in chain(first, chunks):
            if errors:
                break
            waiting.put(chunk)
    finally:
        waiting.put(None)
        thread.join()
    if errors:
        raise errors[0]
