"""Workers on a Dask cluster."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from mfertool.base.errors import UsageError
from mfertool.base.messages import Message
from mfertool.batch import messages
from mfertool.batch.workers import BATCHES_PER_WORKER, Item, Outcome, Workers
from mfertool.version import __version__

_ANSWER_SECONDS, _COUNT_SECONDS = 15, 2.0
# They tell at length of a closed connection, which we tell in a line.
_WORDY_LOGS = ("distributed.client", "distributed.batched", "tornado.application")


def unfit_worker(problem: str, worker: str | None = None) -> UsageError:
    """It stops the run. In a worker, it finds that worker's name by itself."""
    if worker is None and (distributed := sys.modules.get("distributed")):
        with contextlib.suppress(ValueError):
            worker = distributed.get_worker().address
    who = f"the worker {worker}" if worker else "a worker"
    return UsageError(f"{who} {problem}, then go on with --resume.", "unfit worker")


def other_release(theirs: str | None, ours: str, worker: str | None = None) -> UsageError:
    has = f"mfertool {theirs}" if theirs else "no mfertool"
    return unfit_worker(f"has {has}, and this run has {ours}. Install that there", worker)


class DaskWorkers(Workers):
    """`tell` is called with what cannot wait for a result."""

    batch_seconds = 2.0  # a batch costs the scheduler as much as thirty files cost the parent

    def __init__(self, address: str, tell: Callable[[Message], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError(
                "--scheduler needs Dask. Install mfertool[dask]: in its source folder, "
                'run pip install ".[dask]".'
            ) from None
        self._address, self._tell, self._killed = address, tell, distributed.KilledWorker
        self._stack, self._counted, self._waiting = contextlib.ExitStack(), 0.0, False
        for log in map(logging.getLogger, _WORDY_LOGS):
            self._stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            self._client: Any = distributed.Client(
                address, timeout=_ANSWER_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            self.close()
            message = f"no Dask scheduler answers at {address}. Check the address."
            raise UsageError(message) from error
        self._stack.callback(self._client.close)
        self._executor, self.capacity = self._client.get_executor(pure=False), BATCHES_PER_WORKER

    def check_releases(self) -> None:
        """Another release may be unable to take a job, and so to say that it is another."""
        with self._asking():
            found = self._client.get_versions(packages=["mfertool"])["workers"]
        for worker, versions in found.items():
            if (theirs := versions["packages"].get("mfertool")) != __version__:
                raise other_release(theirs, __version__, worker)

    def _lost(self) -> UsageError:
        message = f"the scheduler at {self._address} is lost. Start it, and go on with --resume."
        return UsageError(message, "scheduler lost")

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask has no one error for a closed connection
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def submit(self, function: Callable[[Item], Outcome], job: Item) -> futures.Future[Outcome]:
        self.look_after()
        with self._asking():
            future: futures.Future[Outcome] = self._executor.submit(function, job)
        return future

    def look_after(self) -> None:
        """Workers come and go."""
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted >= _COUNT_SECONDS:
            with self._asking():
                threads = sum(self._client.nthreads().values())
            if not (threads or self._waiting):
                self._tell(messages.NO_WORKER(address=self._address))
            self._counted, self._waiting = time.monotonic(), not threads
            self.capacity = max(1, threads) * BATCHES_PER_WORKER

    def died(self, error: BaseException) -> bool:
        if isinstance(error, futures.CancelledError):
            raise self._lost() from error
        return isinstance(error, self._killed)

    def close(self) -> None:
        self._stack.close()
