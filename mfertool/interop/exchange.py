"""To and from the wfdb package's `Record`, in memory."""

from collections.abc import Sequence
from typing import Any

from mfertool.disk.temporary import temporary_copy
from mfertool.formats.wfdb import in_memory
from mfertool.model.recording import Recording


def to_wfdb(recording: Recording, name: str = "record", *, annotations: bool = False) -> Any:
    """A `wfdb.Record` with every sample in memory, digital and exact; `record.dac()` scales them.

    One rate gives `d_signal`, and several give `e_d_signal`. Gaps become missing samples.
    With `annotations`, a pair: the record, and a `wfdb.Annotation` for each annotator.
    """
    import wfdb

    record = wfdb.Record(**in_memory().record_fields(recording, name))
    if not annotations:
        return record
    found = []
    for extension, content in in_memory().annotation_bytes(recording).items():
        with temporary_copy(f"record.{extension}", [content]) as path:
            found.append(each := wfdb.rdann(str(path.with_suffix("")), extension))
        each.record_name = name
        each.aux_note = [text.encode("latin-1").decode() for text in each.aux_note]
    return record, found


def from_wfdb(record: Any, annotations: Any = ()) -> Recording:
    """A recording from a `wfdb.Record`, digital or physical, and one or more `wfdb.Annotation`.

    Read a record of several rates with `smooth_frames=False`, or wfdb has averaged it.
    """
    several = isinstance(annotations, Sequence)
    return in_memory().read_record(record, annotations if several else [annotations])
