"""Run jobs on local processes or a Dask cluster, a bounded number at a time."""

import concurrent.futures as futures
import gc
import multiprocessing
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from typing import Any, Self, TypeVar

from mfertool.base.errors import UsageError
from mfertool.base.process import tune_process

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
_BATCHES_PER_WORKER, MAX_BATCH, _QUICK_SECONDS = 2, 8, 0.05


class Workers(ABC):
    """Somewhere to run jobs. `capacity` batches of them may be in flight."""

    capacity: int

    @abstractmethod
    def submit(self, function: Callable[[Job], Outcome], job: Job) -> futures.Future[Outcome]: ...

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
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """An orphan would go on writing into a folder that the next run believes is its own."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class LocalWorkers(Workers):
    def __init__(self, processes: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        # Windows cannot wait for more than 61 processes.
        self._processes = min(processes or cores or 1, 61 if os.name == "nt" else 4096)
        self.capacity = self._processes * _BATCHES_PER_WORKER
        self._pool: futures.ProcessPoolExecutor | None = None
        self._foreign = set(multiprocessing.active_children())

    def submit(self, function: Callable[[Job], Outcome], job: Job) -> futures.Future[Outcome]:
        if self._pool is not None:
            try:
                return self._pool.submit(function, job)
            except (BrokenProcessPool, OSError):
                self.close()
        context = multiprocessing.get_context("spawn")
        self._pool = futures.ProcessPoolExecutor(self._processes, context, _start_worker)
        return self._pool.submit(function, job)

    def died(self, error: BaseException) -> bool:
        return isinstance(error, BrokenProcessPool | futures.CancelledError)

    def close(self) -> None:
        if self._pool is not None:
            for process in set(multiprocessing.active_children()) - self._foreign:
                process.kill()
            self._pool.shutdown()
            self._pool = None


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

    def submit(self, function: Callable[[Job], Outcome], job: Job) -> futures.Future[Outcome]:
        future: futures.Future[Outcome] = self._executor.submit(function, job)
        return future

    def died(self, error: BaseException) -> bool:
        return isinstance(error, self._killed)

    def close(self) -> None:
        self._client.close()


def _run_batch(function: Callable[[Job], Outcome], jobs: list[Job]) -> tuple[list[Outcome], float]:
    began = time.monotonic()
    outcomes = [function(job) for job in jobs]
    gc.collect(1)  # workers rarely search for cycles by themselves, and one may hold samples
    return outcomes, time.monotonic() - began


def run_jobs(
    workers: Workers, function: Callable[[Job], Outcome], jobs: Iterable[Job]
) -> Iterator[tuple[Job, Outcome | None]]:
    """Each job with its outcome, as they finish; None if it kills its worker even when alone.

    A job may run more than once, so it must be safe to repeat. While jobs are quick they go in
    small batches, which spares the parent a round trip for each.
    """
    waiting, size = iter(jobs), 1
    suspects: deque[Job] = deque()
    flying: dict[futures.Future[tuple[list[Outcome], float]], list[Job]] = {}

    def send(batch: list[Job]) -> None:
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
