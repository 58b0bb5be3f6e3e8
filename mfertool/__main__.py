"""The `mfertool` command, also run as `python -m mfertool`."""

import contextlib
import sys

from mfertool.disk.interrupts import Interruption
from mfertool.disk.process import Ending, tune_process

# What a shell reports for a process that SIGINT has ended.
_INTERRUPTED = 130


def main() -> None:
    interruption, ending = Interruption(), Ending()
    try:
        try:
            tune_process()
            from mfertool.cli.main import run

            run()
        finally:
            interruption.end()
    except BaseException as error:
        # An interrupt may come out of a library, or an import, as any other exception.
        if not interruption.happened:
            ending.code = error.code if isinstance(error, SystemExit) else None
            raise
        interruption.end()
        from mfertool.disk.scratch import close_own

        close_own()
        with contextlib.suppress(OSError, AttributeError):
            sys.stderr.write("error: interrupted; no partial output was kept.\n")
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
