"""The three ways a job can end badly, one per exit code."""

import contextlib
import errno
import os
from collections.abc import Iterator


class MfertoolError(Exception):
    """A failure with a message for the user.

    `cause` is a short name that groups like failures. `path` is the file at fault, if the code
    that raises knows it; the message then begins with it.
    """

    exit_code = 1
    default_cause = "unreadable"

    def __init__(self, message: str, cause: str | None = None, path: object = None) -> None:
        super().__init__(message if path is None else f"{path}: {message}")
        self.path = path
        self.cause = cause or self.default_cause


class DataError(MfertoolError):
    """The data is unreadable, invalid or unfit for what was asked."""


class UsageError(MfertoolError):
    """The call or the machine is at fault: a bad option, no such source, a full disk."""

    exit_code = 2
    default_cause = "bad call"


class RefusedError(MfertoolError):
    """The result would lose data."""

    exit_code = 3
    default_cause = "would lose data"


DISK_FULL = "disk full"


def system_error(error: OSError, path: object, action: str) -> UsageError:
    """Word an operating-system failure to `action` (read, write) the file at `path`."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return UsageError(
            f"cannot {action}: {reason}. Free some space or choose another disk.",
            DISK_FULL,
            path=path,
        )
    return UsageError(
        f"cannot {action}: {reason}. Check the path and its permissions.",
        f"cannot {action}",
        path=path,
    )


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin messages with the source's name, unless they are about a file of their own."""
    try:
        yield
    except MfertoolError as error:
        if error.path is not None:
            raise
        raise type(error)(str(error), error.cause, source) from error
