"""What work on many files may have to say."""

from mfertool.base.messages import Kind

NO_WORKER = Kind(
    "waiting-for-worker",
    "note",
    "waiting for a worker: the scheduler at {address} has none",
    "The Dask scheduler has no worker, so the run waits",
    "Start one with: dask worker ADDRESS",
)
UNUSED_PATTERN = Kind(
    "exclude-unused",
    "note",
    "--exclude {pattern} matches nothing",
    "A pattern of --exclude matches no file or folder",
    "Check its spelling and its case. It is held against each ending of a path in the source.",
)
