"""How long work tells of its progress: the name of its stage, and the share that is done."""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def no_progress(stage: str, fraction: float) -> None:
    """The default for callers that show nothing."""
