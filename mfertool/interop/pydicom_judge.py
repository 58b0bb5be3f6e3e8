"""pydicom as a judge of DICOM objects. It stops short of the samples, which are read by range."""

import contextlib
import datetime as dt
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mfertool.codec.writing import Sheet, WriteJob
from mfertool.formats.interface import Output
from mfertool.interop.judge import Fetched, Judge, Marks, ObjectionError, Reading
from mfertool.model.channel import Channel
from mfertool.model.samples import Array

_WAVEFORM_SEQUENCE, _WAVEFORM_DATA = 0x54000100, 0x54001010
_ITEM, _LONG_HEADER, _SHORT_HEADER = b"\xfe\xff\x00\xe0", 12, 8


def _object(file: BinaryIO) -> tuple[Any, list[tuple[Any, int]]]:
    """The attributes before the waveforms, and each group with the offset of its samples."""
    from pydicom import filereader

    top = filereader.read_partial(file, lambda tag, *_: tag == _WAVEFORM_SEQUENCE)
    groups, position = [], file.tell() + _LONG_HEADER
    while file.seek(position) and file.read(_SHORT_HEADER).startswith(_ITEM):
        group = filereader.read_dataset(
            file,
            False,
            True,
            stop_when=lambda tag, *_: tag == _WAVEFORM_DATA,
            parent_encoding="utf-8",
            at_top_level=False,
        )
        size = int.from_bytes(file.read(_LONG_HEADER)[8:], "little")
        kind = (group.WaveformSampleInterpretation, group.WaveformBitsAllocated)
        declared = 2 * group.NumberOfWaveformChannels * group.NumberOfWaveformSamples
        if kind != ("SS", 16) or size != declared:
            raise ObjectionError("a group's data is not of the declared type and length")
        groups.append((group, file.tell()))
        position = file.tell() + size + _SHORT_HEADER
    return top, groups


def _channels(file: BinaryIO, group: Any, offset: int) -> Iterator[Channel]:
    width, length = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    padding = group.get("WaveformPaddingValue")

    @lru_cache(1)
    def frames(start: int, stop: int) -> Array:
        file.seek(offset + 2 * width * start)
        return np.frombuffer(file.read(2 * width * (stop - start)), "<i2").reshape(-1, width)

    def column(number: int, start: int, stop: int) -> Array:
        return frames(start, stop)[:, number].astype(np.int32)

    for number, item in enumerate(group.ChannelDefinitionSequence):
        step = Fraction(str(item.ChannelSensitivity)) * Fraction(
            str(item.ChannelSensitivityCorrectionFactor)
        )
        yield Channel(
            item.get("ChannelLabel", ""),
            Fetched(length, partial(column, number)),
            Fraction(str(group.SamplingFrequency)),
            step,
            -Fraction(str(item.ChannelBaseline)) / step,
            item.ChannelSensitivityUnitsSequence[0].CodeValue,
            int.from_bytes(padding, "little", signed=True) if padding else None,
        )


def _values(item: Any, keyword: str) -> Array:
    return np.atleast_1d(np.array(item.get(keyword, []), np.float64))


class PydicomJudge(Judge):
    sees = (*Judge.sees, "missing samples")

    @property
    def name(self) -> str:
        import pydicom

        return f"pydicom {pydicom.__version__}"

    @contextlib.contextmanager
    def read(self, path: Path, sheet: Sheet, output: Output) -> Iterator[Reading]:
        from pydicom.valuerep import DT

        with open(path, "rb") as file:
            top, groups = _object(file)
            channels = [
                channel for group, offset in groups for channel in _channels(file, group, offset)
            ]
            start = dt.datetime.fromisoformat(DT(top.AcquisitionDateTime).isoformat())
            yield Reading(channels, start if top.StudyDate else start.time())

    def marks(self, path: Path, job: WriteJob) -> Marks:
        with open(path, "rb") as file:
            top, groups = _object(file)
        times, texts = [np.zeros(0)], list[str]()
        for item in top.get("WaveformAnnotationSequence", ()):
            rate = float(groups[item.ReferencedWaveformChannels[0] - 1][0].SamplingFrequency)
            found = np.append(
                (_values(item, "ReferencedSamplePositions") - 1) / rate,
                _values(item, "ReferencedTimeOffsets"),
            )
            times.append(found)
            names = (name.CodeMeaning for name in item.get("ConceptNameCodeSequence", ()))
            coded = " ".join([str(item.get("NumericValue", "")), *names])
            texts += [item.get("UnformattedTextValue") or coded] * len(found)
        return Marks(np.concatenate(times), texts, 1e-6)
