"""The table of formats, and the target that a name or an extension stands for."""

from pathlib import Path

from mfertool.base.errors import UsageError
from mfertool.base.text import suggestion
from mfertool.formats import aecg, csv, dicom, edf, ishne, mfer, muse, philips, scp, wfdb
from mfertool.formats.interface import Format, Target

FORMATS: tuple[Format, ...] = (
    mfer.FORMAT,
    wfdb.FORMAT,
    edf.FORMAT,
    dicom.FORMAT,
    csv.FORMAT,
    muse.FORMAT,
    philips.FORMAT,
    scp.FORMAT,
    aecg.FORMAT,
    ishne.FORMAT,
)
_WRITTEN = [(each, each.writing) for each in FORMATS if each.writing]
TARGETS = {
    name: Target(name, each, writing, output)
    for each, writing in _WRITTEN
    for name, output in writing.outputs.items()
}
EXTENSIONS = {suffix: to for _, writing in _WRITTEN for suffix, to in writing.extensions.items()}
# A pattern of what is appended to a stem, after an underscore, for a result's further files.
FURTHER_FILES = "|".join(
    [r"beat|part\d+", *(each.files.further_stems for each in FORMATS if each.files.further_stems)]
)
WRITTEN_NAMES = [each.name for each, _ in _WRITTEN]
READ_ONLY_NAMES = [each.name for each in FORMATS if not each.writing]


def target_named(name: str) -> Target:
    if name not in TARGETS:
        raise UsageError(f"{name!r} is no format. {suggestion(name, TARGETS)}")
    return TARGETS[name]


def resolve_destination(dest: Path, to: str | None) -> tuple[Target, Path]:
    """The format, and the path of the file that names the recording."""
    if (to := to or EXTENSIONS.get(dest.suffix.lower())) is None:
        rules = "".join(f" {writing.names.wording}." for _, writing in _WRITTEN if writing.names)
        known = ", ".join(filter(None, EXTENSIONS))
        message = f"the extension names no format. Use one of {known}, or give --to.{rules}"
        raise UsageError(message, path=dest)
    target = target_named(to)
    suffix, rule = target.format.files.implied_suffix, target.writing.names
    if suffix:
        dest = dest.with_name((dest.stem if dest.suffix.lower() == suffix else dest.name) + suffix)
    if rule and not rule.allows(dest.stem):
        message = f"{dest.stem!r} cannot name the output. {rule.wording}. Choose another name."
        raise UsageError(message, path=dest)
    return target, dest
