"""A disk that fails, or a process that dies, at the nth call."""

import contextlib
import errno
import threading

from mfertool.disk import scratch
from mfertool.disk.system import System

CALLS = [name for name, value in vars(System).items() if callable(value)]


class Killed(BaseException):
    pass


@contextlib.contextmanager
def breaking(monkeypatch, number, way):
    """A dead process makes no further call, so after the nth each one raises. Yields the count."""
    made, guard = [0], threading.Lock()

    def wrap(call):
        def wrapped(*arguments, **keywords):
            with guard:
                made[0] += 1
                now = made[0]
            if way == "dies" and now >= number:
                raise Killed
            if now == number and call.__name__ not in ("sync_folder", "set_mode", "set_time"):
                raise OSError(errno.EIO, "Input/output error")
            return call(*arguments, **keywords)

        return wrapped

    with monkeypatch.context() as patch:
        for name in CALLS:
            patch.setattr(System, name, wrap(getattr(System, name)))
        with contextlib.suppress(Killed):
            yield made
    scratch._own.clear()
