"""The sample files of each format in the table, for the suites that hold for all of them.

A format that is only read has a module tests/formats/FOLDER/samples.py with two tables:
`SOUND`, file names and their bytes, and `BROKEN`, rule codes and the bytes that raise them.
The samples of a format that is written are made with its writer.
"""

from importlib import import_module

from mfertool.formats.table import FORMATS


def _samples_of(each):
    folder = each.load.__module__.split(".")[2]
    return import_module(f"tests.formats.{folder}.samples")


_READ_ONLY = {each: _samples_of(each) for each in FORMATS if not each.writing}
SOUND = {each: module.SOUND for each, module in _READ_ONLY.items()}
BROKEN = {code: data for module in _READ_ONLY.values() for code, data in module.BROKEN.items()}
