"""The table of formats, and the target that a name or an extension stands for."""

from pathlib import Path

from mfertool.base.errors import UsageError
from mfertool.base.text import suggestion
from mfertool.formats import csv, dicom, edf, mfer, wfdb
from mfertool.formats.interface import Format, Target

FORMATS: tuple[Format, ...] = (
    mfer.FORMAT,
    wfdb.FORMAT,
    edf.FORMAT,
    dicom.FORMAT,
    csv.FORMAT,
)
TARGETS = {
    name: Target(name, each, output) for each in FORMATS for name, output in each.outputs.items()
}
# A pattern of what is appended to a stem, after an underscore, for a result's further files.
FURTHER_FILES = "|".join(filter(None, (r"beat|part\d+", *(each.further_files for each in FORMATS))))
EXTENSIONS = {suffix: name for each in FORMATS for suffix, name in each.extensions.items()}


def target_named(name: str) -> Target:
    if name not in TARGETS:
        raise UsageError(f"{name!r} is no format. {suggestion(name, TARGETS)}")
    return TARGETS[name]


def resolve_destination(dest: Path, to: str | None) -> tuple[Target, Path]:
    """The format, and the path of the file that names the recording."""
    if (to := to or EXTENSIONS.get(dest.suffix.lower())) is None:
        rules = "".join(f" {each.names.wording}." for each in FORMATS if each.names)
        known = ", ".join(filter(None, EXTENSIONS))
        message = f"the extension names no format. Use one of {known}, or give --to.{rules}"
        raise UsageError(message, path=dest)
    target = target_named(to)
    suffix, rule = target.format.implied_suffix, target.format.names
    if suffix:
        dest = dest.with_name((dest.stem if dest.suffix.lower() == suffix else dest.name) + suffix)
    if rule and not rule.allows(dest.stem):
        message = f"{dest.stem!r} cannot name the output. {rule.wording}. Choose another name."
        raise UsageError(message, path=dest)
    return target, dest
