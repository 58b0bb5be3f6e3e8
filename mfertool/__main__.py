"""The `mfertool` command, also run as `python -m mfertool`."""

import os


def main() -> None:
    # Nothing here uses linear algebra, and starting its threads slows numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from mfertool.cli.main import run

    run()


if __name__ == "__main__":
    main()
