"""DICOM waveform objects as pydicom alone makes them."""

import io

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset

EXPLICIT, IMPLICIT, BIG_ENDIAN = "1.2.840.10008.1.2.1", "1.2.840.10008.1.2", "1.2.840.10008.1.2.2"
TYPES = {
    "SB": "i1",
    "UB": "u1",
    "SS": "i2",
    "US": "u2",
    "SL": "i4",
    "UL": "u4",
    "SV": "i8",
    "UV": "u8",
    "MB": "u1",
    "AB": "u1",
}


def item(**values):
    made = Dataset()
    for keyword, value in values.items():
        if value is not None:
            setattr(made, keyword, value)
    return made


def code(value, scheme="MDC", meaning="x"):
    return [item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def lead(number=2, **values):
    usual = {
        "ChannelSourceSequence": code(f"2:{number}"),
        "ChannelSensitivity": "1",
        "ChannelSensitivityUnitsSequence": code("uV", "UCUM"),
    }
    return item(**usual | values)


def group(rows=((1,), (2,)), leads=None, kind="SS", padding=None, order="<", **values):
    data = np.array(rows, order + TYPES[kind])
    usual = {
        "WaveformOriginality": "ORIGINAL",
        "NumberOfWaveformChannels": data.shape[1],
        "NumberOfWaveformSamples": len(data),
        "SamplingFrequency": "500",
        "ChannelDefinitionSequence": leads or [lead(n + 1) for n in range(data.shape[1])],
        "WaveformBitsAllocated": 8 * data.itemsize,
        "WaveformSampleInterpretation": kind,
    }
    made = item(**usual | values)
    if padding is not None:
        made.add_new(
            "WaveformPaddingValue",
            "OW",
            np.array([padding] * max(1, 2 // data.itemsize), data.dtype).tobytes(),
        )
    made.add_new("WaveformData", "OW", data.tobytes() + bytes(data.nbytes % 2))
    return made


def dicom(*groups, syntax=EXPLICIT, undefined=False, **values):
    usual = {
        "SOPClassUID": "1.2.840.10008.5.1.4.1.1.9.1.2",
        "SOPInstanceUID": "2.25.1",
        "WaveformSequence": list(groups) or None,
    }
    made = item(**usual | values)
    made.file_meta = FileMetaDataset(item(TransferSyntaxUID=syntax))
    for element in made.iterall() if undefined else ():
        if element.VR == "SQ":
            element.is_undefined_length = True
            for each in element.value:
                each.is_undefined_length_sequence_item = True
    pydicom.dcmwrite(buffer := io.BytesIO(), made, enforce_file_format=True)
    return buffer.getvalue()
