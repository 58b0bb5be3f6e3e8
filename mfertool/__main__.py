"""The `mfertool` command, also run as `python -m mfertool`."""

from mfertool.base.process import tune_process


def main() -> None:
    tune_process()
    from mfertool.cli.main import run

    run()


if __name__ == "__main__":
    main()
