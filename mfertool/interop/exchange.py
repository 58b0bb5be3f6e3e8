"""To and from the wfdb package's `Record`, in memory."""

from typing import Any

from mfertool.formats.wfdb import in_memory
from mfertool.model.recording import Recording


def to_wfdb(recording: Recording, name: str = "record") -> Any:
    """A `wfdb.Record` with every sample in memory, digital and exact; `record.dac()` scales them.

    One rate gives `d_signal`, and several give `e_d_signal`. Gaps become missing samples.
    """
    import wfdb

    return wfdb.Record(**in_memory().record_fields(recording, name))


def from_wfdb(record: Any) -> Recording:
    """A recording from a `wfdb.Record` with digital or physical samples.

    Read a record of several rates with `smooth_frames=False`, or wfdb has averaged it.
    """
    return in_memory().read_record(record)
