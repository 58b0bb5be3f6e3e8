"""Run jobs on local processes or a Dask cluster, a bounded number at a time."""

import contextlib
import gc
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Self, TypeVar

from mfertool.base.errors import UsageError
from mfertool.disk.interrupts import STOP_SIGNALS, uninterrupted
from mfertool.disk.process import core_count, tune_process

if TYPE_CHECKING:  # they take longer to import than a resting ECG to convert
    from concurrent import futures

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_BATCHES_PER_WORKER, MAX_BATCH, _QUICK_SECONDS = 2, 8, 0.05


class Workers(ABC):
    """Somewhere to run jobs. `capacity` batches of them may be in flight."""

    capacity: int

    @abstractmethod
    def submit(
        self, function: Callable[[Item], Outcome], job: Item
    ) -> "futures.Future[Outcome]": ...

    @abstractmethod
    def died(self, error: BaseException) -> bool:
        """Whether `error` says that a worker died under a job."""

    @abstractmethod
    def close(self) -> None:
        """Stop at once, whatever is running."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def _start_worker() -> None:
    tune_process()
    for number in STOP_SIGNALS:  # the parent decides what they mean
        if signal.Signals(number).name != "SIGTERM":  # with which the pool ends a worker
            signal.signal(number, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """An orphan would go on writing into a folder that the next run believes is its own."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def _starting_workers() -> Iterator[None]:
    """A worker inherits blocked signals, so none reaches it before it has set its handlers."""
    mask = getattr(signal, "pthread_sigmask", None)
    with uninterrupted():
        before = mask(signal.SIG_BLOCK, STOP_SIGNALS) if mask else ()
        try:
            yield
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)


class LocalWorkers(Workers):
    def __init__(self, processes: int | None) -> None:
        import multiprocessing

        # Windows cannot wait for more than 61 processes.
        self._processes = min(processes or core_count(), 61 if os.name == "nt" else 4096)
        self.capacity = self._processes * _BATCHES_PER_WORKER
        self._pool: futures.ProcessPoolExecutor | None = None
        self._foreign = set(multiprocessing.active_children())

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> "futures.Future[Outcome]":
        import multiprocessing
        from concurrent import futures

        if self._pool is not None:
            try:
                with _starting_workers():
                    return self._pool.submit(function, job)
            except (futures.BrokenExecutor, OSError):
                self.close()
        with uninterrupted():
            context = multiprocessing.get_context("spawn")
            self._pool = futures.ProcessPoolExecutor(self._processes, context, _start_worker)
        with _starting_workers():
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
        self.capacity = (threads or core_count()) * _BATCHES_PER_WORKER

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> "futures.Future[Outcome]":
        return self._pool.submit(function, job)

    def died(self, error: BaseException) -> bool:
        return False

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class DaskWorkers(Workers):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError(
                "--scheduler needs Dask. Install mfertool[dask]: in its source folder, "
                'run pip install ".[dask]".'
            ) from None
        try:
            self._client: Any = distributed.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(
                f"no Dask scheduler answers at {address}. Check the address."
            ) from error
        self._killed = distributed.KilledWorker
        self._executor = self._client.get_executor(pure=False)
        self.capacity = max(2, sum(self._client.nthreads().values())) * _BATCHES_PER_WORKER

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> "futures.Future[Outcome]":
        future: futures.Future[Outcome] = self._executor.submit(function, job)
        return future

    def died(self, error: BaseException) -> bool:
        return isinstance(error, self._killed)

    def close(self) -> None:
        self._client.close()


def _run_batch(
    function: Callable[[Item], Outcome], jobs: list[Item]
) -> tuple[list[Outcome], float]:
    began = time.monotonic()
    outcomes = [function(job) for job in jobs]
    gc.collect(1)  # workers rarely search for cycles by themselves, and one may hold samples
    return outcomes, time.monotonic() - began


def run_jobs(
    workers: Workers, function: Callable[[Item], Outcome], jobs: Iterable[Item]
) -> Iterator[tuple[Item, Outcome | None]]:
    """Each job with its outcome, as they finish; None if it kills its worker even when alone.

    A job may run more than once, so it must be safe to repeat. While jobs are quick they go in
    small batches, which spares the parent a round trip for each.
    """
    from concurrent import futures

    waiting, size = iter(jobs), 1
    suspects: deque[Item] = deque()
    flying: dict[futures.Future[tuple[list[Outcome], float]], list[Item]] = {}

    def send(batch: list[Item]) -> None:
        flying[workers.submit(partial(_run_batch, function), batch)] = batch

    while True:
        alone = bool(suspects) and not flying
        if alone:
            send([suspects.popleft()])
        while not (alone or suspects) and len(flying) < workers.capacity:
            if not (batch := list(islice(waiting, size))):
                break
            send(batch)
        if not flying:
            return
        for future in futures.wait(flying, return_when=futures.FIRST_COMPLETED).done:
            batch = flying.pop(future)
            try:
                outcomes, seconds = future.result()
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
                size = min(size + 1, MAX_BATCH) if seconds < _QUICK_SECONDS * len(batch) else 1
                yield from zip(batch, outcomes, strict=True)
