"""Run jobs on workers, a bounded number at a time."""

import gc
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Self, TypeVar

from mfertool.base.errors import MfertoolError, UsageError
from mfertool.disk.interrupts import leave_signals_to_parent, starting_workers, uninterrupted
from mfertool.disk.process import core_count, most_workers, tune_process

if TYPE_CHECKING:  # they take longer to import than a resting ECG to convert
    from concurrent import futures

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
BATCHES_PER_WORKER, MAX_BATCH = 2, 128
_BATCH_BYTES, _PATIENCE_SECONDS, _TIDY_SECONDS = 16 << 20, 2.0, 0.05


class Workers(ABC):
    """Somewhere to run jobs. `capacity` batches of them may be in flight."""

    capacity: int
    # Long batches spare the parent, and short ones let the workers end together.
    batch_seconds = 0.5
    # Whether a lone job is done at once, by the caller, since starting a worker takes longer.
    spares_a_start = False

    @abstractmethod
    def submit(
        self, function: Callable[[Item], Outcome], job: Item
    ) -> "futures.Future[Outcome]": ...

    @abstractmethod
    def close(self) -> None:
        """Stop at once, whatever is running."""

    def died(self, error: BaseException) -> bool:
        """Whether `error` says that a worker died under a job."""
        return False

    def look_after(self) -> None:  # noqa: B027 - only a cluster needs it
        """Called every few seconds while jobs are in flight."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def _start_worker() -> None:
    tune_process()
    leave_signals_to_parent()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """An orphan would go on writing into a folder that the next run believes is its own."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class LocalWorkers(Workers):
    spares_a_start = True

    def __init__(self, processes: int | None) -> None:
        import multiprocessing

        self._processes = min(processes or core_count(), most_workers())
        self.capacity = self._processes * BATCHES_PER_WORKER
        self._pool: futures.ProcessPoolExecutor | None = None
        self._foreign = set(multiprocessing.active_children())

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> "futures.Future[Outcome]":
        import multiprocessing
        from concurrent import futures

        if self._pool is not None:
            try:
                with starting_workers():
                    return self._pool.submit(function, job)
            except (futures.BrokenExecutor, OSError):
                self.close()
        with starting_workers():  # the pool's helper process, too, must outlive a hang-up
            context = multiprocessing.get_context("spawn")
            self._pool = futures.ProcessPoolExecutor(self._processes, context, _start_worker)
        with starting_workers():
            return self._pool.submit(function, job)

    def died(self, error: BaseException) -> bool:
        from concurrent import futures

        return isinstance(error, futures.BrokenExecutor | futures.CancelledError)

    def close(self) -> None:
        import multiprocessing

        if self._pool is not None:
            with uninterrupted():
                for process in set(multiprocessing.active_children()) - self._foreign:
                    process.kill()
                self._pool.shutdown()
                self._pool = None


class ThreadWorkers(Workers):
    """For hashing, which lets go of the interpreter's lock and is not worth a process."""

    def __init__(self, threads: int | None) -> None:
        from concurrent import futures

        self._pool = futures.ThreadPoolExecutor(threads or core_count())
        self.capacity = (threads or core_count()) * BATCHES_PER_WORKER

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> "futures.Future[Outcome]":
        return self._pool.submit(function, job)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def processes(count: int | None) -> Workers:
    """`count` local processes; by default one for each core."""
    return LocalWorkers(count)


def _run_batch(
    function: Callable[[Item], Outcome], jobs: list[Item]
) -> tuple[list[Outcome], float]:
    began = tidied = time.monotonic()
    outcomes = []
    for job in jobs:
        outcomes.append(function(job))
        if time.monotonic() - tidied > _TIDY_SECONDS:
            gc.collect(1)  # workers rarely search for cycles, and one may hold samples
            tidied = time.monotonic()
    return outcomes, time.monotonic() - began


def _next_batch(jobs: Iterator[Item], most: int, weigh: Callable[[Item], int]) -> list[Item]:
    batch, weight = [], 0
    for job in islice(jobs, most):
        batch.append(job)
        if (weight := weight + weigh(job)) > _BATCH_BYTES:
            break
    return batch


def run_jobs(
    workers: Workers,
    function: Callable[[Item], Outcome],
    jobs: Iterable[Item],
    weigh: Callable[[Item], int] = lambda job: 0,
) -> Iterator[tuple[Item, Outcome | None]]:
    """Each job with its outcome, as they finish; None if it kills its worker even when alone.

    A job may run more than once, so it must be safe to repeat. Quick jobs go in batches, which
    spares the parent a round trip for each. `weigh` gives a job's bytes, which end a batch early.
    """
    from concurrent import futures

    first = list(islice(waiting := iter(jobs), 2))
    if len(first) < 2 and workers.spares_a_start:
        yield from ((job, function(job)) for job in first)
        return
    waiting, size, suspects = chain(first, waiting), 1, deque[Item]()
    flying: dict[futures.Future[tuple[list[Outcome], float]], list[Item]] = {}

    def send(batch: list[Item]) -> None:
        flying[workers.submit(partial(_run_batch, function), batch)] = batch

    alone = False
    while True:
        if not flying and (alone := bool(suspects)):
            send([suspects.popleft()])
        while not (alone or suspects) and len(flying) < workers.capacity:
            if not (batch := _next_batch(waiting, size, weigh)):
                break
            send(batch)
        if not flying:
            return
        finished = futures.wait(flying, _PATIENCE_SECONDS, futures.FIRST_COMPLETED).done
        workers.look_after()
        for future in finished:
            batch = flying.pop(future)
            try:
                outcomes, seconds = future.result()
            except MfertoolError:
                raise
            except Exception as error:
                if not workers.died(error):
                    raise UsageError(
                        f"the workers failed ({type(error).__name__}: {error}). Check that each "
                        "has this mfertool and the same files, then go on with --resume."
                    ) from error
                if alone:
                    yield batch[0], None
                else:
                    suspects += batch
            else:
                fitting = int(workers.batch_seconds * len(batch) / max(seconds, 1e-6))
                size = max(1, min(fitting, size + 1 + size // 2, MAX_BATCH))
                yield from zip(batch, outcomes, strict=True)
