"""The standard streams, as each system has them."""

import contextlib
import errno
import os
import sys
from typing import Any, TextIO

from mfertool.disk.names import WINDOWS

# An old Windows console needs colours translated.
TRANSLATES_COLOURS = WINDOWS


def is_closed_pipe(error: OSError, *, windows: bool = WINDOWS) -> bool:
    """Whether the reader of standard output has gone."""
    return isinstance(error, BrokenPipeError) or (
        windows and error.errno == errno.EINVAL and not error.filename
    )


def discard_output(stream: TextIO | None = None) -> None:
    """Keep Python from complaining at exit about output that has nowhere to go."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())


def replace_closed_streams() -> None:
    """Else the next file that is opened would get a closed stream's number."""
    sys.stdin = sys.stdin or _stand_in(0, os.O_RDONLY, "r")
    sys.stdout = sys.stdout or _stand_in(1, os.O_RDONLY, "w")  # so that a result fails to print
    sys.stderr = sys.stderr or _stand_in(2, os.O_WRONLY, "w")


def _stand_in(descriptor: int, flags: int, mode: str) -> Any:
    if (opened := os.open(os.devnull, flags)) != descriptor:
        os.dup2(opened, descriptor)
        os.close(opened)
    return open(descriptor, mode, closefd=False)
