"""What this process may use, and its tuning."""

import atexit
import contextlib
import gc
import os
import sys


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def tune_process() -> None:
    """For a process that is ours alone: the command, or a worker. The API never calls it."""
    # Nothing here uses linear algebra, and starting its threads slows numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # We make many objects and few cycles, so searching for cycles is rarely worth it, nor at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc gives chunk-sized blocks back to the system, and faults them in again for the next
    # chunk, until it has seen a larger block freed. This one is never touched.
    bytes(16 << 20)


class Ending:
    """Once it has an exit code, the interpreter is not taken apart: a twentieth of a short run.

    Threads are still waited for, and every exit handler that is registered after it runs first.
    """

    def __init__(self) -> None:
        self.code: object = None
        atexit.register(self._leave)

    def _leave(self) -> None:
        if isinstance(self.code, int):
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(self.code)


def most_workers() -> int:
    """Windows cannot wait for more than 61 processes."""
    return 61 if sys.platform == "win32" else 4096
