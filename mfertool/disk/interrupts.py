"""Signals that ask the process to stop, and the steps that they must not cut in two."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGALRM", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOP_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that Python handles until the block has ended."""
    if threading.current_thread() is not threading.main_thread():  # the only one that gets them
        yield
        return
    held: list[int] = []
    handlers = {n: handler for n in STOP_SIGNALS if callable(handler := signal.getsignal(n))}
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: held.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            handlers[held[0]](held[0], None)


def _importing() -> bool:
    """An exception there can leave the import lock taken, or a library half set up."""
    frame: FrameType | None = sys._getframe()
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None and hasattr(signal, "setitimer")


class Interruption:
    """Turns the first signal into KeyboardInterrupt. Later ones must not cut the clean-up short."""

    def __init__(self) -> None:
        self.happened, self.armed = False, True
        for number in STOP_SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                signal.signal(number, self._handle)
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._unraisable

    def _handle(self, number: int, frame: object) -> None:
        if self.armed and _importing() and signal.getsignal(signal.SIGALRM) == self._handle:
            signal.setitimer(signal.ITIMER_REAL, 0.005)  # which asks again
        elif self.armed:
            self.happened, self.armed = True, False
            raise KeyboardInterrupt

    def _unraisable(self, details: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a finalizer, so the signal is sent again."""
        if details.exc_type is KeyboardInterrupt:
            timer = threading.Timer(0.01, signal.raise_signal, [signal.SIGINT])
            timer.daemon = self.armed = True
            timer.start()
        elif not self.happened:
            self._usual_hook(details)

    def end(self) -> None:
        """The outcome is settled. Python drops its handlers as it shuts down, but not this."""
        self.armed = False
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def starting_workers() -> Iterator[None]:
    """A worker inherits blocked signals, so none reaches it before it has set its handlers."""
    mask = getattr(signal, "pthread_sigmask", None)
    with uninterrupted():
        before = mask(signal.SIG_BLOCK, STOP_SIGNALS) if mask else ()
        try:
            yield
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)


def leave_signals_to_parent() -> None:
    """For a worker. It still takes SIGTERM, with which the pool ends it."""
    for number in STOP_SIGNALS:
        if number != signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
